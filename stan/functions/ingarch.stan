/*
 * The INGARCH(p, q) recursion, and the way from its mean to the GPD's two rates.
 * Include this file in a functions block. It needs no other.
 */

/**
 * One step of
 * m[t] = alpha0 + sum_i alpha[i] x[t - alpha_lags[i]] + sum_j beta[j] m[t - beta_lags[j]].
 */
real ingarch_step(int t, vector x, vector m, real alpha0, vector alpha, array[] int alpha_lags,
                  vector beta, array[] int beta_lags) {
  real next = alpha0;
  for (i in 1:size(alpha_lags)) {
    next += alpha[i] * x[t - alpha_lags[i]];
  }
  for (j in 1:size(beta_lags)) {
    next += beta[j] * m[t - beta_lags[j]];
  }
  return next;
}

/**
 * The conditional means of a series with missing values.
 *
 * @param x The series; at a missing step, the constant part of its expectation
 * @param seen 1 where x was observed, else 0
 * @param kept A missing x[t] is taken as x[t] + kept * m[t]
 * @param before The value of x and of m before the first step
 * @param memory At least the longest lag
 */
vector ingarch_means_with_gaps(vector x, array[] int seen, real kept, real before, real alpha0,
                               vector alpha, array[] int alpha_lags,
                               vector beta, array[] int beta_lags, int memory) {
  int T = rows(x);
  vector[memory + T] inputs = append_row(rep_vector(before, memory), x);
  // The alphas' terms are taken for all steps at once, which leaves the serial loop little to do.
  vector[T] drive = rep_vector(alpha0, T);
  for (i in 1:size(alpha_lags)) {
    drive += alpha[i] * segment(inputs, memory + 1 - alpha_lags[i], T);
  }
  vector[memory + T] m = rep_vector(before, memory + T);
  for (t in 1:T) {
    real next = drive[t];
    for (j in 1:size(beta_lags)) {
      next += beta[j] * m[memory + t - beta_lags[j]];
    }
    m[memory + t] = next;
    if (!seen[t]) {
      for (i in 1:size(alpha_lags)) {
        if (t + alpha_lags[i] <= T) {
          drive[t + alpha_lags[i]] += alpha[i] * kept * next;
        }
      }
    }
  }
  return tail(m, T);
}

/**
 * The log means, less the effects r, of the log-linear model. Its input is log(1 + z) - r,
 * and a missing z is taken as kept * exp(m[t] + r[t]).
 */
vector loglinear_levels(vector z, array[] int seen, vector r, real kept, real before, real alpha0,
                        vector alpha, array[] int alpha_lags,
                        vector beta, array[] int beta_lags, int memory) {
  int T = rows(z);
  vector[memory + T] inputs = append_row(rep_vector(before, memory), log1p(z) - r);
  vector[memory + T] m = rep_vector(before, memory + T);
  for (t in memory + 1:memory + T) {
    real next = ingarch_step(t, inputs, m, alpha0, alpha, alpha_lags, beta, beta_lags);
    m[t] = next;
    if (!seen[t - memory]) {
      inputs[t] += log1p(kept * exp(next + r[t - memory]));
    }
  }
  return tail(m, T);
}

/**
 * The state that a forecast starts from: the last `memory` values of x, and then of m, up to
 * step `origin`.
 */
vector ingarch_state(vector x, vector m, real before, int origin, int memory) {
  vector[memory] earlier = rep_vector(before, memory);
  return append_row(segment(append_row(earlier, x), origin + 1, memory),
                    segment(append_row(earlier, m), origin + 1, memory));
}

/**
 * The conditional means mu[t] = alpha0 + sum_i alpha[i] z[t-i] + sum_j beta[j] mu[t-j].
 *
 * @param z The series
 * @param before The value of z and of mu before the first step
 * @param alpha p >= 1 coefficients
 * @param beta q >= 0 coefficients
 */
vector ingarch_means(vector z, real before, real alpha0, vector alpha, vector beta) {
  int p = rows(alpha);
  int q = rows(beta);
  array[p] int alpha_lags;
  array[q] int beta_lags;
  for (i in 1:p) {
    alpha_lags[i] = i;
  }
  for (j in 1:q) {
    beta_lags[j] = j;
  }
  return ingarch_means_with_gaps(z, rep_array(1, rows(z)), 1, before, alpha0,
                                 alpha, alpha_lags, beta, beta_lags, p + q);
}

/**
 * One step of the variance's floor, h[t+1] = omega + a (z[t] - mu[t])^2 + b h[t].
 */
real garch_step(real h, real squared_error, real omega, real a, real b) {
  return omega + a * squared_error + b * h;
}

/**
 * The floors h, from omega / (1 - a - b). A missing squared error is taken as its expectation.
 */
vector garch_floors(vector z, array[] int seen, vector mu, real lambda,
                    real omega, real a, real b) {
  int T = rows(z);
  vector[T] squared_errors = square(z - mu);
  vector[T] h;
  real current = omega / (1 - a - b);
  for (t in 1:T) {
    h[t] = current;
    if (seen[t]) {
      current = garch_step(current, squared_errors[t], omega, a, b);
    } else {
      current = garch_step(current, abs(mu[t]) / square(1 - lambda) + current, omega, a, b);
    }
  }
  return h;
}

/**
 * theta1 of the GPD with mean mu and variance ((1 - lambda)^-2 + excess) |mu| + h.
 * The same call with -mu gives theta2. In the paper's model, h = 0 and
 * excess = phi - (1 - lambda)^-2.
 *
 * @param magnitude |mu|, or a smooth function just above it
 */
vector gpd_rate(vector mu, vector magnitude, vector h, real excess, real lambda) {
  return (excess * magnitude + h) * ((1 - lambda)^3 / 2) + (magnitude + mu) * ((1 - lambda) / 2);
}

/**
 * The same for one step.
 */
real gpd_rate(real mu, real magnitude, real h, real excess, real lambda) {
  return (excess * magnitude + h) * ((1 - lambda)^3 / 2) + (magnitude + mu) * ((1 - lambda) / 2);
}
