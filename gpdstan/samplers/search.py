"""Find the posterior's modes, across the walls where μ_t changes sign."""

import math
from dataclasses import dataclass

import numpy as np

from gpdstan.errors import SamplingError
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.optimise import Peak, compile_now, distinct_peaks, maximise

_CANDIDATES = 160
_CANDIDATES_A_START = 48
_SMOOTHING_STAGES = (0.3, 0.06, 0.012)
_MOST_MODES = 10
_MOST_HOPS = 30
_HOPS_A_ROUND, _PEAKS_HOPPED_FROM = 24, 3
_HOP_SIZES = 0.4, 1.2  # the least and the greatest, in coordinates whose prior sd is about 1
_MOST_EXTRA_ROUNDS = 6  # of patience, on a rugged posterior
_CURVATURE_STEP = 0.7  # standard deviations, or units of a coordinate if that is less
_NEGLIGIBLE = 12.0  # log mass below the best mode's
_WIDEST = 2.5  # no coordinate's prior has a much larger standard deviation
_SAME_PLACE, _SAME_HEIGHT = 0.15, 0.3  # how near two climbs of one peak end to each other
_NEW_PLACE, _NEW_DEPTH = 0.4, 4  # a peak is news if this far from all, and no more below the best


@dataclass(frozen=True)
class Mode:
    """A local maximum, with the Laplace approximation around it."""

    centre: Floats
    covariance: Floats
    log_mass: float


def _distinct(peaks: list[Peak], margin: float) -> list[Peak]:
    """Drop peaks that repeat a higher one, or lie more than `margin` below the best."""
    kept: list[Peak] = []
    for point, height in sorted(peaks, key=lambda peak: -peak[1]):
        repeated = any(
            abs(point - u).max() < _SAME_PLACE and top - height < _SAME_HEIGHT for u, top in kept
        )
        if math.isfinite(height) and not repeated and (not kept or height > kept[0][1] - margin):
            kept.append((point, height))
    return kept


def _second_differences(
    posterior: Posterior, centre: Floats, moves: Floats, smoothing: float
) -> Floats:
    """Compute minus the log density's second difference along each move."""
    found = posterior.log_density(np.vstack([centre, centre + moves, centre - moves]), smoothing)
    with np.errstate(invalid="ignore"):
        falls = 2 * found[0] - found[1:].reshape(2, -1).sum(axis=0)
    return np.where(np.isfinite(falls), falls, 0)


def _laplace(posterior: Posterior, peak: Peak, smoothing: float) -> Mode:
    centre, size = peak[0], peak[0].size
    steps, (rows, columns) = np.full(size, 2e-3), np.triu_indices(size, 1)
    # Without walls, step over most of a standard deviation: a peak may sit on a small corner.
    if not posterior.variance_can_vanish:
        for _ in range(3):
            falls = _second_differences(posterior, centre, np.diag(steps), smoothing)
            steps = _CURVATURE_STEP * steps / np.sqrt(falls.clip(1e-12))
            steps = np.minimum(steps, _CURVATURE_STEP)
    axes = np.diag(steps)
    moves = np.vstack([axes, axes[rows] + axes[columns]])
    falls = _second_differences(posterior, centre, moves, smoothing)
    precision = np.diag(falls[:size])
    precision[columns, rows] = (falls[size:] - falls[rows] - falls[columns]) / 2
    precision /= np.outer(steps, steps)
    curvatures, directions = np.linalg.eigh(precision)
    variances = 1 / np.maximum(abs(curvatures), _WIDEST**-2)
    log_mass = peak[1] + np.log(2 * np.pi * variances).sum() / 2
    return Mode(centre, (directions * variances) @ directions.T, float(log_mass))


def _best(posterior: Posterior, points: Floats, count: int, smoothing: float) -> list[Floats]:
    if not len(points):
        return []
    heights = posterior.log_density(points, smoothing)
    return list(points[np.argsort(-heights, kind="stable")[:count]])


