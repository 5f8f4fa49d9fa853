"""The marginal likelihood, by Geyer's reverse logistic regression."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # whose `optimize` then loads on first use
from scipy.special import expit

from gpdstan.errors import InputError, SamplingError
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.diagnostics import ess_mean
from gpdstan.samplers.draws import Draws
from gpdstan.samplers.importance import ImportanceSettings, sample_importance
from gpdstan.samplers.mixture import Mixture, weighted_moments
from gpdstan.samplers.modes import interleaved

_MOST_PER_CHAIN = 2000
# Draws for each parameter: to give a mode a component of its own, and to fit any density at all.
_DRAWS_FOR_A_MODE, _LEAST_DRAWS = 4, 10
_BRACKET = 200  # in the log evidence, either side of a rough estimate


@dataclass(frozen=True)
class Evidence:
    """The log marginal likelihood of the modelled series.

    Attributes
    ----------
    value : float
        In natural logarithms.
    standard_error : float
        Of the Monte Carlo estimate, allowing for the draws' autocorrelation.
    """

    value: float
    standard_error: float

    def __float__(self) -> float:
        return self.value


def _reference(points: Floats, modes: np.ndarray) -> Mixture:
    """Fit a normalised density to draws, starting with a component for each mode."""
    size = points.shape[1]
    uniform = np.full(len(points), 1 / len(points))
    distinct = {m: len(np.unique(points[modes == m], axis=0)) for m in np.unique(modes)}
    labels = [m for m, count in distinct.items() if count > _DRAWS_FOR_A_MODE * size]
    members = [(modes == m).astype(float) for m in labels] or [uniform]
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


@using_cores(None)
def untempered(posterior: Posterior, sample: Draws, seed: int) -> tuple[Posterior, Draws]:
    """Draw afresh if some values counted for less, since evidence and LOO count each in full."""
    if (whole := posterior.undiscounted()) is posterior:
        return posterior, sample
    sample = sample_importance(whole, ImportanceSettings(), seed)
    if sample.problems:
        raise SamplingError(f"the posterior with memory=None is out of reach: {sample.problems[0]}")
    return whole, sample


@using_cores(None)
def log_evidence(posterior: Posterior, sample: Draws, seed: int) -> Evidence:
    """Estimate the normalising constant, which under a flat prior is arbitrary.

    The regression tells posterior draws from those of a density whose constant is 1. That
    density is fitted to the first half of each chain, and the second half is regressed.
    """
    posterior, sample = untempered(posterior, sample, seed)
    sample = interleaved(sample)
    rng = stream(seed, "evidence")
    stride = -(-sample.values.shape[1] // _MOST_PER_CHAIN)
    values, modes = sample.values[:, ::stride], sample.modes[:, ::stride]
    chains = len(values)
    half = values.shape[1] // 2
    if chains * half < _LEAST_DRAWS * len(posterior.names):
        raise InputError("the fit has too few draws for the evidence to be estimated")
    first, second = (
        posterior.unconstrain(part.reshape(-1, values.shape[-1]))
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
    value = scipy.optimize.brentq(score, centre - _BRACKET, centre + _BRACKET, xtol=1e-8)
    mistaken = expit(value - own - prior_odds)
    claimed = expit(other + prior_odds - value)
    variance = claimed.var() / claimed.mean() ** 2 / claimed.size
    variance += mistaken.var() / mistaken.mean() ** 2 / ess_mean(mistaken.reshape(chains, -1))
    # Priors by name are cut off where the model is not valid.
    value -= math.log(posterior.table.prior_mass)
    return Evidence(float(value), math.sqrt(variance))
