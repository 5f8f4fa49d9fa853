"""An INGARCH model's posterior. `model.interface.Posterior` documents its members."""

import math

import numpy as np

from gpdstan.distributions.lanes import LANES
from gpdstan.errors import InputError
from gpdstan.model.conditionals import Conditionals, log_pmfs, signed_log_likelihoods, sum_tolerance
from gpdstan.model.describing import listed
from gpdstan.model.effects import Design
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.ingarch.dynamics import (
    Recursion,
    coordinates_of,
    draw_onward,
    evaluate_points,
    filter_vectors,
)
from gpdstan.model.ingarch.process import implied_autocorrelations
from gpdstan.model.ingarch.programs import ingarch_code
from gpdstan.model.ingarch.simulation import recursion_of
from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.ingarch.starts import starting_points
from gpdstan.model.interface import Caveat, Posterior, StanProgram
from gpdstan.model.priors import Priors, priors_record
from gpdstan.model.stan_source import by_name, draws_data, series_data
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, StanVariables
from gpdstan.runtime.threads import batches, thread_map
from gpdstan.series.inputs import ParameterValues
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_VARIANCES = {
    "affine": "has a floor, and grows with the size of the mean",
    "garch": "rises after large errors",
}
_NOTABLE_CORRELATION = 0.1  # a weaker negative one costs a forecast next to nothing
_CLEAR_ERRORS = 3.5  # standard errors, which chance alone passes once in thousands of series

_UNFIXED, _FAR_FROM_FIXED = 1.4, 2.0  # the model's mean over the past, over the values' own
_SLIGHT_EVENTS = 3  # added to their sum, since the prior rightly counts beside so few


def check_series(spec: IngarchSpec, data: Observations) -> None:
    """Explain why a series cannot be fitted, if it cannot."""
    data.check_fittable(max(MIN_LENGTH, len(spec.core_names) + 1, spec.memory + 2))
    if data.has_exposure:
        raise InputError("exposure needs StructuralINGARCH or AutoGPDINGARCH, not GPDINGARCH")
    if spec.counts and (where := data.first_negative()):
        raise InputError(f"family={spec.family!r} is for counts, but {where}: use family='gpd'")


