"""Turn what some series' own fits found into priors for all of them, by empirical Bayes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpdstan.batch.movement import Movement, find_movement, noise_sd
from gpdstan.batch.panel import Member, Panel
from gpdstan.errors import InputError
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.evaluate.auto import AutoGPDINGARCH
from gpdstan.model.structural.corrections import is_counts
from gpdstan.model.structural.loan import Loan, loading_prior
from gpdstan.runtime.seeds import derive_seed

_MOST_SURVEYED = 150  # more would not move the priors
_ROUNDS = 10
_DEFAULT_WORTH = 2.0  # in series
_LEAST_SD = 0.4  # of the default prior's, so that a series unlike the rest can still say so


def structural_part(model: Any) -> StructuralINGARCH:
    """Return the structural model that a model is or fits, or refuse to pool it."""
    found = model.structural if isinstance(model, AutoGPDINGARCH) else model
    if not isinstance(found, StructuralINGARCH):
        raise InputError("only the automatic and structural models can be pooled")
    return found


def empirical_prior(
    estimates: np.ndarray, default: tuple[float, float] | None
) -> tuple[float, float]:
    """Find the mean and sd of a parameter across series, by some rounds of EM.

    `estimates` has a row of posterior mean and variance for each. They were found under the
    `default` prior, which then counts as a few more series, or else under a vague one.
    """
    means, variances = estimates.T
    if default is None:
        information, scores = 1 / variances, means / variances
        centre = scores.sum() / information.sum()
        default = centre, float(np.sqrt(centre**2 / 16 + np.median(variances)))
    else:
        information = np.maximum(1 / variances - default[1] ** -2, 0.1 * default[1] ** -2)
        scores = means * information + (means - default[0]) / default[1] ** 2
    mean, variance, count = default[0], default[1] ** 2, means.size + _DEFAULT_WORTH
    for _ in range(_ROUNDS):
        spreads = 1 / (information + 1 / variance)
        centres = spreads * (scores + mean / variance)
        mean = (centres.sum() + _DEFAULT_WORTH * default[0]) / count
        own = _DEFAULT_WORTH * (default[1] ** 2 + (mean - default[0]) ** 2)
        variance = (((centres - mean) ** 2 + spreads).sum() + own) / count
    return float(mean), float(max(np.sqrt(variance * (1 + 1 / count)), _LEAST_SD * default[1]))


@dataclass(eq=False)
class Pool:
    """The series of one family, which is all that can share."""

    counts: bool
    members: list[Member]
    movements: dict[Member, Movement]
    # By parameter. The weights of a movement's columns are kept under it, and the rest under None.
    priors: dict[Movement | None, dict[str, tuple[float, float]]] = field(default_factory=dict)
    noise: float | None = None

    def _unit(self, name: str, member: Member) -> float:
        return noise_sd(member.data.z) if name.startswith("exog[") and not self.counts else 1.0

    def loan(self, member: Member) -> Loan:
        """Give a series the shared columns, and whatever priors have been learnt."""
        movement, priors = self.movements.get(member), {}
        loan = movement.loan(member) if movement else Loan(self.counts, member.data.diff)
        for name, (mean, sd) in (self.priors.get(None, {}) | self.priors.get(movement, {})).items():
            unit = self._unit(name, member)
            priors[name] = unit * mean, unit * sd
        return replace(loan, priors=priors, noise=self.noise)

    def surveyed(self) -> list[Member]:
        """Choose the series to learn from, by their names alone."""
        varied = [x for x in self.members if x.data.y.nunique() > 1]
        return sorted(varied, key=lambda x: (derive_seed(0, x.key), x.key))[:_MOST_SURVEYED]

    def learn(self, summaries: dict[Member, dict[str, Any]]) -> None:
        """Set the priors from the `survey_one` of each series."""
        found: dict[tuple[Movement | None, str], list[tuple[float, float]]] = {}
        for member, summary in summaries.items():
            for name, (mean, variance) in summary["estimates"].items():
                unit = self._unit(name, member)
                owner = self.movements[member] if name.startswith("shared[") else None
                found.setdefault((owner, name), []).append((mean / unit, variance / unit**2))
        for (owner, name), estimates in found.items():
            default = loading_prior(name) if owner else None if "[" in name else (0.0, 1.0)
            self.priors.setdefault(owner, {})[name] = empirical_prior(np.array(estimates), default)
        if summaries:
            self.noise = float(np.median([summary["noise"] for summary in summaries.values()]))


def pools_of(panel: Panel, model: Any, horizon: int, seed: int) -> Iterator[Pool]:
    """Divide a panel into counts and signed series. Those that end together get a movement."""
    own = structural_part(model)
    kinds: dict[bool, list[Member]] = {}
    for member in panel.members:
        counts = own.family != "gpd" and is_counts("auto", member.data)
        kinds.setdefault(counts, []).append(member)
    for counts, members in kinds.items():
        family: Any = "gp" if counts else "gpd"
        of_index = StructuralINGARCH(
            season=own.season,
            holidays=own.holidays,
            family=family,
            zero_runs=False,
            sample_seasons=False,
        )
        cohorts: dict[int | None, list[Member]] = {}
        for member in members:
            cohorts.setdefault(panel.lag(member), []).append(member)
        movements: dict[Member, Movement] = {}
        for lag, cohort in cohorts.items():
            own_seed = derive_seed(seed, family, lag)
            if lag is not None and (found := find_movement(cohort, of_index, horizon, own_seed)):
                movements |= dict.fromkeys(cohort, found)
        yield Pool(counts, members, movements)
