"""The structural model's parameters, and the priors and constants that a series gives them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from gpdstan.model.parameters.blocks import Block, Transformed
from gpdstan.model.parameters.coefficients import Coefficient, Coefficients
from gpdstan.model.parameters.laws import Law
from gpdstan.model.parameters.table import Table
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.dynamics import CLIP, Parameters, Scales
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.lumps import variance_of_sizes, zero_normals
from gpdstan.model.structural.zero_runs import idle_counts
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord

# The mean and sd of each parameter's logit, or log for a scale: for counts, and for signed
# values. Those of omega and lam are moved to the series' own scale.
PRIORS = {
    "start": ((0.0, 1.0), (0.0, 1.0)),
    "alpha": ((-1.1, 1.4), (0.0, 0.7)),
    "rho": ((1.1, 1.3), (0.5, 1.3)),
    "alpha_slow": ((-3.0, 1.5), (-3.4, 1.7)),
    "pull": ((-5.0, 1.8), (-4.0, 1.5)),
    "trend": ((-3.2, 1.3), (-3.5, 1.3)),
    "damping": ((2.3, 0.9), (1.7, 1.0)),
    "omega": ((0.0, 1.3), (0.0, 1.2)),
    "kappa": ((0.0, 1.5), (0.0, 1.0)),
    "lam": ((0.0, 1.0), (-1.0, 1.3)),
    "shock": ((-3.5, 1.2), (-2.5, 1.2)),
    "shock_memory": ((2.0, 1.2), (2.8, 1.5)),
    "zero_enter": ((-5.5, 2.0), (-4.5, 2.0)),
    "zero_stay": ((2.0, 2.0), (1.0, 1.5)),  # wide, since some runs never end
    "outlier_prob": ((-4.5, 1.2), (-4.5, 1.2)),
    "outlier_scale": ((0.7, 0.6), (0.7, 0.6)),
    "jump": ((0.5, 1.0), (-1.0, 1.2)),
    "jump_slow": ((0.0, 1.5), (0.0, 1.5)),
    "gamma": ((-3.0, 1.2), (-3.5, 1.2)),
    "season_pull": ((-4.0, 1.5), (-4.0, 1.5)),
}
MEANINGS = {
    "start": "moves the first level",
    "alpha": "the share of an error that the fast level takes in",
    "rho": "how much of the fast level's lead is left a step later",
    "alpha_slow": "the share of an error that the slow level takes in",
    "pull": "of the slow level, towards the series' mean level",
    "trend": "the share of the slow level's move that becomes growth",
    "damping": "how much growth is left a step later",
    "omega": "the variance beyond the least that the family allows",
    "kappa": "how a count's variance grows: with the mean at 0, and its square at 1",
    "lam": "the dispersion of each hidden count, which makes the tails heavy",
    "shock": "how far a large error raises the volatility",
    "shock_memory": "how long the volatility stays raised",
    "zero_enter": "the chance that a run of zeros starts",
    "zero_stay": "the chance that a run of zeros goes on",
    "outlier_prob": "the chance of an outlier",
    "outlier_scale": "how much wider the outliers' distribution is",
    "jump": "the share of a repeated surprise that the fast level takes in",
    "jump_slow": "the slow level's share of such a jump",
    "gamma": "the share of an error that a step of the shortest season takes in",
    "season_pull": "of such a step, back to its season's own effect",
    "effects": "those that are sampled, in the order of fit.summary()",
}
OF_DRIFT = ("gamma", "season_pull")
_BELOW_ONE = ("lam", "shock", "zero_enter", "zero_stay", "outlier_prob")  # even if fixed
_LINKS = {"start": "identity", "omega": "log", "outlier_scale": "log"}
FIRST_VALUES = 8  # from which the first level is read
_FIRST_EVENTS = 5  # that those values should hold, if they are counts
_UNIT_OF_START = 0.5  # on a count's log scale, and else in the errors' standard deviations
_USUAL_NOISE = 0.2  # a count's variance beyond Poisson's, over its squared mean
_LEAST_OVERDISPERSION = 0.3  # at which omega's prior is centred: at 0 it would have no logarithm
_ORDINARY_SHARE = 0.8  # of the errors, whose largest then says how far an outlier lies
_WIDER_START = 3.0  # times the usual prior sd, when only a few values tell the first level
_LEAST_SIZE = 1e-8
_HEADROOM = 3  # times the most extreme value: the least room that a path has


@dataclass(frozen=True)
class StructuralPriors:
    """The normal prior of each parameter's logit or log, and the recursion's constants.

    A parameter without one is not in the model. A user's priors by name replace these.
    """

    normals: dict[str, tuple[float, float]]
    scales: Scales
    zero_runs: bool
    dispersion: float  # the errors' variance over the values' size, which is 1 for Poisson's
    memory: int | None  # how many of the latest values count in full

    @property
    def noise(self) -> float:
        """The variance at omega's prior centre: for counts, its excess over the squared mean."""
        return math.exp(self.normals["omega"][0]) / self.scales.typical

    def record(self) -> Record:
        """Describe them in plain numbers and lists."""
        return asdict(self) | {"scales": self.scales._asdict()}

    @classmethod
    def from_record(cls, record: SavedRecord) -> "StructuralPriors":
        """Invert `record`."""
        normals = {name: (pair[0], pair[1]) for name, pair in record["normals"].items()}
        rest = (record[name] for name in ("zero_runs", "dispersion", "memory"))
        return cls(normals, Scales(**record["scales"]), *rest)


