"""``method="laplace"``: a quick approximation of the panel's posterior.

Fisher scoring makes the likelihood normal about the mode. Under that, the coordinates can be
integrated out exactly, which leaves each standard deviation's posterior on a grid. So these are
skewed as they should be, and their uncertainty is in the draws of what they govern.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.special import ndtr, softmax

from gpdstan.estimators.panel.likelihood import Likelihood
from gpdstan.estimators.panel.movement import averaging_matrices
from gpdstan.estimators.panel.posterior import DISPERSION, MEAN, LinearForm, PanelPosterior
from gpdstan.model.parameters.laws import Law
from gpdstan.runtime.arrays import Floats

ROUGHLY, CLOSELY = 2.0, 0.05  # a last step's squared length, in posterior standard deviations
_SETTLED = 1.0  # likewise, past which the mode was not found
_MOST_STEPS, _MOST_HALVINGS = 40, 12
_LONGEST_STEP = 3.0  # of a count's log mean, or of any dispersion
_GRID = 1000
_NUDGE = 1e-3


@cache
def as_normal(law: Law) -> tuple[float, float]:
    """Give the mean and sd of the normal that stands in for a prior during the search."""
    return (law.loc, law.scale) if law.family == "norm" else law.as_normal()


@cache
def _spread_grid(law: Law) -> tuple[Floats, Floats]:
    """Give values that a standard deviation may have, and the log prior of each one's cell."""
    low, high = law.support
    least, median = law.quantiles(np.array([1e-6, 0.5]))
    grid = np.geomspace(max(least, low, 1e-4 * median), min(high, 100 * median), _GRID + 2)[1:-1]
    return grid, law.logpdf(grid) + np.log(grid)


def _quantiles(grid: Floats, log_masses: Floats, levels: Floats | float) -> Floats:
    masses = softmax(log_masses)
    return np.asarray(np.interp(levels, masses.cumsum() - masses / 2, grid))


class Normal(NamedTuple):
    """A log density of ``score @ x - x @ information @ x / 2``."""

    information: Floats
    score: Floats

    def __add__(self, other: "Normal") -> "Normal":  # type: ignore[override]
        return Normal(self.information + other.information, self.score + other.score)

    def at(self, x: Floats) -> float:
        """Compute it."""
        return float(x @ (self.score - self.information @ x / 2))

    def mode(self) -> Floats:
        """Find its peak."""
        result: Floats = linalg.cho_solve(linalg.cho_factor(self.information), self.score)
        return result


def climb(
    likelihood: Likelihood,
    form: LinearForm,
    prior: Normal,
    start: Floats,
    tolerance: float,
    leverages: Callable[[Floats], Floats] = np.zeros_like,
) -> tuple[Floats, Normal, float]:
    """Return the mode, the likelihood's normal form there, and the last step's squared length.

    `leverages` turns the values' information about their means into the share of each that is
    fitted away, without which a dispersion would be underestimated.
    """
    x = start
    for _ in range(_MOST_STEPS):
        predictors = form.predictors(x)
        slopes = likelihood.slopes(predictors)
        unseen = leverages(slopes.information[MEAN, MEAN]) * slopes.shares / 2
        slopes.scores[DISPERSION] += unseen
        information = form.information(slopes.information)
        found = Normal(information, form.score(slopes.scores) + information @ x)
        whole = found + prior
        step = whole.mode() - x
        if (length := float(step @ whole.information @ step)) < tolerance:
            return x + step, found, length
        changes = form.changes(step)
        reach = abs(changes[MEAN if likelihood.counts else DISPERSION :]).max()
        share = min(1.0, _LONGEST_STEP / max(reach, 1e-9))
        before = likelihood.total(predictors) + prior.at(x)
        rise = unseen @ changes[DISPERSION]
        for _ in range(_MOST_HALVINGS):
            after = likelihood.total(predictors + share * changes) + prior.at(x + share * step)
            # A step that overshoots may still gain a little, and the search would then zigzag.
            if after + share * rise - before > share * length / 4:
                break
            share /= 2
        else:
            break
        x = x + share * step
    return x, found, length


class _Block(NamedTuple):
    """What the data say of the coordinates that one standard deviation governs.

    Along its `axes` they are independent, both in the prior and in that.
    """

    axes: Floats  # a column for each, among the block's coordinates
    information: Floats
    scores: Floats
    followers: Floats  # how far every coordinate moves with each of the block's

    def log_masses(self, law: Law) -> tuple[Floats, Floats]:
        """Give the grid of the standard deviation, and its log posterior there."""
        grid, log_priors = _spread_grid(law)
        variances = grid[:, None] ** 2
        ratios = 1 + variances * self.information
        return grid, log_priors + (self.scores**2 * variances / ratios - np.log(ratios)).sum(1) / 2

    def moments(self, sds: Floats) -> tuple[Floats, Floats]:
        """Give the posterior means and sds along the axes, a row for each standard deviation."""
        variances = 1 / (1 / sds[:, None] ** 2 + self.information)
        return self.scores * variances, np.sqrt(variances)


