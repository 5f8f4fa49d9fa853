"""The log-pmf of the GP and of the GPD.

With n = |z|, P(Z = z) is the sum over k ≥ 0 of GP(k + n; near) GP(k; far), where `near` is
the rate of the side that has z's sign. Each GP term is written as

    θ/(θ + λx) · exp(-deviance(x) - stirling_error(x)) / √(2πx),

which loses no digits at large rates. The exponent, minus the two deviances, is concave in k
and the rest decreases. That locates the terms that count and bounds those left out. They are
summed in blocks as long as the summand is smooth, at 16 evaluations a block.
"""

import math

import numpy as np

from gpdstan.distributions.blocks import LEVELS, NODES, OFFSETS, WEIGHTS
from gpdstan.distributions.elementary import (
    LOG_2PI,
    STIRLING_ERRORS,
    fast_exp,
    fast_log,
    stirling_error,
    stirling_series,
)
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined, summing, variable

TOLERANCE = 1e-12  # share of the sum that may be left out
MAX_RATE = 1e19
_MIN_RATE = 1e-140  # a rate below this adds nothing to the sum, and its square underflows
_WIDTHS_TO_SKIP = 8.5  # the exponent is at least 36 below its peak this far to the left
_WIDTHS_IN_BLOCK = 7.0
_WIDTHS_TO_BELL = 30.0  # a peak this far from 0 is close to Gaussian
_POWER_TERMS = 32
_OVER_FACTORIAL = np.array([1 / math.factorial(x) for x in range(129)])
_LAST_ONLY = np.eye(_POWER_TERMS)[-1].copy()  # a branch on the last turn would undo SIMD


@inlined
def _deviance(x: float, inverse: float, theta: float, lam: float) -> float:
    ratio = theta * inverse + lam
    return x * ((ratio - 1) - fast_log(ratio))


@inlined
def gp_log_term(x: float, theta: float, lam: float) -> float:
    """Compute log GP(x; θ, λ) for θ > 0 and a whole x ≥ 0 (any x ≥ 16), without branches."""
    safe = max(x, 1.0)
    share = theta / (theta + lam * safe)
    scale = fast_log(share / math.sqrt(safe)) - LOG_2PI / 2 - stirling_error(safe)
    value = scale - _deviance(safe, 1 / safe, theta, lam)
    return value if x > 0 else -theta


@compiled
def gp_logpmf(x: float, theta: float, lam: float) -> float:
    """Compute log GP(x; θ, λ), where θ = 0 is a point mass at 0."""
    if x < 0 or (theta < 1e-290 and x > 0):
        return -math.inf
    return gp_log_term(x, theta, lam)


@inlined
def _exponent(k: float, n: float, near: float, far: float, lam: float) -> float:
    return -_deviance(k + n, 1 / (k + n), near, lam) - _deviance(k, 1 / k, far, lam)


@inlined
def _slope(k: float, n: float, near: float, far: float, lam: float) -> float:
    near_mean = near + lam * (k + n)
    far_mean = far + lam * k
    logs = fast_log(near_mean / (k + n) * (far_mean / k))
    return logs + 2 * (1 - lam) - near / near_mean - far / far_mean


@inlined
def _curvature(k: float, n: float, near: float, far: float, lam: float) -> float:
    return (near / (near + lam * (k + n))) ** 2 / (k + n) + (far / (far + lam * k)) ** 2 / k


@compiled
def find_peak(n: float, near: float, far: float, lam: float) -> tuple[float, float]:
    """Return where on k ≥ 1 the exponent peaks, and its width there, by Newton's method."""
    far_centre = far / (1 - lam)
    near_centre = near / (1 - lam) - n
    lowest = max(1.0, min(far_centre, near_centre))
    k = max(1.0, (far_centre + near_centre) / 2)
    curvature = 1.0
    for _ in range(200):
        curvature = _curvature(k, n, near, far, lam)
        step = max(_slope(k, n, near, far, lam) / curvature, lowest - k)
        k = max(k + step, lowest)
        if abs(step) < 0.02 * k and step * step * curvature < 0.04:
            break
    return k, 1 / math.sqrt(curvature)


@inlined
def _term(k: float, j: int, n: float, near: float, far: float, lam: float, shift: float) -> float:
    """Compute the summand at k, a block's node j, over exp(shift) near far / 2π."""
    x = k + n
    over_x, over_k = 1 / x, 1 / k
    deviance = _deviance(x, over_x, near, lam) + _deviance(k, over_k, far, lam)
    # Only the block from k = 1 needs the table. Reading it in order keeps the loop SIMD.
    x_tabled = STIRLING_ERRORS[np.uint64(min(n, 16.0)) + np.uint64(j + 1)]
    k_tabled = STIRLING_ERRORS[np.uint64(j + 1)]
    x_series, k_series = stirling_series(over_x), stirling_series(over_k)
    errors = (x_tabled if x < 16 else x_series) + (k_tabled if k < 16 else k_series)
    scale = math.sqrt(over_x * over_k) / ((near + lam * x) * (far + lam * k))
    return fast_exp(-shift - deviance - errors) * scale


@summing
def _sum_block(
    start: float,
    level: int,
    stride: float,
    n: float,
    near: float,
    far: float,
    lam: float,
    shift: float,
) -> tuple[float, float]:
    """Return a block's sum, and its last node's term."""
    total = last = 0.0
    for j in range(NODES):
        k = start + stride * OFFSETS[np.uint64(level), np.uint64(j)]
        term = _term(k, j, n, near, far, lam, shift)
        total += term * WEIGHTS[np.uint64(level), np.uint64(j)]
        last += term * _LAST_ONLY[np.uint64(j + _POWER_TERMS - NODES)]
    return stride * total, last


