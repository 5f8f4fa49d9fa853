"""A structural model's posterior. `model.interface.Posterior` documents its members.

Regressors and interventions, and a few seasons and days, are sampled with the recursion's
parameters. Any other effects keep the normal posterior of the `FirstStage`. A forecast pairs each
draw with a draw of those, and filters the series again under both.
"""

import math
from dataclasses import replace

import numpy as np

from gpdstan.distributions.lanes import LANES
from gpdstan.model.conditionals import ARGUMENTS, Conditionals, sum_tolerance
from gpdstan.model.describing import named_values
from gpdstan.model.families.registry import family_named
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Caveat, Posterior, StanProgram
from gpdstan.model.parameters.table import Table
from gpdstan.model.parameters.transforms import constrain_rows
from gpdstan.model.stan_source import by_name
from gpdstan.model.structural import programs, words
from gpdstan.model.structural.dynamics import Parameters
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.loops import Steps, draw_paths, filter_draws
from gpdstan.model.structural.parameters import (
    FIRST_VALUES,
    StructuralPriors,
    default_normals,
    likelihood_weights,
    structural_table,
)
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.step_design import StepDesign
from gpdstan.model.structural.unjudged import unjudged_times_of_year
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, StanVariables
from gpdstan.runtime.seeds import stream
from gpdstan.runtime.threads import batches, thread_map
from gpdstan.series.calendar import season_word
from gpdstan.series.inputs import ParameterValues
from gpdstan.series.observations import Observations

_FORECAST_DRAWS = 400  # each filters the whole series again, and more would barely move a quantile
_RIVAL_JUMPS = (-1.5, 1.5)  # in prior sds: levels that seldom jump, and that readily do


