/*
 * The negative binomial with variance mu + mu^2 / size, as in Stan's neg_binomial_2.
 * Include this file in a functions block. It needs no other.
 */

/**
 * The log-pmf of each count in x, with all constants.
 */
vector negbin_log_terms(data vector x, vector mu, real size) {
  return -lbeta(x + 1, size) - log(x + size) - size * log1p(mu / size) - x .* log1p(size ./ mu);
}

/**
 * The rate of a Poisson count that is then negative binomial. Stan's own generator refuses
 * rates from 2^30, and wide_poisson_rng in gpd.stan does not.
 */
real negbin_rate_rng(real mu, real size) {
  return mu * gamma_rng(size, size);
}
