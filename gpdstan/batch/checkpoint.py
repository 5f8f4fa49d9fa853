"""Keep series' results in a journal, as text, so that a killed run can resume."""

import base64
import hashlib
import io
import zlib
from typing import TypeVar

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.journal import Journal
from gpdstan.runtime.records import Plain
from gpdstan.series.observations import Observations
from gpdstan.version import __version__

Result = TypeVar("Result")


def digest(*parts: object) -> str:
    """Identify some values by their text."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def fingerprint(data: Observations) -> str:
    """Identify a series, so that a result is reused only if nothing has changed."""
    hashed = hashlib.sha256()
    for table in (data.y, data.exog, data.reports.by_age if data.reports else None):
        if table is not None:
            hashed.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    options = data.diff, data.diff_stated, data.floor, data.regressor_names, dict(data.lags)
    return digest(hashed.hexdigest(), options, __version__)


def _encoded(value: Plain) -> Plain:
    if not isinstance(value, np.ndarray):
        return value
    file = io.BytesIO()
    np.save(file, value, allow_pickle=False)
    return {"array": base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()}


def _decoded(value: object) -> object:
    if not isinstance(value, dict):
        return value
    content = zlib.decompress(base64.b64decode(value["array"]))
    return np.load(io.BytesIO(content), allow_pickle=False)


def keep(journal: Journal, identity: str, result: object) -> None:
    """Write a dataclass of arrays and plain values."""
    if journal.path is not None:
        journal.record(identity, {name: _encoded(x) for name, x in vars(result).items()})


def recall(journal: Journal, identity: str, kind: type[Result]) -> Result:
    """Invert `keep`, for a result of an earlier run."""
    try:
        return kind(**{name: _decoded(x) for name, x in journal.results[identity].items()})
    except (ValueError, KeyError, TypeError, AttributeError, EOFError, zlib.error) as error:
        raise InputError(f"{journal.path} is damaged: delete it to start again") from error
