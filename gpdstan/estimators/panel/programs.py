"""The data of stan/programs/panel.stan.jinja, in its two forms."""

import math
import textwrap
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpdstan.estimators.panel import movement, recursion
from gpdstan.estimators.panel.design import SeriesDesign, rank_of
from gpdstan.estimators.panel.laplace import Approximation
from gpdstan.estimators.panel.posterior import PanelPosterior
from gpdstan.estimators.panel.recursion import PathInputs
from gpdstan.model.interface import StanProgram
from gpdstan.model.parameters.blocks import vector
from gpdstan.model.parameters.table import as_comment
from gpdstan.model.stan_source import rendered
from gpdstan.model.whole_values import LARGEST_EXACT
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables


def _code(counts: bool, **facts: object) -> str:
    return rendered(
        "panel",
        counts=counts,
        gains=vector(recursion.GAINS),
        volatility_gains=vector(recursion.VOLATILITY_GAINS),
        common_gains=vector(movement.COMMON_GAINS),
        lean=recursion.LEAN,
        **facts,
    )


def _bounds(least: Floats, most: float) -> StanVariables:
    return {"least": least.clip(-LARGEST_EXACT), "most": min(most, LARGEST_EXACT)}


def paths_program(counts: bool, series: list[PathInputs]) -> StanProgram:
    """Give the program that takes one stored draw at random, and draws every series' path from it.

    One with fewer steps than the others is run on for as long as they are.
    """
    steps = max(x.effects.shape[1] for x in series)

    def padded(table: Floats) -> Floats:
        return np.pad(table, [(0, 0), (0, steps - table.shape[1])], "edge")

    each = [
        x.lanes._asdict()
        | {"effect": padded(x.effects), "movement": padded(x.movements)}
        | {"ceilings": padded(x.ceilings)}
        for x in series
    ]
    count = len(series[0].effects)
    data: StanVariables = {"S": count, "N": len(series), "L": steps}
    data |= {name: np.stack([x[name] for x in each], -1).reshape(count, -1) for name in each[0]}
    data |= _bounds(np.array([x.least for x in series]), series[0].most)
    return StanProgram(_code(counts, stored=True), data)


