"""What a pool learns before it is forecast: its priors, and its members' record."""

from collections.abc import Iterator
from dataclasses import replace

from gpdstan.batch.checkpoint import digest, fingerprint
from gpdstan.batch.forecasters import Pooling
from gpdstan.batch.job import PilotEstimates, pilot_one, try_pool
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.pooling import Pool, in_random_order, pools_of
from gpdstan.batch.running import Runner, Sharing
from gpdstan.results.weighing import TrackRecord
from gpdstan.runtime.progress import task
from gpdstan.runtime.threads import using_cores

_ORIGINS = 2  # of the record, a horizon apart
_SERIES_AN_ORIGIN = 24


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


def _records(pool: Pool, runner: Runner, identity: str) -> list[TrackRecord]:
    """Fit some series at past origins, pooled and alone, and score the horizon after each."""
    moved = [x for x, cohort in pool.cohorts.items() if cohort.common_factor is not None]
    trials: dict[Member, Pooling] = {}
    with using_cores(1), task("Finding what the series shared"):
        for steps, sample in _samples(moved, pool.horizon, pool.enough_alone):
            for member, pooling in pool.before(steps, sample).items():
                if pooling.prior.deviations:
                    trials[member.without_last(steps - pool.horizon)] = pooling
    sharing = Sharing(trials.get, identity)
    tried = dict(runner.each("Trying the pool", try_pool, TrackRecord, list(trials), sharing))
    return [record for x in trials if isinstance(record := tried[x], TrackRecord)]


def learnt_sharing(panel: Panel, runner: Runner) -> Sharing:
    """Pool a panel's series."""
    job = replace(runner.job, kept_paths=0)
    runner = runner.doing(job)
    with using_cores(1), task("Finding what the series share"):
        pools = list(pools_of(panel, job.model, job.horizon, job.seed))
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
        pool.records = _records(pool, runner, identity)
    return Sharing(pooling, digest(identity, sorted((x.counts, len(x.records)) for x in pools)))
