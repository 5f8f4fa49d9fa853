"""Adaptive importance sampling on the exact likelihood, from the modes outward.

It is a method of its own, and the pilot that tells NUTS and Gibbs where to start, how to
scale their steps, and how to weigh separate modes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from gpdstan.errors import SamplingError
from gpdstan.model.interface import Posterior
from gpdstan.runtime import progress
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.diagnostics import weights_ess
from gpdstan.samplers.draws import weight_problems
from gpdstan.samplers.mixture import EM_STEPS, Mixture, log_sum
from gpdstan.samplers.search import Mode, find_modes

_MOST_ROUNDS = 14
_MOST_COMPONENTS = 14
_GOOD_EFFICIENCY = 0.4  # a batch's effective size over its size
_LOWERED_EACH_ROUND = 0.85  # from the fourth on: some posteriors allow no better proposal
_ENOUGH_AT_ONCE = 0.7  # of the wanted size, at which the very first proposal is kept
_FITTED_SHARE = 0.15  # of a batch: the effective points to which weights are flattened for a refit
_LEAST_FIRST_SHARE = 0.05  # of a mode, since its Laplace mass can be far too low
_TRUST_IN_PEAK, _TRUST_IN_FIT = 0.5, 0.8  # both come out narrower than the posterior
_MOST_DRAWS_PER_EFFECTIVE = 8  # past this, adapting again pays better than drawing more
_LEAST_CAP = 10_000  # on the draws
_ROUGH_EM_STEPS = 3
_FIRST_BATCH = 512
_MOST_FITTED = 2000  # points, beyond which a proposal gains little
_LEAST_EFFICIENCY = 0.05  # that is assumed of a refitted proposal
_MOST_RECYCLED_PER_EFFECTIVE = 100


@dataclass(frozen=True)
class WeightedSample:
    """Independent points from `proposal`, weighted to the exact posterior."""

    proposal: Mixture
    points: Floats
    log_weights: Floats

    @property
    def weights(self) -> Floats:
        result: Floats = softmax(self.log_weights)
        return result

    @property
    def ess(self) -> float:
        return weights_ess(self.log_weights)


def systematic_indices(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """Resample in order, giving each point its expected number of copies to within one."""
    edges = np.cumsum(weights)
    places: Floats = (np.arange(count) + rng.random()) / count * edges[-1]
    return np.searchsorted(edges, places, "right")


def _batch_size(posterior: Posterior) -> int:
    return max(600, 80 * len(posterior.names))


def _tempered_weights(log_weights: Floats, least_ess: float) -> Floats:
    """Flatten the weights until enough points count to fit a mixture to them."""
    power = 1.0
    while weights_ess(power * log_weights) < least_ess and power > 1e-6:
        power *= 0.7
    result: Floats = softmax(power * log_weights)
    return result


def _improved(
    mixture: Mixture,
    points: Floats,
    log_weights: Floats,
    size: int,
    rng: np.random.Generator,
    steps: int = EM_STEPS,
) -> Mixture:
    """Refit to weighted points, as from a batch of `size`, with one more component if it can."""
    weights = _tempered_weights(log_weights, _FITTED_SHARE * size)
    kept, copies = np.unique(systematic_indices(rng, weights, 3 * size), return_counts=True)
    weights = copies / copies.sum()
    if mixture.weights.size < _MOST_COMPONENTS:
        mixture = mixture.with_heaviest_split(points[kept], weights)
    return mixture.refitted(points[kept], weights, steps).loosened(_TRUST_IN_FIT)


def _weighed(
    posterior: Posterior, mixture: Mixture, count: int, rng: np.random.Generator
) -> WeightedSample:
    points = mixture.draw(rng, count)
    log_weights = posterior.log_density(points, rough=True) - mixture.log_density(points)
    return WeightedSample(mixture, points, log_weights)


def _first_proposal(modes: list[Mode]) -> Mixture:
    shares = np.maximum(softmax([mode.log_mass / 2 for mode in modes]), _LEAST_FIRST_SHARE)
    mixture = Mixture(
        shares / shares.sum(),
        np.array([mode.centre for mode in modes]),
        np.array([mode.covariance for mode in modes]),
        np.arange(len(modes)),
    )
    return mixture.loosened(_TRUST_IN_PEAK)


class _Rounds:
    """The points of every round so far, weighed as draws from the mixture of all the proposals.

    This is Cornuet and others' (2012) adaptive multiple importance sampling.
    """

    def __init__(self, size: int) -> None:
        self.points: Floats = np.empty((0, size))
        self._proposals: list[tuple[int, Mixture]] = []
        self._heights: Floats = np.empty(0)  # of the log posterior
        self._log_proposed: Floats = np.empty(0)  # of the sum of each round's count times density

    def add(self, batch: WeightedSample) -> None:
        count = len(batch.points)
        proposal = batch.proposal
        own = proposal.log_density(batch.points)
        earlier = [math.log(n) + q.log_density(batch.points) for n, q in self._proposals]
        if len(self.points):
            again = math.log(count) + proposal.log_density(self.points)
            self._log_proposed = np.logaddexp(self._log_proposed, again)
        fresh = log_sum(np.array([*earlier, math.log(count) + own]))
        self._log_proposed = np.append(self._log_proposed, fresh)
        self._heights = np.append(self._heights, batch.log_weights + own)
        self.points = np.vstack([self.points, batch.points])
        self._proposals.append((count, proposal))
        if not np.isfinite(self._heights).any():
            raise SamplingError(
                "the series has zero probability under this model: its mean is exactly 0 at a"
                " step where the series is not. Free alpha0, or use variance='affine'"
            )

    @property
    def log_weights(self) -> Floats:
        return self._heights - self._log_proposed + math.log(len(self.points))


def _adapt(
    posterior: Posterior, modes: list[Mode], ess: float, rng: np.random.Generator
) -> WeightedSample:
    """Refit the proposal to all the points so far, until a fresh batch is efficient."""
    mixture = _first_proposal(modes)
    rounds = _Rounds(len(posterior.names))
    for round_number in range(_MOST_ROUNDS):
        count = _batch_size(posterior) * (1 + round_number // 3)
        sample = _weighed(posterior, mixture, count, rng)
        efficiency = _GOOD_EFFICIENCY * _LOWERED_EACH_ROUND ** max(0, round_number - 2)
        # Another round cannot pay for itself if a few more batches would do.
        enough = min(efficiency * count, ess / 2) if round_number else _ENOUGH_AT_ONCE * ess
        if sample.ess > enough:
            break
        rounds.add(sample)
        mixture = _improved(mixture, rounds.points, rounds.log_weights, count, rng)
    return sample


def run_recycling(posterior: Posterior, seed: int, ess: float, patience: int) -> WeightedSample:
    """Adapt until the points of all the rounds together pass the checks, or a cap is met.

    That takes fewer draws than `run_pilot` does. But the proposals were fitted to those same
    points, so the posterior comes out a little narrow: by too little to matter to a forecast.
    """
    rng = stream(seed, "pilot")
    with progress.task("Searching for modes"):
        mixture = _first_proposal(find_modes(posterior, rng, patience))
    rounds = _Rounds(len(posterior.names))
    count = _FIRST_BATCH
    while True:
        batch = _weighed(posterior, mixture, count, rng)
        rounds.add(batch)
        sample = WeightedSample(mixture, rounds.points, rounds.log_weights)
        drawn = len(sample.points)
        lacking = ess - sample.ess
        passes = lacking <= 0 and not weight_problems(sample.log_weights)
        if passes or drawn >= max(_MOST_RECYCLED_PER_EFFECTIVE * ess, _LEAST_CAP):
            return sample
        efficiency = max(batch.ess / count, _LEAST_EFFICIENCY)
        needed = 1.1 * lacking / efficiency if lacking > 0 else drawn / 2
        if lacking <= 0 or needed > _FIRST_BATCH:  # or a refit would cost more than it saves
            size = min(drawn, _MOST_FITTED)
            mixture = _improved(
                mixture, sample.points, sample.log_weights, size, rng, _ROUGH_EM_STEPS
            )
        count = int(np.clip(needed, _FIRST_BATCH // 2, drawn))


def extended(
    posterior: Posterior, sample: WeightedSample, ess: float, rng: np.random.Generator
) -> WeightedSample:
    """Draw more from the same proposal until the effective size is `ess`, or a cap is met."""
    cap = max(_MOST_DRAWS_PER_EFFECTIVE * ess, _LEAST_CAP)
    with progress.task("Importance sampling", ess) as report:
        while sample.ess < ess and len(sample.points) < cap:
            drawn = len(sample.points)
            needed = 1.05 * drawn * (ess / max(sample.ess, 1) - 1)
            fresh = _weighed(posterior, sample.proposal, int(np.clip(needed, 200, 3 * drawn)), rng)
            sample = WeightedSample(
                sample.proposal,
                np.vstack([sample.points, fresh.points]),
                np.append(sample.log_weights, fresh.log_weights),
            )
            report(sample.ess)
    return sample


def readapted(
    posterior: Posterior, sample: WeightedSample, ess: float, rng: np.random.Generator
) -> WeightedSample:
    """Refit the proposal to a whole sample, which has seen further into the tails; start anew."""
    mixture = sample.proposal
    size = max(int(ess), _batch_size(posterior))
    for _ in range(2):
        mixture = _improved(mixture, sample.points, sample.log_weights, size, rng)
    return extended(posterior, _weighed(posterior, mixture.widened(1.1), size, rng), ess, rng)


def run_pilot(posterior: Posterior, seed: int, ess: float, patience: int = 3) -> WeightedSample:
    """Search for the modes, adapt a proposal to them, and sample up to an effective size."""
    rng = stream(seed, "pilot")
    with progress.task("Searching for modes"):
        sample = _adapt(posterior, find_modes(posterior, rng, patience), ess, rng)
    return extended(posterior, sample, ess, rng)
