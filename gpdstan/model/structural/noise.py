"""The first stage's working model of the noise: a random walk, an AR(1) process, and errors.

Kalman's filter gives its likelihood and whitens the regression, in time linear in the length.
Heavy tails come from raising the variances of single errors, and of single steps of the walk.
A value is missing where its error's variance is infinite.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined, plain

# The noise's numbers, each on a log scale: two error variances, the second of which is multiplied
# by `Noise.scales`; the process's variance a step; 1 less its autocorrelation; and the walk's
# variance a step.
CONSTANT, SCALED, STEP, FORGETTING, WALK = range(5)
COLUMNS = 8  # of residuals, whose likelihoods are found side by side
_FIRST_STRIDE, _LAST_STRIDE = 1.6, 0.15  # in a log variance: the effects barely feel a finer one
_WORTHWHILE = 0.2  # a fall in the deviance, for which a stride is tried again


class _Covariance(NamedTuple):
    """That of the walk's and the process's states."""

    walk: float
    both: float
    process: float


@inlined
def _observed(before: _Covariance, error: float) -> tuple[float, float, float, _Covariance]:
    """Give a value's variance, each state's gain, and their covariance after it."""
    walk, process = before.walk + before.both, before.both + before.process
    spread = walk + process + error
    walk_gain, process_gain = walk / spread, process / spread
    after = _Covariance(
        before.walk - walk_gain * walk,
        before.both - walk_gain * process,
        before.process - process_gain * process,
    )
    return spread, walk_gain, process_gain, after


@inlined
def _advanced(now: _Covariance, walk: float, step: float, phi: float) -> _Covariance:
    return _Covariance(now.walk + walk, phi * now.both, phi * phi * now.process + step)


@plain
def _deviance(residuals: Floats, given: Floats, logs: Floats, states: Floats) -> float:
    """Compute minus twice the log-likelihood, with the columns' squared errors added up.

    The rows of `given` are `Noise.scales`, `Noise.raised` and `Noise.jumps`.
    """
    constant, scaled, walk = math.exp(logs[CONSTANT]), math.exp(logs[SCALED]), math.exp(logs[WALK])
    step = math.exp(logs[STEP])
    phi = 1 - math.exp(logs[FORGETTING])
    covariance = _Covariance(0.0, 0.0, step / (1 - phi * phi))
    total = 0.0
    product = 1.0
    for j in range(3 * COLUMNS):
        states[j] = 0.0
    for t in range(len(residuals)):
        covariance = _advanced(covariance, walk + given[2, t], step, phi)
        walk_gain = process_gain = precision = 0.0
        if given[0, t] < math.inf:
            error = constant + scaled * given[0, t] + given[1, t]
            spread, walk_gain, process_gain, covariance = _observed(covariance, error)
            precision = 1 / spread
            product = product * spread
            if not 1e-100 < product < 1e100:  # a logarithm at each step would double the cost
                total = total + math.log(product)
                product = 1.0
        for j in range(COLUMNS):
            gap = residuals[t, j] - states[j] - states[COLUMNS + j]
            states[j] += walk_gain * gap
            states[COLUMNS + j] = phi * (states[COLUMNS + j] + process_gain * gap)
            states[2 * COLUMNS + j] += precision * gap * gap
    for j in range(COLUMNS):
        total += states[2 * COLUMNS + j]
    return total + math.log(product)


@plain
def _search(residuals: Floats, given: Floats, logs: Floats, bounds: Floats, work: Floats) -> float:
    """Move `logs` to the least deviance within `bounds`, one number at a time, and return that."""
    best = _deviance(residuals, given, logs, work)
    stride = _FIRST_STRIDE
    for _ in range(40):
        start = best
        for i in range(logs.size):
            for sign in (1.0, -1.0):
                old = logs[i]
                logs[i] = min(max(old + sign * stride, bounds[i, 0]), bounds[i, 1])
                found = _deviance(residuals, given, logs, work) if logs[i] != old else best
                if found < best:
                    best = found
                    break
                logs[i] = old
        if best > start - _WORTHWHILE:
            stride /= 2
            if stride < _LAST_STRIDE:
                break
    return best


@compiled
def _gains(errors: Floats, walks: Floats, step: float, phi: float) -> Floats:
    """Give a row for each value: its one-step precision, and the two states' gains."""
    gains = np.zeros((errors.size, 3))
    covariance = _Covariance(0.0, 0.0, step / (1 - phi * phi))
    for t in range(errors.size):
        covariance = _advanced(covariance, walks[t], step, phi)
        if errors[t] < math.inf:
            spread, gains[t, 1], gains[t, 2], covariance = _observed(covariance, errors[t])
            gains[t, 0] = 1 / spread
    return gains


