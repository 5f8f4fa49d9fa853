"""Fit the panel model to a collection, and weigh it against the series' own models.

Both are fitted again at some past origins, the own models to a few series at each, and scored on
the steps that followed.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gpdstan.batch.borrowing import Borrowed, placed
from gpdstan.batch.checkpoint import digest, fingerprint
from gpdstan.batch.forecasters import PATHS
from gpdstan.batch.job import MEMBERS, Given, Job, Trial, try_pool
from gpdstan.batch.panel import Member, Panel
from gpdstan.batch.running import Runner, Sharing
from gpdstan.errors import GpdstanError, InputError, ModelWarning, warn
from gpdstan.estimators.panel.building import MOST_SERIES, Request
from gpdstan.estimators.panel.fit import LAPLACE, PanelFit, fit_panel_model
from gpdstan.estimators.panel.model import PanelINGARCH
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.model.structural.corrections import could_be_counts, is_counts
from gpdstan.results.weighing import TrackRecord, best_weights
from gpdstan.runtime.arrays import Ints
from gpdstan.runtime.progress import task
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import derive_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.series.limits import MIN_LENGTH

_ENOUGH_ALONE = 30  # values, or half the usual number if that is less
_ORIGINS, _SERIES_AN_ORIGIN = 5, 10
_SHARE_AHEAD, _FEWEST_AHEAD, _MOST_AHEAD = 0.1, 3, 14  # of the usual length, and in steps
_USUAL_WEIGHT = 0.5  # of the panel model, before any record
_WORTH_OF_AN_ORIGIN = 24  # in forecasts of a series by a model that has seen its values


def request_of(panel: Panel, model: PanelSpec, *, alone: bool) -> Request:
    """Choose the family, and the series that it suits.

    A model that is `alone` must describe them all, and so is signed if any of them is.
    """
    if alone and any(x.data.diff for x in panel.members):
        raise InputError("the panel model describes the values themselves, so it takes no diff")
    if panel.calendar is None:
        raise InputError("the panel model needs series whose dates follow one calendar")
    every = [
        placed(x.label, x.data, start)
        for x in panel.members
        if (start := panel.start(x)) is not None
    ]
    counts = model.family == "gp"
    if model.family == "auto":
        votes = [is_counts("auto", x.data) for x in every]
        counts = all(votes) if alone else 2 * sum(votes) > len(votes)
    if counts:
        suits = could_be_counts if model.family == "gp" else lambda data: is_counts("auto", data)
        every = [x for x in every if suits(x.data)]
    elif any(x.data.has_exposure for x in every):
        raise InputError("exposure is for counts, but these series are signed")
    return Request(model.within(panel.calendar)[0], counts, panel.calendar, every)


@dataclass(frozen=True, eq=False)
class Pool:
    """A panel's fit, and its share of each series' forecast."""

    fit: PanelFit
    starts: dict[str, int]  # in the calendar, of the series that it describes
    enough_alone: int
    weight: float = 1.0
    records: dict[str, TrackRecord] = field(default_factory=dict)  # by origin and horizon

    def borrowed(self, member: Member) -> Borrowed | None:
        """Give a series its part, if it has one."""
        if (label := member.label) not in self.starts:
            return None
        estimate, start = self.fit.estimate_of(label), self.starts[label]
        # One that ended long ago has met neither the common movement nor the record's origins.
        is_over = start + len(member.data.y) <= self.fit.lender.population.first_step
        weight = 0.0 if is_over else self.weight
        return Borrowed(self.fit.lender, label, start, estimate, weight, self.enough_alone)

    def paths_in_stan(self, members: list[Member], job: Job) -> dict[str, Ints]:
        """Draw the paths of a panel that NUTS sampled whole. Any other's come from their twin."""
        lender = self.fit.lender
        is_late = any(x.data.lags or x.data.reports for x in members)  # each has its scenarios
        if is_late or job.own or lender.run.method != "nuts" or len(members) > MOST_SERIES:
            return {}
        fits = {}
        with using_cores(1), task("Forecasting"):
            for member in sorted(members, key=lambda x: x.label):
                with suppress(InputError):  # which the series' own result reports
                    if borrowed := self.borrowed(member):
                        fits[member.label] = borrowed.fit(member.data)
            return lender.paths_in_stan(fits, job.horizon, PATHS, job.paths_seed, job.engine)

    def record(self) -> Record:
        """Describe it in plain numbers, lists, text and arrays."""
        records = {key: x.record() for key, x in self.records.items()}
        return vars(self) | {"fit": self.fit.record(), "records": records}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        records = {key: TrackRecord.from_record(x) for key, x in record["records"].items()}
        fit = PanelFit.from_record(record["fit"], PanelINGARCH)
        return cls(**{**record, "fit": fit, "records": records})


