"""Tell counts from signed values. A count's rare negative values correct earlier ones."""

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats
from gpdstan.series.observations import Observations

_RARE = 0.03  # of the values other than 0
_LASTING = 3  # negative values at the end, which is more than a correction takes
_SMOOTH = 0.5  # a series' changes over its spread, below which each value foretells the next
_LATEST_CHANGES, _LEAST_CHANGES = 12, 4
_ORDINARY = 2.5  # standard deviations of those changes


def _is_an_ordinary_step(values: Floats, at: int) -> bool:
    changes = np.diff(values[:at][-_LATEST_CHANGES - 1 :])
    if changes.size < _LEAST_CHANGES:
        return False
    surprise = values[at] - values[at - 1] - changes.mean()
    return bool(abs(surprise) <= _ORDINARY * max(changes.std(), 1))


def _has_gone_below_zero(values: Floats) -> bool:
    """Say whether a series has stayed negative, or became so by the steps that it always takes.

    Counts that are low enough for such a step are more often 0 than they are corrected.
    """
    if (values[-_LASTING:] < 0).all():
        return True
    negative = values < 0
    if (values == 0).sum() > negative.sum() or np.diff(values).std() > _SMOOTH * values.std():
        return False
    crossings = np.flatnonzero(negative[1:] & ~negative[:-1]) + 1
    rising_from_below = negative[0] and _is_an_ordinary_step(values[::-1], values.size - 1)
    return bool(rising_from_below) or any(
        _is_an_ordinary_step(values, at) for at in crossings.tolist()
    )


def could_be_counts(data: Observations) -> bool:
    """Say whether z is never negative, or only by what may be corrections."""
    z = data.z
    negatives = int((z < 0).sum())
    if data.diff or not negatives:
        return not negatives
    if data.floor is not None:
        return bool(data.floor)
    rare = negatives < _RARE * int((abs(z) > 0).sum())
    return rare and not _has_gone_below_zero(z[~np.isnan(z)])


def is_counts(family: str, data: Observations) -> bool:
    """Say whether a structural model of this `family` takes z as counts."""
    if family != "auto":
        return family == "gp"
    said_signed = data.floor is not None and not data.floor
    return could_be_counts(data) and not said_signed


def without_corrections(data: Observations, family: str, first: int) -> pd.Series:
    """Make missing the negative values that a structural model is not meant to forecast.

    They are scored if none lies before position `first`: the series may not be of counts at all.
    """
    if data.diff or not is_counts(family, data):
        return data.y
    has_corrections = data.floor or (data.y.iloc[:first] < 0).any()
    return data.y.mask(data.y < 0) if has_corrections else data.y


def check_family(family: str, data: Observations) -> None:
    """Refuse a family, or an exposure, that the values rule out."""
    negative = data.first_negative()
    if family == "gp" and not could_be_counts(data):
        raise InputError(f"family='gp' is for counts, but {negative}: use family='gpd'")
    if data.has_exposure and not is_counts(family, data):
        raise InputError(f"exposure is for counts{f', but {negative}' if negative else ''}")