@compiled
def _whiten(columns: Floats, gains: Floats, phi: float) -> Floats:
    white = np.empty(columns.shape)
    walks, processes = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    for t in range(len(columns)):
        unit = math.sqrt(gains[t, 0])
        walk_gain = gains[t, 1]
        process_gain = gains[t, 2]
        for j in range(walks.size):
            gap = columns[t, j] - walks[j] - processes[j]
            white[t, j] = unit * gap
            walks[j] += walk_gain * gap
            processes[j] = phi * (processes[j] + process_gain * gap)
    return white


@compiled
def _smooth(white: Floats, gains: Floats, phi: float) -> Floats:
    """Run de Jong's (1989) disturbance smoother. The rows are the fields of `Disturbances`."""
    found = np.empty((4, white.size))
    walk = process = 0.0  # the scores of the next states
    walks = both = processes = 0.0  # and their information
    for t in range(white.size - 1, -1, -1):
        process = phi * process
        both = phi * both
        processes = phi * phi * processes
        precision, walk_gain, process_gain = gains[t, 0], gains[t, 1], gains[t, 2]
        with_walk = walks * walk_gain + both * process_gain
        with_process = both * walk_gain + processes * process_gain
        score = white[t] * math.sqrt(precision) - walk_gain * walk - process_gain * process
        information = precision + walk_gain * with_walk + process_gain * with_process
        walk, process = walk + score, process + score
        walks += information - 2 * with_walk
        both += information - with_walk - with_process
        processes += information - 2 * with_process
        found[0, t], found[1, t], found[2, t], found[3, t] = score, information, walk, walks
    return found


class Disturbances(NamedTuple):
    """The score and the information of each error, and of the walk's step just before it.

    A score over its information is what all the other steps imply that the disturbance was.
    """

    error_scores: Floats
    error_information: Floats
    step_scores: Floats
    step_information: Floats


@dataclass
class Noise:
    """The noise of one series, as it is fitted."""

    logs: Floats
    bounds: Floats  # a row for each of the `logs`
    scales: Floats
    raised: Floats = field(init=False)  # added to each error's variance
    jumps: Floats = field(init=False)  # added to that of each step of the walk

    def __post_init__(self) -> None:
        self.raised, self.jumps = np.zeros((2, self.scales.size))

    @property
    def errors(self) -> Floats:
        """The errors' variances, before any is raised."""
        return math.exp(self.logs[CONSTANT]) + math.exp(self.logs[SCALED]) * self.scales

    @property
    def _phi(self) -> float:
        return 1 - math.exp(self.logs[FORGETTING])

    def _gains(self) -> Floats:
        walks = math.exp(self.logs[WALK]) + self.jumps
        return _gains(self.errors + self.raised, walks, math.exp(self.logs[STEP]), self._phi)

    def fit(self, residuals: Floats) -> float:
        """Fit `logs` to up to `COLUMNS` columns, whose squares add up; return the deviance."""
        padded = np.zeros((len(residuals), COLUMNS))
        padded[:, : residuals.shape[1]] = residuals
        given = np.array([self.scales, self.raised, self.jumps])
        return _search(padded, given, self.logs, self.bounds, np.empty(3 * COLUMNS))

    def whiten(self, columns: Floats) -> Floats:
        """Give each column's standardised one-step errors, which are 0 where it is missing."""
        return _whiten(columns, self._gains(), self._phi)

    def disturbances(self, white: Floats) -> Disturbances:
        """Smooth one whitened column."""
        return Disturbances(*_smooth(white, self._gains(), self._phi))
