"""Names for what users may pass. Polars' objects count as ``ArrayLike``."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

SeriesLike: TypeAlias = pd.Series | ArrayLike | Sequence[float | None]
TableLike: TypeAlias = pd.DataFrame | ArrayLike | Mapping[str, SeriesLike]
ParameterValues: TypeAlias = Mapping[str, ArrayLike] | pd.Series
Seasons: TypeAlias = float | Sequence[float] | Literal["auto"] | None
Moment: TypeAlias = int | str | datetime.date | np.datetime64 | pd.Period  # a step, or its date
