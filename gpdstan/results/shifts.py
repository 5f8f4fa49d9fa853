"""Test for lasting changes of level, against noise that may wander by itself.

The noise is an AR(1) process plus independent errors, the first stage's without its walk. It is
fitted both with and without a shift, or a shift would pass for wandering, or wandering for one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from gpdstan.model.structural.noise import Noise
from gpdstan.model.structural.regression import robust_sd, running_median
from gpdstan.runtime.arrays import Floats

_EDGE = 5  # values needed on each side
_WINDOWS = (5, 15, 10**9)  # values that are compared on each side; the last is all of them
_STEPS_A_SHIFT = 20  # on average, at the least: more would be a level that wanders
_FAR = 3  # standard deviations from the running median, where an outlier is cut off
_CANDIDATES = 12  # from each window
_LOG_FORGETTING = (-6.0, -0.1)


@dataclass(frozen=True)
class Shift:
    """Where the level changed, the level just before, and the chance of such evidence anywhere."""

    at: int
    before: float
    probability: float


def _candidates(x: Floats) -> np.ndarray:
    """List the steps at which the means of the values on either side differ most."""
    seen = np.flatnonzero(~np.isnan(x))
    sums = np.append(0, x[seen].cumsum())
    at = np.arange(_EDGE, seen.size - _EDGE + 1)
    best = []
    for window in _WINDOWS:
        left = np.minimum(at, window)
        right = np.minimum(seen.size - at, window)
        changes = (sums[at + right] - sums[at]) / right - (sums[at] - sums[at - left]) / left
        best.append(at[np.argsort(-abs(changes) / np.sqrt(1 / left + 1 / right))[:_CANDIDATES]])
    return seen[np.unique(best)]


class _Noise:
    """A fit of the noise, around a level that changes at some steps."""

    def __init__(self, x: Floats, scales: Floats, steps: list[int]) -> None:
        self.x = np.nan_to_num(x)
        self.columns: Floats = (np.arange(x.size)[:, None] >= [0, *steps]).astype(float)
        size = np.log(np.nanvar(np.diff(x[~np.isnan(x)])) / 2 + 1e-12)
        bounds = np.array([*[[size - 12, size + 4]] * 3, _LOG_FORGETTING, [-np.inf, -np.inf]])
        fits = []
        for start in ([-9, 0, -5, -2], [-9, -2, -0.5, -1.5]):  # mostly errors, and mostly wander
            logs = np.append(np.array(start) + size * np.array([1, 1, 1, 0]), -np.inf)
            self.noise = Noise(logs, bounds, np.where(np.isnan(x), np.inf, scales))
            for _ in range(3):
                deviance = self.noise.fit(self._residuals()[:, None])
            fits.append((deviance, self.noise))
        self.deviance, self.noise = min(fits, key=lambda fit: fit[0])

    def _whitened(self, *columns: Floats) -> Floats:
        return self.noise.whiten(np.column_stack(columns))

    def _residuals(self) -> Floats:
        white = self._whitened(self.columns, self.x)
        sizes: Floats = np.linalg.lstsq(white[:, :-1], white[:, -1])[0]
        return self.x - self.columns @ sizes

    def likeliest(self, candidates: np.ndarray, kept: int) -> int:
        """Pick the step that explains most beside the first `kept` columns."""
        known = np.linalg.qr(self._whitened(self.columns[:, :kept]))[0]
        after = np.arange(self.x.size)[:, None] >= candidates
        white = self._whitened(after.astype(float), self.x)
        white -= known @ (known.T @ white)
        gains = (white[:, -1] @ white[:, :-1]) ** 2 / ((white[:, :-1] ** 2).sum(axis=0) + 1e-9)
        return int(candidates[gains.argmax()])


def find_shifts(x: Floats, scales: Floats, limit: float) -> list[Shift]:
    """Take shifts one at a time while their probability is under `limit`.

    `scales` are proportional to the errors' variances.
    """
    count = int((~np.isnan(x)).sum())
    found = list[Shift]()
    if count < 3 * _EDGE or np.nanstd(x) == 0:
        return found
    centre = running_median(x, 2 * _EDGE - 1)
    reach = _FAR * max(robust_sd((x - centre) / np.sqrt(scales)), 1e-3 * float(np.nanstd(x)))
    x = np.clip(x, *(centre + side * reach * np.sqrt(scales) for side in (-1, 1)))
    without = _Noise(x, scales, [])
    while len(found) <= count // _STEPS_A_SHIFT:
        steps = [shift.at for shift in found]
        left = x.copy()
        for part in np.split(left, sorted(steps)):
            part -= np.nanmean(part)
        candidates = _candidates(left)
        candidates = candidates[(abs(candidates[:, None] - steps) >= _EDGE).all(axis=1)]
        if not candidates.size:
            break
        at = without.likeliest(candidates, len(steps) + 1)
        better = _Noise(x, scales, [*steps, at])
        if (again := better.likeliest(candidates, len(steps) + 1)) != at:
            at = again
            better = _Noise(x, scales, [*steps, again])
        probability = float(count * chdtrc(1, max(without.deviance - better.deviance, 0)))
        if probability >= limit:
            break
        before = x[max([0, *(step for step in steps if step < at)]) : at]
        level = before[~np.isnan(before)][-_STEPS_A_SHIFT:].mean()
        found.append(Shift(at, float(level), probability))
        without = better
    return found
