"""A posterior in, draws out: the mode search, importance sampling, NUTS and Gibbs."""
