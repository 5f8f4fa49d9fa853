"""`genpoisson` and `gpd` as scipy.stats distributions."""

from collections.abc import Callable
from math import comb
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.special import lambertw
from scipy.stats import rv_discrete

from gpdstan.distributions.kernel import MAX_RATE, gpd_logpmf_array
from gpdstan.distributions.random import gpd_draws
from gpdstan.distributions.tails import log_sf_array, quantile
from gpdstan.distributions.truncated import last_count, table
from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Bools, Floats, Ints

Frozen: TypeAlias = Any  # SciPy does not export the class of its frozen distributions


def _by_sign_of_lam(
    usual: Callable[..., Floats],
    truncated: Callable[[float, Floats, Floats], float],
    *args: ArrayLike,
) -> Floats:
    """Broadcast (x, θ1, θ2, λ); apply `usual` where λ ≥ 0, and `truncated` to tables elsewhere."""
    arrays = np.broadcast_arrays(*args)
    columns = [np.array(array, dtype=float).ravel() for array in arrays]
    negative = columns[3] < 0
    if not negative.any():
        return usual(*columns).reshape(arrays[0].shape)
    result = np.empty(negative.size)
    result[~negative] = usual(*(column[~negative] for column in columns))
    for i in np.flatnonzero(negative):
        x, *rates = (float(column[i]) for column in columns)
        with np.errstate(divide="ignore"):
            result[i] = truncated(x, *table(*rates))
    return result.reshape(arrays[0].shape)


def _unit_cumulant(order: int, lam: Floats) -> Floats:
    """Compute a cumulant of GP(1, λ), as P(λ)/(1-λ)^(2 order - 1) by Consul's recurrence."""
    x = Polynomial([0, 1])
    numerator = Polynomial([1])
    for k in range(1, order):
        numerator = (1 - x) * (numerator + x * numerator.deriv()) + (2 * k - 1) * x * numerator
    return numerator(lam) / (1 - lam) ** (2 * order - 1)


def _table_cumulant(order: float, support: Floats, pmf: Floats) -> float:
    mean = float(support @ pmf)
    central = [float((support - mean) ** k @ pmf) for k in range(int(order) + 1)]
    cumulants = [0.0, 0.0]
    for n in range(2, int(order) + 1):
        lower = sum(comb(n - 1, k - 1) * cumulants[k] * central[n - k] for k in range(2, n))
        cumulants.append(central[n] - lower)
    return mean if order == 1 else cumulants[-1]


def _log_gp_pgf(u: Floats, theta: Floats, lam: Floats) -> Floats:
    """Compute θ(t - 1) where t = u exp(λ(t - 1)); NaN where the series diverges."""
    argument = -lam * u * np.exp(-lam)
    t = u * np.exp(-lam - lambertw(argument).real)
    return np.where(theta == 0, 0, np.where(abs(argument) <= np.exp(-1), theta * (t - 1), np.nan))


