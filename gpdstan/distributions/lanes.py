"""The GPD's log-pmf at one value under many parameters, side by side in SIMD lanes.

Where the value and the rates are small, the latent sum ends after a few terms. All the lanes
then share each term's powers and factorials, and the loop over them has no branch.
"""

import math

import numpy as np

from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.kernel import OVER_FACTORIAL, gpd_logpmf
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import inlined, plain

LANES = 16
# The rows of the work space, which is flat so that LLVM can see that they never overlap.
NEAR, FAR, LAM, RESULT, _DECAY, _RATIO, _LAST, _LEFT, WORK_SIZE = range(0, 9 * LANES, LANES)
_MOST_COUNT = 64
_TYPICAL_COUNT = 24.0  # past this the terms would not end in time
_BETWEEN_CHECKS = 4


@inlined
def _powers(first: float, m: int, second: float, n: int) -> float:
    """Compute first^m second^n for exponents below 64, by squaring."""
    power = 1.0
    for bit in range(5, -1, -1):
        power *= power * ((first if m >> bit & 1 else 1.0) * (second if n >> bit & 1 else 1.0))
    return power


@plain
def gpd_logpmf_lanes(n: float, work: Floats, tolerance: float) -> None:
    """Fill in RESULT with log P(|z| = n), from the rates NEAR and FAR from z's side, and LAM."""
    small = 0
    for j in range(LANES):
        near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
        fits = (max(near, n + far) < _TYPICAL_COUNT * (1 - lam)) & (min(near, far) > 1e-30)
        work[_LEFT + j] = 1.0 if fits else math.inf  # the share of the sum still to come
        small += fits
    if 2 * small > LANES:
        _sum_terms(int(n), work, tolerance)
    for j in range(LANES):
        if not work[_LEFT + j] < tolerance:
            work[RESULT + j] = gpd_logpmf(n, work[NEAR + j], work[FAR + j], work[LAM + j], tolerance)


@inlined
def _sum_terms(n: int, work: Floats, tolerance: float) -> None:
    for j in range(LANES):
        near, lam = work[NEAR + j], work[LAM + j]
        decay, moved = fast_exp(-lam), near + lam * n
        work[_DECAY + j], work[_RATIO + j] = decay, (lam * math.e * decay) ** 2
        first = _powers(moved * decay, n, 1.0, 0) * OVER_FACTORIAL[np.uint64(n)] / moved
        work[RESULT + j] = work[_LAST + j] = first / (work[FAR + j] * decay * decay)
    for k in range(1, _MOST_COUNT - n):
        over, unfinished = OVER_FACTORIAL[np.uint64(k + n)] * OVER_FACTORIAL[np.uint64(k)], 0
        for j in range(LANES):
            lam, decay = work[LAM + j], work[_DECAY + j]
            near, far = (work[NEAR + j] + lam * (k + n)) * decay, (work[FAR + j] + lam * k) * decay
            term = _powers(near, k + n - 1, far, k - 1) * over
            work[RESULT + j] += term
            # The terms' ratio falls, and then rises towards a limit: the larger of the two bounds it.
            work[_LAST + j], previous = term, work[_LAST + j]
            if k % _BETWEEN_CHECKS == 0:
                ratio = min(max(term / previous, work[_RATIO + j]), 1.0)
                left = term * ratio / ((1 - ratio) * work[RESULT + j])
                left = left if (work[_LEFT + j] < math.inf) & (left < 1) else max(work[_LEFT + j], 1)
                work[_LEFT + j] = left
                unfinished += (left >= tolerance) & (left < math.inf)
        if k % _BETWEEN_CHECKS == 0 and unfinished <= 1:
            break
    for j in range(LANES):
        near, far, decay = work[NEAR + j], work[FAR + j], work[_DECAY + j]
        work[RESULT + j] = fast_log(work[RESULT + j] * near * far * decay * decay) - near - far
