"""Put one series' saved fit together again."""

import numpy as np
import pandas as pd

from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.estimators.intermittent.model import IntermittentINGARCH
from gpdstan.estimators.panel.model import PanelINGARCH
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.interface import Model
from gpdstan.results import storage
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.fit import Fit
from gpdstan.runtime.records import SavedRecord

_MODELS: tuple[type[Model], ...] = (
    GPDINGARCH,
    StructuralINGARCH,
    IntermittentINGARCH,
    PanelINGARCH,
)


def rebuilt_fit(
    description: SavedRecord, arrays: dict[str, np.ndarray], covariates: pd.DataFrame | None = None
) -> Fit:
    """Do so from the arguments of `storage.unpacked`."""
    models = {model.kind: model for model in _MODELS}
    fits = [Fit(*part) for part in storage.unpacked(description, arrays, models, covariates)]
    choice = description["choice"]
    return fits[0] if choice is None else AveragedFit.from_record(fits, choice)
