"""The blocks of a recursion's coefficients, intercept and dispersion.

Their coordinates are chosen to make the posterior round. Coefficients are broken off a
stick. The intercept is reached through the process's mean, on a scale that is logarithmic
away from zero. Where the variance is proportional to |μ_t|, φ is reached through the typical
variance, which the data pin down far better, and λ as a share of the most that φ allows.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.blocks import (
    Beta,
    Block,
    Lines,
    Scalar,
    Values,
    Variables,
    check_positive,
    integers,
    number,
    vector,
)
from gpdstan.runtime.arrays import Floats


def roots_outside_unit_circle(coefficients: Mapping[int, float]) -> bool:
    """Say whether 1 - Σ c_lag x^lag has all its roots outside the unit circle."""
    by_lag = [coefficients.get(lag, 0.0) for lag in range(1, max(coefficients, default=0) + 1)]
    return bool((abs(np.roots([1, *np.negative(by_lag)])) < 1 - 1e-12).all())


def _joint_call(
    block: Block, function: str, fixed: Values, at: Mapping[str, int], rest: str
) -> str:
    """Call one of Stan's functions that take a whole block's positions and fixed values."""
    positions = integers(at[name] for name in block.names)
    return f"{function}(u, {positions}, {vector(fixed.get(x, 0) for x in block.names)}, {rest})"


def _spread(block: Block, local: str, call: str) -> list[str]:
    """Hand out the entries of a call's result to a block's variables."""
    lines, first = [f"vector[{len(block.names)}] {local} = {call};"], 1
    for variable, held in block.variables.items():
        size = 1 if isinstance(held, str) else len(held)
        part = (
            f"{local}[{first}]" if isinstance(held, str) else f"segment({local}, {first}, {size})"
        )
        lines.append(f"{variable} = {part if size else 'rep_vector(0, 0)'};")
        first += size
    return lines


def _matrix(rows: Sequence[Sequence[float]]) -> str:
    return f"[{', '.join(vector(row[:2])[:-1] for row in rows)}]"


def _vector_of(terms: Sequence[str]) -> str:
    return f"[{', '.join(terms)}]'" if terms else "rep_vector(0, 0)"


class Dirichlet(Block):
    """Non-negative parameters that sum to under 1. The free ones and the slack are Dirichlet."""

    kind = transforms.DIRICHLET

    def __init__(
        self, simplex: str, variables: Variables, weights: Sequence[float], slack_weight: float
    ) -> None:
        self.simplex, self.variables, self.slack_weight = simplex, variables, slack_weight
        self.weights = dict(zip(self.names, weights, strict=True))

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        free = [weight * (name not in fixed) for name, weight in self.weights.items()]
        return [
            (weight, sum(free[i + 1 :]) + self.slack_weight, 0, 1)
            for i, weight in enumerate(self.weights.values())
        ]

    def check(self, values: Values) -> None:
        given = [values.get(name, 0) for name in self.names]
        if min(given) < 0 or sum(given) >= 1:
            raise InputError(f"{', '.join(self.names)} must be non-negative and sum to less than 1")

    def plain(self, fixed: Values) -> Lines:
        free = [name for name in self.names if name not in fixed]
        room = 1 - sum(fixed.get(name, 0) for name in self.names)
        scaled = f"{number(room)} * " * (room != 1) + self.simplex
        terms = {
            name: f"{scaled}[{free.index(name) + 1}]" if name in free else number(fixed[name])
            for name in self.names
        }
        lines = Lines()
        for variable, held in self.variables.items():
            lines.derived.append(
                f"real {variable} = {terms[held]};"
                if isinstance(held, str)
                else f"vector[{len(held)}] {variable} = {_vector_of([terms[x] for x in held])};"
            )
        if free:
            weights = vector([*(self.weights[name] for name in free), self.slack_weight])
            meaning = f"{', '.join(free)}, and what is left"
            lines.parameters.append(f"simplex[{len(free) + 1}] {self.simplex}; // {meaning}")
            lines.priors.append(f"{self.simplex} ~ dirichlet({weights});")
        return lines

    def from_coordinates(self, fixed: Values, at: Mapping[str, int]) -> list[str]:
        call = _joint_call(self, "broken_stick_lp", fixed, at, _matrix(self.settings(fixed)))
        return _spread(self, self.simplex, call)

    def initial_values(self, values: Values, coordinates: Values) -> dict[str, Any]:
        free = [values[name] for name in self.names if name in coordinates]
        pieces = np.array([*free, 1 - sum(values[name] for name in self.names)])
        return {self.simplex: (pieces / pieces.sum()).tolist()} if free else {}


class StableCoefficients(Block):
    """Signed α and β, with the polynomials of β and of α + β both stable."""

    kind = transforms.STABLE

    def __init__(self, alphas: Mapping[int, str], betas: Mapping[int, str], shape: float) -> None:
        self.alphas, self.betas, self.shape = alphas, betas, shape
        self.variables = {"alpha": list(alphas.values()), "beta": list(betas.values())}
        self.partners = [list(alphas).index(lag) if lag in alphas else -1 for lag in betas]
        self.by_partials = [
            int(-1 not in self.partners and list(lags) == list(range(1, len(lags) + 1)))
            for lags in (betas, alphas)
        ]

    @property
    def others(self) -> Sequence[str]:
        return list(self.betas.values())

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        alphas: list[Sequence[float]] = [(self.shape, self.by_partials[1])] * len(self.alphas)
        return alphas + [(self.shape, self.by_partials[0], x) for x in self.partners]

    def check(self, values: Values) -> None:
        beta = {lag: values.get(name, 0) for lag, name in self.betas.items()}
        joint = {lag: values.get(x, 0) + beta.get(lag, 0) for lag, x in self.alphas.items()}
        if not (roots_outside_unit_circle(beta) and roots_outside_unit_circle(beta | joint)):
            raise InputError(
                "the polynomials of beta and of alpha + beta must have their roots outside the"
                " unit circle"
            )
        given = [[name in values for name in x.values()] for x in (self.alphas, self.betas)]
        alone = sum(abs(value) for lag, value in beta.items() if lag not in joint)
        if alone >= 1 and not given[0][0]:
            raise InputError("fixed betas at lags without an alpha must sum to less than 1 in size")
        if not all(given[0] + given[1]) and (any(given[0]) or len(set(given[1])) > 1):
            raise InputError(
                "signed coefficients are constrained jointly: fix all the betas, or all the"
                " alphas and betas, or none"
            )

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        shares = rng.beta(self.shape, self.shape, (count, len(self.names)))
        return np.log(shares / (1 - shares))

    def plain(self, fixed: Values) -> Lines:
        at_lag = {lag: f"beta[{j}]" for j, lag in enumerate(self.betas, 1)}
        room = " - ".join(
            ["1", *(f"abs({x})" for lag, x in at_lag.items() if lag not in self.alphas)]
        )
        less = f" - {_vector_of([at_lag.get(lag, '0') for lag in self.alphas])}" * bool(at_lag)
        lines, shape = Lines(), number(self.shape)
        for variable, partials, value in (
            ("beta", "beta_partials", f"{self.by_partials[0]}, 1)"),
            ("alpha", "joint_partials", f"{self.by_partials[1]}, {room}){less}"),
        ):
            names = self.variables[variable]
            declared = f"vector[{len(names)}] {variable} ="
            if all(name in fixed for name in names):
                lines.constants.append(f"{declared} {_vector_of([str(fixed[x]) for x in names])};")
                continue
            lines.parameters.append(f"vector<lower=-1, upper=1>[{len(names)}] {partials};")
            lines.derived.append(f"{declared} stable_polynomial({partials}, {value};")
            lines.priors.append(f"({partials} + 1) / 2 ~ beta({shape}, {shape});")
        return lines

    def from_coordinates(self, fixed: Values, at: Mapping[str, int]) -> list[str]:
        shapes = _matrix([(self.shape, self.shape)] * len(self.names))
        rest = f"{shapes}, {integers(x + 1 for x in self.partners)}, {integers(self.by_partials)}"
        call = _joint_call(self, "signed_coefficients_lp", fixed, at, rest)
        return _spread(self, "coefficients", call)

    def initial_values(self, values: Values, coordinates: Values) -> dict[str, Any]:
        found = {
            partials: [math.tanh(coordinates[x] / 2) for x in names.values() if x in coordinates]
            for partials, names in (("beta_partials", self.betas), ("joint_partials", self.alphas))
        }
        return {name: entries for name, entries in found.items() if entries}


class Intercept(Scalar):
    """Normal around 0, half-normal if `positive`, and flat if `sd` is infinite."""

    kind = transforms.INTERCEPT

    def __init__(
        self, name: str, sd: float, per: Sequence[str], *, unit: float, positive: bool
    ) -> None:
        super().__init__(name)
        self.sd, self.per, self.unit, self.positive = sd, per, unit, positive

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        return [(self.sd, self.unit, self.positive)]

    def check(self, values: Values) -> None:
        if self.positive:
            check_positive(self.name, values)

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        return np.zeros((count, 1))

    def prior_values(self, rng: np.random.Generator, count: int, fixed: Values) -> dict[str, Any]:
        drawn = rng.normal(0, self.sd if self.sd < math.inf else math.nan, count)
        return {self.name: abs(drawn) if self.positive else drawn}

    def stan_data(self, fixed: Values) -> dict[str, Any]:
        wanted = self.name not in fixed and self.sd < math.inf
        return {f"real<lower=0> {self.name}_sd": self.sd} if wanted else {}

    def tuning_data(self) -> dict[str, Any]:
        return {f"real<lower=0> {self.name}_unit": self.unit}

    def _stan(self, coordinate: str) -> tuple[str, str | None, str]:
        sd = f"{self.name}_sd" if self.sd < math.inf else None
        function = "positive_" * self.positive + "intercept_lp"
        value = f"{function}({coordinate}, {self.name}_unit * {self._slack()}, {sd or 0})"
        return "real" + "<lower=0>" * self.positive, sd and f"normal(0, {sd})", value


class Dispersion(Block):
    """φ, above its bound (1-λ)⁻², and a uniform λ if `with_lam`.

    φ's excess over the bound is gamma with this shape and scale or, if the shape is 0,
    log-normal with the scale as its median.
    """

    kind = transforms.DISPERSION

    def __init__(
        self, scale: float, gamma_shape: float, log_sd: float, *, with_lam: bool, tied: bool
    ) -> None:
        self.scale, self.gamma_shape, self.log_sd = scale, gamma_shape, log_sd
        self.with_lam, self.tied = with_lam, tied
        self.variables = {name: name for name in ["lam"] * with_lam + ["phi"]}
        self._scale_name = "phi_scale" if gamma_shape else "phi_median"

    def settings(self, fixed: Values) -> list[Sequence[float]]:
        return [(1.0, 1.0)] * self.with_lam + [(self.scale, self.gamma_shape, self.log_sd)]

    def check(self, values: Values) -> None:
        Beta("lam").check(values)
        bound = (1 - values.get("lam", 0)) ** -2
        if values.get("phi", math.inf) <= bound:
            raise InputError(f"phi must exceed (1 - lam)^-2 = {bound:.4g}, not {values['phi']:g}")

    def prior_coordinates(self, rng: np.random.Generator, count: int, fixed: Values) -> Floats:
        return rng.logistic(size=(count, len(self.names)))

    def prior_values(self, rng: np.random.Generator, count: int, fixed: Values) -> dict[str, Any]:
        if "phi" in fixed:
            return {}
        lam = fixed.get("lam", rng.random(count) * self.with_lam)
        gamma = rng.gamma(self.gamma_shape or 1, size=count)
        excess = self.scale * (gamma if self.gamma_shape else rng.lognormal(0, self.log_sd, count))
        return {"lam": lam, "phi": (1 - lam) ** -2 + excess}

    def stan_data(self, fixed: Values) -> dict[str, Any]:
        return {} if "phi" in fixed else {f"real<lower=0> {self._scale_name}": self.scale}

    def plain(self, fixed: Values) -> Lines:
        lines = Lines([f"real {x} = {number(fixed[x])};" for x in self.names if x in fixed])
        if self.with_lam and "lam" not in fixed:
            most = "1 - inv_sqrt(phi)" if "phi" in fixed else "1"
            lines.parameters.append(f"real<lower=0, upper={most}> lam;")
            lines.priors.append(f"lam ~ uniform(0, {most});")
        if "phi" not in fixed:
            bound = "inv_square(1 - lam)" if self.with_lam else "1"
            prior = (
                f"gamma({number(self.gamma_shape)}, 1 / phi_scale)"
                if self.gamma_shape
                else f"lognormal(log(phi_median), {number(self.log_sd)})"
            )
            lines.parameters.append(f"real<lower={bound}> phi;")
            lines.priors.append(f"phi - {bound} ~ {prior};")
        return lines

    def from_coordinates(self, fixed: Values, at: Mapping[str, int]) -> list[str]:
        both = ["lam", "phi"]
        arguments = [
            integers(at.get(name, 0) for name in both),
            vector(fixed.get(name, 0) for name in both),
            "sqrt(mean_square)" if self.tied else "1",
            "1" if "phi" in fixed else self._scale_name,
            f"{number(self.gamma_shape)}, {number(self.log_sd)}",
        ]
        return [
            f"vector[2] dispersion = dispersion_lp(u, {', '.join(arguments)});",
            *["lam = dispersion[1];"] * self.with_lam,
            "phi = dispersion[2] + inv_square(1 - dispersion[1]);",
        ]
