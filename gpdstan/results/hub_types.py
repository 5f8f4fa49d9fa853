"""The types that a hub's tasks.json gives its columns. Its validator coerces none."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.records import SavedRecord

Tasks = str | os.PathLike[str] | SavedRecord

_EXAMPLES = {"character": "", "double": 0.5, "integer": 1}  # a value of each declared type


def _listed(entry: SavedRecord) -> list[object]:
    values = [*(entry.get("required") or []), *(entry.get("optional") or [])]
    return [x for x in values if x not in (None, "NA")]


def _values_by_column(config: SavedRecord) -> Iterator[tuple[str, list[object]]]:
    declared = config.get("output_type_id_datatype")
    for task in (task for each in config["rounds"] for task in each["model_tasks"]):
        for name, entry in task["task_ids"].items():
            yield name, _listed(entry)
        for kind in task["output_type"].values():
            yield "value", [_EXAMPLES[kind["value"]["type"]]]
            if declared in _EXAMPLES:
                yield "output_type_id", [_EXAMPLES[declared]]
            elif samples := kind.get("output_type_id_params"):
                yield "output_type_id", [_EXAMPLES[samples["type"]]]
            else:
                yield "output_type_id", _listed(kind["output_type_id"])


def _as_text(column: pd.Series, listed: list[object]) -> pd.Series:
    """Spell each number as the hub does, such as the location 6 as "06"."""
    spellings = {str(int(x)): x for x in listed if isinstance(x, str) and x.isdigit()}
    spellings |= {str(x): str(x) for x in listed}
    return column.map(lambda x: spellings.get(str(x), str(x)))


def with_hubs_types(table: pd.DataFrame, tasks: Tasks) -> pd.DataFrame:
    """Give each column the simplest type that holds all that the hub allows in it."""
    allowed: dict[str, list[object]] = {}
    try:
        config = tasks if isinstance(tasks, Mapping) else json.loads(Path(tasks).read_bytes())
        for name, values in _values_by_column(config):
            allowed.setdefault(name, []).extend(values)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"tasks is not a hub's tasks.json ({error!r})") from None
    if unknown := [name for name in table if name not in (*allowed, "output_type")]:
        raise InputError(f"the hub has no column {unknown[0]!r}: remove it with {unknown[0]}=None")
    for name in table.columns.intersection([x for x in allowed if allowed[x]]):
        values, column = allowed[name], table[name]
        if all(re.fullmatch(r"\d{4}-\d\d-\d\d", str(x)) for x in values):
            table[name] = pd.to_datetime(column).dt.date
        elif any(isinstance(x, str) for x in values):
            table[name] = _as_text(column, values)
        elif any(isinstance(x, float) for x in values):
            table[name] = column.astype(float)
        elif (column.astype(float) % 1 == 0).all():
            table[name] = column.astype(float).astype("int32")
        else:
            raise InputError(f"the hub's {name} holds whole numbers, and this table's does not")
    return table
