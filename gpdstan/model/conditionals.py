"""The distribution of each z_t given the past, under each of many parameter vectors."""

import math
from dataclasses import dataclass

import numpy as np

from gpdstan.distributions.kernel import TOLERANCE
from gpdstan.distributions.tails import log_sf
from gpdstan.model.dynamics import (
    LAM,
    ZERO_PROB,
    Dynamics,
    filter_floors,
    filter_means,
    observation_draw,
    rates,
)
from gpdstan.model.likelihood import observation_logpmf
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.runtime.threads import batches, thread_map


@compiled
def paired_logpmf(
    z: Floats, theta1: Floats, theta2: Floats, lam: Floats, zero_prob: Floats
) -> Floats:
    """Compute log P(z) along vectors of one length."""
    result = np.empty(z.size)
    for i in range(z.size):
        result[i] = observation_logpmf(z[i], theta1[i], theta2[i], lam[i], zero_prob[i], TOLERANCE)
    return result


@compiled
def _cdf(z: Floats, theta1: Floats, theta2: Floats, lam: Floats, zero_prob: Floats) -> Floats:
    result = np.full(theta1.shape, np.nan)
    for s in range(lam.size):
        for t in range(z.size):
            if not math.isnan(z[t]):
                below = math.exp(log_sf(-z[t] - 1, theta2[s, t], theta1[s, t], lam[s]))
                result[s, t] = (1 - zero_prob[s]) * below + zero_prob[s] * (z[t] >= 0)
    return result


@compiled
def _draw(
    rng: np.random.Generator, theta1: Floats, theta2: Floats, lam: Floats, zero_prob: Floats
) -> Floats:
    result = np.empty(theta1.shape)
    for s in range(lam.size):
        for t in range(theta1.shape[1]):
            result[s, t] = observation_draw(rng, theta1[s, t], theta2[s, t], lam[s], zero_prob[s])
    return result


@dataclass(frozen=True)
class Conditionals:
    """Rates with a row for each parameter vector and a column for each step."""

    theta1: Floats
    theta2: Floats
    lam: Floats
    zero_prob: Floats

    @classmethod
    def of(
        cls, dynamics: Dynamics, values: Floats, *, start: int = 0, smoothing: float = 0.0
    ) -> "Conditionals":
        """Filter the series under each row of `values`, keeping the steps from `start`."""
        both = np.empty((2, len(values), dynamics.z.size - start))
        for s, row in enumerate(np.ascontiguousarray(values)):
            theta1, theta2 = rates(dynamics.z, row, filter_means(dynamics, row)[0], smoothing)
            both[0, s], both[1, s] = theta1[start:], theta2[start:]
        return cls(both[0], both[1], values[:, LAM].copy(), values[:, ZERO_PROB].copy())

    def at(self, steps: np.ndarray) -> "Conditionals":
        """Keep, or repeat, some columns."""
        theta1, theta2 = (np.ascontiguousarray(x[:, steps]) for x in (self.theta1, self.theta2))
        return Conditionals(theta1, theta2, self.lam, self.zero_prob)

    def _rows(self, rows: slice) -> tuple[Floats, Floats, Floats, Floats]:
        return self.theta1[rows], self.theta2[rows], self.lam[rows], self.zero_prob[rows]

    def logpmf(self, z: Floats) -> Floats:
        """Compute log P(z_t); NaN where z_t is missing."""

        def evaluate(rows: slice) -> Floats:
            theta1, theta2, lam, zero_prob = self._rows(rows)
            points = np.tile(np.asarray(z, dtype=float), lam.size)
            shared = lam.repeat(z.size), zero_prob.repeat(z.size)
            return paired_logpmf(points, theta1.ravel(), theta2.ravel(), *shared)

        parts = thread_map(evaluate, batches(self.lam.size, z.size))
        return np.concatenate(parts).reshape(self.theta1.shape)

    def cdf(self, z: Floats) -> Floats:
        """Compute P(Z_t ≤ z_t); NaN where z_t is missing."""
        result, points = np.empty(self.theta1.shape), np.array(z, dtype=float)

        def fill(steps: slice) -> None:
            some = self.at(np.arange(z.size)[steps])
            result[:, steps] = _cdf(points[steps], *some._rows(slice(None)))

        thread_map(fill, batches(z.size, 50 * self.lam.size))
        return result

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw each z_t, given the real past."""
        parts = batches(*self.theta1.shape)
        return np.vstack([_draw(rng, *self._rows(rows)) for rows in parts])

    def moments(self) -> tuple[Floats, Floats]:
        """Compute the mean and variance of each z_t, over all the rows together."""
        rest, kept = 1 - self.lam[:, None], 1 - self.zero_prob[:, None]
        mean = (self.theta1 - self.theta2) / rest
        variance = kept * ((self.theta1 + self.theta2) / rest**3 + (1 - kept) * mean**2)
        return (kept * mean).mean(axis=0), variance.mean(axis=0) + (kept * mean).var(axis=0)


def final_states(dynamics: Dynamics, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return, for each row of `values`, the last x and m that matter and the next h."""
    inputs, levels = np.empty((2, len(values), dynamics.memory))
    floors = np.empty(len(values))
    for s, row in enumerate(np.ascontiguousarray(values)):
        means, all_inputs, all_levels = filter_means(dynamics, row)
        inputs[s], levels[s] = all_inputs[-dynamics.memory :], all_levels[-dynamics.memory :]
        floors[s] = filter_floors(dynamics.z, row, means)[-1]
    return inputs, levels, floors
