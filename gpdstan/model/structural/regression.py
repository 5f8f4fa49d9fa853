"""Estimate seasons, days and regressors, by a robust regression on noise that may wander and jump.

Counts have a log link, by iterated weighted least squares. Each round also raises the variance
of any value, and of any step of the level, that is far out. So a burst, a closure or a launch is
explained by the noise, and has no say in the effects.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from gpdstan.model.effect_priors import Group
from gpdstan.model.structural.lumps import lump_size
from gpdstan.model.structural.noise import COLUMNS, Disturbances, Noise
from gpdstan.model.structural.shrinkage import Shrinkage
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import stream

_OUTLYING = 2.3  # standard deviations past which a value pulls no harder
_FAR = 3.0  # likewise for a step of the level, and for the first guess and the link
MOST_LOG = 40.0  # of a count's mean or effect, either way
_TRIMMING_LOSS = 1.1  # about the factor by which dropping the largest deviations narrows a normal
_MOST_WANDERS = 32
_ROUNDS = 7
_LOG_FORGETTING = (-2.3, -0.4)  # the bounds of 1 less the noise's autocorrelation


@dataclass(frozen=True)
class Regression:
    """The coefficients' normal posterior, each group's probability, and what is left over."""

    mean: Floats
    factor: Floats  # the covariance's Cholesky factor
    probabilities: list[float]
    expected: Floats  # what the other values predict for each one
    residuals: Floats  # from those, about standard normal; NaN if missing
    jumps: Floats  # of the level before each value, in that value's standard deviations
    prior_means: Floats
    prior_variances: Floats  # as the evidence chose them
    white: Floats  # the whitened columns, then those of the wandering, and last the response
    wander_variances: Floats
    unit: float  # of the priors
    noise: Noise  # which whitened the columns
    white_residuals: Floats
    covariance: Floats  # of the coefficients, and those of the wandering

    def score_test(self, columns: Floats) -> tuple[Floats, Floats]:
        """Give each further column's information and score, with the fitted ones integrated out."""
        white = self.noise.whiten(columns)
        overlap = self.white[:, :-1].T @ white
        information = (white**2).sum(axis=0) - (overlap * (self.covariance @ overlap)).sum(axis=0)
        return np.maximum(information, 0), self.white_residuals @ white

    def weighted_products(self, weights: Floats) -> Floats:
        """Give the columns' and the response's products, with the wandering integrated out."""
        products = (self.white.T * weights) @ self.white
        wander = np.arange(self.mean.size, len(products) - 1)
        own = np.append(np.arange(self.mean.size), -1)
        sds = np.sqrt(self.wander_variances)
        scaled = products[np.ix_(wander, wander)] * np.outer(sds, sds) + np.eye(sds.size)
        across = products[np.ix_(own, wander)] * sds
        result: Floats = products[np.ix_(own, own)] - across @ np.linalg.solve(scaled, across.T)
        return result


