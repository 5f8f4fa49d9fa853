"""The blocks of a recursion's intercept.

Its coordinate is the process's mean, on a scale that is logarithmic away from zero.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.blocks import Columns, Held, Lines, Scalar, Values, check_positive
from gpdstan.model.parameters.laws import Law
from gpdstan.model.parameters.stated import POSITIVE, REAL, Range, Stated
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables


class Intercept(Scalar):
    """Normal around 0, half-normal if `positive`, and flat if `sd` is infinite.

    Even a plain program reaches it through its coordinate if the variance `follows_mean`.
    """

    kind = transforms.INTERCEPT

    def __init__(
        self,
        name: str,
        sd: float,
        per: Sequence[str],
        *,
        unit: float,
        positive: bool,
        follows_mean: bool,
    ) -> None:
        super().__init__(name)
        self.sd, self.per, self.unit, self.positive = sd, per, unit, positive
        self.follows_mean = follows_mean

    def settings(self, held: Held) -> list[Sequence[float]]:
        return [(self.sd, self.unit, self.positive)]

    def check(self, values: Values) -> None:
        if self.positive:
            check_positive(self.name, values)

    def range_of(self, name: str) -> Range:
        return POSITIVE if self.positive else REAL

    def stated(self, laws: Mapping[str, Law], fixed: Values) -> list[Stated]:
        # The search for modes mirrors the mean by negating this coordinate.
        unit = self.unit if self.follows_mean else 0.0
        return [Stated(name, name, law, sinh_unit=unit) for name, law in laws.items()]

    def _law(self) -> Law:
        return Law("halfnorm" if self.positive else "norm", scale=self.sd)

    def priors_in_words(self, held: Held) -> dict[str, str]:
        return super().priors_in_words(held) if self.sd < math.inf else {self.name: "flat"}

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        return super().log_priors(values, coordinates, held) if self.sd < math.inf else {}

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        return np.zeros((count, 1))

    def prior_values(
        self, rng: np.random.Generator, given: Columns, held: Held
    ) -> dict[str, Floats]:
        if self.name in held:
            return {}
        drawn = rng.normal(0, self.sd if self.sd < math.inf else math.nan, given[self.name].size)
        return {self.name: abs(drawn) if self.positive else drawn}

    def stan_data(self, held: Held) -> StanVariables:
        wanted = self.name not in held and self.sd < math.inf
        data = {f"real<lower=0> {self.name}_sd": self.sd} if wanted else {}
        return data | (self.tuning_data(held) if self.follows_mean else {})

    def tuning_data(self, held: Held) -> StanVariables:
        return {} if self.name in held else {f"real<lower=0> {self.name}_unit": self.unit}

    def _stan(self, coordinate: str) -> tuple[str, str | None, str]:
        sd = f"{self.name}_sd" if self.sd < math.inf else None
        function = "positive_intercept_lp" if self.positive else "intercept_lp"
        value = f"{function}({coordinate}, {self.name}_unit * {self._slack()}, {sd or 0})"
        return "real<lower=0>" if self.positive else "real", sd and f"normal(0, {sd})", value

    def plain(self, held: Held) -> Lines:
        lines = super().plain(held)
        slack = self._slack()
        if self.follows_mean and self.name not in held:
            lines.parameters = ["real asinh_mean; // the process's mean, on a nearly log scale"]
            lines.derived = [f"real {self.name} = {self.name}_unit * sinh(asinh_mean) * {slack};"]
            lines.priors.append(f"target += log(cosh(asinh_mean) * {slack}); // its Jacobian")
        return lines

    def initial_values(self, values: Values, coordinates: Values) -> StanVariables:
        if self.follows_mean and self.name in coordinates:
            return {"asinh_mean": coordinates[self.name]}
        return super().initial_values(values, coordinates)


class LogIntercept(Intercept):
    """That of a log link, whose level, exp(intercept / slack), has a gamma prior of this mean.

    A prior on the intercept itself would allow vast levels wherever the slack is small. The gamma
    leaves room for the very low ones that a sparse series needs.
    """

    def __init__(self, name: str, mean: float, per: Sequence[str], *, unit: float) -> None:
        super().__init__(name, math.inf, per, unit=unit, positive=False, follows_mean=False)
        self.scale = mean / transforms.LEVEL_SHAPE

    def settings(self, held: Held) -> list[Sequence[float]]:
        return [(self.sd, self.unit, self.positive, self.scale)]

    def _law(self) -> Law:
        return Law("gamma", (transforms.LEVEL_SHAPE,), scale=self.scale)

    def _slack_of(self, values: Columns) -> Floats:
        return 1 - sum((values[name] for name in self.per), np.zeros(1))

    def priors_in_words(self, held: Held) -> dict[str, str]:
        return {self.name: f"log({self._law()!r}) × {self._slack()}"}

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        if self.name in held:
            return {}
        slack = self._slack_of(values)
        from scipy import stats

        law = stats.loggamma(transforms.LEVEL_SHAPE, math.log(self.scale))
        return {self.name: law.logpdf(values[self.name] / slack) - np.log(slack)}

    def prior_values(
        self, rng: np.random.Generator, given: Columns, held: Held
    ) -> dict[str, Floats]:
        if self.name in held:
            return {}
        levels = rng.gamma(transforms.LEVEL_SHAPE, self.scale, given[self.name].size)
        return {self.name: np.log(levels) * self._slack_of(given)}

    def stan_data(self, held: Held) -> StanVariables:
        return {} if self.name in held else {"real<lower=0> level_scale": self.scale}

    def _stan(self, coordinate: str) -> tuple[str, str, str]:
        prior = f"{self._slack()}, {transforms.LEVEL_SHAPE}, level_scale"
        value = f"log_intercept_lp({coordinate}, {self.name}_unit, {prior})"
        return "real", f"gamma_level({prior})", value
