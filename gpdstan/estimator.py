"""The model that users hold: it fits, simulates, and opens saved fits."""

import os
import time
from dataclasses import asdict, fields
from typing import Any, Literal

import pandas as pd

from gpdstan.engines.choice import get_engine
from gpdstan.errors import ConvergenceWarning, InputError, ModelWarning, warn
from gpdstan.model.posterior import Posterior, check_series
from gpdstan.model.process import Process
from gpdstan.model.simulation import simulate
from gpdstan.model.spec import ModelSpec
from gpdstan.results import storage
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.checks import inexpressible
from gpdstan.results.fit import Fit, Run
from gpdstan.runtime.progress import showing_progress
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.gibbs.run import GibbsSettings, sample_gibbs
from gpdstan.samplers.importance import ImportanceSettings, sample_importance
from gpdstan.samplers.nuts import NutsSettings, sample_nuts
from gpdstan.series.calendar import Gaps
from gpdstan.series.observations import Observations
from gpdstan.version import __version__

Method = Literal["nuts", "gibbs", "importance"]

_SETTINGS = {"nuts": NutsSettings, "gibbs": GibbsSettings, "importance": ImportanceSettings}
_ADVICE = {
    "nuts": "raise draws or target_accept",
    "gibbs": "raise max_sweeps, or use method='nuts'",
    "importance": "use method='nuts'",
}


def sampler_settings(method: str, options: dict[str, Any]) -> Any:
    """Check a method's name and options."""
    if method not in _SETTINGS:
        raise InputError(f"method must be 'nuts', 'gibbs' or 'importance', not {method!r}")
    known = [field.name for field in fields(_SETTINGS[method])]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"method={method!r} has no option {unknown[0]!r}; it has {', '.join(known)}"
        )
    return _SETTINGS[method](**options)


def fit_quietly(
    spec: ModelSpec, data: Observations, method: str, engine: str, seed: int, **options: Any
) -> Fit:
    """Fit checked observations, leaving it to the caller to warn of problems."""
    started, settings = time.perf_counter(), sampler_settings(method, options)
    check_series(spec, data)
    posterior, stan = Posterior(spec, data), get_engine(engine)
    if not posterior.size:
        raise InputError("every parameter is fixed, so there is nothing to fit: use simulate")
    with using_cores(None):
        if method == "nuts":
            draws = sample_nuts(posterior, settings, seed, stan)
        elif method == "gibbs":
            draws = sample_gibbs(posterior, settings, seed)
        else:
            draws = sample_importance(posterior, settings, seed)
    seconds = time.perf_counter() - started
    run = Run(method, stan.name, stan.version, seed, seconds, asdict(settings), __version__)
    return Fit(posterior, draws, run)


def warn_if_unconverged(fit: Fit) -> None:
    """Give the one warning of a fit that has not converged."""
    if not fit.converged:
        smoother = ". Where the mean changes sign, variance='affine' is far easier to sample"
        warn(
            f"the fit has not converged, so do not rely on it: {'; '.join(fit.problems[:4])}."
            f" To mend it, {_ADVICE[fit.method]}{smoother * fit.model.has_walls}",
            ConvergenceWarning,
        )


