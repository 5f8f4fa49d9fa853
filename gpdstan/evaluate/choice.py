"""Score a short list of models on a series, and weigh the best of each kind.

There are three kinds: counts whose mean sets their variance; a signed model of the levels; and
one of the changes. They fail in different ways, so their forecasts average well. Within a
kind, options are tried one at a time, and kept if they predict better. Where a simpler
model predicts about as well, the data have not settled the choice, so both are averaged.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gpdstan.errors import GpdstanError
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.results.averaged import Selection
from gpdstan.runtime import progress
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.samplers.diagnostics import long_run_variance
from gpdstan.samplers.pilot import run_pilot, systematic_indices
from gpdstan.series.observations import Observations

_LATEST = 4000  # values that the choice looks at
_DRAWS = 400
_LEAST_WEIGHT = 0.02
_MANY_ZEROS = 0.2
_HOPELESS = 0.25  # gap in the mean log score past which a kind is left out of the average


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model and a lag, with the log density of each value of y when it is left out."""

    model: GPDINGARCH
    diff: int
    size: int  # its number of parameters
    pointwise: Floats


def _candidate(model: GPDINGARCH, data: Observations, seed: int) -> Candidate:
    """Estimate each value's one-step log density under parameters fitted without it."""
    posterior = model.posterior(data)
    sample = run_pilot(posterior, seed, 250, patience=0)
    chosen = systematic_indices(stream(seed, "choice"), sample.weights, _DRAWS)
    conditionals = posterior.conditionals(posterior.constrain(sample.points[chosen]))
    log_pmfs = np.maximum(conditionals.logpmf(posterior.z), -1e6)
    # Ionides' truncation keeps one wild weight from deciding.
    log_weights = np.minimum(-log_pmfs, logsumexp(-log_pmfs, axis=0) - math.log(_DRAWS) / 2)
    scores = logsumexp(log_weights + log_pmfs, axis=0) - logsumexp(log_weights, axis=0)
    return Candidate(
        model, data.diff, len(posterior.names), np.append(np.full(data.diff, np.nan), scores)
    )


