"""A series' own fit as a few plain arrays, which a worker can return and a file can hold."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from gpdstan.estimators.loading import rebuilt_fit
from gpdstan.results.fit import Fit
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.flat import Flat
from gpdstan.runtime.records import Plain, SavedRecord


def _without_repeats(array: np.ndarray) -> Plain:
    """Keep each run of equal draws once. Resampling repeats most of them."""
    if array.ndim != 3:
        return array
    rows = array.reshape(-1, array.shape[-1])
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    return {"rows": rows[starts], "counts": np.diff(starts, append=len(rows)), "shape": array.shape}


def _with_repeats(kept: np.ndarray | SavedRecord) -> np.ndarray:
    if isinstance(kept, np.ndarray):
        return kept
    return np.repeat(kept["rows"], kept["counts"], axis=0).reshape(kept["shape"])


@dataclass(frozen=True, eq=False)
class Stored:
    """The first three are a `Flat`, whose text is empty if the series has no fit of its own."""

    text: str = ""
    floats: Floats = field(default_factory=lambda: np.empty(0))
    integers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    notes: list[str] = field(default_factory=list)
    model: str = ""  # in a few words
    converged: bool = True
    count: int = 0  # of the values that it was last fitted afresh to
    explained: Floats | None = None  # its mean by its covariates alone, if a sum needs that

    @classmethod
    def of(cls, fit: Fit, notes: list[str], count: int) -> Self:
        """Pack a fit."""
        record: SavedRecord = fit.packed()
        arrays = {name: _without_repeats(x) for name, (_, x) in record["variables"].items()}
        flat = Flat.of({**record, "variables": arrays})
        return cls(
            flat.text, flat.floats, flat.integers, notes, fit.in_brief(), fit.converged, count
        )

    def fit(self, covariates: pd.DataFrame | None = None) -> Fit:
        """Unpack it, with any other future of its `covariates`."""
        record = Flat(self.text, self.floats, self.integers).record()
        arrays = {name: _with_repeats(x) for name, x in record["variables"].items()}
        return rebuilt_fit(record, arrays, covariates)
