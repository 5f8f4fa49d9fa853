"""From the unconstrained coordinates u, in which every sampler works, to parameters and back.

Each kind of block has a function that fills in its free values and returns the log prior
density of its coordinates, and an inverse. stan/functions/priors.stan mirrors this file.
"""

import math
from typing import NamedTuple

import numpy as np

from gpdstan.distributions.elementary import LOG_2PI
from gpdstan.model.parameters.densities import SIZE, log_density
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled, inlined, plain

# The kinds of block.
NORMAL, LOG_NORMAL, BETA, DIRICHLET, STABLE, INTERCEPT, DISPERSION, LOG, LOGIT, CENTRED = range(10)
_SEPARATE = {NORMAL, LOG, LOGIT, CENTRED}  # whose parameters depend on no others
# The links of a `Stated` parameter, and the rules by which earlier ones narrow its range.
UNBOUNDED, SINH, ABOVE, BELOW, BETWEEN = range(5)
FREE, SUM, ABOVE_LAM = range(3)
STATED_SETTINGS = SIZE + 5
LEVEL_SHAPE = 0.25  # of the gamma prior of a log link's level


class Encoded(NamedTuple):
    """A parameter table as arrays. Only `Table` makes one."""

    # A row for each block, in the order of evaluation: its kind, where it starts and stops,
    # the same for the parameters that it depends on, and whether it is tied to the means.
    blocks: Ints
    coordinate: Ints  # for each parameter, its position in u, or -1 if it is fixed or stated
    fixed: Floats  # the values of those that are fixed, and 0 elsewhere
    settings: Floats  # four numbers for each, whose meaning its block's kind gives
    # A row for each `Stated` one: its positions in a vector and in u, its link, its rule, and how
    # many of the rows just before it that rule looks at.
    stated: Ints
    stated_settings: Floats  # its law's numbers, its bounds, room, centre and unit


@inlined
def logit(share: float) -> float:
    """Compute the logit, finite also at 0 and 1."""
    share = min(max(share, 1e-300), 1 - 1e-16)
    return math.log(share / (1 - share))


@inlined
def _log_normal(x: float, sd: float) -> float:
    return -((x / sd) ** 2 + LOG_2PI) / 2 - math.log(sd)


@inlined
def _share(x: float, a: float, b: float) -> tuple[float, float]:
    """Return a Beta(a, b) variate from its logit, and the logit's log density."""
    log_share = min(x, 0.0) - math.log1p(math.exp(-abs(x)))
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return math.exp(log_share), a * log_share + b * (log_share - x) - log_beta


@inlined
def slack(values: Floats, first: int, stop: int) -> float:
    """Compute 1 less the sum of some values."""
    rest = 1.0
    for i in range(first, stop):
        rest -= values[i]
    return rest


