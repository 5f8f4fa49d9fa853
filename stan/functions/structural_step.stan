/*
 * The structural model's recursion: the twin of gpdstan/model/structural/dynamics.py.
 * Include gpd.stan and structural.stan first.
 *
 * The vectors `p`, `scales` and `state` are that file's Parameters, Scales and State. Each entry
 * is read under its name there, and a test holds the positions to those.
 */

/**
 * The state before the first step: the twelve numbers that structural_update names, and then
 * three for each slot of the season that drifts.
 *
 * @param counts 1 if effects multiply the level of counts, and 0 if they add to a signed one
 * @param p The parameters, in the order in which structural_update reads them
 * @param scales Constants from the series: first, centre, unit, typical, top, robust and period
 * @param P The number of slots
 */
vector structural_start(int counts, vector p, data vector scales, int P) {
  real first = scales[1]; // the level near the series' start
  real unit = scales[3];
  real start = p[1];
  real zero_enter = p[13];
  real zero_stay = p[14];

  real level = counts ? first * exp(unit * start) : first + unit * start;
  real slow_level = level;
  real volatility = 1;
  real zero_prob = zero_enter / (zero_enter + 1 - zero_stay); // the long-run share of runs of zeros
  real mean_slot = counts;
  return append_row([level, slow_level, 0, volatility, zero_prob, 0, 0, 0, 0, mean_slot, 0, 0]',
                    append_row(rep_vector(mean_slot, P), rep_vector(0, 2 * P)));
}

/**
 * What the next value is drawn from: an ordinary value's mean and variance; the chance of being
 * in a run of zeros; and the chance and the scale of an outlier.
 *
 * @param drift Its slot's, from the season's own effect
 * @param effect Its season's, day's and regressors': a factor for counts, and else a term
 * @param spread The season of a signed value's variance
 */
row_vector structural_predict(int counts, vector p, data vector scales, vector state, real drift,
                              real effect, real spread) {
  real omega = p[8];
  real kappa = p[9];
  real lam = p[10];
  real outlier_prob = p[15];
  real outlier_scale = p[16];
  real typical = scales[4]; // the mean of a count whose variance is 1 + omega times it
  real level = state[1];
  real volatility = state[4];
  real zero_prob = state[5];
  real outlying = state[6]; // how far the last value was an outlier, from 0 to 1
  real mean_slot = state[10];

  real mu;
  real variance;
  if (counts) {
    mu = level * effect * drift / mean_slot;
    variance = mu * (1 + omega * volatility * (1 + kappa * (mu / typical - 1)));
  } else {
    // The family's least variance is joined in squares: a sum would have a corner at mean 0.
    mu = level + effect + drift;
    variance = sqrt(square(mu / square(1 - lam)) + square(omega * spread * volatility));
  }
  real wide_prob = outlier_prob + (1 - outlier_prob) / 2 * outlying; // outliers come in bursts
  return [mu, variance, zero_prob, wide_prob, (1 + outlier_scale) * sqrt(variance + 1)];
}

/**
 * Take in the value z, if it was `seen`. The result is the next state's twelve numbers, and then
 * the three of this step's slot.
 */
