"""A fit and a forecast: their summaries, checks, file and ArviZ form."""
