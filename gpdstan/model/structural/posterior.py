"""A structural model joined to a series. `model.interface.Posterior` documents its members.

The posterior is cut in two. The effects come from a regression, whose normal posterior is the
`Profile`. The recursion's parameters are sampled with the effects at their means. A forecast
pairs each draw with a draw of the effects, and filters the series again under both.
"""

import math
from typing import Any

import numpy as np

from gpdstan.distributions.lanes import LANES
from gpdstan.errors import InputError
from gpdstan.model.conditionals import Conditionals, sum_tolerance
from gpdstan.model.describing import named_values
from gpdstan.model.families.registry import family_named
from gpdstan.model.future import Future
from gpdstan.model.interface import StanProgram
from gpdstan.model.parameters.transforms import constrain_rows, unconstrain_rows
from gpdstan.model.stan_source import by_name, draws_data, series_data
from gpdstan.model.structural import words
from gpdstan.model.structural.dynamics import Rates, draw_paths, filter_draws
from gpdstan.model.structural.layout import MOST_DOUBT, Layout
from gpdstan.model.structural.loan import COMMON_PATHS
from gpdstan.model.structural.parameters import StructuralPriors, structural_table
from gpdstan.model.structural.profile import Profile
from gpdstan.model.structural.programs import structural_code
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import stream
from gpdstan.runtime.threads import batches, thread_map
from gpdstan.series.observations import Observations

_FORECAST_DRAWS = 400
_REPORTED = ("exog", "shift", "pulse", "day", "holiday", "at_weekend")


