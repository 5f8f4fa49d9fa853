"""Estimate seasons, days and regressors, by a robust regression that shrinks what is doubtful.

Counts have a log link, by iterated weighted least squares. The noise may wander, or else slow
movement would be taken for a long season. Each group of columns has a normal prior whose
size, and decay along the group, are averaged over a grid by their evidence.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.ndimage import median_filter

from gpdstan.model.structural import noise
from gpdstan.runtime.arrays import Floats

_CLIP = 3.0  # standard deviations past which a value pulls no harder
_SIZES = np.geomspace(0.002, 3, 17)  # a group's leading prior sd, in the series' unit
_DECAYS = np.array([0.0, 1, 2, 3, 5])
_MOST_WANDERS = 12
_ROUNDS = 6
_LOG_FORGETTING = (-4, -0.4)  # the bounds of 1 less the noise's autocorrelation


@dataclass(frozen=True)
class Group:
    """Columns that share a prior, whose variance falls as a power of their `ranks`.

    With `sds`, the prior is just that, about `means`.
    `chance` is the prior probability of any effect at all.
    """

    columns: Floats
    ranks: Floats
    chance: float = 0.5
    typical: float = 0.3
    sds: Floats | None = None
    means: Floats | float = 0.0


@dataclass(frozen=True)
class Regression:
    """The coefficients' normal posterior, each group's probability, and what is left over."""

    mean: Floats
    covariance: Floats
    probabilities: list[float]
    expected: Floats  # what the other values predict for each one
    levels: Floats  # each value on the scale of the link, less its effects
    residuals: Floats  # from those, about standard normal; NaN if missing


def robust_sd(x: Floats) -> float:
    """Estimate a spread around zero from the largest deviation but a few, which may be wild."""
    sizes = np.sort(abs(x[~np.isnan(x)]))
    kept = sizes[: sizes.size - max(2, sizes.size // 50)]
    return float(1.1 * np.sqrt((kept**2).mean())) if kept.size else 0.0


def running_median(x: Floats, width: int) -> Floats:
    """Smooth over the values that are not missing."""
    seen = np.flatnonzero(~np.isnan(x))
    return np.interp(np.arange(x.size), seen, median_filter(x[seen], width, mode="mirror"))


def _wander(length: int, unit: float) -> list[Group]:
    """Give columns for a level, a slope, and movement too slow for the noise's own process."""
    time, ranks = np.linspace(0, 1, length), np.arange(1.0, min(_MOST_WANDERS, length // 8) + 1)
    line = Group(
        np.column_stack([1 + 0 * time, time - 0.5]), np.ones(2), sds=unit * np.array([10, 1])
    )
    return [line, Group(np.cos(np.pi * np.outer(time, ranks)), ranks, 0.8)]


def _averaged_variances(
    group: Group, information: Floats, scores: Floats, unit: float
) -> tuple[Floats, float]:
    """Return a group's prior variances, and its probability, from what the data say of each.

    They are those that shrink each coefficient as the whole grid of priors does on average.
    """
    variances = ((unit * _SIZES[:, None, None]) ** 2 * group.ranks ** -_DECAYS[:, None]).reshape(
        _SIZES.size * _DECAYS.size, -1
    )
    ratios = 1 + variances * information
    evidence = (scores**2 * variances / ratios - np.log(ratios)).sum(axis=1) / 2
    rough = _SIZES[:, None] * 2.0**-_DECAYS  # large effects are likelier to be smooth
    prior = 1 / (1 + (rough.ravel() / group.typical) ** 2)
    top = max(evidence.max(), 0)
    weights = group.chance * prior / prior.sum() * np.exp(evidence - top)
    none = (1 - group.chance) * math.exp(-top)
    averaged = weights @ (variances / ratios) / (weights @ (1 / ratios) + none)
    return np.maximum(averaged, (1e-5 * unit) ** 2), float(weights.sum() / (weights.sum() + none))


class _Solver:
    """The normal equations, with the priors that the evidence has chosen so far."""

    def __init__(self, groups: list[Group], unit: float) -> None:
        edges = np.cumsum([0, *(group.ranks.size for group in groups)])
        self.groups, self.unit, self.parts = groups, unit, list(map(slice, edges, edges[1:]))
        self.variances = np.concatenate(
            [(0.3 * unit / x.ranks) ** 2 if x.sds is None else x.sds**2 for x in groups]
        )
        self.means = np.concatenate([x.means + 0 * x.ranks for x in groups])
        self.probabilities = [1.0] * len(groups)

    def _posterior(self, products: Floats) -> tuple[Floats, Floats]:
        sds = np.sqrt(self.variances)
        scaled = products[:-1, :-1] * np.outer(sds, sds) + np.eye(sds.size)
        inverse = linalg.lapack.dpotri(linalg.cholesky(scaled, check_finite=False))[0]
        covariance = (inverse + np.triu(inverse, 1).T) * np.outer(sds, sds)
        return covariance @ (products[:-1, -1] + self.means / self.variances), covariance

    def solve(self, products: Floats) -> tuple[Floats, Floats]:
        """Update the priors and solve, given the whitened columns' products, the response last."""
        mean, covariance = self._posterior(products)
        # What the data say of each coefficient alone, with the others under their priors.
        own = np.diag(covariance)
        information, scores = np.maximum(1 / own - 1 / self.variances, 0), mean / own
        for g, (group, part) in enumerate(zip(self.groups, self.parts, strict=True)):
            if group.sds is None:
                found = _averaged_variances(group, information[part], scores[part], self.unit)
                self.variances[part], self.probabilities[g] = found
        return self._posterior(products)


def _first_guess(z: Floats, offsets: Floats, counts: bool) -> tuple[Floats, float]:
    """Return the series on the scale of the link, with wild values pulled in, and their spread."""
    x = np.log(z + max(0.3, min(float(np.nanmean(z)), 0.5))) - offsets if counts else z
    centre = running_median(x, 9)
    spread = max(robust_sd(x - centre), 0.1 if counts else 0.3)
    return np.where(
        np.isnan(x), centre, np.clip(x, centre - 6 * spread, centre + 6 * spread)
    ), spread


def ceiling(z: Floats) -> float:
    """Give a count past which a value says nothing of the rest, if there are enough to tell."""
    events = z[z > 0]
    return 3 * float(np.partition(events, -4)[-4]) + 3 if events.size >= 12 else math.inf


def _on_normal_scale(z: Floats, expected: Floats, sds: Floats, counts: bool) -> Floats:
    """Standardise, with a cube root that takes the skew out of a count's relative error."""
    if not counts:
        return (z - expected) / sds
    # The half keeps a 0 from seeming far rarer than it is.
    return 3 * (np.cbrt((z + 0.5) / (expected + 0.5)) - 1) / sds * (1 + 0.5 / expected)


def regress(
    z: Floats,
    groups: list[Group],
    offsets: Floats,
    *,
    lumpiness: float | None,
    trusted: np.ndarray,
    least: float = 0.0,
) -> Regression:
    """Fit the groups' columns. Values that are `trusted` are not clipped.

    `offsets` are the logarithms of counts' exposures, and `lumpiness` is the least that their
    variance is over their mean. For signed values it is None, and their independent errors have a
    variance of at `least` that much.
    """
    counts = lumpiness is not None
    offsets = np.where(np.isnan(z), 0, offsets - offsets[~np.isnan(z)].mean())
    predictor, spread = _first_guess(z, offsets, counts)
    unit, size = 1.0 if counts else spread, sum(group.ranks.size for group in groups)
    solver, seen = _Solver(groups + _wander(z.size, unit), unit), ~np.isnan(z)
    centre = float(np.median(predictor))
    matrix = np.column_stack([*(group.columns for group in solver.groups), predictor])
    floor = 2 * math.log(spread) - 14
    bounds = np.array(
        [
            [max(floor, math.log(least)) if least else floor, 60],
            [math.log(lumpiness or 1), 30] if counts else [floor, floor],
            [floor, 60],
            _LOG_FORGETTING,
        ]
    )
    logs = np.array([max(floor + 12, bounds[0, 0]), bounds[1, 0], floor + 10, -1.5])
    response, clipped, fitted = predictor.copy(), predictor.copy(), np.full(z.size, centre)
    for round_number in range(_ROUNDS):
        scales = np.where(seen, np.exp(-predictor - offsets) if counts else 1.0, np.inf)
        if round_number > 0:
            noise.fit_noise(clipped - fitted, scales, logs, bounds)
        constant, scaled, step, forgetting = np.exp(logs)
        errors, phi = constant + scaled * scales, 1 - forgetting
        matrix[:, -1] = np.where(trusted, response, clipped) - centre
        white, spreads = noise.whiten(matrix, errors, step, phi)
        mean, covariance = solver.solve(white.T @ white)
        fitted = centre + matrix[:, :-1] @ mean
        gaps = white[:, -1] - white[:, :-1] @ mean
        noise.leave_out(gaps, spreads, errors, phi)
        expected = np.where(seen, matrix[:, -1] + centre - gaps, fitted)  # from the other values
        smoothed = expected + gaps * np.where(seen, 1 - np.minimum(errors, 1e300) / spreads, 0)
        predictor = np.clip(smoothed, predictor - 3, predictor + 3) if counts else smoothed
        sds = np.sqrt(np.minimum(spreads, 1e300))
        if counts:
            expected = np.exp(expected + offsets)
            sds = np.sqrt(
                np.where(seen, sds**2 - errors.clip(max=1e300), 0) + constant + scaled / expected
            )
            reach = _CLIP * sds / 3
            limits = np.maximum(1 - reach, 0) ** 3, (1 + reach) ** 3
            kept = np.clip(z, *(expected * limit for limit in limits)).clip(max=ceiling(z))
            response, clipped = (
                predictor + x * np.exp(-predictor - offsets) - 1 for x in (z, kept)
            )
        else:
            # Among many zeros, clipping a step of 1 would shrink the noise in every round.
            reach = np.maximum(_CLIP * sds, 1)
            response, clipped = z, expected + np.clip(z - expected, -reach, reach)
        response, clipped = (np.where(seen, x, fitted) for x in (response, clipped))
    residuals = _on_normal_scale(z, expected, sds, counts)
    levels = (np.log(z + 0.5) - offsets if counts else z) - matrix[:, :size] @ mean[:size]
    probabilities = solver.probabilities[: len(groups)]
    return Regression(
        mean[:size], covariance[:size, :size], probabilities, expected, levels, residuals
    )
