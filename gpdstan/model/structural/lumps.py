"""Recognise lumpy counts: orders of several units each, with zeros between them.

Taken as one distribution, such a series hardly fixes its mean, and every order is an outlier that
teaches the level nothing. So its zeros start out as runs, and its level as the size of an order.
Its season does not drift, since each step of that would learn from one or two orders.
"""

import math

import numpy as np
from scipy.special import bdtrc

from gpdstan.model.structural.zero_runs import idle_counts
from gpdstan.runtime.arrays import Floats

_LEAST_LUMP = 2  # an order's median size: single events are what the GP is for
_LEAST_ZEROS = 0.3  # of the steps, each counted by its effect, so that a quiet night is not one
_ON_A_TIMETABLE = 0.5  # what an order a cycle ago adds to the chance of one
_IN_BURSTS, _BY_CHANCE = 0.3, 0.001  # what one a step ago adds, and the chance of so many pairs
_PRIOR_ORDERS, _USUAL_SPREAD = 2, 0.5  # how many sizes count for a usual squared sd over mean
_SD_OF_A_CHANCE = 1.0  # on the logit scale


def come_in_bursts(z: Floats) -> bool:
    """Say whether events plainly follow one another, as in outbreaks, and are not scattered."""
    earlier, later = z[:-1], z[1:]
    following, after_zero = later[earlier > 0] > 0, later[earlier == 0] > 0
    if not (following.any() and after_zero.size):
        return False
    by_chance = bdtrc(following.sum() - 1, following.size, np.mean(z > 0))
    return bool(following.mean() - after_zero.mean() > _IN_BURSTS and by_chance < _BY_CHANCE)


def lump_size(z: Floats) -> float:
    """Give the median size of an order if most stand next to a zero, not in bursts; else 1."""
    z = z[~np.isnan(z)]
    zeros = np.pad(z == 0, 1)
    beside_a_zero = (zeros[:-2] | zeros[2:])[z > 0]
    if 2 * beside_a_zero.sum() <= beside_a_zero.size:
        return 1.0
    if come_in_bursts(z[~idle_counts(z, np.ones(z.size))]):
        return 1.0
    return float(np.median(z[z > 0][beside_a_zero]))


def _keeps_a_timetable(z: Floats, period: int) -> bool:
    """Say whether an order mostly follows one a `period` before, as a weekly report does."""
    earlier, later = z[:-period], z[period:]
    after_order, after_zero = later[earlier > 0], later[earlier == 0]
    chances = [(x > 0).sum() / max((x >= 0).sum(), 1) for x in (after_order, after_zero)]
    return period > 1 and bool(chances[0] - chances[1] > _ON_A_TIMETABLE)


def is_lumpy(z: Floats, effects: Floats, period: int) -> bool:
    """Judge counts, given the factors of their effects and the period of their shortest season."""
    if lump_size(z) < _LEAST_LUMP or _keeps_a_timetable(z, period):
        return False
    seen = ~np.isnan(z)
    z, effects = z[seen], effects[seen]
    active = ~idle_counts(z, effects)
    many_zeros = effects[active & (z == 0)].sum() >= _LEAST_ZEROS * effects[active].sum()
    return bool(many_zeros) and not come_in_bursts(z[active])


def zero_normals(z: Floats, weights: Floats) -> dict[str, tuple[float, float]]:
    """Centre the priors of a zero, after an order and after a zero, on the share of zeros."""
    odds = (weights[z == 0].sum() + 0.5) / (weights[z > 0].sum() + 0.5)
    return dict.fromkeys(["zero_enter", "zero_stay"], (math.log(odds), _SD_OF_A_CHANCE))


def variance_of_sizes(sizes: Floats, means: Floats) -> float:
    """Estimate an order's variance, which a few orders can barely show."""
    spreads = (sizes / means - 1) ** 2
    spread = (spreads.sum() + _PRIOR_ORDERS * _USUAL_SPREAD) / (sizes.size - 1 + _PRIOR_ORDERS)
    return float(spread * (means**2).mean())
