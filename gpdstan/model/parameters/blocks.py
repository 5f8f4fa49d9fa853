"""Blocks: parameters that share a constraint and a prior, in numba and in Stan.

This file has the general ones. Those that only a recursion needs are in `recursive`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from gpdstan.errors import InputError
from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.laws import Law, number
from gpdstan.model.parameters.stated import POSITIVE, REAL, SHARE, Range, Stated, stan_name
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables

Values = Mapping[str, float]
Columns = Mapping[str, Floats]
Held = Mapping[str, float | str]  # a fixed parameter's value, or a stated one's Stan variable
Variables = dict[str, str | list[str]]  # a Stan real holds one parameter, and a vector a list


def vector(values: Iterable[float | str]) -> str:
    """Write a Stan vector."""
    return f"[{', '.join(map(number, values))}]'"


def integers(values: Iterable[int]) -> str:
    """Write a Stan array of integers."""
    listed = ", ".join(str(int(value)) for value in values)
    return f"{{{listed}}}" if listed else "rep_array(0, 0)"


def constants_of(names: Iterable[str], held: Held) -> list[str]:
    """Declare those of some scalars that are fixed."""
    fixed = [name for name in names if not isinstance(held.get(name, ""), str)]
    return [f"real {name} = {number(held[name])};" for name in fixed]


@dataclass
class Lines:
    """A block's lines in each part of a plain Stan program."""

    constants: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    after_means: list[str] = field(default_factory=list)  # derived from the conditional means too
    priors: list[str] = field(default_factory=list)


class Block(ABC):
    """Parameters with one constraint and prior, which is given any of them that are `held`."""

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
    def settings(self, held: Held) -> list[Sequence[float]]:
        """Give each parameter's numbers, as `transforms` reads them."""

    @abstractmethod
    def check(self, values: Values) -> None:
        """Refuse values, of some parameters or of all, that break the constraint."""

    def range_of(self, name: str) -> Range:
        """Give the range within which a stated prior must lie."""
        return REAL

    def stated(self, laws: Mapping[str, Law], fixed: Values) -> list[Stated]:
        """Set up those of its parameters that have these priors, in the order of evaluation."""
        return [Stated(name, stan_name(name), law) for name, law in laws.items()]

    @abstractmethod
    def priors_in_words(self, held: Held) -> dict[str, str]:
        """Describe each parameter's prior."""

    @abstractmethod
    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        """Compute the terms of its log prior, by name, on the scales that `plain` states them."""

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        """Draw a column of coordinates for each parameter; by default the logits of Betas."""
        shapes = np.array([row[:2] for row in self.settings(held)])
        result: Floats = logit(rng.beta(shapes[:, 0], shapes[:, 1], (count, len(shapes))))
        return result

    def prior_values(
        self, rng: np.random.Generator, given: Columns, held: Held
    ) -> dict[str, Floats]:
        """Draw those parameters whose coordinates are not independent, beside the `given` rest."""
        return {}

    def stan_data(self, held: Held) -> StanVariables:
        """Give the numbers that come from the series, by their declarations in Stan."""
        return {}

    def tuning_data(self, held: Held) -> StanVariables:
        """Give, in the same way, the numbers that only its coordinates need."""
        return {}

    @abstractmethod
    def plain(self, held: Held) -> Lines:
        """Declare the parameters under their own names and constraints, with their priors."""

    @abstractmethod
    def from_coordinates(self, held: Held, at: Mapping[str, int]) -> list[str]:
        """Assign the variables from u, where `at` counts from 1 and is 0 for what is held."""

    def initial_values(self, values: Values, coordinates: Values) -> StanVariables:
        """Give what `plain` declares, from the free parameters' values and coordinates."""
        return {name: values[name] for name in self.names if name in coordinates}

    def _slack(self) -> str:
        bases = dict.fromkeys(name.partition("[")[0] for name in self.per)
        terms = [f"sum({x})" if x not in self.per else x for x in bases]
        return f"({' - '.join(['1', *terms])})"


