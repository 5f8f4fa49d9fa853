"""The description of a panel model, and the checks that it makes sense."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.estimators.panel.member import MemberPosterior
from gpdstan.estimators.panel.population import Population
from gpdstan.model.describing import changed_options, checked_options
from gpdstan.model.interface import Model, Posterior, SamplerPolicy
from gpdstan.model.parameters.laws import Law, checked_laws, laws_record
from gpdstan.model.structural.corrections import without_corrections
from gpdstan.model.structural.events import (
    checked_holidays,
    holidays_from_record,
    holidays_in_words,
    holidays_record,
)
from gpdstan.runtime.flat import Flat
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.coverage import DatedBy, checked_dated_by
from gpdstan.series.inputs import Moment, Seasons
from gpdstan.series.limits import MAX_MAGNITUDE, MIN_LENGTH, whole_number
from gpdstan.series.observations import Observations
from gpdstan.series.regressors import source_of
from gpdstan.series.spans import without_spans

_LONGEST_WINDOW = 3000  # the work grows with its cube


def _checked_varying(varying: object) -> tuple[str, ...] | bool:
    if isinstance(varying, bool):
        return varying or ()
    if isinstance(varying, str):
        return (varying,)
    if not isinstance(varying, list | tuple | pd.Index):
        raise InputError(f"varying is a list of regressors' names, or True, not {varying!r}")
    return tuple(dict.fromkeys(map(str, varying)))


@dataclass(frozen=True, repr=False, kw_only=True)
class PanelSpec(Model):
    """Everything that defines a model. `gpdstan.PanelINGARCH` documents the fields."""

    kind: ClassVar[str] = "PanelINGARCH"
    samplers = SamplerPolicy(only="importance")  # for one series' part, if it is updated alone

    season: Seasons = "auto"
    holidays: Any = None
    dated_by: DatedBy = "auto"
    capacity: int | None = None
    family: Literal["auto", "gp", "gpd"] = "auto"
    varying: Sequence[str] | bool = ()
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()
    ignore: Any = ()
    ignore_last: int = 0
    window: int = 300
    priors: Mapping[str, Law] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.family not in ("auto", "gp", "gpd"):
            raise InputError(f"family must be 'auto', 'gp' or 'gpd', not {self.family!r}")
        checked = checked_options(self) | {
            "holidays": checked_holidays(self.holidays),
            "dated_by": checked_dated_by(self.dated_by),
            "varying": _checked_varying(self.varying),
            "window": whole_number("window", self.window, MIN_LENGTH, _LONGEST_WINDOW),
            "priors": checked_laws(self.priors),
        }
        if self.capacity is not None:
            checked["capacity"] = whole_number("capacity", self.capacity, -MAX_MAGNITUDE)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        texts = {name: repr(value) for name, value in changed_options(self).items()}
        if "holidays" in texts:
            texts["holidays"] = holidays_in_words(self.holidays)
        return f"PanelINGARCH({', '.join(f'{name}={text}' for name, text in texts.items())})"

    def varies(self, regressor: str) -> bool:
        """Say whether a regressor's effect differs from series to series."""
        if isinstance(self.varying, bool):
            return f"exog[{regressor}]" not in self.priors
        return not {regressor, source_of(regressor)}.isdisjoint(self.varying)

    def values_to_score(self, data: Observations, first: int) -> pd.Series:
        return without_corrections(without_spans(data, self.ignore), self.family, first)

    def posterior(self, data: Observations) -> Posterior:
        raise InputError(
            "PanelINGARCH is one model of many series: give it to fit_many, forecast_many or"
            " backtest_many (--group or --wide)"
        )

    def restored(self, data: Observations, priors: SavedRecord) -> MemberPosterior:
        record = Flat(**priors).record()
        population = Population.from_record(record["population"])
        return MemberPosterior.from_own_record(self, population, data, record)

    def continued(self, old: Posterior, data: Observations) -> MemberPosterior:
        return self.restored(data, old.prior_record())

    def record(self) -> Record:
        described = {"holidays": holidays_record(self.holidays), "priors": laws_record(self.priors)}
        return changed_options(self) | described  # type: ignore[return-value]

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return super().from_record({**record, "holidays": holidays_from_record(record["holidays"])})
