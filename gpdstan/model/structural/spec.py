"""The description of a structural model, and the checks that it makes sense."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.describing import (
    changed_options,
    checked_options,
)
from gpdstan.model.effects import is_effect_name
from gpdstan.model.interface import Model
from gpdstan.model.parameters.coefficients import Coefficient
from gpdstan.model.parameters.laws import Law, checked_laws
from gpdstan.model.parameters.table import Table
from gpdstan.model.structural.corrections import without_corrections
from gpdstan.model.structural.events import (
    checked_holidays,
    holidays_from_record,
    holidays_in_words,
    holidays_record,
)
from gpdstan.model.structural.parameters import default_normals, structural_table
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.coverage import DatedBy, checked_dated_by
from gpdstan.series.inputs import Moment, Seasons
from gpdstan.series.limits import MAX_MAGNITUDE, MIN_LENGTH, whole_number
from gpdstan.series.observations import Observations
from gpdstan.series.spans import without_spans

_HELD = 1e-4  # of its size: the sd of a prior that stands for a fixed effect


@dataclass(frozen=True, repr=False, kw_only=True)
class StructuralSpec(Model):
    """Everything that defines a model. `gpdstan.StructuralINGARCH` documents the fields."""

    season: Seasons = "auto"
    holidays: Any = None
    dated_by: DatedBy = "auto"
    capacity: int | None = None
    family: Literal["auto", "gp", "gpd"] = "auto"
    zero_runs: Literal["auto"] | bool = "auto"
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()
    ignore: Any = ()
    ignore_last: int = 0
    around: int = 0
    memory: int | None = 200
    priors: Mapping[str, Law] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    sample_seasons: Literal["auto"] | bool = "auto"

    def __post_init__(self) -> None:
        if self.family not in ("auto", "gp", "gpd"):
            raise InputError(f"family must be 'auto', 'gp' or 'gpd', not {self.family!r}")
        for name, choice in (
            ("zero_runs", self.zero_runs),
            ("sample_seasons", self.sample_seasons),
        ):
            if choice not in ("auto", True, False):
                raise InputError(f"{name} must be 'auto', True or False, not {choice!r}")
        checked = checked_options(self) | {
            "holidays": checked_holidays(self.holidays),
            "dated_by": checked_dated_by(self.dated_by),
            "around": whole_number("around", self.around, -MAX_MAGNITUDE, MAX_MAGNITUDE),
            "priors": checked_laws(self.priors),
        }
        if self.around and (self.family != "gpd" or self.zero_runs is not False):
            raise InputError("around needs family='gpd' and zero_runs=False")
        if self.memory is not None:
            checked["memory"] = whole_number("memory", self.memory, MIN_LENGTH)
        if self.capacity is not None:
            checked["capacity"] = whole_number("capacity", self.capacity, -MAX_MAGNITUDE)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        open_table(self)  # which checks the priors and the fixed values

    def given_parameters(self) -> set[str]:
        return {*self.priors, *self.fixed}

    def regressor_priors(self) -> dict[str, Law]:
        held = {name: Law("norm", (), x, _HELD * (abs(x) or 1)) for name, x in self.fixed.items()}
        return {k: law for k, law in {**self.priors, **held}.items() if k.startswith("exog[")}

    def values_to_score(self, data: Observations, first: int) -> pd.Series:
        data = without_spans(data, self.ignore)
        return without_corrections(data, self.family, first)

    def record(self) -> Record:
        return super().record() | {"holidays": holidays_record(self.holidays)}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return super().from_record({**record, "holidays": holidays_from_record(record["holidays"])})

    def __repr__(self) -> str:
        texts = {name: repr(value) for name, value in changed_options(self).items()}
        if "holidays" in texts:
            texts["holidays"] = holidays_in_words(self.holidays)
        return f"StructuralINGARCH({', '.join(f'{name}={text}' for name, text in texts.items())})"


def open_parts(spec: StructuralSpec) -> tuple[bool | None, bool | None]:
    """Say whether it is for counts, and has runs of zeros; None where a series is to decide."""
    counts = None if spec.family == "auto" else spec.family == "gp"
    return counts, None if spec.zero_runs == "auto" else bool(spec.zero_runs)


def open_table(spec: StructuralSpec) -> Table:
    """Lay out every parameter that it may have, before any series is known.

    The effects' number is data, so only the names of those that are fixed or have priors matter.
    """
    counts, zero_runs = open_parts(spec)
    named = [name for name in (*spec.priors, *spec.fixed) if is_effect_name(name)]
    return structural_table(
        default_normals(counts=bool(counts), drifts=spec.season is not None),
        counts=counts,
        zero_runs=zero_runs,
        fixed=spec.fixed,
        laws=spec.priors,
        effects=dict.fromkeys([*named, "effects such as exog[NAME]"], Coefficient.around_zero(1)),
    )
