"""Effects: known columns, such as a season's or a regressor's, whose coefficients move the mean."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.model.describing import listed
from gpdstan.model.effect_priors import Group, PriorContext
from gpdstan.model.fourier import fourier_terms
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.calendar import label, moment, season_word
from gpdstan.series.inputs import Moment
from gpdstan.series.limits import MAX_REGRESSORS
from gpdstan.series.observations import Observations, difference
from gpdstan.series.regressors import source_of
from gpdstan.series.steps import localized

_LONGEST_DUMMY_SEASON = 7
_DEFAULT_HARMONICS = 3
_EFFECT_OF_AN_SD = 2.5  # its prior sd, in the series' own: the usual weakly informative choice
_LOG_EFFECT_OF_A_RANGE = 3  # or a rare flag, whose sd is tiny, would allow absurd factors


class Words(NamedTuple):
    """What an effect adds to the description of a structural fit."""

    features: Sequence[str] = ()  # "The values are counts with ..."
    causes: Sequence[str] = ()  # "They also depend on ..."
    sentences: Sequence[str] = ()


class Effect(ABC):
    """Columns for any dates, with their coefficients' prior, their words and their record.

    Each kind is a dataclass.
    """

    prefixes: tuple[str, ...] = ()  # its parameters' names, up to the bracket
    differenced = True  # whether it acts on y, and so is differenced with it, or else on z
    seasonal = False
    of_days = False  # whether it marks holidays or other special days
    stated = False  # whether it is a regressor or an intervention, which is always sampled
    reported = True  # whether a structural fit's summary lists it even if it is not sampled

    def component(self, name: str, index: pd.Index) -> str:
        """Name the part of the mean that one of its parameters belongs to."""
        return name

    @abstractmethod
    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        """Give a column for each parameter over `index`, which continues that of `data`."""

    @abstractmethod
    def in_words(self) -> list[str]:
        """Name what the mean depends on."""

    def meaning(self, name: str) -> str:
        """Say what one of its parameters is."""
        return f"{'a term' if self.seasonal else 'the effect'} of {listed(self.in_words())}"

    def described(self, index: pd.Index) -> Words:
        """Say what it adds to a structural model of a series with this index."""
        return Words(causes=self.in_words())

    def unknown_in(self, index: pd.Index) -> list[str]:
        """Say what it does not know of these steps."""
        return []

    def record(self) -> Record:
        """Describe it in plain numbers, lists and text."""
        own: Record = asdict(self)  # type: ignore[call-overload]
        return {"kind": type(self).__name__, **own}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Rebuild it from the fields of its `record`."""
        return cls(**record)

    def prior_groups(self, names: list[str], columns: Floats, context: PriorContext) -> list[Group]:
        """Give the priors of its columns in a structural model, in their order."""
        priors = []
        for name, column in zip(names, columns[context.seen].T, strict=True):
            if name in context.given:
                priors.append(context.given[name])
                continue
            if self.is_constant(column):
                raise InputError(
                    f"{name} is constant over the observed steps, after any differencing, so its"
                    " effect cannot be told from the level: leave it out, or change diff"
                )
            sd = context.size * self.prior_scale(column, logarithmic=context.counts)
            priors.append((0.0, sd))
        means, sds = np.reshape(priors, (-1, 2)).T
        return [Group.normal(columns, sds, means)]

    def prior_scale(self, column: Floats, *, logarithmic: bool) -> float:
        """Give a coefficient's prior standard deviation, in units of `Priors.regressor_sd`."""
        spread = float(column.std())
        extent = float(np.ptp(column))
        if logarithmic:
            return min(1 / spread, _LOG_EFFECT_OF_A_RANGE / extent)
        return _EFFECT_OF_AN_SD / spread

    def is_constant(self, column: Floats) -> bool:
        """Say whether a column varies by no more than rounding."""
        return bool(np.ptp(column) <= 1e-9 * abs(column).max())


