"""The passes by which a pool learns: its priors, and then its weight against each series' own."""

from dataclasses import replace

import numpy as np

from gpdstan.batch.checkpoint import digest, fingerprint
from gpdstan.batch.forecasters import TENTHS, Pooling, structural_part
from gpdstan.batch.job import PilotEstimates, Trial, pilot_one, try_one
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.pooling import Pool, in_random_order, pools_of
from gpdstan.batch.running import Runner, Sharing
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.progress import task
from gpdstan.runtime.threads import using_cores

_ORIGINS = 2  # of the record, a horizon apart
_SERIES_AN_ORIGIN = 24
_USUAL_WEIGHT = 0.7
_PULL = 0.04  # how much worse a weight is taken to score, as a share, at a distance of 1 from that


def best_tenths(scores: list[Floats]) -> int:
    """Choose the pool's weight from some trials. So few are noisy, and are drawn to the usual."""
    weights = np.arange(TENTHS + 1) / TENTHS
    losses = _PULL * (weights - _USUAL_WEIGHT) ** 2
    if scores:
        mean = np.mean(scores, axis=0)
        losses += mean / max(mean.min(), 1e-9)
    return int(losses.argmin())


def _can_be_tried(member: Member, pool: Pool, steps: int) -> bool:
    seen = member.data.y.notna().to_numpy()
    held_out = seen[-steps:][: pool.horizon]
    has_past = seen[:-steps].sum() >= pool.enough_alone
    return pool.cohorts[member].movement is not None and has_past and held_out.any()


def _trials(pool: Pool) -> dict[Member, Pooling]:
    """Cut a sample of series at the latest origins, each a horizon after its own."""
    shuffled, found = in_random_order(list(pool.cohorts)), {}
    for back in range(1, _ORIGINS + 1):
        steps = back * pool.horizon
        able = [x for x in shuffled if _can_be_tried(x, pool, steps)]
        # Each origin gets other series, if there are enough.
        sample = able[back - 1 :: _ORIGINS] if len(able) > _ORIGINS * _SERIES_AN_ORIGIN else able
        for member, pooling in pool.before(steps, sample[:_SERIES_AN_ORIGIN]).items():
            if pooling.loan.gaps:
                found[member.without_last(steps - pool.horizon)] = pooling
    return found


def learnt_sharing(panel: Panel, runner: Runner) -> Sharing:
    """Pool a panel's series."""
    job = replace(runner.job, kept_paths=0)
    runner, model = runner.doing(job), structural_part(job.model)
    assert model is not None
    with using_cores(1), task("Finding what the series share"):
        pools = list(pools_of(panel, model, job.horizon, job.seed))
    pool_of = {member: pool for pool in pools for member in pool.cohorts}

    def pooling(member: Member) -> Pooling:
        return pool_of[member].pooling(member)

    # A pooled result depends on every series, and on what was learnt from them.
    identity = digest(sorted((x.label, fingerprint(x.data)) for x in panel.members))
    pilots = [member for pool in pools for member in pool.pilots()]
    title, sharing = "Learning from the series", Sharing(pooling, identity)
    results = dict(runner.each(title, pilot_one, PilotEstimates, pilots, sharing))
    estimates = {x: got for x in pilots if isinstance(got := results[x], PilotEstimates)}
    for pool in pools:
        pool.learn({x: got for x, got in estimates.items() if pool_of[x] is pool})

    identity = digest(identity, sorted(x.label for x in estimates))
    for pool in pools:
        with using_cores(1), task("Finding what the series shared"):
            trials = _trials(pool)
        title, sharing = "Trying the pool on the past", Sharing(trials.get, identity)
        tried = dict(runner.each(title, try_one, Trial, list(trials), sharing))
        scores = [trial.scores for x in trials if isinstance(trial := tried[x], Trial)]
        pool.tenths = best_tenths(scores)
    return Sharing(pooling, digest(identity, sorted((x.counts, x.tenths) for x in pools)))
