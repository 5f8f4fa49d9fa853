"""Reading a series, checking it, and continuing its calendar."""
