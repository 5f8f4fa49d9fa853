"""The keys that tell the series of a table apart."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.limits import MAX_SERIES

Key = tuple[Hashable, ...]  # a value for each key column


def as_key(values: Iterable[Hashable]) -> Key:
    """Make a key that equals itself also where a value is missing."""
    return tuple(np.nan if pd.isna(value) is True else value for value in values)


def in_words(key: Key) -> str:
    """Name a series for people. Its seed comes from this too."""
    return " / ".join(map(str, key))


def check_series_count(count: int) -> None:
    """Refuse more series than could be forecast."""
    if count > MAX_SERIES:
        raise InputError(
            f"there are {count:,} series, and the limit is {MAX_SERIES:,}: check that the key"
            " columns name series and not rows, or split the table"
        )


def warn_of_lookalikes(keys: Sequence[Key]) -> None:
    """Say if names differ only in case or spaces, since they may be meant as one."""
    lookalikes = []
    for column in zip(*keys, strict=True):
        spellings: dict[str, list[str]] = {}
        for name in dict.fromkeys(column):
            if isinstance(name, str):
                spellings.setdefault("".join(name.casefold().split()), []).append(name)
        lookalikes += [names for names in spellings.values() if len(names) > 1]
    if not lookalikes:
        return
    first = " and ".join(map(repr, lookalikes[0]))
    more = f", as do {len(lookalikes) - 1:,} more sets of names" if len(lookalikes) > 1 else ""
    warn(
        f"the names {first} differ only in case or spaces{more}. They are taken as different"
        " series: spell them alike if they are one",
        DataWarning,
    )


def rows_by_key(keys: pd.DataFrame) -> dict[Key, np.ndarray]:
    """Give the positions of each key's rows, in the order in which the keys first come."""
    groups = keys.groupby(list(keys), sort=False, dropna=False, observed=True)
    numbers = groups.ngroup().to_numpy()
    sizes = np.bincount(numbers)
    check_series_count(sizes.size)
    positions = np.split(np.argsort(numbers, kind="stable"), sizes.cumsum()[:-1])
    positions = sorted((x for x in positions if x.size), key=lambda x: x[0])
    firsts = keys.iloc[[x[0] for x in positions]].itertuples(index=False, name=None)
    return dict(zip(map(as_key, firsts), positions, strict=True))
