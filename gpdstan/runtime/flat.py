"""A record that holds arrays at any depth, as one text and two vectors."""

import json
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.records import Plain, Record, SavedRecord

_ARRAY = "(array)"


@dataclass(frozen=True, eq=False)
class Flat:
    """In the JSON `text`, each array is its type, its shape and its start in one of the vectors."""

    text: str
    floats: Floats
    integers: Ints

    @classmethod
    def of(cls, record: Record) -> Self:
        """Take the arrays out."""
        parts: dict[bool, list[np.ndarray]] = {True: [np.empty(0)], False: [np.empty(0, np.int64)]}
        ends = {True: 0, False: 0}

        def taken(value: np.ndarray | np.generic) -> Plain:
            if not isinstance(value, np.ndarray):
                number: float = value.item()
                return number
            is_float = value.dtype.kind == "f"
            parts[is_float].append(value.ravel())
            ends[is_float] += value.size
            return {_ARRAY: [value.dtype.name, value.shape, ends[is_float] - value.size]}

        text = json.dumps(record, default=taken)
        return cls(text, np.concatenate(parts[True]), np.concatenate(parts[False]))

    def record(self) -> SavedRecord:
        """Put them back. Tuples have become lists."""

        def restored(entry: SavedRecord) -> object:
            if _ARRAY not in entry:
                return entry
            kind, shape, start = entry[_ARRAY]
            source = self.floats if np.dtype(kind).kind == "f" else self.integers
            return source[start : start + math.prod(shape)].astype(kind).reshape(shape)

        found: SavedRecord = json.loads(self.text, object_hook=restored)
        return found
