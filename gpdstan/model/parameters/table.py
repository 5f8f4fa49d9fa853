"""The table that joins a model's blocks, and alone knows where each parameter sits.

Parameters take three forms. `values` are the free ones as users see them, in the order of
`Table.free_names`. Coordinates are their unconstrained counterparts, in the same order.
Vectors, for compiled code, also hold the fixed ones, and end in a 0 that stands for any
parameter that the model lacks.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpdstan.errors import InputError
from gpdstan.model.parameters.blocks import Block, Held, Lines, Values, Variables
from gpdstan.model.parameters.laws import Law
from gpdstan.model.parameters.stated import Stated, check_support
from gpdstan.model.parameters.transforms import (
    STATED_SETTINGS,
    Encoded,
    constrain_rows,
    unconstrain_rows,
)
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables
from gpdstan.runtime.seeds import stream

_TRIAL_DRAWS = 200_000
_LEAST_KEPT = 20  # of those, or the share could not be estimated


def as_comment(text: str) -> str:
    """Keep a user's text to one line of the characters that Stan takes."""
    return re.sub(r"[^ -~]", "?", text)


class Table:
    """A model's parameters, in the order in which users see them.

    `laws` are the priors that a user stated by name, and `meanings` say what each parameter is.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        fixed: Values,
        laws: Mapping[str, Law],
        meanings: Mapping[str, str],
    ) -> None:
        self.blocks, self.fixed, self.meanings = blocks, fixed, meanings
        self.names = [name for block in blocks for name in block.names]
        self.free_names = [name for name in self.names if name not in fixed]
        self.variables: Variables = {k: v for x in blocks for k, v in x.variables.items()}
        self._positions = {name: i for i, name in enumerate(self.names)}
        self._free = np.array([self._positions[name] for name in self.free_names], dtype=int)
        self._in_order = sorted(blocks, key=lambda block: bool(block.per))
        self.stated = self._stated(laws)
        self.held: Held = {**fixed, **{x.name: x.variable for x in self.stated}}

    def _check_names(self, given: Mapping[str, object]) -> None:
        if unknown := [name for name in given if name not in self.names]:
            known = ", ".join(self.names)
            raise InputError(f"this model has no parameter {unknown[0]!r}; it has {known}")

    def _stated(self, laws: Mapping[str, Law]) -> list[Stated]:
        self._check_names(laws)
        if both := [name for name in laws if name in self.fixed]:
            raise InputError(f"{both[0]} is fixed, and so cannot have a prior")
        found = []
        for block in self.blocks:
            own = {name: laws[name] for name in block.names if name in laws}
            for name, law in own.items():
                check_support(name, law, block.range_of(name))
            found += block.stated(own, self.fixed)
        return found

    def position(self, name: str | None) -> int:
        """Find a parameter in a vector, or the first entry of a Stan vector such as ``alpha``."""
        held = self.variables.get(name or "", name or "")
        first = held if isinstance(held, str) else next(iter(held), "")
        return self._positions.get(first, len(self.names))

    @cached_property
    def encoded(self) -> Encoded:
        """The table for compiled code."""
        rows = []
        size = len(self.names) + 1
        settings = np.zeros((size, 4))
        coordinate = np.full(size, -1, np.int64)
        coordinate[self._free] = np.arange(self._free.size)
        stated = np.empty((len(self.stated), 5), np.int64)
        for row, x in zip(stated, self.stated, strict=True):
            at = self._positions[x.name]
            row[:], coordinate[at] = (at, coordinate[at], x.link, x.rule, len(x.earlier)), -1
        stated_settings = np.reshape([x.settings() for x in self.stated], (-1, STATED_SETTINGS))
        for block in (x for x in self._in_order if x.names):
            first = self._positions[block.names[0]]
            stop = first + len(block.names)
            other = self._positions[block.others[0]] if block.others else stop
            rows.append((block.kind, first, stop, other, other + len(block.others), block.tied))
            for i, numbers in enumerate(block.settings(self.held), first):
                settings[i, : len(numbers)] = numbers
        fixed = np.array([*(self.fixed.get(name, 0.0) for name in self.names), 0.0])
        blocks = np.array(rows, dtype=np.int64)
        return Encoded(blocks, coordinate, fixed, settings, stated, stated_settings)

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

    def rows(self, columns: Mapping[str, ArrayLike]) -> Floats:
        """Gather a column for each free parameter, by name."""
        return np.column_stack(np.broadcast_arrays(*(columns[x] for x in self.free_names)))

    def check(self, values: Values) -> None:
        """Refuse values, of some parameters or of all, that no valid model could have."""
        self._check_names(values)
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

    def _columns(self, vectors: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, vectors.T, strict=False))

    def _stated_draws(self, rng: np.random.Generator, count: int) -> tuple[Floats, np.ndarray]:
        """Draw the stated parameters' coordinates; also say which rows keep the constraints."""
        encoded = self.encoded
        vectors = np.tile(self.encoded.fixed, (count, 1))
        positions, coordinates = encoded.stated[:, 0], encoded.stated[:, 1]
        for at, x in zip(positions, self.stated, strict=True):
            vectors[:, at] = x.law.quantiles(rng.random(count))
        points = np.zeros((count, self._free.size))
        every = unconstrain_rows(encoded, vectors.copy(), points.shape[1])
        points[:, coordinates] = every[:, coordinates]
        # A value that is out of bounds does not come back from its coordinate.
        again, log_priors = constrain_rows(encoded, points)
        same = np.isclose(again[:, positions], vectors[:, positions], rtol=1e-7, atol=1e-12)
        return points[:, coordinates], same.all(axis=1) & ~np.isnan(log_priors)

    @cached_property
    def prior_mass(self) -> float:
        """The share of the stated priors' mass that the model's constraints leave."""
        if not self.stated:
            return 1.0
        mass = float(self._stated_draws(stream(0, "prior mass"), _TRIAL_DRAWS)[1].mean())
        if mass * _TRIAL_DRAWS < _LEAST_KEPT:
            names = ", ".join(x.name for x in self.stated)
            raise InputError(f"the priors of {names} have almost no mass where the model is valid")
        return mass

    def prior_draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw rows of values from the prior; a parameter with a flat one is NaN."""
        u = np.hstack([block.prior_coordinates(rng, count, self.held) for block in self.blocks])
        u = np.ascontiguousarray(u[:, self._free])
        if self.stated:
            tries = min(int(2 * count / self.prior_mass), 5 * _TRIAL_DRAWS)
            coordinates, valid = self._stated_draws(rng, max(tries, _TRIAL_DRAWS // 10))
            kept = np.resize(np.flatnonzero(valid), count)
            u[:, self.encoded.stated[:, 1]] = coordinates[kept]
        columns = self._columns(constrain_rows(self.encoded, u)[0])
        for block in self.blocks:
            columns |= block.prior_values(rng, columns, self.held)
        return self.rows(columns)

    def priors_in_words(self) -> dict[str, str]:
        """Describe each parameter's prior, or say that it is fixed."""
        words = {k: v for x in self.blocks for k, v in x.priors_in_words(self.held).items()}
        words |= {x.name: repr(x.law) for x in self.stated}
        return {name: "fixed" if name in self.fixed else words[name] for name in self.names}

    def log_priors(self, values: Floats, points: Floats) -> dict[str, Floats]:
        """Compute the terms of the log prior at rows of values, which have these coordinates."""
        columns = self._columns(self.vectors(values))
        coordinates = dict(zip(self.free_names, points.T, strict=True))
        terms = {x.name: x.law.logpdf(columns[x.name]) for x in self.stated}
        for block in self.blocks:
            terms |= block.log_priors(columns, coordinates, self.held)
        return terms

    def stan_data(self, *, tuning: bool = False) -> StanVariables:
        """Give the priors' numbers by their declarations; with `tuning`, the coordinates' too."""
        data: StanVariables = {}
        for block in self.blocks:
            data |= block.stan_data(self.held) | (block.tuning_data(self.held) if tuning else {})
        if tuning:
            data |= {f"vector[2] {x.variable}_scaling": x.scaling for x in self.stated}
        return data

    def stan_columns(self) -> dict[str, str]:
        """Give each free parameter's name in the output of a plain program."""
        columns = {}
        for variable, names in self.variables.items():
            if isinstance(names, str):
                columns[names] = variable
            else:
                columns |= {name: f"{variable}[{i}]" for i, name in enumerate(names, 1)}
        return {name: columns[name] for name in self.free_names}

    def _commented(self, line: str) -> str:
        """Add its meaning to a variable's declaration."""
        variable = line.split(" = ")[0].rstrip(";").split()[-1]
        name = next((x.name for x in self.stated if x.variable == variable), variable)
        meaning = self.meanings.get(name, name if name != variable else "")
        return f"{line} // {as_comment(meaning)}" if meaning and "//" not in line else line

    def plain_lines(self) -> Lines:
        """Give the lines of a plain Stan program."""
        parts = [block.plain(self.held) for block in self.blocks]
        in_order = [block.plain(self.held) for block in self._in_order]
        parameters = [x.declaration() for x in self.stated]
        parameters += [line for part in parts for line in part.parameters]
        return Lines(
            [self._commented(line) for part in parts for line in part.constants],
            [self._commented(line) for line in parameters],
            [self._commented(line) for part in in_order for line in part.derived],
            [self._commented(line) for part in parts for line in part.after_means],
            [x.statement() for x in self.stated] + [x for part in parts for x in part.priors],
        )

    def coordinate_lines(self, *, tied: bool) -> list[str]:
        """Give the Stan lines that assign the tied variables, or the others, from u."""
        at = {name: i for i, name in enumerate(self.free_names, 1)}
        lines = [] if tied else [s for x in self.stated for s in x.from_coordinate(at[x.name])]
        at |= dict.fromkeys(self.held, 0)
        chosen = [block for block in self._in_order if block.tied == tied]
        return lines + [line for block in chosen for line in block.from_coordinates(self.held, at)]

    def initial_values(self, values: Floats, coordinates: Floats) -> StanVariables:
        """Give the plain program's parameters at one draw."""
        named = dict(zip(self.free_names, values.tolist(), strict=True))
        pairs = zip(self.free_names, coordinates.tolist(), strict=True)
        u = {name: x for name, x in pairs if name not in self.held}
        found = {x.variable: named[x.name] for x in self.stated}
        for block in self.blocks:
            found |= block.initial_values({**named, **self.fixed}, u)
        return found
