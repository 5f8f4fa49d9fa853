"""A predictive distribution on the integers, and the scores of a value under it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from gpdstan.model.conditionals import Conditionals
from gpdstan.runtime.arrays import Floats

_ALL_VALUES = 400  # a support up to this wide is evaluated at every integer
_EVALUATED = 100  # a wider one at this many points around its mean, and as many around zero
_INTERPOLATED = 3000


def _running_sum(grid: Floats, values: Floats) -> Floats:
    """Sum, over every integer, a function that is linear between those of the grid."""
    cells = np.diff(grid) * (values[1:] + values[:-1]) / 2 + np.diff(values) / 2
    return np.cumsum(np.append(values[0], cells))


def _spread_grid(low: float, high: float, centre: float, scale: float, count: int) -> Floats:
    """Choose integers that crowd around the centre, and around 0, where the pmf has a corner."""
    parts = [np.arange(-3.0, 4)]
    for middle, unit in ((centre, scale), (0.0, 5.0)):
        first, last = np.arcsinh((np.array([low, high]) - middle) / unit)
        parts.append(np.round(middle + unit * np.sinh(np.linspace(first, last, count))))
    grid = np.unique(np.concatenate(parts))
    return grid[(grid >= low) & (grid <= high)]


@dataclass(frozen=True)
class Predictive:
    """A cdf at increasing integers: 0 at the first, 1 at the last and linear between."""

    grid: Floats
    cumulative: Floats

    @classmethod
    def of_step(cls, one: Conditionals) -> "Predictive":
        """Average the exact pmf of a single step over the parameter draws."""
        (means, sds, _), reach = one.spread(), one.reach()
        low = math.floor((means - reach).min())
        high = math.ceil((means + reach).max())
        low = max(low, 0) if one.family.counts else low
        low, high = (min(low, 0), max(high, 0)) if one.zero_prob.any() else (low, high)
        shape = low, high, float(means.mean()), float(np.median(sds))

        def pmf(points: Floats) -> Floats:
            repeated = one.part(steps=np.zeros(points.size, int))
            mean: Floats = np.exp(repeated.logpmf(points)).mean(axis=0)
            return mean

        if high - low <= _ALL_VALUES:
            grid = np.arange(low, high + 1.0)
            masses = pmf(grid)
        else:
            coarse = _spread_grid(*shape, _EVALUATED)
            grid = np.union1d(coarse, _spread_grid(*shape, _INTERPOLATED))
            exact = pmf(coarse)
            masses = np.empty(grid.size)
            for sign in (-1, 1):
                known, wanted = sign * coarse > 0, sign * grid > 0
                if known.sum() > 1:
                    logs = CubicSpline(np.arcsinh(coarse[known]), np.log(exact[known] + 1e-30))
                    masses[wanted] = np.exp(logs(np.arcsinh(grid[wanted])))
            masses[np.searchsorted(grid, coarse)] = exact
        cumulative = _running_sum(grid, masses)
        return cls(np.append(grid[0] - 1, grid), np.append(0, cumulative / cumulative[-1]))

    @classmethod
    def of_sample(cls, draws: np.ndarray) -> "Predictive":
        """Take simulated values as they are."""
        grid = np.union1d(draws - 1, draws).astype(float)
        return cls(grid, np.searchsorted(np.sort(draws), grid, "right") / draws.size)

    @classmethod
    def mixture(cls, parts: list["Predictive"], weights: list[float]) -> "Predictive":
        """Average several."""
        grid = np.unique(np.concatenate([part.grid for part in parts]))
        return cls(grid, np.array(weights) @ np.array([part.cdf(grid) for part in parts]))

    def shifted(self, base: float, *, nonnegative: bool) -> "Predictive":
        """Add a constant, and then put any mass below zero on zero."""
        moved = Predictive(self.grid + base, self.cumulative)
        if not nonnegative or moved.grid[0] >= -1:
            return moved
        grid = np.append(0, moved.grid[moved.grid > 0])
        return Predictive(np.append(-1, grid), np.append(0, moved.cdf(grid)))

    def capped(self, capacity: float) -> "Predictive":
        """Put any mass above `capacity` on it."""
        if self.grid[-1] <= capacity:
            return self
        grid = np.append(self.grid[self.grid < capacity - 1], capacity - 1)
        return Predictive(np.append(grid, capacity), np.append(self.cdf(grid), 1))

    def cdf(self, values: Floats | float) -> Floats:
        """Compute P(Y ≤ value)."""
        return np.asarray(np.interp(values, self.grid, self.cumulative))

    def quantile(self, level: float) -> float:
        """Find the least integer whose cdf reaches `level`."""
        right = int(np.searchsorted(self.cumulative, level - 1e-12))
        cell = slice(right - 1, right + 1)
        return float(math.ceil(np.interp(level - 1e-12, self.cumulative[cell], self.grid[cell])))

    def moments(self) -> tuple[float, float]:
        """Compute the mean and the variance."""
        masses, widths = np.diff(self.cumulative), np.diff(self.grid)
        middles = self.grid[1:] - (widths - 1) / 2
        mean = float(masses @ middles)
        return mean, float(masses @ ((middles - mean) ** 2 + (widths**2 - 1) / 12))

    def scores(self, value: float, level: float) -> dict[str, float]:
        """Summarise the distribution, and score it on a value. Lower is better."""
        grid = np.union1d(self.grid, [value - 1, value])
        mean, variance = self.moments()
        lower, median, upper = map(self.quantile, ((1 - level) / 2, 0.5, (1 + level) / 2))
        variance = max(variance, 1e-12)
        return {
            "mean": mean,
            "median": median,
            "lower": lower,
            "upper": upper,
            "rps": float(_running_sum(grid, (self.cdf(grid) - (grid >= value)) ** 2)[-1]),
            "dss": (value - mean) ** 2 / variance + math.log(variance),
            "mae": abs(value - median),
            "mse": (value - mean) ** 2,
            "coverage": float(lower <= value <= upper),
            "width": upper - lower,
            "pit_low": float(self.cdf(value - 1)),
            "pit_high": float(self.cdf(value)),
        }
