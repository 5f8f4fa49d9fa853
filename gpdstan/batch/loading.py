"""`load`."""

import os
from typing import Any

import numpy as np

from gpdstan.batch.many_fit import COLLECTION, ManyFit
from gpdstan.errors import InputError
from gpdstan.estimators import auto, ensemble  # noqa: F401  (a collection's file may name them)
from gpdstan.estimators.loading import rebuilt_fit
from gpdstan.results import storage
from gpdstan.results.fit import Fit
from gpdstan.runtime.records import SavedRecord


def _rebuilt(description: SavedRecord, arrays: dict[str, np.ndarray]) -> Fit | ManyFit:
    if COLLECTION in description:
        return ManyFit.from_saved(description, arrays)
    return rebuilt_fit(description, arrays)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that `Fit.save` or `ManyFit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or Path
        A file that was saved in this version or an earlier one.

    Returns
    -------
    Fit or ManyFit

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
    >>> fit.save("strikes.nc")
    >>> gs.load("strikes.nc").draws.equals(fit.draws)
    True
    """
    return storage.read(path, _rebuilt)


def load_one(path: str | os.PathLike[str]) -> Fit:
    """Open the fit of one series."""
    if not isinstance(found := storage.read(path, _rebuilt), Fit):
        raise InputError(f"{path} is the fit of many series, and this is for that of one")
    return found