class IngarchPosterior(Posterior):
    """The unnormalised posterior of the free parameters."""

    model: IngarchSpec
    priors: Priors

    def __init__(self, spec: IngarchSpec, data: Observations, priors: Priors | None = None) -> None:
        self.model, self.data, self.z, self.family = spec, data, data.z, spec.distribution
        self.variance_can_vanish, self.smooths = spec.variance_can_vanish, not spec.counts
        self.periods = [spec.season] if spec.season else []
        self.priors = priors or spec.priors.scaled_to(
            self.z,
            self.family,
            proportional=spec.variance == "proportional",
            log_link=spec.link == "log",
        )
        self.effects = spec.effects(data.regressor_names, len(data.y))
        design = Design.of(self.effects, data)
        self._seen = ~np.isnan(self.z)
        scales = design.prior_scales(self._seen, logarithmic=spec.counts)
        self.table = spec.table(self.priors, scales, self._level_unit())
        self.table.check(spec.fixed)
        held = "alpha0" in self.table.held
        if self.priors.alpha0_sd == math.inf and not held:
            self.flat_prior = "alpha0", spec.counts, spec.link
        mirrored = not held or any(x.is_mirrored for x in self.table.stated)
        self.sign_coordinate = self.names.index("alpha0") if mirrored else None
        self.recursion = recursion_of(spec, self.table, self.z, design.matrix)

    def _level_unit(self) -> float:
        sd = max(float(np.nanstd(self.z)), 0.1)
        if self.model.variance_can_vanish:
            # The likelihood then sees ratios to the mean, even of a mean far below its error.
            return sd / math.sqrt(self._seen.sum()) / 4
        return 3.0 if self.model.link == "log" else sd

    def _evaluated(self, points: Floats, smoothing: float) -> tuple[Floats, Floats, Floats]:
        rows = np.array(points, dtype=float, order="C")
        table = self.table.encoded
        vectors = table.fixed[None].repeat(len(rows), axis=0)
        return vectors, *evaluate_points(table, self.recursion, rows, vectors, float(smoothing))

    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        z = self.recursion.z
        tolerance = sum_tolerance(rough, self.z.size)

        def evaluate(rows: slice) -> Floats:
            _, total, arguments = self._evaluated(points[rows], smoothing)
            if self.family.counts:
                terms = log_pmfs(self.family, z, arguments, tolerance)
                total += terms.sum(axis=1, where=self._seen)
            else:
                total += signed_log_likelihoods(z, arguments, tolerance)
            return np.where(total < math.inf, total, -math.inf)

        return np.concatenate(thread_map(evaluate, batches(len(points), z.size, LANES)))

    def constrain(self, points: Floats) -> Floats:
        parts = batches(len(points), self.z.size)
        vectors = thread_map(lambda rows: self._evaluated(points[rows], 0.0)[0], parts)
        return self.table.values(np.vstack(vectors))

    def unconstrain(self, values: Floats) -> Floats:
        table = self.table.encoded
        size = len(self.names)
        vectors = self.table.vectors(values)
        return np.array([coordinates_of(table, self.recursion, row, size) for row in vectors])

    def checked_values(self, params: ParameterValues) -> Floats:
        """Turn a user's named values into one row."""
        return self.table.checked_values(self.model.named_values(params))

    def conditionals_at(self, params: ParameterValues) -> Conditionals:
        return self.conditionals(self.checked_values(params))

    def caveats(self, values: Floats, horizon: int) -> list[Caveat]:
        # With λ near 1 or a tiny size, nearly all of a mean lies in a tail that was never seen.
        if not self.family.counts:
            return []
        means = self.conditionals(values).moments()[0][self._seen]
        seen = self.z[self._seen]
        if (excess := means.sum() / (seen.sum() + _SLIGHT_EVENTS)) < _UNFIXED:
            return []
        text = (
            f"the series is too lumpy for this model to fix its mean: that is {means.mean():,.1f}"
            f" over the past, whose values averaged {seen.mean():,.1f}. Use the median and the"
            " quantiles, or the automatic model (--model auto)"
        )
        return [Caveat(text, surprising=True, grave=excess > _FAR_FROM_FIXED)]

    def starting_points(self, rng: np.random.Generator, count: int) -> Floats:
        return starting_points(self.model, self.table, self.recursion, rng, count)

    def simulated(self, values: Floats, rng: np.random.Generator) -> Floats:
        vectors = self.table.vectors(values)
        return np.array([draw_onward(self.family, rng, self.recursion, x, 0)[0] for x in vectors])

    def prior_record(self) -> Record:
        return priors_record(self.priors)

    def _over(self, data: Observations | None) -> Recursion:
        if data is None:
            return self.recursion
        return recursion_of(self.model, self.table, data.z, Design.of(self.effects, data).matrix)

    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        vectors = self.table.vectors(values)
        arguments, _ = filter_vectors(self._over(data), vectors, int(start), float(smoothing))
        return Conditionals(self.family, arguments)

    def persistence(self, values: Floats) -> Floats:
        variables = self.table.by_variable(values)
        result: Floats = variables["alpha"].sum(axis=1) + variables["beta"].sum(axis=1)
        return result

    def autocorrelations(self, values: Floats, lags: int) -> Floats:
        rows = (dict(zip(self.table.names, x, strict=False)) for x in self.table.vectors(values))
        return np.array([implied_autocorrelations(self.model, row, lags) for row in rows])

    def misfits(self) -> list[str]:
        centred = np.nan_to_num(self.z - np.nanmean(self.z))
        products = centred[1:] * centred[:-1] / (centred @ centred)
        # A changing variance inflates the usual standard error of 1/√T; this one allows for it.
        error = float(np.linalg.norm(products))
        plausible = products.sum() > -max(_NOTABLE_CORRELATION, _CLEAR_ERRORS * error)
        if self.model.has_signed_coefficients or self.effects or plausible:
            return []
        counts = " and family='gpd', or else link='log' (--link log)" if self.model.counts else ""
        return [
            f"the modelled series has autocorrelation {products.sum():.2f} at lag 1, and"
            " non-negative coefficients cannot express a negative one: use signed=True with"
            f" variance='affine' (--signed --variance affine){counts}"
        ]

    def in_words(self) -> str:
        spec = self.model
        causes = [x for effect in self.effects for x in effect.in_words()]
        zeros = " with extra zeros" if spec.zero_inflated else ""
        mean = "log mean" if spec.link == "log" else "mean"
        return (
            f"{self.data.subject_in_words()} are {self.family.in_words}{zeros}, whose {mean}"
            f" depends on {listed(['the recent past', *causes])}. Their variance"
            f" {_VARIANCES.get(spec.variance, self.family.variance_in_words)}."
        )

    def in_brief(self) -> str:
        return f"INGARCH, {self.model.family}" + (", changes" if self.data.diff else "")

    def _program(self, name: str, data: StanVariables, *, named: bool = False) -> StanProgram:
        regressors = bool(self.data.regressor_names)
        code = ingarch_code(name, self.model, self.table, regressors=regressors, named=named)
        data["R"] = self.recursion.regressors.shape[1]
        return StanProgram(code, data)

    def _past_data(self, *, tuning: bool) -> StanVariables:
        data = series_data(self.z) | by_name(self.table.stan_data(tuning=tuning))
        return data | ({"regressors": self.recursion.regressors} if self.effects else {})

    def _future_data(self, future: ForecastOrigin) -> StanVariables:
        ahead = Design.of(self.effects, future.data, future.horizon).matrix[future.origin :]
        return future.stan_data() | ({"future_regressors": ahead} if self.effects else {})

    def tuned_program(self, *, named: bool) -> StanProgram:
        return self._program("posterior", self._past_data(tuning=True), named=named)

    def forecast_program(self, values: Floats, future: ForecastOrigin) -> StanProgram:
        whole = self._over(future.data)
        origin = future.origin
        past = whole._replace(z=whole.z[:origin], regressors=whole.regressors[:origin])
        _, states = filter_vectors(past, self.table.vectors(values), origin, 0.0)
        states = states if self.model.variance == "garch" else states[:, :-1]  # h is constant
        data = self._future_data(future) | draws_data(self.table.by_variable(values), states)
        return self._program("forecast", data)

    def plain_program(self, future: ForecastOrigin) -> StanProgram:
        return self._program("plain", self._past_data(tuning=False) | self._future_data(future))
