"""GP variates, at a cost that does not grow with the count.

Small counts come from the branching method. Large ones come by rejection: from two geometric
tails around a bell, or from a power law where the pmf is too skewed to be one.
"""

import math

import numpy as np

from gpdstan.distributions.kernel import gp_log_term
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.jit import compiled, inlined, plain

_SMALL_FAMILY = 60.0
_NEARLY_OVERFLOWING, _TINY = 1e300, 1e-300
_SLOW_DECAY = 0.75  # λ, above which a large family lasts too many generations
_LEAST_SHAPE = 2.0  # θ(1-λ), from which the pmf is log-concave below its mean
_LARGEST_REJECTED_MEAN = 1e14  # above this the log-pmf loses too many digits


@inlined
def new_counter(rng: np.random.Generator) -> np.uint64:
    """Start a stream for `next_uniform`."""
    return np.uint64(rng.random() * 2.0**53) << np.uint64(11)


@inlined
def next_uniform(counter: np.uint64) -> tuple[float, np.uint64]:
    """Step SplitMix64, which stays in a register and is several times faster than `rng` here."""
    counter += np.uint64(0x9E3779B97F4A7C15)
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53, counter


@plain
def envelope(theta: float, lam: float) -> tuple[float, float, float, float, float]:
    """Bound the log-pmf by two lines, one up to its mean's floor and one from the next count.

    Return that floor, and each line's height at its end there and its fall a step outward.
    Below the mean the log-pmf is concave, so a tangent bounds it. Above, only the deviance's
    part is, but the rest decreases.
    """
    spread = 1 / math.sqrt(theta * (1 - lam))
    middle = np.floor(theta / (1 - lam))
    stretch = 1 + spread
    x = np.floor(middle / (stretch + 1.5 * spread * spread))
    rate = theta + lam * x
    rise = math.log(rate / x) + 1 - lam - (theta + lam) / rate - (0.5 - 1 / (12 * x)) / x
    below = gp_log_term(x, theta, lam) + rise * (middle - x)
    x = np.floor(middle * stretch) + 2
    first = middle + 1
    rate = theta + lam * x
    log_ratio = math.log(rate / x)
    fall = theta / rate - log_ratio - (1 - lam)
    rest = math.log(theta / ((theta + lam * first) * math.sqrt(2 * math.pi * first)))
    return middle, below, rise, rest + x * (log_ratio - (rate / x - 1)) + fall * (x - first), fall


@plain
def power_envelope(theta: float, lam: float) -> tuple[float, float]:
    """Bound a pmf of shape up to `_LEAST_SHAPE` by the less of a height and weight / x^1.5.

    The power is Stirling's formula without the deviance. The height is twice the peak of the
    inverse Gaussian density that such a pmf approaches, or more.
    """
    height = min(math.exp(theta * (1 - lam)) / theta**2, 1.0)
    return height, theta / (lam * math.sqrt(2 * math.pi))


@plain
def _from_power_law(counter: np.uint64, theta: float, lam: float) -> tuple[float, np.uint64]:
    height, weight = power_envelope(theta, lam)
    knee = (weight / height) ** (2 / 3)
    while True:
        # A count x takes the interval (x - 1, x]. The tail has as much area as 2 knee of the flat.
        uniform, counter = next_uniform(counter)
        area = uniform * (1 + 3 * knee) - 1
        point, top = area, height
        if area > knee:
            point = knee * (2 * knee / (3 * knee - area)) ** 2
            top = weight / point**1.5
        x = np.ceil(point)
        uniform, counter = next_uniform(counter)
        if uniform * top < math.exp(gp_log_term(x, theta, lam)):
            return abs(x), counter  # not -0


@plain
def _from_bell(counter: np.uint64, theta: float, lam: float) -> tuple[float, np.uint64]:
    middle, below, rise, above, fall = envelope(theta, lam)
    odds = math.exp(above - below) * math.expm1(-rise) / math.expm1(-fall)
    while True:
        uniform, counter = next_uniform(counter)
        area = uniform * (1 + odds)
        is_above = area >= 1
        slope = fall if is_above else rise
        beyond = (1 + odds - area) / odds if is_above else area
        steps = np.floor(-math.log(min(beyond + _TINY, 1.0)) / slope)
        x, top = (middle + 1 + steps, above) if is_above else (middle - steps, below)
        uniform, counter = next_uniform(counter)
        if x >= 0 and uniform < math.exp(gp_log_term(x, theta, lam) - top + slope * steps):
            return x, counter


