"""The quasi-binomial distribution and the thinning operators built on it."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy
from scipy.stats import rv_discrete

from gpdstan.distributions.families import genpoisson
from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Bools, Floats, Ints


class QuasiBinomial(rv_discrete):
    """The quasi-binomial distribution (Consul and Mittal's second kind).

    With q = 1 - p, ``quasibinomial.pmf(k, p, psi, n)`` is

        C(n, k) p q (p + kψ)^(k-1) (q + (n-k)ψ)^(n-k-1) / (1 + nψ)^(n-1),

    for 0 ≤ p ≤ 1, ψ ≥ 0 and k = 0, ..., n. Its mean is np, and ψ = 0 gives the binomial.
    It is the law of the first of two independent GP counts, given their sum.

    Examples
    --------
    >>> round(float(gs.quasibinomial.mean(0.3, 0.1, 10)), 6)
    3.0
    """

    def _argcheck(self, p: Floats, psi: Floats, n: Floats) -> Bools:
        result: Bools = (p >= 0) & (p <= 1) & (psi >= 0) & (n >= 0) & (n == np.floor(n))
        return result

    def _get_support(self, p: Floats, psi: Floats, n: Floats) -> tuple[ArrayLike, ArrayLike]:
        return 0, n

    def _logpmf(self, k: Floats, p: Floats, psi: Floats, n: Floats) -> Floats:
        def abel(count: Floats, share: Floats | float) -> Floats:
            with np.errstate(divide="ignore", invalid="ignore"):
                power = np.log(share) + xlogy(count - 1, share + count * psi)
            result: Floats = np.where(count > 0, power, 0) - gammaln(count + 1)
            return result

        return abel(k, p) + abel(n - k, 1 - p) - abel(n, 1.0)

    def _pmf(self, k: Floats, p: Floats, psi: Floats, n: Floats) -> Floats:
        return np.exp(self._logpmf(k, p, psi, n))

    def _rvs(
        self,
        p: Floats,
        psi: Floats,
        n: Floats,
        size: tuple[int, ...],
        random_state: np.random.Generator,
    ) -> Ints:
        uniform, *shapes = np.broadcast_arrays(random_state.uniform(size=size), p, psi, n)
        rows = pd.DataFrame(np.column_stack([shape.ravel() for shape in shapes]))
        draws = np.empty(uniform.size, np.int64)
        for chosen in rows.groupby([0, 1, 2]).indices.values():
            share, spread, count = (shape.flat[chosen[0]] for shape in shapes)
            cdf = self._pmf(np.arange(count + 1, dtype=float), share, spread, count).cumsum()
            draws[chosen] = np.searchsorted(cdf, uniform.ravel()[chosen] * cdf[-1])
        return draws.reshape(uniform.shape)


quasibinomial = QuasiBinomial(name="quasibinomial", shapes="p, psi, n")


def thin(
    x: ArrayLike,
    rho: float,
    theta: float,
    lam: float,
    *,
    seed: int | np.random.Generator | None = None,
) -> Ints:
    """Thin counts quasi-binomially: ρ∘X given X = x is QB(ρ, λ/θ, x).

    If X is GP(θ, λ), the result is GP(ρθ, λ).

    Parameters
    ----------
    x : array_like of int
        Non-negative counts.
    rho : float
        The share that survives on average, from 0 to 1.
    theta, lam : float
        The GP parameters of `x`.
    seed : int or numpy.random.Generator, optional
        The same one repeats the result.

    Returns
    -------
    numpy.ndarray
        The survivors, shaped as `x`.

    Examples
    --------
    >>> kept = gs.thin([10, 20, 30], 0.5, 15, 0.25, seed=1)
    >>> bool((kept <= [10, 20, 30]).all())
    True
    """
    counts = np.asarray(x)
    if not (0 <= rho <= 1 and theta > 0 and 0 <= lam < 1):
        raise InputError("thinning needs 0 ≤ rho ≤ 1, theta > 0 and 0 ≤ lam < 1")
    if (counts < 0).any() or (counts != np.floor(counts)).any():
        raise InputError("only whole, non-negative counts can be thinned")
    rng = np.random.default_rng(seed)
    return np.asarray(quasibinomial.rvs(rho, lam / theta, counts, random_state=rng))


def thin_difference(
    z: ArrayLike,
    rho: float,
    theta1: float,
    theta2: float,
    lam: float,
    *,
    seed: int | np.random.Generator | None = None,
) -> Ints:
    """Apply the thinning difference operator: ρ⋄Z = ρ∘X - ρ∘Y, given X - Y = Z.

    If Z is the GPD with rates (θ1, θ2), the result is the GPD with rates (ρθ1, ρθ2).

    Parameters
    ----------
    z : array_like of int
        The values to thin, of either sign.
    rho : float
        The share that survives on average, from 0 to 1.
    theta1, theta2, lam : float
        The rates and λ of `z`. The cost grows with the rates.
    seed : int or numpy.random.Generator, optional
        The same one repeats the result.

    Returns
    -------
    numpy.ndarray
        Shaped as `z`.

    Examples
    --------
    >>> gs.thin_difference([4, -2, 0], 0.5, 6, 5, 0.25, seed=1).shape
    (3,)
    """
    values = np.asarray(z)
    rng = np.random.default_rng(seed)
    if not (min(theta1, theta2) > 0 and 0 <= lam < 1) or (values != np.floor(values)).any():
        raise InputError("this needs whole numbers z, positive rates and 0 ≤ lam < 1")
    # Beyond both modes the terms fall at least as fast as either GP's own tail.
    common = np.arange(2 * genpoisson.isf(1e-14, max(theta1, theta2), lam) + 10)
    smaller = np.empty(values.shape, np.int64)
    for value in np.unique(values):
        log_terms = genpoisson.logpmf(common + max(value, 0), theta1, lam)
        log_terms += genpoisson.logpmf(common + max(-value, 0), theta2, lam)
        terms = np.exp(log_terms - log_terms.max())
        here = values == value
        smaller[here] = rng.choice(common.size, size=here.sum(), p=terms / terms.sum())
    x = smaller + np.maximum(values, 0)
    y = smaller + np.maximum(-values, 0)
    return thin(x, rho, theta1, lam, seed=rng) - thin(y, rho, theta2, lam, seed=rng)
