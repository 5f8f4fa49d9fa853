"""A model joined to a series: what the samplers and the results work with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.coordinates import Space, constrain_rows, unconstrain
from gpdstan.model.design import design_matrix, effect_scales
from gpdstan.model.dynamics import ALPHA, ALPHA0, EXCESS, GARCH_A, LAM, OMEGA, SCALARS, Dynamics
from gpdstan.model.likelihood import log_posteriors
from gpdstan.model.priors import Priors
from gpdstan.model.spec import ModelSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.threads import batches, thread_map
from gpdstan.series.calendar import label
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations


def dynamics_of(spec: ModelSpec, z: Floats, regressors: Floats) -> Dynamics:
    """Pack a series and a model's recursion for compiled code."""
    return Dynamics(
        np.array(z, dtype=float),
        np.array(regressors, dtype=float, order="C"),
        np.array(spec.alpha_lags, dtype=np.int64),
        np.array(spec.beta_lags, dtype=np.int64),
        max(spec.alpha_lags + spec.beta_lags),
        spec.counts,
        spec.presample == "mean",
    )


@dataclass(frozen=True)
class Layout:
    """Where each named parameter sits in the vector that compiled code takes."""

    spec: ModelSpec
    effects: list[str]

    @property
    def vector_names(self) -> list[str]:
        return [*SCALARS, *self.spec.alpha_names, *self.spec.beta_names, *self.effects]

    @property
    def names(self) -> list[str]:
        """The model's parameters, in the order in which users see them."""
        return self.spec.core_names + self.effects

    @property
    def free_names(self) -> list[str]:
        return [name for name in self.names if name not in self.spec.fixed]

    def check_known(self, names: Mapping[str, float]) -> None:
        """Refuse the name of an effect that the model turned out not to have."""
        if unknown := [name for name in names if name not in self.names]:
            known = ", ".join(self.names)
            raise InputError(f"this model has no parameter {unknown[0]!r}; it has {known}")

    def pack(self, free: Floats) -> Floats:
        """Turn rows of free parameters, as users see them, into parameter vectors."""
        position = {name: i for i, name in enumerate(self.vector_names)}
        values = np.zeros((*free.shape[:-1], len(position)))
        values[..., [position[name] for name in self.free_names]] = free
        for name, value in self.spec.fixed.items():
            values[..., position[name]] = value
        if "phi" in self.names:
            values[..., EXCESS] = np.maximum(values[..., EXCESS] - (1 - values[..., LAM]) ** -2, 0)
        return values

    def unpack(self, values: Floats) -> Floats:
        """Invert `pack`."""
        named = values.copy()
        named[..., EXCESS] += (1 - values[..., LAM]) ** -2
        return named[..., [self.vector_names.index(name) for name in self.free_names]]


def _stick_shapes(weights: Floats, free: np.ndarray, last: float) -> Floats:
    """Give the Beta shapes of the pieces that make a Dirichlet on the free entries."""
    later = np.cumsum((weights * free)[::-1])[::-1] - weights * free
    return np.column_stack([weights, later + last])


