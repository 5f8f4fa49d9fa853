"""Draw a series from a model with known parameters."""

from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError, SamplingError
from gpdstan.model.design import design_matrix
from gpdstan.model.dynamics import draw_onward
from gpdstan.model.posterior import Layout, dynamics_of
from gpdstan.model.spec import ModelSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.series.calendar import continuation
from gpdstan.series.limits import MAX_FORECAST_VALUES
from gpdstan.series.observations import Observations, as_regressors, as_series, whole_number

LARGEST_EXACT = 2.0**53


def parameter_vector(layout: Layout, params: Any) -> Floats:
    """Check a user's values for every free parameter, and pack them."""
    spec = layout.spec
    given = spec.named_values(params)
    layout.check_known(given | dict(spec.fixed))
    for name, value in spec.fixed.items():
        if given.setdefault(name, value) != value:
            raise InputError(f"{name} is fixed at {value:g} in this model")
    if absent := [name for name in layout.free_names if name not in given]:
        raise InputError(f"no value was given for {', '.join(absent)}")
    spec.check_values(given)
    return layout.pack(np.array([given[name] for name in layout.free_names]))


def simulate(
    spec: ModelSpec, n: int, params: Any, seed: int | None, history: Any, exog: Any
) -> pd.Series:
    """Do the work of `GPDINGARCH.simulate`."""
    n = whole_number("the length", n, 1, MAX_FORECAST_VALUES)
    if history is None:
        known, index = np.empty(0), pd.RangeIndex(n)
    else:
        past = as_series(history)
        known, index = past.to_numpy(), past.index.append(continuation(past.index, n))
    z = np.concatenate([known, np.zeros(n)])
    table = None if exog is None else as_regressors(exog, index)
    data = Observations(pd.Series(z, index=index), 0, table)
    effects, regressors = design_matrix(spec, data, fitted=known.size or n)
    values = parameter_vector(Layout(spec, effects), params)
    rng = stream(resolve_seed(seed), "simulate")
    drawn = draw_onward(rng, dynamics_of(spec, z, regressors), values, known.size)[known.size :]
    if not (abs(drawn) < LARGEST_EXACT).all():
        raise SamplingError("these parameters give values too large to hold exactly")
    return pd.Series(drawn.astype(np.int64), index=index[known.size :], name="value")
