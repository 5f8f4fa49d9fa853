"""What a fit has learnt of a collection, as each of its series needs it."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from gpdstan.estimators.panel import movement
from gpdstan.estimators.panel.calendar import SharedCalendar
from gpdstan.estimators.panel.design import SeriesDesign
from gpdstan.estimators.panel.laplace import CLOSELY, ROUGHLY, Normal, climb
from gpdstan.estimators.panel.own_effects import OwnPrior, own_effects
from gpdstan.estimators.panel.parameters import Layout
from gpdstan.estimators.panel.placed import Placed
from gpdstan.estimators.panel.posterior import LinearForm, PanelPosterior
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import stream

DRAWS = 1000  # that forecasts use


def _plain_fields() -> list[str]:
    described = ("layout", "calendar", "own_prior")
    return [x.name for x in fields(Population) if x.init and x.name not in described]


@dataclass(frozen=True, eq=False)
class Population:
    """Given this, the series are independent, and so each can go to a worker of its own."""

    layout: Layout
    calendar: SharedCalendar
    own_prior: OwnPrior
    window: int
    draws: Floats  # of the shared values
    first_step: int  # of the movement
    movement_moments: Floats  # its posterior mean and sd at each step
    movement_means: Floats  # each draw's running means after the last
    typical_regressors: Floats
    donors: Floats  # for new series: rows of one's latest level, smoothness, size and ceiling
    seed: int  # of the future's shocks, which every series must meet alike
    _futures: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, posterior: PanelPosterior, own_prior: OwnPrior, values: Floats, seed: int) -> Self:
        """Gather it from `DRAWS` rows of a posterior's values."""
        layout, designs = posterior.layout, posterior.designs
        paths = values[:, posterior.blocks["shock_sd"]]
        tables = [pd.DataFrame(x.series.data.exog, x.series.data.y.index) for x in designs]
        typical = [x.reindex(columns=layout.regressors).mean() for x in tables]
        return cls(
            layout,
            designs[0].calendar,
            own_prior,
            designs[0].window,
            values[:, : len(layout.names)].copy(),
            posterior.steps.start,
            np.array([paths.mean(axis=0), paths.std(axis=0)]),
            movement.last_means(paths),
            np.median(typical, axis=0),
            np.array([[x.latest_level, x.smoothness, x.size, x.ceiling] for x in designs]),
            seed,
        )

    @cached_property
    def centre(self) -> Floats:
        """The posterior mean of the shared values."""
        result: Floats = self.draws.mean(axis=0)
        return result

    @property
    def steps(self) -> range:
        """Those of the movement."""
        return range(self.first_step, self.first_step + self.movement_moments.shape[1])

    @cached_property
    def shock_sd(self) -> float:
        return float(self.layout.by_variable(self.centre)["shock_sd"])

    @cached_property
    def movement_limit(self) -> float:
        return movement.movement_limit(self.movement_moments[0], self.shock_sd)

    def _shocks(self, steps: range, count: int) -> Floats:
        """Give standard normals by path and step, which depend on neither count nor horizon."""
        columns = [stream(self.seed, "shock", step).standard_normal(count) for step in steps]
        return np.reshape(columns, (len(steps), count)).T

    def _continued(self, means: Floats, steps: range, count: int) -> Floats:
        rows = np.arange(count) % DRAWS
        named = self.layout.by_variable(self.draws[rows])
        shocks = named["shock_sd"][:, None] * self._shocks(steps, count)
        return movement.continued(means[rows], named["common"], shocks, self.movement_limit)

    def _at(self, known: Floats, steps: Ints) -> Floats:
        places = steps - self.first_step
        inside = (places >= 0) & (places < known.size)
        return np.where(inside, known[places * inside], 0.0)

    def movements(self, steps: range, count: int) -> Floats:
        """Give the first `count` paths of the movement, over any steps of the past or future."""
        end = self.steps.stop
        past = range(steps.start, min(steps.stop, end))
        means, sds = self.movement_moments
        at = np.array(past, int)
        before = self._at(means, at) + self._at(sds, at) * self._shocks(past, count)
        ahead = max(steps.stop - end, 0)
        if len(self._futures.get(ahead, ())) < count:
            self._futures.clear()
            self._futures[ahead] = self._continued(
                self.movement_means, range(end, end + ahead), count
            )
        return np.hstack([before, self._futures[ahead][:count, max(steps.start - end, 0) :]])

    def foreseen_movements(self, steps: range, count: int) -> Floats:
        """Draw them as they would have been forecast from the first of these steps."""
        known = self.movement_moments[:1, : max(steps.start - self.first_step, 0)]
        return self._continued(movement.last_means(known).repeat(DRAWS, axis=0), steps, count)

    @cached_property
    def _expected_movement(self) -> Floats:
        path = self.movement_moments[0]
        weights = self.layout.by_variable(self.centre)["common"]
        result: Floats = weights @ (movement.averaging_matrices(path.size) @ path)
        return result

    def expected_movement(self, steps: Ints) -> Floats:
        """Give its mean at each step of the past, given the steps before."""
        return self._at(self._expected_movement, steps)

    def design_of(self, series: Placed) -> SeriesDesign:
        """Estimate a series' calendar."""
        regressors = self.layout.regressors
        own = own_effects(series, self.calendar, regressors, self.own_prior)
        return SeriesDesign(series, self.calendar, own, regressors, self.window)

    def own_priors(self, size: float) -> tuple[Floats, Floats]:
        """Give each draw's means and sds of a series' dispersion and its regressors' effects."""
        layout = self.layout
        named = layout.by_variable(self.draws)
        usual = named["dispersion_mean"] + named["dispersion_by_size"] * (size - layout.centre)
        spreads = np.zeros(named["exog"].shape)
        spreads[:, [layout.regressors.index(name) for name in layout.varying]] = named["sd"]
        sds = np.column_stack([named["dispersion_sd"], spreads])
        return np.column_stack([usual, named["exog"]]), sds

    def posterior_of(self, design: SeriesDesign) -> tuple[PanelPosterior, Floats, Ints]:
        """Give one series' regression, its coordinates at the means, and which are its own."""
        posterior = PanelPosterior(self.layout, [design], self.steps, self.centre)
        x = np.zeros(posterior.size)
        x[: self.centre.size], x[posterior.blocks["shock_sd"]] = (
            self.centre,
            self.movement_moments[0],
        )
        return posterior, x, np.array(posterior.own_places(0))

    def estimated(self, series: Placed) -> tuple[SeriesDesign, Floats]:
        """Give a series outside the sample its design, and its own values beside each draw."""
        design = self.design_of(series)
        means, sds = self.own_priors(self.layout.centre if design.is_new else design.size)
        found = Normal(np.zeros((means.shape[1],) * 2), np.zeros(means.shape[1]))
        if design.scored.size:
            found = self._evidence(design, np.sqrt((sds**2).mean(axis=0)))
        # In units of each draw's own prior, in which an effect that does not vary has no room.
        precisions = found.information * sds[:, None] * sds[:, :, None] + np.eye(sds.shape[1])
        scores = sds * (found.score - (means - means.mean(axis=0)) @ found.information)
        normals = stream(self.seed, "own", series.label).standard_normal(means.shape)
        scores += np.einsum("sij,sj->si", np.linalg.cholesky(precisions), normals)
        values = means + sds * np.linalg.solve(precisions, scores[..., None])[..., 0]
        return design.with_slopes(values[:, 1:].mean(axis=0)), values

    def _evidence(self, design: SeriesDesign, sds: Floats) -> Normal:
        """Make normal a series' likelihood, in its departures from the population's means."""
        posterior, x, own = self.posterior_of(design)
        held = x.copy()
        varies = sds > 0
        prior = Normal(np.diag(1 / np.where(varies, sds, 1) ** 2), np.zeros(own.size))
        departures = np.append(0.0, design.own.slopes - self.centre[self.layout.places["exog"]])
        departures *= varies
        for tolerance in (ROUGHLY, CLOSELY):
            form = own_form(posterior.form, held, own, varies)
            departures, found, _ = climb(posterior.likelihood, form, prior, departures, tolerance)
            x[own] = held[own] + departures
            posterior = posterior.about(x)
        return found

    def record(self) -> Record:
        """Describe it in plain numbers, lists, text and arrays."""
        return {name: getattr(self, name) for name in _plain_fields()} | {
            "layout": self.layout.record(),
            "calendar": self.calendar.record(),
            "own_prior": list(self.own_prior),
        }

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        return cls(
            Layout.from_record(record["layout"]),
            SharedCalendar.from_record(record["calendar"]),
            OwnPrior(*record["own_prior"]),
            **{name: record[name] for name in _plain_fields()},
        )


def own_form(form: LinearForm, held: Floats, own: Ints, free: np.ndarray) -> LinearForm:
    """Keep the terms of one series' `own` coordinates that are `free`, as changes from `held`."""
    terms = (form.columns[0] == own[:, None]).argmax(axis=1)
    columns = np.tile(np.arange(own.size), (len(form.columns), 1))
    factors = np.ascontiguousarray(form.factors[:, terms] * free)
    return LinearForm(form.predictors(held), form.owners[terms], columns, factors, own.size)
