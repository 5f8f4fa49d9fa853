"""Compare fitted models by Bayes factors and by leave-one-out prediction."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import softmax

from gpdstan.errors import ConvergenceWarning, InputError, warn
from gpdstan.results.display import Displayed
from gpdstan.results.evidence import log_evidence
from gpdstan.results.fit import Fit
from gpdstan.results.inference_data import leave_one_out, to_arviz
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.samplers.draws import MAX_PARETO_K
from gpdstan.samplers.modes import interleaved

LOO_CAVEAT = (
    "Leave-one-out lets later values inform each prediction, so it measures fit rather than"
    " forecasting: use a backtest for that."
)


class ModelComparison(Displayed):
    """Several models of one series. `compare_models` makes one.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model: ``log_evidence`` and its ``standard_error``; the posterior
        ``probability``, from equal prior ones; and PSIS-LOO's ``elpd_loo``, its ``elpd_diff``
        from the best with ``elpd_diff_se``, and ``high_k``, the count of Pareto k above 0.7.
        Under a flat prior that all share, the evidences have a common arbitrary constant.
    log_bayes_factors : pandas.DataFrame
        Of each row's model against each column's.
    probabilities : pandas.Series
        The table's ``probability``.
    caveat : str
        What leave-one-out does not show for a time series.
    """

    caveat = LOO_CAVEAT

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self.probabilities = table, table["probability"]
        evidence = table["log_evidence"].to_numpy()
        self.log_bayes_factors = pd.DataFrame(
            evidence[:, None] - evidence, index=table.index, columns=list(table.index)
        )

    def _display(self) -> tuple[str, pd.DataFrame]:
        best = self.probabilities.idxmax()
        heading = f"{best} is the most probable model ({self.probabilities.max():.1%})."
        return heading + (f"\n{self.caveat}" if "elpd_loo" in self.table else ""), self.table


def _levels(fit: Fit) -> Floats:
    """Give y at the steps that the likelihood covers, with NaN where it leaves one out."""
    return np.where(np.isnan(fit.posterior.z), np.nan, fit.y.to_numpy()[fit.diff :])


def _same_observations(first: Fit, second: Fit) -> bool:
    """Say whether two likelihoods are of the same numbers, as differences or as levels."""
    if np.array_equal(first.posterior.z, second.posterior.z, equal_nan=True):
        return True
    return np.array_equal(_levels(first), _levels(second), equal_nan=True)


def _check(fits: Mapping[str, Fit]) -> None:
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(x, Fit) for x in fits.values())
    ):
        raise InputError("give at least two fits by name, such as {'M1': fit1, 'M2': fit2}")
    (name, first), *others = fits.items()
    for other_name, other in others:
        if not _same_observations(first, other):
            raise InputError(
                f"{name} and {other_name} model different observations (another series, length or"
                " diff), so their likelihoods cannot be compared: use gs.backtest"
            )
        flat = first.posterior.flat_prior, other.posterior.flat_prior
        if flat[0] != flat[1]:
            raise InputError(
                f"{name if flat[0] else other_name} has an improper flat prior on alpha0 that"
                f" {other_name if flat[0] else name} does not share, so its arbitrary constant does"
                " not cancel: use Priors.paper(alpha0_sd=...) or the default Priors()"
            )
    if unconverged := [str(name) for name, fit in fits.items() if not fit.converged]:
        warn(
            f"{', '.join(unconverged)} did not converge, so the comparison may be wrong",
            ConvergenceWarning,
        )


def compare_models(
    fits: Mapping[str, Fit], *, loo: bool = True, seed: int | None = None
) -> ModelComparison:
    """Compare models of one series.

    Parameters
    ----------
    fits : dict of Fit
        By name, from any methods. They must model the same observations, and share any
        flat prior.
    loo : bool
        Whether to add PSIS-LOO.
    seed : int, optional
        For the evidence; by default each fit's own.

    Returns
    -------
    ModelComparison

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> models = {name: gs.GPDINGARCH(family=name) for name in ("gp", "poisson")}
    >>> fits = {name: x.fit(y, method="importance", seed=1) for name, x in models.items()}
    >>> gs.compare_models(fits, loo=False).probabilities.idxmax()
    'gp'
    """
    _check(fits)
    seed = None if seed is None else resolve_seed(seed)
    evidences = [
        log_evidence(x.posterior, x.sample, x.seed if seed is None else seed) for x in fits.values()
    ]
    table = pd.DataFrame(
        {
            "log_evidence": [evidence.value for evidence in evidences],
            "standard_error": [evidence.standard_error for evidence in evidences],
        },
        index=pd.Index(list(fits), name="model"),
    )
    table["probability"] = softmax(table["log_evidence"].to_numpy())
    if loo:
        data = (
            to_arviz(x.posterior, interleaved(x.sample), x.seed, pointwise=True, priors=False)
            for x in fits.values()
        )
        results = np.array([leave_one_out(each) for each in data])
        pointwise, shapes = results[:, 0], results[:, 1]
        differences = pointwise - pointwise[pointwise.sum(axis=1).argmax()]
        table["elpd_loo"] = pointwise.sum(axis=1)
        table["elpd_diff"] = differences.sum(axis=1)
        table["elpd_diff_se"] = differences.std(axis=1) * np.sqrt(differences.shape[1])
        table["high_k"] = (shapes > MAX_PARETO_K).sum(axis=1)
    return ModelComparison(table)
