"""Logarithm, exponential and Stirling's error without calls or branches.

A loop that calls the C library's `log` handles one number at a time. Loops over these
functions compile to SIMD instructions. They take finite, positive, normal numbers where
the mathematics needs positive ones, and do not check.
"""

import math

import numpy as np
from scipy.special import gammaln

from gpdstan.runtime.jit import inlined

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN2 = math.log(2)
_LN2_HIGH = round(_LN2 * 2**32) / 2**32  # exact when multiplied by an exponent
_LN2_LOW = (_LN2 - _LN2_HIGH) + 2.3190468138462996e-17
LOG_2PI = math.log(2 * math.pi)

_SMALL = np.maximum(np.arange(33.0), 1)
STIRLING_ERRORS = gammaln(_SMALL + 1) - (_SMALL + 0.5) * np.log(_SMALL) + _SMALL - LOG_2PI / 2


@inlined
def fast_log(x: float) -> float:
    """Compute log(x) to a relative 1e-15, as 2 atanh((m - 1)/(m + 1)) of the mantissa m."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * (2 / 15 + s2 * (2 / 17)) + s8 * (2 / 19)
    return np.int32(exponent) * _LN2 + (2 * s + s * s2 * (low + s8 * high))


@inlined
def fast_exp(x: float) -> float:
    """Compute exp(x) to a relative 1e-14, with x held within ±600."""
    x = min(max(x, -600.0), 600.0)
    exponent = np.floor(x * (1 / _LN2) + 0.5)
    r = (x - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    power = np.int64((np.int64(np.int32(exponent)) + 1023) << 52).view(np.float64)
    return float((low + r4 * (middle + r4 * high)) * power)


@inlined
def stirling_series(inverse: float) -> float:
    """Compute log x! less Stirling's formula from 1/x, for x ≥ 16."""
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))


@inlined
def stirling_error(x: float) -> float:
    """Compute log x! less Stirling's formula, for whole x ≥ 1 or any x ≥ 16."""
    tabled = STIRLING_ERRORS[np.uint32(x if x < 16 else 16.0)]
    series = stirling_series(1 / x)
    return tabled if x < 16 else series
