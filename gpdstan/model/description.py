"""What any model, or any ensemble of them, says of a series before it is fitted."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.describing import FrozenValues
from gpdstan.model.effects import position_of
from gpdstan.model.parameters.laws import Law
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.coverage import DatedBy
from gpdstan.series.inputs import Moment, Seasons
from gpdstan.series.observations import Observations
from gpdstan.series.spans import Span, spans_after_update, without_spans


def _outside(moments: Sequence[Moment], index: pd.Index, first: int) -> list[Moment]:
    """List the moments that are not steps of an index, from its position `first` on."""

    def is_inside(when: Moment) -> bool:
        try:
            return position_of(when, index) >= first
        except InputError:
            return False

    return [when for when in moments if not is_inside(when)]


class Description(ABC):
    """The base of frozen dataclasses. An option that one lacks has the value here.

    Its methods are for the package's own use.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]  # which tells type checkers so

    kind: ClassVar[str]  # its name in a saved fit

    season: Seasons = None
    holidays: Any = False
    dated_by: DatedBy = "auto"
    capacity: int | None = None
    family: str = "auto"
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()
    ignore: Any = ()  # the spans that count as missing
    ignore_last: int = 0
    fixed: Mapping[str, float] = FrozenValues({})

    @abstractmethod
    def record(self) -> Record:
        """Describe it in plain numbers, lists and text."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""

    def has_option(self, name: str) -> bool:
        """Say whether users can set this."""
        return name in (item.name for item in fields(self))

    def given_parameters(self) -> set[str]:
        """Name the parameters that need no data, since the user has said what they are."""
        return set()

    def regressor_priors(self) -> dict[str, Law]:
        """Give what the user has said of regressors' effects, which a pool must not dilute."""
        return {}

    def without_ignored(self, data: Observations) -> Observations:
        """Make missing the values that it ignores."""
        return without_spans(data, self.ignore).without_last_values(self.ignore_last)

    def values_to_score(self, data: Observations, first: int) -> pd.Series:
        """Give y without what it is not meant to forecast, after a fit to the `first` values."""
        return without_spans(data, self.ignore).y

    def after_update(self, old: pd.Index, y: pd.Series) -> Self:
        """Give the model for a series that has grown from the `old` steps."""
        return self.ignoring(spans_after_update(self.ignore, old, y), self.ignore_last)

    def ignoring(self, spans: tuple[Span, ...], last: int) -> Self:
        """Give it other values to ignore, if it can ignore any."""
        if not self.has_option("ignore"):
            return self
        return replace(self, ignore=spans, ignore_last=last)

    def with_automatic_season(self, season: Seasons) -> Self:
        """Give it this season, if it was to take one from the dates."""
        return replace(self, season=season) if self.season == "auto" else self

    def within(self, index: pd.Index) -> tuple[Self, list[Moment]]:
        """Give the model without the interventions that lie outside an index, and list those."""
        shifts = _outside(self.level_shifts, index, 1)  # one at the first step is just the level
        pulses = _outside(self.pulses, index, 0)
        if not (shifts or pulses):
            return self, []
        kept: dict[str, object] = {
            "level_shifts": [when for when in self.level_shifts if when not in shifts],
            "pulses": [when for when in self.pulses if when not in pulses],
        }
        if self.fixed:
            names = (*(f"shift[{when}]" for when in shifts), *(f"pulse[{when}]" for when in pulses))
            kept["fixed"] = {k: x for k, x in self.fixed.items() if not k.endswith(names)}
        return replace(self, **kept), shifts + pulses
