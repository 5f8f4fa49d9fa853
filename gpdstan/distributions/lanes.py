"""The GPD's log-pmf at one value under many parameters, side by side in SIMD lanes.

Where the value and the rates are small, the latent sum ends after some tens of terms. All the lanes
then share each term's powers and factorials, and the loop over them has no branch.
"""

import math

import numpy as np
from scipy.special import gammaln

from gpdstan.distributions.elementary import fast_exp, fast_log
from gpdstan.distributions.kernel import gpd_logpmf
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import inlined, plain

LANES = 16
# The rows of the work space, which is flat so that LLVM can see that they never overlap.
NEAR, FAR, LAM, RESULT, _DECAY, _BEFORE, _LAST, _LEFT, WORK_SIZE = range(0, 9 * LANES, LANES)
_BITS = 8
_TYPICAL_COUNT = 100.0  # past this the terms would not end in time
_BETWEEN_CHECKS = 4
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
    near_root, far_root = _ROOTS[np.uint64(k + n)], _ROOTS[np.uint64(k)]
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
        work[_LEFT + j] = math.inf if work[_LEFT + j] == math.inf else left if left < 1 else 1.0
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


@plain
def gpd_logpmf_lanes(n: float, work: Floats, tolerance: float) -> None:
    """Fill in RESULT with log P(|z| = n), from the rates NEAR and FAR from z's side, and LAM."""
    small = 0
    for j in range(LANES):
        near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
        fits = (max(near, far) < (_TYPICAL_COUNT - n) * (1 - lam)) & (lam < 0.75)
        fits &= (min(near, far) > 1e-30) & ((n <= 4) | (near + lam > 0.05))
        work[_LEFT + j] = 1.0 if fits else math.inf
        small += fits
    if 2 * small > LANES:
        _sum_terms(int(n), work, tolerance)
    for j in range(LANES):
        if not work[_LEFT + j] < tolerance:
            work[RESULT + j] = gpd_logpmf(
                n, work[NEAR + j], work[FAR + j], work[LAM + j], tolerance
            )