class StructuralPosterior(Posterior):
    """The unnormalised posterior of the recursion's parameters and the sampled effects."""

    model: StructuralSpec
    priors: StructuralPriors
    has_first_stage = True

    def __init__(
        self,
        spec: StructuralSpec,
        data: Observations,
        stage: FirstStage,
        priors: StructuralPriors,
    ) -> None:
        self.model = spec
        self.data, self.stage, self.priors, self.counts = data, stage, priors, stage.counts
        self.family = family_named("gp" if self.counts else "gpd")
        self.periods = stage.periods
        self.capacity = math.inf if spec.capacity is None else float(spec.capacity)
        self.design = StepDesign.of(stage, data)
        joint = stage.joint
        self._sampled = joint.coefficients(self.design.names, stage.mean, stage.factor)
        self.table = structural_table(
            priors.normals,
            counts=self.counts,
            zero_runs=priors.zero_runs,
            fixed=spec.fixed,
            laws=spec.priors,
            effects=self._sampled or None,
        )
        self.effects = stage.effects
        self.z = self.design.z + stage.around
        self._weights = likelihood_weights(self.z, priors.memory)
        self._positions = [self.table.position(name) for name in Parameters._fields]
        self._effect_positions = [self.table.position(name) for name in self._sampled]
        self._estimate, self._term = stage.mean[joint.positions], joint.of_followers
        if priors.memory is not None:
            self._term = self._term + joint.of_old_values
        # The first level was read off the first values less their effects, so it follows those.
        early = self.design.regressors[np.flatnonzero(~np.isnan(self.z))[:FIRST_VALUES]]
        self._start_slopes = -early.sum(axis=0) / max(len(early), 1) / priors.scales.unit

    def _unpacked(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Give rows of the recursion's `Parameters`, and of `_moves`."""
        parameters = vectors.take(self._positions, axis=1)
        moves = vectors[:, self._effect_positions] - self._estimate
        parameters[:, 0] += moves @ self._start_slopes
        return parameters, moves

    def _parameters(self, values: Floats) -> Floats:
        return self._unpacked(self.table.vectors(values))[0]

    def _moves(self, values: Floats) -> Floats:
        """Give the sampled coefficients' distances from their first-stage means."""
        return self._unpacked(self.table.vectors(values))[1]

    def _steps(self, design: StepDesign, effects: Floats) -> Steps:
        return Steps(design.z, effects, design.spreads, design.slots, self._weights)

    def _batches(self, count: int, length: int) -> list[slice]:
        return batches(count, length // (8 if self.counts else 2) + 1, LANES)

    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        family, scales, z = self.family, self.priors.scales, self.z
        tolerance = None if self.counts else sum_tolerance(rough, z.size)
        information, score = self._term[:, :-1], self._term[:, -1]

        def evaluate(rows: slice) -> Floats:
            vectors, log_priors = constrain_rows(self.table.encoded, np.array(points[rows], float))
            parameters, moves = self._unpacked(vectors)
            steps = self._steps(self.design, self.design.effects(moves))
            _, _, log_likelihoods = filter_draws(
                family, scales, parameters, steps, z.size, True, tolerance
            )
            of_regression = (moves * (score - moves @ information / 2)).sum(axis=1)
            total = log_priors + log_likelihoods + of_regression
            return np.where(total < math.inf, total, -math.inf)

        return np.concatenate(thread_map(evaluate, self._batches(len(points), z.size)))

    def tempering(self) -> str:
        if self._weights.min() == 1:
            return ""
        seen = ~np.isnan(self.z)
        return (
            f"The likelihood is tempered by memory={self.priors.memory}: older values count for"
            f" less, so the {seen.sum():,} count as {self._weights[seen].sum():,.0f}. memory=None"
            " counts them all in full."
        )

    def undiscounted(self) -> "StructuralPosterior":
        if not self.tempering():
            return self
        priors = replace(self.priors, memory=None)
        return StructuralPosterior(self.model, self.data, self.stage, priors)

    def completed(self, given: dict[str, float]) -> tuple[Floats, Floats]:
        """Turn named values into one row, and deviations. An effect not named is as estimated."""
        given = {name: x.centre for name, x in self._sampled.items() if name in self.names} | given
        apart = [name for name in self.design.names if name in given and name not in self._sampled]
        values = self.table.checked_values({k: x for k, x in given.items() if k not in apart})
        implied = self._implied(values)
        deviations = np.zeros(implied.shape)
        for name in apart:
            j = self.design.names.index(name)
            deviations[0, j] = given[name] - implied[0, j]
        return values, deviations

    def conditionals_at(self, params: ParameterValues) -> Conditionals:
        values, deviations = self.completed(named_values(params, {}))
        effects = self.design.effects(self._moves(values), deviations, most=math.inf)
        table, _ = self._filtered(values, self.design, effects, 0)
        return Conditionals(self.family, table[:ARGUMENTS], self.stage.around)

    def rival_starts(self) -> list[Floats]:
        # An episode can be followed, or sat out as outliers, and each way has a mode.
        jumps = np.isin(self.names, ["jump", "jump_slow"])
        return [np.where(jumps, side, 0.0) for side in _RIVAL_JUMPS]

    def prior_record(self) -> Record:
        return self.priors.record() | self.stage.record()

    def _implied(self, values: Floats) -> Floats:
        """Give every coefficient's mean, given the sampled ones."""
        return self.stage.mean + self._moves(values) @ self.stage.slopes.T

    def _deviations(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        """Draw the coefficients' distances from those means, in opposite pairs."""
        shape = -(-count // 2), self.stage.mean.size
        half = (rng or stream(0, "effects")).standard_normal(shape) @ self.stage.deviation_factor.T
        return np.stack([half, -half], axis=1).reshape(2 * len(half), -1)[:count]

    def _unsampled(self) -> list[int]:
        """List the positions of the coefficients that only the first stage estimates."""
        return [j for j in range(self.stage.mean.size) if j not in self.stage.joint.positions]

    def first_stage_draws(self, values: Floats) -> dict[str, Floats]:
        if not (kept := [j for j in self._unsampled() if self.design.owners[j].reported]):
            return {}
        normals = stream(0, "reported").standard_normal((self.stage.mean.size, len(values)))
        means = self._implied(values)
        factor = self.stage.deviation_factor
        return {self.design.names[j]: means[:, j] + factor[j] @ normals for j in kept}

    def first_stage_in_words(self) -> list[str]:
        owners = {id(x): x for x in (self.design.owners[j] for j in self._unsampled())}.values()
        return list(dict.fromkeys(text for effect in owners for text in effect.in_words()))

    def effect_draws(self, values: Floats) -> Floats:
        return self._implied(values) + self._deviations(len(values))

    def known_factors(self) -> dict[str, Floats]:
        data, closures = self.data, self.stage.closures
        factors = {}
        if data.has_exposure:
            factors["exposure"] = data.exposure()[data.diff :]
        if closures:
            factors["open"] = closures.is_open(data.y.index).astype(float)
        return factors

    def drifts(self, values: Floats) -> dict[str, Floats]:
        if (period := self.stage.drift.period) == 1:
            return {}
        drift = self._tables(values, self.design, None, 0)[0][ARGUMENTS]
        return {season_word(period, self.data.y.index): np.log(drift) if self.counts else drift}

    def _filtered(
        self, values: Floats, design: StepDesign, effects: Floats, start: int
    ) -> tuple[Floats, Floats]:
        """Return the first two results of `filter_draws`."""
        table, states, _ = filter_draws(
            self.family, self.priors.scales, self._parameters(values), self._steps(design, effects),
            int(start), False, None if self.counts else 0.0,
        )  # fmt: skip
        return table, states

    def _tables(
        self, values: Floats, design: StepDesign, deviations: Floats | None, start: int
    ) -> tuple[Floats, Floats]:
        """Do `_filtered` in batches, under each row's own effects."""

        def part(rows: slice) -> tuple[Floats, Floats]:
            own = None if deviations is None else deviations[rows]
            effects = design.effects(self._moves(values[rows]), own)
            return self._filtered(values[rows], design, effects, start)

        parts = thread_map(part, self._batches(len(values), max(design.z.size, 1)))
        table = np.concatenate([table for table, _ in parts], axis=1)
        return table, np.vstack([states for _, states in parts])

    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        design, deviations = self.design, None
        if data is not None:
            design = StepDesign.of(self.stage, data)
            deviations = self._deviations(len(values))
        table, _ = self._tables(values, design, deviations, start)
        return Conditionals(self.family, table[:ARGUMENTS], self.stage.around)

    def persistence(self, values: Floats) -> Floats:
        return self.table.by_variable(values)["rho"]

    def notices(self) -> list[str]:
        return words.notices(self.model, self.data, self.stage)

    def old_notices(self, steps: int) -> list[str]:
        dated = words.dated_notices(self.data, self.stage)
        return [text for text, latest in dated.items() if latest < self.z.size - steps]

    def caveats(self, values: Floats, horizon: int) -> list[Caveat]:
        ahead = self.data.index(horizon)[-horizon:]
        unknown = [text for effect in self.effects for text in effect.unknown_in(ahead)]
        caveats = [Caveat(text, surprising=True) for text in unknown]
        return caveats + unjudged_times_of_year(self.model, self.data, self.stage, horizon)

    def in_words(self) -> str:
        return words.findings(self.model, self.data, self.stage, self.priors.zero_runs)

    def in_brief(self) -> str:
        return words.in_brief(self.model, self.data, self.stage)

    def _split(self, future: ForecastOrigin) -> tuple[StepDesign, StepDesign]:
        whole = StepDesign.of(self.stage, future.data, future.horizon)
        return whole.part(slice(future.origin)), whole.part(slice(future.origin, None))

    def _ends(
        self, values: Floats, past: StepDesign, rng: np.random.Generator | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Keep some draws, and give their last states and their effects' deviations."""
        count = min(len(values), _FORECAST_DRAWS)
        values = values[np.linspace(0, len(values) - 1, count).astype(int)]
        deviations = self._deviations(count, rng)
        return values, self._tables(values, past, deviations, past.z.size)[1], deviations

    def _drawn(
        self,
        rng: np.random.Generator,
        values: Floats,
        states: Floats,
        steps: Steps,
        known: Floats,
        bounds: tuple[float, float],
        count: int,
    ) -> Floats:
        """Do `draw_paths` on the scale of y."""
        around = self.stage.around
        return around + draw_paths(
            self.family, rng, self.priors.scales, self._parameters(values), states, steps,
            known - around, (bounds[0] - around, bounds[1] - around), count,
        )  # fmt: skip

    def compiled_paths(
        self, values: Floats, future: ForecastOrigin, count: int, rng: np.random.Generator
    ) -> Floats:
        past, ahead = self._split(future)
        # Deviations of its own, since paths may be added to those of other series.
        values, states, deviations = self._ends(values, past, rng)
        effects = ahead.effects(self._moves(values), deviations)
        bounds = 0.0 if future.nonnegative else -math.inf, self.capacity
        steps = self._steps(ahead, effects)
        paths = self._drawn(rng, values, states, steps, future.known, bounds, count)
        return paths[:, -future.horizon :]

    def past_paths(
        self, values: Floats, futures: list[ForecastOrigin], count: int, rng: np.random.Generator
    ) -> list[Floats]:
        effects = self.design.effects(self._moves(values), self._deviations(len(values), rng))
        found = []
        for future in futures:
            known = future.known
            past = slice(future.origin)
            ahead = slice(past.stop, past.stop + known.size - self.data.diff)
            states = self._filtered(values, self.design.part(past), effects[past], past.stop)[1]
            steps = self._steps(self.design.part(ahead), effects[ahead])
            bounds = 0.0 if future.nonnegative else -math.inf, self.capacity
            paths = self._drawn(rng, values, states, steps, known, bounds, count)
            found.append(paths[:, -future.horizon :])
        return found

    def simulated(
        self,
        values: Floats,
        rng: np.random.Generator,
        design: StepDesign | None = None,
        first: int = 0,
        deviations: Floats | None = None,
    ) -> Floats:
        """Draw z from each row: the whole series, or the steps of a longer one from `first`."""
        design = design or self.design
        if deviations is None:
            deviations = np.zeros((len(values), self.stage.mean.size))
        effects = design.effects(self._moves(values), deviations, most=math.inf)
        states = self._filtered(values, design.part(slice(first)), effects[:first], first)[1]
        steps = self._steps(design.part(slice(first, None)), effects[first:])
        bounds = -math.inf, math.inf if self.data.diff else self.capacity
        unknown = np.full(steps.z.size, np.nan)
        return self._drawn(rng, values, states, steps, unknown, bounds, len(values))

    def _code(self, program: str, *, named: bool = False) -> str:
        parts = {"counts": self.counts, "zero_runs": self.priors.zero_runs}
        return programs.structural_code(program, self.model, self.table, named=named, **parts)

    def _past_data(self, table: Table, *, tuning: bool) -> StanVariables:
        data = programs.constants_data(self.priors.scales, counts=self.counts)
        data |= programs.past_data(self.design, self._weights, self._estimate, self._term)
        return data | {"start_slopes": self._start_slopes} | by_name(table.stan_data(tuning=tuning))

    def tuned_program(self, *, named: bool) -> StanProgram:
        code = self._code("posterior", named=named)
        return StanProgram(code, self._past_data(self.table, tuning=True))

    def forecast_program(self, values: Floats, future: ForecastOrigin) -> StanProgram:
        past, ahead = self._split(future)
        values, states, deviations = self._ends(values, past)
        effects = programs.padded(self._moves(values) + self._estimate)
        data = programs.constants_data(self.priors.scales, counts=self.counts)
        data |= programs.future_data(
            future, ahead, self._estimate, self.capacity, self.stage.around
        )
        data |= {"E": effects.shape[1], "future_regressors": programs.padded(ahead.regressors).T}
        data |= {"S": len(values), "p": self._parameters(values), "states": states}
        data |= {"effects": effects, "deviations": programs.padded(deviations)}
        return StanProgram(programs.forecast_code(), data)

    def plain_program(self, future: ForecastOrigin) -> StanProgram:
        # Every prior, so that these data also suit the program of a model that left parts open.
        every = structural_table(
            default_normals(counts=self.counts, drifts=True) | self.priors.normals,
            counts=None,
            zero_runs=None,
            fixed=self.model.fixed,
            laws=self.model.priors,
            effects=self._sampled,
        )
        factor = self.stage.deviation_factor if self.stage.mean.size else np.zeros((1, 1))
        data = self._past_data(every, tuning=False) | {"zero_runs": int(self.priors.zero_runs)}
        data |= programs.future_data(
            future, self._split(future)[1], self._estimate, self.capacity, self.stage.around
        )
        data |= {"columns": programs.padded(self.design.columns), "deviation_factor": factor}
        return StanProgram(self._code("plain"), data)
