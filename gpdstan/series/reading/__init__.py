"""From the bytes of a file to a series: cells, then a table, then dates and numbers."""
