"""Find local maxima of the posterior, by BFGS from several starts at once.

SciPy's optimisers hold the GIL between evaluations that take microseconds, which made two
threads slower than one. Here the starts advance together, and share each call of the density.
"""

import math
from collections.abc import Generator, Sequence

import numpy as np

from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import plain
from gpdstan.runtime.threads import core_count, thread_map

Peak = tuple[Floats, float]  # coordinates, and the log density there
Search = Generator[Floats, Floats, Peak]  # yields points, and is sent their log densities

_STEP = 1e-6
_LONGEST_MOVE = 1.0  # in any coordinate
_SMALL_GAIN = 2e-3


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


def _search(start: Floats, variance: float) -> Search:
    u, steps, inverse = start[None], _STEP * np.eye(start.size), variance * np.eye(start.size)
    height, length, small_gains = float((yield u)[0]), 0.0, 0
    vectors = np.zeros((4, start.size))
    for _ in range(60 + 15 * start.size if math.isfinite(height) else 0):
        promise, length = _next_move((yield u + steps), height, length, vectors, inverse)
        while True:
            trial = u + length * vectors[1]
            gain, hoped = float((yield trial)[0]) - height, length * promise
            if gain > 1e-4 * hoped:
                break
            if not hoped > 1e-6:
                return u[0], height
            length *= max(0.1, hoped / (2 * (hoped - gain)))  # by a parabola
        u, height = trial, height + gain
        small_gains = small_gains + 1 if gain < _SMALL_GAIN else 0
        if small_gains == 2:
            break
    return u[0], height


def _together(posterior: Posterior, starts: Sequence[Floats], smoothing: float) -> list[Peak]:
    # A generous first guess at the variances: BFGS shrinks a wrong one faster than it grows it.
    searches = [_search(start, min(0.5, 60 / posterior.z.size)) for start in starts]
    asked = {n: next(search) for n, search in enumerate(searches)}
    peaks: dict[int, Peak] = {}
    while asked:
        heights = posterior.log_density(np.concatenate([*asked.values()]), smoothing, rough=True)
        for n, points in list(asked.items()):
            own, heights = heights[: len(points)], heights[len(points) :]
            try:
                asked[n] = searches[n].send(own)
            except StopIteration as finished:
                peaks[n] = finished.value
                del asked[n]
    return [peaks[n] for n in range(len(starts))]


def compile_now(posterior: Posterior) -> None:
    """Compile on this thread what others will run: Ctrl-C cannot stop them while they compile."""
    posterior.log_density(np.zeros((1, len(posterior.names))))
    _next_move(np.zeros(1), 0.0, 0.0, np.zeros((4, 1)), np.eye(1))


def maximise(posterior: Posterior, starts: Sequence[Floats], smoothing: float) -> list[Peak]:
    """Maximise the smoothed log density from each start, whatever the others do."""
    count = min(core_count(), len(starts))
    found = thread_map(lambda n: _together(posterior, starts[n::count], smoothing), range(count))
    return [found[n % count][n // count] for n in range(len(starts))]
