"""GP and GPD with λ < 0, where the support ends and the pmf has to be normalised."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, logsumexp

from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats

_MAX_RATE = 1e5


def last_count(theta: Floats, lam: Floats) -> Floats:
    """Return the largest x with θ + λx > 0: infinite unless λ < 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        last = np.ceil(theta / -lam) - 1
        last = last - (theta + lam * last <= 1e-12 * theta)  # θ/λ may round past a whole number
    return np.where(theta == 0, 0, np.where(lam < 0, last, np.inf))


def _gp_table(theta: float, lam: float) -> Floats:
    if theta == 0:
        return np.zeros(1)
    if theta > _MAX_RATE:
        raise InputError(f"with a negative lam, rates are limited to {_MAX_RATE:g}")
    # Past this point the probabilities underflow, however long the support is.
    negligible = theta + 60 * math.sqrt(theta) + 200
    x = np.arange(min(float(last_count(np.array(theta), np.array(lam))), negligible) // 1 + 1)
    log_terms = (x - 1) * np.log(theta + lam * x) - lam * x - gammaln(x + 1)
    result: Floats = log_terms - logsumexp(log_terms)
    return result


@lru_cache(maxsize=32)
def table(theta1: float, theta2: float, lam: float) -> tuple[Floats, Floats]:
    """Return the support and the probabilities of the difference of two normalised GPs."""
    first, second = np.exp(_gp_table(theta1, lam)), np.exp(_gp_table(theta2, lam))
    return np.arange(1.0 - second.size, first.size), np.convolve(first, second[::-1])