def robust_sd(x: Floats) -> float:
    """Estimate a spread around zero from the largest deviation but a few, which may be wild."""
    sizes = np.sort(abs(x[~np.isnan(x)]))
    kept = sizes[: sizes.size - max(2, sizes.size // 50)]
    return float(_TRIMMING_LOSS * np.sqrt((kept**2).mean())) if kept.size else 0.0


def running_median(x: Floats, width: int) -> Floats:
    """Smooth over the values that are not missing."""
    seen = np.flatnonzero(~np.isnan(x))
    medians: Floats = median_filter(x[seen], width, mode="mirror")
    return np.interp(np.arange(x.size), seen, medians)


def _wander(length: int, unit: float) -> list[Group]:
    """Give columns for a slope, and for smooth movement that could pass for a long season."""
    time = np.linspace(0, 1, length)
    ranks = np.arange(1.0, min(_MOST_WANDERS, length // 8) + 1)
    slope = Group.normal((time - time.mean())[:, None], np.array([unit]))
    return [slope, Group(np.cos(np.pi * np.outer(time, ranks)), ranks, chance=0.8)]


def _first_guess(z: Floats, offsets: Floats, counts: bool) -> tuple[Floats, float]:
    """Return the series on the scale of the link, with wild values pulled in, and their spread."""
    x = np.log(z + 0.5) - offsets if counts else z
    centre = running_median(x, 9)
    spread = max(robust_sd(x - centre), 0.1 if counts else 0.3)
    reach = _FAR * spread
    return centre + reach * np.arcsinh(np.nan_to_num(x - centre) / reach), spread


def _first_noise(seen: np.ndarray, spread: float, unit: float, least: float, counts: bool) -> Noise:
    usual = 2 * math.log(spread)
    floor = usual - 14
    ceiling = 60.0
    bounds = np.array(
        [
            [math.log(max(least, math.exp(floor))), ceiling],
            [0, ceiling] if counts else [floor, floor],  # Poisson's variance, or more
            [floor, ceiling],
            _LOG_FORGETTING,
            [floor, ceiling],
        ]
    )
    logs = np.array([usual - 2, floor, usual - 4, -1.5, usual - 6]).clip(*bounds.T)
    noise = Noise(logs, bounds, np.where(seen, 1.0, np.inf))
    noise.jumps[0] = (100 * unit) ** 2  # the level starts anywhere
    return noise


def _factor(covariance: Floats) -> Floats:
    sds = np.sqrt(np.diag(covariance))
    correlations = covariance / np.outer(sds, sds) + 1e-9 * np.eye(sds.size)
    return sds[:, None] * np.linalg.cholesky(correlations)


def _possible_residuals(matrix: Floats, mean: Floats, covariance: Floats) -> Floats:
    """Give columns whose squares add up to the residuals' expected ones, the response being last.

    The residuals at the mean alone would flatter a regression with many columns.
    """
    normals = stream(0, "noise").standard_normal((mean.size, COLUMNS - 1))
    deviations = _factor(covariance) @ normals / math.sqrt(COLUMNS - 1)
    fitted = matrix[:, :-1] @ np.column_stack([mean, deviations])
    fitted[:, 0] -= matrix[:, -1]
    return fitted


def _working_response(z: Floats, predictor: Floats, offsets: Floats, sds: Floats) -> Floats:
    """Linearise the log link, but keep the logarithm itself for values far above their means."""
    ratio = z * np.exp(-predictor - offsets)
    limit = (1 + _FAR * sds / 3) ** 3
    result: Floats = predictor + np.minimum(ratio, limit) - 1 + np.log(np.maximum(ratio / limit, 1))
    return result


def _jump_variances(found: Disturbances, jumps: Floats) -> Floats:
    """Give each step of the level the extra variance that makes it an ordinary one."""
    information = np.maximum(found.step_information, 1e-300)
    implied = np.where(found.step_information > 1e-200, found.step_scores / information, 0)
    needed = (implied / _FAR) ** 2 - (1 / information - jumps)
    # Neighbouring steps explain each other away, so each also keeps a share of what it has taken.
    return np.maximum(needed, (jumps * found.step_scores / 2) ** 2)


def _count_residuals(z: Floats, expected: Floats, sds: Floats) -> Floats:
    """Standardise, with a cube root that takes the skew out of a count's relative error."""
    # The half keeps a 0 from seeming far rarer than it is.
    result: Floats = 3 * (np.cbrt((z + 0.5) / (expected + 0.5)) - 1) / sds * (1 + 0.5 / expected)
    return result


def _raised_variances(misses: Floats, residuals: Floats, sds: Floats) -> Floats:
    """Give each error the extra variance that brings it in to `_OUTLYING`.

    It must be far out both by its miss on the scale of the link, and by its residual.
    """
    sizes = np.nan_to_num(np.minimum(abs(misses), abs(residuals) * sds))
    result: Floats = np.maximum((sizes / _OUTLYING) ** 2 - sds**2, 0)
    return result


def regress(
    z: Floats, groups: list[Group], offsets: Floats, *, counts: bool, least: float = 0.0
) -> Regression:
    """Fit the groups' columns.

    `offsets` are the logarithms of counts' exposures. The independent errors have a variance of
    at `least` that much.
    """
    seen = ~np.isnan(z)
    # Counted in units, the zeros between large orders would seem to say far more than they do.
    lump = lump_size(z) if counts else 1.0
    z = z / lump
    offsets = np.where(seen, offsets - offsets[seen].mean(), 0)
    predictor, spread = _first_guess(z, offsets, counts)
    unit = 1.0 if counts else spread
    centre = float(np.median(predictor))
    solver = Shrinkage(groups + _wander(z.size, unit), unit)
    noise = _first_noise(seen, spread, unit, least, counts)
    matrix = np.column_stack([*(group.columns for group in solver.groups), predictor - centre])
    for round_number in range(_ROUNDS):
        if counts:
            noise.scales = np.where(seen, np.exp(-predictor - offsets), np.inf)
        if round_number > 0:
            noise.fit(_possible_residuals(matrix, solver.mean, solver.covariance))
        white = noise.whiten(matrix)
        solver.solve(white.T @ white)
        white_residuals = white[:, -1] - white[:, :-1] @ solver.mean
        found = noise.disturbances(white_residuals)

        # Each value's prediction from all the others, and the sd of an ordinary miss from that.
        information = np.where(seen, found.error_information, 1.0)
        errors = np.where(seen, noise.errors, 0)
        response: Floats = matrix[:, -1] + centre
        predicted = response - found.error_scores / information
        sds = np.sqrt(np.maximum(1 / information - noise.raised, errors))
        if counts:
            smoothed = response - (errors + noise.raised) * found.error_scores
            predictor = np.clip(smoothed, predictor - _FAR, predictor + _FAR)
            response = _working_response(z, predictor, offsets, sds)
            expected = np.exp((predicted + offsets).clip(-MOST_LOG, MOST_LOG))
            misses = response - predicted
            residuals = _count_residuals(z, expected, sds)
        else:
            response = z
            expected = predicted
            residuals = (z - predicted) / sds
            # Among many zeros a step of 1 is no outlier, or the noise would shrink in each round.
            misses = np.where(abs(z - predicted) > 1, z - predicted, 0)
        matrix[:, -1] = np.where(seen, response, predictor) - centre
        jumps = np.append(0, (noise.jumps * found.step_scores)[1:])
        if round_number < _ROUNDS - 1:
            noise.raised = _raised_variances(misses, residuals, sds)
            noise.jumps[1:] = _jump_variances(found, noise.jumps)[1:]
    own = slice(sum(group.ranks.size for group in groups))
    return Regression(
        solver.mean[own],
        _factor(solver.covariance[own, own]),
        solver.probabilities[: len(groups)],
        lump * expected,
        residuals,
        jumps / np.median(sds[seen]),
        solver.prior_means[own],
        solver.variances[own],
        white,
        solver.variances[own.stop :],
        unit,
        noise,
        white_residuals,
        solver.covariance,
    )
