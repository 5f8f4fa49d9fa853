/*
 * What the structural model's step is made of, and its likelihood. Include gpd.stan first.
 */

/**
 * Log-pmfs of counts that are GP with these means and variances.
 */
vector genpoisson_log_terms_by_moments(data vector x, vector mu, vector variance) {
  vector[rows(x)] rest = sqrt(mu ./ variance); // 1 - lambda
  vector[rows(x)] moved = (1 - rest) .* x + rest .* mu; // theta + lambda x
  return log(mu .* rest) + (x - 1) .* log(moved) - moved - lgamma(x + 1);
}

/**
 * About the chance that a signed value is 0, by a normal curve that tends to 1 with no variance.
 * It only sets how far a zero moves the state; the likelihood is exact.
 */
real rough_zero_chance(real mu, real variance) {
  real width = 1 + 2 * pi() * variance;
  return exp(-pi() * square(mu) / width) / sqrt(width);
}

/**
 * Rise smoothly from 0 to 1, through a half at the threshold.
 */
real beyond(real x, real threshold) {
  real power = square(square(fmax(x, 0)));
  return power / (power + square(square(threshold)));
}

/**
 * Keep x within a limit either side of 0.
 */
real clipped(real x, real limit) {
  return fmin(fmax(x, -limit), limit);
}

/**
 * The move of a level that takes in a share of a value's error. A count has as much say as its
 * effect, which also keeps the level positive.
 */
real level_move(int counts, real level, real value, real effect, real gain) {
  return counts ? gain * (value - level * effect) / (1 + gain * (effect - 1))
                : gain * (value - effect - level);
}

/**
 * What the move of a count's level gains, to second order, if it is made in
 * log(level + dispersion). That has no drift, so a wandering level keeps its median.
 */
real log_scale_gain(real level, real move, real dispersion) {
  return square(move) / (2 * (level + dispersion + abs(move)));
}

/**
 * The probabilities of Student's t with 4 degrees of freedom, in cells that end at x + 1/2.
 * This form of the cdf's difference has no cancellation in the tails.
 *
 * @param cells Their widths, which are 1 for plain rounding
 */
vector rounded_t_pmfs(vector x, vector centre, vector scale, vector cells) {
  vector[rows(x)] width = cells ./ scale;
  vector[rows(x)] right = (x + 0.5 - centre) ./ scale;
  vector[rows(x)] left = right - width;
  vector[rows(x)] cos_left = 2 * inv_sqrt(4 + square(left));
  vector[rows(x)] cos_right = 2 * inv_sqrt(4 + square(right));
  vector[rows(x)] rise = 2 * width .* (cos_left + cos_right)
                         ./ (4 * inv(cos_left .* cos_right) + left .* right + 4);
  return rise .* (3 * (square(cos_left) + square(cos_right)) + square(rise)) / 8;
}

/**
 * What the floor at zero adds to the mean of a count's rounded t. A share of the outliers is 0 to
 * make up for that, so their mean is the centre.
 */
vector floor_excesses(vector centre, vector scale) {
  vector[rows(centre)] x = centre ./ scale;
  vector[rows(centre)] root = sqrt(4 + square(x));
  // The mean shortfall below zero, less Euler and Maclaurin's term for the rounding.
  return (4 * scale ./ square(root + x) - 0.5 * inv(scale .* square(square(root)))) ./ root;
}

/**
 * The log probability of each value, which is ordinary, an outlier, or in a run of zeros.
 *
 * @param ordinary Each value's log-pmf if it is ordinary
 * @param predictions A row of structural_predict for each value
 */
vector structural_log_pmfs(int counts, data vector z, vector ordinary, matrix predictions) {
  vector[rows(z)] is_zero = 1 - fmin(abs(z), 1);
  vector[rows(z)] mu = col(predictions, 1);
  // An outlier among counts is 0 wherever it would be negative.
  vector[rows(z)] wide = rounded_t_pmfs(z, mu, col(predictions, 5), 1 + counts * 1e15 * is_zero);
  if (counts) {
    vector[rows(z)] excess = floor_excesses(mu, col(predictions, 5));
    wide = (mu .* wide + excess .* is_zero) ./ (mu + excess);
  }
  vector[rows(z)] pmfs = (1 - col(predictions, 4)) .* exp(ordinary) + col(predictions, 4) .* wide;
  return log(pmfs + col(predictions, 3) .* (is_zero - pmfs) + 1e-300);
}

/**
 * An outlier, whose mean is the centre, from two uniforms. It is Student's t with 4 degrees of
 * freedom, rounded to a whole number.
 */
real outlier_at(real kept, real place, int counts, real centre, real scale) {
  real sine = 2 * sin(asin(2 * place - 1) / 3);
  real value = round(centre + scale * 2 * sine / sqrt(1 - square(sine)));
  if (counts) {
    real excess = floor_excesses([centre]', [scale]')[1];
    value = kept * (centre + excess) < centre ? fmax(value, 0) : 0;
  }
  return value;
}