@inlined
def _recurse(values: Floats, first: int, last: int, partial: float, divisor: float) -> None:
    """Take one step of Durbin and Levinson's recursion over values[first:last], in place."""
    for j in range(first, (first + last + 1) // 2):
        mirror = first + last - 1 - j
        left, right = values[j], values[mirror]
        values[j] = (left - partial * right) / divisor
        values[mirror] = (right - partial * left) / divisor


@plain
def _stable_polynomial(
    table: Encoded, u: Floats, values: Floats, first: int, stop: int, room: float
) -> float:
    """Fill in coefficients with roots outside the unit circle.

    Consecutive lags come from partial autocorrelations, which reach the whole region. Lags
    with gaps keep the sum of their sizes under `room`, which is sufficient.
    """
    log_density = 0.0
    for i in range(first, stop):
        if table.coordinate[i] >= 0:
            concentration = table.settings[i, 0]
            by_partials = table.settings[i, 1] > 0
            share, term = _share(u[table.coordinate[i]], concentration, concentration)
            log_density += term
            values[i] = (2 * share - 1) * room
            if by_partials:
                _recurse(values, first, i, values[i], 1.0)
            else:
                room -= abs(values[i])
    return log_density


@plain
def _polynomial_coordinates(
    table: Encoded, values: Floats, u: Floats, first: int, stop: int, room: float
) -> None:
    """Invert `_stable_polynomial`, using up `values`."""
    if stop == first or table.coordinate[first] < 0:
        return
    by_partials = table.settings[first, 1] > 0
    if by_partials:
        for i in range(stop - 1, first, -1):
            _recurse(values, first, i, -values[i], 1 - values[i] ** 2)
    for i in range(first, stop):
        u[table.coordinate[i]] = logit((values[i] / room + 1) / 2)
        if not by_partials:
            room -= abs(values[i])


@plain
def _add_betas(
    table: Encoded, values: Floats, alpha: int, beta: int, stop: int, times: float
) -> float:
    """Add each β, `times` over, to the α at its lag; return the room that the others leave."""
    room = 1.0
    for j in range(beta, stop):
        partner = int(table.settings[j, 2])
        if partner >= 0:
            values[alpha + partner] += times * values[j]
        else:
            room -= abs(values[j])
    return room


@inlined
def intercept_log_prior(table: Encoded, at: int, value: float) -> float:
    """Compute the log density of an intercept itself."""
    sd = table.settings[at, 0]
    positive = table.settings[at, 2] > 0
    return 0.0 if math.isinf(sd) else _log_normal(value, sd) + (math.log(2) if positive else 0.0)


@inlined
def log_excess_log_prior(table: Encoded, at: int, excess: float) -> float:
    """Compute the log density of log(φ - (1-λ)⁻²)."""
    scaled = excess / table.settings[at, 0]
    gamma_shape = table.settings[at, 1]
    if gamma_shape > 0:
        return float(gamma_shape * math.log(scaled) - scaled - math.lgamma(gamma_shape))
    return _log_normal(math.log(scaled), table.settings[at, 2])


@inlined
def _dispersion(table: Encoded, u: Floats, values: Floats, lam: int, phi: int, tie: float) -> float:
    """Fill in φ, and λ as a share of the most that φ allows; `lam` is `phi` if there is no λ."""
    free_lam = lam < phi and table.coordinate[lam] >= 0
    free_phi = table.coordinate[phi] >= 0
    above = math.exp(u[table.coordinate[phi]]) / tie if free_phi else 0.0
    if not free_lam:
        if free_phi:
            values[phi] = above + (1 / (1 - values[lam]) ** 2 if lam < phi else 1.0)
        return log_excess_log_prior(table, phi, above) if free_phi else 0.0
    if free_phi:
        values[phi] = 1 + above
    x, least_rest = u[table.coordinate[lam]], 1 / math.sqrt(values[phi])  # of 1 - λ
    share, log_density = _share(x, 1.0, 1.0)
    values[lam] = (1 - least_rest) * share
    if free_phi:
        gap = (1 - least_rest) / (1 + math.exp(x))
        excess = values[phi] * gap * (gap + 2 * least_rest) / (gap + least_rest) ** 2
        log_density += log_excess_log_prior(table, phi, excess)
        log_density += math.log(above * (1 - least_rest) / excess)
    return log_density


@inlined
def _one_value(table: Encoded, kind: int, i: int, x: float, unit: float) -> tuple[float, float]:
    """Return a parameter that has a coordinate x to itself, and x's log density."""
    first, second, third = table.settings[i, 0], table.settings[i, 1], table.settings[i, 2]
    if kind == NORMAL:
        return first + second * x, _log_normal(x, 1.0)
    if kind == CENTRED:
        value = first + second * x
        return value, math.log(second) + _log_normal(value - third, table.settings[i, 3])
    if kind == LOG:
        return math.exp(first + second * x), _log_normal(x, 1.0)
    if kind == LOGIT:
        return third + (1 - third) / (1 + math.exp(-first - second * x)), _log_normal(x, 1.0)
    if kind == LOG_NORMAL:
        return unit * first * math.exp(x), _log_normal(x, second)
    if kind == INTERCEPT and table.settings[i, 3] > 0:  # of a log link
        level = second * math.sinh(x)
        scaled = level - math.log(table.settings[i, 3])
        log_density = LEVEL_SHAPE * scaled - math.exp(scaled) - math.lgamma(LEVEL_SHAPE)
        return unit * level, math.log(second * math.cosh(x)) + log_density
    if kind == INTERCEPT:
        value = unit * second * (math.exp(x) if third > 0 else math.sinh(x))
        slope = value if third > 0 else unit * second * math.cosh(x)
        return value, math.log(slope) + intercept_log_prior(table, i, value)
    share, log_density = _share(x, first, second)
    return third + (unit * table.settings[i, 3] - third) * share, log_density


@inlined
def _one_coordinate(table: Encoded, kind: int, i: int, value: float, unit: float) -> float:
    first, second = float(table.settings[i, 0]), float(table.settings[i, 1])
    third = float(table.settings[i, 2])
    if kind in (NORMAL, CENTRED):
        return (value - first) / second
    if kind == LOG:
        return (math.log(value) - first) / second
    if kind == LOGIT:
        return (logit((value - third) / (1 - third)) - first) / second
    if kind == LOG_NORMAL:
        return math.log(value / (unit * first))
    if kind == INTERCEPT:
        level = value / (unit * second)
        return math.log(level) if third > 0 else math.asinh(level)
    return logit((value - third) / (unit * table.settings[i, 3] - third))


@inlined
def _stated_bounds(table: Encoded, values: Floats, row: int) -> tuple[float, float]:
    settings, rule, earlier = table.stated_settings[row], table.stated[row, 3], 0.0
    low, high, room = settings[SIZE], settings[SIZE + 1], settings[SIZE + 2]
    for other in range(row - table.stated[row, 4], row):
        earlier += values[table.stated[other, 0]]
    if rule == SUM:
        return max(low, -1 - earlier), min(high, room - earlier)
    if rule == ABOVE_LAM:
        return max(low, 1 / (1 - earlier) ** 2), high
    return low, high


@plain
def _stated_values(table: Encoded, u: Floats, values: Floats) -> float:
    """Fill in the `Stated` parameters; return the log prior density of their coordinates."""
    log_prior = 0.0
    for row in range(len(table.stated)):
        settings, link = table.stated_settings[row], table.stated[row, 2]
        centre, unit, x = settings[SIZE + 3], settings[SIZE + 4], u[table.stated[row, 1]]
        low, high = _stated_bounds(table, values, row)
        linked = centre + unit * x
        if link == UNBOUNDED:
            value, log_slope = linked, 0.0
        elif link == SINH:
            value = unit * math.sinh(x)
            log_slope = math.log(math.cosh(x))
        elif link == BETWEEN:
            share, log_slope = _share(linked, 1.0, 1.0)
            value = low + (high - low) * share
            log_slope = log_slope + math.log(high - low)
        else:
            value = low + math.exp(linked) if link == ABOVE else high - math.exp(linked)
            log_slope = linked
        values[table.stated[row, 0]] = value
        log_prior += log_density(settings, value) + log_slope + math.log(unit)
    return log_prior


@plain
def _stated_coordinates(table: Encoded, values: Floats, u: Floats) -> None:
    """Invert `_stated_values`."""
    for row in range(len(table.stated)):
        settings, link = table.stated_settings[row], table.stated[row, 2]
        centre, unit, value = settings[SIZE + 3], settings[SIZE + 4], values[table.stated[row, 0]]
        low, high = _stated_bounds(table, values, row)
        if link == UNBOUNDED:
            linked = value
        elif link == SINH:
            linked = unit * math.asinh(value / unit)
        elif link == BETWEEN:
            linked = logit((value - low) / (high - low))
        else:
            linked = math.log(max(value - low if link == ABOVE else high - value, 1e-300))
        u[table.stated[row, 1]] = (linked - centre) / unit


@inlined
def _first_unit(table: Encoded, values: Floats, b: int) -> float:
    """Compute the unit of block b's first free parameter: 1, less those that it depends on."""
    if table.blocks[b, 0] != DIRICHLET:
        return slack(values, table.blocks[b, 3], table.blocks[b, 4])
    rest = 1.0  # of the stick, once the fixed and stated parameters are broken off
    for i in range(table.blocks[b, 1], table.blocks[b, 2]):
        if table.coordinate[i] < 0:
            rest -= values[i]
    return rest


@plain
def constrain(table: Encoded, u: Floats, values: Floats, tie: float) -> float:
    """Fill in the free `values`; return the log prior density of their coordinates.

    A negative `tie` does the blocks that need none, and any other the rest.
    """
    blocks = table.blocks
    log_prior = _stated_values(table, u, values) if tie < 0 else 0.0
    for b in range(blocks.shape[0]):
        kind, first, stop, other = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 3]
        if (blocks[b, 5] > 0) == (tie < 0):
            continue
        if kind == DISPERSION:
            log_prior += _dispersion(table, u, values, first, stop - 1, abs(tie))
        elif kind == STABLE:
            log_prior += _stable_polynomial(table, u, values, other, stop, 1.0)
            if table.coordinate[first] >= 0:
                room = _add_betas(table, values, first, other, stop, 0.0)
                log_prior += _stable_polynomial(table, u, values, first, other, room)
                _add_betas(table, values, first, other, stop, -1.0)
        else:
            unit = _first_unit(table, values, b)
            for i in range(first, stop):
                if table.coordinate[i] >= 0:
                    values[i], term = _one_value(table, kind, i, u[table.coordinate[i]], unit)
                    if kind == DIRICHLET:
                        unit -= values[i]
                    log_prior += term
    return log_prior


