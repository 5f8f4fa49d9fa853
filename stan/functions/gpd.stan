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
 * With n = |z|, P(z) is the sum over k >= 0 of GP(k + n; near) GP(k; far), where `near` is the
 * rate on z's side of zero. These are the logs of its terms, less what they all share:
 * log(near far) - near - far - lambda n.
 */
vector gpd_latent_terms(vector k, int n, real near, real far, real lambda) {
  return (k + n - 1) .* log(near + lambda * (k + n)) + (k - 1) .* log(far + lambda * k)
         - (lambda * (2 * k) + (lgamma(k + n + 1) + lgamma(k + 1)));
}

/**
 * The part of the log terms' slope that falls as k grows. The rest is negative.
 */
real gpd_latent_slope(real k, int n, real near, real far, real lambda) {
  return genpoisson_slope(k + n, near, lambda) + genpoisson_slope(k, far, lambda);
}

/**
 * The distance over which the terms near k bend appreciably.
 */
real gpd_latent_width(real k, int n, real near, real far, real lambda) {
  return inv_sqrt(square(near / (near + lambda * (k + n))) / (k + n)
                  + square(far / (far + lambda * k)) / k);
}

/**
 * Where the terms peak, to within a fifth of their width, by Newton's method.
 */
real gpd_latent_peak(int n, real near, real far, real lambda) {
  real lowest = fmax(1, fmin(near / (1 - lambda) - n, far / (1 - lambda)));
  real k = fmax(1, ((near + far) / (1 - lambda) - n) / 2);
  int steps_left = 200;
  while (steps_left > 0) {
    real width = gpd_latent_width(k, n, near, far, lambda);
    real move = fmax(gpd_latent_slope(k, n, near, far, lambda) * square(width), lowest - k);
    k = fmax(k + move, lowest);
    steps_left = abs(move) < fmin(0.02 * k, 0.2 * width) ? 0 : steps_left - 1;
  }
  return k;
}

/**
 * Whether the terms after k are under 1e-10 of the sum, given term k's log share of it.
 */
int gpd_latent_is_complete(real log_share, real k, int n, real near, real far, real lambda) {
  int complete = 0;
  if (log_share < -23) {
    // Once the slope is negative, the remaining terms lie under a geometric series.
    complete = exp(log_share) < -1e-10 * gpd_latent_slope(k, n, near, far, lambda);
  }
  return complete;
}

/**
 * The log sum where the terms form a smooth bell far from zero. The trapezoid rule then needs
 * only about one node for each width.
 */
real gpd_latent_bell(real peak, real width, int n, real near, real far, real lambda) {
  real stride = 0.7 * width;
  real first = peak - 9 * width;
  real total = -1e300;
  int complete = 0;
  while (!complete) {
    vector[16] k = first + stride * linspaced_vector(16, 0, 15);
    vector[16] terms = gpd_latent_terms(k, n, near, far, lambda);
    total = log_sum_exp(total, log_sum_exp(terms));
    first += 16 * stride;
    complete = first > 1e17 || gpd_latent_is_complete(terms[16] - total, k[16], n, near, far, lambda);
  }
  return total + log(stride);
}

/**
 * Add to a log sum its terms from k = start onward, which must be smooth. With lambda near 1
 * millions of them count, so they are integrated in blocks that double, by Gauss and Legendre's
 * rule with Euler and Maclaurin's correction.
 */
real gpd_latent_tail(real log_sum, int start, int n, real near, real far, real lambda) {
  vector[10] nodes = [-0.9739065285171717, -0.8650633666889845, -0.6794095682990244,
                      -0.4333953941292472, -0.1488743389816312, 0.1488743389816312,
                      0.4333953941292472, 0.6794095682990244, 0.8650633666889845,
                      0.9739065285171717]';
  vector[10] weights = [0.0666713443086881, 0.1494513491505806, 0.2190863625159820,
                        0.2692667193099963, 0.2955242247147529, 0.2955242247147529,
                        0.2692667193099963, 0.2190863625159820, 0.1494513491505806,
                        0.0666713443086881]';
  real total = log_sum;
  real edge = start - 0.5;
  int complete = 0;
  while (!complete) {
    real half = fmin(edge / 2, 2 * gpd_latent_width(edge, n, near, far, lambda));
    vector[10] k = edge + half * (1 + nodes);
    vector[10] terms = gpd_latent_terms(k, n, near, far, lambda);
    real part = log(half) + log_sum_exp(terms + log(weights));
    total = log_sum_exp(total, part);
    edge += 2 * half;
    complete = edge > 1e13 || (terms[10] < terms[1] && part < total - 23);
  }
  vector[6] differences = [-367, 4691, -52558, 52558, -4691, 367]' / 967680;
  vector[6] beside = gpd_latent_terms(linspaced_vector(6, -3, 2) + start, n, near, far, lambda);
  return total + log1p(dot_product(differences, exp(beside - total)));
}

