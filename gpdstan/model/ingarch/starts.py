"""Where the search for an INGARCH posterior's modes starts."""

import math

import numpy as np
from scipy.special import logit

from gpdstan.model.ingarch.dynamics import Recursion
from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.parameters.blocks import Beta, LogNormal
from gpdstan.model.parameters.coefficients import Coefficients
from gpdstan.model.parameters.dispersion import Dispersion
from gpdstan.model.parameters.intercepts import Intercept
from gpdstan.model.parameters.table import Table
from gpdstan.model.priors import short_run_variance
from gpdstan.runtime.arrays import Floats


def _without_effects(spec: IngarchSpec, recursion: Recursion) -> tuple[Floats, Floats]:
    """Estimate the effects by least squares; return them, and the observed values without them."""
    seen = ~np.isnan(recursion.z)
    z, regressors = recursion.z[seen], recursion.regressors[seen]
    design = np.column_stack([np.ones(z.size), regressors])
    effects = np.linalg.lstsq(design, np.log(z + 0.5) if spec.counts else z, rcond=1e-6)[0][1:]
    return effects, z / np.exp(regressors @ effects) if spec.counts else z - regressors @ effects


def _levels(spec: IngarchSpec, x: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
    """Scatter the process's mean, on the scale of the recursion."""
    error = math.sqrt(max(x.var(), 0.01) / x.size)
    if spec.link == "log":
        return math.log(max(x.mean(), 0.01)) + 0.3 * noise
    if not spec.variance_can_vanish:
        result: Floats = x.mean() + error * noise
        return result
    size = error * np.exp(rng.uniform(-1, math.log(x.size) / 2, noise.size))
    return np.where(
        rng.random(noise.size) < 0.3, x.mean() + error * noise, np.copysign(size, noise)
    )


def _typical_shape(spec: IngarchSpec, mean: float, variance: float) -> float:
    shape = spec.distribution.typical_shape(mean, variance) or 0.5
    if not spec.counts and (spec.variance == "garch" or "phi" in spec.fixed):
        # No φ keeps λ's share of the variance down.
        shape = min(shape, max(1 - 1.5 * math.sqrt(abs(mean) / variance), 0.2))
    return shape


def starting_points(
    spec: IngarchSpec, table: Table, recursion: Recursion, rng: np.random.Generator, count: int
) -> Floats:
    """Scatter plausible coordinates, using the series' moments where they say something."""
    effects, x = _without_effects(spec, recursion)
    variance = short_run_variance(x)
    shape = _typical_shape(spec, x.mean(), variance)
    u = {name: rng.standard_normal(count) for name in table.names}
    for block in table.blocks:
        name = block.names[-1]
        if isinstance(block, Intercept):
            level = _levels(spec, x, u[name], rng) / block.unit
            u[name] = np.log(np.maximum(level, 0.01)) if block.positive else np.arcsinh(level)
        elif isinstance(block, Dispersion):
            u[name] = 0.6 * u[name] + math.log(variance if block.tied else block.scale)
        elif isinstance(block, LogNormal):
            typical = variance / 2 if name == "omega" else shape
            u[name] = 0.6 * u[name] + math.log(typical / block.median)
        elif isinstance(block, Coefficients):
            for (effect, own), estimate in zip(block.members.items(), effects, strict=True):
                u[effect] = np.full(count, estimate / own.unit)
        if isinstance(block, Beta | Dispersion) and block.names[0] == spec.distribution.shape_name:
            u[block.names[0]] = 0.7 * u[block.names[0]] + logit(shape)
    offsets = {"garch_a": -2.0, "garch_b": 1.0, "zero_prob": -2.0}
    alphas, betas = spec.alpha_names, spec.beta_names
    if spec.has_signed_coefficients:
        spread = 1.5 / math.sqrt((len(alphas) + len(betas) + 1) // 2)
    else:
        spread = 1.5
        offsets |= dict.fromkeys(alphas, -1.5 - math.log(len(alphas)))
        offsets |= dict.fromkeys(betas, -math.log(max(len(betas), 1)))
    u |= {name: spread * u[name] for name in alphas + betas}
    u = {name: column + offsets.get(name, 0) for name, column in u.items()}
    # A stated prior has a coordinate of its own, which is about standard under it.
    u |= {x.name: rng.standard_normal(count) for x in table.stated if not x.is_mirrored}
    return table.rows(u)
