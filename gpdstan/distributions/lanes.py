"""The GPD's log-pmf at one value under many parameters, side by side in SIMD lanes.

Where the value and the rates are small, the latent sum ends after some tens of terms. All the lanes
then share each term's powers and factorials, and the loop over them has no branch.

Where the rates are large, the summand is a smooth bell in log k that vanishes before k is small.
The sum then equals its integral, which the trapezoid rule gives from about fifteen nodes.
"""

import math

import numpy as np
from scipy.special import gammaln

from gpdstan.distributions.elementary import LOG_2PI, fast_exp, fast_log, stirling_series
from gpdstan.distributions.kernel import MAX_RATE, gpd_logpmf
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import inlined, plain

LANES = 16
# The rows of the work space, which is flat so that LLVM can see that they never overlap.
NEAR, FAR, LAM, RESULT, _DECAY, _BEFORE, _LAST, _LEFT = range(0, 8 * LANES, LANES)
_PEAK, _NODE, _STRIDE, _TOP, _AREA, WORK_SIZE = range(8 * LANES, 14 * LANES, LANES)
_BITS = 8
_TYPICAL_COUNT = 100.0  # past this the terms would not end in time
_LONG_TAILED = 0.75  # λ, past which they would not either
_BETWEEN_CHECKS = 4
_LEAST_NODE = 6.0  # Stirling's series holds to 1e-10 from here
_LEAST_BELL_RATE = 12.0
_MOST_NODES = 40  # on each side of the peak
_COUNTS = np.arange(2.0**_BITS)
# The (x-1)th roots of 1/x!, which keep every power within the range of a double.
_ROOTS = np.exp(-gammaln(_COUNTS + 1) / np.maximum(_COUNTS - 1, 1))


@inlined
def _powers(bits: int, first: float, m: int, second: float, n: int) -> float:
    """Compute first^m second^n by squaring, for exponents of so many bits."""
    power = 1.0
    for bit in range(bits - 1, -1, -1):
        power *= power * ((first if m >> bit & 1 else 1.0) * (second if n >> bit & 1 else 1.0))
    return power


@inlined
def _add_term(bits: int, k: int, n: int, work: Floats) -> None:
    near_root = _ROOTS[np.uint64(k + n)]
    far_root = _ROOTS[np.uint64(k)]
    for j in range(LANES):
        lam, decay = work[LAM + j], work[_DECAY + j]
        near = (work[NEAR + j] + lam * (k + n)) * decay * near_root
        far = (work[FAR + j] + lam * k) * decay * far_root
        term = _powers(bits, near, k + n - 1, far, k - 1)
        work[_BEFORE + j], work[_LAST + j] = work[_LAST + j], term
        work[RESULT + j] += term


@inlined
def _count_unfinished(work: Floats, tolerance: float) -> int:
    """Bound the share of each sum that is still to come."""
    unfinished = 0
    for j in range(LANES):
        # The terms' ratio falls, and then rises towards a limit: the larger of the two bounds it.
        limit = (work[LAM + j] * math.e * work[_DECAY + j]) ** 2
        ratio = min(max(work[_LAST + j] / (work[_BEFORE + j] + 1e-300), limit), 1.0)
        left = work[_LAST + j] * ratio / ((1 - ratio) * work[RESULT + j])
        left = left if left < 1 else 1.0
        work[_LEFT + j] = math.inf if work[_LEFT + j] == math.inf else left
        unfinished += (work[_LEFT + j] >= tolerance) & (work[_LEFT + j] < math.inf)
    return unfinished


@inlined
def _sum_terms(n: int, work: Floats, tolerance: float) -> None:
    """Sum the terms, each over near far exp(-near - far - 2λ)."""
    for j in range(LANES):
        near, lam = work[NEAR + j], work[LAM + j]
        work[_DECAY + j] = decay = fast_exp(-lam)
        base = (near + lam * n) * decay * _ROOTS[np.uint64(n)]
        first = _powers(_BITS, base, n - 1, 1.0, 0) if n > 0 else 1 / base
        work[RESULT + j] = work[_LAST + j] = first / (work[FAR + j] * decay)
    for k in range(1, _ROOTS.size - n):
        if k + n <= 32:
            _add_term(5, k, n, work)
        else:
            _add_term(_BITS, k, n, work)
        # A last straggler is cheaper on its own.
        if k % _BETWEEN_CHECKS == 0 and _count_unfinished(work, tolerance) <= k // 64:
            break
    for j in range(LANES):
        near, far, decay = work[NEAR + j], work[FAR + j], work[_DECAY + j]
        work[RESULT + j] = fast_log(work[RESULT + j] * near * far * decay * decay) - near - far


