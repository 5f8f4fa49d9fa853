"""`load`."""

import os
from typing import Any

import numpy as np

from gpdstan.batch.many_fit import COLLECTION, ManyFit
from gpdstan.errors import InputError
from gpdstan.estimators import auto, ensemble  # noqa: F401  (a collection's file may name them)
from gpdstan.estimators.loading import rebuilt_fit
from gpdstan.results import storage
from gpdstan.results.exported_fit import EXPORTED, ExportedFit
from gpdstan.results.fit import Fit
from gpdstan.runtime.records import SavedRecord

AnyFit = Fit | ExportedFit | ManyFit


def _rebuilt(description: SavedRecord, arrays: dict[str, np.ndarray]) -> AnyFit:
    if EXPORTED in description:
        return ExportedFit.from_saved(description[EXPORTED], arrays)
    if COLLECTION in description:
        return ManyFit.from_saved(description, arrays)
    return rebuilt_fit(description, arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that its ``save`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or Path
        A file that was saved in this version or an earlier one.

    Returns
    -------
    Fit, ManyFit or ExportedFit

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
    >>> fit.save("strikes.nc")
    >>> gs.load("strikes.nc").draws.equals(fit.draws)
    True
    """
    return storage.read(path, _rebuilt)


def load_with_model(path: str | os.PathLike[str]) -> Fit | ManyFit:
    """Open a fit that can forecast afresh, and be updated."""
    if isinstance(found := storage.read(path, _rebuilt), ExportedFit):
        raise InputError(
            f"{path} holds only the draws of an exported program: open it in Python, or give its"
            " folder to gpdstan run"
        )
    return found


def load_one(path: str | os.PathLike[str]) -> Fit:
    """Open the fit of one series."""
    if not isinstance(found := load_with_model(path), Fit):
        raise InputError(f"{path} is the fit of many series, and this is for that of one")
    return found
