"""Drawings of plain tables and arrays. Each function takes and returns matplotlib axes."""
