"""Names for plain data on its way to a file or to Stan, and on its way back."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Plain: TypeAlias = (
    "float | str | NDArray[np.generic] | Sequence[Plain] | Mapping[str, Plain] | None"
)
Record: TypeAlias = dict[str, Plain]
# JSON as it was read. Nothing vouches for its contents, so whoever opens a file catches the faults.
SavedRecord: TypeAlias = Mapping[str, Any]

StanValue: TypeAlias = "float | NDArray[np.generic] | Sequence[StanValue]"
StanVariables: TypeAlias = dict[str, StanValue]  # data, or values of parameters
