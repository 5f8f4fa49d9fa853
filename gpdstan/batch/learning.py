"""What a collection learns before it is forecast: a pool's priors, and its mixtures' weights."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gpdstan.batch.checkpoint import digest, fingerprint
from gpdstan.batch.forecasters import TENTHS
from gpdstan.batch.job import PilotEstimates, Trial, Work, pilot_one, try_changes, try_pool
from gpdstan.batch.mixtures import Pooling, could_model_changes
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.pooling import Pool, in_random_order, pools_of
from gpdstan.batch.running import Runner, Sharing
from gpdstan.estimators.auto import structural_part
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.progress import task
from gpdstan.runtime.threads import using_cores
from gpdstan.series.limits import MIN_LENGTH

_ORIGINS = 2  # of the record, a horizon apart
_SERIES_AN_ORIGIN = 24
_USUALLY_POOLED, _USUALLY_BY_CHANGES = 0.7, 0.4  # the weights that did best on real collections
_PULL = 0.04  # how much worse, as a share, a weight is taken to score at 1 from the usual


def best_tenths(scores: list[Floats], usual: float) -> int:
    """Choose a weight from some trials. So few are noisy, and are drawn to the `usual` one."""
    weights = np.arange(TENTHS + 1) / TENTHS
    losses = _PULL * (weights - usual) ** 2
    if scores:
        mean = np.mean(scores, axis=0)
        losses += mean / max(mean.min(), 1e-9)
    return int(losses.argmin())


def _samples(members: list[Member], horizon: int, least: int) -> Iterator[tuple[int, list[Member]]]:
    """Yield each origin's steps back, and some series with values after it and `least` before."""
    shuffled = in_random_order(members)
    for back in range(1, _ORIGINS + 1):
        steps = back * horizon
        able = [
            x
            for x in shuffled
            if x.data.y.iloc[:-steps].count() >= least
            and x.data.y.iloc[-steps:].iloc[:horizon].count()
        ]
        # Each origin gets other series, if there are enough.
        sample = able[back - 1 :: _ORIGINS] if len(able) > _ORIGINS * _SERIES_AN_ORIGIN else able
        yield steps, sample[:_SERIES_AN_ORIGIN]


def _scores(
    runner: Runner,
    title: str,
    work: Work[Trial],
    trials: Mapping[Member, Pooling | None],
    identity: str,
) -> list[Floats]:
    """Run trials of series that are cut a horizon after their origins."""
    tried = dict(runner.each(title, work, Trial, list(trials), Sharing(trials.get, identity)))
    return [trial.scores for x in trials if isinstance(trial := tried[x], Trial)]


def _tenths_pooled(pool: Pool, runner: Runner, identity: str) -> int:
    moved = [x for x, cohort in pool.cohorts.items() if cohort.common_factor is not None]
    trials = {}
    with using_cores(1), task("Finding what the series shared"):
        for steps, sample in _samples(moved, pool.horizon, pool.enough_alone):
            for member, pooling in pool.before(steps, sample).items():
                if pooling.pooled_prior.deviations:
                    trials[member.without_last(steps - pool.horizon)] = pooling
    return best_tenths(
        _scores(runner, "Trying the pool", try_pool, trials, identity), _USUALLY_POOLED
    )


def with_changes(members: list[Member], runner: Runner) -> Runner:
    """Set the weight of a model of the changes, by its record on the series that could use one."""
    job = runner.job
    suited = [x for x in members if could_model_changes(x.data, job.alone)]
    trials = dict.fromkeys(
        member.without_last(steps - job.horizon)
        for steps, sample in _samples(suited, job.horizon, 2 * MIN_LENGTH)
        for member in sample
    )
    scores = _scores(
        runner.doing(replace(job, kept_paths=0)), "Trying changes", try_changes, trials, ""
    )
    return runner.doing(replace(job, tenths_by_changes=best_tenths(scores, _USUALLY_BY_CHANGES)))


def learnt_sharing(panel: Panel, runner: Runner) -> Sharing:
    """Pool a panel's series."""
    job = replace(runner.job, kept_paths=0)
    runner = runner.doing(job)
    model = structural_part(job.model)
    assert model is not None
    with using_cores(1), task("Finding what the series share"):
        pools = list(pools_of(panel, model, job.horizon, job.seed))
    pool_of = {member: pool for pool in pools for member in pool.cohorts}

    def pooling(member: Member) -> Pooling:
        return pool_of[member].pooling(member)

    # A pooled result depends on every series, and on what was learnt from them.
    identity = digest(sorted((x.label, fingerprint(x.data)) for x in panel.members))
    pilots = [member for pool in pools for member in pool.pilots()]
    title = "Learning from the series"
    sharing = Sharing(pooling, identity)
    results = dict(runner.each(title, pilot_one, PilotEstimates, pilots, sharing))
    estimates = {x: got for x in pilots if isinstance(got := results[x], PilotEstimates)}
    for pool in pools:
        pool.learn({x: got for x, got in estimates.items() if pool_of[x] is pool})

    identity = digest(identity, sorted(x.label for x in estimates))
    for pool in pools:
        pool.tenths = _tenths_pooled(pool, runner, identity)
    return Sharing(pooling, digest(identity, sorted((x.counts, x.tenths) for x in pools)))
