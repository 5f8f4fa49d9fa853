"""Late reports: learn from past releases how values of each age were revised, and nowcast.

A value's age is the number of steps from it to the last one that had begun by its release.
docs/late.md has the method.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats
from gpdstan.series.calendar import continuation, label, labelled_like
from gpdstan.series.frames import as_pandas
from gpdstan.series.values import time_index

AS_OF = "as_of"
_OLDEST = 60  # the age past which a value is taken as final
_LONGEST = 500  # of the latest steps, whose history of releases is kept
_FEWEST_CASES, _MOST_CASES = 3, 52  # of values that were seen at an age, to learn it from
_LEVEL_STEPS = 3  # before a value, which give the level that was then known
_NOISE_POWER = 0.75  # of a value's size: between a count's own noise and a share of it
_CLEAR_GAIN = 2  # standard errors, by which a regression must beat the simpler ones
_MOST_CORRELATION = 0.95
_MEAN_TO_SD = 1.25  # a normal's standard deviation over its mean absolute value


def _as_labels(column: pd.Series) -> pd.Index:
    return pd.Index(column) if (dates := time_index(pd.Index(column))) is None else dates


def _as_steps(labels: pd.Index, steps: pd.Index, what: str) -> pd.Index:
    dates, is_dated = time_index(labels), time_index(steps) is not None
    if (
        labels.hasnans
        or is_dated != (dates is not None)
        or not (is_dated or labels.dtype.kind in "iu")
    ):
        kind = "a date" if is_dated else "a step's number"
        raise InputError(f"in the releases, every {what} must be {kind}, as the series' labels are")
    return labels if dates is None else labelled_like(dates, steps)


def release_rows(
    table: Any, date_column: Hashable, column: Hashable, keys: Sequence[str] = ()
) -> pd.DataFrame | None:
    """Give any table's `keys`, ``ds``, ``as_of`` and ``y``. Two may have the series' own names."""
    if table is None:
        return None
    if not isinstance(table := as_pandas(table), pd.DataFrame):
        raise InputError("releases is a table with the columns ds, as_of and y")
    others = {date_column: "ds", column: "y"}
    rows = table.rename(columns={old: new for old, new in others.items() if new not in table})
    if absent := [name for name in (*keys, "ds", AS_OF, "y") if name not in rows]:
        raise InputError(f"the table of releases has no column {absent[0]!r}")
    rows = rows[[*keys, "ds", AS_OF, "y"]]
    if rows["y"].dtype.kind not in "iuf":
        raise InputError("in the releases, the values must be numbers")
    return rows.assign(**{x: _as_labels(rows[x]) for x in ("ds", AS_OF)})


def _up_to(y: pd.Series, rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out the releases that came after the series, if it is an earlier one of them."""
    dates = _as_steps(pd.Index(rows["ds"]), y.index, "ds")
    of_last, later = rows[dates == y.index[-1]], rows.loc[dates > y.index[-1], AS_OF]
    if later.empty or of_last.empty or of_last.sort_values(AS_OF)["y"].iloc[-1] == y.iloc[-1]:
        return rows
    earlier: pd.DataFrame = rows[rows[AS_OF] < later.min()]
    return earlier


