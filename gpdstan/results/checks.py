"""How well a fit describes its own series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gpdstan.model.conditionals import Conditionals
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import autocovariance
from gpdstan.samplers.draws import Draws

_LEAST_DRAWS = 20
_MOST_VALUES = 2_000_000  # draws times steps, whose conditionals take about 100 MB
_MOST_BINS = 41
_RANKED_DRAWS, _REPLICATES_A_DRAW = 16, 4


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Compute the autocorrelations at lags 0 to `lags`, with missing values at the mean."""
    covariances = autocovariance(np.where(np.isnan(x), np.nanmean(x), x))
    result: Floats = covariances[: lags + 1] / covariances[0]
    return result


def some_values(posterior: Posterior, sample: Draws, most: int) -> Floats:
    """Take at most this many draws, and fewer if the series is long."""
    affordable = max(_LEAST_DRAWS, _MOST_VALUES // posterior.z.size)
    return sample.spread_rows(min(most, affordable))


def some_conditionals(posterior: Posterior, sample: Draws, most: int) -> Conditionals:
    """Filter the series under `some_values`."""
    return posterior.conditionals(some_values(posterior, sample, most))


@dataclass(frozen=True)
class OneStep:
    """A fit's forecast of each past value from those before, averaged over its members.

    It is on the scale of y. Where a member has none, as a model of the changes has none after a
    gap, the others share its weight.
    """

    members: list[tuple[Posterior, Draws, float]]  # with their weights
    observed: pd.Series  # the last values of y

    @property
    def modelled(self) -> Floats:
        """The `observed` values, without those that a model of counts leaves out."""
        y = self.observed.to_numpy(copy=True)
        for posterior, _, _ in self.members:
            if not posterior.data.diff:  # corrections, and the zeros of a closure
                y[np.isnan(posterior.z[-y.size :])] = np.nan
        return y

    def _each(
        self, most: float, latest: int | None = None
    ) -> Iterator[tuple[Conditionals, Floats, Floats, float]]:
        """Yield each member's conditionals, its z, what is added to that, and its weight."""
        count = min(len(self.observed), latest or len(self.observed))
        for posterior, sample, weight in self.members:
            y = posterior.data.y.to_numpy()
            diff = posterior.data.diff
            conditionals = some_conditionals(posterior, sample, max(1, round(most * weight)))
            steps = np.arange(posterior.z.size - count, posterior.z.size)
            z = np.where(steps < 0, np.nan, posterior.z[steps])
            base = np.where(steps < 0, np.nan, y[steps]) if diff else np.zeros(count)
            yield conditionals.part(steps=steps), z, base, weight

    def _mixed(self, rows: list[Floats]) -> Floats:
        """Average a row, or several, of each member."""
        found = np.array(rows)
        weights = np.array([weight for *_, weight in self.members])
        totals = np.tensordot(weights, np.nan_to_num(found), 1)
        with np.errstate(invalid="ignore"):
            result: Floats = totals / np.tensordot(weights, ~np.isnan(found), 1)
        return result

    def moments(self, draws: int = 1000) -> pd.DataFrame:
        """Tabulate each step's value, and its mean and variance given the past."""
        parts = [(*x.moments(), base) for x, _, base, _ in self._each(draws)]
        mean = self._mixed([base + own for own, _, base in parts])
        variance = self._mixed([v + (base + own - mean) ** 2 for own, v, base in parts])
        columns = {"observed": self.observed.to_numpy(), "mean": mean, "variance": variance}
        return pd.DataFrame(columns, index=self.observed.index)

    def cdf_steps(self, latest: int | None = None) -> Floats:
        """Return the predictive cdf just below each value, and at it, as two rows."""
        parts = []
        for conditionals, z, _, _ in self._each(50, latest):
            top = conditionals.cdf(z).mean(axis=0)
            parts.append(np.array([top - np.exp(conditionals.logpmf(z)).mean(0), top]))
        return self._mixed(parts)

    def replicates(
        self, rng: np.random.Generator, draws: int, least: float, latest: int | None = None
    ) -> Floats:
        """Draw rows of y, floored at `least`, each step given the real past; or else NaN."""
        rows = [
            x.draw(rng) + base
            for x, _, base, _ in self._each(draws, latest)
            for _ in range(_REPLICATES_A_DRAW)
        ]
        return np.vstack(rows).clip(least)

    def rank_steps(self, rng: np.random.Generator, latest: int, least: float) -> Floats:
        """Stand in for `cdf_steps` by each value's ranks among replicates, floored at `least`."""
        errors = self.replicates(rng, _RANKED_DRAWS, least, latest) - self.modelled[-latest:]
        ranks = np.array([(errors < 0).sum(axis=0), (errors <= 0).sum(axis=0) + 1])
        counts = (~np.isnan(errors)).sum(axis=0)
        return np.where(counts > 0, ranks / (counts + 1), np.nan)

    def rootogram(
        self, rng: np.random.Generator, least: float, *, of_changes: bool
    ) -> pd.DataFrame:
        """Count the values seen and expected: of y, or of z where the members share one."""
        parts = list(self._each(200))
        shared = of_changes and len({x.data.diff for x, *_ in self.members}) == 1
        drawn = np.vstack([x.draw(rng) + (0 if shared else base) for x, _, base, _ in parts])
        modelled = np.array([z for _, z, _, _ in parts])
        if shared:
            seen = modelled[0]
        else:
            seen = np.where(np.isnan(modelled).any(axis=0), np.nan, self.observed.to_numpy())
        return _rootogram_table(seen, drawn.clip(least))


def quantile_residuals(steps: Floats, rng: np.random.Generator) -> Floats:
    """Place each value at random within its step of the cdf, on a normal scale (Dunn and Smyth)."""
    uniform = steps[1] - rng.random(steps.shape[1]) * (steps[1] - steps[0])
    result: Floats = ndtri(np.clip(uniform, 1e-15, 1 - 1e-15))
    return result


def _rootogram_table(z: Floats, replicates: Floats) -> pd.DataFrame:
    """Count the values seen and expected, but for the farthest, in bins of equal whole width."""
    seen = ~np.isnan(z)
    low, high = np.quantile(z[seen], [0.002, 0.998], method="nearest")
    width = np.ceil((high - low + 1) / _MOST_BINS)
    edges = np.arange(low, high + width + 1, width) - 0.5
    counts = {
        "observed": np.histogram(z[seen], edges)[0],
        "expected": np.histogram(replicates[:, seen], edges)[0] / len(replicates),
    }
    return pd.DataFrame(counts, index=edges[:-1] + width / 2)
