"""Dates that are a year and a number within it: a month, a quarter, or a week of either kind."""

import re

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.runtime.arrays import Ints
from gpdstan.series.reading.text import plain

PERIODS = ("month", "quarter", "week", "epiweek")
_FIRST_YEAR, _LAST_YEAR = 1500, 2200  # a number outside these is not taken for a year
_WORDS = {
    "year": "year yr yyyy jahr annee an ano anno jaar ar",
    "quarter": "quarter qtr q quartal trimestre kwartaal kvartal",
    "month": "month mon mo mnth mm monat mois mes mese maand manad",
    "week": "week wk ww kw woche semaine semana settimana vecka",
    "day": "day dd tag jour dia giorno dag",
    "hour": "hour hr hh stunde heure uur timme",
    "minute": "minute min minut minuto",
    "time": "time clock zeit uhrzeit hora ora tijd tid",
    "period": "period periode periodo",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_QUALIFIERS = re.compile(
    r"mmwr|epi(demiological)?|cdc|iso|calendar|kalender|report(ing)?|melde|\b(of|the|no|nr|num(ber)?|name)\b"
)
_NAMES = {"week": "ISO weeks", "epiweek": "US epidemiological weeks, from Sunday"}
ASK = "use --period month, quarter, week or epiweek (period=)"


def could_be_year(number: float) -> bool:
    """Say whether a number is in the range of the years that a series may have."""
    return bool(_FIRST_YEAR <= number <= _LAST_YEAR)


def role_of(name: str) -> str | None:
    """Say which part of a date a column's name stands for, as "Week no." and "MMWR_WEEK" do."""
    words = _QUALIFIERS.sub(" ", re.sub(r"[\W_]+", " ", plain(name))).split()
    roles = [_ROLES.get(word) for word in words]
    whole = len(roles) == 2 and (roles[0], roles[1]) in {
        ("week", "year"),
        ("month", "year"),
        ("day", "month"),
        ("hour", "day"),
        ("time", "day"),
    }
    return roles[0] if len(roles) == 1 or whole else None


def period_hint(name: str) -> str | None:
    """Read the kind of period from a name such as "yearweek"."""
    text = plain(name)
    if re.search(r"mmwr|week|woche|semaine|semana|vecka|(\b|_)(wk|kw)|yyyyww", text):
        return "epiweek" if re.search("mmwr|epi|cdc", text) else "week"
    if re.search("month|monat|mois|maand|yyyymm", text):
        return "month"
    return role if (role := role_of(name)) in PERIODS else None


def _weeks_named(header: str) -> str | None:
    """Give the kind of weeks that a header states. "Epi" is used of both, so it only suggests."""
    text = plain(header)
    if re.search("mmwr|cdc", text):
        return "epiweek"
    return "week" if re.search(r"(?<![a-z])iso|iso(?![a-z])", text) else None


def _week_starts(years: Ints, weeks: Ints, kind: str) -> pd.DatetimeIndex:
    """Week 1 holds 4 January under both rules. A week that its year lacks is NaT."""

    def first(years: Ints) -> np.ndarray:
        fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3
        result: np.ndarray = fourth - (fourth.astype(int) + (3 if kind == "week" else 4)) % 7
        return result

    days = first(years) + 7 * (weeks - 1)
    valid = (weeks >= 1) & (days < first(years + 1))
    return pd.DatetimeIndex(np.where(valid, days, np.datetime64("NaT"))).as_unit("us")


def _weeks(years: Ints, weeks: Ints, preferred: str) -> str:
    """Choose the kind under which every week exists and the fewest are skipped."""

    def faults(kind: str) -> tuple[int, int, bool]:
        starts = _week_starts(years, weeks, kind)
        span = 0 if starts.isna().all() else (starts.max() - starts.min()).days
        return int(np.count_nonzero(starts.isna())), span, kind != preferred

    return min(_NAMES, key=faults)


def _by_range(years: Ints, numbers: Ints, joined: bool) -> str:
    """Tell the kind from the largest number, which only a year's end makes certain."""
    top = int(numbers.max())
    turns = years.min() < years.max()
    if top > 13 or (top == 13 and not turns):
        return "week"
    if top == 12 and turns:
        return "month"
    if top == 4 and turns and not joined:
        return "quarter"
    if joined and top <= 12:
        if not turns:
            warn(f"the dates are read as years and months; if they are weeks, {ASK}", DataWarning)
        return "month"
    raise InputError(
        f"periods that run only to {top} could be of several kinds: {ASK}, or else --gaps ignore"
    )


def from_periods(
    years: Ints,
    numbers: Ints,
    stated: str | None,
    hint: str | None,
    notes: list[str],
    *,
    header: str = "",
    joined: bool,
) -> pd.DatetimeIndex:
    """Give each period's first day, or NaT if there is no such period."""
    if stated not in (None, *PERIODS):
        raise InputError(f"period must be one of {', '.join(PERIODS)}, not {stated!r}")
    kind = stated or hint or _by_range(years, numbers, joined)
    if kind in _NAMES:
        kind = stated or _weeks_named(header) or _weeks(years, numbers, kind)
        notes.append(f"dates: years and {_NAMES[kind]}")
        return _week_starts(years, numbers, kind)
    notes.append(f"dates: years and {kind}s")
    months = numbers if kind == "month" else 3 * numbers - 2
    starts = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    valid = (months >= 1) & (months <= 12)
    return pd.DatetimeIndex(np.where(valid, starts, np.datetime64("NaT")).astype("datetime64[us]"))
