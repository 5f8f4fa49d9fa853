"""Whether a forecast can be trusted, in plain words."""
