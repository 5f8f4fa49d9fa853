"""Turn a user's regressors into numbers: yes and no, categories, and a few that are missing.

A column of categories becomes an indicator for each but the commonest, named as in
``weather=rain (vs sun)``. The names alone then say how to encode its future.
"""

import numbers
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.calendar import moment
from gpdstan.series.limits import MAX_REGRESSORS
from gpdstan.series.reading.numbers import is_missing
from gpdstan.series.reading.text import plain

_YES = {"yes", "y", "true", "t", "on", "ja", "j", "oui", "si", "sim", "wahr", "vrai", "1"}
_NO = {"no", "n", "false", "f", "off", "nein", "nee", "nej", "non", "nao", "falsch", "faux", "0"}
_INDICATOR = re.compile(r"(.+?)=(.*) \(vs (.*)\)", re.DOTALL)
_TRUTHS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_MOST_MISSING = 0.2  # the share that is filled in: with more, the effect would be of the guesses


def source_of(name: str) -> str:
    """Name the user's column that a regressor came from."""
    return match[1] if (match := _INDICATOR.fullmatch(name)) else name


def is_category(cell: object) -> bool:
    """Say whether a cell holds a word. "None" may well be a category, as of promotion."""
    return isinstance(cell, str) and (not is_missing(cell.strip()) or plain(cell) == "none")


def _words(column: pd.Series) -> pd.Series:
    def word(cell: object) -> str | None:
        if isinstance(cell, str):
            return plain(cell) if is_category(cell) else None
        if pd.isna(cell):
            return None
        return f"{cell:g}" if type(cell) is float else plain(cell)

    return pd.Series([word(cell) for cell in column], column.index, object)


def _indicators(
    name: str, words: pd.Series, past: np.ndarray, known: Sequence[str]
) -> pd.DataFrame:
    earlier = [x for x in map(_INDICATOR.fullmatch, known) if x and x[1] == name]
    if earlier:
        usual = earlier[0][3]
        others = [x[2] for x in earlier]
    elif known:
        raise InputError(f"the regressor {name!r} must be numbers, as it was in the fit")
    else:
        counts = words[past].value_counts().sort_index()
        usual, *others = counts.sort_values(ascending=False, kind="stable").index.tolist() or [""]
    if (new := words.notna() & ~words.isin([usual, *others])).any():
        raise InputError(
            f"the regressor {name!r} is {words[new].iloc[0]!r} at {moment(words[new].index[0])},"
            f" which it never was in the past; it has been {', '.join([usual, *others][:12])}"
        )
    if len(others) > MAX_REGRESSORS:
        raise InputError(
            f"the regressor {name!r} has {len(others) + 1:,} categories, too many to fit"
        )
    columns = {f"{name}={x} (vs {usual})": words == x for x in sorted(others) or [usual]}
    return pd.DataFrame(columns, dtype=float).where(words.notna(), axis=0)


def as_numbers(table: pd.DataFrame, past: np.ndarray, known: Sequence[str] = ()) -> pd.DataFrame:
    """Encode each column, by its `past` rows or else as the `known` regressors of a fit were."""
    parts: list[pd.Series | pd.DataFrame] = []
    for key, column in table.items():
        name = str(key)
        was_categories = any(source_of(x) == name and x != name for x in known)
        categorical = isinstance(column.dtype, pd.CategoricalDtype) or was_categories
        if column.dtype.kind in "mMc":
            raise InputError(f"the regressor {name!r} must be numbers or words, not {column.dtype}")
        if column.dtype.kind in "iufb" and not categorical:
            parts.append(column.astype(float))
            continue
        words = _words(column)
        figures = pd.to_numeric(words, errors="coerce")
        said = words.notna()
        truths = words.map(lambda word: _TRUTHS.get(word, np.nan))
        if (truths.notna() == said).all() and not was_categories:
            parts.append(pd.Series(truths, name=key))
        elif not categorical and figures.count() > said.sum() / 2:
            if (odd := said & figures.isna()).any():
                at = moment(table.index[int(odd.argmax())])
                raise InputError(
                    f"the regressor {name!r} is {column[odd].iloc[0]!r} at {at}, not a number"
                )
            exact = [
                x if isinstance(x, numbers.Real) else y
                for x, y in zip(column, figures, strict=True)
            ]
            parts.append(pd.Series(exact, table.index, float, key))
        else:
            parts.append(_indicators(name, words, past, known))
    return pd.concat(parts, axis=1) if parts else table


def filled(table: pd.DataFrame, observed: pd.Index) -> pd.DataFrame:
    """Fill in a few values that are missing where the series was observed, and say so."""
    table = table.copy()
    counts = {}
    for name in table:
        column = table[name].reindex(observed)
        if not 0 < (holes := column.isna()).mean() <= _MOST_MISSING:
            continue
        # A flag is most likely at its usual value, and a measurement near its neighbours.
        flag = column.nunique() <= 2
        at = np.flatnonzero(~holes)
        guess = column.median() if flag else np.interp(np.flatnonzero(holes), at, column[~holes])
        table = table.reindex(table.index.union(observed[holes.to_numpy()]))
        table.loc[observed[holes.to_numpy()], name] = guess
        counts[source_of(str(name))] = f"{holes.sum()} of {source_of(str(name))!r}"
    if counts:
        warn(
            f"missing values of regressors were filled in: {', '.join(counts.values())}",
            DataWarning,
        )
    return table
