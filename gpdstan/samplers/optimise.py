"""Find local maxima of the posterior, by BFGS.

SciPy's optimisers hold the GIL between evaluations that take microseconds, which made two
threads slower than one. Here each step is one call of the density, and its algebra is compiled.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import plain
from gpdstan.runtime.threads import thread_map

Peak = tuple[Floats, float]  # coordinates, and the log density there

_STEP = 1e-6
_LONGEST_MOVE = 1.0  # in any coordinate
_SUFFICIENT = 1e-4  # of the gain that a step promised: Armijo's usual condition
_LEAST_HOPE = 1e-6  # of a gain, below which the gradient's own error decides
_SMALL_GAIN = 2e-3  # in the log density, at which a search between walls ends
_SMALL_GAIN_IF_SMOOTH = 0.03  # the proposal is adapted anyway, so a rough peak will do
_SAME_PEAK = 1.0  # in every coordinate, whose prior sd is about 1


@plain
def _next_move(
    heights: Floats, height: float, last_length: float, vectors: Floats, inverse: Floats
) -> tuple[float, float]:
    """Take in the `heights` just beside a point; update the `inverse` Hessian and the move.

    The rows of `vectors` are the gradient, the move, and two for scratch. Return the gain that
    the whole move promises, and the share of it to try first.
    """
    size, bend, stretch = heights.size, 0.0, 0.0
    gradient, move, change, mapped = vectors[0], vectors[1], vectors[2], vectors[3]
    for i in range(size):
        slope = (heights[i] - height) / _STEP if math.isfinite(heights[i]) else 0.0
        change[i], gradient[i], move[i] = gradient[i] - slope, slope, last_length * move[i]
        bend += change[i] * move[i]
    if bend > 1e-12:
        for i in range(size):
            mapped[i] = 0.0
            for j in range(size):
                mapped[i] += inverse[i, j] * change[j]
            stretch += mapped[i] * change[i]
        for i in range(size):
            for j in range(size):
                cross = mapped[i] * move[j] + move[i] * mapped[j]
                inverse[i, j] += ((1 + stretch / bend) * move[i] * move[j] - cross) / bend
    promise, length = 0.0, 1.0
    for i in range(size):
        move[i] = 0.0
        for j in range(size):
            move[i] += inverse[i, j] * gradient[j]
        promise += move[i] * gradient[i]
        length = min(length, _LONGEST_MOVE / abs(move[i]))
    return promise, length


def _search(
    posterior: Posterior, start: Floats, smoothing: float, least_gain: float, known: Floats | None
) -> Peak:
    # Most trials succeed, so each comes with the points beside it that give its gradient. They
    # share SIMD lanes, whose latent sums end together, so that their differences are smooth.
    stencil = _STEP * np.eye(start.size + 1)[:, 1:]
    # A generous first guess at the variances: BFGS shrinks a wrong one faster than it grows it.
    inverse = min(0.5, 60 / posterior.z.size) * np.eye(start.size)
    u = start
    heights = posterior.log_density(start + stencil, smoothing, rough=True)
    if not math.isfinite(heights[0]):
        return u, float(heights[0])
    length = 0.0
    small_gains = 0
    vectors = np.zeros((4, start.size))
    most_steps = 60 + 15 * start.size  # BFGS needs a few for each dimension to learn the curvature
    for _ in range(most_steps):
        height = float(heights[0])
        promise, length = _next_move(heights[1:], height, length, vectors, inverse)
        while True:
            trial = u + length * vectors[1]
            heights = posterior.log_density(trial + stencil, smoothing, rough=True)
            gain = float(heights[0]) - height
            hoped = length * promise
            if gain > _SUFFICIENT * hoped:
                break
            if not hoped > _LEAST_HOPE:
                return u, height
            length *= max(0.1, hoped / (2 * (hoped - gain)))  # by a parabola
        u = trial
        small_gains = small_gains + 1 if gain < least_gain else 0
        if small_gains == 2:
            break
        if known is not None and (abs(u - known).max(axis=1) < _SAME_PEAK).any():
            return u, -math.inf
    return u, float(heights[0])


def compile_now(posterior: Posterior) -> None:
    """Compile on this thread what others will run: Ctrl-C cannot stop them while they compile."""
    posterior.log_density(np.zeros((1, len(posterior.names))))
    _next_move(np.zeros(1), 0.0, 0.0, np.zeros((4, 1)), np.eye(1))


def maximise(posterior: Posterior, starts: Sequence[Floats], smoothing: float) -> list[Peak]:
    """Maximise the smoothed log density from each start."""
    return thread_map(lambda start: _search(posterior, start, smoothing, _SMALL_GAIN, None), starts)


def distinct_peaks(posterior: Posterior, starts: Sequence[Floats]) -> list[Peak]:
    """Climb a smooth density from each start in turn, giving up on nearing an earlier peak."""
    peaks: list[Peak] = []
    for start in starts:
        known = np.array([point for point, _ in peaks]) if peaks else None
        point, height = _search(posterior, start, 0.0, _SMALL_GAIN_IF_SMOOTH, known)
        if math.isfinite(height):
            peaks.append((point, height))
    return peaks
