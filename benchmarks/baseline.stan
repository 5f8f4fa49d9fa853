// The straightforward GPD-INGARCH(1, 1) program: the paper's priors, the parameters as they
// are, and a term-by-term sum for each observation.
functions {
  #include functions/gpd.stan
}
data {
  int<lower=1> T;
  array[T] int z;
}
parameters {
  // alpha0, the logits of alpha, of beta / (1 - alpha) and of lambda, and log(phi - bound).
  // The engines expect one vector with this name.
  vector[5] whitened;
}
model {
  real alpha0 = whitened[1];
  real alpha = inv_logit(whitened[2]);
  real beta_share = inv_logit(whitened[3]);
  real lambda = inv_logit(whitened[4]);
  real phi = exp(whitened[5]) + inv_square(1 - lambda);
  target += normal_lpdf(alpha0 | 0, 5) + 4 * log(alpha) + 6 * log1m(alpha)
            + 3 * log(beta_share) + 3 * log1m(beta_share) + log(lambda) + log1m(lambda)
            + 5 * whitened[5] - exp(whitened[5]) / 5;
  real mu = alpha0;
  for (t in 1:T) {
    real total = phi * abs(mu) * (1 - lambda)^3;
    target += gpd_latent_sum(fmax(z[t], 0), fmax(-z[t], 0), 1, 1, (total + mu * (1 - lambda)) / 2,
                             (total - mu * (1 - lambda)) / 2, lambda);
    mu = alpha0 + alpha * z[t] + (1 - alpha) * beta_share * mu;
  }
}
