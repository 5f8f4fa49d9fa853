"""Turn what some series' own fits found into priors for all of them, by empirical Bayes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gpdstan.batch.common_factor import CommonFactor, find_common_factor, noise_sd
from gpdstan.batch.forecasters import Pooling
from gpdstan.batch.job import PilotEstimates
from gpdstan.batch.panel import Member, Panel
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.description import Description
from gpdstan.model.structural.corrections import is_counts
from gpdstan.model.structural.pooled_prior import PooledPrior, loading_prior
from gpdstan.results.weighing import TrackRecord
from gpdstan.runtime.seeds import derive_seed
from gpdstan.series.limits import MIN_LENGTH

_MOST_PILOTS = 150  # more would not move the priors
_ROUNDS = 10
_DEFAULT_WORTH = 2.0  # in series
_LEAST_SD = 0.4  # of the default prior's, so that a series unlike the rest can still say so
# A lumpy series' mode may call most values outliers. Lent to others, that makes paths explode.
_NOT_POOLED = ("outlier_prob", "outlier_scale")
_ENOUGH_ALONE = 30  # values, or half the usual number if that is less

NormalPriors = dict[str, tuple[float, float]]  # means and sds, by parameter


def empirical_prior(
    estimates: np.ndarray, default: tuple[float, float] | None
) -> tuple[float, float]:
    """Find the mean and sd of a parameter across series, by some rounds of EM.

    `estimates` has a row of posterior mean and variance for each. They were found under the
    `default` prior, which then counts as a few more series, or else under a vague one.
    """
    means, variances = estimates.T
    if default is None:
        information = 1 / variances
        scores = means / variances
        centre = scores.sum() / information.sum()
        default = centre, float(np.sqrt(centre**2 / 16 + np.median(variances)))
    else:
        information = np.maximum(1 / variances - default[1] ** -2, 0.1 * default[1] ** -2)
        scores = means * information + (means - default[0]) / default[1] ** 2
    mean = default[0]
    variance = default[1] ** 2
    count = means.size + _DEFAULT_WORTH
    for _ in range(_ROUNDS):
        spreads = 1 / (information + 1 / variance)
        centres = spreads * (scores + mean / variance)
        mean = (centres.sum() + _DEFAULT_WORTH * default[0]) / count
        own = _DEFAULT_WORTH * (default[1] ** 2 + (mean - default[0]) ** 2)
        variance = (((centres - mean) ** 2 + spreads).sum() + own) / count
    return float(mean), float(max(np.sqrt(variance * (1 + 1 / count)), _LEAST_SD * default[1]))


def in_random_order(members: list[Member]) -> list[Member]:
    """Shuffle the series that vary, by their names alone."""
    varied = [x for x in members if x.data.y.nunique() > 1]
    return sorted(varied, key=lambda x: (derive_seed(0, x.label), x.label))


@dataclass(eq=False)
class Cohort:
    """Series that end together, any common factor, and the priors of its weights."""

    members: list[Member]
    seed: int
    common_factor: CommonFactor | None
    priors: NormalPriors = field(default_factory=dict)


@dataclass(eq=False)
class Pool:
    """The series of one family, which is all that can share."""

    index_model: StructuralINGARCH
    horizon: int
    cohorts: dict[Member, Cohort]
    enough_alone: int
    priors: NormalPriors = field(default_factory=dict)
    noise: float | None = None
    records: list[TrackRecord] = field(default_factory=list)

    @property
    def counts(self) -> bool:
        return self.index_model.family == "gp"

    def _unit(self, name: str, member: Member) -> float:
        return noise_sd(member.data.z) if name.startswith("exog[") and not self.counts else 1.0

    def pooling(self, member: Member) -> Pooling:
        """Give a series the shared columns, and whatever has been learnt."""
        cohort, priors = self.cohorts[member], {}
        if cohort.common_factor is None:
            pooled_prior = PooledPrior(self.counts, member.data.diff)
        else:
            pooled_prior = cohort.common_factor.pooled_prior(member)
        for name, (mean, sd) in (self.priors | cohort.priors).items():
            unit = self._unit(name, member)
            priors[name] = unit * mean, unit * sd
        pooled_prior = replace(pooled_prior, priors=priors, noise=self.noise)
        return Pooling(pooled_prior, self.enough_alone, self.records)

    def pilots(self) -> list[Member]:
        """Choose the series to learn the priors from."""
        long_enough = [x for x in self.cohorts if x.data.y.count() >= MIN_LENGTH]
        return in_random_order(long_enough)[:_MOST_PILOTS]

    def learn(self, pilots: Mapping[Member, PilotEstimates]) -> None:
        """Set the priors."""
        found: dict[tuple[Cohort | None, str], list[tuple[float, float]]] = {}
        for member, pilot in pilots.items():
            for name, (mean, variance) in zip(pilot.names, pilot.moments, strict=True):
                unit = self._unit(name, member)
                owner = self.cohorts[member] if name.startswith("shared[") else None
                found.setdefault((owner, name), []).append((mean / unit, variance / unit**2))
        for (owner, name), estimates in found.items():
            if owner is not None:
                owner.priors[name] = empirical_prior(np.array(estimates), loading_prior(name))
            elif name.startswith("exog["):
                self.priors[name] = empirical_prior(np.array(estimates), None)
            elif name not in _NOT_POOLED:
                # These are in the units of their default priors, which a pool only narrows.
                mean, sd = empirical_prior(np.array(estimates), (0.0, 1.0))
                self.priors[name] = mean, min(sd, 1.0)
        if pilots:
            self.noise = float(np.median([pilot.noise for pilot in pilots.values()]))

    def before(self, steps: int, members: list[Member]) -> dict[Member, Pooling]:
        """Give some series what they would have had `steps` ago, but for today's priors."""
        found: dict[Member, Pooling] = {}
        for cohort in dict.fromkeys(self.cohorts[x] for x in members):
            pasts = {x: x.without_last(steps) for x in cohort.members}
            begun = [past for past in pasts.values() if past.data.y.count()]
            common_factor = find_common_factor(begun, self.index_model, self.horizon, cohort.seed)
            then = Cohort(begun, cohort.seed, common_factor, cohort.priors)
            pool = replace(self, cohorts=dict.fromkeys(begun, then))
            found |= {x: pool.pooling(pasts[x]) for x in members if x in pasts}
        return found