/**
 * The log sum from k = 0: up to 64 terms one by one, and then their tail.
 */
real gpd_latent_sum(int n, real near, real far, real lambda) {
  real total = -1e300;
  int start = 0;
  int complete = 0;
  while (!complete && start < 64) {
    vector[16] terms = gpd_latent_terms(linspaced_vector(16, 0, 15) + start, n, near, far, lambda);
    total = log_sum_exp(total, log_sum_exp(terms));
    start += 16;
    complete = gpd_latent_is_complete(terms[16] - total, start - 1, n, near, far, lambda);
  }
  if (!complete) {
    total = gpd_latent_tail(total, start, n, near, far, lambda);
  }
  return total;
}

/**
 * Exact log-pmf of Z = X - Y, for independent X ~ GP(theta1, lambda), Y ~ GP(theta2, lambda).
 * The latent count is summed out, in a few dozen evaluations however large the rates are.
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
  int n = abs(z);
  real near = z < 0 ? theta2 : theta1;
  real far = z < 0 ? theta1 : theta2;
  real peak = 0;
  real width = 1;
  if (fmax(near - n * (1 - lambda), far) > 40 * (1 - lambda)) {
    peak = gpd_latent_peak(n, near, far, lambda);
    width = gpd_latent_width(peak, n, near, far, lambda);
  }
  real total;
  if (peak > 10 * width) {
    total = gpd_latent_bell(peak, width, n, near, far, lambda);
  } else {
    total = gpd_latent_sum(n, near, far, lambda);
  }
  return total + log(near) + log(far) - near - far - lambda * n;
}

/**
 * The constants of gpd_log_pmfs, for transformed data: log((k + |z|)! k!) for k below `terms`.
 */
matrix gpd_log_factorials(array[] int z, int terms) {
  matrix[size(z), terms] k = rep_matrix(linspaced_row_vector(terms, 0, terms - 1), size(z));
  return lgamma(k + rep_matrix(abs(to_vector(z)), terms) + 1) + lgamma(k + 1);
}

/**
 * The terms of gpd_latent_terms, with a row for each n and a column for each k. They lack only the
 * factor near far exp(-2 lambda k), so none overflows.
 */
matrix gpd_first_terms(data vector n, data row_vector k, vector near, vector far, real lambda,
                       data matrix log_factorials) {
  int N = rows(n);
  int K = cols(k);
  matrix[N, K] lambda_k = rep_matrix(lambda * k, N);
  // lmultiply(a, x) is a log(x), with fewer steps for CmdStan to differentiate.
  return exp(lmultiply(rep_matrix(n - 1, K) + rep_matrix(k, N), rep_matrix(near + lambda * n, K) + lambda_k)
             + lmultiply(rep_matrix(k - 1, N), rep_matrix(far, K) + lambda_k)
             - rep_matrix(near + far + lambda * n, K) - log_factorials);
}

/**
 * Exact log-pmfs of many values, faster than gpd_lpmf where the rates are small. Their first
 * terms are summed as one matrix, and a value that needs more goes to gpd_lpmf.
 *
 * @param mu The means
 * @param extra The variances beyond |mu| / (1 - lambda)^2
 * @param log_factorials From gpd_log_factorials
 */
