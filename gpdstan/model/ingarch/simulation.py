"""Set up a model's recursion over a series, and draw one from known parameters."""

import numpy as np
import pandas as pd

from gpdstan.model.effects import Design
from gpdstan.model.ingarch import dynamics
from gpdstan.model.ingarch.dynamics import Positions, Recursion, draw_onward
from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.parameters.table import Table
from gpdstan.model.whole_values import simulated_series
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.series.inputs import ParameterValues, SeriesLike, TableLike
from gpdstan.series.observations import Observations


def recursion_of(spec: IngarchSpec, table: Table, z: Floats, regressors: Floats) -> Recursion:
    """Pack a series and a model's recursion for compiled code."""
    identity = dynamics.MULTIPLICATIVE if spec.counts else dynamics.ADDITIVE
    names = (spec.distribution.shape_name if x == "shape" else x for x in Positions._fields)
    return Recursion(
        np.array(z, dtype=float),
        np.array(regressors, dtype=float, order="C"),
        np.array(spec.alpha_lags, dtype=np.int64),
        np.array(spec.beta_lags, dtype=np.int64),
        spec.memory,
        dynamics.LOG_LINEAR if spec.link == "log" else identity,
        spec.presample == "mean",
        Positions(*map(table.position, names)),
    )


def simulate(
    spec: IngarchSpec,
    n: int,
    params: ParameterValues,
    seed: int | None,
    history: SeriesLike | None,
    exog: TableLike | None,
) -> pd.Series:
    """Do the work of `GPDINGARCH.simulate`."""
    data = Observations.to_simulate(n, history, exog)
    known = len(data.y) - n
    design = Design.of(spec.effects(data.regressor_names, known or n), data)
    table = spec.table(effect_scales=dict.fromkeys(design.names, 1.0))
    vector = table.vectors(table.checked_values(spec.named_values(params)))[0]
    recursion = recursion_of(spec, table, data.z, design.matrix)
    rng = stream(resolve_seed(seed), "simulate")
    drawn = draw_onward(spec.distribution, rng, recursion, vector, known)[0][known:]
    return simulated_series(drawn, data.y.index[known:])
