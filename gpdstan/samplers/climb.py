"""Climb to a local maximum of the posterior, by BFGS in compiled code.

SciPy's optimisers hold the GIL between evaluations that take microseconds, which made two
threads slower than one.
"""

import math

import numpy as np

from gpdstan.model.coordinates import Space
from gpdstan.model.dynamics import Dynamics
from gpdstan.model.likelihood import log_posterior
from gpdstan.model.posterior import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled
from gpdstan.runtime.threads import checkpoint

Peak = tuple[Floats, float]  # coordinates, and the log density there

_STEP = 1e-6
_LONGEST_MOVE = 1.0  # in any coordinate
_TOLERANCE = 1e-4  # of the latent sum: a peak's place hardly depends on its last terms
_SMALL_GAIN = 2e-3
_WORK_PER_CALL = 300_000


@compiled
def _gradient(
    dynamics: Dynamics, space: Space, u: Floats, height: float, smoothing: float
) -> Floats:
    gradient, probe = np.empty(u.size), u.copy()
    for i in range(u.size):
        probe[i] += _STEP
        slope = (log_posterior(dynamics, space, probe, smoothing, _TOLERANCE) - height) / _STEP
        gradient[i], probe[i] = slope if math.isfinite(slope) else 0.0, u[i]
    return gradient


@compiled
def _times(matrix: Floats, vector: Floats, other: Floats) -> tuple[Floats, float]:
    """Return matrix @ vector, and its product with `other`."""
    result, product = np.zeros(vector.size), 0.0
    for i in range(vector.size):
        for j in range(vector.size):
            result[i] += matrix[i, j] * vector[j]
        product += result[i] * other[i]
    return result, product


@compiled
def _iterate(
    dynamics: Dynamics, space: Space, u: Floats, inverse: Floats, smoothing: float, count: int
) -> tuple[float, bool]:
    """Move `u` uphill, updating the `inverse` Hessian; return the height and if it is done."""
    height = log_posterior(dynamics, space, u, smoothing, _TOLERANCE)
    if not math.isfinite(height):
        return height, True
    gradient, trial, small_gains = _gradient(dynamics, space, u, height, smoothing), u.copy(), 0
    for _ in range(count):
        move, promise = _times(inverse, gradient, gradient)
        length = 1.0
        for i in range(u.size):
            length = min(length, _LONGEST_MOVE / abs(move[i]))
        while True:
            for i in range(u.size):
                trial[i] = u[i] + length * move[i]
            gain = log_posterior(dynamics, space, trial, smoothing, _TOLERANCE) - height
            if gain > 1e-4 * length * promise:
                break
            if not length * promise > 1e-6:
                return height, True
            length *= max(0.1, length * promise / (2 * (length * promise - gain)))  # by a parabola
        height += gain
        for i in range(u.size):
            move[i], u[i] = length * move[i], trial[i]
        small_gains = small_gains + 1 if gain < _SMALL_GAIN else 0
        if small_gains == 2:
            return height, True
        change, gradient, bend = gradient, _gradient(dynamics, space, u, height, smoothing), 0.0
        for i in range(u.size):
            change[i] -= gradient[i]
            bend += change[i] * move[i]
        if bend > 1e-12:
            mapped, stretch = _times(inverse, change, change)
            for i in range(u.size):
                for j in range(u.size):
                    cross = mapped[i] * move[j] + move[i] * mapped[j]
                    inverse[i, j] += ((1 + stretch / bend) * move[i] * move[j] - cross) / bend
    return height, False


def compile_now(posterior: Posterior) -> None:
    """Compile on this thread what others will run: Ctrl-C cannot stop them while they compile."""
    u = np.zeros(posterior.size)
    posterior.log_density(u[None])
    posterior.values(u[None])
    _iterate(posterior.dynamics, posterior.space, u, np.eye(u.size), 0.0, 0)


def climb(posterior: Posterior, start: Floats, smoothing: float) -> Peak:
    """Maximise the smoothed log density from one start."""
    u, length = np.array(start, dtype=float), posterior.dynamics.z.size
    # A generous first guess at the variances: BFGS shrinks a wrong one faster than it grows it.
    inverse = np.eye(u.size) * min(0.5, 60 / length)
    count = max(3, _WORK_PER_CALL // (length * u.size))
    for _ in range(0, 60 + 15 * u.size, count):
        checkpoint()
        height, done = _iterate(posterior.dynamics, posterior.space, u, inverse, smoothing, count)
        if done:
            break
    return u, height