def _descend_stages(
    posterior: Posterior, starts: list[list[Floats]], known: list[Peak]
) -> list[Peak]:
    """Maximise while the smoothing is lowered, each list of starts joining at its own stage.

    Smoothing lets a search cross walls, but can also lead it away from the true mode.
    """
    peaks: list[Peak] = []
    for smoothing, joining in zip(_SMOOTHING_STAGES, starts, strict=True):
        points = [point for point, _ in _distinct(peaks, math.inf)] + joining
        peaks = maximise(posterior, points, smoothing)
    return _distinct(known + peaks, 3 * _NEGLIGIBLE)


def _peaks_across_walls(
    posterior: Posterior, rng: np.random.Generator, patience: int
) -> list[Peak]:
    """Start from both signs of the mean, then hop until `patience` rounds find nothing new."""
    mirror = posterior.sign_coordinate
    candidates = posterior.starting_points(rng, _CANDIDATES)
    positive = np.arange(_CANDIDATES) % 2 == 0 if mirror is None else candidates[:, mirror] > 0
    starts = [
        [x for side in (positive, ~positive) for x in _best(posterior, candidates[side], 2, stage)]
        for stage in _SMOOTHING_STAGES
    ]
    peaks = _descend_stages(posterior, starts, [])
    barren = 0
    if not peaks:
        return []
    for _ in range(_MOST_HOPS):
        # Peaks of like height, beyond a mirrored pair, mean a rugged posterior that hides more.
        rivals = len(_distinct(peaks, _NEGLIGIBLE))
        extra_rounds = min(2 * max(rivals - 2, 0), _MOST_EXTRA_ROUNDS)
        if barren >= patience + extra_rounds:
            break
        highest = rng.integers(min(len(peaks), _PEAKS_HOPPED_FROM), size=_HOPS_A_ROUND)
        origins = np.array([peaks[i][0] for i in highest])
        directions = rng.standard_normal(origins.shape)
        hops = origins + directions * rng.uniform(*_HOP_SIZES, (_HOPS_A_ROUND, 1))
        if mirror is not None:
            hops[::2, mirror] *= -1
        fresh = posterior.starting_points(rng, _CANDIDATES)[:_HOPS_A_ROUND]
        pools = (hops[::2], hops[1::2], fresh)
        chosen = [_best(posterior, pool, 2, _SMOOTHING_STAGES[-1]) for pool in pools]
        starts = [[], [pair[1] for pair in chosen], [pair[0] for pair in chosen]]
        before = peaks
        peaks = _descend_stages(posterior, starts, peaks)
        novel = any(
            height > peaks[0][1] - _NEW_DEPTH
            and all(abs(point - old).max() > _NEW_PLACE for old, _ in before)
            for point, height in peaks
        )
        barren = 0 if novel else barren + 1
    return peaks


def find_modes(posterior: Posterior, rng: np.random.Generator, patience: int = 1) -> list[Mode]:
    """Return the modes that may hold mass, the heaviest first; `patience` sets the effort."""
    compile_now(posterior)
    if posterior.variance_can_vanish:
        smoothing = _SMOOTHING_STAGES[-1]
        peaks = _peaks_across_walls(posterior, rng, patience)
    else:
        count = 1 + 2 * patience
        candidates = posterior.starting_points(rng, count * _CANDIDATES_A_START)
        starts = [*_best(posterior, candidates, count, 0.0), *posterior.rival_starts()]
        smoothing = 0.0
        peaks = distinct_peaks(posterior, starts)
    modes: list[Mode] = []
    for centre, height in _distinct(peaks, 2 * _NEGLIGIBLE):
        distances = [
            (centre - m.centre) @ np.linalg.solve(m.covariance, centre - m.centre) for m in modes
        ]
        if len(modes) < _MOST_MODES and min(distances, default=math.inf) > 1:
            modes.append(_laplace(posterior, (centre, height), smoothing))
    if not modes:
        raise SamplingError(
            "the series is impossible under this model at every starting point;"
            " check the fixed parameters, or try variance='affine'"
        )
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
