"""A fit's file: one netCDF file of plain arrays and JSON. docs/api.md gives the format."""

import dataclasses
import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.interface import Model, Posterior
from gpdstan.runtime.paths import atomic_path
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.samplers.choice import Run
from gpdstan.samplers.draws import Draws
from gpdstan.series.index_records import index_from, index_record
from gpdstan.series.lags import Lag
from gpdstan.series.limits import MAX_POINTWISE_VALUES
from gpdstan.series.observations import Observations
from gpdstan.series.releases import Reports

FORMAT = "gpdstan fit"
FORMAT_VERSION = 4
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_Variables = dict[str, tuple[list[str], np.ndarray]]  # each one's dimensions and values
Part = tuple[Posterior, Draws, Run]
Opened = TypeVar("Opened")


def is_fit_file(path: str | os.PathLike[str]) -> bool:
    """Say whether a file starts as a saved fit does."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def _checksum(description: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(description.encode())
    for name in sorted(arrays):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(arrays[name], dtype="<f8").reshape(-1).data)
    return digest.hexdigest()


def _member_record(part: Part, suffix: str, variables: _Variables) -> Record:
    """Describe one model's fit, and add its arrays to `variables`."""
    posterior, draws, run = part
    chain, draw, parameter, step = (x + suffix for x in ("chain", "draw", "parameter", "step"))
    variables[f"draws{suffix}"] = [chain, draw, parameter], draws.values
    variables[f"convergence{suffix}"] = [parameter, "diagnostic"], draws.convergence
    for name, array in draws.statistics.items():
        variables[f"{name}{suffix}"] = [chain, draw, step][: array.ndim], array.astype(float)
    priors = posterior.prior_record()
    arrays = {name: x for name, x in priors.items() if isinstance(x, np.ndarray)}
    for name, array in arrays.items():
        variables[f"prior_{name}{suffix}"] = [f"prior_{name}{suffix}_entry"], array.ravel()
    return {
        "suffix": suffix,
        "class": posterior.model.kind,
        "model": posterior.model.record(),
        "diff": posterior.data.diff,
        "scaled_priors": {name: x for name, x in priors.items() if name not in arrays},
        "prior_arrays": {name: array.shape for name, array in arrays.items()},
        "parameters": posterior.names,
        "run": dataclasses.asdict(run),
        "details": dict(draws.details),  # type: ignore[arg-type]
        "problems": draws.problems,
        "statistics": {name: array.dtype.name for name, array in draws.statistics.items()},
    }


def _member(
    record: SavedRecord,
    arrays: dict[str, np.ndarray],
    data: Observations,
    models: Mapping[str, type[Model]],
) -> Part:
    kind, suffix = record.get("class", "GPDINGARCH"), record["suffix"]  # format 1 had no other
    model = models[kind].from_record(record["model"])
    data = dataclasses.replace(data, diff=record["diff"])
    shapes = record.get("prior_arrays", {})
    own = {name: arrays[f"prior_{name}{suffix}"].reshape(shapes[name]) for name in shapes}
    posterior = model.restored(data, record["scaled_priors"] | own)
    if posterior.names != record["parameters"]:
        raise ValueError("its parameters are not those of its model")
    statistics = {
        name: arrays[name + suffix].astype(kind) for name, kind in record["statistics"].items()
    }
    values, convergence = arrays[f"draws{suffix}"], arrays[f"convergence{suffix}"]
    draws = Draws(values, convergence, statistics, record["details"], record["problems"])
    return posterior, draws, Run(**record["run"])


def packed(parts: list[Part], choice: Record | None) -> Record:
    """Describe the fits of one series, with their arrays apart under "variables"."""
    data = parts[0][0].data
    index, numbers = index_record(data.y.index)
    variables: _Variables = {"y": (["time"], data.y.to_numpy()), "y_index": (["time"], numbers)}
    description: Record = {
        "name": None if data.y.name is None else str(data.y.name),
        "index": index,
        "members": [
            _member_record(x, f"_{n}" if n > 1 else "", variables) for n, x in enumerate(parts, 1)
        ],
        "choice": choice,
        "nonnegative": data.floor,
    }
    if data.withheld:
        variables["withheld"] = ["withheld_time"], np.array(data.withheld)
    if data.lags:
        description["lags"] = {name: list(lag) for name, lag in data.lags.items()}
    if reports := data.reports:
        description["last_age"] = reports.age
        variables["reported_by_age"] = ["reported_time", "age"], reports.by_age.to_numpy()
        variables["reported"] = ["reported_time"], reports.now
        description["reported_from"] = int(data.y.index.searchsorted(reports.by_age.index[0]))
    if data.exog is not None:
        index, numbers = index_record(data.exog.index)
        description["exog"] = {"index": index, "columns": list(data.exog.columns)}
        variables["exog"] = ["exog_time", "regressor"], data.exog.to_numpy()
        variables["exog_index"] = ["exog_time"], numbers
    return description | {"variables": variables}


