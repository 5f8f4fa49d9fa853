"""Blocks: parameters that share a constraint and a prior, in numba and in Stan.

This file has the general ones. Those that only a recursion needs are in `recursive`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logit

from gpdstan.errors import InputError
from gpdstan.model.parameters import transforms
from gpdstan.runtime.arrays import Floats

Values = Mapping[str, float]
Variables = dict[str, str | list[str]]  # a Stan real holds one parameter, and a vector a list


def number(value: float) -> str:
    """Write a number for Stan, with every digit and no needless one."""
    return str(int(value)) if value % 1 == 0 and abs(value) < 1e9 else repr(float(value))


def vector(values: Iterable[float]) -> str:
    """Write a Stan vector."""
    return f"[{', '.join(map(number, values))}]'"


def integers(values: Iterable[int]) -> str:
    """Write a Stan array of integers."""
    listed = ", ".join(str(int(value)) for value in values)
    return f"{{{listed}}}" if listed else "rep_array(0, 0)"


@dataclass
class Lines:
    """A block's lines in each part of a plain Stan program."""

    constants: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    priors: list[str] = field(default_factory=list)


class Block(ABC):
    """Parameters with one constraint and prior. `fixed` holds the values of any that are held."""

    kind: int  # of `transforms`
    variables: Variables
    per: Sequence[str] = ()  # its coordinate is in units of 1 less the sum of these
    tied = False  # whether its coordinates depend on the size of the conditional means

    @property
    def names(self) -> list[str]:
        return [
            name for x in self.variables.values() for name in ([x] if isinstance(x, str) else x)
        ]

    @property
    def others(self) -> Sequence[str]:
        """The parameters that its transform has to find."""
        return self.per

    @abstractmethod
    def settings(self, fixed: Values) -> list[Sequence[float]]:
        """Give each parameter's numbers, as `transforms` reads them."""

    @abstractmethod
    def check(self, values: Values) -> None:
        """Refuse values, of some parameters or of all, that break the constraint."""

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        """Draw a column of coordinates for each parameter; by default the logits of Betas."""
        shapes = np.array([row[:2] for row in self.settings(fixed)])
        return logit(rng.beta(shapes[:, 0], shapes[:, 1], (count, len(shapes))))

    def prior_values(self, rng: np.random.Generator, count: int, fixed: Values) -> dict[str, Any]:
        """Draw those parameters whose coordinates are not independent under the prior."""
        return {}

    def stan_data(self, fixed: Values) -> dict[str, Any]:
        """Give the numbers that come from the series, by their declarations in Stan."""
        return {}

    def tuning_data(self) -> dict[str, Any]:
        """Give, in the same way, the numbers that only its coordinates need."""
        return {}

    @abstractmethod
    def plain(self, fixed: Values) -> Lines:
        """Declare the parameters under their own names and constraints, with their priors."""

    @abstractmethod
    def from_coordinates(self, fixed: Values, at: Mapping[str, int]) -> list[str]:
        """Assign the variables from u, where `at` counts from 1 and is 0 for what is fixed."""

    def initial_values(self, values: Values, coordinates: Values) -> dict[str, Any]:
        """Give what `plain` declares, from the free parameters' values and coordinates."""
        return {name: values[name] for name in self.names if name in coordinates}

    def _slack(self) -> str:
        bases = dict.fromkeys(name.partition("[")[0] for name in self.per)
        terms = [f"sum({x})" if x not in self.per else x for x in bases]
        return f"({' - '.join(['1', *terms])})"


class Scalar(Block):
    """A block of one parameter."""

    def __init__(self, name: str) -> None:
        self.name, self.variables = name, {name: name}

    @abstractmethod
    def _stan(self, coordinate: str) -> tuple[str, str | None, str]:
        """Give its type, its prior unless that is flat, and its value from a coordinate."""

    def plain(self, fixed: Values) -> Lines:
        if self.name in fixed:
            return Lines(constants=[f"real {self.name} = {number(fixed[self.name])};"])
        kind, prior, _ = self._stan("")
        stated = f"{self.name} ~ {prior};" if prior else f"// {self.name} has a flat prior."
        return Lines(parameters=[f"{kind} {self.name};"], priors=[stated])

    def from_coordinates(self, fixed: Values, at: Mapping[str, int]) -> list[str]:
        index = at[self.name]
        return [f"{self.name} = {self._stan(f'u[{index}]')[2] if index else fixed[self.name]};"]


class Beta(Scalar):
    """A share, with a Beta(a, b) prior."""

    kind = transforms.BETA

    def __init__(self, name: str, a: float = 1, b: float = 1) -> None:
        super().__init__(name)
        self.a, self.b = a, b

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        return [(self.a, self.b, 0, 1)]

    def check(self, values: Values) -> None:
        if not 0 <= (value := values.get(self.name, 0)) < 1:
            raise InputError(f"{self.name} must be at least 0 and below 1, not {value:g}")

    def _stan(self, coordinate: str) -> tuple[str, str, str]:
        shapes = f"{number(self.a)}, {number(self.b)}"
        prior = "uniform(0, 1)" if self.a == self.b == 1 else f"beta({shapes})"
        return "real<lower=0, upper=1>", prior, f"share_lp({coordinate}, [{shapes}])"


