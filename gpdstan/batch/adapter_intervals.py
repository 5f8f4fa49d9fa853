"""Intervals under statsforecast's names: from a model's draws, or from its past errors."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats

Levels = Sequence[float] | None  # percentages

_LEAST_WINDOWS = 2


class Conformal(Protocol):
    """statsforecast's ``ConformalIntervals``."""

    n_windows: int
    h: int
    method: str


def _ends(level: Levels) -> dict[str, float]:
    """Give each end's probability, in the order that statsforecast relies on: the lowest first."""
    levels = [] if level is None else sorted(level)
    if not all(0 < x < 100 for x in levels):
        raise InputError(f"levels are percentages, such as [80, 95], not {level!r}")
    lower = {f"lo-{x}": 0.5 - x / 200 for x in reversed(levels)}
    return lower | {f"hi-{x}": 0.5 + x / 200 for x in levels}


def intervals(draws: Floats, level: Levels, prefix: str = "") -> dict[str, Floats]:
    """Take the ends from draws."""
    return {
        prefix + name: np.quantile(draws, probability, axis=0, method="inverted_cdf")
        for name, probability in _ends(level).items()
    }


def window_count(settings: Conformal, length: int) -> int:
    """Count the past origins that a series of this length has room for."""
    count = min(settings.n_windows, (length - 1) // settings.h)
    if count < _LEAST_WINDOWS:
        needed = _LEAST_WINDOWS * settings.h + 1
        raise InputError(f"prediction_intervals needs {needed} values, and the series has {length}")
    return count


def conformal_intervals(
    mean: Floats, errors: Floats, level: Levels, method: str
) -> dict[str, Floats]:
    """Put the absolute `errors` of past origins on both sides of the mean."""
    ends = _ends(level)
    if method == "conformal_distribution":
        outcomes = np.vstack([mean - errors, mean + errors])
        return {name: np.nanquantile(outcomes, p, axis=0) for name, p in ends.items()}
    if method == "conformal_error":
        return {
            name: mean + np.sign(p - 0.5) * np.nanquantile(errors, abs(2 * p - 1), axis=0)
            for name, p in ends.items()
        }
    raise InputError(f"prediction_intervals has the method {method!r}, which is not known")