class _RateDifference(rv_discrete):
    """GP(θ1, λ) - GP(θ2, λ), for subclasses that say how their shapes give (θ1, θ2, λ)."""

    def _rates(self, *shapes: Floats) -> tuple[Floats, Floats, Floats]:
        raise NotImplementedError

    def _argcheck(self, *shapes: Floats) -> Bools:
        theta1, theta2, lam = self._rates(*shapes)
        valid = (theta1 + theta2 > 0) & (lam >= -1) & (lam < 1)
        for theta in (theta1, theta2):
            five_classes = (theta == 0) | (theta + 4 * np.minimum(lam, 0) > 0)
            valid = valid & five_classes & (theta < MAX_RATE)
        return valid

    def _get_support(self, *shapes: Floats) -> tuple[ArrayLike, ArrayLike]:
        theta1, theta2, lam = self._rates(*shapes)
        return (0 - last_count(theta2, lam))[()], last_count(theta1, lam)[()]

    def _logpmf(self, k: Floats, *shapes: Floats) -> Floats:
        def tabled(z: float, support: Floats, pmf: Floats) -> float:
            return float(np.log(pmf[support == z].sum()))

        return _by_sign_of_lam(gpd_logpmf_array, tabled, k, *self._rates(*shapes))

    def _logsf(self, k: Floats, *shapes: Floats) -> Floats:
        return self._log_upper(np.floor(k), *self._rates(*shapes))

    def _logcdf(self, k: Floats, *shapes: Floats) -> Floats:
        theta1, theta2, lam = self._rates(*shapes)
        return self._log_upper(-np.floor(k) - 1.0, theta2, theta1, lam)

    @staticmethod
    def _log_upper(*args: ArrayLike) -> Floats:
        def tabled(z: float, support: Floats, pmf: Floats) -> float:
            return float(np.log(min(1.0, pmf[support > z].sum())))

        return _by_sign_of_lam(log_sf_array, tabled, *args)

    def _pmf(self, k: Floats, *shapes: Floats) -> Floats:
        return np.exp(self._logpmf(k, *shapes))

    def _cdf(self, k: Floats, *shapes: Floats) -> Floats:
        return np.exp(self._logcdf(k, *shapes))

    def _sf(self, k: Floats, *shapes: Floats) -> Floats:
        return np.exp(self._logsf(k, *shapes))

    def _ppf(self, q: Floats, *shapes: Floats) -> Floats:
        def tabled(level: float, support: Floats, pmf: Floats) -> float:
            return float(
                support[min(int(np.searchsorted(pmf.cumsum(), level - 1e-14)), pmf.size - 1)]
            )

        usual = np.vectorize(lambda *args: quantile(*args, upper=False), otypes=[float])
        return _by_sign_of_lam(usual, tabled, q, *self._rates(*shapes))

    def _isf(self, q: Floats, *shapes: Floats) -> Floats:
        def tabled(level: float, support: Floats, pmf: Floats) -> float:
            return float(support[np.argmax(pmf[::-1].cumsum()[::-1] - pmf <= level * (1 + 1e-12))])

        usual = np.vectorize(lambda *args: quantile(*args, upper=True), otypes=[float])
        return _by_sign_of_lam(usual, tabled, q, *self._rates(*shapes))

    def _rvs(
        self, *shapes: Floats, size: tuple[int, ...], random_state: np.random.Generator
    ) -> Ints:
        rng = np.random.default_rng(int.from_bytes(random_state.bytes(16), "big"))

        def usual(_: Floats, *rates: Floats) -> Floats:
            return gpd_draws(rng, *rates)

        def tabled(_: float, support: Floats, pmf: Floats) -> float:
            return float(rng.choice(support, p=pmf))

        draws = _by_sign_of_lam(usual, tabled, np.zeros(size), *self._rates(*shapes))
        if (abs(draws) >= 2.0**63).any():
            raise InputError("these rates give counts too large for 64-bit integers")
        return draws.astype(np.int64)

    def _cumulant(self, order: int, *shapes: Floats) -> Floats:
        def usual(_: Floats, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
            result: Floats = (theta1 + (-1) ** order * theta2) * _unit_cumulant(order, lam)
            return result

        return _by_sign_of_lam(usual, _table_cumulant, order, *self._rates(*shapes))

    def _stats(self, *shapes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        mean, variance, third, fourth = (self._cumulant(k, *shapes) for k in (1, 2, 3, 4))
        return mean, variance, third / variance**1.5, fourth / variance**2

    def _where_valid(
        self, function: Callable[..., Floats], x: ArrayLike, *shapes: ArrayLike
    ) -> Floats:
        x, *arrays = np.broadcast_arrays(x, *(np.asarray(shape, float) for shape in shapes))
        valid = self._argcheck(*arrays)
        result = np.full(valid.shape, np.nan)
        result[valid] = function(x[valid], *(array[valid] for array in arrays))
        return result[()]

    def cumulant(self, order: int, *shapes: ArrayLike) -> Floats:
        """Compute a cumulant.

        Parameters
        ----------
        order : int
            1 for the mean, 2 for the variance, and so on.
        *shapes : array_like
            The distribution's parameters.

        Returns
        -------
        float or numpy.ndarray
        """
        if order < 1 or order != int(order):
            raise InputError(f"a cumulant's order is a whole number from 1, not {order}")
        return self._where_valid(lambda _, *valid: self._cumulant(int(order), *valid), 0, *shapes)

    def pgf(self, u: ArrayLike, *shapes: ArrayLike) -> Floats:
        """Compute the probability generating function, E[u**Z].

        Parameters
        ----------
        u : array_like
            Real points.
        *shapes : array_like
            The distribution's parameters.

        Returns
        -------
        float or numpy.ndarray
            NaN where the series diverges.
        """

        def usual(u: Floats, theta1: Floats, theta2: Floats, lam: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.exp(_log_gp_pgf(u, theta1, lam) + _log_gp_pgf(1 / u, theta2, lam))

        def tabled(u: float, support: Floats, pmf: Floats) -> float:
            return float(u ** support[pmf > 0] @ pmf[pmf > 0])

        def evaluate(u: Floats, *valid: Floats) -> Floats:
            return _by_sign_of_lam(usual, tabled, u, *self._rates(*valid))

        return self._where_valid(evaluate, u, *shapes)


class GenPoisson(_RateDifference):
    """The generalized Poisson distribution of Consul and Jain.

    ``genpoisson.pmf(k, theta, lam)`` is θ (θ + λk)^(k-1) exp(-θ - λk) / k!, with mean
    θ/(1-λ) and variance θ/(1-λ)³, for θ > 0 and 0 ≤ λ < 1.

    For -1 ≤ λ < 0, which needs θ + 4λ > 0, the support ends at the last k with θ + λk > 0
    and the probabilities are divided by their sum. Moments are those of that distribution.

    Examples
    --------
    >>> float(gs.genpoisson.mean(2, 0.5))
    4.0
    """

    def _rates(self, *shapes: Floats) -> tuple[Floats, Floats, Floats]:
        theta, lam = (np.asarray(shape, float) for shape in shapes)
        return theta, np.zeros_like(theta), lam


class GenPoissonDifference(_RateDifference):
    """The generalized Poisson difference: GP(θ1, λ) - GP(θ2, λ), the two independent.

    The shapes are ``mu`` = θ1 - θ2, ``sigma2`` = θ1 + θ2 ≥ |mu| and ``lam``. They are not
    the moments: the mean is mu/(1-λ) and the variance sigma2/(1-λ)³. With λ = 0 this is
    Skellam's distribution. A negative λ is taken as by `genpoisson`, for each side.

    Where one rate is under a millionth of the other, mu and sigma2 cannot hold it in double
    precision: use `from_rates`.

    Examples
    --------
    >>> float(gs.gpd.from_rates(3, 1, 0.5).mean())
    4.0
    """

    def _rates(self, *shapes: Floats) -> tuple[Floats, Floats, Floats]:
        mu, sigma2, lam = (np.asarray(shape, float) for shape in shapes)
        return (sigma2 + mu) / 2, (sigma2 - mu) / 2, lam

    def from_rates(self, theta1: ArrayLike, theta2: ArrayLike, lam: ArrayLike) -> Frozen:
        """Freeze the distribution in its other parametrisation.

        Parameters
        ----------
        theta1, theta2, lam : array_like
            The rates of the two GP variables, and their common λ.

        Returns
        -------
        frozen scipy.stats distribution
        """
        return _gpd_by_rates(theta1, theta2, lam)

    def sum_of(self, first: Frozen, second: Frozen) -> Frozen:
        """Return the distribution of the sum of two independent variables.

        Parameters
        ----------
        first, second : frozen gpd or genpoisson
            With the same λ ≥ 0.

        Returns
        -------
        frozen scipy.stats distribution
        """
        (a1, a2, lam), (b1, b2, _) = _common_rates(first, second)
        return self.from_rates(a1 + b1, a2 + b2, lam)

    def difference_of(self, first: Frozen, second: Frozen) -> Frozen:
        """Return the distribution of one independent variable less another.

        Parameters
        ----------
        first, second : frozen gpd or genpoisson
            As in `sum_of`.

        Returns
        -------
        frozen scipy.stats distribution
        """
        (a1, a2, lam), (b1, b2, _) = _common_rates(first, second)
        return self.from_rates(a1 + b2, a2 + b1, lam)


class _DifferenceByRates(_RateDifference):
    """The generalized Poisson difference with the shapes (theta1, theta2, lam)."""

    def _rates(self, *shapes: Floats) -> tuple[Floats, Floats, Floats]:
        theta1, theta2, lam = (np.asarray(shape, float) for shape in shapes)
        return theta1, theta2, lam


def _common_rates(*frozen: Frozen) -> list[tuple[Floats, Floats, Floats]]:
    rates = []
    for variable in frozen:
        if not isinstance(getattr(variable, "dist", None), _RateDifference):
            raise InputError("give frozen distributions, such as gpd(mu, sigma2, lam)")
        names = variable.dist.shapes.split(", ")
        given = dict(zip([*names, "loc"], variable.args, strict=False)) | variable.kwds
        if np.any(given.get("loc", 0)):
            raise InputError("a shifted distribution (loc) is not a GPD")
        rates.append(variable.dist._rates(*(given[name] for name in names)))
    if np.any(rates[0][2] != rates[1][2]) or np.any(rates[0][2] < 0):
        raise InputError("sums and differences are GPD only for one common lam ≥ 0")
    return rates


genpoisson = GenPoisson(name="genpoisson", shapes="theta, lam")
gpd = GenPoissonDifference(a=-np.inf, name="gpd", shapes="mu, sigma2, lam")
_gpd_by_rates = _DifferenceByRates(a=-np.inf, name="gpd_by_rates", shapes="theta1, theta2, lam")
