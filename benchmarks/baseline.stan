// The straightforward GPD-INGARCH(1, 1) program: the paper's priors, the parameters as they
// are, and a term-by-term sum for each observation.
functions {
  real summed_lpmf(int z, real theta1, real theta2, real lambda) {
    int x = max(z, 0);
    int y = max(-z, 0);
    real total = negative_infinity();
    real term = 0;
    // A term that is still rising is never this small a part of the total. The cap binds only
    // on warm-up's wildest steps, whose sums would otherwise fill the memory.
    while (term > total - 20 && min(x, y) < 500) {
      real first = theta1 + lambda * x;
      real second = theta2 + lambda * y;
      term = (x - 1) * log(first) + (y - 1) * log(second) - first - second
             - lgamma(x + 1) - lgamma(y + 1);
      total = log_sum_exp(total, term);
      x += 1;
      y += 1;
    }
    return total + log(theta1 * theta2);
  }
}
data {
  int<lower=1> T;
  array[T] int z;
}
parameters {
  // alpha0, the logits of alpha, of beta / (1 - alpha) and of lambda, and log(phi - bound).
  vector[5] unconstrained;
}
model {
  real alpha0 = unconstrained[1];
  real alpha = inv_logit(unconstrained[2]);
  real beta_share = inv_logit(unconstrained[3]);
  real lambda = inv_logit(unconstrained[4]);
  real phi = exp(unconstrained[5]) + inv_square(1 - lambda);
  target += normal_lpdf(alpha0 | 0, 5) + 4 * log(alpha) + 6 * log1m(alpha)
            + 3 * log(beta_share) + 3 * log1m(beta_share) + log(lambda) + log1m(lambda)
            + 5 * unconstrained[5] - exp(unconstrained[5]) / 5;
  real mu = alpha0;
  for (t in 1:T) {
    real total = phi * abs(mu) * (1 - lambda)^3;
    target += summed_lpmf(z[t] | (total + mu * (1 - lambda)) / 2,
                          (total - mu * (1 - lambda)) / 2, lambda);
    mu = alpha0 + alpha * z[t] + (1 - alpha) * beta_share * mu;
  }
}
