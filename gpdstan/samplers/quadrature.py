"""Plan the few nodes at which Stan evaluates each observation's latent sum.

Where the summand keeps its place from draw to draw, the nodes are data: the first two
terms, and the Gauss rule of the rest's average shape over pilot draws. Where its peak moves
by many widths, Stan follows it with Gauss-Hermite nodes.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaln

from gpdstan.distributions.blocks import NODES, OFFSETS, WEIGHTS
from gpdstan.distributions.kernel import find_peak, gpd_logpmf_array
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.differences import rate_arrays
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled
from gpdstan.runtime.threads import thread_map

_EXACT_TERMS = 2
_NODE_COUNTS = (4, 5, 6, 8, 10, 13, 17, 22, 28)
_MOVING_COUNTS = (3, 5, 7, 11)
_ROWS_AT_ONCE = 128
_TOO_SHARP = 200  # a curvature in log k that the fixed nodes' grid cannot resolve
_MAYBE_TOO_SHARP = 30  # past which both kinds of node are tried
_TRIAL_FIXED, _TRIAL_MOVING = 13, 7  # the numbers of nodes in that trial, which cost about the same
_LONG_TAIL = 600  # the last count that matters, past which a rule in √k would miss the tail


@dataclass(frozen=True)
class QuadraturePlan:
    """The data of stan/functions/latent_sum.stan."""

    steps: Ints  # the observed steps: those with fixed nodes, then those whose nodes move
    nodes: Floats
    log_weights: Floats
    hermite_nodes: Floats
    hermite_weights: Floats
    shift: Floats


@dataclass(frozen=True)
class _Summands:
    """The summand of each observation (column) under each draw (row)."""

    n: Floats
    near: Floats
    far: Floats
    lam: Floats
    log_sums: Floats

    def part(self, draws: slice, steps: Ints | slice) -> "_Summands":
        near, far, sums = (x[draws][:, steps] for x in (self.near, self.far, self.log_sums))
        return _Summands(self.n[steps], near, far, self.lam[draws], sums)

    def log_factorials(self, k: Floats) -> Floats:
        result: Floats = gammaln(k + 1) + gammaln(k + self.n[:, None] + 1)
        return result

    def log_terms(self, k: Floats) -> Floats:
        """Compute the part of each term that is in Stan's exponential, at (observation, node)."""
        x = k + self.n[:, None]
        lam = self.lam[:, None, None]
        near, far = self.near[..., None] + lam * x, self.far[..., None] + lam * k
        return (x - 1) * np.log(near) + (k - 1) * np.log(far) - near - far

    @property
    def log_term_sums(self) -> Floats:
        return self.log_sums - np.log(self.near * self.far)

    def shares(self, k: Floats) -> Floats:
        """Compute each term's share of its sum."""
        logs = self.log_terms(k) - self.log_factorials(k) - self.log_term_sums[..., None]
        return np.exp(np.clip(logs, -300, 300))

    def average_shape(self, k: Floats) -> Floats:
        # The floor keeps a rule well defined where hardly any mass lies past the exact terms.
        result: Floats = self.shares(k).mean(axis=0) + 1e-13 * np.exp(-np.minimum(k, 2000) / 4)
        return result


@compiled
def _peaks(n: Floats, near: Floats, far: Floats, lam: Floats) -> Floats:
    result = np.empty((2, lam.size, n.size))
    for s in range(lam.size):
        for t in range(n.size):
            result[0, s, t], result[1, s, t] = find_peak(n[t], near[s, t], far[s, t], lam[s])
    return result


def _grid(last: float) -> tuple[Floats, Floats]:
    """Cover the counts after the exact terms with the kernel's doubling blocks."""
    levels = [0, *range(max(1, math.ceil(math.log2(last / NODES))))]
    starts = _EXACT_TERMS + np.cumsum([0, *(NODES * 2.0 ** np.array(levels[:-1]))])
    return (starts[:, None] + OFFSETS[levels]).ravel(), WEIGHTS[levels].ravel()


