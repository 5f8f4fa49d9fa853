"""How far each series' calendar departs from the index's, under a prior learnt from them all.

It is a robust regression on how closely a series follows each shared component, on the seasons'
harmonics, and on its regressors. A running mean stands for its level. The rest of the index's
movement is a column too, or a wave that all series met would pass for a season of each.
"""

from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np

from gpdstan.estimators.panel.calendar import SharedCalendar
from gpdstan.estimators.panel.placed import Placed, noise_sd, tamed
from gpdstan.model.structural.closures import Closures, find_closures
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.records import Record, SavedRecord

MOST_LOG_EFFECT = 12.0
_LONGEST = 1500  # of a series' latest steps, which are used
_HALF_LIFE = 200  # steps, since seasons drift
_GAINS = (0.02, 0.08, 0.25, 0.6, 0.95)
_ROUNDS = 3
_MOST_LOADING = 2.0
_OUTLYING = 2.5  # standard deviations past which a value pulls no harder
_FOLLOWING_VARIANCE, _HARMONIC_VARIANCE = 0.3, 0.04  # first guesses; the second over the rank
_GUESS_WORTH, _NOTHING_WORTH = 0.02, 0.48  # in coefficients: those guesses, and no departure


class OwnPrior(NamedTuple):
    """Of the rest's coefficient, then the components', the harmonics' and the regressors'."""

    means: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class OwnEffects:
    """A series' coefficients, which for signed values are on its own scale."""

    loading: float  # on the common movement, which is 1 in a usual series
    following: Floats  # of the shared components
    harmonics: Floats
    slopes: Floats  # of the regressors
    closures: Closures

    def record(self) -> Record:
        """Describe it in plain numbers, lists and arrays."""
        return asdict(self)

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        return cls(**{**record, "closures": Closures.from_record(record["closures"])})


def _discounted(x: Floats, gain: float) -> Floats:
    """Sum the earlier rows, each discounted by its age."""
    from scipy.signal import lfilter  # which loads scipy.stats, and one series never needs

    result: Floats = lfilter([0, 1], [1, gain - 1], x, axis=0)
    return result


def _working_counts(z: Floats, effects: Floats, used: np.ndarray) -> tuple[float, Floats, Floats]:
    """Give the best running mean's gain, its errors on the log scale, and their precisions."""
    seen = ~np.isnan(z)
    z, sizes = np.nan_to_num(z), effects * seen
    lean = 0.5 * sizes.sum() / (z.sum() + 0.5)
    means = [effects * (_discounted(z, g) + 0.5) / (_discounted(sizes, g) + lean) for g in _GAINS]
    misses = abs(np.sqrt(z + 0.375) - np.sqrt(np.array(means) + 0.375))
    best = int((misses**1.5 @ seen).argmin())
    mean = np.maximum(means[best], 1e-100)
    errors = z / mean - 1
    shares = used * np.minimum(mean, np.median(mean[seen]) + 1)
    shares /= shares.sum()
    excess = max(shares @ np.minimum(errors**2 - 1 / mean, 25 * (shares @ abs(errors)) ** 2), 1e-5)
    precisions = mean / (1 + excess * mean)
    # The cube root takes out the skew, and the logarithm is kept for values far above the mean.
    sds = 3 * (np.cbrt((z + 0.5) / (mean + 0.5)) - 1) * np.sqrt(precisions)
    limits = 1 + 3 / np.sqrt(precisions)
    errors = np.minimum(errors, limits) + np.log((1 + np.maximum(errors, limits)) / (1 + limits))
    return _GAINS[best], errors, precisions / np.maximum(1, (sds / _OUTLYING) ** 2)


def _working_values(z: Floats, used: np.ndarray) -> tuple[float, Floats, Floats]:
    """Do the same for signed values less their effects, in units of their noise."""
    seen = ~np.isnan(z)
    z = np.nan_to_num(z)
    errors = [z - _discounted(z, g) / (_discounted(seen * 1.0, g) + 1e-12) for g in _GAINS]
    best = int((np.abs(errors) ** 1.5 @ used).argmin())
    squares = errors[best] ** 2
    variance = max(np.minimum(squares, 9)[used].mean(), 0.01)
    return _GAINS[best], errors[best], 1 / np.maximum(variance, squares / _OUTLYING**2)


