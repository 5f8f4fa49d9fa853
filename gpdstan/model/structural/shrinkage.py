"""Solve a regression whose groups of columns are shrunk as far as their evidence says.

Each group has a normal prior whose size, and decay along the group, are averaged over a grid.
"""

import math

import numpy as np
from scipy import linalg

from gpdstan.model.effect_priors import Group
from gpdstan.runtime.arrays import Floats

_SIZES = np.geomspace(0.002, 3, 17)  # a group's leading prior sd, in the series' unit
_DECAYS = np.array([0.0, 1, 2, 3, 5])


def _grid(group: Group, unit: float) -> tuple[Floats, Floats]:
    """Give a row of prior variances for each point of the grid, and each point's probability."""
    variances = (unit * _SIZES[:, None, None]) ** 2 * group.ranks ** -_DECAYS[:, None]
    rough = _SIZES[:, None] * 2.0**-_DECAYS  # large effects are likelier to be smooth
    prior = 1 / (1 + (rough.ravel() / group.typical) ** 2)
    return variances.reshape(prior.size, -1), group.chance * prior / prior.sum()


def _log_factors(variances: Floats, information: Floats, scores: Floats) -> Floats:
    """Give the log Bayes factor of each row of prior variances, over no effect."""
    ratios = 1 + variances * information
    result: Floats = (scores**2 * variances / ratios - np.log(ratios)).sum(axis=1) / 2
    return result


def log_evidence(group: Group, information: Floats, scores: Floats, unit: float) -> float:
    """Give the log Bayes factor of a group's whole prior, over no effect."""
    if group.sds is not None:
        return float(_log_factors(group.sds[None] ** 2, information, scores)[0])
    variances, prior = _grid(group, unit)
    evidence = _log_factors(variances, information, scores)
    top = max(evidence.max(), 0)
    none = (1 - group.chance) * math.exp(-top)
    return float(top + math.log(prior @ np.exp(evidence - top) + none))


def _averaged_variances(
    group: Group, information: Floats, scores: Floats, unit: float
) -> tuple[Floats, float]:
    """Return a group's prior variances, and its probability, from what the data say of each.

    They are those that shrink each coefficient as the whole grid of priors does on average.
    """
    variances, prior = _grid(group, unit)
    ratios = 1 + variances * information
    evidence = _log_factors(variances, information, scores)
    top = max(evidence.max(), 0)
    weights = prior * np.exp(evidence - top)
    none = (1 - group.chance) * math.exp(-top)
    averaged = weights @ (variances / ratios) / (weights @ (1 / ratios) + none)
    return np.maximum(averaged, (1e-5 * unit) ** 2), float(weights.sum() / (weights.sum() + none))


class Shrinkage:
    """The normal equations, with the priors that the evidence has chosen so far."""

    def __init__(self, groups: list[Group], unit: float) -> None:
        edges = np.cumsum([0, *(group.ranks.size for group in groups)])
        self.groups = groups
        self.unit = unit
        self.parts = list(map(slice, edges, edges[1:]))
        self.variances = np.concatenate(
            [(Group.typical * unit / x.ranks) ** 2 if x.sds is None else x.sds**2 for x in groups]
        )
        self.prior_means = np.concatenate([np.full(x.ranks.size, x.means, float) for x in groups])
        self.probabilities = [1.0] * len(groups)
        self.mean, self.covariance = self.prior_means, np.diag(self.variances)  # of the posterior

    def _posterior(self, products: Floats) -> tuple[Floats, Floats]:
        sds = np.sqrt(self.variances)
        scaled = products[:-1, :-1] * np.outer(sds, sds) + np.eye(sds.size)
        inverse = linalg.lapack.dpotri(linalg.cholesky(scaled, check_finite=False))[0]
        covariance = (inverse + np.triu(inverse, 1).T) * np.outer(sds, sds)
        return covariance @ (products[:-1, -1] + self.prior_means / self.variances), covariance

    def _update(self, g: int, mean: Floats, covariance: Floats) -> None:
        """Set a group's prior by what the data say of it, given the others' priors."""
        part = self.parts[g]
        own = covariance.diagonal()[part]
        information = np.maximum(1 / own - 1 / self.variances[part], 0)
        self.variances[part], self.probabilities[g] = _averaged_variances(
            self.groups[g], information, mean[part] / own, self.unit
        )

    def _update_in_turn(self, singles: list[int]) -> None:
        """Update groups of one column each. At once, two alike would go on and off together."""
        for g in reversed(singles):  # so that of equals, the first is the one that stays
            j = self.parts[g].start
            precision = 1 / self.variances[j]
            self._update(g, self.mean, self.covariance)
            change = 1 / self.variances[j] - precision
            column = self.covariance[:, j].copy()
            gain = change / (1 + change * column[j])
            self.mean = self.mean - gain * self.mean[j] * column
            self.covariance -= gain * np.outer(column, column)

    def solve(self, products: Floats) -> None:
        """Update the priors and solve, given the whitened columns' products, the response last."""
        open_groups = [g for g, group in enumerate(self.groups) if group.sds is None]
        singles = [g for g in open_groups if self.groups[g].ranks.size == 1]
        mean, covariance = self._posterior(products)
        for g in open_groups:
            if g not in singles:
                self._update(g, mean, covariance)
        self.mean, self.covariance = self._posterior(products)
        if singles:
            self._update_in_turn(singles)
            self.mean, self.covariance = self._posterior(products)