class StructuralPosterior:
    """The unnormalised posterior of the recursion's parameters."""

    improper = variance_can_vanish = smooths = False
    sign_coordinate: int | None = None

    def __init__(
        self, spec: StructuralSpec, data: Observations, profile: Profile, priors: StructuralPriors
    ) -> None:
        self.model: Any = spec
        self.data, self.profile, self.priors, self.counts = data, profile, priors, profile.counts
        self.family, self.periods = family_named("gp" if self.counts else "gpd"), profile.periods
        self.capacity = math.inf if spec.capacity is None else float(spec.capacity)
        self.table = structural_table(
            priors.normals, counts=self.counts, zero_runs=priors.zero_runs
        )
        self.names, self.effects = self.table.free_names, profile.effects(spec, data)
        self.layout = Layout.of(profile, self.effects, data)
        self.z, self._means = self.layout.z, self.layout.effects()
        self._positions = [self.table.position(name) for name in Rates._fields]

    def _rates(self, values: Floats) -> Floats:
        return self.table.vectors(values).take(self._positions, axis=1)

    def _batches(self, count: int, length: int) -> list[slice]:
        return batches(count, length // (8 if self.counts else 2) + 1, LANES)

    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        family, scales, z, spreads = self.family, self.priors.scales, self.z, self.layout.spreads
        tolerance = None if self.counts else sum_tolerance(rough, z.size)

        def evaluate(rows: slice) -> Floats:
            vectors, log_priors = constrain_rows(self.table.encoded, np.array(points[rows], float))
            rates = vectors.take(self._positions, axis=1)
            found = filter_draws(
                family, scales, rates, z, self._means, spreads, z.size, True, tolerance
            )
            total = log_priors + found[2]
            return np.where(total < math.inf, total, -math.inf)

        return np.concatenate(thread_map(evaluate, self._batches(len(points), z.size)))

    def constrain(self, points: Floats) -> Floats:
        return self.table.values(constrain_rows(self.table.encoded, np.array(points, float))[0])

    def unconstrain(self, values: Floats) -> Floats:
        return unconstrain_rows(self.table.encoded, self.table.vectors(values), len(self.names))

    def conditionals_at(self, params: Any) -> Conditionals:
        given, gaps = named_values(params, {}), np.zeros((1, self.profile.mean.size))
        for j, name in enumerate(self.layout.names):
            gaps[0, j] = given.pop(name, self.profile.mean[j]) - self.profile.mean[j]
        effects = self.layout.effects(gaps, most=math.inf)
        return self._filtered(self.table.checked_values(given), self.layout, effects, 0)[0]

    def starting_points(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal((count, len(self.names))) * np.linspace(0, 1, count)[:, None]

    def prior_draws(self, rng: np.random.Generator, count: int) -> Floats:
        return self.table.prior_draws(rng, count, self.constrain)

    def prior_record(self) -> dict[str, Any]:
        return self.priors.record() | self.profile.record()

    def estimates(self, centre: Floats, variances: Floats) -> dict[str, tuple[float, float]]:
        """Name the coordinates' means and variances, and add the effects' that a pool learns."""
        own, profile = zip(self.names, centre, variances, strict=True), self.profile
        effects = zip(self.layout.names, profile.mean, (profile.factor**2).sum(axis=1), strict=True)
        shared = [x for x in effects if x[0].startswith(("exog[", "shared["))]
        return {name: (float(mean), max(float(var), 1e-12)) for name, mean, var in [*own, *shared]}

    def _effect_gaps(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        """Draw the coefficients' gaps from their means, in opposite pairs."""
        normals = (rng or stream(0, "effects")).standard_normal(
            (-(-count // 2), self.profile.mean.size)
        )
        gaps = normals @ self.profile.factor.T
        return np.stack([gaps, -gaps], axis=1).reshape(2 * len(gaps), -1)[:count]

    def estimated_apart(self, count: int) -> dict[str, Floats]:
        kept = [j for j, x in enumerate(self.layout.names) if x.partition("[")[0] in _REPORTED]
        normals = stream(0, "reported").standard_normal(
            (self.profile.mean.size * bool(kept), count)
        )
        mean, factor = self.profile.mean, self.profile.factor
        return {self.layout.names[j]: mean[j] + factor[j] @ normals for j in kept}

    def effect_draws(self, values: Floats) -> Floats:
        return self.profile.mean + self._effect_gaps(len(values))

    def known_factors(self) -> dict[str, Floats]:
        data, closures = self.data, self.profile.closures
        factors = {"exposure": data.exposure()[data.diff :]} if data.has_exposure else {}
        return factors | ({"open": 1.0 * closures.is_open(data.y.index)} if closures.steps else {})

    def _filtered(
        self, values: Floats, layout: Layout, effects: Floats, start: int
    ) -> tuple[Conditionals, Floats]:
        arguments, states, _ = filter_draws(
            self.family, self.priors.scales, self._rates(values), layout.z, effects,
            layout.spreads, int(start), False, None if self.counts else 0.0,
        )  # fmt: skip
        return Conditionals(self.family, arguments), states

    def _with_doubt(
        self, values: Floats, gaps: Floats, layout: Layout, start: int
    ) -> tuple[Floats, Floats]:
        """Filter under draws of the effects; return the arguments, and the last states."""

        def part(rows: slice) -> tuple[Conditionals, Floats]:
            return self._filtered(values[rows], layout, layout.effects(gaps[rows]), start)

        parts = thread_map(part, self._batches(len(values), max(layout.z.size, 1)))
        arguments = np.concatenate([x.arguments for x, _ in parts], axis=1)
        return arguments, np.vstack([states for _, states in parts])

    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        if data is None:
            return self._filtered(values, self.layout, self._means, start)[0]
        layout, gaps = Layout.of(self.profile, self.effects, data), self._effect_gaps(len(values))
        return Conditionals(self.family, self._with_doubt(values, gaps, layout, start)[0])

    def persistence(self, values: Floats) -> Floats:
        return self.table.by_variable(values)["rho"]

    def autocorrelations(self, values: Floats, lags: int) -> Floats:
        raise InputError("a structural model's level wanders, so it implies no autocorrelations")

    def misfits(self) -> list[str]:
        return []

    def notices(self) -> list[str]:
        return words.notices(self.model, self.data, self.profile)

    def in_words(self) -> str:
        return words.findings(self.model, self.data, self.profile, self.priors.zero_runs)

    def in_brief(self) -> str:
        return words.in_brief(self.data, self.profile)

    def _program(self, name: str, data: dict[str, Any], *, named: bool = False) -> StanProgram:
        parts = {"counts": self.counts, "zero_runs": self.priors.zero_runs}
        code = structural_code(name, self.model, named=named, **parts)
        data |= {"R": max(self.profile.mean.size, 1)} | self.priors.scales._asdict()
        data |= {part: int(has) for part, has in parts.items()}
        return StanProgram(code, data, list(self.table.variables))

    def _past_data(self) -> dict[str, Any]:
        # Every prior, so that these data also suit the program of a model that left parts open.
        priors = structural_table(self.priors.normals, counts=None, zero_runs=None).stan_data()
        series = series_data(self.z) | {"r": self.layout.means, "w": self.layout.spreads}
        return series | by_name(priors)

    def _split(self, future: Future) -> tuple[Layout, Layout]:
        whole = Layout.of(self.profile, self.effects, future.data, future.horizon)
        return whole.part(slice(future.origin)), whole.part(slice(future.origin, None))

    def _future_data(self, future: Future, ahead: Layout) -> dict[str, Any]:
        return future.stan_data() | {
            "future_r": ahead.means,
            "future_w": ahead.spreads,
            "future_columns": _padded(ahead.columns),
            "most_doubt": MOST_DOUBT if self.counts else 1e300,
            "capacity": min(self.capacity, 1e300),
        }

    def _ends(
        self, values: Floats, past: Layout, rng: np.random.Generator | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Keep some draws, and give their last states and their effects' gaps."""
        count = COMMON_PATHS if self.profile.loan else min(len(values), _FORECAST_DRAWS)
        values = values[np.linspace(0, len(values) - 1, count).astype(int)]
        gaps = self._effect_gaps(count, rng)
        return values, self._with_doubt(values, gaps, past, past.z.size)[1], gaps

    def sampling_program(self, *, named: bool) -> StanProgram:
        return self._program("posterior", self._past_data(), named=named)

    def forecast_program(self, values: Floats, future: Future) -> StanProgram:
        past, ahead = self._split(future)
        values, states, gaps = self._ends(values, past)
        draws = draws_data(self.table.by_variable(values), np.hstack([states, _padded(gaps)]))
        return self._program("forecast", self._future_data(future, ahead) | draws)

    def compiled_paths(
        self, values: Floats, future: Future, count: int, rng: np.random.Generator
    ) -> Floats:
        past, ahead = self._split(future)
        values, states, gaps = self._ends(values, past, rng)  # its own, since paths may be added
        effects = np.ascontiguousarray(ahead.effects(gaps).T)
        for name, moves in self.profile.loan.gaps.items() if self.profile.loan else ():
            j = self.layout.names.index(name)
            moves = moves * (self.profile.mean[j] + gaps[:, j, None])
            own = effects[:, -future.horizon :]
            own[:] = own * np.exp(moves) if self.counts else own + moves
        bounds = 0.0 if future.nonnegative else -math.inf, self.capacity
        paths = draw_paths(
            self.family, rng, self.priors.scales, self._rates(values), states, effects,
            ahead.spreads, future.known, bounds, count,
        )  # fmt: skip
        return paths[:, -future.horizon :]

    def plain_program(self, future: Future) -> StanProgram:
        factor = self.profile.factor if self.profile.mean.size else np.zeros((1, 1))
        doubt = {"columns": _padded(self.layout.columns), "effects_factor": factor}
        ahead = self._future_data(future, self._split(future)[1])
        return self._program("plain", self._past_data() | doubt | ahead)

    def initial_values(self, values: Floats) -> list[dict[str, Any]]:
        return [dict(zip(self.names, row, strict=True)) for row in values.tolist()]


def _padded(matrix: Floats) -> Floats:
    """Give Stan a column of zeros in place of none, which JSON cannot express."""
    return matrix if matrix.shape[1] else np.zeros((len(matrix), 1))