vector gpd_log_pmfs(data array[] int z, vector mu, vector extra, real lambda,
                    data matrix log_factorials) {
  int N = size(z);
  int K = cols(log_factorials);
  vector[N] n = abs(to_vector(z));
  vector[N] toward_z = mu .* (2 * fmin(fmax(to_vector(z), -1), 0) + 1); // -mu where z < 0
  vector[N] shared = extra * ((1 - lambda)^3 / 2);
  vector[N] near = shared + fmax(toward_z, 0) * (1 - lambda);
  vector[N] far = shared + fmax(-toward_z, 0) * (1 - lambda);
  matrix[N, K] terms = gpd_first_terms(abs(to_vector(z)), linspaced_row_vector(K, 0, K - 1),
                                       near, far, lambda, log_factorials);
  vector[K] decays = exp(-2 * lambda * linspaced_vector(K, 0, K - 1));
  vector[N] sums = terms * decays + 1e-300;
  vector[N] log_pmfs = log(sums) + log(near .* far);

  // As in gpd_latent_is_complete, at the last of these terms.
  vector[N] shares = col(terms, K) * decays[K] ./ sums;
  vector[N] near_means = near + lambda * (n + K - 1);
  vector[N] far_means = far + lambda * (K - 1);
  vector[N] slopes = log(near_means ./ (n + K - 1) .* far_means / (K - 1)) + 2 * (1 - lambda)
                     - near ./ near_means - far ./ far_means;
  int i = 1;
  while (i <= N) { // not `for`, which the embedded engine would unroll
    if (!(shares[i] < -1e-9 * slopes[i] && sums[i] > 1e-250)) {
      log_pmfs[i] = gpd_lpmf(abs(z[i]) | near[i], far[i], lambda);
    }
    i += 1;
  }
  return log_pmfs;
}

/**
 * The next uniform of a linear congruential stream, of period 2^32.
 */
real genpoisson_next(real u) {
  real x = 1664525 * u + 1013904223 / 4294967296.0;
  return x - floor(x);
}

/**
 * Poisson's quantile function. A rate over 60 takes the Cornish-Fisher expansion, whose cdf is out
 * by under 3e-5.
 */
real genpoisson_generation(real u, real rate) {
  real count = 0;
  if (rate > 60) {
    real deviate = inv_Phi(fmax(u, 1e-10));
    count = round(rate + sqrt(rate) * deviate + (square(deviate) - 1) / 6
                  - deviate * (2 + square(deviate)) / (72 * sqrt(rate)));
  } else {
    real term = exp(-rate);
    real rest = u;
    while (rest > term && term > 0) {
      rest -= term;
      count += 1;
      term *= rate / count;
    }
  }
  return count;
}

/**
 * log GP(x; theta, lambda) by Stirling's formula, which loses no digits at large counts.
 */
real genpoisson_wide_log_term(real x, real theta, real lambda) {
  real value;
  if (x < 100) {
    value = genpoisson_log_term(x, theta, lambda);
  } else {
    real ratio = theta / x + lambda;
    value = x * (log(ratio) - (ratio - 1)) + log(theta / (ratio * x * sqrt(2 * pi() * x)))
            - 1 / (12 * x);
  }
  return value;
}

/**
 * Draw a GP whose shape, theta (1 - lambda), is over 2, by rejection from two geometric tails.
 * `start` is the first uniform of its stream.
 * Below the mean the log-pmf is concave, so a tangent bounds it. Above, only the deviance's part
 * is, but the rest decreases.
 */
real genpoisson_bell(real start, real theta, real lambda) {
  real spread = inv_sqrt(theta * (1 - lambda)); // the sd over the mean
  real middle = floor(theta / (1 - lambda));

  real left = floor(middle / (1 + spread + 1.5 * square(spread)));
  real rise = genpoisson_slope(left, theta, lambda) - lambda / (theta + lambda * left)
              - (0.5 - 1 / (12 * left)) / left;
  real below = genpoisson_wide_log_term(left, theta, lambda) + rise * (middle - left);

  real first = middle + 1;
  real right = floor(middle * (1 + spread)) + 2;
  real ratio = theta / right + lambda;
  real fall = -genpoisson_slope(right, theta, lambda);
  real above = log(theta / ((theta + lambda * first) * sqrt(2 * pi() * first)))
               + right * (log(ratio) - (ratio - 1)) + fall * (right - first);

  real odds = exp(above - below) * expm1(-rise) / expm1(-fall);
  real u = start;
  real x = -1;
  while (x < 0) {
    real area = u * (1 + odds);
    int is_above = area >= 1;
    real slope = is_above ? fall : rise;
    real steps = floor(-log(fmin((is_above ? (1 + odds - area) / odds : area) + 1e-300, 1)) / slope);
    real top = (is_above ? above : below) - slope * steps;
    x = is_above ? first + steps : middle - steps;
    u = genpoisson_next(u);
    if (x >= 0) {
      x = u < exp(genpoisson_wide_log_term(x, theta, lambda) - top) ? x : -1;
    }
    u = genpoisson_next(u);
  }
  return x;
}

