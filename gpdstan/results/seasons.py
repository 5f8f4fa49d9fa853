"""Find a season that a fit has missed, in the periodogram of its errors."""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from gpdstan.runtime.arrays import Floats

_FALSE_ALARMS = 0.001  # the share of series without a season that would get a warning
_LEAST_CYCLES = 4
_LEAST_SHARE = 0.01  # of the errors' variance
_FINER = 8  # frequencies between those that are independent
_UNRESOLVED = 0.3  # cycles over the whole series, by which two periods cannot be told apart
_SHORTEST = 24  # values, below which a periodogram has too few lines to judge one by
_LARGEST_ERROR = 4  # standard deviations: an outlier would raise every line
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 41, 201  # lines, against whose median one is judged


def _is_harmonic(frequency: float, period: float, width: float) -> bool:
    cycles = frequency * period
    return round(cycles) >= 1 and abs(cycles - round(cycles)) < width * period


def missed_period(errors: Floats, periods: list[float]) -> float | None:
    """Give the period of a season in standardised `errors`, other than those `periods`."""
    if np.isnan(errors).all():
        return None
    clipped = np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR)
    x = np.nan_to_num(clipped - np.nanmean(clipped))
    if (size := x.size) < _SHORTEST or not x.any():
        return None
    padded = fft.next_fast_len(_FINER * size)
    power = abs(fft.rfft(x, padded)) ** 2
    frequencies = fft.rfftfreq(padded)
    # Against its neighbours, since errors that are merely autocorrelated have a sloping spectrum.
    width = min(max(size // 10, _FEWEST_NEIGHBOURS), _MOST_NEIGHBOURS)
    around = median_filter(power[::_FINER], width, mode="mirror") / math.log(2)
    ratios = power / np.repeat(around, _FINER)[: power.size].clip(1e-12)
    # The neighbours' median is noisy too, which lengthens the ratio's tail.
    degrees = min(width, size / 2) / 2
    limit = degrees * math.expm1(math.log(size / _FALSE_ALARMS) / degrees)
    peaks = (power >= np.roll(power, 1)) & (power >= np.append(power[1:], 0))
    peaks &= (ratios > limit) & (2 * power > _LEAST_SHARE * size * (x @ x))
    found = [
        frequencies[at]
        for at in sorted(np.flatnonzero(peaks), key=lambda at: -power[at])
        if frequencies[at] * size >= _LEAST_CYCLES
        and not any(_is_harmonic(frequencies[at], period, 3 / size) for period in periods)
    ]
    if not found:
        return None
    # The strongest line may be a harmonic: take the longest period that explains it.
    lowest = min(f for f in found if _is_harmonic(found[0], 1 / f, 1 / size))
    period = round(found[0] / lowest) / found[0]
    whole: int = round(period)
    if abs(1 / whole - 1 / period) < _UNRESOLVED / size:
        return whole
    return round(float(period), 1)


def missed_season_advice(period: float, modelled: list[float]) -> str:
    """Say how to add a season to those that are `modelled`."""
    option = f"season={period:g}"
    if modelled:
        periods = ", ".join(f"{x:g}" for x in sorted([*modelled, period]))
        option = f"season=[{periods}] in a structural model"
    return (
        f"the series has a season of about {period:g} steps, which the model lacks, so its"
        f" forecast will be off: use {option} (--season)"
    )