class GPDINGARCH(ModelSpec):
    """A generalized Poisson difference INGARCH model: an immutable description.

    Given the past, z_t is the difference of two generalized Poisson counts, with mean
    μ_t = α0 + Σ α_i z_{t-i} + Σ β_j μ_{t-j} and variance φ|μ_t|. The defaults are the model of
    Carallo, Casarin and Robert, and docs/models.md describes the options beyond it.

    Parameters
    ----------
    p, q : int or list of int
        The number of lags of z (at least 1) and of μ, or lists of lags.
    family : {"gpd", "skellam", "gp", "poisson"}
        "skellam" has λ = 0. The last two are for counts, and have no φ.
    priors : Priors
    presample : {"mean", "zero"}
        What z and μ are before the first step: the process's mean, α0/(1 - Σα - Σβ), or 0.
    fixed : dict, optional
        Parameters to hold at given values, such as ``{"alpha0": 1.05}``.
    signed : bool
        Allow negative α and β, which differenced counts need.
    variance : {"proportional", "affine", "garch"}
        φ|μ_t|; ω + φ|μ_t|; or |μ_t|/(1-λ)² + h_t with h_t = ω + a (z_{t-1} - μ_{t-1})² + b h_{t-1}.
    season : float, optional
        A period, in steps. Up to 7 it gets an effect for each step, and above that Fourier terms.
    harmonics : int, optional
        Use this many Fourier pairs. The default for long periods is 3.
    zero_inflated : bool
        Set a share ``zero_prob`` of the z_t to 0.
    level_shifts, pulses : list of dates or index labels
        Where the series changes level for good, and where it has a one-off value.

    Examples
    --------
    >>> fit = GPDINGARCH(p=1, q=1).fit(y, diff=1, seed=1)  # doctest: +SKIP
    >>> fit.forecast(14, seed=1).summary()  # doctest: +SKIP
    """

    def _fit(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: Any
    ) -> Fit:
        """Fit quietly: without a method, by importance sampling, and by NUTS if that fails."""
        fit = fit_quietly(self, data, method or "importance", engine, seed, **options)
        return fit if method or fit.converged else fit_quietly(self, data, "nuts", engine, seed)

    def fit(
        self,
        y: Any,
        *,
        diff: int = 0,
        exog: Any = None,
        method: Method = "nuts",
        engine: str = "auto",
        seed: int | None = None,
        gaps: Gaps = "missing",
        cores: int | None = None,
        progress: bool = False,
        **options: Any,
    ) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        y : pandas or Polars series, or array_like
            Whole numbers, with NaN or None where one is missing.
        diff : int
            Model the differences at this lag. Forecasts return to the scale of `y`.
        exog : pandas.DataFrame or array_like, optional
            Regressors, by date or row by row. They act on `y`, centred on their means.
            Rows after the end of `y` are kept for forecasts.
        method : {"nuts", "gibbs", "importance"}
            Stan; the paper's data-augmented sampler; or adaptive importance sampling.
        engine : {"auto", "cmdstan", "embedded"}
            "auto" is CmdStan where a usable one is installed.
        seed : int, optional
        gaps : {"missing", "zero", "ignore"}
            What an absent date means; "ignore" takes the values in order, without dates.
        cores : int, optional
            By default all. The draws do not depend on it.
        progress : bool
            Show progress bars, on a terminal or in a notebook.
        **options
            For "nuts": ``chains`` (4), ``warmup`` (100), ``target_accept`` (0.85), and ``draws``
            a chain (500, doubled up to three times until the checks pass).

            For "gibbs": ``proposals`` ("adaptive" or "paper"), ``chains`` (4), ``warmup``
            (4,000 sweeps), ``draws`` kept a chain (1,000) and ``keep_latent``. The run doubles
            until the bulk ESS is ``ess`` (500) or a chain would pass ``max_sweeps``
            (1,024,000); with ``thin``, it is exactly ``draws * thin`` sweeps.

            For "importance": ``ess`` (1,000).

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            Once, if ``fit.converged`` is false.
        ModelWarning
            If the series has a negative autocorrelation that the model cannot express.
        """
        data = Observations.of(y, diff, exog, gaps)
        with using_cores(cores), showing_progress(progress):
            fit = fit_quietly(self, data, method, engine, resolve_seed(seed), **options)
        warn_if_unconverged(fit)
        if message := inexpressible(fit._posterior):
            warn(message, ModelWarning)
        return fit

    def simulate(
        self, n: int, params: Any, *, seed: int | None = None, history: Any = None, exog: Any = None
    ) -> pd.Series:
        """Draw a series from the model.

        Parameters
        ----------
        n : int
            Its length.
        params : dict or pandas.Series
            A value for each free parameter, named as in `Fit.summary`; ``alpha`` and ``beta``
            may be given whole, as numbers or lists.
        seed : int, optional
        history : pandas.Series or array_like, optional
            Values to continue from. Without them the series starts from the pre-sample rule.
        exog : pandas.DataFrame or array_like, optional
            Regressors for the history and the `n` new steps.

        Returns
        -------
        pandas.Series
        """
        return simulate(self, n, params, seed, history, exog)

    def process(self, params: Any) -> Process:
        """Return the stationary process at `params`, as in `simulate`, for its moments."""
        return Process(self, params)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Fit
    """
    parts, choice = storage.read(path, GPDINGARCH)
    fits = [Fit(posterior, draws, Run(**run)) for posterior, draws, run in parts]
    return fits[0] if choice is None else AveragedFit._from_record(fits, choice)
