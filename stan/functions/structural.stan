/*
 * What the structural model needs beside its recursion. Include gpd.stan first.
 */

/**
 * Log-pmf of the GP with this mean and variance.
 */
real genpoisson_by_moments_lpmf(int x, real mu, real variance) {
  return genpoisson_lpmf(x | mu * sqrt(mu / variance), 1 - sqrt(mu / variance));
}

/**
 * The same for many counts.
 */
vector genpoisson_log_terms_by_moments(data vector x, vector mu, vector variance) {
  vector[rows(x)] rest = sqrt(mu ./ variance); // 1 - lambda
  vector[rows(x)] moved = (1 - rest) .* x + rest .* mu; // theta + lambda x
  return log(mu .* rest) + (x - 1) .* log(moved) - moved - lgamma(x + 1);
}

/**
 * Log-pmf of the GPD with this mean and variance, which is above |mu| / (1 - lambda)^2.
 */
real gpd_by_moments_lpmf(int z, real mu, real variance, real lambda) {
  real extra = fmax(variance - abs(mu) / square(1 - lambda), 1e-12 * variance);
  return gpd_by_mean_lpmf(z | mu, extra, lambda);
}

/**
 * About the chance that a signed value is 0, by a normal curve that tends to 1 with no variance.
 * It only sets how far a zero moves the state; the likelihood is exact.
 */
real rough_zero_chance(real mu, real variance) {
  real width = 1 + 2 * pi() * variance;
  return exp(-pi() * square(mu) / width) / sqrt(width);
}

/**
 * The log-likelihood once each observation has its own chance of being set to zero.
 *
 * @param zeros The positions in `log_pmfs` of the observations that are 0
 */
real zero_runs_total(vector log_pmfs, array[] int zeros, vector zero_probs) {
  vector[rows(log_pmfs)] ordinary = log_pmfs + log1m(zero_probs);
  real total = sum(ordinary);
  if (size(zeros) > 0) {
    total += sum(log(zero_probs[zeros] + exp(ordinary[zeros])) - ordinary[zeros]);
  }
  return total;
}