/**
 * Draw a GP whose shape is at most 2, by rejection from a flat top and a tail of power 1.5.
 * A count x takes the interval (x - 1, x].
 */
real genpoisson_power(real start, real theta, real lambda) {
  real height = fmin(exp(theta * (1 - lambda)) / square(theta), 1);
  real weight = theta / (lambda * sqrt(2 * pi()));
  real knee = (weight / height)^(2.0 / 3);
  real u = start;
  real x = -1;
  while (x < 0) {
    real area = u * (1 + 3 * knee) - 1; // the tail has as much as 2 knee of the flat top
    real point = area > knee ? knee * square(2 * knee / (3 * knee - area)) : area;
    real top = area > knee ? weight / point^1.5 : height;
    x = abs(ceil(point));
    u = genpoisson_next(u);
    x = u * top < exp(genpoisson_wide_log_term(x, theta, lambda)) ? x : -1;
    u = genpoisson_next(u);
  }
  return x;
}

/**
 * Draw from the GP, at a cost that does not grow with the count. That is a real, since it can
 * pass 2^31.
 *
 * A count is Poisson(theta) founders and all their descendants, at Poisson(lambda) children each.
 * A large one with lambda near 1 would take too many generations, and is drawn by rejection.
 *
 * It takes one number from Stan's generator whatever its arguments, and tends to rise with that.
 * So two runs under one seed share their random numbers, draw by draw.
 */
real genpoisson_rng(real theta, real lambda) {
  real total = 0;
  real u = -1; // drawn inside the loop, or the embedded engine may be 20 times slower
  real rate = theta; // of the next generation
  while (u < 0 || (rate > 0 && rate < 1e300)) {
    if (u < 0) {
      u = uniform_rng(0, 1);
    }
    real family = rate / (1 - lambda); // the mean of all that are still to come
    if (family > 60 && family < 1e14 && lambda > 0.75) {
      if (rate * (1 - lambda) > 2) {
        total += genpoisson_bell(u, rate, lambda);
      } else {
        total += genpoisson_power(u, rate, lambda);
      }
      rate = 0;
    } else if (rate > 0 && rate < 1e300) {
      real born = genpoisson_generation(u, rate);
      u = genpoisson_next(u);
      total += born;
      rate = lambda * born;
    }
  }
  return total + rate;
}

/**
 * A Poisson count as a real, for any rate >= 0. poisson_rng refuses rates from 2^30.
 */