def likelihood_weights(z: Floats, memory: int | None) -> Floats:
    """Weigh the latest values in full, and older ones by the inverse square of their age."""
    if memory is None:
        return np.ones(z.size)
    ages = (~np.isnan(z))[::-1].cumsum()[::-1]
    result: Floats = (memory / np.maximum(ages, memory)) ** 2
    return result


def _ordinary_errors(z: Floats, errors: Floats) -> Floats:
    """Cut the errors of outliers down to size."""
    moves = abs(errors[abs(z) > 0])  # among many zeros, every other value would seem an outlier
    usual = np.nanquantile(moves, _ORDINARY_SHARE) if np.isfinite(moves).any() else 0.0
    limit = CLIP * math.hypot(usual, 1)
    return errors.clip(-limit, limit)


def _scales(drift: Drift, **constants: float) -> Scales:
    constants |= {"robust": 1, "period": drift.period, "slots": drift.count}
    return Scales(**{name: float(x) for name, x in constants.items()})  # one type, for numba


def count_scales(drift: Drift, first: float, centre: float, typical: float, top: float) -> Scales:
    """Gather the recursion's constants for counts."""
    return _scales(drift, first=first, centre=centre, unit=_UNIT_OF_START, typical=typical, top=top)


def signed_scales(drift: Drift, first: float, centre: float, unit: float, top: float) -> Scales:
    """Gather them for signed values, which do not use `Scales.typical`."""
    return _scales(drift, first=first, centre=centre, unit=unit, typical=1, top=top)


def headroom(distances: Floats) -> float:
    """Give `Scales.top`, from the values' distances from 0 or, if signed, from their centre."""
    return _HEADROOM * (float(np.nanmax(abs(distances))) + 1)


