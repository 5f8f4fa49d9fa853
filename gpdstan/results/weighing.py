"""Weigh an ensemble's members by how they forecast the latest values, several steps ahead.

The ranked probability score of a mixture is a quadratic form in its weights. So a small matrix
holds all that some forecasts have shown, and those of several origins, or series, add up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import nnls

from gpdstan.engines.choice import get_engine
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import HasCompiledPaths, Posterior
from gpdstan.results.checks import OneStep
from gpdstan.results.paths import stan_paths
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.samplers.draws import Draws
from gpdstan.series.limits import MIN_LENGTH

_DRAWS, _PATHS = 16, 64  # at each origin
_ORIGINS = 8
_SHARE_AHEAD, _FEWEST_AHEAD, _MOST_AHEAD = 0.1, 3, 14  # of a series' length, and in steps
# After one whole horizon, and less after more: the cost of the weights' squared distance from the
# usual, as a share of the best score; and the share by which a member is too far behind that.
_PULL, _FAR_BEHIND = 2.0, 2.0
_LEAST_SCORE = 0.05  # below which, as among zeros, a ratio of scores says nothing
_SLIGHT = 0.05  # a weight that is not worth its member's paths


@dataclass(frozen=True)
class Roles:
    """An ensemble's members by name, with their weights before any record."""

    names: list[str]
    usual: list[float]
    left_out: list[str] = field(default_factory=list)  # why any other could not be fitted
    unasked: list[str] = field(default_factory=list)  # those that the automatic model added

    def of_members(self, kept: list[int]) -> "Roles":
        """Keep some, in this order."""
        return replace(
            self, names=[self.names[n] for n in kept], usual=[self.usual[n] for n in kept]
        )


@dataclass(frozen=True)
class TrackRecord:
    """Some members' forecasts of the same values, of which there were `count`.

    Weights w would have had a mean score of ``w @ products @ w``.
    """

    names: list[str]
    products: Floats
    count: int
    horizon: int

    @classmethod
    def of(cls, names: list[str], paths: Sequence[Ints], values: Floats) -> "TrackRecord":
        """Score each member's (path, step) on values, some of which may be NaN."""
        seen = ~np.isnan(values)
        errors = [x[:, seen] - values[seen] for x in paths]
        sums = np.array([[_within(np.vstack([a, b])) for a in errors] for b in errors])
        # The sums of distances across two members; one beside itself counts each pair twice.
        own = sums.diagonal() / 4
        size = len(errors[0])
        across = (sums - own - own[:, None]) / (size * (size - np.eye(len(errors))))
        misses = np.array([abs(x).mean(axis=0).sum() for x in errors])
        products = (misses + misses[:, None] - across) / 2
        return cls(names, products / seen.sum(), int(seen.sum()), values.size)

    def record(self) -> Record:
        """Describe it in plain numbers, lists and text."""
        return vars(self) | {"products": self.products.tolist()}

    @classmethod
    def from_record(cls, record: SavedRecord) -> "TrackRecord":
        """Invert `record`."""
        return cls(**{**record, "products": np.array(record["products"])})

    def of_members(self, names: list[str]) -> Floats:
        """Give the `products` of some of them."""
        kept = [self.names.index(name) for name in names]
        return self.products[np.ix_(kept, kept)]


def _within(draws: Floats) -> float:
    """Sum the distances between all pairs of a step's draws, over the steps."""
    count = len(draws)
    return float(((2 * np.arange(count) + 1 - count) @ np.sort(draws, axis=0)).sum())


def _least_on_the_simplex(form: Floats) -> Floats:
    """Minimise a quadratic form, up to a factor in the result, by non-negative least squares."""
    curvatures, axes = np.linalg.eigh(form)
    root = (axes * np.sqrt(curvatures.clip(0))).T
    ones = np.ones(len(form))
    result: Floats = nnls(np.vstack([root, ones]), np.append(0 * ones, 1))[0]
    return result


def best_weights(names: list[str], usual: Sequence[float], records: list[TrackRecord]) -> Floats:
    """Minimise the records' score, plus a pull to the `usual` weights that fades as they grow."""
    centre: Floats = np.array(usual) / sum(usual)
    if not (records := [x for x in records if set(names) <= set(x.names)]):
        return centre
    products = np.sum([x.count * x.of_members(names) for x in records], axis=0)
    horizons = sum(x.count / x.horizon for x in records)
    products = products / max(
        products.diagonal().min(), _LEAST_SCORE * sum(x.count for x in records)
    )
    scores = products.diagonal()
    near = scores <= scores.min() + _FAR_BEHIND / math.sqrt(horizons)
    centre = centre[near] / centre[near].sum()
    distances = np.eye(centre.size) - centre[:, None]  # times the weights, which add up to 1
    form = products[np.ix_(near, near)] + _PULL / horizons * distances.T @ distances
    weights = np.zeros(len(names))
    weights[near] = _least_on_the_simplex(form)
    weights[weights < _SLIGHT * weights.max()] = 0
    result: Floats = weights / weights.sum()
    return result


def usable_origins(
    origins: range, members: list[Posterior], seen: np.ndarray, horizon: int
) -> list[int]:
    """Keep those from which every member starts from known values, and has one to be scored on."""
    lag = max(1, *(posterior.data.diff for posterior in members))
    return [
        x for x in origins if x >= lag and seen[x - lag : x].all() and seen[x : x + horizon].any()
    ]


def past_paths(
    posterior: Posterior,
    sample: Draws,
    origins: list[int],
    horizon: int,
    count: int,
    seed: int,
    *,
    floor: bool,
) -> list[Ints]:
    """Forecast from within a series. Only the recursion is stopped: the parameters saw it all."""
    data, values = posterior.data, sample.spread_rows(_DRAWS)
    futures = [ForecastOrigin(data.window(0, at), horizon, floor) for at in origins]
    if isinstance(posterior, HasCompiledPaths):
        found = posterior.past_paths(values, futures, count, stream(seed, "record"))
        return [x.astype(np.int64) for x in found]
    engine = get_engine("embedded")
    return [
        stan_paths(engine, posterior, values, future, count, derive_seed(seed, "record", at))
        for at, future in zip(origins, futures, strict=True)
    ]


def own_record(
    names: list[str], members: list[tuple[Posterior, Draws]], seed: int
) -> TrackRecord | None:
    """Score members on their own series, from its latest origins, if it has any."""
    y = OneStep([(*member, 1.0) for member in members], members[0][0].data.y).modelled
    seen = ~np.isnan(y)
    horizon = int(np.clip(_SHARE_AHEAD * y.size, _FEWEST_AHEAD, _MOST_AHEAD))
    spacing = (horizon + 1) // 2
    last = int(np.flatnonzero(seen)[-1]) + 1 - horizon
    posteriors = [posterior for posterior, _ in members]
    origins = usable_origins(range(last, MIN_LENGTH - 1, -spacing), posteriors, seen, horizon)
    if not (origins := origins[:_ORIGINS]):
        return None
    floor = members[0][0].data.nonnegative
    paths = [
        np.hstack(past_paths(*x, origins, horizon, _PATHS, seed, floor=floor)) for x in members
    ]
    steps = np.add.outer(origins, np.arange(horizon)).ravel()
    found = TrackRecord.of(names, paths, y[steps])
    return TrackRecord(names, found.products, int(seen[np.unique(steps)].sum()), horizon)
