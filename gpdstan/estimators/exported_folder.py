"""Read the folder of an exported program, as its user has left it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gpdstan.engines.source import declared_names, parameter_declarations, read_program
from gpdstan.errors import InputError
from gpdstan.results.export import digest, series_digest
from gpdstan.results.exported_fit import ExportedSeries
from gpdstan.runtime.records import SavedRecord
from gpdstan.samplers.plain_nuts import PlainProgram
from gpdstan.series.index_records import index_from


def _read_json(path: Path) -> SavedRecord:
    try:
        content = json.loads(path.read_text("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, of values by name")
    return content


def _series(data: SavedRecord, about: SavedRecord) -> ExportedSeries:
    """Give the series its dates if it is still the exported one, and else number its steps."""
    values = np.array(data.get("z", []), float) + data.get("around", 0)
    lag = int(data.get("lag", 0))
    if np.shape(data.get("seen", 0)) == values.shape:
        values[np.array(data["seen"]) == 0] = np.nan
    if about.get("series_digest") == series_digest(data):
        index = index_from(about["index"], np.array(about["index_numbers"], np.int64))
        y = pd.Series(about["y"], index, dtype=float, name=about["name"])
    elif values.ndim != 1:
        y = pd.Series([], dtype=float)
    else:  # differences alone do not tell y
        y = pd.Series(np.full(values.size + lag, np.nan) if lag else values)
    is_tempered = bool(np.min(data.get("weights", 1), initial=1) < 1)
    return ExportedSeries(y, values, bool(data.get("nonnegative", 0)), is_tempered)


@dataclass(frozen=True)
class ExportedFolder(PlainProgram):
    """A program and its data, and whatever else in its folder still suits them."""

    path: Path  # of the program
    description: str
    series: ExportedSeries

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> "ExportedFolder":
        """Only model.stan and data.json need be there."""
        home = Path(folder).expanduser()
        files = program, data_file = home / "model.stan", home / "data.json"
        if absent := [path.name for path in files if not path.is_file()]:
            raise InputError(f"{home} has no {absent[0]}: give a folder that `export` wrote")
        code, data = read_program(program), _read_json(data_file)
        about = _read_json(home / "about.json") if (home / "about.json").is_file() else {}
        declarations = parameter_declarations(code)
        exported = about.get("declarations", [])
        edited = about.get("digest") != digest(*(path.read_bytes() for path in files))
        metric = None
        if declarations == exported and (home / "metric.json").is_file():
            metric = np.array(_read_json(home / "metric.json").get("inv_metric"), float)
        origin = f" from {about['model']}" if "model" in about else ""
        return cls(
            code,
            data,
            [_read_json(path) for path in sorted(home.glob("init_*.json"))],
            metric,
            edited,
            about.get("columns", {}),
            [x for x in declared_names(declarations) if x not in declared_names(exported)],
            program,
            f"{program}, {'edited' if edited and about else 'exported'}{origin}",
            _series(data, about),
        )