def _triangle(rows: pd.DataFrame, steps: pd.Index) -> pd.DataFrame:
    """Give each step's value as it stood at each age at which there was a release."""
    dates, issued = (_as_steps(pd.Index(rows[x]), steps, x) for x in ("ds", AS_OF))
    places, values = steps.get_indexer(dates), rows["y"].to_numpy(float, na_value=np.nan)
    if (places < 0).all():
        raise InputError("no row of the releases is at a step of the series")
    calendar = steps.append(continuation(steps, _OLDEST))
    # Several releases within one period are told apart by their own times.
    cells = pd.DataFrame({"step": places, "issued": pd.Index(rows[AS_OF]), "y": values})
    cells["end"] = calendar.searchsorted(issued, "right") - 1
    cells = cells[places >= 0].drop_duplicates()
    if (twice := cells.duplicated(["step", "issued"])).any():
        step, when = cells.loc[twice, ["step", "issued"]].iloc[0]
        raise InputError(f"the release of {label(when)} has two values for {label(steps[step])}")
    latest = cells.sort_values("issued").groupby(["step", "end"])["y"].last()
    # A release need list only what has changed.
    stood = latest.unstack().ffill(axis=1).loc[len(steps) - _LONGEST :]
    positions, ends = stood.index.to_numpy(), stood.columns.to_numpy()
    ages = ends - positions[:, None]
    at, release = np.nonzero((ages >= 0) & (ages <= _OLDEST))
    by_age = np.full((len(steps), _OLDEST + 1), np.nan)
    by_age[positions[at], ages[at, release]] = stood.to_numpy()[at, release]
    return pd.DataFrame(by_age, steps).iloc[-_LONGEST:]


class _Revisions(NamedTuple):
    """What was learnt of one age."""

    predicted: Floats  # the further revision of each step's value
    errors: Floats  # of those that are known, each from the others, over its `sizes`
    sizes: Floats


def _revisions(reported: Floats, levels: Floats, finals: Floats, cases: np.ndarray) -> _Revisions:
    """Regress the revisions on the value, the level or both, if that clearly predicts them."""
    sizes = (1 + (abs(reported) + abs(levels)) / 2) ** _NOISE_POWER
    columns = np.column_stack([reported, levels])
    target = ((finals - reported) / sizes)[cases]
    best, errors = np.zeros(reported.size), target
    for chosen in ([0], [1], [0, 1]):
        x = (columns[:, chosen] / sizes[:, None])[cases]
        inverse = np.linalg.pinv(x)
        leverages = np.einsum("ij,ji->i", x, inverse)
        left_out = (target - x @ inverse @ target) / np.maximum(1 - leverages, 1e-9)
        # One great correction must not pass for a pattern.
        gains = abs(errors) - abs(left_out)
        is_clear = gains.mean() > _CLEAR_GAIN * gains.std(ddof=1) / np.sqrt(gains.size)
        if leverages.max() < 0.99 and is_clear:
            best, errors = columns[:, chosen] @ inverse @ target, left_out
    every = np.full(reported.size, np.nan)
    every[cases] = errors
    return _Revisions(best, every, sizes)