vector structural_update(int counts, vector p, data vector scales, int P, vector state,
                         row_vector slot, row_vector prediction, real effect, real z, int seen) {
  real alpha = p[2];
  real rho = p[3];
  real alpha_slow = p[4];
  real pull = p[5];
  real trend = p[6];
  real damping = p[7];
  real shock = p[11];
  real shock_memory = p[12];
  real zero_enter = p[13];
  real zero_stay = p[14];
  real jump = p[17];
  real jump_slow = p[18];
  real gamma = p[19];
  real season_pull = p[20];
  real centre = scales[2]; // the series' mean level, to which the slow one is pulled
  real robust = scales[6]; // 1; with 0, outliers count in full and a count's levels move linearly
  real period = scales[7]; // of the season that drifts
  real level = state[1];
  real slow_level = state[2];
  real growth = state[3];
  real volatility = state[4];
  real zero_prob = state[5];
  real bias = state[7]; // the running mean of the surprises
  real echo = state[8]; // the running mean of their products with those of their own slots
  real idle = state[9]; // the length of the present run of zeros, in cycles
  real mean_slot = state[10];
  real last_miss = state[11]; // the size of the last error
  real restart = state[12]; // the gain that the levels still have from their last jump
  real drift = slot[1];
  real slot_bias = slot[2];
  real slot_last_miss = slot[3];
  real mu = prediction[1];
  real variance = prediction[2];
  real dispersion = counts ? variance / mu : 0;
  real seasonal = counts ? effect * drift / mean_slot : effect + drift;

  // The chance that this step was in a run of zeros.
  real off = seen ? 0 : zero_prob;
  if (seen && z == 0) {
    real by_chance = counts ? exp(-mu / sqrt(dispersion)) : rough_zero_chance(mu, variance);
    off = zero_prob / (zero_prob + (1 - zero_prob) * by_chance + 1e-300);
  }

  // How surprising the value is, and so how much it counts.
  real raw_error = seen ? z - mu : 0;
  real limit = 3.5 * sqrt(variance + 1);
  real error = clipped(raw_error, limit);
  real miss = abs(raw_error);
  real usual = 1 + (counts ? variance * (1 + raw_error / (mu + dispersion)) : variance);
  real squared = square(raw_error) / usual;
  real surprise = raw_error / sqrt(usual * (1 + squared / 16));
  real wild = robust * square(squared) / (square(squared) + 256);
  real active = seen * (1 - off);
  real ordinary = active * (1 - wild);

  // An ordinary value moves both levels and their growth.
  level = slow_level + rho / fmax(1, 1 - alpha) * (level - slow_level); // a negative alpha shortens the memory
  real fast_move = ordinary * level_move(counts, level, mu + error, seasonal, alpha);
  real move = ordinary * level_move(counts, slow_level, mu + error, seasonal, alpha_slow);
  if (counts) {
    level += fast_move + robust * log_scale_gain(level, fast_move, dispersion);
    move += robust * log_scale_gain(slow_level, move, dispersion);
    slow_level += move;
    growth = clipped(damping * growth + trend * move / (slow_level + 1), 0.5);
    slow_level += pull * (centre - slow_level);
    level += growth * level;
    slow_level += growth * slow_level;
  } else {
    growth = damping * growth + trend * move;
    level += fast_move + growth;
    slow_level += move;
    slow_level += pull * (centre - slow_level) + growth;
  }

  // It also moves the volatility.
  real kept = shock + (1 - shock) * shock_memory;
  volatility *= kept + ordinary * shock * (square(error) - variance) / (variance + 0.01);
  volatility = fmin(1 - kept + volatility, 100);

  // One wild value is an outlier, but several on the same side are a new level.
  real level_break = active * beyond(bias * surprise, 9);
  real leap = jump * level_break;
  // After a jump, the gain falls as it would for the mean of the values since then.
  restart = leap + (1 - leap) * restart / (1 + active * restart);
  real gain = leap + ordinary * (restart - leap);
  real goal = mu + clipped(raw_error, limit + 2 * last_miss);
  level += level_move(counts, level, goal, seasonal, gain);
  slow_level += level_move(counts, slow_level, goal, seasonal, gain * jump_slow);

  // A slot learns slowly, but jumps if its own surprise repeats, or if the whole season's do.
  if (P > 1) {
    idle = off * (idle + 1 / period); // zeros teach a slot, unless their run has lasted a cycle
    real before = drift;
    real heard = seen * (1 - off * beyond(idle, 1));
    real own = surprise - bias / 2;
    real again = slot_bias * own;
    echo += heard * (again - echo) / period;
    slot_bias += heard * (own - slot_bias) / 2;
    real lone = wild * (1 - beyond(again, 1.5));
    real by_season = beyond(echo, 1.5) * (1 - lone);
    real slot_jump = heard * (1 - level_break) * (1 - (1 - beyond(again, 6)) * (1 - by_season));
    real slot_error = clipped(raw_error, limit + 2 * (slot_last_miss + last_miss));
    if (counts) {
      real bare = mu / drift; // the mean without the slot
      drift += ordinary * gamma * error / (bare + dispersion);
      drift += slot_jump * (mu + slot_error - bare * drift) / (bare + dispersion);
      drift += season_pull * (mean_slot - drift);
      // The levels stay those of an average step.
      real factor = 1 + (drift - before) / (P * mean_slot);
      level *= factor;
      slow_level *= factor;
      mean_slot *= factor;
    } else {
      drift += ordinary * gamma * error;
      drift += slot_jump * (slot_error + before - drift);
      drift *= 1 - season_pull;
    }
  }

  growth *= 1 - leap;
  zero_prob = zero_enter + off * (zero_stay - zero_enter);
  real outlying = active * wild;
  bias += 0.3 * active * (surprise - bias);
  last_miss = miss;
  slot_last_miss = miss;
  return [level, slow_level, growth, volatility, zero_prob, outlying, bias, echo, idle, mean_slot,
          last_miss, restart, drift, slot_bias, slot_last_miss]';
}

/**
 * Run the recursion over the first `stop` values. The result holds a matrix with a row of
 * structural_predict for each of them, and then the state after the last. It is one vector,
 * since the embedded engine has no tuples.
 */
vector structural_filter(int counts, vector p, data vector scales, int P,
                         data array[] int z, data array[] int seen, vector effect,
                         data vector spread, data array[] int slot, int stop) {
  vector[12 + 3 * P] start = structural_start(counts, p, scales, P);
  vector[12] state = head(start, 12);
  matrix[P, 3] slots = to_matrix(tail(start, 3 * P), P, 3);
  matrix[stop, 5] predictions;
  // The embedded engine compiles a branch on a parameter as one piece, if it copies only scalars.
  // That makes the gradient three times as fast.
  if (start[1] < 1e300) {
    for (t in 1:stop) {
      row_vector[3] own = [slots[slot[t], 1], slots[slot[t], 2], slots[slot[t], 3]];
      row_vector[5] prediction = structural_predict(counts, p, scales, state, own[1], effect[t], spread[t]);
      vector[15] next = structural_update(counts, p, scales, P, state, own, prediction, effect[t],
                                          z[t], seen[t]);
      for (k in 1:5) predictions[t, k] = prediction[k];
      state = head(next, 12);
      for (k in 1:3) slots[slot[t], k] = next[12 + k];
    }
  }
  return append_row(to_vector(predictions), append_row(state, to_vector(slots)));
}

