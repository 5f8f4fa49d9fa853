/*
 * The GPD-INGARCH posterior around one of its modes.
 *
 * |mu| is smoothed and the latent sum is taken over a few nodes, so that NUTS can move
 * and each step is cheap. gpdstan reweights the draws to the exact posterior.
 * A part that a model lacks is a parameter fixed at zero.
 */
functions {
  #include functions/priors.stan
  #include functions/ingarch.stan
  #include functions/latent_sum.stan
}
data {
  // The series, with 0 at missing steps, and the shape of its recursion.
  int<lower=1> T;
  vector[T] z;
  array[T] int<lower=0, upper=1> seen;
  int<lower=1> p;
  int<lower=0> q;
  int<lower=0> R;
  array[p] int<lower=1> alpha_lags;
  array[q] int<lower=1> beta_lags;
  matrix[T, R] regressors;
  int<lower=0, upper=1> counts;
  int<lower=0, upper=1> starts_at_mean;

  // The parameters, in the order alpha0, lambda, phi, omega, a, b, zero_prob, alpha, beta, effects.
  int<lower=1> D;
  array[7 + p + q + R] int<lower=0, upper=D> slots;
  vector[7 + p + q + R] fixed;
  matrix<lower=0>[7 + p + q + R, 2] shapes;
  vector<lower=0>[7 + p + q + R] scales;
  real<lower=0> log_sd;
  real<lower=0> phi_shape;
  real<lower=0> level_unit;
  int<lower=0, upper=1> phi_tied;
  int<lower=0, upper=1> signed_coefficients;
  array[2] int<lower=0, upper=1> by_partials;
  array[q] int<lower=0, upper=p> alpha_at_beta_lag;

  // The observed steps: first those with fixed nodes, then those whose nodes move.
  int<lower=1> N;
  int<lower=0, upper=N> N_moving;
  array[N] int<lower=1, upper=T> steps;
  int<lower=0> N_zeros;
  array[N_zeros] int<lower=1, upper=N> zeros;
  int<lower=0> K;
  matrix[N - N_moving, K] nodes;
  matrix[N - N_moving, K] log_weights;
  int<lower=0> K_moving;
  row_vector[K_moving] hermite_nodes;
  vector[K_moving] hermite_weights;
  vector[N] shift;
  real<lower=0> smoothing;

  // The modes, and the one to sample.
  int<lower=1> M;
  int<lower=1, upper=M> mode;
  array[M] vector[D] centres;
  array[M] matrix[D, D] whiteners;
  vector[M] log_heights;
  matrix[D, D] spread;
}
transformed data {
  int ALPHA0 = 1;
  int LAMBDA = 2;
  int PHI = 3;
  int OMEGA = 4;
  int GARCH_A = 5;
  int GARCH_B = 6;
  int ZERO_PROB = 7;
  int FIRST = 8;
  int LAST = 7 + p + q;
  int memory = max(append_array(alpha_lags, beta_lags));
  int N_fixed = N - N_moving;
  vector[N] n = abs(z[steps]);
  vector[N] side;
  for (i in 1:N) {
    side[i] = z[steps[i]] < 0 ? -1 : 1;
  }
  matrix[N_fixed, K] nodes_plus_n = nodes + rep_matrix(head(n, N_fixed), K);
  vector[T] missed = 1 - to_vector(seen);
}
parameters {
  vector[D] whitened;
}
model {
  vector[D] u = centres[mode] + spread * whitened;
  if (M > 1) {
    target += log_mode_share(u, mode, centres, whiteners, log_heights);
  }

  // Parameters and priors
  vector[p + q] coefficients;
  if (signed_coefficients) {
    coefficients = signed_coefficients_lp(u, slots[FIRST:LAST], fixed[FIRST:LAST],
                                          shapes[FIRST:LAST], alpha_at_beta_lag, by_partials);
  } else {
    coefficients = broken_stick_lp(u, slots[FIRST:LAST], fixed[FIRST:LAST], shapes[FIRST:LAST]);
  }
  real slack = 1 - sum(coefficients);
  real alpha0 = fixed[ALPHA0];
  if (slots[ALPHA0] > 0 && counts) {
    alpha0 = positive_intercept_lp(u[slots[ALPHA0]], level_unit * slack, scales[ALPHA0]);
  } else if (slots[ALPHA0] > 0) {
    alpha0 = intercept_lp(u[slots[ALPHA0]], level_unit * slack, scales[ALPHA0]);
  }
  real zero_prob = fixed[ZERO_PROB];
  if (slots[ZERO_PROB] > 0) {
    zero_prob = share_lp(u[slots[ZERO_PROB]], shapes[ZERO_PROB]);
  }
  vector[2] garch = broken_stick_lp(u, slots[GARCH_A:GARCH_B], fixed[GARCH_A:GARCH_B],
                                    shapes[GARCH_A:GARCH_B]);
  real omega = fixed[OMEGA];
  if (slots[OMEGA] > 0) {
    omega = scales[OMEGA] * exp(normal_variate_lp(u[slots[OMEGA]], log_sd, 1.0)) * (1 - sum(garch));
  }
  vector[T] effects = rep_vector(0, T);
  if (R > 0) {
    vector[R] gamma = tail(fixed, R);
    for (j in 1:R) {
      if (slots[LAST + j] > 0) {
        gamma[j] = normal_variate_lp(u[slots[LAST + j]], 1.0, scales[LAST + j]);
      }
    }
    effects = regressors * gamma;
  }

  // Conditional means: effects multiply a count's mean, and add to any other
  vector[T] x = counts ? z .* exp(-effects) : z - effects + (1 - zero_prob) * (missed .* effects);
  vector[T] m = ingarch_means_with_gaps(x, seen, 1 - zero_prob, starts_at_mean * alpha0 / slack,
                                        alpha0, head(coefficients, p), alpha_lags,
                                        tail(coefficients, q), beta_lags, memory);
  vector[T] mu = counts ? m .* exp(effects) : m + effects;
  real mean_square = dot_self(mu) / T;

  vector[2] dispersion = dispersion_lp(u, slots[LAMBDA:PHI], fixed[LAMBDA:PHI],
                                       phi_tied ? sqrt(mean_square) : 1,
                                       scales[PHI], phi_shape, log_sd);
  real lambda = dispersion[1];
  real excess = dispersion[2];

  // Likelihood
  vector[N] log_pmfs;
  if (counts) {
    log_pmfs = genpoisson_log_terms(n, mu[steps] * (1 - lambda), lambda);
  } else {
    vector[N] h = rep_vector(omega / (1 - sum(garch)), N);
    if (slots[GARCH_A] > 0 || fixed[GARCH_A] > 0) {
      h = garch_floors(z, seen, mu, lambda, omega, garch[1], garch[2])[steps];
    }
    vector[N] toward_z = side .* mu[steps];
    vector[N] magnitude = sqrt(square(toward_z) + (square(smoothing) * mean_square + 1e-200));
    vector[N] near = gpd_rate(toward_z, magnitude, h, excess, lambda);
    vector[N] far = gpd_rate(-toward_z, magnitude, h, excess, lambda);
    if (N_fixed > 0) {
      log_pmfs[1:N_fixed] = latent_sum_fixed(nodes, nodes_plus_n, log_weights, head(shift, N_fixed),
                                             head(near, N_fixed), head(far, N_fixed), lambda);
    }
    if (N_moving > 0) {
      log_pmfs[N_fixed + 1:N] = latent_sum_moving(hermite_nodes, hermite_weights, tail(n, N_moving),
                                                  tail(shift, N_moving), tail(near, N_moving),
                                                  tail(far, N_moving), lambda);
    }
  }
  if (slots[ZERO_PROB] > 0 || fixed[ZERO_PROB] > 0) {
    target += zero_inflated_total(log_pmfs, zeros, zero_prob);
  } else {
    target += sum(log_pmfs);
  }
}
