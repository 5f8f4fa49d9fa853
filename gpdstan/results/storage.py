"""A fit's file: one netCDF file of plain arrays and JSON. docs/api.md gives the format."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from gpdstan.errors import InputError
from gpdstan.model.posterior import Posterior
from gpdstan.model.priors import Priors
from gpdstan.model.spec import ModelSpec
from gpdstan.runtime.paths import atomic_path
from gpdstan.samplers.draws import Draws
from gpdstan.series.limits import MAX_POINTWISE_VALUES
from gpdstan.series.observations import Observations

FORMAT = "gpdstan fit"
FORMAT_VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_STATISTIC = "statistic_"


def is_fit_file(path: str | os.PathLike[str]) -> bool:
    """Say whether a file starts as a saved fit does."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def _offset_record(step: offsets.BaseOffset) -> dict[str, Any]:
    if isinstance(step, offsets.CDay):
        return {"n": step.n, "weekmask": step.weekmask, "holidays": list(map(str, step.holidays))}
    if type(step) is pd.DateOffset:
        return {"n": step.n, "units": step.kwds}
    if to_offset(step.freqstr) != step:
        raise InputError(f"a series with the frequency {step!r} cannot be saved")
    return {"name": step.freqstr}


def _offset(record: dict[str, Any]) -> offsets.BaseOffset:
    if "units" in record:
        return pd.DateOffset(record["n"], **record["units"])
    return offsets.CDay(**record) if "weekmask" in record else to_offset(record["name"])


def _zone_record(index: pd.DatetimeIndex) -> str | None:
    if index.tz is None:
        return None
    # zoneinfo and pytz have names; dateutil keeps the path of the zone's file.
    path = getattr(index.tz, "_filename", "").rpartition("zoneinfo/")[2]
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None) or path
    return name or index[0].strftime("%z")


def _index_record(index: pd.Index) -> tuple[dict[str, Any], np.ndarray]:
    record: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        step = None if index.freq is None else _offset_record(index.freq)
        record |= {"kind": "dates", "unit": index.unit, "zone": _zone_record(index), "step": step}
    elif isinstance(index, pd.PeriodIndex):
        record |= {"kind": "periods", "step": index.freqstr}
    else:
        return record | {"kind": "numbers"}, index.to_numpy(dtype=np.int64)
    return record, index.asi8


def _index(record: dict[str, Any], numbers: np.ndarray) -> pd.Index:
    if record["kind"] == "numbers":
        return pd.Index(numbers, name=record["name"])
    if record["kind"] == "periods":
        return pd.PeriodIndex.from_ordinals(numbers, freq=record["step"], name=record["name"])
    dates = pd.DatetimeIndex(numbers.astype(f"datetime64[{record['unit']}]"), name=record["name"])
    if record["zone"]:
        zone = record["zone"]
        dates = dates.tz_localize("UTC").tz_convert(
            f"{zone[:3]}:{zone[3:]}" if zone[0] in "+-" else zone
        )
    return (
        dates if record["step"] is None else pd.DatetimeIndex(dates, freq=_offset(record["step"]))
    )


def _checksum(description: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(description.encode())
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name], dtype="<f8").tobytes())
    return digest.hexdigest()


def write(
    path: str | os.PathLike[str], posterior: Posterior, draws: Draws, run: dict[str, Any]
) -> None:
    """Save a fit, replacing any file at `path` only once the new one is whole."""
    import xarray as xr

    data, spec = posterior.data, posterior.spec
    index, numbers = _index_record(data.y.index)
    description = {
        "model": {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec)}
        | {"priors": dataclasses.asdict(spec.priors), "fixed": dict(spec.fixed)},
        "scaled_priors": dataclasses.asdict(posterior.priors),
        "parameters": posterior.layout.free_names,
        "series": {"name": None if data.y.name is None else str(data.y.name), "diff": data.diff},
        "index": index,
        "run": run,
        "details": draws.details,
        "problems": draws.problems,
        "statistics": {name: array.dtype.name for name, array in draws.statistics.items()},
    }
    variables = {
        "y": (["time"], data.y.to_numpy()),
        "y_index": (["time"], numbers),
        "draws": (["chain", "draw", "parameter"], draws.values),
        "convergence": (["parameter", "diagnostic"], draws.convergence),
    }
    for name, array in draws.statistics.items():
        variables[_STATISTIC + name] = (
            ["chain", "draw", "step"][: array.ndim],
            array.astype(float),
        )
    if data.exog is not None:
        index, numbers = _index_record(data.exog.index)
        description["exog"] = {"index": index, "columns": list(data.exog.columns)}
        variables["exog"] = (["exog_time", "regressor"], data.exog.to_numpy())
        variables["exog_index"] = (["exog_time"], numbers)
    text = json.dumps(description, default=lambda number: number.item())
    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "description": text}
    attributes["sha256"] = _checksum(text, {name: array for name, (_, array) in variables.items()})
    with atomic_path(path) as scratch:
        xr.Dataset(variables, attrs=attributes).to_netcdf(scratch, engine="h5netcdf")


def _contents(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    import h5py  # netCDF-4 is HDF5, and read this way nothing in the file is interpreted

    with h5py.File(path, "r") as file:
        attributes = {name: np.ravel(value)[0] for name, value in file.attrs.items()}
        if attributes.get("format") != FORMAT:
            raise InputError(f"{path} is not a fit saved by gpdstan")
        if attributes["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {attributes['format_version']}, from a newer gpdstan; this one"
                f" reads up to format {FORMAT_VERSION}: upgrade it"
            )
        description = json.loads(attributes["description"])
        names = ["y", "y_index", "draws", "convergence"]
        names += [_STATISTIC + name for name in description["statistics"]]
        names += ["exog", "exog_index"] * ("exog" in description)
        if max(file[name].size for name in names) > 2 * MAX_POINTWISE_VALUES:
            raise ValueError("an array is larger than any that gpdstan writes")
        arrays = {name: file[name][()] for name in names}
    if _checksum(attributes["description"], arrays) != attributes["sha256"]:
        raise ValueError("its checksum does not match")
    return description, arrays


def read(
    file: str | os.PathLike[str], model_class: type[ModelSpec]
) -> tuple[Posterior, Draws, dict[str, Any]]:
    """Open a saved fit; the inverse of `write`."""
    path = Path(file).expanduser()
    if not is_fit_file(path):
        raise InputError(
            f"{path} is not a fit saved by gpdstan" if path.exists() else f"no such file: {path}"
        )
    try:
        description, arrays = _contents(path)
        model = description["model"]
        spec = model_class(**model | {"priors": Priors(**model["priors"])})
        index, series = _index(description["index"], arrays["y_index"]), description["series"]
        exog = None
        if record := description.get("exog"):
            rows = _index(record["index"], arrays["exog_index"])
            exog = pd.DataFrame(arrays["exog"], index=rows, columns=record["columns"])
        data = Observations(
            pd.Series(arrays["y"], index, name=series["name"]), series["diff"], exog
        )
        posterior = Posterior(spec, data, Priors(**description["scaled_priors"]))
        if posterior.layout.free_names != description["parameters"]:
            raise ValueError("its parameters are not those of its model")
        kinds = description["statistics"]
        statistics = {name: arrays[_STATISTIC + name].astype(kind) for name, kind in kinds.items()}
        details, problems = description["details"], description["problems"]
        draws = Draws(arrays["draws"], arrays["convergence"], statistics, details, problems)
        return posterior, draws, description["run"]
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, IndexError) as error:
        raise InputError(f"{path} is truncated or damaged ({error})") from error
