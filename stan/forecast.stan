/*
 * Forecast paths from stored posterior draws. Each iteration takes one draw at random and
 * runs the model forward from where that draw's recursion ended.
 */
functions {
  #include functions/gpd.stan
  #include functions/ingarch.stan
}
data {
  int<lower=1> H;
  int<lower=1> p;
  int<lower=0> q;
  int<lower=0> R;
  int<lower=1> memory;
  array[p] int<lower=1, upper=memory> alpha_lags;
  array[q] int<lower=1, upper=memory> beta_lags;
  matrix[H, R] regressors;
  int<lower=0, upper=1> counts;

  // The draws, and the state in which each left the recursion.
  int<lower=1> S;
  vector[S] alpha0;
  array[S] vector[p] alpha;
  array[S] vector[q] beta;
  array[S] vector[R] gamma;
  vector<lower=0, upper=1>[S] lambda;
  vector<lower=0>[S] excess;
  array[S] vector<lower=0>[3] garch; // omega, a, b
  vector<lower=0, upper=1>[S] zero_prob;
  array[S] vector[memory] last_x;
  array[S] vector[memory] last_m;
  vector<lower=0>[S] next_h;

  // The user's series y, of which z is the difference at lag `lag`, or y itself if that is 0.
  // The paths start before its end when values that they build on are missing.
  int<lower=0> lag;
  vector[lag + H] y;
  array[lag + H] int<lower=0, upper=1> seen;
  int<lower=0, upper=1> nonnegative;
  int<lower=0, upper=1> keep_laws;
}
generated quantities {
  vector[H] path;
  // For scoring: what each step was drawn from, as theta1, theta2, lambda, zero_prob and base.
  matrix[H * keep_laws, 5] laws;
  {
    // Uniform on 1:S. The embedded engine has no discrete_range_rng.
    int s = 1 + binomial_rng(S - 1, uniform_rng(0, 1));
    vector[memory + H] x = append_row(last_x[s], rep_vector(0, H));
    vector[memory + H] m = append_row(last_m[s], rep_vector(0, H));
    vector[lag + H] values = y;
    real h = next_h[s];
    int t = 1;
    while (t <= H) { // not `for`, which the embedded engine would unroll
      real effect = 0;
      for (j in 1:R) {
        effect += regressors[t, j] * gamma[s, j];
      }
      m[memory + t] = ingarch_step(memory + t, x, m, alpha0[s], alpha[s], alpha_lags,
                                   beta[s], beta_lags);
      real mu = counts ? m[memory + t] * exp(effect) : m[memory + t] + effect;
      real theta1 = gpd_rate(mu, abs(mu), h, excess[s], lambda[s]);
      real theta2 = gpd_rate(-mu, abs(mu), h, excess[s], lambda[s]);
      real base = lag > 0 ? values[t] : 0;
      if (keep_laws) {
        laws[t] = [theta1, theta2, lambda[s], zero_prob[s], base];
      }
      real z = 0;
      if (uniform_rng(0, 1) >= zero_prob[s]) {
        z = gpd_rng(theta1, theta2, lambda[s]);
      }
      if (!seen[lag + t]) {
        values[lag + t] = nonnegative ? fmax(base + z, 0) : base + z;
      }
      if (lag == 0 || t > lag || seen[t]) {
        z = values[lag + t] - base; // the step really taken, unless its base is unknown
      }
      x[memory + t] = counts ? z * exp(-effect) : z - effect;
      h = garch_step(h, square(z - mu), garch[s, 1], garch[s, 2], garch[s, 3]);
      t += 1;
    }
    path = tail(values, H);
  }
}
