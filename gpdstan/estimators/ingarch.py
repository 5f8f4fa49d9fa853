"""`GPDINGARCH`."""

from collections.abc import Mapping
from typing import ClassVar

import pandas as pd

from gpdstan.estimators.base import SingleModel
from gpdstan.model import deprecated
from gpdstan.model.describing import changed_options
from gpdstan.model.ingarch.posterior import IngarchPosterior, check_series
from gpdstan.model.ingarch.process import Process
from gpdstan.model.ingarch.programs import plain_code
from gpdstan.model.ingarch.simulation import simulate
from gpdstan.model.ingarch.spec import IngarchSpec
from gpdstan.model.interface import SamplerPolicy
from gpdstan.model.priors import priors_from_record
from gpdstan.runtime.records import SavedRecord
from gpdstan.series.inputs import ParameterValues, SeriesLike, TableLike
from gpdstan.series.observations import Observations


class GPDINGARCH(IngarchSpec, SingleModel):
    """A generalized Poisson difference INGARCH model: an immutable description.

    Given the past, z_t is the difference of two generalized Poisson counts, with mean
    μ_t = α0 + Σ α_i z_{t-i} + Σ β_j μ_{t-j} and variance φ|μ_t|. The defaults are the model of
    Carallo, Casarin and Robert, and docs/models.md describes the options beyond it.

    Parameters
    ----------
    p, q : int or list of int
        The number of lags of z (at least 1) and of μ, or lists of lags.
    family : str
        For signed values, "gpd", or "skellam" with λ = 0. For counts, which have no φ, "gp",
        "poisson" and the others of docs/models.md.
    link : {"identity", "log"}
        "log" is for counts: the recursion is then in log μ_t and log(1 + z_t), and its
        coefficients are signed.
    priors : dict or Priors
        Frozen ``scipy.stats`` distributions by the parameters' names in `Fit.summary`, such as
        ``{"lam": scipy.stats.beta(2, 5)}``. The rest are weak, and take their scale from the
        series; a `Priors` changes those.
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
    >>> model = gs.GPDINGARCH(p=1, q=1, family="gp")
    >>> y = model.simulate(300, {"alpha0": 2, "alpha": 0.3, "beta": 0.3, "lam": 0.2}, seed=1)
    >>> list(model.fit(y, seed=1).summary().index)
    ['alpha0', 'alpha[1]', 'beta[1]', 'lam']
    """

    kind: ClassVar[str] = "GPDINGARCH"
    samplers = SamplerPolicy(rough_will_do=False, checked_by="gibbs")

    def changed_options(self) -> dict[str, object]:
        """Return p, q and the options that differ from their defaults. Deprecated."""
        deprecated.warn_of("changed_options", "repr(model) shows them")
        return {"p": self.p, "q": self.q, **changed_options(self)}

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse values, of some parameters or of all, that no model could have. Deprecated."""
        deprecated.warn_of(
            "check_values", "fixed=, simulate and process check their values themselves"
        )
        table = self.table()
        table.check({name: value for name, value in values.items() if name in table.names})

    @property
    def has_walls(self) -> bool:
        """Whether the variance vanishes wherever the mean crosses zero. Deprecated."""
        deprecated.warn_of(
            "has_walls", "it is true of a signed family with variance='proportional'"
        )
        return self.variance_can_vanish

    def posterior(self, data: Observations) -> IngarchPosterior:
        check_series(self, data)
        return IngarchPosterior(self, data)

    def restored(self, data: Observations, priors: SavedRecord) -> IngarchPosterior:
        return IngarchPosterior(self, data, priors_from_record(priors))

    def stan_code(self, *, exog: bool = False) -> str:
        """Return the model as one self-contained Stan program.

        It has named parameters, the exact likelihood, and ``log_lik``, ``y_rep`` and ``forecast``
        among its generated quantities. `stan_data` gives its data. `fit` runs a faster one.

        Parameters
        ----------
        exog : bool
            Whether it is to take your own regressors.

        Returns
        -------
        str
        """
        return plain_code(self, regressors=bool(exog))

    def simulate(
        self,
        n: int,
        params: ParameterValues,
        *,
        seed: int | None = None,
        history: SeriesLike | None = None,
        exog: TableLike | None = None,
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
            The same one repeats the result.
        history : pandas.Series or array_like, optional
            Values to continue from. Without them the series starts from the pre-sample rule.
        exog : pandas.DataFrame or array_like, optional
            Regressors for the history and the `n` new steps.

        Returns
        -------
        pandas.Series
        """
        return simulate(self, n, params, seed, history, exog)

    def process(self, params: ParameterValues) -> Process:
        """Return the stationary process at some parameter values, for its moments.

        Parameters
        ----------
        params : dict
            As in `simulate`.

        Returns
        -------
        Process
        """
        return Process(self, params)