real wide_poisson_rng(real rate) {
  return genpoisson_rng(rate, 0);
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

/**
 * Add the terms of one stride to a tail's log sum, by the trapezoid rule. A stride is a 2,000th of
 * the way from the start or from zero, so it errs by 1e-7, and the cost grows as a logarithm.
 */
real gpd_tail_added(real total, real term, real previous, real stride) {
  return total + log1p(exp(term - total) * (stride + 1) / 2 + exp(previous - total) * (stride - 1) / 2);
}

/**
 * Whether the later terms may reach 1e-12 of the sum. The ratio of two neighbours tends to
 * lambda exp(1 - lambda), so a geometric series bounds them.
 */
int gpd_tail_goes_on(real total, real term, real previous, real stride, real lambda) {
  real ratio = fmax(exp((term - previous) / stride), lambda * exp(1 - lambda));
  return exp(term - total) > 1e-12 * (1 - ratio);
}

/**
 * log P(X <= x) for a direction of -1, and log P(X >= x) for a direction of 1.
 */
real genpoisson_log_tail(int x, int direction, real theta, real lambda) {
  real term = genpoisson_lpmf(x | theta, lambda);
  real total = term;
  real k = x;
  int goes_on = x + direction >= 0 && x >= 0;
  while (goes_on) {
    real previous = term;
    real stride = 1 + floor(fmin(abs(k - x), k) / 2000);
    k += direction * stride;
    // Written out: given only data, the embedded engine would make a call here just once.
    term = log(theta) + (k - 1) * log(theta + lambda * k) - theta - lambda * k - lgamma(k + 1);
    total = gpd_tail_added(total, term, previous, stride);
    goes_on = k > 0 && k < 2e9 && gpd_tail_goes_on(total, term, previous, stride, lambda);
  }
  return total;
}

/**
 * Whether x is over three standard deviations above the mean. Only there is the upper tail, which
 * is the longer sum, too small to be taken from the lower.
 */
int genpoisson_is_far_above(int x, real theta, real lambda) {
  return x > theta / (1 - lambda) + 3 * sqrt(theta / (1 - lambda)^3);
}

/**
 * log P(X <= x) for the GP.
 */
real genpoisson_lcdf(int x, real theta, real lambda) {
  real value;
  if (genpoisson_is_far_above(x, theta, lambda)) {
    value = log1m_exp(genpoisson_log_tail(x + 1, 1, theta, lambda));
  } else {
    value = genpoisson_log_tail(x, -1, theta, lambda);
  }
  return value;
}

/**
 * log P(X > x) for the GP.
 */
real genpoisson_lccdf(int x, real theta, real lambda) {
  real value = 0;
  if (genpoisson_is_far_above(x, theta, lambda)) {
    value = genpoisson_log_tail(x + 1, 1, theta, lambda);
  } else if (x >= 0) {
    value = log1m_exp(genpoisson_log_tail(x, -1, theta, lambda));
  }
  return value;
}

/**
 * log P(Z <= z), as a sum. With the rates exchanged, it is log P(Z >= -z).
 */
real gpd_log_lower_tail(int z, real theta1, real theta2, real lambda) {
  real term = gpd_lpmf(z | theta1, theta2, lambda);
  real total = term;
  int k = z;
  int goes_on = 1;
  while (goes_on) {
    real previous = term;
    int stride = 1 + min(z - k, abs(k)) %/% 2000;
    k -= stride;
    term = gpd_lpmf(k | theta1, theta2, lambda);
    total = gpd_tail_added(total, term, previous, stride);
    goes_on = k > -2e9 && gpd_tail_goes_on(total, term, previous, stride, lambda);
  }
  return total;
}

/**
 * log P(Z <= z) for the GPD.
 */
real gpd_lcdf(int z, real theta1, real theta2, real lambda) {
  real value;
  if (z < (theta1 - theta2) / (1 - lambda)) {
    value = gpd_log_lower_tail(z, theta1, theta2, lambda);
  } else {
    value = log1m_exp(gpd_log_lower_tail(-z - 1, theta2, theta1, lambda));
  }
  return value;
}

/**
 * log P(Z > z) for the GPD.
 */
real gpd_lccdf(int z, real theta1, real theta2, real lambda) {
  return gpd_lcdf(-z - 1 | theta2, theta1, lambda);
}

/**
 * log P(Z <= z) for the GPD with mean mu and variance |mu| / (1 - lambda)^2 + extra.
 */
real gpd_by_mean_lcdf(int z, real mu, real extra, real lambda) {
  real shared = extra * (1 - lambda)^3 / 2;
  return gpd_lcdf(z | shared + fmax(mu, 0) * (1 - lambda), shared + fmax(-mu, 0) * (1 - lambda),
                  lambda);
}

/**
 * log P(Z > z) for that GPD.
 */
real gpd_by_mean_lccdf(int z, real mu, real extra, real lambda) {
  return gpd_by_mean_lcdf(-z - 1 | -mu, extra, lambda);
}

// The vectorised forms. As Stan's own do, each gives the sum over an array of values, under vectors
// of parameters or under the same ones. The copies check the sizes, and the embedded engine needs them.

real genpoisson_lpmf(array[] int x, vector theta, real lambda) {
  vector[size(x)] own_theta = theta;
  real total = 0;
  for (i in 1:size(x)) total += genpoisson_lpmf(x[i] | own_theta[i], lambda);
  return total;
}

real genpoisson_lpmf(array[] int x, real theta, real lambda) {
  return genpoisson_lpmf(x | rep_vector(theta, size(x)), lambda);
}

real genpoisson_lcdf(array[] int x, vector theta, real lambda) {
  vector[size(x)] own_theta = theta;
  real total = 0;
  for (i in 1:size(x)) total += genpoisson_lcdf(x[i] | own_theta[i], lambda);
  return total;
}

real genpoisson_lcdf(array[] int x, real theta, real lambda) {
  return genpoisson_lcdf(x | rep_vector(theta, size(x)), lambda);
}

real genpoisson_lccdf(array[] int x, vector theta, real lambda) {
  vector[size(x)] own_theta = theta;
  real total = 0;
  for (i in 1:size(x)) total += genpoisson_lccdf(x[i] | own_theta[i], lambda);
  return total;
}

real genpoisson_lccdf(array[] int x, real theta, real lambda) {
  return genpoisson_lccdf(x | rep_vector(theta, size(x)), lambda);
}

real gpd_lpmf(array[] int z, vector theta1, vector theta2, real lambda) {
  vector[size(z)] own_theta1 = theta1;
  vector[size(z)] own_theta2 = theta2;
  real total = 0;
  for (i in 1:size(z)) total += gpd_lpmf(z[i] | own_theta1[i], own_theta2[i], lambda);
  return total;
}

real gpd_lpmf(array[] int z, real theta1, real theta2, real lambda) {
  return gpd_lpmf(z | rep_vector(theta1, size(z)), rep_vector(theta2, size(z)), lambda);
}

real gpd_lcdf(array[] int z, vector theta1, vector theta2, real lambda) {
  vector[size(z)] own_theta1 = theta1;
  vector[size(z)] own_theta2 = theta2;
  real total = 0;
  for (i in 1:size(z)) total += gpd_lcdf(z[i] | own_theta1[i], own_theta2[i], lambda);
  return total;
}

real gpd_lcdf(array[] int z, real theta1, real theta2, real lambda) {
  return gpd_lcdf(z | rep_vector(theta1, size(z)), rep_vector(theta2, size(z)), lambda);
}

real gpd_lccdf(array[] int z, vector theta1, vector theta2, real lambda) {
  vector[size(z)] own_theta1 = theta1;
  vector[size(z)] own_theta2 = theta2;
  real total = 0;
  for (i in 1:size(z)) total += gpd_lccdf(z[i] | own_theta1[i], own_theta2[i], lambda);
  return total;
}

real gpd_lccdf(array[] int z, real theta1, real theta2, real lambda) {
  return gpd_lccdf(z | rep_vector(theta1, size(z)), rep_vector(theta2, size(z)), lambda);
}

real gpd_by_mean_lpmf(array[] int z, vector mu, vector extra, real lambda) {
  vector[size(z)] own_mu = mu;
  vector[size(z)] own_extra = extra;
  real total = 0;
  for (i in 1:size(z)) total += gpd_by_mean_lpmf(z[i] | own_mu[i], own_extra[i], lambda);
  return total;
}

real gpd_by_mean_lpmf(array[] int z, real mu, real extra, real lambda) {
  return gpd_by_mean_lpmf(z | rep_vector(mu, size(z)), rep_vector(extra, size(z)), lambda);
}

real gpd_by_mean_lcdf(array[] int z, vector mu, vector extra, real lambda) {
  vector[size(z)] own_mu = mu;
  vector[size(z)] own_extra = extra;
  real total = 0;
  for (i in 1:size(z)) total += gpd_by_mean_lcdf(z[i] | own_mu[i], own_extra[i], lambda);
  return total;
}

real gpd_by_mean_lcdf(array[] int z, real mu, real extra, real lambda) {
  return gpd_by_mean_lcdf(z | rep_vector(mu, size(z)), rep_vector(extra, size(z)), lambda);
}

real gpd_by_mean_lccdf(array[] int z, vector mu, vector extra, real lambda) {
  vector[size(z)] own_mu = mu;
  vector[size(z)] own_extra = extra;
  real total = 0;
  for (i in 1:size(z)) total += gpd_by_mean_lccdf(z[i] | own_mu[i], own_extra[i], lambda);
  return total;
}

real gpd_by_mean_lccdf(array[] int z, real mu, real extra, real lambda) {
  return gpd_by_mean_lccdf(z | rep_vector(mu, size(z)), rep_vector(extra, size(z)), lambda);
}
