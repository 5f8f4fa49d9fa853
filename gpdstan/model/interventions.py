"""Keep the level shifts and pulses that one stretch of a series can show."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.effects import position_of
from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.series.inputs import Moment

if TYPE_CHECKING:
    from gpdstan.estimators.auto import AnyModel


def _outside(moments: Sequence[Moment], index: pd.Index, first: int) -> list[Moment]:
    """List the moments that are not steps of an index, from its position `first` on."""

    def is_inside(when: Moment) -> bool:
        try:
            return position_of(when, index) >= first
        except InputError:
            return False

    return [when for when in moments if not is_inside(when)]


def _without_fixed(model: "AnyModel", names: set[str]) -> "AnyModel":
    if not isinstance(model, IngarchSpec | StructuralSpec):
        return model
    return replace(model, fixed={name: x for name, x in model.fixed.items() if name not in names})


def within_series(model: "AnyModel", index: pd.Index) -> tuple["AnyModel", list[Moment]]:
    """Return a model without the interventions that lie outside an index, and list those."""
    shifts = _outside(model.level_shifts, index, 1)  # one at the first step is just the level
    pulses = _outside(model.pulses, index, 0)
    if not (shifts or pulses):
        return model, []
    names = {f"shift[{when}]" for when in shifts} | {f"pulse[{when}]" for when in pulses}
    kept = replace(
        _without_fixed(model, names),
        level_shifts=[when for when in model.level_shifts if when not in shifts],
        pulses=[when for when in model.pulses if when not in pulses],
    )
    return kept, shifts + pulses
