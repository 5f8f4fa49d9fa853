"""The stationary process that a model with known parameters defines."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpdstan.errors import InputError
from gpdstan.model.families.differences import Difference
from gpdstan.model.ingarch.dynamics import draw_onward
from gpdstan.model.ingarch.simulation import recursion_of
from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.parameters.recursive import roots_outside_unit_circle
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.series.inputs import ParameterValues
from gpdstan.series.limits import MAX_HORIZON, whole_number

_SIMULATED_STEPS = 4_000_000
_BATCHES = 40


def _by_lag(spec: IngarchSpec, values: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Spread α and β over lags 0 to the longest, with zeros between."""
    alpha, beta = np.zeros((2, spec.memory + 1))
    alpha[list(spec.alpha_lags)] = [values[name] for name in spec.alpha_names]
    beta[list(spec.beta_lags)] = [values[name] for name in spec.beta_names]
    return alpha, beta


def _unit_autocovariances(alpha: Floats, beta: Floats, lags: int) -> tuple[Floats, Floats]:
    """Solve the linear equations for γ_Z and γ_μ at lags 0 to `lags`, when E σ²_t = 1.

    Z_t - μ_t is uncorrelated with the past, so Cov(μ_t, Z_{t-k}) is γ_Z(k) for k ≥ 1 and
    γ_μ(|k|) otherwise.
    """
    size = alpha.size
    terms = np.flatnonzero((alpha != 0) | (beta != 0))
    system = np.eye(2 * size)  # γ_Z, then γ_μ
    system[0, size] = -1  # γ_Z(0) = E σ²_t + γ_μ(0)
    for k in range(size):
        for i in terms:
            if k > 0:
                system[k, abs(k - i)] -= alpha[i]
                system[k, k - i if i < k else size + i - k] -= beta[i]
            system[size + k, size + k - i if i <= k else i - k] -= alpha[i]
            system[size + k, size + abs(k - i)] -= beta[i]
    both = np.zeros((2, max(lags + 1, size)))
    both[:, :size] = np.linalg.solve(system, np.eye(2 * size)[0]).reshape(2, size)
    for k in range(size, lags + 1):
        both[:, k] = both[:, k - terms] @ (alpha + beta)[terms]
    return both[0, : lags + 1], both[1, : lags + 1]


def implied_autocorrelations(spec: IngarchSpec, values: Mapping[str, float], lags: int) -> Floats:
    """Compute Z's autocorrelations, which depend on neither α0 nor the variance."""
    if spec.link == "log":
        raise InputError("with link='log', the autocorrelations have no closed form")
    alpha, beta = _by_lag(spec, values)
    covariances = _unit_autocovariances((1 - values.get("zero_prob", 0)) * alpha, beta, lags)[0]
    result: Floats = covariances / covariances[0]
    return result


def is_stationary(alpha: ArrayLike, beta: ArrayLike = ()) -> bool:
    """Check coefficients for a stationary mean.

    Parameters
    ----------
    alpha, beta : array_like
        The coefficients at lags 1, 2, and so on.

    Returns
    -------
    bool
        Whether the polynomials of β and of α + β have their roots outside the unit circle.
        For non-negative coefficients that is Σα + Σβ < 1.

    Examples
    --------
    >>> gs.is_stationary([0.3], [0.5]), gs.is_stationary([0.6], [0.5])
    (True, False)
    """
    alphas, betas = (
        pd.Series(np.ravel(x), dtype=float).rename(lambda i: i + 1) for x in (alpha, beta)
    )
    polynomials = (betas, alphas.add(betas, fill_value=0))
    return all(roots_outside_unit_circle(dict(enumerate(series, 1))) for series in polynomials)


