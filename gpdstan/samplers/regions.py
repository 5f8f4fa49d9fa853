"""Split the posterior softly among its separate modes, so that each can be sampled alone.

Mode m's target is the posterior times r_m(u), the share of a Gaussian fitted to that mode
among the Gaussians of all modes. The shares sum to 1, so the targets sum to the posterior
whether or not a chain could cross between them. The pilot gives each target's mass.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.draws import Diagnostics
from gpdstan.samplers.mixture import log_sum, weighted_moments
from gpdstan.samplers.pilot import WeightedSample, extended, readapted, run_pilot

_PILOT_ESS = 600
_MOST_PILOT_ESS = 20_000  # with several modes: their shares are then known to a third of a point
_REFITTING_ESS = 1000
_EMPTY = 1e-5  # the mass below which a mode has too few points to give its moments
_SEPARATE = 4.0  # distance, in pooled standard deviations, past which modes are kept apart
_NEGLIGIBLE = 0.01  # a mode's share of the variance, below which it is left out
_RARE = 0.004  # and its share of the mass


@dataclass(frozen=True)
class Regions:
    """The modes that matter, the heaviest first."""

    centres: Floats
    spreads: Floats  # Cholesky factors of their covariances
    heights: Floats  # the Gaussians' weights

    @property
    def whiteners(self) -> Floats:
        return np.linalg.inv(self.spreads)

    @property
    def log_heights(self) -> Floats:
        log_volumes: Floats = np.log(np.einsum("mii->mi", self.spreads)).sum(axis=1)
        return np.log(self.heights) - log_volumes

    def log_shares(self, points: Floats) -> Floats:
        """Compute log r_m(u), with a row for each mode and a column for each point."""
        whitened = self.whiteners @ (points.T - self.centres[:, :, None])
        terms = self.log_heights[:, None] - (whitened**2).sum(axis=1) / 2
        result: Floats = terms - log_sum(terms)
        return result

    def weights_within(self, pilot: WeightedSample) -> Floats:
        """Share out each pilot point's weight; a row's sum is that mode's posterior mass."""
        return pilot.weights * np.exp(self.log_shares(pilot.points))


def _moments(pilot: WeightedSample, weights: Floats, origins: list[int]) -> tuple[Floats, Floats]:
    """Estimate a group's moments, leaning on its proposal where it has few points."""
    mean, covariance = weighted_moments(pilot.points, weights)
    own = np.where(np.isin(pilot.proposal.modes, origins), pilot.proposal.weights, 0)
    effective = weights.sum() ** 2 / (weights**2).sum()
    trust = effective / (effective + mean.size)
    return mean, trust * covariance + (1 - trust) * pilot.proposal.scales[own.argmax()]


def _distance(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> float:
    gap = first[0] - second[0]
    return float(np.sqrt(gap @ np.linalg.solve((first[1] + second[1]) / 2, gap)))


def find_regions(pilot: WeightedSample) -> Regions:
    """Merge the search's modes that overlap, and drop those too light to move any summary."""
    weights: Floats = pilot.weights
    labels: Ints = pilot.proposal.likeliest_mode(pilot.points)
    groups = [[int(mode)] for mode in np.unique(labels) if weights[labels == mode].sum() > _EMPTY]
    while True:
        members = [np.where(np.isin(labels, group), weights, 0) for group in groups]
        moments = [_moments(pilot, *pair) for pair in zip(members, groups, strict=True)]
        pairs = list(combinations(range(len(groups)), 2))
        distances = [_distance(moments[i], moments[j]) for i, j in pairs]
        if not pairs or min(distances) > _SEPARATE:
            break
        i, j = pairs[int(np.argmin(distances))]
        groups[i] += groups.pop(j)
    masses = np.array([member.sum() for member in members])
    centres, covariances = (np.array(part) for part in zip(*moments, strict=True))
    mean, covariance = weighted_moments(pilot.points, weights)
    with np.errstate(divide="ignore", invalid="ignore"):
        influence = masses * ((centres - mean) ** 2 / np.diag(covariance)).max(axis=1)
    matters = (masses > _RARE) | ((influence > _NEGLIGIBLE) & (masses > _RARE / 10))
    kept = [m for m in np.argsort(-masses) if matters[m]]
    return Regions(centres[kept], np.linalg.cholesky(covariances[kept]), masses[kept])


@dataclass(frozen=True)
class ChainPilot:
    """The pilot of a Markov chain method, its modes, and the effective size that it needed."""

    pilot: WeightedSample
    regions: Regions
    wanted: int

    @property
    def details(self) -> Diagnostics:
        return {"pilot_ess": self.pilot.ess, "pilot_draws": len(self.pilot.points)}

    @property
    def problems(self) -> list[str]:
        """Say if the pilot stopped short, and so cannot vouch for the modes or their shares."""
        if self.pilot.ess >= self.wanted:
            return []
        return [f"the pilot hit its cap at an ESS of {self.pilot.ess:.0f} (needs {self.wanted})"]


def run_chain_pilot(posterior: Posterior, seed: int, draws: int) -> ChainPilot:
    """Run the pilot for a Markov chain method that will keep this many draws in all."""
    wanted = _PILOT_ESS
    rng = stream(seed, "survey")
    pilot = run_pilot(posterior, seed, wanted)
    for _ in range(2):
        if pilot.ess < wanted:
            pilot = readapted(posterior, pilot, wanted, rng)
    if len(find_regions(pilot).centres) > 1:
        # The pilot alone weighs the modes, so it must be as precise as the draws will look.
        wanted = max(wanted, min(draws, _MOST_PILOT_ESS))
        pilot = readapted(posterior, pilot, _REFITTING_ESS, rng)
        pilot = extended(posterior, pilot, wanted, rng)
        if pilot.ess < wanted:
            pilot = readapted(posterior, pilot, wanted, rng)
    return ChainPilot(pilot, find_regions(pilot), wanted)
