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
 * log of term k of the latent sum, GP(x0 + k; theta1) GP(y0 + k; theta2).
 */
real gpd_latent_term(real k, real x0, real y0, real theta1, real theta2, real lambda) {
  return genpoisson_log_term(x0 + k, theta1, lambda) + genpoisson_log_term(y0 + k, theta2, lambda);
}

/**
 * The distance over which the terms near k bend appreciably.
 */
real gpd_latent_width(real k, real x0, real y0, real theta1, real theta2, real lambda) {
  return inv_sqrt(square(theta1 / (theta1 + lambda * (x0 + k))) / (x0 + k)
                  + square(theta2 / (theta2 + lambda * (y0 + k))) / (y0 + k));
}

/**
 * Add to a log sum its terms from k = start onward, which must be smooth. With lambda near 1
 * millions of them count, so they are integrated in growing blocks by Gauss and Legendre's
 * rule, with Euler and Maclaurin's correction.
 */
real gpd_latent_tail(real log_sum, real start, real x0, real y0,
                     real theta1, real theta2, real lambda) {
  vector[4] nodes = [0.1834346424956498, 0.525532409916329, 0.7966664774136267, 0.9602898564975363]';
  vector[4] weights = [0.362683783378362, 0.3137066458778873, 0.2223810344533745, 0.1012285362903763]';
  real total = log_sum;
  real edge = start - 0.5;
  real previous = negative_infinity();
  while (edge < 1e13) {
    real half = fmin(edge / 2, gpd_latent_width(edge, x0, y0, theta1, theta2, lambda));
    real part = -1e300;
    for (j in 1:4) {
      real left = gpd_latent_term(edge + half * (1 - nodes[j]), x0, y0, theta1, theta2, lambda);
      real right = gpd_latent_term(edge + half * (1 + nodes[j]), x0, y0, theta1, theta2, lambda);
      part = log_sum_exp(part, log(half * weights[j]) + log_sum_exp(left, right));
    }
    total = log_sum_exp(total, part);
    edge = part < previous && part < total - 30 ? 1e13 : edge + 2 * half;
    previous = part;
  }
  vector[4] differences = [17, -291, 291, -17]' / 5760;
  real correction = 0;
  for (j in 1:4) {
    real term = gpd_latent_term(start + j - 3, x0, y0, theta1, theta2, lambda);
    correction += differences[j] * exp(term - total);
  }
  return total + log1p(correction);
}

/**
 * log of the sum of the latent terms over k = 0, then first, first + stride and so on, each
 * of those `stride` times, until the rest is under 1e-13 of the sum.
 */
real gpd_latent_sum(real x0, real y0, real first, real stride,
                    real theta1, real theta2, real lambda) {
  real total = gpd_latent_term(0, x0, y0, theta1, theta2, lambda);
  real k = first;
  int complete = 0;
  while (!complete && (stride > 1 || k < first + 200)) {
    real term = gpd_latent_term(k, x0, y0, theta1, theta2, lambda);
    total = log_sum_exp(total, term + log(stride));
    if (term - total < -30) {
      // Once the slope is negative, the remaining terms lie under a geometric series.
      real slope = genpoisson_slope(x0 + k, theta1, lambda)
                   + genpoisson_slope(y0 + k, theta2, lambda);
      complete = exp(term - total) < -1e-13 * slope;
    }
    k += stride;
  }
  if (!complete) {
    total = gpd_latent_tail(total, k, x0, y0, theta1, theta2, lambda);
  }
  return total;
}

/**
 * Exact log-pmf of Z = X - Y, for independent X ~ GP(theta1, lambda), Y ~ GP(theta2, lambda).
 *
 * The latent count is summed out term by term or, where the terms form a smooth bell far
 * from zero, in strides. For many observations, latent_sum.stan has a much faster form.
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
  real x0 = fmax(z, 0);
  real y0 = fmax(-z, 0);
  real first = 1;
  real stride = 1;
  real high = floor(fmax(theta1 / (1 - lambda) - x0, theta2 / (1 - lambda) - y0));
  if (high > 200) {
    real peak = 1;
    while (high - peak > 1) {
      real k = floor((peak + high) / 2);
      if (genpoisson_slope(x0 + k, theta1, lambda) + genpoisson_slope(y0 + k, theta2, lambda) > 0) {
        peak = k;
      } else {
        high = k;
      }
    }
    real width = gpd_latent_width(peak, x0, y0, theta1, theta2, lambda);
    if (peak > 10 * width) {
      first = ceil(peak - 9 * width);
      stride = fmax(floor(width / 3), 1);
    }
  }
  return gpd_latent_sum(x0, y0, first, stride, theta1, theta2, lambda);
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
 * Log-pmf of the GPD with mean mu and variance |mu| / (1 - lambda)^2 + extra.
 */
real gpd_by_mean_lpmf(int z, real mu, real extra, real lambda) {
  real shared = extra * (1 - lambda)^3 / 2;
  return gpd_lpmf(z | shared + fmax(mu, 0) * (1 - lambda), shared + fmax(-mu, 0) * (1 - lambda),
                  lambda);
}

/**
 * Draw from the GPD, as a real that holds a whole number. A rate may be 0.
 */
real gpd_rng(real theta1, real theta2, real lambda) {
  real x = genpoisson_rng(theta1, lambda);
  real y = genpoisson_rng(theta2, lambda);
  return x - y;
}

/**
 * Draw from the GPD with mean mu and variance |mu| / (1 - lambda)^2 + extra.
 */
real gpd_by_mean_rng(real mu, real extra, real lambda) {
  real shared = extra * (1 - lambda)^3 / 2;
  return gpd_rng(shared + fmax(mu, 0) * (1 - lambda), shared + fmax(-mu, 0) * (1 - lambda), lambda);
}