class _FixedRules:
    """The Gauss rules, of every size, for a few observations' average shapes."""

    def __init__(self, summands: _Summands, lasts: Floats) -> None:
        self.shaping = summands.part(slice(0, None, 2), slice(None))
        self.testing = summands.part(slice(1, None, 2), slice(None))
        k, weights = _grid(lasts.max())
        measure = self.shaping.average_shape(k[None]) * weights
        self.masses = measure.sum(axis=1, keepdims=True)
        # The rule is for polynomials in √k, or nearly in log k where the tail is long.
        self.powers = np.where(lasts > _LONG_TAIL, 0.1, 0.5)[:, None]
        self.jacobi = _lanczos(k**self.powers, measure / self.masses, _NODE_COUNTS[-1])

    def rule(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Return nodes, their weights, and the error in each log-pmf at the test draws."""
        size = count - _EXACT_TERMS
        roots, vectors = np.linalg.eigh(self.jacobi[:, :size, :size])
        nodes = roots ** (1 / self.powers)
        masses = np.maximum(self.masses * vectors[:, 0] ** 2, 1e-200)
        first = np.broadcast_to(np.arange(float(_EXACT_TERMS)), (len(nodes), _EXACT_TERMS))
        weights = np.hstack([np.ones_like(first), masses / self.shaping.average_shape(nodes)])
        nodes = np.hstack([first, nodes])
        return nodes, weights, np.log((self.testing.shares(nodes) * weights).sum(axis=2))


def _lanczos(points: Floats, measure: Floats, size: int) -> Floats:
    """Build the lower triangle of each row's Jacobi matrix."""
    basis = np.zeros((len(measure), size + 1, measure.shape[1]))
    basis[:, 0] = np.sqrt(measure)
    jacobi = np.zeros((len(measure), size + 1, size + 1))
    for j in range(size):
        vector = (basis[:, j] * points)[..., None]
        earlier = basis[:, : j + 1]
        overlaps = earlier @ vector
        vector -= earlier.swapaxes(1, 2) @ overlaps
        vector -= earlier.swapaxes(1, 2) @ (earlier @ vector)  # twice, against rounding
        jacobi[:, j, j] = overlaps[:, j, 0]
        jacobi[:, j + 1, j] = np.linalg.norm(vector, axis=(1, 2))
        basis[:, j + 1] = vector[..., 0] / jacobi[:, j + 1, j, None]
    return jacobi


def _hermite_rule(count: int) -> tuple[Floats, Floats]:
    roots, masses = hermegauss(count)
    return roots, masses * np.exp(roots**2 / 2)


def _moving_errors(summands: _Summands, count: int) -> Floats:
    """Compute the error in each log-pmf that Stan's `latent_sum_moving` would make.

    Asking Stan would cost more than the planning does, so a test holds the two together.
    """
    n, near, far = summands.n[:, None], summands.near[..., None], summands.far[..., None]
    lam = summands.lam[:, None, None]
    roots, weights = _hermite_rule(count)
    product = near * far / (1 - lam) ** 2
    k = product / (np.sqrt(n**2 / 4 + product) + n / 2)
    with np.errstate(all="ignore"):
        for _ in range(2):
            x = k + n
            near_share, far_share = near / (near + lam * x), far / (far + lam * k)
            slope = np.log((near / x + lam) * (far / k + lam)) + 2 * (1 - lam)
            slope = k * (slope - near_share - far_share + (near_share - 1.5) / x) + far_share - 0.5
            curvature = k * (near_share**2 * k / x + far_share**2) + 0.5
            k = k * np.exp(np.arcsinh(slope / curvature))
        k = k * np.exp(roots / np.sqrt(curvature))
        logs = np.log(k * near * far / np.sqrt(curvature) / (2 * np.pi))
        logs = logs - summands.log_sums[..., None]
        for count_, rate in ((k + n, near), (k, far)):
            ratio = rate / count_ + lam
            logs += count_ * (np.log(ratio) - (ratio - 1)) - 1 / (12 * count_)
            logs -= np.log(ratio * count_**1.5)
        return np.nan_to_num(np.log(np.exp(logs) @ weights), nan=50, posinf=50, neginf=-50)


def _summands(z: Floats, conditionals: Conditionals) -> _Summands:
    mean, extra, lams = conditionals.arguments[:3]
    near, far = rate_arrays(np.where(z >= 0, mean, -mean), extra, lams)
    near, far = np.maximum(near, 1e-100), np.maximum(far, 1e-100)
    log_sums = [gpd_logpmf_array(abs(z), *rows) for rows in zip(near, far, lams, strict=True)]
    return _Summands(abs(z), near, far, lams[:, 0].copy(), np.array(log_sums))


def _in_chunks(steps: Ints) -> list[Ints]:
    return [steps[start : start + _ROWS_AT_ONCE] for start in range(0, steps.size, _ROWS_AT_ONCE)]


def plan_quadrature(z: Floats, pilot: Conditionals, tolerance: float) -> QuadraturePlan:
    """Use the fewest nodes at which the log-likelihood's error varies by under `tolerance`.

    The even rows of `pilot` shape the fixed nodes, and the odd rows test them.
    """
    steps = np.flatnonzero(~np.isnan(z))
    summands = _summands(z[steps], pilot.part(steps=steps))
    peaks, widths = _peaks(summands.n, summands.near, summands.far, summands.lam)
    sharpness = (peaks / widths) ** 2  # the curvature in log k
    lasts = (peaks + 10 * widths.clip(max=2 * peaks) + 14 / (1 - summands.lam[:, None]) ** 2).max(0)

    def rules(rows: Ints) -> _FixedRules:
        return _FixedRules(summands.part(slice(None), rows), lasts[rows])

    def better_moving(rows: Ints) -> Ints:
        fixed = rules(rows).rule(_TRIAL_FIXED)[2].std(axis=0)
        following = _moving_errors(summands.part(slice(None), rows), _TRIAL_MOVING).std(axis=0)
        result: Ints = rows[fixed > np.maximum(2 * following, tolerance / steps.size)]
        return result

    moving = sharpness.min(axis=0) > _TOO_SHARP
    borderline = np.flatnonzero(~moving & (sharpness.max(axis=0) > _MAYBE_TOO_SHARP))
    for rows in thread_map(better_moving, _in_chunks(borderline)):
        moving[rows] = True
    fixed, mobile = (summands.part(slice(None), np.flatnonzero(x)) for x in (~moving, moving))

    nodes: Floats = np.empty((0, 0))
    log_weights = nodes
    shift = fixed.log_term_sums.mean(axis=0)
    if chunks := thread_map(rules, _in_chunks(np.flatnonzero(~moving))):
        for count in _NODE_COUNTS:
            found = thread_map(partial(_FixedRules.rule, count=count), chunks)
            if np.hstack([errors for _, _, errors in found]).sum(axis=1).std() < tolerance:
                break
        nodes, weights = (np.vstack([rule[part] for rule in found]) for part in (0, 1))
        log_weights = np.log(weights) - fixed.log_factorials(nodes) - shift[:, None]
    for count in _MOVING_COUNTS:
        if _moving_errors(mobile, count).sum(axis=1).std() < tolerance:
            break
    return QuadraturePlan(
        np.concatenate([steps[~moving], steps[moving]]),
        nodes,
        log_weights,
        *_hermite_rule(count),
        np.concatenate([shift, mobile.log_sums.mean(axis=0)]),
    )


def plan_without_sum(z: Floats) -> QuadraturePlan:
    """Plan for the count families, whose pmf has one term."""
    steps = np.flatnonzero(~np.isnan(z))
    none = np.empty((steps.size, 0))
    return QuadraturePlan(steps, none, none, np.empty(0), np.empty(0), np.zeros(steps.size))
