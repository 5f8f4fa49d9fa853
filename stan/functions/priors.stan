/*
 * Parameters from unconstrained coordinates u. Each _lp function adds the prior density of
 * the coordinates that it uses, with all constants. `positions` are places in u, and 0
 * marks a parameter whose value is given in `fixed`.
 * gpdstan/model/parameters says why these coordinates.
 */

/**
 * A Beta(shapes[1], shapes[2]) variate from its logit.
 */
real share_lp(real x, data row_vector shapes) {
  target += shapes[1] * log_inv_logit(x) + shapes[2] * log1m_inv_logit(x)
            - lbeta(shapes[1], shapes[2]);
  return inv_logit(x);
}

/**
 * Non-negative values that sum to under 1, each free one a Beta share of what is left.
 * With the right shapes they are Dirichlet.
 */
vector broken_stick_lp(vector u, array[] int positions, vector fixed, data matrix shapes) {
  vector[size(positions)] pieces = fixed;
  real room = 1 - sum(fixed);
  for (i in 1:size(positions)) {
    if (positions[i] > 0) {
      pieces[i] = room * share_lp(u[positions[i]], shapes[i]);
      room -= pieces[i];
    }
  }
  return pieces;
}

/**
 * Coefficients whose polynomial has its roots outside the unit circle, from numbers in (-1, 1).
 * These are partial autocorrelations if `by_partials`, and otherwise shares of what is left of
 * `room`, so that the coefficients' sizes sum to less than that.
 */
vector stable_polynomial(vector partials, int by_partials, real room) {
  vector[rows(partials)] coefficients = rep_vector(0, rows(partials));
  real left = room;
  for (i in 1:rows(partials)) {
    if (by_partials) {
      vector[rows(partials)] earlier = coefficients;
      for (j in 1:i - 1) {
        coefficients[j] = earlier[j] - partials[i] * earlier[i - j];
      }
      coefficients[i] = partials[i];
    } else {
      coefficients[i] = partials[i] * left;
      left *= 1 - abs(partials[i]);
    }
  }
  return coefficients;
}

/**
 * The same from coordinates, with each of those numbers a stretched Beta variate.
 */
vector stable_polynomial_lp(vector u, array[] int positions, data matrix shapes, int by_partials,
                            real room) {
  vector[size(positions)] partials;
  for (i in 1:size(positions)) {
    partials[i] = 2 * share_lp(u[positions[i]], shapes[i]) - 1;
  }
  return stable_polynomial(partials, by_partials, room);
}

/**
 * Signed (alpha, beta), with the polynomials of beta and of alpha + beta both stable.
 *
 * @param alpha_at_beta_lag For each beta, the alpha that has its lag, or 0
 * @param by_partials For beta's polynomial, and for that of alpha + beta
 */
vector signed_coefficients_lp(vector u, array[] int positions, vector fixed, data matrix shapes,
                              array[] int alpha_at_beta_lag, array[] int by_partials) {
  int n = size(positions);
  int p = n - size(alpha_at_beta_lag);
  vector[n] values = fixed;
  if (n > p) {
    if (positions[n] > 0) {
      values[p + 1:n] = stable_polynomial_lp(u, positions[p + 1:n], shapes[p + 1:n],
                                             by_partials[1], 1.0);
    }
  }
  if (positions[1] > 0) {
    real room = 1;
    for (j in 1:n - p) {
      if (alpha_at_beta_lag[j] == 0) {
        room -= abs(values[p + j]);
      }
    }
    values[1:p] = stable_polynomial_lp(u, positions[1:p], shapes[1:p], by_partials[2], room);
    for (j in 1:n - p) {
      if (alpha_at_beta_lag[j] > 0) {
        values[alpha_at_beta_lag[j]] -= values[p + j];
      }
    }
  }
  return values;
}

/**
 * alpha0 = unit sinh(x), with a normal prior, which is flat if `prior_sd` is 0.
 */
real intercept_lp(real x, real unit, data real prior_sd) {
  real alpha0 = unit * sinh(x);
  target += log(unit * cosh(x));
  if (prior_sd > 0) {
    target += normal_lpdf(alpha0 | 0, prior_sd);
  }
  return alpha0;
}

/**
 * The prior of a log link's intercept, under which the level exp(alpha0 / slack) is gamma.
 */
real gamma_level_lpdf(real alpha0, real slack, real shape, real scale) {
  real scaled = alpha0 / slack - log(scale);
  return shape * scaled - exp(scaled) - lgamma(shape) - log(slack);
}

/**
 * alpha0 = slack unit sinh(x), with that prior.
 */
real log_intercept_lp(real x, real unit, real slack, real shape, real scale) {
  real alpha0 = slack * unit * sinh(x);
  target += log(slack * unit * cosh(x)) + gamma_level_lpdf(alpha0 | slack, shape, scale);
  return alpha0;
}

