"""An INGARCH model's Stan programs, from stan/programs/ingarch.stan.jinja."""

import textwrap

from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.parameters.table import Table, as_comment
from gpdstan.model.stan_source import write_program

_WALLS = (
    "WARNING: this variance, phi |mu|, is zero wherever mu changes sign. If it can for your series,"
    " plain NUTS fails: chains stick in different places. Then trust only gpdstan's own fit, or use"
    " variance='affine'."
)


def _header(spec: IngarchSpec, regressors: bool) -> list[str]:
    notes = [f"{spec!r}, written by gpdstan."]
    stated = spec.effects(["exog"] if regressors else [])
    if causes := [words for effect in stated for words in effect.in_words()]:
        notes.append(f"The effects are in the order of fit.summary(): {'; '.join(causes)}.")
    if spec.variance_can_vanish:
        notes.append(_WALLS)
    return [line for note in notes for line in textwrap.wrap(as_comment(note), 97)]


def ingarch_code(
    program: str, spec: IngarchSpec, table: Table, *, regressors: bool, named: bool = False
) -> str:
    """Write one of the three programs; `regressors` says whether it takes the user's own."""
    return write_program(
        program,
        "ingarch",
        table,
        spec.distribution,
        {"effects": "R"},
        model=spec,
        header=_header(spec, regressors),
        named=named,
    )


def plain_code(spec: IngarchSpec, *, regressors: bool) -> str:
    """Write the plain program before any series is known.

    The effects' number is data, so only the names of those that are fixed or have priors matter.
    """
    effects = [name for name in (*spec.fixed, *spec.priors.by_name) if name not in spec.core_names]
    if spec.effects() or regressors:
        effects.append("any other")
    table = spec.table(effect_scales=dict.fromkeys(effects, 1.0))
    return ingarch_code("plain", spec, table, regressors=regressors)
