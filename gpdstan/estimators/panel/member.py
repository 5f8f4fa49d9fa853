"""One series' part of a panel's fit, as a posterior of its own. `Posterior` documents its members.

Its values are the series' dispersion and its regressors' effects. Row s of them goes with the
population's draw s, and path p of every series has draw p and the same common movement.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaincinv, ndtri

from gpdstan.errors import InputError
from gpdstan.estimators.panel.design import Past, SeriesDesign, own_weights
from gpdstan.estimators.panel.likelihood import conditionals_of, family_of
from gpdstan.estimators.panel.own_effects import MOST_LOG_EFFECT, OwnEffects
from gpdstan.estimators.panel.placed import Placed
from gpdstan.estimators.panel.population import DRAWS, Population, own_form
from gpdstan.estimators.panel.programs import paths_program
from gpdstan.estimators.panel.recursion import Lanes, PathInputs, draw_paths, first_state, moved
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.describing import listed
from gpdstan.model.effects import Regressors
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Caveat, Model, Posterior, StanProgram
from gpdstan.model.parameters.blocks import Transformed
from gpdstan.model.parameters.coefficients import Coefficient, Coefficients
from gpdstan.model.parameters.table import Table
from gpdstan.model.parameters.transforms import constrain_rows
from gpdstan.model.structural.public_holidays import lacking_days
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.flat import Flat
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import stream
from gpdstan.series.calendar import season_name
from gpdstan.series.observations import Observations

_LONGEST_GAP = 60  # of the missing steps at a series' end, which its paths are drawn through
_SHORT, _FEWEST_FOR_NOISE = 20, 4  # values
_MEANINGS = {"dispersion": "the logarithm of the variance, as docs/panel.md scales it"}


@dataclass(frozen=True)
class PopulationPriors:
    """The mean and sd of each parameter over the collection."""

    normals: dict[str, tuple[float, float]]


class MemberPosterior(Posterior):
    """What one series says of its own parameters, given all that the collection shares."""

    has_first_stage = True

    def __init__(self, model: Model, population: Population, design: SeriesDesign) -> None:
        self.model, self.population, self.design = model, population, design
        self.data, self.z, self.counts = design.series.data, design.z, design.counts
        self.family, self.periods = family_of(self.counts), population.calendar.periods
        self.effects = [Regressors(design.regressors, design.series.fitted)]
        self.capacity = math.inf if model.capacity is None else float(model.capacity)
        self._size = population.layout.centre if design.is_new else design.size
        if not self.counts and design.count < _FEWEST_FOR_NOISE:
            self._size = population.layout.centre

    @property
    def names(self) -> list[str]:
        return ["dispersion", *(f"exog[{name}]" for name in self.design.regressors)]

    @cached_property
    def priors(self) -> PopulationPriors:  # type: ignore[override]
        means, sds = self.population.own_priors(self._size)
        totals = np.sqrt(means.var(axis=0) + (sds**2).mean(axis=0))
        pairs = zip(means.mean(axis=0).tolist(), totals.tolist(), strict=True)
        return PopulationPriors(dict(zip(self.names, pairs, strict=True)))

    @cached_property
    def table(self) -> Table:  # type: ignore[override]
        effects = {name: Coefficient(*x, *x) for name, x in self.priors.normals.items()}
        dispersion = Transformed("dispersion", "identity", *effects.pop("dispersion")[:2])
        return Table([dispersion, Coefficients("E", effects)], {}, {}, _MEANINGS)

    def effect_draws(self, values: Floats) -> Floats:
        return values[:, 1:]

    def design_for(self, data: Observations) -> SeriesDesign:
        """Give the design of the series, of a part of it, or of a longer one."""
        if data.y is self.data.y and data.exog is self.data.exog:
            return self.design
        return replace(self.design, series=replace(self.design.series, data=data))

    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        vectors, totals = constrain_rows(self.table.encoded, np.array(points, float))
        if not self.design.scored.size:
            return totals
        posterior, held, own = self.population.posterior_of(self.design)
        form = own_form(posterior.form, held, own, np.ones(own.size, bool))
        departures = self.table.values(vectors) - (held + posterior.means_of(held))[own]
        totals = totals + [posterior.likelihood.total(form.predictors(x)) for x in departures]
        return np.where(totals < math.inf, totals, -math.inf)

    def _past(self, design: SeriesDesign, stop: int | None = None) -> Past:
        return design.past(self.population.layout, self.population.centre, stop)

    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        population, layout = self.population, self.population.layout
        design = self.design_for(data or self.data)
        rows = design.rows_at(np.arange(start, design.z.size), self._past(design))
        named = layout.by_variable(population.centre)
        # A step's shock is not known before it, so each row takes another of its quantiles.
        normals = ndtri((np.arange(len(values)) + 0.5) / len(values))
        shocks = np.outer(normals, population.shock_sd * (rows.steps >= population.first_step))
        movements = named["drift"] + population.expected_movement(rows.steps) + shocks
        means = rows.offsets + rows.moves @ own_weights(population.centre, self._size, layout)
        means = means + values[:, 1:] @ rows.regressors.T + rows.loadings * movements
        dispersions = values[:, :1] + named["volatility"] * rows.volatilities
        shape = design.smoothness * named[layout.shape]
        predictors = np.array(np.broadcast_arrays(means, dispersions, shape))
        return conditionals_of(self.counts, predictors, np.array(self._size))

    def _states(self, past: Past, design: SeriesDesign, dispersions: Floats, rows: Ints) -> Floats:
        """Give each path's. A short series' level is in more doubt than its dispersion says."""
        states = np.tile(past.state, (rows.size, 1))
        if design.count >= _SHORT:
            return states
        rng = stream(self.population.seed, "level", design.series.label)
        places = rng.random(rows.max() + 1)[rows]
        if self.counts:
            events = (np.nansum(design.z) + 0.5) / (1 + np.exp(dispersions))
            return moved(True, states, np.maximum(gammaincinv(events, places) / events, 1e-6))
        sds = np.sqrt(np.exp(dispersions + self._size) / design.count)
        return moved(False, states, sds * ndtri(places))

    def _inputs(
        self,
        values: Floats,
        design: SeriesDesign,
        steps: range,
        rows: Ints,
        movements: Floats,
        *,
        floor: bool,
    ) -> PathInputs:
        """Prepare these `rows` of the joint paths, over some of a series' steps."""
        values = values[rows % len(values)]
        population, layout = self.population, self.population.layout
        shared = population.draws[rows % DRAWS]
        named = layout.by_variable(shared)
        past = self._past(design, steps.start)
        dispersions = values[:, 0]
        ahead, own_steps = max(steps.stop - design.z.size, 0), slice(steps.start, steps.stop)
        effects = design.effects(ahead)[own_steps]
        if design.is_new:  # each path is like that of another series
            rng = stream(population.seed, "donors", design.series.label)
            donors = rng.choice(population.donors, rows.max() + 1)[rows]
            levels, smoothness, sizes = donors.T[:3]
            ceilings = np.tile(donors[:, 3:], effects.size)
            states = np.array([first_state(level) for level in levels])
            dispersions = dispersions + named["dispersion_by_size"] * (sizes - self._size)
        else:
            sizes = np.full(rows.size, self._size)
            ceilings = np.tile(design.ceilings(effects), (rows.size, 1))
            states = self._states(past, design, dispersions, rows)
            smoothness = np.full(rows.size, design.smoothness)
        weights = smoothness[:, None] * own_weights(shared, sizes, layout)
        shapes = smoothness * named[layout.shape]
        columns = dispersions, named["volatility"], shapes, sizes
        lanes = Lanes(states, weights, *map(np.array, columns))

        x = design.series.regressors(design.regressors, ahead)[own_steps] - past.absorbed[-1]
        further = (values[:, 1:] - design.own.slopes) @ x.T
        if self.counts:
            effects = effects * np.exp(further.clip(-MOST_LOG_EFFECT, MOST_LOG_EFFECT))
        else:
            effects = effects + further
        loadings = design.loadings(sizes, past.volatilities[-1:])
        common = loadings[:, None] * (named["drift"][:, None] + movements[rows])
        least = 0.0 if floor else -math.inf
        return PathInputs(lanes, effects, common, ceilings, least, self.capacity)

    def future_inputs(self, values: Floats, future: ForecastOrigin, rows: Ints) -> PathInputs:
        """Prepare some of a forecast's joint paths, which start at any missing values before it."""
        design = self.design_for(future.data)
        length, start = design.z.size, design.series.start
        known = np.flatnonzero(future.data.y.notna())
        origin = max(int(known[-1]) + 1, length - _LONGEST_GAP) if known.size else length
        steps = range(origin, length + future.horizon)
        shared = range(start + steps.start, start + steps.stop)
        movements = self.population.movements(shared, int(rows.max()) + 1)
        return self._inputs(values, design, steps, rows, movements, floor=future.nonnegative)

    def compiled_paths(
        self, values: Floats, future: ForecastOrigin, count: int, rng: np.random.Generator
    ) -> Floats:
        rows = np.arange(count) if future.rows is None else future.rows
        paths = draw_paths(self.counts, rng, *self.future_inputs(values, future, rows))
        return paths[:, -future.horizon :]

    def _redrawn(
        self, values: Floats, steps: range, count: int, rng: np.random.Generator, *, floor: bool
    ) -> Floats:
        """Draw some of the series' own steps, given only those before them."""
        start = self.design.series.start
        shared = range(start + steps.start, start + steps.stop)
        movements = self.population.foreseen_movements(shared, count)
        inputs = self._inputs(values, self.design, steps, np.arange(count), movements, floor=floor)
        return draw_paths(self.counts, rng, *inputs)

    def past_paths(
        self, values: Floats, futures: list[ForecastOrigin], count: int, rng: np.random.Generator
    ) -> list[Floats]:
        spans = [range(len(x.data.y), len(x.data.y) + x.horizon) for x in futures]
        return [self._redrawn(values, x, count, rng, floor=futures[0].nonnegative) for x in spans]

    def simulated(self, values: Floats, rng: np.random.Generator) -> Floats:
        return self._redrawn(values, range(self.z.size), len(values), rng, floor=False)

    def forecast_program(self, values: Floats, future: ForecastOrigin) -> StanProgram:
        return paths_program(self.counts, [self.future_inputs(values, future, np.arange(DRAWS))])

    def plain_program(self, future: ForecastOrigin) -> StanProgram:
        raise InputError("the panel model is one program for all the series: export their fit")

    def own_record(self) -> Record:
        """Describe what it has beyond the population and the data."""
        series = self.design.series
        return {
            "place": [series.label, series.start, series.fitted],
            "own": self.design.own.record(),
        }

    @classmethod
    def from_own_record(
        cls, model: Model, population: Population, data: Observations, record: SavedRecord
    ) -> Self:
        """Invert `own_record`."""
        label, start, fitted = record["place"]
        design = SeriesDesign(
            Placed(label, data, start, fitted),
            population.calendar,
            OwnEffects.from_record(record["own"]),
            population.layout.regressors,
            population.window,
        )
        return cls(model, population, design)

    def prior_record(self) -> Record:
        return vars(Flat.of(self.own_record() | {"population": self.population.record()}))

    def known_factors(self) -> dict[str, Floats]:
        parts = self.design.known_parts()
        if not self.counts:
            return parts
        factors = {name: np.exp(x) for name, x in parts.items()}
        exposure = self.design.exposure()
        name = "exposure" if self.data.has_exposure else "open"
        return factors | ({name: exposure} if (exposure != 1).any() else {})

    def first_stage_in_words(self) -> list[str]:
        return [text for effect in self.population.calendar.effects for text in effect.in_words()]

    def notices(self) -> list[str]:
        unused = [x for x in self.data.regressor_names if x not in self.design.regressors]
        said = [f"no series' past says anything of {listed(unused)}, which the forecast leaves out"]
        return (said if unused else []) + lacking_days(self.model.holidays)

    def caveats(self, values: Floats, horizon: int) -> list[Caveat]:
        ahead = self.data.index(horizon)[-horizon:]
        effects = self.population.calendar.effects
        return [Caveat(text, surprising=True) for x in effects for text in x.unknown_in(ahead)]

    def in_words(self) -> str:
        seasons = [season_name(x, self.population.calendar.steps) for x in self.periods]
        causes = ["their own recent past", "the series' common movement", *seasons]
        kind = "counts" if self.counts else "signed"
        return f"The values are {kind}, and depend on {listed([*causes, *self.design.regressors])}."

    def in_brief(self) -> str:
        return "panel"
