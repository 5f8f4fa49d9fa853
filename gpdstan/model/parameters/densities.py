"""The compiled densities of the priors that users state by name."""

import math

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import plain

NORMAL, STUDENT, LAPLACE, LOG_NORMAL, GAMMA, INVERSE_GAMMA, BETA = range(7)
SIZE = 6  # of a law's numbers


@plain
def log_density(law: Floats, value: float) -> float:
    """Compute it within the support, from the kernel, two shapes, loc, scale and log constant."""
    kernel, a, b, constant = int(law[0]), float(law[1]), float(law[2]), float(law[5])
    x = float((value - law[3]) / law[4])
    if kernel == NORMAL:
        return constant - x * x / 2
    if kernel == STUDENT:
        return constant - (a + 1) / 2 * math.log1p(x * x / a)
    if kernel == LAPLACE:
        return constant - abs(x)
    if kernel == LOG_NORMAL:
        return constant - math.log(x) - (math.log(x) / a) ** 2 / 2
    if kernel == GAMMA:
        return constant + (a - 1) * math.log(x) - x
    if kernel == INVERSE_GAMMA:
        return constant - (a + 1) * math.log(x) - 1 / x
    return constant + (a - 1) * math.log(x) + (b - 1) * math.log1p(-x)
