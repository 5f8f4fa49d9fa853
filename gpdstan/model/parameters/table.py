"""The table that joins a model's blocks, and alone knows where each parameter sits.

Parameters take three forms. `values` are the free ones as users see them, in the order of
`Table.free_names`. Coordinates are their unconstrained counterparts, in the same order.
Vectors, for compiled code, also hold the fixed ones, and end in a 0 that stands for any
parameter that the model lacks.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.parameters.blocks import Block, Lines, Values, Variables
from gpdstan.model.parameters.transforms import Encoded
from gpdstan.runtime.arrays import Floats


class Table:
    """A model's parameters, in the order in which users see them."""

    def __init__(self, blocks: Sequence[Block], fixed: Values) -> None:
        self.blocks, self.fixed = blocks, fixed
        self.names = [name for block in blocks for name in block.names]
        self.free_names = [name for name in self.names if name not in fixed]
        self.variables: Variables = {k: v for x in blocks for k, v in x.variables.items()}
        self._positions = {name: i for i, name in enumerate(self.names)}
        self._free = np.array([self._positions[name] for name in self.free_names], dtype=int)
        self._in_order = sorted(blocks, key=lambda block: bool(block.per))

    def position(self, name: str | None) -> int:
        """Find a parameter in a vector, or the first entry of a Stan vector such as ``alpha``."""
        held = self.variables.get(name or "", name or "")
        first = held if isinstance(held, str) else next(iter(held), "")
        return self._positions.get(first, len(self.names))

    @cached_property
    def encoded(self) -> Encoded:
        """The table for compiled code."""
        rows, size = [], len(self.names) + 1
        settings, coordinate = np.zeros((size, 4)), np.full(size, -1, np.int64)
        coordinate[self._free] = np.arange(self._free.size)
        for block in self._in_order:
            first = self._positions[block.names[0]]
            stop = first + len(block.names)
            other = self._positions[block.others[0]] if block.others else stop
            rows.append((block.kind, first, stop, other, other + len(block.others), block.tied))
            for i, numbers in enumerate(block.settings(self.fixed), first):
                settings[i, : len(numbers)] = numbers
        fixed = np.array([*(self.fixed.get(name, 0.0) for name in self.names), 0.0])
        return Encoded(np.array(rows, dtype=np.int64), coordinate, fixed, settings)

    def vectors(self, values: Floats) -> Floats:
        """Turn rows of values into vectors."""
        vectors = np.tile(self.encoded.fixed, (len(values), 1))
        vectors[:, self._free] = values
        return vectors

    def values(self, vectors: Floats) -> Floats:
        """Invert `vectors`, along the last axis."""
        return vectors[..., self._free]

    def by_variable(self, values: Floats) -> dict[str, Floats]:
        """Split rows of values, with what is fixed, into the variables that Stan knows."""
        vectors = self.vectors(values)
        return {
            variable: vectors[:, self._positions[held]]
            if isinstance(held, str)
            else vectors[:, [self._positions[name] for name in held]]
            for variable, held in self.variables.items()
        }

    def rows(self, columns: Mapping[str, Any]) -> Floats:
        """Gather a column for each free parameter, by name."""
        return np.column_stack(np.broadcast_arrays(*(columns[x] for x in self.free_names)))

    def check(self, values: Values) -> None:
        """Refuse values, of some parameters or of all, that no valid model could have."""
        if unknown := [name for name in values if name not in self.names]:
            known = ", ".join(self.names)
            raise InputError(f"this model has no parameter {unknown[0]!r}; it has {known}")
        for block in self.blocks:
            block.check(values)

    def checked_values(self, given: Values) -> Floats:
        """Check a user's value for every free parameter, and return them as one row."""
        for name, value in self.fixed.items():
            if given.get(name, value) != value:
                raise InputError(f"{name} is fixed at {value:g} in this model")
        absent = [name for name in self.free_names if name not in given]
        if absent and set(given) <= set(self.names):
            raise InputError(f"no value was given for {', '.join(absent)}")
        self.check({**given, **self.fixed})
        return np.array([[given[name] for name in self.free_names]], dtype=float)

    def prior_draws(
        self, rng: np.random.Generator, count: int, constrain: Callable[[Floats], Floats]
    ) -> Floats:
        """Draw rows of values from the prior; a parameter with a flat one is NaN."""
        u = np.hstack([block.prior_coordinates(rng, count, self.fixed) for block in self.blocks])
        columns = dict(zip(self.free_names, constrain(u[:, self._free]).T, strict=True))
        for block in self.blocks:
            columns |= block.prior_values(rng, count, self.fixed)
        return self.rows(columns)

    def stan_data(self, *, tuning: bool = False) -> dict[str, Any]:
        """Give the priors' numbers by their declarations; with `tuning`, the coordinates' too."""
        data: dict[str, Any] = {}
        for block in self.blocks:
            data |= block.stan_data(self.fixed) | (block.tuning_data() if tuning else {})
        return data

    def plain_lines(self) -> Lines:
        """Give the lines of a plain Stan program."""
        parts = [block.plain(self.fixed) for block in self.blocks]
        return Lines(*([x for part in parts for x in getattr(part, f.name)] for f in fields(Lines)))

    def coordinate_lines(self, *, tied: bool) -> list[str]:
        """Give the Stan lines that assign the tied variables, or the others, from u."""
        at = dict(zip(self.names, (self.encoded.coordinate + 1).tolist(), strict=False))
        chosen = [block for block in self._in_order if block.tied == tied]
        return [line for block in chosen for line in block.from_coordinates(self.fixed, at)]

    def initial_values(self, values: Floats, coordinates: Floats) -> dict[str, Any]:
        """Give the plain program's parameters at one draw."""
        named, u = (
            dict(zip(self.free_names, row.tolist(), strict=True)) for row in (values, coordinates)
        )
        found = [block.initial_values({**named, **self.fixed}, u) for block in self.blocks]
        return {name: value for part in found for name, value in part.items()}
