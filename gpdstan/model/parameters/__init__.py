"""The parameter table: every name, constraint and prior of a model."""