@dataclass
class Approximation:
    """The search's state. In `x`, the standard deviations and the movement's weights are held."""

    posterior: PanelPosterior
    x: Floats
    found: Normal | None = None  # the likelihood, about that
    last_step: float = np.inf

    @classmethod
    def start(cls, posterior: PanelPosterior) -> "Approximation":
        """Start at the pilot, with each dispersion by the method of moments."""
        layout, series, z = posterior.layout, posterior.series, posterior.rows.z
        x = np.append(posterior.pilot, np.zeros(posterior.size - posterior.pilot.size))
        slopes = np.array([design.own.slopes for design in posterior.designs])
        x[layout.places["exog"]] = slopes.mean(axis=0)
        for name in layout.varying:
            own = slopes[:, layout.regressors.index(name)]
            x[posterior.blocks[f"sd[{name}]"]] = own - own.mean()
        predictors = posterior.form.predictors(x)
        if layout.counts:
            means = np.exp(predictors[MEAN])
            squares = np.minimum((z - means) ** 2 / means, 30 * (means + 1))
            excess = np.bincount(series, squares - 1) / np.bincount(series)
            usual = (x + posterior.means_of(x))[posterior.blocks["dispersion_sd"]]
            x[posterior.blocks["dispersion_sd"]] = np.log(np.maximum(excess, 0.3)) - usual
        return cls(posterior, x)

    def _sd(self, name: str) -> float:
        return float(self.x[self.posterior.layout.names.index(name)])

    @property
    def _weights_at(self) -> int | slice:
        return self.posterior.layout.places["common"]

    def _shock_matrix(self, weights: Floats) -> Floats:
        """Give the matrix that turns the movement into its shocks."""
        length = len(self.posterior.steps)
        return np.eye(length) - np.tensordot(weights, averaging_matrices(length), 1)

    def _prior(self) -> Normal:
        posterior, layout = self.posterior, self.posterior.layout
        means, precisions = np.zeros(posterior.size), np.ones(posterior.size)
        for j, name in enumerate(layout.names):
            means[j], sd = as_normal(layout.laws[name])
            precisions[j] = sd**-2
            if name in layout.spreads or name.startswith("common["):
                means[j] = self.x[j]
        for name, block in posterior.blocks.items():
            precisions[block] = self._sd(name) ** -2
        information, moving = np.diag(precisions), posterior.blocks["shock_sd"]
        shocks = self._shock_matrix(self.x[self._weights_at]) / self._sd("shock_sd")
        information[moving, moving] = shocks.T @ shocks
        return Normal(information, means * precisions)

    def _leverages(self, prior: Normal) -> Callable[[Floats], Floats]:
        """Give those of `climb`: a share in the step's movement, and an even one of the rest."""
        posterior, moving = self.posterior, self.posterior.blocks["shock_sd"]
        precisions = np.append(prior.information.diagonal()[moving], np.inf)
        moments = posterior.moments % precisions.size
        rest = 0.0
        if self.found is not None:
            form, information = posterior.form, self.found.information
            fitted = np.linalg.solve(information + prior.information, information).diagonal()
            of_movement = information.diagonal()[moving]
            of_movement = of_movement / (of_movement + precisions[:-1])
            of_means = fitted[np.unique(form.columns[:, form.owners == MEAN])]
            rest = max(of_means.sum() - of_movement.sum(), 0)

        def leverages(information: Floats) -> Floats:
            own = information * posterior.rows.loadings**2
            totals = precisions + np.bincount(moments, own, precisions.size)
            return np.asarray(own / totals[moments] + rest / moments.size)

        return leverages

    def _climb(self, tolerance: float) -> None:
        posterior, prior = self.posterior, self._prior()
        self.x, self.found, self.last_step = climb(
            posterior.likelihood, posterior.form, prior, self.x, tolerance, self._leverages(prior)
        )

    def _message(self, name: str) -> tuple[Normal, Floats]:
        """Integrate out all but one block. Also return its `_Block.followers`."""
        assert self.found is not None
        whole, own = self.found + self._prior(), self.posterior.blocks[name]
        rest = np.delete(np.arange(self.posterior.size), own)
        across = whole.information[rest, own]
        solved = linalg.cho_solve(linalg.cho_factor(whole.information[np.ix_(rest, rest)]), across)
        followers = np.eye(self.posterior.size)[own]
        followers[:, rest] = -solved.T
        information = self.found.information[own, own] - across.T @ solved
        return Normal(information, self.found.score[own] - whole.score[rest] @ solved), followers

    def _block(self, name: str) -> _Block:
        message, followers = self._message(name)
        paths = np.eye(message.score.size)
        if name == "shock_sd":
            shocks = self._shock_matrix(self.x[self._weights_at])
            paths = linalg.solve_triangular(shocks, paths, lower=True)
        information, rotation = np.linalg.eigh(paths.T @ message.information @ paths)
        axes = paths @ rotation
        return _Block(axes, information.clip(0), message.score @ axes, followers)

    def _weights_cost(self, weights: Floats, message: Normal) -> tuple[float, Floats]:
        """Give minus the log posterior of the movement's weights, and its gradient."""
        layout, length = self.posterior.layout, message.score.size
        means, sds = np.transpose(
            [as_normal(layout.laws[x]) for x in layout.names[self._weights_at]]
        )
        shocks, variance = self._shock_matrix(weights), self._sd("shock_sd") ** 2
        factor = linalg.cho_factor(shocks.T @ shocks / variance + message.information)
        covariance = linalg.cho_solve(factor, np.eye(length))
        path = covariance @ message.score
        scores = (weights - means) / sds
        cost = np.log(factor[0].diagonal()).sum() + (scores @ scores - path @ message.score) / 2
        products = shocks @ (covariance + np.outer(path, path)) / variance
        return float(cost), scores / sds - np.tensordot(averaging_matrices(length), products, 2)

    def _update_spreads(self) -> None:
        layout, at = self.posterior.layout, self._weights_at
        message, _ = self._message("shock_sd")
        self.x[at] = optimize.minimize(
            self._weights_cost, self.x[at], (message,), "L-BFGS-B", True,
            bounds=[(-1.5, 1.5)], options={"maxiter": 6, "gtol": 1.0},
        ).x  # fmt: skip
        for name in self.posterior.blocks:
            grid, log_masses = self._block(name).log_masses(layout.laws[name])
            self.x[layout.names.index(name)] = _quantiles(grid, log_masses, 0.5)

    def refine(self, rounds: int, tolerance: float) -> None:
        """Find the mode and the standard deviations in turn."""
        for _ in range(rounds):
            self._climb(ROUGHLY)
            self._update_spreads()
        self._climb(tolerance)

    @property
    def problems(self) -> list[str]:
        return [] if self.last_step < _SETTLED else ["the search for the mode did not settle"]

    def _draw_weights(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw the movement's weights from a normal, no wider than their prior."""
        layout, weights = self.posterior.layout, self.x[self._weights_at]
        message, _ = self._message("shock_sd")
        nudged = weights + _NUDGE * np.eye(weights.size + 1, weights.size)
        slopes = np.array([self._weights_cost(x, message)[1] for x in nudged])
        curvature = (slopes[:-1] - slopes[-1]) / _NUDGE
        sds = np.array([as_normal(layout.laws[x])[1] for x in layout.names[self._weights_at]])
        precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2 * np.outer(sds, sds))
        normals = rng.standard_normal((count, weights.size))
        result: Floats = weights + sds * (normals @ (axes / np.sqrt(precisions.clip(1))) @ axes.T)
        return result

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw rows of the posterior's values."""
        assert self.found is not None
        posterior, layout = self.posterior, self.posterior.layout
        factor = linalg.cholesky((self.found + self._prior()).information)
        normals = rng.standard_normal((posterior.size, count))
        draws: Floats = self.x + linalg.solve_triangular(factor, normals).T
        for name, own in posterior.blocks.items():
            block = self._block(name)
            sds = _quantiles(*block.log_masses(layout.laws[name]), rng.random(count))
            (old_means, old_sds), new = map(block.moments, (np.array([self._sd(name)]), sds))
            scores = (np.linalg.solve(block.axes, draws[:, own].T).T - old_means) / old_sds
            draws += ((new[0] + new[1] * scores) @ block.axes.T - draws[:, own]) @ block.followers
            draws[:, layout.names.index(name)] = sds
        draws[:, self._weights_at] = self._draw_weights(rng, count)
        for name, law in layout.stated.items():
            if name not in layout.spreads and law.family != "norm":
                _move_to_prior(draws, layout.names.index(name), law, posterior)
        return draws + posterior.means_of(draws)


def _move_to_prior(draws: Floats, j: int, law: Law, posterior: PanelPosterior) -> None:
    """Give a column its own prior in place of `as_normal`, and let the others follow it."""
    layout, column = posterior.layout, draws[:, j].copy()
    mean, sd = column.mean(), column.std()
    low, high = law.support
    nearest = np.clip(mean, low, high)
    grid = np.linspace(max(low, nearest - 8 * sd), min(high, nearest + 8 * sd), _GRID + 2)[1:-1]
    centre, scale = as_normal(law)
    log_masses = law.logpdf(grid) + (((grid - centre) / scale) ** 2 - ((grid - mean) / sd) ** 2) / 2
    moved = _quantiles(grid, log_masses, ndtr((column - mean) / sd))
    slopes = (column - mean) @ (draws - draws.mean(axis=0)) / (sd**2 * len(draws))
    # What has a prior of its own stays within that.
    slopes[[layout.names.index(name) for name in (*layout.spreads, *layout.stated)]] = 0
    draws += np.outer(moved - column, slopes)
    draws[:, j] = moved