def _seasons(season: float | None, length: int) -> list[dict[str, float | None]]:
    """List the seasonal options: none, and from smooth to free, as far as the data can tell."""
    options: list[dict[str, float | None]] = [{"season": None, "harmonics": None}]
    if season is not None and length >= 2 * season + 8:
        options.append({"season": season, "harmonics": None})
        if season > 7:
            options += [
                {"season": season, "harmonics": k} for k in {1, min(int(season // 2), 6)} - {3}
            ]
    return options


class _Search:
    """Scores candidates as they are proposed, and remembers them all."""

    def __init__(self, data: Observations, seed: int, report: Callable[[float], None]) -> None:
        self.data, self.seed, self.report = data, seed, report
        self.tried: list[Candidate] = []
        self.failures: list[GpdstanError] = []

    def _scored(self, model: GPDINGARCH, diff: int) -> Candidate | None:
        data, seed = replace(self.data, diff=diff), derive_seed(self.seed, model, diff)
        try:
            candidate = _candidate(model, data, seed)
        except GpdstanError as error:  # too short for it, or an effect that differencing removes
            self.failures.append(error)
            return None
        self.tried.append(candidate)
        self.report(len(self.tried))
        return candidate

    def of_kind(self, model: GPDINGARCH, diff: int, stages: list[list[dict]]) -> list[Candidate]:
        """Try each stage's changes on the best model so far.

        Return the best, and the simplest that is within a standard error of it, if another.
        """
        found: list[Candidate] = []
        for changes in stages:
            scored = [self._scored(replace(model, **change), diff) for change in changes]
            found += [candidate for candidate in scored if candidate is not None]
            if not found:
                return []
            found.sort(key=lambda candidate: -np.nansum(candidate.pointwise))
            model = found[0].model
        gaps = [found[0].pointwise - candidate.pointwise for candidate in found]
        close = [
            candidate
            for candidate, gap in zip(found, gaps, strict=True)
            if np.nanmean(gap) <= np.nanstd(gap) / math.sqrt(np.isfinite(gap).sum())
        ]
        return list(dict.fromkeys([found[0], min(close, key=lambda candidate: candidate.size)]))


def _best_of_each_kind(search: _Search, season: float | None) -> list[Candidate]:
    diff = search.data.diff if search.data.diff_stated else None
    seasons = _seasons(season, len(search.data.y))
    best: list[Candidate] = []
    stages: list[list[dict]]

    def extra_zeros(lag: int) -> list[dict]:
        z = replace(search.data, diff=lag).z
        return [{"zero_inflated": True}] * bool((z == 0).sum() > _MANY_ZEROS * np.isfinite(z).sum())

    if not (replace(search.data, diff=diff or 0).z < 0).any():
        stages = [seasons, [{"family": "poisson"}], extra_zeros(diff or 0)]
        best += search.of_kind(GPDINGARCH(family="gp"), diff or 0, stages)
    for lag in (0, 1) if diff is None else (diff,):
        stages = [seasons, [{"variance": "garch"}], [{"p": 2}], extra_zeros(lag)]
        kind = search.of_kind(GPDINGARCH(signed=True, variance="affine"), lag, stages)
        best += kind
        if kind and len(seasons) > 2:
            # The changes share the levels' season, if they have any.
            found = kind[0].model
            seasons = [seasons[0], {"season": season, "harmonics": found.harmonics}]
    return best


def _level_wanders(y: Floats) -> bool:
    """Say whether the KPSS test rejects, at 5%, that the series keeps to one level."""
    centred = y[~np.isnan(y)] - np.nanmean(y)
    long_run = long_run_variance(centred, int(3 * math.sqrt(centred.size) / 13))
    return bool((centred.cumsum() ** 2).sum() / centred.size**2 > 0.463 * long_run)


def _weights(pointwise: Floats, favoured: np.ndarray) -> Floats:
    """Give half the weight by stacking, and share the rest among the favoured, or else all."""
    densities = np.exp(pointwise - pointwise.max(axis=0))
    stacked = np.full(len(densities), 1 / len(densities))
    even = favoured / favoured.sum() if favoured.any() else stacked.copy()
    for _ in range(300):  # EM for the weights that maximise the mixture's log score
        stacked *= (densities / (stacked @ densities)).mean(axis=1)
    return (stacked + even) / 2


def choose(
    data: Observations, season: float | None, seed: int
) -> tuple[list[tuple[Candidate, float]], Selection]:
    """Return the models to average, the heaviest first, and the account of the choice."""
    with progress.task("Choosing a model") as report:
        search = _Search(data.window(max(0, len(data.y) - _LATEST), len(data.y)), seed, report)
        best = _best_of_each_kind(search, season)
    if not best:
        raise search.failures[0]
    pointwise = np.array([candidate.pointwise for candidate in search.tried])
    pointwise = pointwise[:, np.isfinite(pointwise).all(axis=0)]
    scores = -pointwise.mean(axis=1)
    gaps = pointwise[scores.argmin()] - pointwise
    rows = [search.tried.index(candidate) for candidate in best]
    rows = [row for row in rows if scores[row] <= scores[rows].min() + _HOPELESS]
    weights = np.zeros(scores.size)
    # Leaving one value out cannot show the harm of returning to a level that has since moved.
    wanders = _level_wanders(search.data.y.to_numpy())
    favoured = np.array([wanders and search.tried[row].diff > 0 for row in rows])
    weights[rows] = _weights(pointwise[rows], favoured)
    weights = np.where(weights < _LEAST_WEIGHT, 0, weights)
    weights, rows = weights / weights.sum(), [row for row in rows if weights[row]]
    table = pd.DataFrame(
        {
            "model": [repr(candidate.model) for candidate in search.tried],
            "diff": [candidate.diff for candidate in search.tried],
            "log_score": scores,
            "gap": gaps.mean(axis=1),
            "gap_se": gaps.std(axis=1) / math.sqrt(gaps.shape[1]),
            "weight": weights,
        }
    )
    reason = (
        f"Compared {len(table)} models by how well they predict each of {gaps.shape[1]:,} values"
        f" left out of the fit. The best is {table['model'][scores.argmin()]} with"
        f" diff={table['diff'][scores.argmin()]}."
    )
    if len(rows) > 1:
        reason += (
            f" Forecasts average {len(rows)}: of each kind of model, the best and the"
            " simplest near it."
        )
    if favoured.any():
        reason += " The level wanders, so models of the changes have extra weight."
    chosen = [
        (search.tried[row], float(weights[row]))
        for row in sorted(rows, key=lambda row: -weights[row])
    ]
    return chosen, Selection(table.sort_values("log_score", ignore_index=True), reason)
