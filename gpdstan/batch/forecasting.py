"""Fit or forecast a panel: its series, then its sums, and then reconcile the two."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from gpdstan.batch.collection import Collection, Entry, Failed, Forecasted, JointPaths
from gpdstan.batch.forecasters import PATHS
from gpdstan.batch.grouping import TOTAL, Grouping
from gpdstan.batch.hierarchy import Hierarchy, added, summing_matrix
from gpdstan.batch.job import Failure, Given, Job, SeriesResult, fit_one, forecast_one
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.pooling import Pool, identity_of, learnt_pool
from gpdstan.batch.reconciling import Target, couple, shift
from gpdstan.batch.running import Runner, Sharing
from gpdstan.batch.stored import Stored
from gpdstan.batch.sums import DirectSum, Part, direct_sums, model_of_sums
from gpdstan.model.describing import some_listed
from gpdstan.results.verdicts.grading import DOUBTFUL, Finding
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import stream
from gpdstan.series.calendar import moment
from gpdstan.series.keys import Key, in_words

_MOST_VALUES = 80_000_000  # of paths, which is 640 MB
_FEWEST_PATHS = 400

Results = dict[Key, SeriesResult | Failure]


@dataclass(frozen=True, eq=False)
class Fits:
    """All that has been fitted of a panel. A forecast fits any series or sum that it lacks."""

    pool: Pool | None
    series: dict[str, Stored | Failure] = field(default_factory=dict)  # by label
    sums: dict[str, Stored | Failure] = field(default_factory=dict)

    def of_series(self, member: Member) -> Given:
        """Give a series its fit, and its part of the pool."""
        borrowed = self.pool.borrowed(member) if self.pool else None
        return Given(borrowed, _stored(self.series, member))

    def of_sum(self, member: Member) -> Given:
        """Give a sum its direct fit."""
        return Given(None, _stored(self.sums, member))

    def record(self) -> Record:
        """Describe them in plain numbers, lists, text and arrays."""
        own = {
            name: {k: vars(x) for k, x in getattr(self, name).items()}
            for name in ("series", "sums")
        }
        return {"pool": self.pool.record() if self.pool else None, **own}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        series, sums = (
            {k: Failure(**x) if "reason" in x else Stored(**x) for k, x in record[name].items()}
            for name in ("series", "sums")
        )
        return cls(record["pool"] and Pool.from_record(record["pool"]), series, sums)


def _stored(fits: dict[str, Stored | Failure], member: Member) -> Stored | None:
    return found if isinstance(found := fits.get(member.label), Stored) else None


def affordable_paths(hierarchy: Hierarchy, horizon: int) -> int:
    """Keep fewer paths of a large panel, though never too few for an interval."""
    rows = len(hierarchy.series) + len(hierarchy.sums)
    repeats = _MOST_VALUES // (rows * horizon * _FEWEST_PATHS)
    return min(max(repeats, 1) * _FEWEST_PATHS, PATHS)


def laid_out(given: Panel, grouping: Grouping, job: Job) -> tuple[Panel, Hierarchy, Panel]:
    """Give the panel as it is modelled, its hierarchy, and those of its series that are no sums."""
    grouping.check_keys(given.keys)
    panel = given.aligned() if grouping.levels else given
    panel = panel.without_last_values(job.model.ignore_last)
    hierarchy = Hierarchy.of(panel, grouping)
    members = [x for x in panel.members if x.key in hierarchy.columns]
    return panel, hierarchy, panel if members == panel.members else replace(panel, members=members)


def _sharing(series: Panel, runner: Runner, fits: Fits) -> Sharing:
    if fits.pool is None:
        return Sharing(fits.of_series)
    return Sharing(fits.of_series, f"{identity_of(series, runner)} {fits.pool.weight}")


def _forecast_series(
    series: Panel, runner: Runner, hierarchy: Hierarchy, fits: Fits
) -> tuple[Results, JointPaths]:
    job, sharing = runner.job, _sharing(series, runner, fits)
    if drawn := fits.pool and fits.pool.paths_in_stan(series.members, job):
        sharing = replace(
            sharing, given=lambda x: replace(fits.of_series(x), paths=drawn.get(x.label))
        )
    paths = np.zeros((len(hierarchy.series), job.kept_paths, job.horizon), np.int64)
    results: Results = {key: Failure(reason) for key, reason in series.refusals.items()}
    for member, result in runner.each(
        "Series", forecast_one, SeriesResult, series.members, sharing
    ):
        if isinstance(result, SeriesResult) and result.paths is not None:
            paths[hierarchy.columns[member.key]] = result.paths
            result = replace(result, paths=None)
        results[member.key] = result
    return results, JointPaths(hierarchy, paths)


def _direct_sums(
    panel: Panel,
    job: Job,
    hierarchy: Hierarchy,
    results: Mapping[Key, SeriesResult | Stored | Failure],
) -> dict[Key, DirectSum | None]:
    """Prepare the sums whose series all have results. New series have no past to add."""
    if panel.calendar is None or not hierarchy.sums:
        return {}
    new = {x.key for x in panel.members if x.is_new}
    parts = {
        x.key: Part.of(x, job.model, len(panel.calendar), result.explained)
        for x in panel.members
        if x.key not in new and isinstance(result := results.get(x.key), SeriesResult | Stored)
    }
    listed = {key: [x for x in hierarchy.parts(key) if x not in new] for key in hierarchy.sums}
    whole = {
        key: [parts[x] for x in own] for key, own in listed.items() if parts.keys() >= set(own)
    }
    return direct_sums(whole, panel.calendar, job.horizon)


def _distinct(direct: dict[Key, DirectSum | None]) -> dict[Member, DirectSum]:
    return {x.member: x for x in direct.values() if x is not None}


def _for_sums(runner: Runner, paths: int) -> Runner:
    model = model_of_sums(runner.job.model)
    alone = replace(runner.job, model=model, own=model, shared=None, method=None)
    return runner.doing(replace(alone, kept_paths=paths))


def _targets(sums: dict[Member, DirectSum], runner: Runner, fits: Fits) -> dict[DirectSum, Target]:
    """Forecast sums directly. Leave out any that fails, or has not converged."""
    runner, sharing = _for_sums(runner, PATHS), Sharing(fits.of_sum)
    found = {}
    for member, result in runner.each("Sums", forecast_one, SeriesResult, list(sums), sharing):
        if isinstance(result, SeriesResult) and result.converged and result.paths is not None:
            rng = stream(runner.job.paths_seed, member.label, "target")
            found[member] = Target.of(result.paths + sums[member].offset, rng)
    return {direct: found[member] for member, direct in sums.items() if member in found}


def _reconcile(
    joint: JointPaths, targets: dict[DirectSum, Target], seed: int, *, moving: bool
) -> None:
    columns = joint.hierarchy.columns
    rng = stream(seed, "reconciling")
    matrix = summing_matrix([[columns[key] for key in x.parts] for x in targets], len(columns))
    couple(joint.values, matrix, list(targets.values()), rng)
    if moving:
        shift(joint.values, matrix, list(targets.values()), rng)


def _sum_result(
    key: Key, pasts: dict[Key, pd.Series], joint: JointPaths, results: Results, job: Job
) -> SeriesResult | Failure:
    parts = joint.hierarchy.parts(key)
    converged = True
    bad = []
    for part in parts:
        if isinstance(result := results[part], Failure):
            return Failure(f"it needs {in_words(part)!r}, which has no forecast")
        converged &= result.converged
        if result.verdict.grade == "bad":
            bad.append(repr(in_words(part)))
    model = f"sum of {len(parts):,} series"
    paths = joint.of(key)
    found = without_a_fit(paths, pasts[key])
    if bad:
        text = f"It adds up forecasts that are not to be relied on: {some_listed(bad)}."
        found.append(Finding(DOUBTFUL, text))
    return SeriesResult(job.summary(paths), model, converged, [], np.zeros(0), found)


def _lateness(panel: Panel, member: Member, *, through: bool) -> tuple[str, ...]:
    if panel.calendar is None or not (panel.dated or through) or not panel.lag(member):
        return ()
    then = "it is forecast through the gap" if through else "its forecast starts there"
    ends = f"it ends at {moment(member.data.y.index[-1])}, before {moment(panel.calendar[-1])}"
    return (f"{ends}, and {then}; if no row means zero, use --gaps zero (gaps='zero')",)


def _past_of_sum(key: Key, parts: list[Member]) -> pd.Series:
    index = max((x.data.y.index for x in parts), key=len)
    names = {x.data.y.name for x in parts}
    name = names.pop() if len(names) == 1 else in_words(key)
    return pd.Series(added(parts, len(index)), index, name=name)


def _entries(
    given: Panel, pasts: dict[Key, pd.Series], hierarchy: Hierarchy, results: Results
) -> dict[Key, Entry]:
    """Join each result to its past and its notes."""
    found = dict[Key, Entry]()
    through = bool(hierarchy.sums)
    own_notes = {x.key: (*x.notes, *_lateness(given, x, through=through)) for x in given.members}
    for key, result in results.items():
        notes = own_notes.get(key, ())
        if key in hierarchy.notices:
            notes = (hierarchy.notices[key], *notes)
        if isinstance(result, Failure):
            found[key] = Failed(key, result, notes)
            continue
        found[key] = Forecasted(key, pasts[key], result, (*notes, *result.notes))
    return found


def _could_be_added(panel: Panel) -> bool:
    end_together = all(panel.lag(x) == 0 for x in panel.members)
    return end_together and not any(TOTAL in key for key in panel.keys)


def fit_panel(given: Panel, grouping: Grouping, runner: Runner, old: Fits | None = None) -> Fits:
    """Fit the pool, the series and their sums, carrying over what can be of the `old` fits."""
    panel, hierarchy, series = laid_out(given, grouping, runner.job)
    old = old or Fits(None)
    fits = replace(old, pool=learnt_pool(series, runner, old.pool))
    job = replace(runner.job.for_fitting(), kept_paths=int(bool(hierarchy.sums)))
    sharing = _sharing(series, runner, fits)
    fitted = dict(runner.doing(job).each("Series", fit_one, Stored, series.members, sharing))
    direct = _direct_sums(panel, job, hierarchy, {x.key: fit for x, fit in fitted.items()})
    sums = list(_distinct(direct))
    runner = _for_sums(runner.doing(job), 0)
    of_sums = dict(runner.each("Sums", fit_one, Stored, sums, Sharing(old.of_sum)))
    return Fits(
        fits.pool, {x.label: fitted[x] for x in series.members}, {x.label: of_sums[x] for x in sums}
    )


def forecast_panel(
    given: Panel,
    grouping: Grouping,
    runner: Runner,
    fits: Fits | None = None,
    *,
    paths: int | None = 0,
    pictured: bool = False,
) -> Collection:
    """Forecast series and their sums.

    Parameters
    ----------
    fits : Fits, optional
        Without them each series is fitted as it is forecast, and so memory stays flat.
    paths : int or None
        How many to keep of series without sums. None keeps as many as memory allows, as sums do.
    pictured : bool
        Whether to add the total, if there are no sums, for a picture to open with. It then only
        ties the series' paths together, and changes no series' forecast.
    """
    moving = bool(grouping.levels)
    if pictured and not moving and _could_be_added(given):
        grouping = replace(grouping, levels=((),))
    panel, hierarchy, series = laid_out(given, grouping, runner.job)
    fits = fits or Fits(learnt_pool(series, runner))
    if paths is None or hierarchy.sums:
        paths = affordable_paths(hierarchy, runner.job.horizon)
    job = replace(runner.job, kept_paths=paths)
    results, joint = _forecast_series(series, runner.doing(job), hierarchy, fits)

    direct = _direct_sums(panel, job, hierarchy, results)
    if targets := _targets(_distinct(direct), runner, fits):
        _reconcile(joint, targets, job.paths_seed, moving=moving)
    if hierarchy.sums and moving:
        for key, result in results.items():
            if isinstance(result, SeriesResult):
                results[key] = replace(result, summary=job.summary(joint.of(key)))
    members = {x.key: x for x in panel.members}
    pasts = {key: member.data.y for key, member in members.items()}
    for key in hierarchy.sums:
        if parts := [members[x] for x in hierarchy.parts(key) if x in members]:
            pasts[key] = _past_of_sum(key, parts)
        results[key] = result = _sum_result(key, pasts, joint, results, job)
        if isinstance(result, SeriesResult) and key in direct and direct[key] not in targets:
            result.notes.append(
                "its own past gave no forecast, so its interval may miss what its series share"
            )

    entries = _entries(given, pasts, hierarchy, results)
    sums = {level: [entries[key] for key in keys] for level, keys in hierarchy.levels.items()}
    pooled = fits.pool is not None
    return Collection(grouping, [entries[key] for key in panel.keys], sums, joint, job, pooled)