def scaled_priors(
    z: Floats,
    effects: Floats,
    errors: Floats,
    stage: FirstStage,
    *,
    zero_runs: bool,
    memory: int | None,
    least: float = 0.0,
    lumpy: bool = False,
) -> StructuralPriors:
    """Take the scales from a series, its `effects`, and its `errors` given the other values.

    The errors' variance is taken to be at `least` that much. The level of counts is that outside
    their runs of zeros, and if they are `lumpy` all their zeros are taken as such.
    """
    seen = ~np.isnan(z)
    weights = likelihood_weights(z, memory)[seen]
    z, effects, errors = z[seen], effects[seen], errors[seen]
    expected = z - errors
    errors = _ordinary_errors(z, errors)
    ordinary = np.where(np.isnan(errors), z, expected + errors)  # the values, with outliers tamed
    variance = max(float(np.nanmean(errors**2)), least)
    size = float(max(np.nanmean(abs(expected)), abs(ordinary.mean()), _LEAST_SIZE))
    dispersion = variance / size
    normals = default_normals(counts=stage.counts, drifts=stage.drift.period > 1)
    if stage.counts:
        if zero_runs:
            active = ~idle_counts(z, effects)
            if lumpy:
                normals |= zero_normals(z[active], weights[active])
                active = z > 0
                expected = effects[active] * z[active].sum() / effects[active].sum()
                size, variance = expected.mean(), variance_of_sizes(z[active], expected)
            z, effects, weights = z[active], effects[active], weights[active]
            weights = weights / weights[-1]
        centre = max(float(weights @ z), 0.5) / float(weights @ effects)
        # Enough of the first values to hold a few events, leaning on the mean if they do not.
        early = slice(max(FIRST_VALUES, int(np.searchsorted(z.cumsum(), _FIRST_EVENTS)) + 1))
        first = (z[early].sum() + 1) / (effects[early].sum() + 1 / centre)
        typical = max(np.nanmean(expected**2) / size, 1.0)
        top = headroom(np.append(z, [centre, first]))
        scales = count_scales(stage.drift, first, centre, typical, top)
        moves = {"omega": math.log(max(variance / size - 1, _LEAST_OVERDISPERSION))}
    else:
        levels = ordinary - effects
        variance = max(variance, 0.01)
        first = float(np.median(levels[:FIRST_VALUES]))
        centre = float(np.average(levels, weights=weights))
        unit = _UNIT_OF_START * math.sqrt(variance)
        scales = signed_scales(stage.drift, first, centre, unit, headroom(z - effects - centre))
        rest = min((10 / variance) ** 0.25, 0.6)  # 1 - lam at an excess kurtosis near 1
        moves = {"omega": math.log(variance), "lam": math.log(1 / rest - 1)}
    normals = {name: (mean + moves.get(name, 0), sd) for name, (mean, sd) in normals.items()}
    return StructuralPriors(normals, scales, zero_runs, dispersion, memory)


def default_normals(*, counts: bool, drifts: bool) -> dict[str, tuple[float, float]]:
    """Give the priors, before any is moved to a series' scale."""
    return {
        name: for_counts if counts else for_signed
        for name, (for_counts, for_signed) in PRIORS.items()
        if drifts or name not in OF_DRIFT
    }


def short_priors(z: Floats, effects: Floats, stage: FirstStage) -> StructuralPriors:
    """Take only a rough size from a few values."""
    seen = ~np.isnan(z)
    if stage.counts:
        level = max(z[seen].sum(), 0.5) / effects[seen].sum()
        expected = level * effects
        variance = level + _USUAL_NOISE * level**2
    else:
        levels = (z - effects)[seen]
        expected = levels.mean() + effects
        variance = max((levels**2).mean(), 1)
    priors = scaled_priors(
        z, effects, z - expected, stage, zero_runs=False, memory=None, least=variance
    )
    mean, sd = priors.normals["start"]
    return replace(priors, normals={**priors.normals, "start": (mean, _WIDER_START * sd)})


def structural_table(
    normals: Mapping[str, tuple[float, float]],
    *,
    counts: bool | None,
    zero_runs: bool | None,
    fixed: Mapping[str, float],
    laws: Mapping[str, Law],
    effects: Mapping[str, Coefficient] | None = None,
) -> Table:
    """Lay out the parameters. Where a part is None, a plain program leaves it to its data."""
    lacking = {True: ["lam"], False: ["kappa"], None: []}[counts]
    if zero_runs is False:
        lacking += ["zero_enter", "zero_stay"]
    # Only signed values can have a negative alpha. Where the data choose, Stan works that out.
    least: dict[str, int | str] = {"alpha": 0 if counts else -1}
    if counts is None:
        least["alpha"] = "counts - 1"
    blocks: list[Block] = [
        Transformed(
            name,
            _LINKS.get(name, "logit"),
            *normals[name],
            least.get(name, 0),
            can_be_one=name not in _BELOW_ONE,
        )
        for name in Parameters._fields
        if name in normals and name not in lacking
    ]
    if effects is not None:
        blocks.append(Coefficients("E", effects))
    table = Table(blocks, fixed, laws, MEANINGS)
    table.check(fixed)
    return table
