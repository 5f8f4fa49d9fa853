"""The blocks of a recursion's coefficients, whose coordinates make the posterior round."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import gammaln

from gpdstan.errors import InputError
from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.blocks import (
    Block,
    Columns,
    Held,
    Lines,
    Values,
    Variables,
    integers,
    vector,
)
from gpdstan.model.parameters.laws import Law, number
from gpdstan.model.parameters.stated import SHARE, Range, Stated, stan_name
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables


def roots_outside_unit_circle(coefficients: Mapping[int, float]) -> bool:
    """Say whether 1 - Σ c_lag x^lag has all its roots outside the unit circle."""
    by_lag = [coefficients.get(lag, 0.0) for lag in range(1, max(coefficients, default=0) + 1)]
    return bool((abs(np.roots([1, *np.negative(by_lag)])) < 1 - 1e-12).all())


def _joint_call(block: Block, function: str, held: Held, at: Mapping[str, int], rest: str) -> str:
    """Call one of Stan's functions that take a whole block's positions and fixed values."""
    positions = integers(at[name] for name in block.names)
    return f"{function}(u, {positions}, {vector(held.get(x, 0) for x in block.names)}, {rest})"


def _spread(block: Block, local: str, call: str) -> list[str]:
    """Hand out the entries of a call's result to a block's variables."""
    lines = [f"vector[{len(block.names)}] {local} = {call};"]
    first = 1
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

    def settings(self, held: Held) -> list[Sequence[float]]:
        free = [0 if name in held else weight for name, weight in self.weights.items()]
        return [
            (weight, sum(free[i + 1 :]) + self.slack_weight, 0, 1)
            for i, weight in enumerate(self.weights.values())
        ]

    def check(self, values: Values) -> None:
        given = [values.get(name, 0) for name in self.names]
        if min(given) < 0 or sum(given) >= 1:
            raise InputError(f"{', '.join(self.names)} must be non-negative and sum to less than 1")

    def range_of(self, name: str) -> Range:
        return SHARE

    def stated(self, laws: Mapping[str, Law], fixed: Values) -> list[Stated]:
        room = 1 - sum(fixed.get(name, 0) for name in self.names)
        found = list[Stated]()
        for name, law in laws.items():
            rule = transforms.SUM if found else transforms.FREE
            found.append(Stated(name, stan_name(name), law, (0, room), rule, tuple(found), room))
        return found

    def _free_weights(self, held: Held) -> list[float]:
        return [*(x for name, x in self.weights.items() if name not in held), self.slack_weight]

    def priors_in_words(self, held: Held) -> dict[str, str]:
        weights = ", ".join(f"{x:g}" for x in self._free_weights(held))
        return dict.fromkeys(self.names, f"a share of dirichlet({weights})")

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        if not (free := [values[name] for name in self.names if name not in held]):
            return {}
        pieces = np.array([*free, 1 - np.sum([values[name] for name in self.names], axis=0)])
        weights = np.array(self._free_weights(held))
        constant = gammaln(weights.sum()) - gammaln(weights).sum()
        return {self.simplex: constant + (weights - 1) @ np.log(pieces / pieces.sum(axis=0))}

    def plain(self, held: Held) -> Lines:
        free = [name for name in self.names if name not in held]
        taken = [number(held[name]) for name in self.names if name in held]
        scaled = f"({' - '.join(['1', *taken])}) * {self.simplex}" if taken else self.simplex
        terms = {
            name: f"{scaled}[{free.index(name) + 1}]" if name in free else number(held[name])
            for name in self.names
        }
        lines = Lines()
        for variable, names in self.variables.items():
            if not isinstance(names, str):
                entries = _vector_of([terms[name] for name in names])
                lines.derived.append(f"vector[{len(names)}] {variable} = {entries};")
            elif terms[names] != variable:  # or it is stated, and declared already
                lines.derived.append(f"real {variable} = {terms[names]};")
        if free:
            weights = vector(self._free_weights(held))
            meaning = f"{', '.join(free)}, and what is left"
            lines.parameters.append(f"simplex[{len(free) + 1}] {self.simplex}; // {meaning}")
            lines.priors.append(f"{self.simplex} ~ dirichlet({weights});")
        return lines

    def from_coordinates(self, held: Held, at: Mapping[str, int]) -> list[str]:
        call = _joint_call(self, "broken_stick_lp", held, at, _matrix(self.settings(held)))
        return _spread(self, self.simplex, call)

    def initial_values(self, values: Values, coordinates: Values) -> StanVariables:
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

    def settings(self, held: Held) -> list[Sequence[float]]:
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

    def range_of(self, name: str) -> Range:
        # The sum of α and β is within ±1, and so is β.
        return (-2.0, 2.0) if self.betas and name in self.alphas.values() else (-1.0, 1.0)

    def _stretched_beta(self) -> Law:
        return Law("beta", (self.shape, self.shape), -1.0, 2.0)

    def stated(self, laws: Mapping[str, Law], fixed: Values) -> list[Stated]:
        if laws and len({*self.alphas, *self.betas}) > 1:
            raise InputError(
                f"{next(iter(laws))} cannot have a prior of its own, since signed coefficients at"
                " several lags are constrained jointly: use gs.Priors(signed_concentration=...)"
            )
        alpha = self.names[0]
        beta = next(iter(self.betas.values()), None)
        betas = []
        if laws and beta is not None and beta not in fixed:
            betas = [Stated(beta, stan_name(beta), laws.get(beta, self._stretched_beta()))]
        if alpha not in laws:
            return betas
        if betas:
            rule = transforms.SUM
            earlier = tuple(betas)
            return [*betas, Stated(alpha, stan_name(alpha), laws[alpha], (-2, 2), rule, earlier)]
        taken = fixed.get(beta or "", 0)
        return [Stated(alpha, stan_name(alpha), laws[alpha], (-1 - taken, 1 - taken))]

    def priors_in_words(self, held: Held) -> dict[str, str]:
        return dict.fromkeys(self.names, f"partial autocorrelations {self._stretched_beta()!r}")

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        free = [name for name in self.names if name not in held]
        law = self._stretched_beta()
        return {name: law.logpdf(np.tanh(coordinates[name] / 2)) for name in free}

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        shares = rng.beta(self.shape, self.shape, (count, len(self.names)))
        return np.log(shares / (1 - shares))

    def plain(self, held: Held) -> Lines:
        at_lag = {lag: f"beta[{j}]" for j, lag in enumerate(self.betas, 1)}
        room = " - ".join(
            ["1", *(f"abs({x})" for lag, x in at_lag.items() if lag not in self.alphas)]
        )
        less = f" - {_vector_of([at_lag.get(lag, '0') for lag in self.alphas])}" if at_lag else ""
        lines = Lines()
        shape = number(self.shape)
        for variable, partials, value in (
            ("beta", "beta_partials", f"{self.by_partials[0]}, 1)"),
            ("alpha", "joint_partials", f"{self.by_partials[1]}, {room}){less}"),
        ):
            names = self.variables[variable]
            declared = f"vector[{len(names)}] {variable} ="
            if all(name in held for name in names):
                stated = any(isinstance(held[name], str) for name in names)
                part = lines.derived if stated else lines.constants
                part.append(f"{declared} {_vector_of([str(held[x]) for x in names])};")
                continue
            whose = "beta" if variable == "beta" else "alpha + beta"
            lines.parameters.append(
                f"vector<lower=-1, upper=1>[{len(names)}] {partials};"
                f" // partial autocorrelations, which keep {whose} stable"
            )
            lines.derived.append(f"{declared} stable_polynomial({partials}, {value};")
            lines.priors.append(f"({partials} + 1) / 2 ~ beta({shape}, {shape});")
        return lines

    def from_coordinates(self, held: Held, at: Mapping[str, int]) -> list[str]:
        shapes = _matrix([(self.shape, self.shape)] * len(self.names))
        rest = f"{shapes}, {integers(x + 1 for x in self.partners)}, {integers(self.by_partials)}"
        call = _joint_call(self, "signed_coefficients_lp", held, at, rest)
        return _spread(self, "coefficients", call)

    def initial_values(self, values: Values, coordinates: Values) -> StanVariables:
        found = {
            partials: [math.tanh(coordinates[x] / 2) for x in names.values() if x in coordinates]
            for partials, names in (("beta_partials", self.betas), ("joint_partials", self.alphas))
        }
        return {name: entries for name, entries in found.items() if entries}