@inlined
def _place_nodes(n: float, work: Floats, tolerance: float) -> None:
    """Find the bell's peak by Newton's method in log k, and the widest stride that will do."""
    for j in range(LANES):
        product = work[NEAR + j] * work[FAR + j] / (1 - work[LAM + j]) ** 2
        work[_PEAK + j] = max(product / (math.sqrt(n * n / 4 + product) + n / 2), _LEAST_NODE)
    digits = 3 - math.log(tolerance)
    for _ in range(3):
        for j in range(LANES):
            near, far, lam, k = work[NEAR + j], work[FAR + j], work[LAM + j], work[_PEAK + j]
            near_ratio = near / (k + n) + lam
            far_ratio = far / k + lam
            near_share, far_share = 1 - lam / near_ratio, 1 - lam / far_ratio
            slope = fast_log(near_ratio * far_ratio) + 2 * (1 - lam) - near_share - far_share
            slope = k * (slope + (near_share - 1.5) / (k + n)) + far_share - 0.5
            curvature = k * (near_share**2 * k / (k + n) + far_share**2) + 0.5
            move = abs(slope) / curvature
            factor = move + math.sqrt(1 + move * move)
            work[_PEAK + j] = max(k * factor if slope > 0 else k / factor, _LEAST_NODE)
            # The rule's error is exp(-2π d / stride) times the bell's growth d off the real line.
            reach = min(math.sqrt(2 * digits / curvature), 1.0)
            work[_STRIDE + j] = 2 * math.pi * reach / (digits + 0.7 * curvature * reach * reach)


@inlined
def _bell(k: float, n: float, near: float, far: float, lam: float) -> tuple[float, float]:
    """Split k times the summand, over near far / 2π, into an exponent and a factor."""
    over_x = 1 / (k + n)
    over_k = 1 / k
    near_ratio, far_ratio = near * over_x + lam, far * over_k + lam
    exponent = (k + n) * (fast_log(near_ratio) - (near_ratio - 1)) - stirling_series(over_x)
    exponent += k * (fast_log(far_ratio) - (far_ratio - 1)) - stirling_series(over_k)
    return exponent, over_x * math.sqrt(over_x * over_k) / (near_ratio * far_ratio)


@plain
def _integrate(n: float, work: Floats, tolerance: float) -> None:
    """Fill in the unfinished lanes whose bell ends before the least node, and mark them done."""
    _place_nodes(n, work, tolerance)
    for j in range(LANES):
        near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
        work[_TOP + j], work[_AREA + j] = _bell(work[_PEAK + j], n, near, far, lam)
    for direction in (-1.0, 1.0):
        for j in range(LANES):
            work[_NODE + j] = work[_PEAK + j]
            work[_DECAY + j] = fast_exp(direction * work[_STRIDE + j])
            work[_LAST + j] = 1.0 if work[_LEFT + j] >= tolerance else 0.0  # 1 while it goes on
        for _ in range(_MOST_NODES):
            going = 0.0
            for j in range(LANES):
                work[_NODE + j] = k = work[_NODE + j] * work[_DECAY + j]
                near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
                exponent, factor = _bell(max(k, _LEAST_NODE), n, near, far, lam)
                term = fast_exp(exponent - work[_TOP + j]) * factor * work[_LAST + j]
                ended = term <= tolerance * work[_AREA + j]
                work[_AREA + j] += math.nan if (k < _LEAST_NODE) & (not ended) else term
                work[_LAST + j] = 1.0 if (k >= _LEAST_NODE) & (not ended) else 0.0
            for j in range(LANES):
                going += work[_LAST + j]
            if going == 0:
                break
        for j in range(LANES):
            work[_AREA + j] = math.nan if work[_LAST + j] > 0 else work[_AREA + j]
    for j in range(LANES):
        near, far = work[NEAR + j], work[FAR + j]
        area = work[_AREA + j] * work[_STRIDE + j] * near * far
        value = fast_log(area) + work[_TOP + j] - LOG_2PI
        done = (
            (work[_LEFT + j] >= tolerance)
            & (0 < area < 1e300)
            & _has_bell(near, far, work[LAM + j])
        )
        work[RESULT + j] = value if done else work[RESULT + j]
        work[_LEFT + j] = 0.0 if done else work[_LEFT + j]


@inlined
def _has_bell(near: float, far: float, lam: float) -> bool:
    """Say whether the terms at small k may be negligible. The rates must also be in range."""
    return (
        (far > _LEAST_BELL_RATE) & (near > 1e-3) & (near + far < MAX_RATE) & (lam >= 0) & (lam < 1)
    )


@plain
def gpd_logpmf_lanes(n: float, work: Floats, tolerance: float) -> None:
    """Fill in RESULT with log P(|z| = n), from the rates NEAR and FAR from z's side, and LAM."""
    small = 0
    for j in range(LANES):
        near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
        fits = (max(near, far) < (_TYPICAL_COUNT - n) * (1 - lam)) & (lam < _LONG_TAILED)
        # As in the kernel, these keep every power that counts within the range of a double.
        fits &= (min(near, far) > 1e-30) & ((n <= 4) | (near + lam > 0.05))
        work[_LEFT + j] = 1.0 if fits else math.inf
        small += fits
    if 2 * small > LANES:
        _sum_terms(int(n), work, tolerance)
    bells = 0
    for j in range(LANES):
        near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
        bells += (work[_LEFT + j] >= tolerance) & _has_bell(near, far, lam)
    if bells > 2:  # fewer are cheaper one by one
        _integrate(n, work, tolerance)
    for j in range(LANES):
        if not work[_LEFT + j] < tolerance:
            near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
            work[RESULT + j] = gpd_logpmf(n, near, far, lam, tolerance)
