"""Run the structural recursion over a series, and on along forecast paths.

The recursion is serial only in time, so draws are filtered side by side, in SIMD lanes.
A row of `states` is a `State`, and then each field of `Slot` for every slot.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.kernel import gp_log_term
from gpdstan.distributions.lanes import FAR, LAM, LANES, NEAR, RESULT, WORK_SIZE, gpd_logpmf_lanes
from gpdstan.distributions.student import outlier_pmf
from gpdstan.model.conditionals import ARGUMENTS, draw_value
from gpdstan.model.families.base import Family
from gpdstan.model.families.differences import rate_pair
from gpdstan.model.structural.dynamics import (
    LEAST_MEAN_SLOT,
    Parameters,
    Scales,
    Slot,
    State,
    chance_of_run,
    first_state,
    predict,
    reach_from,
    update,
    within_reach,
)
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled, inlined
from gpdstan.runtime.named_tuples import gathered, scatter


class Steps(NamedTuple):
    """What the recursion is told of each step."""

    z: Floats
    effects: Floats  # with one column, or one a draw
    spreads: Floats
    slots: Ints
    weights: Floats  # in the likelihood


# Rows of the lanes' work space. In one flat array LLVM can see that they never overlap.
STATE_SIZE, SLOT_SIZE = len(State._fields), len(Slot._fields)
_STATE = len(Parameters._fields)
_ARGUMENTS = _STATE + STATE_SIZE
_SEASON = _ARGUMENTS + ARGUMENTS  # how far the slot had drifted from the average one
_SLOT = _SEASON + 1
_EFFECT = _SLOT + SLOT_SIZE
_TOTAL = _EFFECT + 1
_MEAN, _EXTRA, _SHAPE, _ZERO_PROB, _OUTLIER_PROB, _OUTLIER_SCALE = (
    (_ARGUMENTS + k) * LANES for k in range(ARGUMENTS)
)
_MEAN_SLOT = State._fields.index("mean_slot")
_AFTER_MEAN_SLOT = _MEAN_SLOT + 1


@inlined
def _step_lanes(
    counts: bool, may_be_run: bool, scales: Scales, work: Floats, z: float, spread: float
) -> None:
    """Predict z and take it in. `may_be_run` says whether it is a 0 that could belong to a run."""
    drifts = scales.period > 1
    for j in range(LANES):
        p = gathered(Parameters, work, j, LANES)
        state = gathered(State, work, _STATE * LANES + j, LANES)
        own = _SLOT * LANES + j
        slot = gathered(Slot, work, own, LANES)
        effect = work[_EFFECT * LANES + j]
        found = predict(counts, p, scales, state, slot, effect, spread)
        scatter(found[:ARGUMENTS], work, _ARGUMENTS * LANES + j, LANES)
        work[_SEASON * LANES + j] = slot.drift * (1 / state.mean_slot) if counts else slot.drift
        without_a_zero = 0.0 if z == z else state.zero_prob  # a missing value says nothing
        off = chance_of_run(counts, found) if may_be_run else without_a_zero
        state, slot = update(counts, drifts, p, scales, state, slot, found, z, effect, off)
        scatter(state, work, _STATE * LANES + j, LANES)
        scatter(slot, work, own, LANES)


@inlined
def _family_lanes(work: Floats, sums: Floats, z: float, tolerance: float | None) -> None:
    """Put each lane's log P(z), for an ordinary value, in the latent sum's work space."""
    if tolerance is not None:
        for j in range(LANES):
            toward_z = math.copysign(1.0, z) * work[_MEAN + j]
            lam = work[_SHAPE + j]
            sums[NEAR + j], sums[FAR + j] = rate_pair(toward_z, work[_EXTRA + j], lam)
            sums[LAM + j] = lam
        gpd_logpmf_lanes(abs(z), sums, tolerance)
    elif z == 0:
        for j in range(LANES):
            sums[RESULT + j] = -work[_MEAN + j] * (1 - work[_SHAPE + j])
    else:
        for j in range(LANES):
            theta = max(work[_MEAN + j] * (1 - work[_SHAPE + j]), 1e-290)
            sums[RESULT + j] = gp_log_term(z, theta, work[_SHAPE + j])


@inlined
def _weigh_lanes(counts: bool, work: Floats, sums: Floats, z: float, weight: float) -> None:
    """Mix in the outliers and the runs of zeros, and add each lane's log P(z) to its total."""
    for j in range(LANES):
        zero_prob, outlier_prob = work[_ZERO_PROB + j], work[_OUTLIER_PROB + j]
        wide = outlier_pmf(z, work[_MEAN + j], work[_OUTLIER_SCALE + j], counts)
        chance = (1 - outlier_prob) * fast_exp(sums[RESULT + j]) + outlier_prob * wide
        chance = (1 - zero_prob) * chance + (zero_prob if z == 0 else 0.0)
        work[_TOTAL * LANES + j] += weight * fast_log(chance) if chance > 0 else -math.inf