def _space(layout: Layout, priors: Priors, dynamics: Dynamics) -> Space:
    spec, names = layout.spec, layout.vector_names
    free = np.isin(names, layout.free_names)
    alphas, betas = spec.alpha_lags, spec.beta_lags
    coefficients = slice(ALPHA, ALPHA + len(alphas) + len(betas))
    shapes = np.ones((len(names), 2))
    shapes[GARCH_A : GARCH_A + 2] = _stick_shapes(np.ones(2), free[GARCH_A : GARCH_A + 2], 1.0)
    if spec.signed:
        shapes[coefficients] = priors.signed_concentration
    else:
        weights = np.repeat(priors.concentration[1:], [len(alphas), len(betas)])
        shapes[coefficients] = _stick_shapes(weights, free[coefficients], priors.concentration[0])

    seen = ~np.isnan(dynamics.z)
    phi_shape, phi_scale = priors.phi_gamma or (0.0, priors.phi_median)
    scales = np.ones(len(names))
    scales[[ALPHA0, EXCESS, OMEGA]] = priors.alpha0_sd, phi_scale, priors.omega_median
    scales[coefficients.stop :] = np.multiply(
        effect_scales(layout.effects, dynamics.regressors[seen], counts=spec.counts),
        priors.regressor_sd or 1.0,
    )
    sd = max(float(dynamics.z[seen].std()), 0.1)
    betas_among_alphas = set(betas) <= set(alphas)
    return Space(
        slot=np.where(free, np.cumsum(free) - 1, -1).astype(np.int64),
        fixed=np.array([spec.fixed.get(name, 0.0) for name in names]),
        shapes=shapes,
        scales=scales,
        log_sd=priors.log_sd,
        phi_shape=phi_shape,
        # With walls the likelihood sees ratios to the mean, even of a mean far below its error.
        level_unit=sd / math.sqrt(seen.sum()) / 4 if spec.has_walls else sd,
        phi_tied=spec.has_walls,
        signed=bool(spec.signed),
        beta_by_partials=isinstance(spec.q, int) and betas_among_alphas,
        joint_by_partials=isinstance(spec.p, int) and betas_among_alphas,
        alpha_at_beta_lag=np.array(
            [alphas.index(lag) if lag in alphas else -1 for lag in betas], dtype=np.int64
        ),
    )


def check_series(spec: ModelSpec, data: Observations) -> None:
    """Explain why a series cannot be fitted, if it cannot."""
    z = data.z
    seen = z[~np.isnan(z)]
    subject = f"the series, differenced at lag {data.diff}," if data.diff else "the series"
    needed = max(MIN_LENGTH, len(spec.core_names) + 1, max(spec.alpha_lags + spec.beta_lags) + 2)
    if seen.size < needed:
        raise InputError(f"{subject} has {seen.size} usable values; this model needs {needed}")
    if np.ptp(seen) == 0:
        raise InputError(
            f"{subject} is constant: every value is {seen[0]:.0f}. There is no variation to"
            " model, and the only forecast that it supports is more of the same"
        )
    if spec.counts and seen.min() < 0:
        raise InputError(
            f"family={spec.family!r} is for counts, but {subject} is {seen.min():.0f} at"
            f" {label(data.z_index[int(np.nanargmin(z))])}: use family='gpd'"
        )


class Posterior:
    """The unnormalised posterior of a model's free parameters, given a series."""

    def __init__(self, spec: ModelSpec, data: Observations, priors: Priors | None = None) -> None:
        self.spec, self.data = spec, data
        effects, regressors = design_matrix(spec, data)
        self.layout = Layout(spec, effects)
        self.layout.check_known(spec.fixed)
        self.dynamics = dynamics_of(spec, data.z, regressors)
        self.priors = priors or spec.priors.scaled_to(
            self.dynamics.z, counts=spec.counts, proportional=spec.variance == "proportional"
        )
        self.space = _space(self.layout, self.priors, self.dynamics)
        self.size = len(self.layout.free_names)

    def log_density(self, points: Floats, smoothing: float = 0.0) -> Floats:
        """Compute log prior plus log likelihood at rows of coordinates."""
        points = np.array(points, dtype=float, order="C")

        def evaluate(rows: slice) -> Floats:
            return log_posteriors(self.dynamics, self.space, points[rows], smoothing)

        return np.concatenate(thread_map(evaluate, batches(len(points), self.dynamics.z.size)))

    def values(self, points: Floats) -> Floats:
        """Turn rows of coordinates into parameter vectors."""
        rows = np.array(points, dtype=float, order="C")
        parts = batches(len(rows), self.dynamics.z.size // 10)
        return np.vstack(
            thread_map(lambda part: constrain_rows(self.dynamics, self.space, rows[part]), parts)
        )

    def coordinates(self, values: Floats) -> Floats:
        """Turn parameter vectors into rows of coordinates."""
        rows = np.array(values, dtype=float, order="C")
        return np.array([unconstrain(self.dynamics, self.space, row) for row in rows])
