"""The distribution of each z_t given the past, under each of many parameter draws."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpdstan.distributions.kernel import TOLERANCE, gpd_logpmf
from gpdstan.distributions.lanes import FAR, LAM, LANES, NEAR, RESULT, WORK_SIZE, gpd_logpmf_lanes
from gpdstan.distributions.student import outlier_at, outlier_cdf, outlier_pmf, outlier_variance
from gpdstan.model.families.base import Family
from gpdstan.model.families.differences import rate_pair
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled, inlined
from gpdstan.runtime.threads import batches, thread_map

ARGUMENTS = 6  # of `Conditionals`
_OUTLIER_REACH = 30  # scales, beyond which lies under 1e-5 of the outliers' mass


def sum_tolerance(rough: bool, length: int) -> float:
    """Give the share of an observation's probability that a sampler may lose.

    A `rough` log-likelihood is short by at most 0.01, and by nearly the same at every point.
    """
    return min(0.01 / length, 1e-4) if rough else 1e-8


@inlined
def _with_extra_zeros(z: float, log_pmf: float, zero_prob: float) -> float:
    if z == 0:
        return math.log(zero_prob + (1 - zero_prob) * math.exp(log_pmf))
    return log_pmf + math.log1p(-zero_prob)


@compiled
def log_pmfs(family: Family, z: Floats, arguments: Floats, tolerance: float) -> Floats:
    """Compute log P(z_t) for each draw and step of `Conditionals.arguments`."""
    result = np.empty((arguments.shape[1], arguments.shape[2]))
    for s in range(result.shape[0]):
        mean, extra, shape = arguments[0, s], arguments[1, s], arguments[2, s]
        zero_prob, row = arguments[3, s], result[s]
        for t in range(z.size):
            row[t] = family.logpmf(z[t], mean[t], extra[t], shape[t], tolerance)
        outlier_prob, outlier_scale = arguments[4, s], arguments[5, s]
        for t in range(z.size):
            if outlier_prob[t] > 0:
                wide = outlier_pmf(z[t], mean[t], outlier_scale[t], family.counts)
                row[t] = math.log((1 - outlier_prob[t]) * math.exp(row[t]) + outlier_prob[t] * wide)
            if zero_prob[t] > 0:
                row[t] = _with_extra_zeros(z[t], row[t], zero_prob[t])
    return result


@compiled
def signed_log_likelihoods(z: Floats, arguments: Floats, tolerance: float) -> Floats:
    """Sum `log_pmfs` over the observed steps, for a signed family without outliers.

    Draws are taken side by side, in SIMD lanes.
    """
    count = arguments.shape[1]
    totals, work = np.zeros(count), np.empty(WORK_SIZE)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for t in range(z.size):
            if z[t] != z[t]:
                continue
            for j in range(LANES):
                s = min(first + j, count - 1)
                toward_z = math.copysign(1.0, z[t]) * arguments[0, s, t]
                lam = arguments[2, s, t]
                work[NEAR + j], work[FAR + j] = rate_pair(toward_z, arguments[1, s, t], lam)
                work[LAM + j] = lam
            if 2 * used > LANES:
                gpd_logpmf_lanes(abs(z[t]), work, tolerance)
            else:  # a few are cheaper one by one
                for j in range(used):
                    near, far, lam = work[NEAR + j], work[FAR + j], work[LAM + j]
                    work[RESULT + j] = gpd_logpmf(abs(z[t]), near, far, lam, tolerance)
            for j in range(used):
                term, zero_prob = work[RESULT + j], arguments[3, first + j, t]
                if zero_prob > 0:
                    term = _with_extra_zeros(z[t], term, zero_prob)
                totals[first + j] += term
    return totals


@inlined
def draw_value(
    family: Family,
    rng: np.random.Generator,
    mean: float,
    extra: float,
    shape: float,
    zero_prob: float,
    outlier_prob: float,
    outlier_scale: float,
) -> float:
    """Draw z_t, which may be an extra zero or an outlier.

    It takes as much from the generator whichever it is, so that two plans' paths stay in step.
    """
    ordinary, kind = family.draw(rng, mean, extra, shape), rng.random()
    kept, place = (rng.random(), rng.random()) if outlier_prob > 0 else (0.0, 0.0)
    if kind < zero_prob:
        return 0.0
    if 1 - kind <= outlier_prob * (1 - zero_prob):
        return outlier_at(kept, place, mean, outlier_scale, family.counts)
    return ordinary


@compiled
def _draw(family: Family, rng: np.random.Generator, arguments: Floats) -> Floats:
    result = np.empty((arguments.shape[1], arguments.shape[2]))
    for s in range(result.shape[0]):
        for t in range(result.shape[1]):
            at = arguments[:, s, t]
            result[s, t] = draw_value(family, rng, at[0], at[1], at[2], at[3], at[4], at[5])
    return result


@dataclass(frozen=True)
class Conditionals:
    """A family, and its arguments as (argument, draw, step).

    They are the family's mean, extra variance and shape; the probability of an extra zero; and
    the probability and scale of an outlier, which has the same mean and far heavier tails.
    A value is `around` plus a draw from all that.
    """

    family: Family
    arguments: Floats
    around: int = 0

    @classmethod
    def of(
        cls,
        family: Family,
        mean: ArrayLike,
        extra: ArrayLike,
        shape: ArrayLike = 0,
        zero_prob: ArrayLike = 0,
    ) -> "Conditionals":
        """Gather arguments that broadcast to (draw, step). There are no outliers."""
        parts = np.broadcast_arrays(np.atleast_2d(mean), extra, shape, zero_prob, 0, 0)
        return cls(family, np.array(parts, dtype=float))

    @property
    def zero_prob(self) -> Floats:
        result: Floats = self.arguments[3]
        return result

    def part(
        self, draws: slice | Ints = slice(None), steps: slice | Ints | list[int] = slice(None)
    ) -> "Conditionals":
        """Keep, or repeat, some draws and steps."""
        return replace(self, arguments=np.ascontiguousarray(self.arguments[:, draws][:, :, steps]))

    def without_outliers(self) -> "Conditionals":
        """Keep the distribution of an ordinary value."""
        arguments = self.arguments.copy()
        arguments[4] = 0
        return replace(self, arguments=arguments)

    def transposed(self) -> "Conditionals":
        """Exchange draws and steps, so that each draw can be given a value of its own."""
        return replace(self, arguments=np.ascontiguousarray(self.arguments.swapaxes(1, 2)))

    def logpmf(self, z: Floats) -> Floats:
        """Compute log P(z_t); NaN where z_t is missing."""
        points = np.array(z, dtype=float) - self.around

        def evaluate(rows: slice) -> Floats:
            return log_pmfs(self.family, points, self.part(rows).arguments, TOLERANCE)

        return np.vstack(thread_map(evaluate, batches(*self.arguments.shape[1:])))

    def cdf(self, z: Floats) -> Floats:
        """Compute P(Z_t ≤ z_t); NaN where z_t is missing."""
        result = np.full(self.zero_prob.shape, np.nan)
        seen = np.flatnonzero(~np.isnan(z))

        def fill(some: slice) -> None:
            arguments = self.part(steps=seen[some]).arguments.reshape(ARGUMENTS, -1)
            mean, extra, shape, zero_prob, outlier_prob, scale = arguments
            points = np.tile(np.asarray(z, dtype=float)[seen[some]] - self.around, len(result))
            below = self.family.cdf(points, mean, extra, shape)
            if outlier_prob.any():
                wide = outlier_cdf(points, mean, scale, counts=self.family.counts)
                below = below + outlier_prob * (wide - below)
            below = (1 - zero_prob) * below + zero_prob * (points >= 0)
            result[:, seen[some]] = below.reshape(len(result), -1)

        thread_map(fill, batches(seen.size, 50 * len(result)))
        return result

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw each z_t, given the real past."""
        parts = batches(*self.arguments.shape[1:])
        drawn = [_draw(self.family, rng, self.part(rows).arguments) for rows in parts]
        return np.vstack(drawn) + self.around

    def spread(self) -> tuple[Floats, Floats, Floats]:
        """Give the family's own mean, standard deviation and `Family.tail_length`."""
        mean, extra, shape = self.arguments[:3]
        sd = np.sqrt(self.family.variance(mean, extra, shape))
        return mean + self.around, sd, self.family.tail_length(mean, shape)

    def reach(self) -> Floats:
        """Give the distance from the mean within which all but a negligible mass lies."""
        _, sd, tail = self.spread()
        outlier_prob, scale = self.arguments[4:]
        of_outliers = np.where(outlier_prob > 0, _OUTLIER_REACH * scale, 0)
        return np.maximum(7 * sd + 6 + 15 * tail, of_outliers)

    def moments_by_draw(self) -> tuple[Floats, Floats]:
        """Compute the mean and variance of each z_t, under each draw."""
        mean, sd = self.arguments[0], self.spread()[1]
        zero_prob, outlier_prob, scale = self.arguments[3:]
        variance = sd**2
        if outlier_prob.any():
            wide = outlier_variance(mean, scale, counts=self.family.counts)
            variance += outlier_prob * (wide - variance)
        variance = (1 - zero_prob) * (variance + zero_prob * mean**2)
        return (1 - zero_prob) * mean + self.around, variance

    def moments(self) -> tuple[Floats, Floats]:
        """Compute the mean and variance of each z_t, over all the draws together."""
        mean, variance = self.moments_by_draw()
        return mean.mean(axis=0), variance.mean(axis=0) + mean.var(axis=0)