@inlined
def _power_term(x: int, theta: float, lam: float, decay: float) -> float:
    """Compute ((θ + λx) decay)^(x-1) / x! for 1 ≤ x ≤ 128, by repeated squaring."""
    base = (theta + lam * x) * decay
    power = float(_OVER_FACTORIAL[np.uint64(x)])
    for bit in range(7):
        power = power * base if (x - 1) & (1 << bit) else power
        base *= base
    return power


@summing
def _sum_powers(
    start: int, n: int, near: float, far: float, lam: float, decay: float
) -> tuple[float, float]:
    """Return the sum of 32 terms from k = start, and the last, over near far e^(-near-far-2λ)."""
    total = last = 0.0
    for j in range(_POWER_TERMS):
        k = start + j
        term = _power_term(k + n, near, lam, decay) * _power_term(k, far, lam, decay)
        total += term
        last += term * _LAST_ONLY[np.uint64(j)]
    return total, last


@inlined
def _is_complete(
    k: float, share: float, n: float, near: float, far: float, lam: float, tolerance: float
) -> bool:
    """Say whether the terms after k, whose own `share` of the sum is given, can be left out."""
    # Past the peak they lie under a geometric series with the exponent's slope.
    return share < tolerance and share < -tolerance * _slope(k, n, near, far, lam)


@compiled
def _sum_onward(
    start: float,
    peak: float,
    total: float,
    n: float,
    near: float,
    far: float,
    lam: float,
    shift: float,
    tolerance: float,
) -> float:
    """Add the terms from `start` to `total`, in blocks that double where they can."""
    level = 0
    length = float(NODES)
    for _ in range(1000):
        if 2 * length <= start:
            curvature = _curvature(max(start, peak), n, near, far, lam)
            longest = min(start, _WIDTHS_IN_BLOCK / math.sqrt(curvature))
            while 2 * length <= longest and level < LEVELS - 1:
                level = level + 1
                length = 2 * length
        block, last = _sum_block(start, level, 1.0, n, near, far, lam, shift)
        total += block
        start += length
        if _is_complete(start - 1, last / total, n, near, far, lam, tolerance):
            return total
    return math.nan


@inlined
def _small_logpmf(n: int, near: float, far: float, lam: float, tolerance: float) -> float:
    """Sum the first terms as plain powers, several times faster than through logarithms."""
    decay = math.exp(-lam)
    unit = near * far * decay * decay
    total = (near * decay * _power_term(n, near, lam, decay) if n > 0 else 1.0) / unit
    start = variable(1)
    while start + _POWER_TERMS + n <= _OVER_FACTORIAL.size:
        block, last = _sum_powers(start, n, near, far, lam, decay)
        total += block
        start += _POWER_TERMS
        if _is_complete(start - 1.0, last / total, float(n), near, far, lam, tolerance):
            return math.log(unit * total) - near - far
    shift = LOG_2PI - near - far - 2 * lam  # puts `_term` in the same unit
    total = _sum_onward(float(start), 1.0, total, float(n), near, far, lam, shift, tolerance)
    return math.log(unit * total) - near - far


@compiled
def _general_logpmf(n: float, near: float, far: float, lam: float, tolerance: float) -> float:
    peak, width = find_peak(n, near, far, lam)
    top = _exponent(peak, n, near, far, lam)
    log_unit = math.log(near * far) - LOG_2PI + top
    if peak > _WIDTHS_TO_BELL * width:
        # The trapezoid rule converges faster than any other on a smooth bell.
        stride = 0.6 * width
        left, _ = _sum_block(peak - 15.5 * stride, 0, stride, n, near, far, lam, top)
        right, _ = _sum_block(peak + 0.5 * stride, 0, stride, n, near, far, lam, top)
        total = left + right
    else:
        start = np.floor(peak - _WIDTHS_TO_SKIP * width)
        start = start if start > NODES else 1.0
        total = _sum_onward(start, peak, 0.0, n, near, far, lam, top, tolerance)
    return float(np.logaddexp(gp_log_term(n, near, lam) - far, log_unit + math.log(total)))


@compiled
def gpd_logpmf(z: float, theta1: float, theta2: float, lam: float, tolerance: float) -> float:
    """Compute log P(Z = z) for Z = GP(θ1, λ) - GP(θ2, λ); NaN outside the parameters' range."""
    if not (0 <= theta1 < MAX_RATE and 0 <= theta2 < MAX_RATE and 0 <= lam < 1):
        return math.nan
    n = abs(z)
    if not n < 1e30:
        return -math.inf if n > 0 else math.nan
    near, far = (theta1, theta2) if z >= 0 else (theta2, theta1)
    if min(near, far) < _MIN_RATE:
        return gp_logpmf(n, near, lam) - far
    # These bounds keep every power that counts within the range of a double.
    in_range = n <= 4 or (n <= 96 and near + lam > 0.05)
    if in_range and min(near, far) > 1e-30 and max(near, far) < 80 * (1 - lam):
        return _small_logpmf(int(n), near, far, lam, tolerance)
    return _general_logpmf(n, near, far, lam, tolerance)


@compiled
def gpd_logpmf_array(z: Floats, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
    """Apply `gpd_logpmf` along vectors of one length."""
    result = np.empty(z.size)
    for i in range(z.size):
        result[i] = gpd_logpmf(z[i], theta1[i], theta2[i], lam[i], TOLERANCE)
    return result