@dataclass(frozen=True, eq=False)
class PanelProgram:
    """The whole model. The `approximation` only guides the coordinates in which NUTS moves."""

    description: str
    approximation: Approximation

    @property
    def posterior(self) -> PanelPosterior:
        return self.approximation.posterior

    def _written(self, *, forecasts: bool) -> str:
        layout = self.posterior.layout
        header = textwrap.wrap(as_comment(f"{self.description}, written by gpdstan."), 97)
        lines = layout.stan_lines()
        return _code(
            layout.counts,
            stored=False,
            forecasts=forecasts,
            header=header,
            own=lines,
            shape=layout.shape,
        )

    @cached_property
    def _guides(self) -> dict[str, Floats]:
        """Each coordinate's information and score, were it alone: as rows, by block."""
        posterior, found, x = self.posterior, self.approximation.found, self.approximation.x
        assert found is not None
        guides = {}
        for name, own in posterior.blocks.items():
            information = found.information.diagonal()[own]
            precision = information + x[posterior.layout.names.index(name)] ** -2
            scores = precision * x[own] + information * self._centres(x)[own]
            guides[name] = np.column_stack([information, scores])
        return guides

    def _centres(self, values: Floats) -> Floats:
        """Give the centres of guided_lp, which takes the movement together with the drift."""
        centres = self.posterior.means_of(values)
        drift = self.posterior.layout.by_variable(values)["drift"]
        centres[..., self.posterior.blocks["shock_sd"]] = drift[..., None]
        return centres

    def columns(self) -> dict[str, str]:
        """Give each of the posterior's names in the program's output."""
        posterior, layout = self.posterior, self.posterior.layout
        numbers = range(1, len(posterior.designs) + 1)
        varying = [layout.regressors.index(name) + 1 for name in layout.varying]
        columns = [
            *layout.stan_columns().values(),
            *(f"effects[{n},{j}]" for j in varying for n in numbers),
            *(f"dispersion[{n}]" for n in numbers),
            *(f"movement[{t + 1}]" for t in range(len(posterior.steps))),
        ]
        return dict(zip(posterior.names, columns, strict=True))

    def initial_values(self, values: Floats) -> list[StanVariables]:
        """Give the program's parameters at each row."""
        posterior, layout = self.posterior, self.posterior.layout
        centres, raw = self._centres(values), {}
        guided = values - posterior.means_of(values) + centres
        for name, own in posterior.blocks.items():
            information, score = self._guides[name].T
            precision = values[:, [layout.names.index(name)]] ** -2
            means = (centres[:, own] * precision + score) / (precision + information)
            raw[name] = (guided[:, own] - means) * np.sqrt(precision + information)
        varying = np.hstack([values[:, :0], *(raw[f"sd[{name}]"] for name in layout.varying)])
        return [
            layout.initial_values(row)
            | {"effects_raw": varying[s], "dispersion_raw": raw["dispersion_sd"][s]}
            | {"movement_raw": raw["shock_sd"][s]}
            for s, row in enumerate(values)
        ]

    def without_forecast(self) -> StanProgram:
        """Give the form that a fit samples. Its forecasts come later, from the stored draws."""
        return StanProgram(self._written(forecasts=False), self._data())

    def with_forecast(
        self, designs: list[SeriesDesign], horizon: int, limit: float, most: float
    ) -> StanProgram:
        """Give the whole. The `designs` run to the calendar's end, under any plan."""
        data = self._data() | self._future_data(designs, horizon, most) | {"movement_limit": limit}
        return StanProgram(self._written(forecasts=True), data)

    def _data(self) -> StanVariables:
        posterior, layout, rows = self.posterior, self.posterior.layout, self.posterior.rows
        guides = self._guides
        varying = [guides[f"sd[{name}]"] for name in layout.varying]
        return layout.stan_data() | {
            "N": len(posterior.designs),
            "T": len(posterior.steps),
            "M": rows.z.size,
            "R": len(layout.regressors),
            "V": len(layout.varying),
            "varying": np.array([layout.regressors.index(x) + 1 for x in layout.varying], int),
            "sizes": posterior.sizes,
            "smoothness": posterior.smoothness,
            "usual_size": layout.centre,
            "ranks": rank_of(posterior.sizes, layout),
            "z": rows.z.astype(np.int64),
            "series": posterior.series + 1,
            "moment": np.where(posterior.moments < 0, len(posterior.steps), posterior.moments) + 1,
            "weight": posterior.likelihood.weights,
            "known": rows.offsets,
            "moves": rows.moves,
            "x": rows.regressors,
            "recent_errors": rows.volatilities,
            "loading": rows.loadings,
            "effects_guide": np.vstack([np.empty((0, 2)), *varying]),
            "dispersion_guide": guides["dispersion_sd"],
            "movement_guide": guides["shock_sd"],
        }

    def _future_data(self, designs: list[SeriesDesign], horizon: int, most: float) -> StanVariables:
        posterior, first = self.posterior, self.posterior.steps.stop
        states, effects, regressors, loadings = [], [], [], []
        for design in designs:
            origin = first - design.series.start
            past = design.past(posterior.layout, posterior.pilot, origin)
            states.append(past.state)
            loadings.append(design.loadings(design.size, past.volatilities[-1:])[0])
            effects.append(design.effects(horizon)[origin:])
            x = design.series.regressors(design.regressors, horizon)[origin:]
            regressors.append(x - past.absorbed[-1])
        floors = [0.0 if x.series.data.nonnegative else -math.inf for x in designs]
        return _bounds(np.array(floors), most) | {
            "H": horizon,
            "L": len(effects[0]),
            "states": np.array(states),
            "last_loading": loadings,
            "ceilings": np.array([x.ceilings(y) for x, y in zip(designs, effects, strict=True)]),
            "future_known": np.array(effects),
            "future_x": np.moveaxis(np.array(regressors), 2, 0),
            "slopes": np.array([design.own.slopes for design in designs]),
        }