/**
 * alpha0 = unit exp(x), with a half-normal prior, which is flat if `prior_sd` is 0.
 */
real positive_intercept_lp(real x, real unit, data real prior_sd) {
  real alpha0 = unit * exp(x);
  target += log(alpha0);
  if (prior_sd > 0) {
    target += normal_lpdf(alpha0 | 0, prior_sd) + log(2);
  }
  return alpha0;
}

/**
 * The log density of log(phi - (1 - lambda)^-2). That excess is gamma with this shape and
 * scale or, if `shape` is 0, log-normal with `scale` as its median.
 */
real log_excess_density(real excess, data real scale, data real shape, data real log_sd) {
  real centred = log(excess / scale);
  if (shape > 0) {
    return shape * centred - exp(centred) - lgamma(shape);
  }
  return normal_lpdf(centred | 0, log_sd);
}

/**
 * lambda and phi's excess. A free phi is reached through its product with `tie`, and a free
 * lambda as a share of the most that phi allows.
 *
 * @param positions Of lambda and of phi
 * @param fixed Their values where they are fixed
 */
vector dispersion_lp(vector u, array[] int positions, vector fixed, real tie,
                     data real scale, data real shape, data real log_sd) {
  real lambda = fixed[1];
  real excess = 0;
  if (positions[1] == 0 && positions[2] > 0) {
    excess = exp(u[positions[2]]) / tie;
    target += log_excess_density(excess, scale, shape, log_sd);
  } else if (positions[1] == 0) {
    excess = fixed[2] - inv_square(1 - lambda);
  } else {
    real phi = positions[2] > 0 ? 1 + exp(u[positions[2]]) / tie : fixed[2];
    real limit = 1 - inv_sqrt(phi);
    real gap = limit * inv_logit(-u[positions[1]]);
    lambda = limit * share_lp(u[positions[1]], [1, 1]);
    excess = phi * gap * (gap + 2 * inv_sqrt(phi)) / square(gap + inv_sqrt(phi));
    if (positions[2] > 0) {
      target += log_excess_density(excess, scale, shape, log_sd) + log((phi - 1) * limit / excess);
    }
  }
  return [lambda, excess]';
}

/**
 * A normal variate with mean 0, from its value over `unit`.
 */
real normal_variate_lp(real x, data real prior_sd, data real unit) {
  target += normal_lpdf(x | 0, prior_sd);
  return unit * x;
}

/**
 * Normal variates, from their distances from some centres in some units.
 */
vector centred_normals_lp(vector x, data vector centres, data vector units,
                          data vector means, data vector sds) {
  vector[rows(x)] values = centres + units .* x;
  target += normal_lpdf(values | means, sds) + sum(log(units));
  return values;
}

/**
 * A value between two bounds, from its logit. This adds only the Jacobian.
 */
real between_lp(real x, real low, real high) {
  target += log(high - low);
  return low + (high - low) * share_lp(x, [1, 1]);
}

/**
 * The log share that one mode takes of the point u, among Gaussians fitted to all the modes.
 * The shares sum to 1 everywhere, so the modes' targets sum to the posterior.
 */
real log_mode_share(vector u, int mode, data array[] vector centres, data array[] matrix whiteners,
                    data vector log_heights) {
  vector[rows(log_heights)] heights;
  for (m in 1:rows(log_heights)) {
    heights[m] = log_heights[m] - dot_self(whiteners[m] * (u - centres[m])) / 2;
  }
  return heights[mode] - log_sum_exp(heights);
}

/**
 * A normal variate with mean prior[1] and sd prior[2], from a standard one.
 */
real scaled_normal_lp(real x, data vector prior) {
  target += std_normal_lpdf(x);
  return prior[1] + prior[2] * x;
}

/**
 * The density of x in (lower, 1) whose logit, once x is stretched to (0, 1), is normal.
 */
real logit_normal_lpdf(real x, real mu, real sigma, real least) {
  real share = (x - least) / (1 - least);
  return normal_lpdf(logit(share) | mu, sigma) - log(share) - log1m(share) - log1m(least);
}

/**
 * Stretch or shrink each coordinate's two tails, to the powers `right` and `left`, and add the
 * log Jacobian but for a constant. Powers of 1 leave only the shift and the scale.
 */
vector bent_lp(vector w, data vector shift, data vector scale, data vector right, data vector left) {
  vector[rows(w)] root = sqrt(1 + square(w));
  vector[rows(w)] h = log(w + root);
  vector[rows(w)] above = exp(right .* h);
  vector[rows(w)] below = exp(-left .* h);
  target += sum(log((above + below) ./ root / 2));
  return shift + scale .* ((above - 1) ./ right - (below - 1) ./ left) / 2;
}
