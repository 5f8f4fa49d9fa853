"""The block of the effects' coefficients."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.blocks import Block, Columns, Held, Lines, Values, integers
from gpdstan.model.parameters.laws import Law
from gpdstan.model.parameters.stated import Stated, stan_name
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables


class Coefficient(NamedTuple):
    """A coefficient's normal prior, and the centre and unit of its coordinate."""

    mean: float
    sd: float
    centre: float
    unit: float

    @classmethod
    def around_zero(cls, sd: float) -> "Coefficient":
        """Make one of which only the prior is known."""
        return cls(0.0, sd, 0.0, sd)


class Coefficients(Block):
    """The vector ``effects`` of independent normals, whose length is a Stan integer."""

    kind = transforms.CENTRED

    def __init__(self, length: str, members: Mapping[str, Coefficient]) -> None:
        self.length, self.members = length, members
        self.variables = {"effects": list(members)}

    def settings(self, held: Held) -> list[Sequence[float]]:
        return [(x.centre, x.unit, x.mean, x.sd) for x in self.members.values()]

    def check(self, values: Values) -> None:
        """Accept any values."""

    def stated(self, laws: Mapping[str, Law], fixed: Values) -> list[Stated]:
        found: list[Stated] = []
        for name in sorted(laws):  # which is an order that a program without its data also knows
            own = self.members[name]
            middle, sd = laws[name].as_normal()
            # An estimate places the coordinate, unless the prior is the narrower.
            near = (own.centre, own.unit) if own.unit < sd else (middle, sd)
            variable = stan_name(name, [x.variable for x in found])
            found.append(Stated(name, variable, laws[name], near=near))
        return found

    def _laws(self, held: Held) -> dict[str, Law]:
        return {name: Law("norm", (), x.mean, x.sd) for name, x in self._free(held).items()}

    def priors_in_words(self, held: Held) -> dict[str, str]:
        return {name: repr(law) for name, law in self._laws(held).items()}

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        return {name: law.logpdf(values[name]) for name, law in self._laws(held).items()}

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        mean, sd, centre, unit = np.reshape(list(self.members.values()), (-1, 4)).T
        result: Floats = (mean + sd * rng.standard_normal((count, mean.size)) - centre) / unit
        return result

    def _free(self, held: Held) -> dict[str, Coefficient]:
        return {name: x for name, x in self.members.items() if name not in held}

    def _free_length(self, held: Held) -> str:
        count = len(self.members) - len(self._free(held))
        return f"{self.length} - {count}" if count else self.length

    def _stated_variables(self, held: Held) -> dict[str, str]:
        given = {name: held.get(name) for name in sorted(self.members)}
        return {name: x for name, x in given.items() if isinstance(x, str)}

    def stan_data(self, held: Held) -> StanVariables:
        length = self._free_length(held)
        free = self._free(held).values()
        data: StanVariables = {
            f"vector[{length}] effects_mean": [x.mean for x in free],
            f"vector<lower=0>[{length}] effects_sd": [x.sd for x in free],
        }
        if length == self.length:
            return data
        places = np.eye(len(self.members))
        stated = self._stated_variables(held)
        is_free = [name not in held for name in self.members]
        fixed = [0.0 if name in stated else held.get(name, 0.0) for name in self.members]
        data[f"vector[{self.length}] effects_fixed"] = fixed
        data[f"matrix[{self.length}, {length}] effects_places"] = places[:, is_free]
        for name, variable in stated.items():
            place = places[self.names.index(name)]
            data[f"vector[{self.length}] {variable}_place"] = place
        return data

    def tuning_data(self, held: Held) -> StanVariables:
        length = self._free_length(held)
        free = self._free(held).values()
        return {
            f"vector[{length}] effects_centre": [x.centre for x in free],
            f"vector[{length}] effects_unit": [x.unit for x in free],
        }

    def _assembled(self, held: Held, free: str | None) -> str:
        """Add up the fixed, the stated and the `free` coefficients, each in its place."""
        stated = [f"{x}_place * {x}" for x in self._stated_variables(held).values()]
        return " + ".join(
            ["effects_fixed", *stated, *([f"effects_places * {free}"] if free else [])]
        )

    def plain(self, held: Held) -> Lines:
        length = self._free_length(held)
        own = "effects" if length == self.length else "free_effects"
        lines = Lines(
            parameters=[f"vector[{length}] {own};"],
            priors=[f"{own} ~ normal(effects_mean, effects_sd);"],
        )
        if own != "effects":
            lines.derived.append(f"vector[{self.length}] effects = {self._assembled(held, own)};")
        return lines

    def from_coordinates(self, held: Held, at: Mapping[str, int]) -> list[str]:
        length = self._free_length(held)
        free = None
        if positions := [at[name] for name in self._free(held)]:
            whole = length == self.length
            # Without a list of positions, the program does not depend on how many there are.
            coordinates = (
                f"segment(u, {positions[0]}, {length})" if whole else f"u[{integers(positions)}]"
            )
            scales = "effects_centre, effects_unit, effects_mean, effects_sd"
            free = f"centred_normals_lp({coordinates}, {scales})"
        return [f"effects = {free if length == self.length else self._assembled(held, free)};"]

    def initial_values(self, values: Values, coordinates: Values) -> StanVariables:
        free = [values[name] for name in self.members if name in coordinates]
        return {"effects" if len(free) == len(self.members) else "free_effects": free}