class Nowcast(NamedTuple):
    """The law of the latest steps' final values: Student's t, correlated from step to step."""

    steps: pd.Index
    reported: Floats
    means: Floats
    sds: Floats
    degrees: int
    correlation: float
    least: Floats

    def _whole(self, values: Floats) -> Floats:
        result: Floats = np.maximum(values.round(), self.least)
        return result

    @property
    def medians(self) -> Floats:
        return self._whole(self.means)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Give (draw, step)."""
        normals = rng.standard_normal((count, self.means.size))
        for t in range(1, self.means.size):
            normals[:, t] *= np.sqrt(1 - self.correlation**2)
            normals[:, t] += self.correlation * normals[:, t - 1]
        scales = np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        return self._whole(self.means + self.sds * scales * normals)


@dataclass(frozen=True, eq=False)
class Reports:
    """A series' latest steps, `by_age` and as they are `now`, when the last one has this `age`."""

    by_age: pd.DataFrame
    now: Floats
    age: int

    @classmethod
    def of(cls, y: pd.Series, rows: pd.DataFrame | None, old: Self | None = None) -> Self:
        """Add `release_rows` to any `old` ones. The series counts as the latest release."""
        tables = [] if rows is None else [_triangle(_up_to(y, rows), y.index)]
        tables += [old.by_age] if old else []
        y = y.iloc[-_LONGEST:]
        by_age = tables[0].combine_first(tables[-1]).reindex(y.index).to_numpy(copy=True)
        # The last step is as young as a value has been, unless a later release has listed it.
        own, every = (np.flatnonzero(~np.isnan(x).all(axis=0)) for x in (by_age[-1:], by_age))
        age = int(own[-1] if own.size else old.age if old else every[0] if every.size else _OLDEST)
        ages = age + np.arange(len(y))[::-1]
        young = np.flatnonzero(ages <= _OLDEST)
        by_age[young, ages[young]] = y.to_numpy()[young]
        return cls(pd.DataFrame(by_age, y.index), y.to_numpy(), age)

    @property
    def _ages(self) -> np.ndarray:
        return self.age + np.arange(self.now.size)[::-1]

    @cached_property
    def _learnt(self) -> tuple[Floats, dict[int, _Revisions]]:
        """The expected final values, and what was learnt of each age, from the oldest down."""
        by_age, finals, found = self.by_age.to_numpy(), self.now.copy(), {}
        # Column a has what each value was expected to become, when it had that age.
        expected = np.tile(finals[:, None], _OLDEST + 1 + _LEVEL_STEPS)
        for age in range(_OLDEST, self.age - 1, -1):
            reported, earlier = by_age[:, age], np.full((_LEVEL_STEPS, finals.size), np.nan)
            for k in range(1, _LEVEL_STEPS + 1):
                earlier[k - 1, k:] = expected[:-k, age + k]
            known = (~np.isnan(earlier)).sum(axis=0)
            levels = np.where(known, np.nansum(earlier, axis=0) / np.maximum(known, 1), reported)
            cases = np.flatnonzero(~np.isnan(reported + finals) & (self._ages > age))[-_MOST_CASES:]
            if cases.size >= _FEWEST_CASES:
                found[age] = _revisions(reported, levels, finals, cases)
                reported = reported + found[age].predicted
                finals[self._ages == age] = reported[self._ages == age]
            expected[:, age] = np.where(np.isnan(reported), finals, reported)
        return finals, found

    @property
    def is_informative(self) -> bool:
        """Whether enough values have been seen both at the last one's age and later."""
        return self.age in self._learnt[1] or self.age >= _OLDEST

    @cached_property
    def nowcast(self) -> Nowcast:
        """That of the steps from the oldest whose age has seen a revision, or of the last."""
        finals, found = self._learnt
        sds, pairs = np.zeros(finals.size), [np.zeros((2, 0))]
        for age, own in found.items():
            if (sd := _MEAN_TO_SD * np.nanmean(abs(own.errors))) > 0:
                sds[self._ages == age] = sd * own.sizes[self._ages == age]
                if age + 1 in found:
                    pairs.append(np.sign([own.errors[1:], found[age + 1].errors[:-1]]))
        # By the signs' agreement, since one great correction would otherwise decide.
        agreements = np.hstack(pairs).prod(axis=0)
        agreement = np.nansum(agreements) / max(np.nansum(abs(agreements)), 1)
        correlation = np.clip(np.sin(np.pi * agreement / 2), 0, _MOST_CORRELATION)
        unsettled = np.flatnonzero((sds > 0) | (abs(finals - self.now) >= 0.5))
        latest = slice(min(unsettled, default=finals.size - 1), None)
        cases = int((~np.isnan(found[self.age].errors)).sum()) if self.age in found else _MOST_CASES
        least = np.full(finals.size, -np.inf if (self.now < 0).any() else 0.0)
        if not (self.by_age.to_numpy() > self.now[:, None]).any():  # no value has ever fallen
            least = self.now
        parts = self.now[latest], finals[latest], np.nan_to_num(sds[latest])
        return Nowcast(self.by_age.index[latest], *parts, cases, float(correlation), least[latest])

    def with_values(self, y: pd.Series, values: Floats) -> pd.Series:
        """Put these in at the `nowcast`'s steps, wherever the series has a value."""
        places, changed = y.index.get_indexer(self.nowcast.steps), y.to_numpy(float, copy=True)
        used = (places >= 0) & ~np.isnan(changed[places] + values)
        changed[places[used]] = values[used]
        return pd.Series(changed, y.index, name=y.name)