def write(path: str | os.PathLike[str], contents: SavedRecord) -> None:
    """Save what was `packed`, replacing any file at `path` only once the new one is whole."""
    import xarray as xr

    description = dict(contents)
    variables: _Variables = description.pop("variables")
    description["arrays"] = list(variables)
    text = json.dumps(description, default=lambda number: number.item())
    attributes = {"format": FORMAT, "format_version": FORMAT_VERSION, "description": text}
    attributes["sha256"] = _checksum(text, {name: array for name, (_, array) in variables.items()})
    content = io.BytesIO()  # since HDF5 crashes after a write to disk has failed
    xr.Dataset(variables, attrs=attributes).to_netcdf(content, engine="h5netcdf")
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _contents(path: Path) -> tuple[SavedRecord, dict[str, np.ndarray]]:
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
        names = description["arrays"]
        for name in names:
            is_here = isinstance(file.get(name, getlink=True), h5py.HardLink)
            if not is_here or file[name].external or file[name].is_virtual:
                raise ValueError("an array is absent, or points to another file")
        if max(file[name].size for name in names) > 2 * MAX_POINTWISE_VALUES:
            raise ValueError("an array is larger than any that gpdstan writes")
        arrays = {name: file[name][()] for name in names}
    if _checksum(attributes["description"], arrays) != attributes["sha256"]:
        raise ValueError("its checksum does not match")
    return description, arrays


def unpacked(
    description: SavedRecord,
    arrays: dict[str, np.ndarray],
    models: Mapping[str, type[Model]],
    covariates: pd.DataFrame | None = None,
) -> list[Part]:
    """Invert `packed`. Any `covariates` differ from the fit's own only in their future."""
    index = index_from(description["index"], arrays["y_index"])
    y = pd.Series(arrays["y"], index, name=description["name"])
    exog = None
    if (record := description.get("exog")) and covariates is not None:
        exog = covariates[record["columns"]]
    elif record:
        rows = index_from(record["index"], arrays["exog_index"])
        exog = pd.DataFrame(arrays["exog"], index=rows, columns=record["columns"])
    withheld = tuple(arrays.get("withheld", ()))
    reports = None
    if "reported" in arrays:
        steps = index[description["reported_from"] :][: len(arrays["reported"])]
        by_age = pd.DataFrame(arrays["reported_by_age"], steps)
        reports = Reports(by_age, arrays["reported"], description["last_age"])
    floor = description.get("nonnegative")
    lags = {name: Lag(*x) for name, x in description.get("lags", {}).items()}
    data = Observations(y, 0, exog, floor=floor, withheld=withheld, lags=lags, reports=reports)
    return [_member(x, arrays, data, models) for x in description["members"]]


def read(
    file: str | os.PathLike[str], rebuild: Callable[[SavedRecord, dict[str, np.ndarray]], Opened]
) -> Opened:
    """Open what `write` saved, and `rebuild` it from its description and its arrays."""
    path = Path(file).expanduser()
    if not is_fit_file(path):
        raise InputError(
            f"{path} is not a fit saved by gpdstan" if path.exists() else f"no such file: {path}"
        )
    faults = OSError, KeyError, TypeError, ValueError, RuntimeError, IndexError
    try:
        import_module("h5py")
    except (ImportError, ValueError) as error:  # as when it was built for another NumPy
        raise InputError(
            f"saved fits need h5py, which fails to load ({error}): upgrade it"
        ) from error
    try:
        description, arrays = _contents(path)
    except InputError:
        raise
    except BlockingIOError as error:
        raise InputError(f"{path} is locked by another program") from error
    except faults as error:
        raise InputError(f"{path} is truncated or damaged ({error})") from error
    try:
        return rebuild(description, arrays)
    except InputError:
        raise
    except faults as error:
        raise InputError(
            f"{path} is whole, but the installed libraries cannot rebuild it ({error})"
        ) from error