def check_positive(name: str, values: Values) -> None:
    """Refuse a value that is given and is not positive."""
    if values.get(name, math.inf) <= 0:
        raise InputError(f"{name} must be positive here, not {values[name]:g}")


class LogNormal(Scalar):
    """A positive parameter. With `per`, it is its ratio to their slack that has the median."""

    kind = transforms.LOG_NORMAL

    def __init__(self, name: str, median: float, log_sd: float, per: Sequence[str] = ()) -> None:
        super().__init__(name)
        self.median, self.log_sd, self.per = median, log_sd, per

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        return [(self.median, self.log_sd)]

    def check(self, values: Values) -> None:
        check_positive(self.name, values)

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        return rng.normal(0, self.log_sd, (count, 1))

    def stan_data(self, fixed: Values) -> dict[str, Any]:
        return {} if self.name in fixed else {f"real<lower=0> {self.name}_median": self.median}

    def _stan(self, coordinate: str) -> tuple[str, str, str]:
        median = f"{self.name}_median" + f" * {self._slack()}" * bool(self.per)
        sd = number(self.log_sd)
        value = f"{median} * exp(normal_variate_lp({coordinate}, {sd}, 1))"
        return "real<lower=0>", f"lognormal(log({median}), {sd})", value


class Transformed(Scalar):
    """A parameter that is normal under a link: "identity", "log", or "logit" above `least`.

    The normal's mean and sd are data. A `least` that Stan is to work out is an expression.
    """

    def __init__(self, name: str, link: str, mean: float, sd: float, least: int | str = 0) -> None:
        super().__init__(name)
        kinds = {"identity": transforms.NORMAL, "log": transforms.LOG, "logit": transforms.LOGIT}
        self.kind, self.link, self.mean, self.sd, self.least = kinds[link], link, mean, sd, least

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        return [(self.mean, self.sd, float(self.least))]

    def check(self, values: Values) -> None:
        if self.link == "log":
            check_positive(self.name, values)
        if self.link == "logit" and not float(self.least) <= (x := values.get(self.name, 0)) < 1:
            raise InputError(f"{self.name} must be at least {self.least} and below 1, not {x:g}")

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        return rng.standard_normal((count, 1))

    def stan_data(self, fixed: Values) -> dict[str, Any]:
        return {f"vector[2] {self.name}_prior": [self.mean, self.sd]}

    def _stan(self, coordinate: str) -> tuple[str, str, str]:
        prior, least = f"{self.name}_prior", self.least
        numbers, normal = f"{prior}[1], {prior}[2]", f"scaled_normal_lp({coordinate}, {prior})"
        if self.link == "identity":
            return "real", f"normal({numbers})", normal
        if self.link == "log":
            return "real<lower=0>", f"lognormal({numbers})", f"exp({normal})"
        value = f"{least} + (1 - ({least})) * " * bool(least) + f"inv_logit({normal})"
        return f"real<lower={least}, upper=1>", f"logit_normal({numbers}, {least})", value


class Normals(Block):
    """A vector of independent normals around 0, whose length is the Stan integer `length`."""

    kind = transforms.NORMAL

    def __init__(self, variable: str, length: str, sds: Mapping[str, float]) -> None:
        self.variable, self.length, self.sds = variable, length, sds
        self.variables = {variable: list(sds)}

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        return [(0, sd) for sd in self.sds.values()]

    def check(self, values: Values) -> None:
        """Accept any values."""

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        return rng.standard_normal((count, len(self.sds)))

    def _free_length(self, fixed: Values) -> str:
        held = sum(name in fixed for name in self.sds)
        return f"{self.length} - {held}" if held else self.length

    def stan_data(self, fixed: Values) -> dict[str, Any]:
        name, length = self.variable, self._free_length(fixed)
        free = [j for j, x in enumerate(self.sds) if x not in fixed]
        data: dict[str, Any] = {
            f"vector<lower=0>[{length}] {name}_sd": np.array(list(self.sds.values()))[free]
        }
        if length != self.length:
            data[f"vector[{self.length}] {name}_fixed"] = [fixed.get(x, 0.0) for x in self.sds]
            data[f"matrix[{self.length}, {length}] {name}_places"] = np.eye(len(self.sds))[:, free]
        return data

    def plain(self, fixed: Values) -> Lines:
        name, length = self.variable, self._free_length(fixed)
        own = name if length == self.length else f"free_{name}"
        whole = f"vector[{self.length}] {name} = {name}_fixed + {name}_places * {own};"
        return Lines(
            parameters=[f"vector[{length}] {own};"],
            derived=[whole] * (own != name),
            priors=[f"{own} ~ normal(0, {name}_sd);"],
        )

    def from_coordinates(self, fixed: Values, at: Mapping[str, int]) -> list[str]:
        name, length = self.variable, self._free_length(fixed)
        first = next((at[x] for x in self.sds if at[x]), 0)
        free = f"normal_variates_lp(segment(u, {first}, {length}), {name}_sd)"
        if length == self.length:
            return [f"{name} = {free};"]
        return [f"{name} = {name}_fixed" + f" + {name}_places * {free}" * bool(first) + ";"]

    def initial_values(self, values: Values, coordinates: Values) -> dict[str, Any]:
        free = [values[name] for name in self.sds if name in coordinates]
        return {self.variable if len(free) == len(self.sds) else f"free_{self.variable}": free}