def identity_of(panel: Panel, runner: Runner) -> str:
    """Identify all that a pooled result depends on, if a checkpoint needs that."""
    if runner.journal.path is None:
        return ""
    return digest(sorted((x.label, fingerprint(x.data)) for x in panel.members))


def _usual_length(panel: Panel) -> int:
    return int(np.median([x.data.y.count() for x in panel.members]))


def _fitted(panel: Panel, runner: Runner, method: str | None) -> Pool:
    job = runner.job
    assert job.shared is not None
    request = request_of(panel, job.shared, alone=job.own is None)
    options = {} if method == LAPLACE else job.options
    fit = fit_panel_model(request, method, job.engine, job.seed, options)
    enough = max(min(_ENOUGH_ALONE, _usual_length(panel) // 2), MIN_LENGTH)
    return Pool(fit, {x.label: x.start for x in request.series}, enough)


def _origins(panel: Panel) -> Iterator[tuple[int, int]]:
    """Yield each origin's steps back, and the horizon.

    They are at fixed places in the calendar, so that an update can keep what most of them showed.
    """
    assert panel.calendar is not None
    length = _usual_length(panel)
    horizon = int(np.clip(_SHARE_AHEAD * length, _FEWEST_AHEAD, _MOST_AHEAD))
    nearest = horizon + len(panel.calendar) % horizon
    for back in range(nearest, nearest + _ORIGINS * horizon, horizon):
        if length - back >= max(length / 2, MIN_LENGTH):
            yield back, horizon


def _trials(panel: Panel, runner: Runner, back: int, horizon: int) -> dict[Member, Given]:
    """Fit the panel at an origin, and choose some series that could also stand alone there."""
    assert panel.calendar is not None
    past = panel.before(back)
    try:
        pool = _fitted(past, runner, LAPLACE)
    except GpdstanError:
        return {}
    now, origin = {x.key: x for x in panel.members}, len(panel.calendar) - back
    found: dict[Member, Given] = {}
    for then in sorted(past.members, key=lambda x: (derive_seed(origin, x.label), x.label)):
        length, borrowed = len(then.data.y), pool.borrowed(then)
        y = now[then.key].data.y.iloc[: length + horizon]
        is_scored = len(y) == length + horizon and y.iloc[length:].count() and y.nunique() > 1
        if is_scored and borrowed and not borrowed.why_wholly(then.data):
            found[then.with_y(y)] = Given(borrowed)
        if len(found) == _SERIES_AN_ORIGIN:
            break
    return found


def _record_of(trials: list[Trial]) -> TrackRecord | None:
    """Join an origin's. Every origin and step ahead counts alike, or the wildest would decide."""
    products = np.sum([x.products for x in trials], axis=0)
    scores = np.einsum("sjj->s", products) / len(MEMBERS)
    if not (scored := scores > 0).any():
        return None
    mean = (products[scored] / scores[scored, None, None]).mean(axis=0)
    return TrackRecord(MEMBERS, mean, _WORTH_OF_AN_ORIGIN * scores.size, scores.size)


def _records(panel: Panel, runner: Runner, known: dict[str, TrackRecord]) -> dict[str, TrackRecord]:
    """Give each origin's, of which some may be `known`."""
    assert panel.calendar is not None
    records, trials, keys = {}, dict[Member, Given](), dict[Member, str]()
    horizon = 0
    for back, horizon in _origins(panel):
        if (key := f"{len(panel.calendar) - back} + {horizon}") in known:
            records[key] = known[key]
        else:
            own = _trials(panel, runner, back, horizon)
            trials, keys = trials | own, keys | dict.fromkeys(own, key)
    sharing = Sharing(trials.__getitem__, identity_of(panel, runner))
    runner = runner.doing(runner.job.for_fitting(horizon))
    tried = dict(runner.each("Trying the pool", try_pool, Trial, list(trials), sharing))
    for key in dict.fromkeys(keys.values()):
        each = [x for m in trials if keys[m] == key and isinstance(x := tried[m], Trial)]
        if each and (record := _record_of(each)):
            records[key] = record
    return dict(sorted(records.items()))


def learnt_pool(panel: Panel, runner: Runner, old: Pool | None = None) -> Pool | None:
    """Fit the job's panel model, if it has one. An `old` pool's records are used again."""
    job = runner.job
    if job.shared is None or not panel.members:
        return None
    if job.own is None:
        return _fitted(panel, runner, job.shared_method)
    try:
        pool = _fitted(panel, runner, job.shared_method)
    except InputError as error:
        warn(f"the series are not pooled: {error}", ModelWarning)
        return None
    records = _records(panel, runner, old.records if old else {})
    usual = [1 - _USUAL_WEIGHT, _USUAL_WEIGHT]
    weight = best_weights(MEMBERS, usual, list(records.values()))[1]
    return replace(pool, weight=float(weight), records=records)
