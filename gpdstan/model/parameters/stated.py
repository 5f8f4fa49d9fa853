"""Parameters whose priors a user has stated by name.

Each has a coordinate of its own, and is found before the blocks. Its block then treats it as it
does a fixed one, so the others keep their priors given its value.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from gpdstan.errors import InputError
from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.laws import ONE_SD, Law, number

Range = tuple[float, float]
REAL = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
SHARE = (0.0, 1.0)
_WIDEST_UNIT = 2.0  # of a logarithm or logit, for the sake of the search for modes
_VAGUE = 10.0  # likewise


def stan_name(name: str, taken: Collection[str] = ()) -> str:
    """Turn a name such as ``exog[unit price]`` into a Stan identifier that is not `taken`."""
    identifier = re.sub(r"[\W_]+", "_", name, flags=re.ASCII).strip("_") if "[" in name else name
    while identifier in taken or (identifier != name and "_" not in identifier):
        identifier += "_x"
    return identifier


def check_support(name: str, law: Law, allowed: Range) -> None:
    """Refuse a prior that has mass where its parameter cannot be, and suggest others."""
    (low, high), (least, most) = law.support, allowed
    if least <= low and high <= most:
        return
    if most == math.inf:
        suitable = "gamma, lognorm, expon, invgamma, halfnorm, halfcauchy, beta, uniform"
    else:
        suitable = "beta, uniform"
    raise InputError(
        f"{name} lies between {least:g} and {most:g}, but its prior {law!r} runs from {low:g} to"
        f" {high:g}: use {suitable} or truncnorm, within those limits"
    )


@dataclass(frozen=True)
class Stated:
    """One such parameter. Its prior is cut off at `limits`, and where `rule` says.

    By the rule SUM, its sum with the `earlier` ones is under `room`, and over -1. By the rule
    ABOVE_LAM it is φ, and exceeds the bound of the earlier λ.
    """

    name: str
    variable: str  # in Stan
    law: Law
    limits: Range = REAL
    rule: int = transforms.FREE
    earlier: tuple["Stated", ...] = ()
    room: float = 1.0
    near: tuple[float, float] | None = None  # a guess at the posterior's mean and sd
    sinh_unit: float = 0.0  # if given, an unbounded value is this times its coordinate's sinh

    @cached_property
    def bounds(self) -> Range:
        """Those that hold whatever the other parameters are."""
        (low, high), (least, most) = self.law.support, self.limits
        low, high = max(low, least), min(high, most)
        spread = self.law.quantiles(np.array(ONE_SD), low, high)
        is_cut = (low, high) != self.law.support
        if is_cut and not (low < high and spread[0] < spread[2]):
            raise InputError(
                f"{self.name} must be between {least:g} and {most:g} in this model, where its"
                f" prior {self.law!r} has no mass"
            )
        return low, high

    @cached_property
    def link(self) -> int:
        low, high = map(math.isfinite, self.bounds)
        if low and high:
            return transforms.BETWEEN
        if low or high:
            return transforms.ABOVE if low else transforms.BELOW
        return transforms.SINH if self.sinh_unit else transforms.UNBOUNDED

    @property
    def is_mirrored(self) -> bool:
        """Whether negating its coordinate negates it."""
        return self.link == transforms.SINH

    @cached_property
    def scaling(self) -> tuple[float, float]:
        """The centre and unit, on the link's scale, that make its coordinate about standard."""
        if self.is_mirrored:
            return 0.0, self.sinh_unit
        low, high = self.bounds
        points = self.law.quantiles(np.array(ONE_SD), low, high)
        if self.near and low < self.near[0] - self.near[1] and sum(self.near) < high:
            points = self.near[0] + self.near[1] * np.array([-1.0, 0.0, 1.0])
        if self.link == transforms.UNBOUNDED:
            return float(points[1]), float(points[2] - points[0]) / 2
        if self.link == transforms.BETWEEN:
            linked = logit(np.clip((points - low) / (high - low), 1e-15, 1 - 1e-15))
        else:
            distances = points - low if self.link == transforms.ABOVE else high - points
            linked = np.log(np.maximum(distances, 1e-300))
        unit = abs(float(linked[2] - linked[0])) / 2
        if unit > _VAGUE or abs(linked[1]) > _VAGUE**2:  # its median then says nothing of the value
            return 0.0, _WIDEST_UNIT
        return float(linked[1]), min(unit, _WIDEST_UNIT)

    def settings(self) -> tuple[float, ...]:
        """Give its numbers, as `transforms` reads them."""
        return (*self.law.compiled(), *self.bounds, self.room, *self.scaling)

    def _stan_bounds(self) -> tuple[str, str]:
        low, high = map(number, (np.nan_to_num(x) for x in self.bounds))
        taken = " - ".join(x.variable for x in self.earlier)
        if self.rule == transforms.ABOVE_LAM:
            return f"fmax({low}, inv_square(1 - {taken}))", high
        if self.rule == transforms.SUM:
            high = f"fmin({high}, {number(self.room)} - {taken})"
            return (f"fmax({low}, -1 - {taken})" if self.bounds[0] < 0 else low), high
        return low, high

    def declaration(self) -> str:
        """Declare it in a plain program's parameters."""
        low, high = self._stan_bounds()
        limits = {
            transforms.BETWEEN: f"<lower={low}, upper={high}>",
            transforms.ABOVE: f"<lower={low}>",
            transforms.BELOW: f"<upper={high}>",
        }
        return f"real{limits.get(self.link, '')} {self.variable};"

    def statement(self) -> str:
        """State its prior in a plain program."""
        return "{} ~ {}({});".format(*self.law.in_stan(self.variable))

    def from_coordinate(self, position: int) -> list[str]:
        """Assign it from u in a tuned program, and add its prior, but for a constant."""
        low, high = self._stan_bounds()
        scaling = f"{self.variable}_scaling"
        linked = f"{scaling}[1] + {scaling}[2] * u[{position}]"
        value = {
            transforms.UNBOUNDED: linked,
            transforms.SINH: f"intercept_lp(u[{position}], {scaling}[2], 0)",
            transforms.BETWEEN: f"between_lp({linked}, {low}, {high})",
            transforms.ABOVE: f"{low} + positive_intercept_lp({linked}, 1, 0)",
            transforms.BELOW: f"{high} - positive_intercept_lp({linked}, 1, 0)",
        }[self.link]
        declared = self.variable if self.variable == self.name else f"real {self.variable}"
        variate, distribution, arguments = self.law.in_stan(self.variable)
        prior = f"log_stated_priors += {distribution}_lpdf({variate} | {arguments});"
        return [f"{declared} = {value};", prior]
