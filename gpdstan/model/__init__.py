"""The model: its description, its priors, and the map from parameters to rates."""
