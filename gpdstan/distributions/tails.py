"""Cumulative probabilities and quantiles of the GPD, at a cost that ignores its width."""

import math

import numpy as np

from gpdstan.distributions.blocks import LEVELS, NODES, OFFSETS, WEIGHTS
from gpdstan.distributions.kernel import TOLERANCE, gpd_logpmf
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, variable

_WHOLE_NUMBERS_ONLY = 128  # nearer to 0 than this, the kernel does not interpolate


@compiled
def _block(
    start: float, level: int, theta1: float, theta2: float, lam: float, shift: float
) -> float:
    total = 0.0
    for j in range(NODES):
        value = gpd_logpmf(start + OFFSETS[level, j], theta1, theta2, lam, TOLERANCE)
        total += WEIGHTS[level, j] * math.exp(value - shift)
    return total


@compiled
def _log_upper_tail(start: float, theta1: float, theta2: float, lam: float) -> float:
    """Compute log P(Z ≥ start), for a start above the mean, in blocks checked by halving."""
    shift = gpd_logpmf(start, theta1, theta2, lam, TOLERANCE)
    if not math.isfinite(shift):
        return shift
    total = 0.0
    level = variable(0)
    for _ in range(10_000):
        length = NODES * 2.0**level
        # The pmf is not smooth at 0, so a block keeps its own length away from it.
        clearance = max(start, -(start + length))
        if level > 0 and clearance < max(length, _WHOLE_NUMBERS_ONLY):
            level -= 1
            continue
        block = _block(start, level, theta1, theta2, lam, shift)
        if level > 0:
            whole = block
            block = _block(start, level - 1, theta1, theta2, lam, shift)
            block += _block(start + length / 2, level - 1, theta1, theta2, lam, shift)
            if abs(whole - block) > (1e-8 + 1e-13 * abs(shift)) * (total + block):
                level -= 1
                continue
        total += block
        if block < 1e-15 * total:
            return shift + math.log(total)
        start += length
        level = min(level + 1, LEVELS - 1)
    return math.nan


@compiled
def log_sf(z: float, theta1: float, theta2: float, lam: float) -> float:
    """Compute log P(Z > z) for a whole z, from the tail on z's side of the mean."""
    if z + 0.5 > (theta1 - theta2) / (1 - lam):
        return _log_upper_tail(z + 1, theta1, theta2, lam)
    return math.log1p(-min(1.0, math.exp(_log_upper_tail(-z, theta2, theta1, lam))))


@compiled
def log_sf_array(z: Floats, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
    """Apply `log_sf` along vectors of one length."""
    result = np.empty(z.size)
    for i in range(z.size):
        result[i] = log_sf(z[i], theta1[i], theta2[i], lam[i])
    return result


def quantile(q: float, theta1: float, theta2: float, lam: float, *, upper: bool) -> float:
    """Find the least z with P(Z ≤ z) ≥ q or, if `upper`, with P(Z > z) ≤ q."""

    def reached(z: int) -> bool:
        if upper:
            return bool(np.exp(log_sf(float(z), theta1, theta2, lam)) <= q)
        return bool(np.exp(log_sf(-z - 1.0, theta2, theta1, lam)) >= q)

    low = high = round((theta1 - theta2) / (1 - lam))
    step = math.ceil(math.sqrt((theta1 + theta2) / (1 - lam) ** 3))
    for _ in range(100):
        if reached(low):
            low, high = low - step, low
        elif not reached(high):
            low = high
            high = high + step
        else:
            break
        step *= 2
    else:
        return math.nan
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return float(high)
