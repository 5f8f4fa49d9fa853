"""The anomalies of each series of a panel."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from gpdstan.batch.grouping import Grouping
from gpdstan.batch.job import Failure, Given, Job
from gpdstan.batch.panel import Panel
from gpdstan.batch.running import Runner
from gpdstan.errors import warn_of_each
from gpdstan.results.anomalies import COLUMNS
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series.keys import Key
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations


@dataclass(frozen=True)
class Flags:
    """A series' anomalies: their positions, and a row of `COLUMNS` for each."""

    positions: list[int]
    rows: list[list[float | str]]


def flag_one(job: Job, label: str, data: Observations, given: Given) -> Flags:
    """List one series' anomalies. The job's `level` is the chance of a false one."""
    if data.y.count() < MIN_LENGTH or data.y.nunique() == 1:
        return Flags([], [])
    fit, _notes = job.fitted(given).fit(data, derive_seed(job.seed, label))
    table = fit.anomalies(job.level)
    positions = data.y.index.get_indexer(table.index)
    return Flags(positions.tolist(), table.astype(object).to_numpy().tolist())


def anomalies_of(
    panel: Panel, grouping: Grouping, runner: Runner
) -> tuple[pd.DataFrame, list[Key]]:
    """Give a row for each anomaly, and one with its ``error`` for each series that failed.

    Also return each row's key.
    """
    results = dict(runner.each("Anomalies", flag_one, Flags, panel.members))
    rows: list[tuple[Key, dict[str, Hashable]]] = [
        (key, {"error": reason}) for key, reason in panel.refusals.items()
    ]
    for member in panel.members:
        if isinstance(result := results[member], Failure):
            rows.append((member.key, {"error": result.reason}))
            continue
        for at, cells in zip(result.positions, result.rows, strict=True):
            described = dict(zip(COLUMNS, cells, strict=True))
            rows.append((member.key, {"date": member.data.y.index[at], **described}))
    warn_of_each({grouping.name(x.key): list(x.notes) for x in panel.members})
    table = pd.DataFrame([row for _, row in rows], columns=["date", *COLUMNS, "error"])
    keys = [key for key, _ in rows]
    return grouping.beside(keys, table.astype({"value": "Int64"})), keys
