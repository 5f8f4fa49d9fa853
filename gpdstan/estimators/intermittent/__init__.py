"""A model of intermittent demand: whether an order comes, and how large it is."""