@plain
def unconstrain(table: Encoded, values: Floats, u: Floats, tie: float) -> None:
    """Invert `constrain` for every block, using up `values`."""
    blocks, coordinate = table.blocks, table.coordinate
    _stated_coordinates(table, values, u)
    for b in range(blocks.shape[0] - 1, -1, -1):
        kind, first, stop, other = blocks[b, 0], blocks[b, 1], blocks[b, 2], blocks[b, 3]
        if kind == DISPERSION:
            phi = stop - 1
            bound = 1 / (1 - values[first]) ** 2 if first < phi else 1.0
            if first < phi and coordinate[first] >= 0:
                u[coordinate[first]] = logit(values[first] / (1 - 1 / math.sqrt(values[phi])))
                bound = 1.0
            if coordinate[phi] >= 0:
                above = (values[phi] - bound) * (tie if blocks[b, 5] > 0 else 1.0)
                u[coordinate[phi]] = math.log(max(above, 1e-300))
        elif kind == STABLE:
            room = _add_betas(table, values, first, other, stop, 1.0)
            _polynomial_coordinates(table, values, u, first, other, room)
            _polynomial_coordinates(table, values, u, other, stop, 1.0)
        else:
            unit = _first_unit(table, values, b)
            for i in range(first, stop):
                if coordinate[i] >= 0:
                    u[coordinate[i]] = _one_coordinate(table, kind, i, values[i], unit)
                    if kind == DIRICHLET:
                        unit -= values[i]