@plain
def _normal_quantile(u: float) -> float:
    """Take Winitzki's approximation, and one of Halley's steps."""
    log_product = math.log(4 * u * (1 - u))
    centre = 4.33 + log_product / 2
    x = math.sqrt(max(2 * (math.sqrt(centre**2 - log_product / 0.147) - centre), 0.0))
    x = math.copysign(x, u - 0.5)
    step = (math.erfc(-x / math.sqrt(2)) / 2 - u) * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
    return x - step / (1 + x * step / 2)


@plain
def poisson_quantile(u: float, rate: float) -> float:
    """Invert the cdf. A large rate takes Cornish and Fisher's expansion, out by under 3e-5."""
    if rate > _SMALL_FAMILY:
        x, sd = _normal_quantile(max(u, 1e-12)), math.sqrt(rate)
        return float(np.rint(rate + sd * x + (x * x - 1) / 6 - x * (2 + x * x) / (72 * sd)))
    count, term = 0.0, math.exp(-rate)
    while u > term > 0:
        u -= term
        count += 1
        term *= rate / count
    return count


@inlined
def gp_draw(counter: np.uint64, theta: float, lam: float, growth: float) -> tuple[float, np.uint64]:
    """Draw GP(θ, λ): Poisson(θ) founders and all their descendants, Poisson(λ) to a parent.

    `growth` is exp(λ), which callers compute once for many draws.
    """
    total = 0.0
    while True:
        while theta > _SMALL_FAMILY * (1 - lam):
            if theta < _LARGEST_REJECTED_MEAN * (1 - lam):
                if theta * (1 - lam) > _LEAST_SHAPE:
                    rest, counter = _from_bell(counter, theta, lam)
                else:
                    rest, counter = _from_power_law(counter, theta, lam)
                return total + rest, counter
            uniform, counter = next_uniform(counter)
            born = poisson_quantile(uniform, theta)
            total += born
            theta = lam * born
        # One birth at a time: a unit Poisson process runs for θ, and λ longer for each arrival.
        uniform, counter = next_uniform(counter)
        time_left = math.exp(theta) * uniform
        while 1 < time_left < _NEARLY_OVERFLOWING:
            total += 1
            uniform, counter = next_uniform(counter)
            time_left *= growth * uniform
        if not time_left > 1:
            return total, counter
        # With λ near 1 a small family can still explode: go back to whole generations.
        total += 1
        theta = math.log(time_left) + lam


@inlined
def rising_draw(rng: np.random.Generator, theta: float, lam: float) -> float:
    """Draw GP(θ, λ) from one number of the generator, so that it rises with θ and λ.

    Two forecasts under one seed thus share their luck at each step. The twin of genpoisson_rng.
    """
    counter, total = new_counter(rng), 0.0
    while theta > 0:
        if lam > _SLOW_DECAY and theta > _SMALL_FAMILY * (1 - lam):
            return total + gp_draw(counter, theta, lam, math.exp(lam))[0]
        uniform, counter = next_uniform(counter)
        born = poisson_quantile(uniform, theta)
        total += born
        theta = lam * born
    return total


@compiled
def gpd_draw(rng: np.random.Generator, theta1: float, theta2: float, lam: float) -> float:
    """Take one `rising_draw` from another."""
    x = rising_draw(rng, theta1, lam)
    return x - rising_draw(rng, theta2, lam)


@compiled
def gpd_draws(rng: np.random.Generator, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
    """Draw GP(θ1, λ) - GP(θ2, λ) by `gp_draw`, along vectors of one length."""
    result, counter = np.empty(lam.size), new_counter(rng)
    for i in range(lam.size):
        x, counter = gp_draw(counter, theta1[i], lam[i], math.exp(lam[i]))
        y, counter = gp_draw(counter, theta2[i], lam[i], math.exp(lam[i]))
        result[i] = x - y
    return result