@dataclass(frozen=True)
class Season(Effect):
    """An effect for each step of a short period, and otherwise Fourier pairs."""

    period: float
    harmonics: int | None = None
    named: bool = False  # whether its Fourier terms' names have its period, as one of several
    prefixes = ("season", "sin", "cos")
    seasonal = True

    def component(self, name: str, index: pd.Index) -> str:
        return season_word(self.period, index)

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        period = self.period
        step = np.arange(len(index))
        if self.harmonics is None and isinstance(period, int) and period <= _LONGEST_DUMMY_SEASON:
            # The effects sum to zero, so the last is minus the others' sum.
            last = (step % period == period - 1).astype(float)
            return {f"season[{j + 1}]": (step % period == j) - last for j in range(period - 1)}
        count = self.harmonics or min(_DEFAULT_HARMONICS, int(period // 2))
        terms = fourier_terms(step.astype(float), period, range(1, count + 1))
        return {
            f"{name}[{period:g}, {k}]" if self.named else f"{name}[{k}]": pair[name]
            for k, pair in terms
            for name in ("sin", "cos")
            if name in pair
        }

    def in_words(self) -> list[str]:
        return [f"a season of {self.period:g} steps"]

    def prior_scale(self, column: Floats, *, logarithmic: bool) -> float:
        return 1.0

    def is_constant(self, column: Floats) -> bool:
        return bool(np.ptp(column) <= 1e-9)


def _in_brackets(name: str) -> str:
    return name.partition("[")[2].removesuffix("]")


@dataclass(frozen=True)
class Regressors(Effect):
    """The user's own columns, centred on their means over the first `fitted` steps."""

    names: Sequence[str]
    fitted: int
    prefixes = ("exog",)
    stated = True

    def component(self, name: str, index: pd.Index) -> str:
        column = _in_brackets(name)
        is_taken = column in ("level", "mean")  # by the components' own table
        return f"{column} (regressor)" if is_taken else source_of(column)

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        if data.exog is None or not self.names:
            return {}
        needed = np.ones(len(index), bool)
        needed[: len(data.y)] = ~np.isnan(data.y.to_numpy())
        values = self._values(data, index)
        unknown = np.argwhere(np.isnan(values) & needed[:, None])
        if unknown.size:
            row, column = unknown[0]
            advice = ": a forecast needs its future values, in exog" if row >= len(data.y) else ""
            name = self.names[column]
            raise InputError(f"the regressor {name!r} has no value for {label(index[row])}{advice}")
        past = values[: self.fitted]
        if self.fitted > len(index):
            past = self._values(data, data.index(self.fitted - len(data.y)))
        centred = values - np.nansum(past, axis=0) / np.maximum((~np.isnan(past)).sum(axis=0), 1)
        if np.isnan(centred).any():
            centred = pd.DataFrame(centred).ffill().fillna(0).to_numpy()
        return {f"exog[{name}]": x for name, x in zip(self.names, centred.T, strict=True)}

    def _values(self, data: Observations, index: pd.Index) -> Floats:
        """Give a row for each step of `index`, with NaN where a value is absent or infinite."""
        assert data.exog is not None
        table = dict(zip(data.exog, data.covariates_at(index).T, strict=True))
        values = np.column_stack([table.get(x, np.full(len(index), np.nan)) for x in self.names])
        return np.where(np.isfinite(values), values, np.nan)

    def in_words(self) -> list[str]:
        return list(self.names)

    def meaning(self, name: str) -> str:
        return f"the effect of a unit of {_in_brackets(name)}"


def _as_label(when: Moment, index: pd.Index) -> pd.Timestamp | pd.Period | int:
    if isinstance(index, pd.PeriodIndex):
        return pd.Period(str(when), index.freqstr)
    if not isinstance(index, pd.DatetimeIndex):
        return int(str(when))
    date = pd.Timestamp(str(when))
    return localized(pd.DatetimeIndex([date]), index.tz)[0] if date.tz is None else date


def position_of(when: Moment, index: pd.Index) -> int:
    """Find an intervention's step."""
    try:
        position = index.get_loc(_as_label(when, index))
        if not isinstance(position, int | np.integer):
            raise KeyError(when)
        return int(position)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"the intervention at {when} is not a step of the series, which runs from"
            f" {label(index[0])} to {label(index[-1])}"
        ) from None


@dataclass(frozen=True)
class LevelShift(Effect):
    """A lasting change, from one step on."""

    when: Moment
    prefixes = ("shift",)
    stated = True

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        after = np.arange(len(index)) >= position_of(self.when, data.y.index)
        return {f"shift[{self.when}]": after.astype(float)}

    def in_words(self) -> list[str]:
        return [f"a lasting change at {moment(self.when)}"]


@dataclass(frozen=True)
class Pulse(Effect):
    """A one-off value."""

    when: Moment
    prefixes = ("pulse",)
    stated = True

    def component(self, name: str, index: pd.Index) -> str:
        return "pulses"

    def columns(self, index: pd.Index, data: Observations) -> dict[str, Floats]:
        at = np.arange(len(index)) == position_of(self.when, data.y.index)
        return {f"pulse[{self.when}]": at.astype(float)}

    def in_words(self) -> list[str]:
        return [f"a one-off at {moment(self.when)}"]


def _kinds() -> list[type[Effect]]:
    kinds = Effect.__subclasses__()
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    return kinds


def effect_from_record(record: SavedRecord) -> Effect:
    """Invert `Effect.record`."""
    kinds = {kind.__name__: kind for kind in _kinds()}
    own = {name: value for name, value in record.items() if name != "kind"}
    return kinds[record["kind"]].from_record(own)


def is_effect_name(name: str) -> bool:
    """Say whether some effect could have a parameter of this name."""
    prefix, bracket, _ = name.partition("[")
    return bool(bracket) and any(prefix in kind.prefixes for kind in _kinds())


@dataclass(frozen=True)
class Design:
    """The effects' columns, with a row for each step of z."""

    names: list[str]
    owners: list[Effect]
    matrix: Floats

    @classmethod
    def of(cls, effects: Sequence[Effect], data: Observations, ahead: int = 0) -> "Design":
        """Cover the series and `ahead` more steps."""
        index = data.index(ahead)
        lag = data.diff
        names, owners, rows = [], [], []
        for effect in effects:
            for name, column in effect.columns(index, data).items():
                names.append(name)
                owners.append(effect)
                rows.append(difference(column, lag) if effect.differenced else column[lag:])
        matrix = np.array(rows, dtype=float).reshape(len(names), len(index) - lag).T
        return cls(names, owners, np.ascontiguousarray(matrix))

    def prior_scales(
        self, seen: np.ndarray, *, logarithmic: bool, level: str = "alpha0"
    ) -> dict[str, float]:
        """Give each coefficient's `Effect.prior_scale`, over the steps that were observed."""
        if len(self.names) > MAX_REGRESSORS:
            raise InputError(f"{len(self.names)} regressors are over the limit of {MAX_REGRESSORS}")
        scales = {}
        for name, effect, column in zip(self.names, self.owners, self.matrix[seen].T, strict=True):
            if effect.is_constant(column):
                raise InputError(
                    f"{name} is constant over the observed steps, after any differencing, so its"
                    f" effect cannot be told from {level}: leave it out, or change diff"
                )
            scales[name] = effect.prior_scale(column, logarithmic=logarithmic)
        return scales
