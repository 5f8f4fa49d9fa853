"""Rerun the figures, the simulation study and the applications of Carallo, Casarin and Robert."""
