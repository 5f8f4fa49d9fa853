"""The marginal likelihood, by Geyer's reverse logistic regression."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from gpdstan.errors import InputError
from gpdstan.model.posterior import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import ess_mean
from gpdstan.samplers.mixture import Mixture, weighted_moments

_MOST_PER_CHAIN = 2000


@dataclass(frozen=True)
class Evidence:
    """The log marginal likelihood of the modelled series.

    Attributes
    ----------
    value : float
    standard_error : float
        Of the Monte Carlo estimate, allowing for the draws' autocorrelation.
    """

    value: float
    standard_error: float

    def __float__(self) -> float:
        return self.value


def has_flat_prior(posterior: Posterior) -> bool:
    """Say whether the prior is improper."""
    return posterior.priors.alpha0_sd == math.inf and "alpha0" not in posterior.spec.fixed


def _reference(points: Floats, modes: np.ndarray) -> Mixture:
    """Fit a normalised density to draws, starting with a component for each mode."""
    size, uniform = points.shape[1], np.full(len(points), 1 / len(points))
    labels = [m for m in np.unique(modes) if len(np.unique(points[modes == m], axis=0)) > 4 * size]
    members = [1.0 * (modes == m) for m in labels] or [uniform]
    moments = [weighted_moments(points, member) for member in members]
    shares = np.array([member.sum() for member in members])
    mixture = Mixture(
        shares / shares.sum(),
        np.array([mean for mean, _ in moments]),
        np.array([covariance + 1e-12 * np.eye(size) for _, covariance in moments]),
        np.arange(len(members)),
    )
    for _ in range(2):
        mixture = mixture.with_heaviest_split(points, uniform).refitted(points, uniform)
    return mixture


def log_evidence(
    posterior: Posterior, values: Floats, modes: np.ndarray, rng: np.random.Generator
) -> Evidence:
    """Estimate the normalising constant from parameter vectors of shape (chain, draw, ...).

    The regression tells posterior draws from those of a density whose constant is 1. That
    density is fitted to the first half of each chain, and the second half is regressed.
    """
    stride = -(-values.shape[1] // _MOST_PER_CHAIN)
    values, modes = values[:, ::stride], modes[:, ::stride]
    chains, half = len(values), values.shape[1] // 2
    if chains * half < 10 * posterior.size:
        raise InputError("the fit has too few draws for the evidence to be estimated")
    first, second = (
        posterior.coordinates(part.reshape(-1, values.shape[-1]))
        for part in (values[:, :half], values[:, half:])
    )
    reference = _reference(first, modes[:, :half].ravel())
    own, other = (
        posterior.log_density(points) - reference.log_density(points)
        for points in (second, reference.draw(rng, 2 * len(second)))
    )
    prior_odds = math.log(own.size / other.size)

    def score(value: float) -> float:
        return float(
            expit(other + prior_odds - value).sum() - expit(value - own - prior_odds).sum()
        )

    centre = float(np.median(own))
    value = brentq(score, centre - 200, centre + 200, xtol=1e-8)
    mistaken, claimed = expit(value - own - prior_odds), expit(other + prior_odds - value)
    variance = claimed.var() / claimed.mean() ** 2 / claimed.size
    variance += mistaken.var() / mistaken.mean() ** 2 / ess_mean(mistaken.reshape(chains, -1))
    return Evidence(float(value), math.sqrt(variance))
