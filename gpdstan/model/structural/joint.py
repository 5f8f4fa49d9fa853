"""The effects that are sampled with the recursion, and what the first stage still says of them.

The other effects are estimated apart. They follow the sampled ones as their conditional means in
the first stage do, so a regressor that resembles a season is not credited with a known season.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields

import numpy as np

from gpdstan.model.effects import Design
from gpdstan.model.parameters.coefficients import Coefficient
from gpdstan.model.structural.regression import Regression
from gpdstan.runtime.arrays import Floats

# Importance sampling slows with each further parameter.
MOST_SAMPLED = 30
FEW_ENOUGH = 12  # coefficients of seasons and days, which are then sampled by default


def _none() -> Floats:
    return np.empty((0, 1))


@dataclass(frozen=True, eq=False)
class JointEffects:
    """Which coefficients are sampled, their priors, and two normal log-likelihoods of them.

    Each of those is a matrix of information with a last column of scores, at the first stage's
    means. One is from the priors of the effects that follow. The other is from the share of each
    old value that the recursion's likelihood discounts, so every value counts in full for effects.
    """

    positions: list[int] = field(default_factory=list)  # among all the coefficients
    priors: Floats = field(default_factory=lambda: np.empty((0, 2)))  # means and sds
    of_followers: Floats = field(default_factory=_none)
    of_old_values: Floats = field(default_factory=_none)

    def record(self) -> dict[str, list[int] | Floats]:
        """Describe it in lists and arrays."""
        return {f"joint_{item.name}": getattr(self, item.name) for item in fields(self)}

    def coefficients(
        self, names: list[str], mean: Floats, factor: Floats
    ) -> dict[str, Coefficient]:
        """Set them up for the parameter table, given all the names and the first stage."""
        sds = np.linalg.norm(factor, axis=1)
        return {
            names[j]: Coefficient(float(prior[0]), float(prior[1]), float(mean[j]), float(sds[j]))
            for j, prior in zip(self.positions, self.priors, strict=True)
        }


def following(factor: Floats, positions: list[int]) -> Floats:
    """Give how far every coefficient moves, on average, for a unit of each sampled one."""
    if not positions:
        return np.empty((len(factor), 0))
    sds = np.linalg.norm(factor[positions], axis=1)
    scaled = factor[positions] / sds[:, None]
    slopes: Floats = np.linalg.solve(scaled @ scaled.T, scaled @ factor.T).T / sds
    slopes[positions] = np.eye(len(positions))
    return slopes


def sampled_positions(
    design: Design, sample_seasons: bool | str, named: Collection[str]
) -> list[int]:
    """Choose the coefficients to sample. One that the user has `named` always is."""
    stated = [j for j, effect in enumerate(design.owners) if effect.stated]
    found = [j for j, effect in enumerate(design.owners) if effect.seasonal or effect.of_days]
    chosen = stated if len(stated) <= MOST_SAMPLED else []
    affordable = len(found) <= FEW_ENOUGH and len(chosen + found) <= MOST_SAMPLED
    if sample_seasons is True or (sample_seasons == "auto" and affordable):
        chosen = chosen + found
    return sorted({*chosen, *(j for j, name in enumerate(design.names) if name in named)})


def joint_effects(found: Regression, positions: list[int], weights: Floats) -> JointEffects:
    """Hand these coefficients over to a likelihood that gives the values these weights."""
    if not positions:
        return JointEffects()
    slopes = following(found.factor, positions)
    precisions = 1 / found.prior_variances
    precisions[positions] = 0
    # With this last column, a product gives the information and the scores together.
    of_followers = (slopes.T * precisions) @ np.column_stack(
        [slopes, found.prior_means - found.mean]
    )
    products = found.weighted_products(1 - weights)
    scores = products[:-1, -1] - products[:-1, :-1] @ found.mean
    of_old_values = slopes.T @ np.column_stack([products[:-1, :-1] @ slopes, scores])
    priors = np.column_stack([found.prior_means, np.sqrt(found.prior_variances)])[positions]
    return JointEffects(positions, priors, of_followers, of_old_values)
