"""The base of a small model of counts: one recursion in numba, and one Stan program.

The program extends stan/programs/small.stan.jinja, and serves NUTS, exports and forecasts alike.
"""

import math
import textwrap
from abc import abstractmethod
from dataclasses import asdict
from typing import ClassVar

import numpy as np

from gpdstan.distributions.kernel import TOLERANCE
from gpdstan.model.conditionals import Conditionals, log_pmfs
from gpdstan.model.effects import Design, Effect, Season
from gpdstan.model.families.base import Family
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Model, Posterior, StanProgram
from gpdstan.model.parameters.table import Table, as_comment
from gpdstan.model.parameters.transforms import constrain_rows
from gpdstan.model.stan_source import by_name, series_data, write_program
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, StanVariables
from gpdstan.runtime.threads import batches, thread_map
from gpdstan.series.observations import Observations

_FORECAST_DRAWS = 1000  # each filters the whole series again, and more would barely move a quantile


def small_code(
    template: str, model: Model, table: Table, family: Family, *, stored: bool = False
) -> str:
    """Write the program: with parameters to sample, or with their `stored` draws as data."""
    header = textwrap.wrap(as_comment(f"{model!r}, written by gpdstan."), 97)
    return write_program(
        "", template, table, family, {"effects": "E"}, header=header, stored=stored
    )


class SmallPosterior(Posterior):
    """A subclass gives the recursion. `vectors` are those of its `Table`, a row for each draw."""

    template: ClassVar[str]  # in stan/programs

    def __init__(
        self, model: Model, data: Observations, effects: list[Effect], table: Table
    ) -> None:
        self.model, self.data, self.z = model, data, data.z
        self.effects, self.table = effects, table
        self.periods = [effect.period for effect in effects if isinstance(effect, Season)]
        self.columns = Design.of(effects, data).matrix

    @abstractmethod
    def filtered(self, vectors: Floats, z: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Give `Conditionals.arguments` for z, and each draw's state after it."""

    @abstractmethod
    def drawn(
        self, rng: np.random.Generator, vectors: Floats, states: Floats, columns: Floats, count: int
    ) -> Floats:
        """Draw paths from the draws in turn, with a step for each row of the effects' `columns`."""

    def constants(self) -> StanVariables:
        """Give any data that the program has of its own."""
        return {}

    def _columns(self, data: Observations | None, ahead: int = 0) -> Floats:
        return self.columns if data is None else Design.of(self.effects, data, ahead).matrix

    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        seen = ~np.isnan(self.z)

        def evaluate(rows: slice) -> Floats:
            vectors, total = constrain_rows(self.table.encoded, np.array(points[rows], float))
            arguments, _ = self.filtered(vectors, self.z, self.columns)
            total += log_pmfs(self.family, self.z, arguments, TOLERANCE).sum(axis=1, where=seen)
            return np.where(total < math.inf, total, -math.inf)

        return np.concatenate(thread_map(evaluate, batches(len(points), self.z.size)))

    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        z = self.z if data is None else data.z
        arguments, _ = self.filtered(self.table.vectors(values), z, self._columns(data))
        return Conditionals(self.family, np.ascontiguousarray(arguments[:, :, start:]))

    def _continued(
        self, rng: np.random.Generator, values: Floats, past: Floats, columns: Floats, count: int
    ) -> Floats:
        """Draw paths over those rows of `columns` that come after the `past`."""
        vectors = self.table.vectors(values)
        _, states = self.filtered(vectors, past, columns[: past.size])
        return self.drawn(rng, vectors, states, columns[past.size :], count)

    def simulated(self, values: Floats, rng: np.random.Generator, first: int = 0) -> Floats:
        """Draw z from each row: the whole series, or the steps from `first`."""
        return self._continued(rng, values, self.z[:first], self.columns, len(values))

    def compiled_paths(
        self, values: Floats, future: ForecastOrigin, count: int, rng: np.random.Generator
    ) -> Floats:
        columns = self._columns(future.data, future.horizon)
        return self._continued(rng, _fewer(values), future.data.z, columns, count)

    def past_paths(
        self, values: Floats, futures: list[ForecastOrigin], count: int, rng: np.random.Generator
    ) -> list[Floats]:
        return [
            self._continued(rng, values, x.data.z, self.columns[: len(x.data.y) + x.horizon], count)
            for x in futures
        ]

    def prior_record(self) -> Record:
        return asdict(self.priors)

    def _shared_data(self, columns: Floats, horizon: int) -> StanVariables:
        """Give what both forms of the program take. `columns` are over the series and after it."""
        sizes = {"H": horizon, "R": columns.shape[1], "E": len(self.table.variables["effects"])}
        return sizes | {"future_columns": columns[len(columns) - horizon :].T} | self.constants()

    def plain_program(self, future: ForecastOrigin) -> StanProgram:
        columns = self._columns(future.data, future.horizon)
        data = series_data(self.z) | {"columns": self.columns.T} | by_name(self.table.stan_data())
        code = small_code(self.template, self.model, self.table, self.family)
        return StanProgram(code, data | self._shared_data(columns, future.horizon))

    def forecast_program(self, values: Floats, future: ForecastOrigin) -> StanProgram:
        values, z = _fewer(values), future.data.z
        columns = self._columns(future.data, future.horizon)
        _, states = self.filtered(self.table.vectors(values), z, columns[: z.size])
        data: StanVariables = {"S": len(states), "K": states.shape[1], "states": states}
        data |= {f"{name}_draws": x for name, x in self.table.by_variable(values).items()}
        code = small_code(self.template, self.model, self.table, self.family, stored=True)
        return StanProgram(code, data | self._shared_data(columns, future.horizon))


def _fewer(values: Floats) -> Floats:
    return values[:: -(-len(values) // _FORECAST_DRAWS)]