/**
 * The family's extra variance and its shape lambda, from a row of structural_predict.
 */
row_vector structural_family(int counts, row_vector prediction, real lam) {
  real mu = prediction[1];
  real variance = prediction[2];
  return counts ? [0, 1 - sqrt(mu / variance)] : [fmax(variance - abs(mu) / square(1 - lam), 0), lam];
}

/**
 * Draw a value from a row of structural_predict.
 */
real structural_value_rng(int counts, row_vector prediction, real lam) {
  row_vector[2] family = structural_family(counts, prediction, lam);
  // Each kind of value takes as many random numbers, so that two plans' paths stay in step.
  real value = gpd_by_mean_rng(prediction[1], family[1], family[2]);
  real kind = uniform_rng(0, 1);
  real kept = uniform_rng(0, 1);
  real place = uniform_rng(0, 1);
  if (kind < prediction[3]) {
    value = 0;
  } else if (1 - kind < prediction[4] * (1 - prediction[3])) {
    value = outlier_at(kept, place, counts, prediction[1], prediction[5]);
  }
  return value;
}

/**
 * One path of y, from a state. Beside each value are the number that was added to the draw of z,
 * and what that was drawn from: its mean, extra variance and shape; the probability of an extra
 * zero; and the probability and scale of an outlier.
 *
 * @param y The `lag` values before the path and those along it, which count where `y_seen` is 1
 * @param limits The least and the most that y can be
 * @param kept How many of the eight columns to give: the embedded engine copies them at each step
 */
matrix structural_columns_rng(int counts, vector p, data vector scales, int P, vector start,
                              vector effect, vector spread, array[] int slot,
                              vector y, array[] int y_seen, int lag, vector limits, int kept) {
  int L = rows(y) - lag;
  vector[12] state = head(start, 12);
  matrix[P, 3] slots = to_matrix(tail(start, 3 * P), P, 3);
  vector[lag + L] values = y;
  real lam = p[10];
  real centre = scales[2];
  real top = scales[5];
  real level = state[1];
  // The furthest that the mean can go, effects aside: from 0, or from signed values' centre.
  real reach = fmax(top, 10 * (counts ? level : abs(level - centre)));
  matrix[L, kept] path;
  int t = 1;
  while (t <= L && level < 1e300) { // with only t here, the embedded engine would unroll it
    level = state[1];
    real slow_level = state[2];
    real mean_slot = state[10];
    if (counts && P > 1 && slot[t] == 1) {
      // Keep the slots from all sinking towards 0, where their running mean has no digits left.
      real average = mean(col(slots, 1));
      mean_slot = fmax(average, 1e-3);
      slots[:, 1] = col(slots, 1) * (mean_slot / average);
    }
    row_vector[3] own = slots[slot[t]];
    // Hold both levels where this step's mean is within reach.
    real low = counts ? 1e-12 : centre - own[1] - reach;
    real high = counts ? reach * mean_slot / fmax(own[1], mean_slot) : centre - own[1] + reach;
    level = fmin(fmax(level, low), high);
    slow_level = fmin(fmax(slow_level, low), high);
    state[1] = level;
    state[2] = slow_level;
    state[10] = mean_slot;
    row_vector[5] prediction = structural_predict(counts, p, scales, state, own[1], effect[t], spread[t]);
    real drawn = structural_value_rng(counts, prediction, lam);
    real base = lag > 0 ? values[t] : 0;
    if (!y_seen[lag + t]) {
      values[lag + t] = fmin(fmax(base + drawn, limits[1]), limits[2]);
    }
    // The state follows the step really taken, if that is known, but a capacity does not lower the demand.
    if (y_seen[t] || (lag == 0 ? values[t] < limits[2] : t > lag)) {
      drawn = values[lag + t] - base;
    }
    row_vector[2] family = structural_family(counts, prediction, lam);
    path[t] = head([values[lag + t], base, prediction[1], family[1], family[2],
                    prediction[3], prediction[4], prediction[5]], kept);
    vector[15] next = structural_update(counts, p, scales, P, state, own, prediction, effect[t], drawn, 1);
    state = head(next, 12);
    slots[slot[t]] = tail(next, 3)';
    t += 1;
  }
  return path;
}

/**
 * One path of y, with all eight columns of structural_columns_rng.
 */
matrix structural_path_rng(int counts, vector p, data vector scales, int P, vector start,
                           vector effect, vector spread, array[] int slot,
                           vector y, array[] int y_seen, int lag, vector limits) {
  return structural_columns_rng(counts, p, scales, P, start, effect, spread, slot, y, y_seen, lag, limits, 8);
}
