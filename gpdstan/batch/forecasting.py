"""Forecast a panel: its series, then its sums, and then reconcile the two."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpdstan.batch.collection import Collection, Entry, Failed, Forecasted, JointPaths
from gpdstan.batch.forecasters import PATHS
from gpdstan.batch.grouping import Grouping
from gpdstan.batch.hierarchy import Hierarchy, added, summing_matrix
from gpdstan.batch.job import Failure, Job, SeriesResult, forecast_one
from gpdstan.batch.learning import learnt_sharing
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.reconciling import Target, couple, shift
from gpdstan.batch.running import Runner, Sharing
from gpdstan.batch.sums import DirectSum, Part, direct_sums, model_of_sums
from gpdstan.model.describing import some_listed
from gpdstan.model.structural.pooled_prior import COMMON_PATHS
from gpdstan.results.verdicts.grading import DOUBTFUL, Finding
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.runtime.seeds import stream
from gpdstan.series.calendar import moment
from gpdstan.series.keys import Key, in_words

_MOST_VALUES = 80_000_000  # of paths, which is 640 MB

Results = dict[Key, SeriesResult | Failure]


def affordable_paths(hierarchy: Hierarchy, horizon: int) -> int:
    """Keep fewer paths of a large panel, but always one for each of a pool's common paths."""
    rows = len(hierarchy.series) + len(hierarchy.sums)
    repeats = _MOST_VALUES // (rows * horizon * COMMON_PATHS)
    return min(max(repeats, 1) * COMMON_PATHS, PATHS)


def _forecast_series(
    panel: Panel, runner: Runner, hierarchy: Hierarchy
) -> tuple[Results, JointPaths]:
    job = runner.job
    members = [x for x in panel.members if x.key in hierarchy.columns]
    sharing = Sharing()
    if runner.pool and members:
        sharing = learnt_sharing(replace(panel, members=members), runner)
    paths = np.zeros((len(hierarchy.series), job.kept_paths, job.horizon), np.int64)
    results: Results = {key: Failure(reason) for key, reason in panel.refusals.items()}
    for member, result in runner.each("Series", forecast_one, SeriesResult, members, sharing):
        if isinstance(result, SeriesResult) and result.paths is not None:
            paths[hierarchy.columns[member.key]] = result.paths
            result = replace(result, paths=None)
        results[member.key] = result
    return results, JointPaths(hierarchy, paths)


def _direct_sums(
    panel: Panel, job: Job, hierarchy: Hierarchy, results: Results
) -> dict[Key, DirectSum | None]:
    """Prepare the sums whose series all have forecasts."""
    if panel.calendar is None:
        return {}
    parts = {
        x.key: Part.of(x, job.model, len(panel.calendar), result.explained)
        for x in panel.members
        if isinstance(result := results.get(x.key), SeriesResult)
    }
    listed = {key: hierarchy.parts(key) for key in hierarchy.sums}
    whole = {
        key: [parts[x] for x in own] for key, own in listed.items() if parts.keys() >= set(own)
    }
    return direct_sums(whole, panel.calendar, job.horizon)


def _targets(sums: list[DirectSum], runner: Runner) -> dict[DirectSum, Target]:
    """Forecast sums directly. Leave out any that fails, or has not converged."""
    job = replace(runner.job, model=model_of_sums(runner.job.model), method=None, kept_paths=PATHS)
    by_member = {x.member: x for x in sums}
    found = {}
    runner = runner.doing(job)
    for member, result in runner.each("Sums", forecast_one, SeriesResult, list(by_member)):
        if isinstance(result, SeriesResult) and result.converged and result.paths is not None:
            direct = by_member[member]
            rng = stream(job.seed, member.label, "target")
            found[direct] = Target.of(result.paths + direct.offset, rng)
    return {x: found[x] for x in sums if x in found}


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


def forecast_panel(
    given: Panel, grouping: Grouping, runner: Runner, *, paths: int | None = 0, moving: bool = True
) -> Collection:
    """Forecast series and their sums.

    Parameters
    ----------
    paths : int or None
        How many to keep of series without sums. None keeps as many as memory allows, as sums do.
    moving : bool
        Whether the sums may change the series' forecasts, and not only tie their paths together.
    """
    grouping.check_keys(given.keys)
    panel = given.aligned() if grouping.levels else given
    panel = panel.without_last_values(runner.job.model.ignore_last)
    hierarchy = Hierarchy.of(panel, grouping)
    if paths is None or hierarchy.sums:
        paths = affordable_paths(hierarchy, runner.job.horizon)
    job = replace(runner.job, kept_paths=paths)
    results, joint = _forecast_series(panel, runner.doing(job), hierarchy)

    direct = _direct_sums(panel, job, hierarchy, results) if hierarchy.sums else {}
    targets = _targets([x for x in dict.fromkeys(direct.values()) if x is not None], runner)
    if targets:
        _reconcile(joint, targets, job.seed, moving=moving)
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
    return Collection(grouping, [entries[key] for key in panel.keys], sums, joint, job, runner.pool)
