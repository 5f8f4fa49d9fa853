"""The anomalies of each series of a panel."""

from typing import Any

import pandas as pd

from gpdstan.batch.job import Job, fit_any, guarded
from gpdstan.batch.panel import Panel
from gpdstan.batch.running import Runner
from gpdstan.errors import warn_of_each
from gpdstan.results.anomalies import COLUMNS
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations


def _flags(job: Job, key: str, data: Observations, _: None) -> dict[str, Any]:
    if data.y.count() < MIN_LENGTH or data.y.nunique() == 1:
        return {"rows": []}
    table = fit_any(job, data, None, derive_seed(job.seed, key), []).anomalies(job.level)
    table.index = data.y.index.get_indexer(table.index)
    return {"rows": table.reset_index().astype(object).to_numpy().tolist()}


def flag_one(*arguments: Any) -> dict[str, Any]:
    """List one series' anomalies by position. The job's `level` is the chance of a false one."""
    return guarded(_flags, *arguments)


def anomalies_of(panel: Panel, runner: Runner) -> pd.DataFrame:
    """Give a row for each anomaly, and one with its ``error`` for each series that failed."""
    keys = {x: runner.job.fingerprint(f"anomalies of {x.key}", x.data) for x in panel.members}
    rows: list[dict[str, Any]] = [{"series": key, "error": x} for key, x in panel.refusals.items()]
    for member, result in runner.each("Series", flag_one, keys, {}).items():
        for at, *cells in result.get("rows", []):
            place = {"series": member.name, "date": member.data.y.index[at]}
            rows.append(place | dict(zip(COLUMNS, cells, strict=True)))
        rows += [{"series": member.name} | result] * ("error" in result)
    warn_of_each({member.name: list(member.notes) for member in panel.members})
    return pd.DataFrame(rows, columns=["series", "date", *COLUMNS, "error"]).astype(
        {"value": "Int64"}
    )