@compiled
def filter_draws(
    family: Family,
    scales: Scales,
    parameters: Floats,
    steps: Steps,
    start: int,
    weigh: bool,
    tolerance: float | None,
) -> tuple[Floats, Floats, Floats]:
    """Run rows of `parameters` over the steps.

    Return, from step `start`, `Conditionals.arguments` and after them the season's drift; the last
    states; and, if `weigh`, the log-likelihoods. The latent sum's `tolerance` is None for counts:
    numba then leaves that sum out, which halves the first run's compilation.
    """
    count = len(parameters)
    counts = family.counts
    slots = int(scales.slots)
    z = steps.z
    table = np.empty((ARGUMENTS + 1, count, z.size - start))
    states = np.empty((count, STATE_SIZE + SLOT_SIZE * slots))
    totals = np.empty(count)
    work = np.empty((_TOTAL + 1) * LANES)
    sums = np.empty(WORK_SIZE)
    season = np.empty((slots, SLOT_SIZE * LANES))
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        zero_runs = gathered(Parameters, parameters[first], 0, 1).zero_enter > 0
        for j in range(LANES):
            for k in range(_STATE):
                work[k * LANES + j] = parameters[first + min(j, used - 1), k]
            state = first_state(counts, gathered(Parameters, work, j, LANES), scales)
            scatter(state, work, _STATE * LANES + j, LANES)
            work[_TOTAL * LANES + j] = 0.0
            for k in range(slots):
                scatter(Slot(state.mean_slot, 0.0, 0.0), season[k], j, LANES)
        for t in range(z.size):
            slot = steps.slots[t]
            for j in range(LANES):
                work[_EFFECT * LANES + j] = steps.effects[t, 0]
            if steps.effects.shape[1] > 1:
                for j in range(used):
                    work[_EFFECT * LANES + j] = steps.effects[t, first + j]
            for j in range(SLOT_SIZE * LANES):
                work[_SLOT * LANES + j] = season[slot, j]
            if z[t] == 0 and zero_runs:
                _step_lanes(counts, True, scales, work, z[t], steps.spreads[t])
            else:
                _step_lanes(counts, False, scales, work, z[t], steps.spreads[t])
            for j in range(SLOT_SIZE * LANES):
                season[slot, j] = work[_SLOT * LANES + j]
            if t >= start:
                for k in range(ARGUMENTS + 1):
                    for j in range(used):
                        table[k, first + j, t - start] = work[(_ARGUMENTS + k) * LANES + j]
            if weigh and z[t] == z[t]:
                _family_lanes(work, sums, z[t], tolerance)
                _weigh_lanes(counts, work, sums, z[t], steps.weights[t])
        for j in range(used):
            totals[first + j] = work[_TOTAL * LANES + j]
            for k in range(STATE_SIZE):
                states[first + j, k] = work[(_STATE + k) * LANES + j]
            for k in range(slots):
                for i in range(SLOT_SIZE):
                    states[first + j, STATE_SIZE + i * slots + k] = season[k, i * LANES + j]
    return table, states, totals


@inlined
def _with_slots_in_scale(state: State, drifts: Floats) -> State:
    """Keep a count's slots from all sinking towards 0, where their running mean has no digits left.

    Only their ratios to that mean reach a forecast.
    """
    mean = 0.0
    for drift in drifts:
        mean += drift / drifts.size
    factor = max(LEAST_MEAN_SLOT / mean, 1.0)
    for k in range(drifts.size):
        drifts[k] *= factor
    return State(*(state[:_MEAN_SLOT] + (factor * mean,) + state[_AFTER_MEAN_SLOT:]))  # noqa: RUF005


@compiled
def draw_paths(
    family: Family,
    rng: np.random.Generator,
    scales: Scales,
    parameters: Floats,
    states: Floats,
    steps: Steps,
    known: Floats,
    bounds: tuple[float, float],
    count: int,
) -> Floats:
    """Draw paths of y, within `bounds`, from the draws in turn; `known` is the origin's own."""
    length = steps.z.size
    counts = family.counts
    slots = int(scales.slots)
    lag = known.size - length
    paths = np.empty((count, known.size))
    season = np.empty(SLOT_SIZE * slots)
    drifts = scales.period > 1
    for n in range(count):
        s = n % len(parameters)
        y = paths[n]
        p, state = gathered(Parameters, parameters[s], 0, 1), gathered(State, states[s], 0, 1)
        reach = reach_from(counts, scales, state)
        for k in range(season.size):
            season[k] = states[s, STATE_SIZE + k]
        for t in range(known.size):
            y[t] = known[t]
        for t in range(length):
            effect, k = steps.effects[t, s], steps.slots[t]
            if counts and drifts and k == 0:
                state = _with_slots_in_scale(state, season[:slots])
            slot = gathered(Slot, season, k, slots)
            state = within_reach(counts, scales, state, slot, reach)
            found = predict(counts, p, scales, state, slot, effect, steps.spreads[t])
            z = draw_value(family, rng, *found[:ARGUMENTS])
            base = y[t] if lag > 0 else 0.0
            if known[lag + t] != known[lag + t]:
                y[lag + t] = min(max(base + z, bounds[0]), bounds[1])
            # The state follows the step really taken, but a capacity does not lower the demand.
            step_is_known = y[t] < bounds[1] if lag == 0 else t >= lag
            if step_is_known or known[t] == known[t]:
                z = y[lag + t] - base
            off = chance_of_run(counts, found) if z == 0 and state.zero_prob > 0 else 0.0
            state, slot = update(counts, drifts, p, scales, state, slot, found, z, effect, off)
            scatter(slot, season, k, slots)
    return paths
