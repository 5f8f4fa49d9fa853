/*
 * The generalized Poisson (GP) distribution and the difference of two (GPD).
 * Include this file in a functions block. It needs no other.
 */

/**
 * log GP(x; theta, lambda) for a count held in a real, with no checks.
 */
real genpoisson_log_term(real x, real theta, real lambda) {
  return log(theta) + (x - 1) * log(theta + lambda * x) - theta - lambda * x - lgamma(x + 1);
}

/**
 * Log-pmf of the GP, whose mean is theta / (1 - lambda).
 *
 * @param x A count
 * @param theta The rate, > 0
 * @param lambda The dispersion, in [0, 1); 0 gives the Poisson
 */
real genpoisson_lpmf(int x, real theta, real lambda) {
  if (!(theta > 0 && lambda >= 0 && lambda < 1)) {
    reject("genpoisson needs theta > 0 and 0 <= lambda < 1; found ", theta, " and ", lambda);
  }
  return x < 0 ? negative_infinity() : genpoisson_log_term(x, theta, lambda);
}

/**
 * The part of d/dx log GP(x; theta, lambda) that falls as x grows. The rest is negative.
 */
real genpoisson_slope(real x, real theta, real lambda) {
  return log(theta / x + lambda) + 1 - lambda - theta / (theta + lambda * x);
}

/**
 * Exact log-pmf of Z = X - Y, for independent X ~ GP(theta1, lambda), Y ~ GP(theta2, lambda).
 *
 * The latent count is summed out term by term, until what is left is provably under 1e-13
 * of the sum. The cost grows with the rates: latent_sum.stan has the fast form.
 *
 * @param z Any integer
 * @param theta1 The rate of X, > 0
 * @param theta2 The rate of Y, > 0
 * @param lambda The dispersion, in [0, 1); 0 gives Skellam's distribution
 */
real gpd_lpmf(int z, real theta1, real theta2, real lambda) {
  if (!(theta1 > 0 && theta2 > 0 && theta1 + theta2 < 1e15 && lambda >= 0 && lambda < 1)) {
    reject("gpd needs positive rates and 0 <= lambda < 1; found ",
           theta1, ", ", theta2, " and ", lambda);
  }
  real x = fmax(z, 0);
  real y = fmax(-z, 0);
  real term = genpoisson_log_term(x, theta1, lambda) + genpoisson_log_term(y, theta2, lambda);
  real total = term;
  int complete = 0;
  while (!complete) {
    x += 1;
    y += 1;
    term = genpoisson_log_term(x, theta1, lambda) + genpoisson_log_term(y, theta2, lambda);
    total = log_sum_exp(total, term);
    if (term - total < -30) {
      // Once the slope is negative, the remaining terms lie under a geometric series.
      real slope = genpoisson_slope(x, theta1, lambda) + genpoisson_slope(y, theta2, lambda);
      complete = exp(term - total) < -1e-13 * slope;
    }
  }
  return total;
}

/**
 * A Poisson count as a real, for any rate >= 0.
 *
 * poisson_rng refuses rates from 2^30. Above 1e9 this uses the Cornish-Fisher expansion,
 * whose cdf is out by O(1 / rate).
 */
real wide_poisson_rng(real rate) {
  real count = 0;
  if (rate >= 1e9) {
    real deviate = normal_rng(0, 1);
    count = round(rate + sqrt(rate) * deviate + (square(deviate) - 1) / 6);
  } else if (rate > 0) {
    count = poisson_rng(rate);
  }
  return count;
}

/**
 * Draw from the GP by branching: Poisson(theta) founders and all their descendants, at
 * Poisson(lambda) children each. The count is a real, since it can pass 2^31.
 */
real genpoisson_rng(real theta, real lambda) {
  real born = wide_poisson_rng(theta);
  real total = born;
  while (born > 0 && born < 1e300) {
    born = wide_poisson_rng(lambda * born);
    total += born;
  }
  return total;
}

/**
 * Draw from the GPD, as a real that holds a whole number. A rate may be 0.
 */
real gpd_rng(real theta1, real theta2, real lambda) {
  real x = genpoisson_rng(theta1, lambda);
  real y = genpoisson_rng(theta2, lambda);
  return x - y;
}