class Scalar(Block):
    """A block of one parameter."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.variables = {name: name}

    @abstractmethod
    def _stan(self, coordinate: str) -> tuple[str, str | None, str]:
        """Give its type, its prior unless that is flat, and its value from a coordinate."""

    @abstractmethod
    def _law(self) -> Law:
        """Give its prior, or that of its ratio to the slack of `per`."""

    def priors_in_words(self, held: Held) -> dict[str, str]:
        return {self.name: repr(self._law())}

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        return {} if self.name in held else {self.name: self._law().logpdf(values[self.name])}

    def plain(self, held: Held) -> Lines:
        if self.name in held:
            return Lines(constants=constants_of([self.name], held))
        kind, prior, _ = self._stan("")
        stated = f"{self.name} ~ {prior};" if prior else f"// {self.name} has a flat prior."
        return Lines(parameters=[f"{kind} {self.name};"], priors=[stated])

    def from_coordinates(self, held: Held, at: Mapping[str, int]) -> list[str]:
        if index := at[self.name]:
            return [f"{self.name} = {self._stan(f'u[{index}]')[2]};"]
        value = held[self.name]
        return [] if isinstance(value, str) else [f"{self.name} = {value};"]


class Beta(Scalar):
    """A share, with a Beta(a, b) prior."""

    kind = transforms.BETA

    def __init__(self, name: str, a: float = 1, b: float = 1) -> None:
        super().__init__(name)
        self.a, self.b = a, b

    def settings(self, held: Held) -> list[Sequence[float]]:
        return [(self.a, self.b, 0, 1)]

    def range_of(self, name: str) -> Range:
        return SHARE

    def _law(self) -> Law:
        return Law("uniform") if self.a == self.b == 1 else Law("beta", (self.a, self.b))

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

    def settings(self, held: Held) -> list[Sequence[float]]:
        return [(self.median, self.log_sd)]

    def range_of(self, name: str) -> Range:
        return POSITIVE

    def _law(self) -> Law:
        return Law("lognorm", (self.log_sd,), scale=self.median)

    def priors_in_words(self, held: Held) -> dict[str, str]:
        return {self.name: f"{self._law()!r} × {self._slack()}" if self.per else repr(self._law())}

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        if self.name in held:
            return {}
        slack = 1 - sum((values[name] for name in self.per), np.zeros(1))
        return {self.name: self._law().logpdf(values[self.name] / slack) - np.log(slack)}

    def check(self, values: Values) -> None:
        check_positive(self.name, values)

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        return rng.normal(0, self.log_sd, (count, 1))

    def stan_data(self, held: Held) -> StanVariables:
        return {} if self.name in held else {f"real<lower=0> {self.name}_median": self.median}

    def _stan(self, coordinate: str) -> tuple[str, str, str]:
        median = f"{self.name}_median" + (f" * {self._slack()}" if self.per else "")
        sd = number(self.log_sd)
        value = f"{median} * exp(normal_variate_lp({coordinate}, {sd}, 1))"
        return "real<lower=0>", f"lognormal(log({median}), {sd})", value


class Transformed(Scalar):
    """A parameter that is normal under a link: "identity", "log", or "logit" above `least`.

    The normal's mean and sd are data. A `least` that Stan is to work out is an expression.
    A share that `can_be_one` may be fixed there.
    """

    def __init__(
        self,
        name: str,
        link: str,
        mean: float,
        sd: float,
        least: int | str = 0,
        *,
        can_be_one: bool = False,
    ) -> None:
        super().__init__(name)
        kinds = {"identity": transforms.NORMAL, "log": transforms.LOG, "logit": transforms.LOGIT}
        self.kind, self.link, self.mean, self.sd, self.least = kinds[link], link, mean, sd, least
        self.can_be_one = can_be_one

    def settings(self, held: Held) -> list[Sequence[float]]:
        return [(self.mean, self.sd, float(self.least))]

    def range_of(self, name: str) -> Range:
        if self.link == "logit":
            # Where the data are to choose, either lower limit may turn out to hold.
            return (-1.0 if isinstance(self.least, str) else self.least), 1.0
        return POSITIVE if self.link == "log" else REAL

    def check(self, values: Values) -> None:
        if self.link == "log":
            check_positive(self.name, values)
        least = self.range_of(self.name)[0]
        x = values.get(self.name, 0)
        if self.link == "logit" and not (least <= x < 1 or (x == 1 and self.can_be_one)):
            most = "at most 1" if self.can_be_one else "below 1"
            raise InputError(f"{self.name} must be at least {least:g} and {most}, not {x:g}")

    def _law(self) -> Law:
        if self.link == "identity":
            return Law("norm", (), self.mean, self.sd)
        if self.link == "log":
            return Law("lognorm", (self.sd,), scale=math.exp(self.mean))
        # Johnson's bounded distribution is the logit-normal.
        least = float(self.least)
        return Law("johnsonsb", (-self.mean / self.sd, 1 / self.sd), least, 1 - least)

    def priors_in_words(self, held: Held) -> dict[str, str]:
        if self.link != "logit":
            return super().priors_in_words(held)
        stretched = f" on ({self.least}, 1)" if self.least else ""
        return {self.name: f"logit-normal({self.mean:.3g}, {self.sd:.3g}){stretched}"}

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        return rng.standard_normal((count, 1))

    def stan_data(self, held: Held) -> StanVariables:
        return {} if self.name in held else {f"vector[2] {self.name}_prior": [self.mean, self.sd]}

    def _stan(self, coordinate: str) -> tuple[str, str, str]:
        prior = f"{self.name}_prior"
        least = self.least
        numbers = f"{prior}[1], {prior}[2]"
        normal = f"scaled_normal_lp({coordinate}, {prior})"
        if self.link == "identity":
            return "real", f"normal({numbers})", normal
        if self.link == "log":
            return "real<lower=0>", f"lognormal({numbers})", f"exp({normal})"
        value = (f"{least} + (1 - ({least})) * " if least else "") + f"inv_logit({normal})"
        return f"real<lower={least}, upper=1>", f"logit_normal({numbers}, {least})", value
