"""A structural model's Stan programs, from stan/programs/structural*.stan.jinja, and their data."""

import textwrap
from functools import cache

import numpy as np

from gpdstan.model.families.registry import family_named
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.parameters.table import Table, as_comment
from gpdstan.model.stan_source import series_data, write_program
from gpdstan.model.structural.dynamics import Parameters, Scales, Slot, State
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.step_design import MOST_LOG_DEVIATION, StepDesign
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables

_APART = (
    "Any seasons and days that are not among `effects` were estimated apart, by gpdstan's"
    " regression. They are part of r, and the forecast draws them from its normal posterior."
)
_SIZES = {
    "fields": {"p": Parameters._fields, "scales": Scales._fields[:-1]},  # the slots are P
    "state_size": f"{len(State._fields)} + {len(Slot._fields)} * P",
}
_NO_LIMIT = 1e300  # since JSON has no infinity


def structural_code(
    program: str,
    spec: StructuralSpec,
    table: Table,
    *,
    counts: bool | None,
    zero_runs: bool | None,
    named: bool = False,
) -> str:
    """Write the tuned or the plain program. The latter leaves a part that is None to its data."""
    entries = [name if name in table.names else "0" for name in Parameters._fields]
    if zero_runs is None:
        entries = [f"zero_runs*{x}" if x.startswith("zero_") else x for x in entries]
    notes = as_comment(f"{spec!r}, written by gpdstan."), _APART
    return write_program(
        program,
        "structural",
        table,
        family_named("gp" if counts else "gpd"),
        {"effects": "E"},
        header=[line for note in notes for line in textwrap.wrap(note, 97)],
        entries=entries,
        counts=counts,
        zero_runs=zero_runs,
        named=named,
        **_SIZES,
    )


@cache
def forecast_code() -> str:
    """Write the forecast's program, which is the same for every structural model."""
    return write_program(
        "forecast", "structural", Table([], {}, {}, {}), family_named("gpd"), {}, **_SIZES
    )


def padded(matrix: Floats) -> Floats:
    """Give Stan a column of zeros in place of none, which JSON cannot express."""
    return matrix if matrix.shape[1] else np.zeros((len(matrix), 1))


def constants_data(scales: Scales, *, counts: bool) -> StanVariables:
    """Give what every program takes."""
    return {"counts": int(counts), "scales": list(scales[:-1]), "P": int(scales.slots)}


def past_data(design: StepDesign, weights: Floats, estimate: Floats, term: Floats) -> StanVariables:
    """Give the series and its effects. `term` is as in `JointEffects`, around the `estimate`."""
    return series_data(design.z) | {
        "r": design.means - design.regressors @ estimate,
        "w": design.spreads,
        "slot": design.slots + 1,
        "weights": weights,
        "E": estimate.size,
        "regressors": design.regressors.T,
        "estimate": estimate,
        "score": term[:, -1],
        "information": term[:, :-1],
    }


def future_data(
    future: ForecastOrigin, ahead: StepDesign, estimate: Floats, capacity: float, around: int
) -> StanVariables:
    """Give the steps of a forecast."""
    columns = padded(ahead.columns)
    return future.stan_data() | {
        "future_r": ahead.means - ahead.regressors @ estimate,
        "future_w": ahead.spreads,
        "future_slot": ahead.slots + 1,
        "future_regressors": ahead.regressors.T,
        "R": columns.shape[1],
        "future_columns": columns,
        "most_deviation": MOST_LOG_DEVIATION if ahead.counts else _NO_LIMIT,
        "around": around,
        "capacity": min(capacity, _NO_LIMIT),
    }
