"""A table's key columns, and the levels at which its series are summed."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from gpdstan.errors import DataWarning, InputError, warn
from gpdstan.series.keys import Key

TOTAL = "total"
Columns = str | Sequence[str]
Level = tuple[int, ...]  # the positions of the key columns that a sum keeps; none for the total


def _listed(columns: Columns) -> list[str]:
    return list(columns) if pd.api.types.is_list_like(columns) else [columns]  # type: ignore[list-item]


def _level(subtotal: Columns, columns: list[str]) -> Level:
    for name in _listed(subtotal):
        if name not in columns:
            raise InputError(
                f"a subtotal is by key columns ({', '.join(map(repr, columns))}), and {name!r} is"
                " not one: add it to the group"
            )
    return tuple(sorted({columns.index(name) for name in _listed(subtotal)}))


@dataclass(frozen=True)
class Grouping:
    """The `levels` are in the order of the output, with any total last."""

    columns: tuple[str, ...]
    names_are_tuples: bool
    levels: tuple[Level, ...] = ()

    @classmethod
    def of(
        cls, group: Columns, *, total: bool = False, subtotals: Sequence[Columns] | None = None
    ) -> "Grouping":
        """Check a user's options."""
        columns = _listed(group)
        if not all(map(pd.api.types.is_hashable, columns)) or not columns:
            raise InputError("group is the name of a column, or a list of such names")
        if len(set(columns)) < len(columns):
            raise InputError("group names one column twice")
        wanted: Sequence[Columns] = [] if subtotals is None else subtotals
        if isinstance(wanted, str):
            wanted = [wanted]
        if not pd.api.types.is_list_like(wanted):
            raise InputError("subtotals is a list, of key columns or of lists of them")
        levels = dict.fromkeys(_level(subtotal, columns) for subtotal in wanted)
        # A subtotal by every key is the series themselves.
        kept = [level for level in levels if 0 < len(level) < len(columns)]
        if total or () in levels:
            kept.append(())
        return cls(tuple(columns), pd.api.types.is_list_like(group), tuple(kept))

    def name(self, key: Key) -> Hashable:
        """Give a key as users know it."""
        return key if self.names_are_tuples else key[0]

    def level_in_words(self, level: Level) -> str:
        """Name a level of subtotals."""
        return " and ".join(str(self.columns[j]) for j in level)

    def sum_key(self, key: Key, level: Level) -> Key:
        """Give the key of the sum that holds a series."""
        return tuple(value if j in level else TOTAL for j, value in enumerate(key))

    def check_keys(self, keys: Iterable[Key]) -> None:
        """Refuse a series that could be taken for one of the sums."""
        summed = {j for level in self.levels for j in range(len(self.columns)) if j not in level}
        for key in keys:
            for j in summed:
                if str(key[j]) == TOTAL:
                    raise InputError(
                        f"a series is already named {TOTAL!r} in {self.columns[j]!r}: leave it"
                        " out, or rename it"
                    )

    def beside(self, keys: Sequence[Key], table: pd.DataFrame) -> pd.DataFrame:
        """Put the key columns before a table that has a row for each of `keys`."""
        names = list(self.columns)
        for j, name in enumerate(names):
            if name in table:
                names[j] = f"{name}_key"
                taken = f"the result has its own column {name!r}"
                warn(f"{taken}, so that key is called {names[j]!r}", DataWarning)
        return pd.concat([pd.DataFrame(keys, table.index, names), table], axis=1)
