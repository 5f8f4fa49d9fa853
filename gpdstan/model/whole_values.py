"""Simulated values are doubles, which hold whole numbers exactly only up to a limit."""

import numpy as np
import pandas as pd

from gpdstan.errors import SamplingError
from gpdstan.runtime.arrays import Floats

LARGEST_EXACT = 2.0**53


def simulated_series(drawn: Floats, index: pd.Index) -> pd.Series:
    """Give drawn values as integers, or refuse those that have lost digits."""
    if not (abs(drawn) < LARGEST_EXACT).all():
        raise SamplingError("these parameters give values too large to hold exactly")
    return pd.Series(drawn.astype(np.int64), index=index, name="value")
