"""The INGARCH model of the paper, and its variants."""
