"""The structural model's parameters, and the priors and constants that a series gives them."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gpdstan.model.parameters.blocks import Transformed
from gpdstan.model.parameters.table import Table
from gpdstan.model.structural.dynamics import Rates, Scales
from gpdstan.runtime.arrays import Floats

# The mean and sd of each parameter's logit, or log for a variance: for counts, and for signed
# values. Those of omega and lam are moved to the series' own scale.
PRIORS = {
    "start": ((0.0, 1.0), (0.0, 1.0)),
    "alpha": ((-1.1, 1.4), (0.0, 0.7)),
    "rho": ((1.1, 1.3), (0.5, 1.3)),
    "alpha_slow": ((-3.0, 1.5), (-3.4, 1.7)),
    "pull": ((-5.0, 1.8), (-4.0, 1.5)),
    "trend": ((-2.7, 1.4), (-3.5, 1.3)),
    "damping": ((2.8, 1.2), (1.7, 1.0)),
    "omega": ((0.0, 1.3), (0.0, 1.2)),
    "kappa": ((0.0, 1.5), (0.0, 1.0)),
    "lam": ((0.0, 1.0), (-1.0, 1.3)),
    "shock": ((-3.5, 1.2), (-2.5, 1.2)),
    "shock_memory": ((2.0, 1.2), (2.8, 1.5)),
    "zero_enter": ((-5.5, 2.0), (-4.5, 2.0)),
    "zero_stay": ((2.0, 2.0), (1.0, 1.5)),  # wide, since some runs never end
}
_LINKS = {"start": "identity", "omega": "log"}
_FIRST_VALUES = 8
_USUAL_NOISE = 0.2
_LEAST_JUDGED = 2  # values mostly 0 or 1 are steadier than Poisson's, but not for wandering


@dataclass(frozen=True)
class StructuralPriors:
    """The normal prior of each parameter's logit or log, and the recursion's constants."""

    normals: dict[str, tuple[float, float]]
    scales: Scales
    zero_runs: bool
    dispersion: float  # the errors' variance over the values' size, which is 1 for Poisson's

    @property
    def noise(self) -> float:
        """The variance at omega's prior centre: for counts, its excess over the squared mean."""
        return math.exp(self.normals["omega"][0]) / self.scales.typical

    def moved(self, moves: dict[str, tuple[float, float]]) -> "StructuralPriors":
        """Give some priors another mean and sd, both in units of their present sd."""
        normals = dict(self.normals)
        for name in normals.keys() & moves.keys():
            (mean, sd), (shift, scale) = normals[name], moves[name]
            normals[name] = mean + shift * sd, scale * sd
        return replace(self, normals=normals)

    def record(self) -> dict[str, Any]:
        """Describe them in plain numbers and lists."""
        return asdict(self) | {"scales": self.scales._asdict()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "StructuralPriors":
        """Invert `record`."""
        normals = {name: (pair[0], pair[1]) for name, pair in record["normals"].items()}
        return cls(normals, Scales(**record["scales"]), record["zero_runs"], record["dispersion"])


def scaled_priors(
    z: Floats,
    effects: Floats,
    expected: Floats,
    *,
    counts: bool,
    zero_runs: bool,
    least: float = 0.0,
) -> StructuralPriors:
    """Take the scales from a series, its `effects`, and what its neighbours predict for it.

    The errors' variance is taken to be at `least` that much.
    """
    seen = ~np.isnan(z)
    z, effects, expected = z[seen], effects[seen], expected[seen]
    variance, size = float(((z - expected) ** 2).mean()), float(abs(expected).mean())
    variance = max(variance, least)
    dispersion = variance / size if size > _LEAST_JUDGED else 1.0
    if counts:
        centre = max(z.sum(), 0.5) / effects.sum()
        # Enough of the first values to hold a few events, leaning on the mean if they do not.
        early = slice(max(_FIRST_VALUES, int(np.searchsorted(z.cumsum(), 5)) + 1))
        first = (z[early].sum() + 1) / (effects[early].sum() + 1 / centre)
        typical = max((expected**2).mean() / size, 1.0)
        scales = Scales(first, centre, 0.5, typical, 3 * max(z.max(), centre, first) + 10)
        moves = {"omega": math.log(max(variance / size - 1, 0.3))}
    else:
        levels, variance = z - effects, max(variance, 0.01)
        first, centre = np.median(levels[:_FIRST_VALUES]), levels.mean()
        scales = Scales(first, centre, math.sqrt(variance) / 2, 1.0, 0.0)
        rest = min((10 / variance) ** 0.25, 0.6)  # 1 - lam at an excess kurtosis near 1
        moves = {"omega": math.log(variance), "lam": math.log(1 / rest - 1)}
    chosen = {name: pair[not counts] for name, pair in PRIORS.items()}
    normals = {name: (mean + moves.get(name, 0), sd) for name, (mean, sd) in chosen.items()}
    return StructuralPriors(normals, Scales(*map(float, scales)), zero_runs, dispersion)


def short_priors(
    z: Floats, effects: Floats, noise: float | None, *, counts: bool
) -> StructuralPriors:
    """Take only a rough size from a few values, and the `noise` from elsewhere if it can."""
    seen = ~np.isnan(z)
    if counts:
        level = max(z[seen].sum(), 0.5) / effects[seen].sum()
        expected, variance = level * effects, level + (noise or _USUAL_NOISE) * level**2
    else:
        levels = (z - effects)[seen]
        expected, variance = levels.mean() + effects, noise or max((levels**2).mean(), 1)
    priors = scaled_priors(z, effects, expected, counts=counts, zero_runs=False, least=variance)
    return priors.moved({"start": (0.0, 3.0)})


def structural_table(
    normals: dict[str, tuple[float, float]], *, counts: bool | None, zero_runs: bool | None
) -> Table:
    """Lay out the parameters. Where a part is None, a plain program leaves it to its data."""
    lacking = {True: ["lam"], False: ["kappa"], None: []}[counts]
    lacking += ["zero_enter", "zero_stay"] * (zero_runs is False)
    least = {"alpha": "counts - 1" if counts is None else counts - 1}
    blocks = [
        Transformed(name, _LINKS.get(name, "logit"), *normals[name], least.get(name, 0))
        for name in Rates._fields
        if name not in lacking
    ]
    return Table(blocks, {})
