"""The intermittent model's priors and posterior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit, logit

from gpdstan.estimators.intermittent.dynamics import OrderSize, Parameters, draw_paths, filter_draws
from gpdstan.model.describing import listed
from gpdstan.model.effects import Design, Effect
from gpdstan.model.interface import Model
from gpdstan.model.parameters.blocks import Transformed
from gpdstan.model.parameters.coefficients import Coefficient, Coefficients
from gpdstan.model.parameters.laws import Law
from gpdstan.model.parameters.table import Table
from gpdstan.model.small import SmallPosterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables
from gpdstan.series.observations import Observations

# Each parameter's link; the mean and sd of its normal prior there; and its meaning.
# `scaled_to` moves chance, size and omega to the series' own scale.
PARAMETERS = {
    "chance": ("logit", 0.0, 1.0, "of an order at a step, in the long run"),
    "chance_gain": ("log", -2.0, 1.0, "how far a surprise moves the log odds of an order"),
    "chance_memory": ("logit", 3.0, 1.3, "how much of such a move is left a step later"),
    "size": ("log", 0.0, 0.4, "an order's mean units beyond its first, in the long run"),
    "size_gain": ("logit", -2.5, 1.0, "the share of a size's error that the next size takes in"),
    "size_memory": ("logit", 2.5, 1.3, "how much of such a move is left an order later"),
    "omega": ("log", 0.0, 0.7, "those units' variance beyond Poisson's, over their squared mean"),
}
MEANINGS = {name: row[-1] for name, row in PARAMETERS.items()}
MEANINGS["effects"] = "each column's on the log odds of an order, and then each one's on the size"
PARTS = {"chance": "the log odds of an order", "size": "the log of its further units"}
FAMILY = OrderSize()

# An effect's prior sd, over `Effect.prior_scale`. Only the orders tell of their sizes.
_SEASON_SD = {"chance": 0.5, "size": 0.2}
_OTHER_SD = {"chance": 1.0, "size": 0.5}
_USUAL_OMEGA = 0.5  # which counts as two orders
_HEADROOM = 3  # times the largest order


@dataclass(frozen=True)
class IntermittentPriors:
    """The mean and sd of each parameter's normal prior, on the scale of its link."""

    normals: Mapping[str, tuple[float, float]]
    top: float  # the most that the recursion's mean size can be

    @classmethod
    def scaled_to(cls, z: Floats, design: Design) -> "IntermittentPriors":
        """Take the scales from a series, which may have no values."""
        seen = ~np.isnan(z)
        units = z[z > 0] - 1
        size = (units.sum() + 0.5) / max(units.size, 1)
        excess = max(((units - size) ** 2 - units).sum() / size**2, 0.0)
        centres = {
            "chance": logit((units.size + 0.5) / (seen.sum() + 1)),
            "size": math.log(size),
            "omega": math.log((excess + 2 * _USUAL_OMEGA) / (units.size + 2)),
        }
        normals = {k: (float(centres.get(k, row[1])), row[2]) for k, row in PARAMETERS.items()}
        scales = design.prior_scales(seen, logarithmic=True, level="chance and size")
        for part in PARTS:
            for name, effect in zip(design.names, design.owners, strict=True):
                sd = (_SEASON_SD if effect.seasonal else _OTHER_SD)[part]
                normals[f"{part}_{name}"] = 0.0, sd * scales[name]
        return cls(normals, _HEADROOM * (float(units.max(initial=0)) + 1))


def intermittent_table(
    normals: Mapping[str, tuple[float, float]], fixed: Mapping[str, float], laws: Mapping[str, Law]
) -> Table:
    """Lay out the parameters. Any `normals` beyond the recursions' are the effects'."""
    own = [Transformed(name, PARAMETERS[name][0], *normals[name]) for name in Parameters._fields]
    effects = {
        k: Coefficient.around_zero(sd) for k, (_, sd) in normals.items() if k not in MEANINGS
    }
    table = Table([*own, Coefficients("E", effects)], fixed, laws, MEANINGS)
    table.check(fixed)
    return table


class IntermittentPosterior(SmallPosterior):
    """Each effect has two coefficients: one for the chance of an order, and one for its size."""

    template, family = "intermittent", FAMILY
    priors: IntermittentPriors

    def __init__(
        self,
        model: Model,
        data: Observations,
        effects: list[Effect],
        priors: IntermittentPriors,
        laws: Mapping[str, Law],
    ) -> None:
        super().__init__(
            model, data, effects, intermittent_table(priors.normals, model.fixed, laws)
        )
        self.priors = priors

    def _coefficients(self, vectors: Floats) -> list[Floats]:
        """Split the effects' into those on the chance and those on the size."""
        return np.hsplit(vectors[:, len(Parameters._fields) : -1], 2)

    def filtered(self, vectors: Floats, z: Floats, columns: Floats) -> tuple[Floats, Floats]:
        on_chance, on_size = (x @ columns.T for x in self._coefficients(vectors))
        return filter_draws(vectors, z, on_chance, on_size, self.priors.top)

    def drawn(
        self, rng: np.random.Generator, vectors: Floats, states: Floats, columns: Floats, count: int
    ) -> Floats:
        on_chance, on_size = (x @ columns.T for x in self._coefficients(vectors))
        return draw_paths(FAMILY, rng, vectors, states, on_chance, on_size, self.priors.top, count)

    def constants(self) -> StanVariables:
        return {"top": self.priors.top}

    def effect_sums(self, values: Floats, columns: Floats, groups: list[list[int]]) -> list[Floats]:
        # What they do to the long-run mean, which is no sum of the two coefficients.
        named = self.table.by_variable(values)
        odds, size = logit(named["chance"])[:, None], named["size"][:, None]
        coefficients = self._coefficients(self.table.vectors(values))

        def log_mean(own: list[int]) -> Floats:
            on_chance, on_size = (x[:, own] @ columns[:, own].T for x in coefficients)
            result: Floats = log_expit(odds + on_chance) + np.log1p(size * np.exp(on_size))
            return result

        return [log_mean(own) - log_mean([]) for own in groups]

    def effect_draws(self, values: Floats) -> Floats:
        # The slopes of those.
        named = self.table.by_variable(values)
        chance, size = named["chance"][:, None], named["size"][:, None]
        on_chance, on_size = self._coefficients(self.table.vectors(values))
        return (1 - chance) * on_chance + size / (1 + size) * on_size

    def meanings(self) -> dict[str, str]:
        design = Design.of(self.effects, self.data)
        return {
            f"{part}_{name}": f"{effect.meaning(name)}, on {scale}"
            for part, scale in PARTS.items()
            for name, effect in zip(design.names, design.owners, strict=True)
        }

    def in_words(self) -> str:
        causes = [words for effect in self.effects for words in effect.in_words()]
        return (
            "The values are orders that come now and then. The chance of one, and its size, each"
            f" depend on {listed(['the recent past', *causes])}."
        )

    def in_brief(self) -> str:
        return "intermittent"