def pools_of(panel: Panel, model: Description, horizon: int, seed: int) -> Iterator[Pool]:
    """Divide a panel into counts and signed series. Those that end together get a common factor."""
    kinds: dict[bool, list[Member]] = {}
    for member in panel.members:
        counts = model.family != "gpd" and is_counts("auto", member.data)
        kinds.setdefault(counts, []).append(member)
    for counts, members in kinds.items():
        index_model = StructuralINGARCH(
            season=model.season,
            holidays=model.holidays,
            dated_by=model.dated_by,
            family="gp" if counts else "gpd",
            zero_runs=False,
            sample_seasons=False,
        )
        by_lag: dict[int | None, list[Member]] = {}
        for member in members:
            by_lag.setdefault(panel.lag(member), []).append(member)
        cohorts: dict[Member, Cohort] = {}
        for lag, together in by_lag.items():
            own_seed = derive_seed(seed, index_model.family, lag)
            cohort = Cohort(together, own_seed, None)
            if lag is not None:
                cohort.common_factor = find_common_factor(together, index_model, horizon, own_seed)
            cohorts |= dict.fromkeys(together, cohort)
        usual_length = int(np.median([x.data.y.count() for x in members]))
        enough = max(min(_ENOUGH_ALONE, usual_length // 2), MIN_LENGTH)
        yield Pool(index_model, horizon, cohorts, enough)