class Process:
    """The moments of a stationary GPD-INGARCH process. `GPDINGARCH.process` makes one.

    Attributes
    ----------
    persistence : float
        Σα + Σβ.
    mean : float
        α0 / (1 - Σα - Σβ).

    Examples
    --------
    >>> model = gs.GPDINGARCH(family="poisson")
    >>> model.process({"alpha0": 2, "alpha": 0.25, "beta": 0.25}).mean
    4.0
    """

    def __init__(self, spec: IngarchSpec, params: ParameterValues) -> None:
        if spec.effects() or spec.zero_inflated or spec.link == "log":
            raise InputError(
                "moments are given for models without effects or zero inflation, and with the"
                " identity link"
            )
        self._spec = spec
        self._parameters = spec.table()
        row = self._parameters.checked_values(spec.named_values(params))
        self._vector = self._parameters.vectors(row)[0]
        given = zip(self._parameters.names, self._vector.tolist(), strict=False)
        self._values = defaultdict(float, given)  # what the model lacks is 0
        self._alpha, self._beta = _by_lag(spec, self._values)
        self.persistence = float(self._alpha.sum() + self._beta.sum())
        self.mean = float(self._values["alpha0"] / (1 - self.persistence))
        self._size: tuple[float, float] | None = None

    def psi(self, count: int) -> Floats:
        """Return ψ_0 to ψ_count of μ_t = ψ_0 + Σ ψ_j Z_{t-j}.

        Parameters
        ----------
        count : int
            The longest lag.

        Returns
        -------
        numpy.ndarray
        """
        from scipy.signal import lfilter  # which takes over half a second to import

        impulse = np.eye(1, whole_number("count", count, 0, MAX_HORIZON) + 1)[0]
        weights: Floats = lfilter(self._alpha, np.append(1, -self._beta[1:]), impulse)
        weights[0] = self._values["alpha0"] / (1 - self._beta.sum())
        return weights

    def mean_abs_mu(self) -> tuple[float, float]:
        """Return E|μ_t| and its standard error.

        For counts it is the mean, exactly. Otherwise μ_t can change sign and there is no
        closed form: it is |E μ_t| plus twice the average part of μ_t on the far side of
        zero, over one seeded path of four million steps. The error is from batch means.

        Returns
        -------
        tuple of float
        """
        if self._spec.counts:
            return self.mean, 0.0
        if self._size is None:
            steps = _SIMULATED_STEPS
            path = recursion_of(self._spec, self._parameters, np.zeros(steps), np.empty((steps, 0)))
            path = path._replace(starts_at_mean=True)
            family = self._spec.distribution
            rng = stream(0, "moments")
            means = draw_onward(family, rng, path, self._vector, 0)[1]
            beyond = abs(means) - math.copysign(1, self.mean) * means
            batches = beyond.reshape(_BATCHES, -1).mean(axis=1)[1:]  # the first is burn-in
            self._size = abs(self.mean) + batches.mean(), batches.std(ddof=1) / batches.size**0.5
        return float(self._size[0]), float(self._size[1])

    @property
    def variance(self) -> float:
        """The unconditional variance of Z_t."""
        return float(self.autocovariances(0)["z"].iloc[0])

    def autocovariances(self, lags: int) -> pd.DataFrame:
        """Return the autocovariances of Z_t and μ_t, as columns ``z`` and ``mu``, from lag 0.

        Parameters
        ----------
        lags : int
            The last lag.

        Returns
        -------
        pandas.DataFrame
        """
        return self._mean_variance() * self._table(lags)

    def _mean_variance(self) -> float:
        """Compute E σ²_t."""
        values, family = self._values, self._spec.distribution

        def own(mean: float) -> float:
            shape = values[family.shape_name or ""]
            return float(family.variance(np.array(mean), np.array(0.0), np.array(shape)))

        if not self._spec.counts:
            from_mean = max(own(1), values["phi"]) * self.mean_abs_mu()[0]
            rest = 1 - values["garch_a"] - values["garch_b"]
            return float(from_mean + (values["omega"] + values["garch_a"] * from_mean) / rest)
        # A count's variance is at most quadratic in its mean, whose own is E σ²_t γ_μ(0).
        feedback = (own(2) / 2 - own(1)) * self._table(0)["mu"].iloc[0]
        return own(self.mean) / (1 - feedback) if feedback < 1 else math.inf

    def autocorrelations(self, lags: int) -> pd.DataFrame:
        """Return the autocorrelations of Z_t and μ_t, which are exact, from lag 0.

        Parameters
        ----------
        lags : int
            The last lag.

        Returns
        -------
        pandas.DataFrame
            Columns ``z`` and ``mu``.
        """
        table = self._table(lags)
        return table / table.iloc[0]

    def _table(self, lags: int) -> pd.DataFrame:
        lags = whole_number("lags", lags, 0, MAX_HORIZON)
        z, mu = _unit_autocovariances(self._alpha, self._beta, lags)
        return pd.DataFrame({"z": z, "mu": mu}).rename_axis("lag")

    def thinning_approximation(
        self, length: int, order: int, *, seed: int | None = None
    ) -> pd.DataFrame:
        """Simulate the paper's construction by successive thinning.

        X⁽⁰⁾ is independent GP noise U, and ``X⁽ⁿ⁾_t = U_t + Σ_{i=1..n} ψ_i ∘ X⁽ⁿ⁻ⁱ⁾_{t-i}``,
        where ∘ is quasi-binomial thinning; Y likewise, and Z = X - Y. The noise has the model's
        rates at μ = ψ_0. docs/theory.md says how far this approaches the process.

        Parameters
        ----------
        length : int
            The number of steps.
        order : int
            n. With one seed, every order shares its noise and its thinnings.
        seed : int, optional
            The same one repeats the result.

        Returns
        -------
        pandas.DataFrame
            Columns ``x``, ``y`` and ``z``.
        """
        # These import scipy.stats, which would add half a second to every command.
        from gpdstan.distributions.families import genpoisson
        from gpdstan.distributions.thinning import thin

        spec = self._spec
        as_in_paper = isinstance(spec.distribution, Difference) and spec.variance == "proportional"
        if spec.signed or not as_in_paper or not self._values["alpha0"]:
            raise InputError("the thinning construction is for the paper's model, with alpha0 ≠ 0")
        length = whole_number("length", length, 1)
        order = whole_number("order", order, 0, 100)
        psi = self.psi(order)
        lam = self._values["lam"]
        seed = resolve_seed(seed)
        shared = max(self._values["phi"] - (1 - lam) ** -2, 0) * abs(psi[0]) * (1 - lam) ** 3 / 2
        sides = {}
        for name, sign in (("x", 1), ("y", -1)):
            rates = [shared + max(sign * psi[0], 0) * (1 - lam)]
            if rates[0] == 0:
                sides[name] = np.zeros(length, np.int64)
                continue
            # Time runs backwards here, so that a longer start-up only appends to each stream.
            rng = stream(seed, name)
            noise = genpoisson.rvs(rates[0], lam, size=length + order, random_state=rng)
            stages = [noise]
            for n in range(1, order + 1):
                stage = noise[:-n].copy()
                for i in range(1, n + 1):
                    rng = stream(seed, name, i)
                    stage += thin(stages[n - i][i:], psi[i], rates[n - i], lam, seed=rng)
                stages.append(stage)
                rates.append(rates[0] + psi[1 : n + 1] @ rates[::-1])
            sides[name] = stages[-1][:length][::-1]
        return pd.DataFrame(sides | {"z": sides["x"] - sides["y"]})
