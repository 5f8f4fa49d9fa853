"""What the descriptions of all models share: checks of their options, and their display."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gpdstan.errors import InputError
from gpdstan.series.calendar import label
from gpdstan.series.inputs import ParameterValues, Seasons
from gpdstan.series.limits import MAX_SEASONS, whole_number
from gpdstan.series.spans import checked_spans

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_MOST_NAMED = 6

Value = TypeVar("Value")


class FrozenValues(Mapping[str, Value]):
    """Values by parameters' names, which can be hashed and pickled, but not changed."""

    def __init__(self, values: Mapping[str, Value]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Value:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def named_values(values: ParameterValues, groups: Mapping[str, list[str]]) -> dict[str, float]:
    """Read a user's parameter values, spreading a list given for a group over its members."""
    if not hasattr(values, "items"):
        raise InputError("parameter values go in a dict, such as {'alpha0': 1.05}")
    named: dict[str, float] = {}
    for key, value in values.items():
        names = groups.get(str(key), [str(key)])
        entries = np.ravel(value).tolist()
        if len(entries) != len(names) or not all(
            isinstance(x, numbers.Real) and math.isfinite(x) for x in entries
        ):
            raise InputError(f"{key} must be {len(names)} finite number(s), not {value!r}")
        named.update(zip(names, map(float, entries), strict=True))
    return named


def checked_period(season: object) -> float:
    """Return a season's length, as an integer if it is whole."""
    if not isinstance(season, numbers.Real) or not 2 <= float(season) < math.inf:
        raise InputError(f"season is a number of steps, at least 2, not {season!r}")
    return int(float(season)) if float(season).is_integer() else float(season)


def checked_seasons(season: Any) -> Seasons:
    """Return "auto", None, a period, or several in a tuple, the shortest first."""
    if season is None:
        return None
    if isinstance(season, str) and season == "auto":
        return "auto"
    given = [season] if np.ndim(season) == 0 else list(season)
    periods = tuple(sorted({checked_period(period) for period in given if period != 1}))
    if len(periods) > MAX_SEASONS:
        raise InputError(f"season lists {len(periods)} periods, and the limit is {MAX_SEASONS}")
    return periods if len(periods) > 1 else next(iter(periods), None)


def checked_moments(given: Any) -> tuple[int | str, ...]:
    """Return one date or step, or several, as plain values without repeats."""
    moments = [given] if np.ndim(given) == 0 else given
    return tuple(
        dict.fromkeys(int(at) if isinstance(at, numbers.Integral) else label(at) for at in moments)
    )


def checked_options(model: "DataclassInstance") -> dict[str, object]:
    """Check the options that several models share, of those that this one has."""
    checks: dict[str, Callable[[Any], object]] = {
        "season": checked_seasons,
        "level_shifts": checked_moments,
        "pulses": checked_moments,
        "ignore": checked_spans,
        "ignore_last": lambda count: whole_number("ignore_last", count, 0),
        "fixed": lambda values: FrozenValues(named_values({} if values is None else values, {})),
    }
    return {
        x.name: checks[x.name](getattr(model, x.name)) for x in fields(model) if x.name in checks
    }


def changed_options(model: "DataclassInstance") -> dict[str, object]:
    """Return those fields of a dataclass that differ from their defaults."""
    options = {}
    for item in fields(model):
        default = item.default if item.default_factory is MISSING else item.default_factory()
        if getattr(model, item.name) != default:
            options[item.name] = getattr(model, item.name)
    return options


def counted(count: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: list[str]) -> str:
    """Join words with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def some_listed(names: list[str]) -> str:
    """List the first few of many names, and count the rest."""
    more = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{more} more"] if more > 1 else names)
