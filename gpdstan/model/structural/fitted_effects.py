"""A series' regression on some effects, and the evidence for adding others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpdstan.model.effect_priors import Group, PriorContext
from gpdstan.model.effects import Design, Effect
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.regression import Regression, regress
from gpdstan.model.structural.shrinkage import log_evidence
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.zero_runs import idle_zeros, least_noise
from gpdstan.series.calendar import steps_a_day
from gpdstan.series.observations import Observations

_HELD_WITHIN = 1e-7  # of its size: the regression's prior sd for a fixed coefficient


def given_priors(spec: StructuralSpec, size: float) -> dict[str, tuple[float, float]]:
    """Give the means and sds that the user has set, for effects of about this `size`."""
    given = {name: law.as_normal() for name, law in spec.priors.items()}
    return given | {name: (x, _HELD_WITHIN * (abs(x) or size)) for name, x in spec.fixed.items()}


def _prior_groups(effect: Effect, data: Observations, context: PriorContext) -> list[Group]:
    design = Design.of([effect], data)
    return effect.prior_groups(design.names, design.matrix, context)


class Evidence(NamedTuple):
    """What a regression's residuals say of one more effect."""

    log_factor: float  # of the model that may have it, over the one that lacks it
    probability: float  # of its likeliest group of columns


@dataclass(frozen=True)
class FittedEffects:
    """The regression on a `stage`'s effects, with each one's `groups` of columns."""

    stage: FirstStage
    spec: StructuralSpec
    data: Observations
    context: PriorContext
    groups: list[list[Group]]
    regression: Regression

    @classmethod
    def of(cls, stage: FirstStage, spec: StructuralSpec, data: Observations) -> "FittedEffects":
        """Fit them."""
        z = stage.modelled(data)
        least = 0.0
        size = 1.0 if stage.counts else max(float(np.nanstd(z)), 1.0)
        given = given_priors(spec, size)
        context = PriorContext(stage.counts, ~np.isnan(z), size, given)
        by_effect = [_prior_groups(effect, data, context) for effect in stage.effects]
        groups = [group for own in by_effect for group in own]
        if groups and not stage.counts and spec.zero_runs is not False:
            idle = idle_zeros(z, np.hstack([group.columns for group in groups]))
            if idle.any():
                z = np.where(idle, np.nan, z)
                least = least_noise(z)
        offsets = np.log(np.maximum(data.exposure()[data.diff :], 1e-300))
        regression = regress(z, groups, offsets, counts=stage.counts, least=least)
        return cls(stage, spec, data, context, by_effect, regression)

    def adding(self, effects: Sequence[Effect]) -> "FittedEffects":
        """Fit again with more effects, which go before the user's."""
        if not effects:
            return self
        last = [x for x in self.stage.effects if x.stated]
        first = self.stage.effects[: len(self.stage.effects) - len(last)]
        stage = replace(self.stage, effects=[*first, *effects, *last])
        return self.of(stage, self.spec, self.data)

    @property
    def probabilities(self) -> list[float]:
        """For each effect, the probability of its likeliest group."""
        of_groups = iter(self.regression.probabilities)
        return [max(next(of_groups) for _ in own) for own in self.groups]

    def probability_of(self, effect: Effect) -> float:
        """Give one of the `probabilities`."""
        return self.probabilities[self.stage.effects.index(effect)]

    def screened(self, effects: Sequence[Effect]) -> list[Evidence]:
        """Weigh further effects, each by itself, without fitting them."""
        by_effect = [_prior_groups(effect, self.data, self.context) for effect in effects]
        if not by_effect:
            return []
        columns = np.hstack([group.columns for own in by_effect for group in own])
        information, scores = self.regression.score_test(columns)
        # The hours of one day are odd together, so they count as one value.
        repeats = max(steps_a_day(self.data.y.index), 1)
        information, scores = information / repeats, scores / repeats
        found, start = [], 0
        for own in by_effect:
            log_factor = probability = 0.0
            for group in own:
                part = slice(start, start + group.ranks.size)
                evidence = log_evidence(
                    group, information[part], scores[part], self.regression.unit
                )
                log_factor += evidence
                if group.sds is None:
                    probability = max(probability, 1 - (1 - group.chance) * math.exp(-evidence))
                start = part.stop
            found.append(Evidence(log_factor, probability))
        return found
