"""Rules that name one day each year, and the search for those on which a series stands out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from dateutil.easter import easter
from scipy.special import bdtrc, ndtr

from gpdstan.runtime.arrays import Floats, Ints

_KINDS = ("date", "weekday", "last weekday", "after weekday", "Easter")
_EASTER_DAYS = (-48, -47, -3, -2, -1, 0, 1, 39, 49, 50, 60)  # from Carnival to Corpus Christi
_EASTER_KEY = 100  # of the Sunday itself, so that the days before it have keys above 0 too
_FALSE_SHARE = 0.05  # of the days found, as in Benjamini and Hochberg's procedure
_LEAST_RESIDUAL = 1.5  # standard deviations: a milder day is not worth an effect, however regular
_MOST_DAYS = 40
_MONTHS = "January February March April May June July August September October November December"
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"


def _keys(kind: str, days: pd.DatetimeIndex) -> Ints:
    """Number the days so that those of one rule share a number; -1 is no rule's.

    But for Easter's, a key's hundreds are the month. The rest is the day of the month, or else a
    digit for the week in the month and one for the weekday.
    """
    if kind == "Easter":
        years, which = np.unique(days.year, return_inverse=True)
        sundays = np.array([easter(int(year)) for year in years], dtype="datetime64[D]")
        gap = (days.to_numpy().astype("datetime64[D]") - sundays[which]).astype(int)
        return np.where(np.isin(gap, _EASTER_DAYS), gap + _EASTER_KEY, -1)
    if kind == "after weekday":
        return _keys("weekday", days - pd.Timedelta(days=1))
    month, day, weekday = (np.asarray(x, int) for x in (days.month, days.day, days.day_of_week))
    if kind == "date":
        result: Ints = 100 * month + day
        return result
    if kind == "weekday":
        return np.where(day <= 28, 100 * month + 10 * ((day - 1) // 7) + weekday, -1)
    return np.where(day + 7 > days.days_in_month, 100 * month + weekday, -1)


@dataclass(frozen=True)
class Rule:
    """One day a year, such as the fourth Thursday of November."""

    kind: str
    key: int

    @property
    def name(self) -> str:
        if self.kind == "Easter":
            days_after = self.key - _EASTER_KEY
            return f"Easter {days_after:+d}" if days_after else "Easter"
        month = _MONTHS.split()[self.key // 100 - 1]
        rest = self.key % 100
        if self.kind == "date":
            return f"{rest} {month}"
        nth = "last" if self.kind == "last weekday" else ("1st", "2nd", "3rd", "4th")[rest // 10]
        name = f"{nth} {_WEEKDAYS.split()[rest % 10]} of {month}"
        return f"day after the {name}" if self.kind == "after weekday" else name


def days_of_rules(rules: Sequence[Rule], days: pd.DatetimeIndex) -> dict[str, Floats]:
    """Mark, by each rule's name, those of these midnights that it names."""
    keys = {kind: _keys(kind, days) for kind in {rule.kind for rule in rules}}
    return {rule.name: (keys[rule.kind] == rule.key).astype(float) for rule in rules}


def _chances(members: Ints, residuals: Floats) -> Floats:
    """Give, for each row of days, the chance that at least half would lie so far out on one side.

    Tails are taken from the residuals themselves, since real ones are heavier than normal.
    """
    known = np.sort(residuals[~np.isnan(residuals)])
    found = np.append(residuals, np.nan)[members]
    count = (~np.isnan(found)).sum(axis=1, keepdims=True)
    rank = np.arange(1, found.shape[1] + 1)
    chances = np.ones(len(members))
    for sign in (1, -1):
        sizes = -np.sort(-sign * found, axis=1)
        rows, columns = np.nonzero((sizes > _LEAST_RESIDUAL) & (rank >= np.maximum(2, count / 2)))
        beyond = known.size - np.searchsorted((sign * known)[::sign], sizes[rows, columns])
        tail = np.maximum((beyond - columns) / known.size, ndtr(-sizes[rows, columns]))
        np.minimum.at(chances, rows, 2 * bdtrc(columns, count[rows, 0], tail))
    return chances


def days_that_stand_out(days: pd.DatetimeIndex, residuals: Floats) -> list[Rule]:
    """Take rules greedily, given each day's standardised residual."""
    rules, rows = [], []
    for kind in _KINDS:
        keys = _keys(kind, days)
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        for key, members in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
            if key >= 0 and members.size >= 2:
                rules.append(Rule(kind, key))
                rows.append(members)
    table = np.full((len(rows), max(map(len, rows), default=0)), -1)
    for row, members in zip(table, rows, strict=True):
        row[: members.size] = members
    chosen: list[Rule] = []
    left = residuals.copy()
    kept = 0
    while rules and len(chosen) < _MOST_DAYS:
        chances = _chances(table, left)
        best = int(chances.argmin())
        false_days = chances[best] * len(rules)
        if false_days > _FALSE_SHARE * _MOST_DAYS:
            break
        chosen.append(rules[best])
        left[rows[best]] = np.nan
        if false_days <= _FALSE_SHARE * len(chosen):
            kept = len(chosen)
    return chosen[:kept]
