"""The sizes past which work is refused. docs/input.md gives the reasons."""

import math
import numbers

from gpdstan.errors import InputError

MAX_FILE_BYTES = 200 * 2**20
MAX_ROWS = 2_500_000
MIN_LENGTH = 8
MAX_LENGTH = 200_000
MAX_MAGNITUDE = 10**9
MAX_LAG = 400
MAX_LAG_COUNT = 24
MAX_REGRESSORS = 60
MAX_DRAWS = 2_000_000
MAX_HORIZON = 10_000
MAX_FORECAST_VALUES = 10_000_000
MAX_POINTWISE_VALUES = 100_000_000
MAX_SEASONS = 4
MAX_EVENTS = 200
MAX_SERIES = 1_000_000


def whole_number(name: str, value: object, lowest: int, highest: float = math.inf) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < lowest:
        raise InputError(f"{name} must be a whole number of at least {lowest}, not {value!r}")
    if int(value) > highest:
        raise InputError(f"{name} is limited to {highest:,}, and {value:,} was asked for")
    return int(value)