class _Regression:
    """One series' latest values and columns. A signed series is in units of its noise."""

    def __init__(self, series: Placed, calendar: SharedCalendar, regressors: list[str]) -> None:
        self.counts = counts = calendar.counts
        columns = calendar.columns(series.start, series.stop)
        z = np.where(columns.is_open, series.values(counts), np.nan)
        self.closures = Closures()
        if counts:
            self.closures = find_closures(z, series.data.y.index, calendar.periods)
            z[~self.closures.is_open(series.data.y.index)] = np.nan
        self.unit = 1.0 if counts else noise_sd(series.tame_values(counts))
        shared = np.reshape(list(columns.shared.values()), (-1, z.size)).T
        rest = calendar.rest[series.start : series.stop, None]
        x = series.regressors(regressors) / self.unit
        self.z = z[-_LONGEST:] / self.unit
        self.matrix = np.hstack([rest, shared, columns.harmonics, x])[-_LONGEST:]
        self.exposure = series.data.exposure()[-_LONGEST:]
        self.edges = np.cumsum([1, shared.shape[1], columns.harmonics.shape[1]])

    def equations(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Give the information and the score at 0, as seen from these coefficients."""
        seen = ~np.isnan(self.z)
        if not (used := seen & (seen.cumsum() > 2)).any():
            return np.zeros((coefficients.size,) * 2), np.zeros(coefficients.size)
        effects = self.matrix @ coefficients
        if self.counts:
            effects = self.exposure * np.exp(effects.clip(-MOST_LOG_EFFECT, MOST_LOG_EFFECT))
        z = tamed(self.z, effects, self.counts)
        if self.counts:
            gain, errors, precisions = _working_counts(z, effects, used)
            sizes = effects * seen
        else:
            gain, errors, precisions = _working_values(z - effects, used)
            sizes = seen * 1.0
        weights = used * precisions * 0.5 ** (np.arange(seen.size)[::-1] / _HALF_LIFE)
        # The running mean has taken in the columns' past, so only their departures from it tell.
        totals = _discounted(sizes[:, None] * self.matrix, gain)
        departures = self.matrix - totals / (_discounted(sizes, gain)[:, None] + 1e-300)
        information = (departures.T * weights) @ departures
        return information, departures.T @ (weights * errors) + information @ coefficients

    def effects(self, coefficients: Floats, prior: OwnPrior) -> OwnEffects:
        """Name the coefficients."""
        rest, following, harmonics, slopes = np.split(coefficients, self.edges)
        loading = float(np.clip(1 + rest[0] - prior.means[0], 0, _MOST_LOADING))
        return OwnEffects(
            loading, self.unit * following, self.unit * harmonics, slopes, self.closures
        )


def _solved(information: Floats, scores: Floats, prior: OwnPrior) -> tuple[Floats, Floats]:
    """Give each series' posterior means and variances."""
    sds = np.sqrt(prior.variances)
    scales = np.outer(sds, sds)
    covariances = np.linalg.inv(information * scales + np.eye(sds.size)) * scales
    means = np.einsum("ijk,ik->ij", covariances, scores + prior.means / prior.variances)
    return means, np.einsum("ijj->ij", covariances)


def _learnt(
    found: tuple[Floats, Floats], prior: OwnPrior, guess: OwnPrior, bands: Ints, free: np.ndarray
) -> OwnPrior:
    """Take one of MacKay's steps to the likeliest prior, whose `free` means can move."""
    estimates, variances = found
    determined = (1 - variances / prior.variances).sum(axis=0)
    pull = prior.variances / guess.variances
    moves = (estimates - prior.means).sum(axis=0) + pull * (guess.means - prior.means)
    means = prior.means + free * moves / (determined + pull)
    squares = ((estimates - means) ** 2).sum(axis=0) + _GUESS_WORTH * guess.variances
    counts = determined + _GUESS_WORTH + _NOTHING_WORTH
    return OwnPrior(means, (np.bincount(bands, squares) / np.bincount(bands, counts))[bands])


def sample_effects(
    sample: list[Placed], calendar: SharedCalendar, slope_sds: dict[str, float]
) -> tuple[OwnPrior, list[OwnEffects]]:
    """Learn the prior from some series, and give their effects under it."""
    regressions = [_Regression(series, calendar, list(slope_sds)) for series in sample]
    _, followed, calendared = regressions[0].edges
    variances = [
        np.full(followed, _FOLLOWING_VARIANCE),
        _HARMONIC_VARIANCE / calendar.ranks,
        np.square(list(slope_sds.values())),
    ]
    places = np.arange(calendared + len(slope_sds))
    prior = guess = OwnPrior(1.0 * (places < followed), np.concatenate(variances))
    bands = places.copy()
    bands[followed:calendared] = followed + calendar.bands
    bands = np.unique(bands, return_inverse=True)[1]
    free = (places == 0) | (places >= calendared)
    estimates = np.tile(prior.means, (len(sample), 1))
    for _ in range(_ROUNDS):
        pairs = [x.equations(own) for x, own in zip(regressions, estimates, strict=True)]
        information, scores = map(np.array, zip(*pairs, strict=True))
        for _ in range(_ROUNDS - 1):
            prior = _learnt(_solved(information, scores, prior), prior, guess, bands, free)
        estimates = _solved(information, scores, prior)[0]
    return prior, [x.effects(own, prior) for x, own in zip(regressions, estimates, strict=True)]


def own_effects(
    series: Placed, calendar: SharedCalendar, regressors: list[str], prior: OwnPrior
) -> OwnEffects:
    """Estimate those of one more series."""
    regression = _Regression(series, calendar, regressors)
    estimate = prior.means
    for _ in range(_ROUNDS):
        information, scores = regression.equations(estimate)
        estimate = _solved(information[None], scores[None], prior)[0][0]
    return regression.effects(estimate, prior)
