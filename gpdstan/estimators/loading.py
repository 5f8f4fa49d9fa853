"""`load`."""

import os

from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.estimators.intermittent.model import IntermittentINGARCH
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.interface import Model
from gpdstan.results import storage
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.fit import Fit

_MODELS: tuple[type[Model], ...] = (GPDINGARCH, StructuralINGARCH, IntermittentINGARCH)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or Path
        A file that `Fit.save` wrote, in this version or an earlier one.

    Returns
    -------
    Fit

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
    >>> fit.save("strikes.nc")
    >>> gs.load("strikes.nc").draws.equals(fit.draws)
    True
    """
    parts, choice = storage.read(path, {model.kind: model for model in _MODELS})
    fits = [Fit(posterior, draws, run) for posterior, draws, run in parts]
    return fits[0] if choice is None else AveragedFit.from_record(fits, choice)
