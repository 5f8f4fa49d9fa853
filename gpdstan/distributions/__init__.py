"""The generalized Poisson (GP) distribution, its difference (GPD), and their relatives."""