@compiled
def _separate_rows(table: Encoded, points: Floats) -> tuple[Floats, Floats]:
    vectors = np.empty((len(points), table.fixed.size))
    log_priors = np.empty(len(points))
    for s in range(len(points)):
        log_priors[s] = 0.0
        for i in range(table.fixed.size):
            vectors[s, i] = table.fixed[i]
        for b in range(len(table.blocks)):
            kind = table.blocks[b, 0]
            for i in range(table.blocks[b, 1], table.blocks[b, 2]):
                if table.coordinate[i] >= 0:
                    value, term = _one_value(table, kind, i, points[s, table.coordinate[i]], 1.0)
                    vectors[s, i] = value
                    log_priors[s] += term
    return vectors, log_priors


@compiled
def _joint_rows(table: Encoded, points: Floats) -> tuple[Floats, Floats]:
    vectors = np.empty((len(points), table.fixed.size))
    log_priors = np.empty(len(points))
    for s in range(len(points)):
        for i in range(table.fixed.size):
            vectors[s, i] = table.fixed[i]
        log_priors[s] = constrain(table, points[s], vectors[s], -1.0)
        log_priors[s] += constrain(table, points[s], vectors[s], 1.0)
    return vectors, log_priors


def constrain_rows(table: Encoded, points: Floats) -> tuple[Floats, Floats]:
    """Turn rows of coordinates into vectors and log priors, with 1 as any block's tie."""
    # The structural model's parameters are separate, which spares a first run much compiling.
    are_separate = not len(table.stated) and _SEPARATE.issuperset(table.blocks[:, 0].tolist())
    return (_separate_rows if are_separate else _joint_rows)(table, points)


@compiled
def unconstrain_rows(table: Encoded, vectors: Floats, size: int) -> Floats:
    """Invert `constrain_rows`, using up `vectors`."""
    points = np.empty((len(vectors), size))
    for s in range(len(vectors)):
        unconstrain(table, vectors[s], points[s], 1.0)
    return points
