"""A structural model's Stan programs, from stan/programs/structural.stan.jinja."""

import textwrap
from functools import cache

from gpdstan.model.families.registry import family_named
from gpdstan.model.stan_source import write_program
from gpdstan.model.structural import dynamics
from gpdstan.model.structural.parameters import PRIORS, structural_table
from gpdstan.model.structural.spec import StructuralSpec

_CUT = (
    "Seasons, days and regressors were estimated beforehand, by gpdstan's regression: r is their"
    " sum, and the forecast draws their coefficients from its normal posterior."
)


@cache
def _code(
    program: str, title: str, counts: bool | None, zero_runs: bool | None, named: bool
) -> str:
    notes = f"{title}, written by gpdstan.".encode("ascii", "replace").decode(), _CUT
    normals = {name: pair[0] for name, pair in PRIORS.items()}  # which the program takes as data
    return write_program(
        program,
        "structural",
        structural_table(normals, counts=counts, zero_runs=zero_runs),
        family_named("gp" if counts else "gpd"),
        {},
        header=[line for note in notes for line in textwrap.wrap(note, 97)],
        counts=counts,
        zero_runs=zero_runs,
        named=named,
        plain=program == "plain",
        limits=dynamics,
    )


def structural_code(
    program: str,
    spec: StructuralSpec,
    *,
    counts: bool | None,
    zero_runs: bool | None,
    named: bool = False,
) -> str:
    """Write one of the three programs. The plain one leaves a part that is None to its data."""
    return _code(program, repr(spec) if program == "plain" else "", counts, zero_runs, named)
