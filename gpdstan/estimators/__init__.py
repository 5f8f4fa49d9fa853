"""The models that users hold, which join a description to the samplers and results."""
