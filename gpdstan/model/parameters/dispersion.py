"""The block of the paper's φ and λ.

Where the variance is proportional to |μ_t|, φ is reached through the typical variance, which the
data pin down far better, and λ as a share of the most that φ allows.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.parameters import transforms
from gpdstan.model.parameters.blocks import (
    Beta,
    Block,
    Columns,
    Held,
    Lines,
    Values,
    constants_of,
    integers,
    vector,
)
from gpdstan.model.parameters.laws import Law, number
from gpdstan.model.parameters.stated import POSITIVE, SHARE, Range, Stated
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables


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
        self.variables = {name: name for name in (["lam", "phi"] if with_lam else ["phi"])}
        self._scale_name = "phi_scale" if gamma_shape else "phi_median"

    def settings(self, held: Held) -> list[Sequence[float]]:
        of_phi = (self.scale, self.gamma_shape, self.log_sd)
        return [(1.0, 1.0), of_phi] if self.with_lam else [of_phi]

    def check(self, values: Values) -> None:
        Beta("lam").check(values)
        bound = (1 - values.get("lam", 0)) ** -2
        if values.get("phi", math.inf) <= bound:
            raise InputError(f"phi must exceed (1 - lam)^-2 = {bound:.4g}, not {values['phi']:g}")

    def range_of(self, name: str) -> Range:
        return SHARE if name == "lam" else POSITIVE

    def stated(self, laws: Mapping[str, Law], fixed: Values) -> list[Stated]:
        lams = []
        if "lam" in laws:
            lams = [Stated("lam", "lam", laws["lam"], (0, 1 - fixed.get("phi", math.inf) ** -0.5))]
        if "phi" not in laws:
            return lams
        limits = (1 - fixed.get("lam", 0)) ** -2, math.inf
        rule = transforms.ABOVE_LAM if lams else transforms.FREE
        return [*lams, Stated("phi", "phi", laws["phi"], limits, rule, tuple(lams))]

    def _excess_law(self) -> Law:
        if self.gamma_shape:
            return Law("gamma", (self.gamma_shape,), scale=self.scale)
        return Law("lognorm", (self.log_sd,), scale=self.scale)

    def priors_in_words(self, held: Held) -> dict[str, str]:
        most = "1 - phi^-0.5" if "phi" in held else "1"
        bound = "(1 - lam)^-2" if self.with_lam else "1"
        return {"lam": f"uniform(0, {most})", "phi": f"{bound} + {self._excess_law()!r}"}

    def log_priors(self, values: Columns, coordinates: Columns, held: Held) -> dict[str, Floats]:
        phi, terms = values["phi"], {}
        if self.with_lam and "lam" not in held:
            terms["lam"] = -np.log1p(-(phi**-0.5)) if "phi" in held else np.zeros(phi.size)
        if "phi" not in held:
            terms["phi"] = self._excess_law().logpdf(phi - (1 - values.get("lam", 0.0)) ** -2)
        return terms

    def prior_coordinates(self, rng: np.random.Generator, count: int, held: Held) -> Floats:
        return rng.logistic(size=(count, len(self.names)))

    def prior_values(
        self, rng: np.random.Generator, given: Columns, held: Held
    ) -> dict[str, Floats]:
        if "phi" in held:
            return {}
        count = given["phi"].size
        lam = given["lam"] if "lam" in held else rng.random(count)
        bound = (1 - lam) ** -2 if self.with_lam else 1.0
        gamma = rng.gamma(self.gamma_shape or 1, size=count)
        excess = self.scale * (gamma if self.gamma_shape else rng.lognormal(0, self.log_sd, count))
        return {"lam": lam, "phi": bound + excess}

    def stan_data(self, held: Held) -> StanVariables:
        return {} if "phi" in held else {f"real<lower=0> {self._scale_name}": self.scale}

    def plain(self, held: Held) -> Lines:
        lines = Lines(constants_of(self.names, held))
        if self.with_lam and "lam" not in held:
            most = "1 - inv_sqrt(phi)" if "phi" in held else "1"
            lines.parameters.append(f"real<lower=0, upper={most}> lam;")
            lines.priors.append(f"lam ~ uniform(0, {most});")
        if "phi" in held:
            return lines
        bound = "inv_square(1 - lam)" if self.with_lam else "1"
        prior = (
            f"gamma({number(self.gamma_shape)}, 1 / phi_scale)"
            if self.gamma_shape
            else f"lognormal(log(phi_median), {number(self.log_sd)})"
        )
        lines.priors.append(f"phi - {bound} ~ {prior};")
        if self.tied:
            meaning = "the variance that phi adds at a typical mu, which the data tell better"
            lines.parameters.append(f"real<lower=0> typical_extra; // {meaning}")
            lines.after_means.append(
                f"real phi = {bound} + typical_extra / sqrt(dot_self(mu) / T);"
            )
            lines.priors.append("target += -log(dot_self(mu)) / 2; // its Jacobian")
        else:
            lines.parameters.append(f"real<lower={bound}> phi;")
        return lines

    def initial_values(self, values: Values, coordinates: Values) -> StanVariables:
        found = super().initial_values(values, coordinates)
        if self.tied and "phi" in found:
            del found["phi"]
            phi = values["phi"]
            bound = (1 - values.get("lam", 0)) ** -2
            # φ's coordinate is the log of its distance from a base, times the typical mean.
            typical_mean = math.exp(coordinates["phi"]) / (phi - (1 if "lam" in found else bound))
            found["typical_extra"] = (phi - bound) * typical_mean
        return found

    def from_coordinates(self, held: Held, at: Mapping[str, int]) -> list[str]:
        both = ["lam", "phi"]
        arguments = [
            integers(at.get(name, 0) for name in both),
            vector(held.get(name, 0) for name in both),
            "sqrt(mean_square)" if self.tied else "1",
            "1" if "phi" in held else self._scale_name,
            f"{number(self.gamma_shape)}, {number(self.log_sd)}",
        ]
        return [
            f"vector[2] dispersion = dispersion_lp(u, {', '.join(arguments)});",
            *(["lam = dispersion[1];"] if self.with_lam else []),
            "phi = dispersion[2] + inv_square(1 - dispersion[1]);",
        ]
