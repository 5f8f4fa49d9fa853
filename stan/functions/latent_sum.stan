/*
 * The GPD's latent sum for many observations at once, as matrix expressions.
 *
 * With n = |z|, P(z) = sum over k >= 0 of GP(k + n; near) GP(k; far), where `near` is the
 * rate on z's side of zero and `far` the other. A few well-placed nodes stand in for the
 * sum. gpdstan places them from a pilot sample, and removes their error afterwards with
 * importance weights from the exact sum.
 */

/**
 * Log-pmfs from nodes that are data: a row for each observation.
 *
 * @param k The nodes, not all of them whole numbers
 * @param x k + n
 * @param log_weights Their log weights, less lgamma(k + 1), lgamma(x + 1) and `shift`
 * @param shift A constant for each row that keeps its terms in range
 */
vector latent_sum_fixed(data matrix k, data matrix x, data matrix log_weights, data vector shift,
                        vector near, vector far, real lambda) {
  int K = cols(k);
  matrix[rows(k), K] near_means = rep_matrix(near, K) + lambda * x;
  matrix[rows(k), K] far_means = rep_matrix(far, K) + lambda * k;
  matrix[rows(k), K] terms = exp((x - 1) .* log(near_means) + (k - 1) .* log(far_means)
                                 - near_means - far_means + log_weights);
  return log((terms * rep_vector(1, K)) .* near .* far) + shift;
}

/**
 * A Newton step, in log k, towards the peak of k times the summand.
 * The columns returned are the new k and the curvature in log k at the old one, to which
 * a half is added so that a flat summand cannot scatter the nodes.
 */
matrix latent_peak_step(vector k, data vector n, vector near, vector far, real lambda) {
  vector[rows(n)] x = k + n;
  vector[rows(n)] near_ratio = near ./ x + lambda;
  vector[rows(n)] far_ratio = far ./ k + lambda;
  vector[rows(n)] near_share = 1 - lambda / near_ratio;
  vector[rows(n)] far_share = 1 - lambda / far_ratio;
  vector[rows(n)] slope = k .* (log(near_ratio .* far_ratio) + 2 * (1 - lambda) - near_share
                                - far_share + (near_share - 1.5) ./ x) + far_share - 0.5;
  vector[rows(n)] curvature = k .* (square(near_share) .* k ./ x + square(far_share)) + 0.5;
  vector[rows(n)] move = slope ./ curvature;
  return append_col(k .* (move + sqrt(1 + square(move))), curvature);
}

/**
 * Log-pmfs from Gauss-Hermite nodes in log k that follow the summand's peak, for large rates.
 * Stirling's series replaces lgamma, and the terms are arranged to lose no digits.
 *
 * @param nodes The rule's nodes, for a standard normal
 * @param weights Its weights over the standard normal density at the nodes
 * @param shift A constant for each row that keeps its terms in range
 */
vector latent_sum_moving(data row_vector nodes, data vector weights, data vector n,
                         data vector shift, vector near, vector far, real lambda) {
  int N = rows(n);
  int K = cols(nodes);
  vector[N] product = near .* far / square(1 - lambda);
  vector[N] guess = product ./ (sqrt(square(n) / 4 + product) + n / 2);
  matrix[N, 2] peak = latent_peak_step(col(latent_peak_step(guess, n, near, far, lambda), 1),
                                       n, near, far, lambda);
  vector[N] width = inv_sqrt(col(peak, 2));
  matrix[N, K] k = rep_matrix(col(peak, 1), K) .* exp(width * nodes);
  matrix[N, K] x = k + rep_matrix(n, K);
  matrix[N, K] near_ratio = rep_matrix(near, K) ./ x + lambda;
  matrix[N, K] far_ratio = rep_matrix(far, K) ./ k + lambda;
  matrix[N, K] exponent = x .* (log(near_ratio) - (near_ratio - 1))
                          + k .* (log(far_ratio) - (far_ratio - 1))
                          - (inv(x) + inv(k)) / 12 - rep_matrix(shift, K);
  matrix[N, K] terms = exp(exponent) ./ (near_ratio .* far_ratio .* x .* sqrt(x .* k));
  return log((terms * weights) .* width .* near .* far / (2 * pi())) + shift;
}

/**
 * GP log-pmfs, which need no sum: a count family's theta2 is 0.
 */
vector genpoisson_log_terms(data vector x, vector theta, real lambda) {
  return log(theta) + (x - 1) .* log(theta + lambda * x) - theta - lambda * x - lgamma(x + 1);
}

/**
 * The log-likelihood once a share `zero_prob` of all observations is set to zero.
 *
 * @param zeros The positions in `log_pmfs` of the observations that are 0
 */
real zero_inflated_total(vector log_pmfs, array[] int zeros, real zero_prob) {
  real total = sum(log_pmfs) + (rows(log_pmfs) - size(zeros)) * log1m(zero_prob);
  if (size(zeros) > 0) {
    total += sum(log(zero_prob + (1 - zero_prob) * exp(log_pmfs[zeros])) - log_pmfs[zeros]);
  }
  return total;
}
