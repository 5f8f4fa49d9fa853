"""Compare fitted models by Bayes factors, and by predictions of values that are left out."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from gpdstan.engines.choice import get_engine
from gpdstan.errors import ConvergenceWarning, InputError, warn
from gpdstan.evaluate.origins import predictions
from gpdstan.results.display import Displayed
from gpdstan.results.evidence import log_evidence, untempered
from gpdstan.results.exported_fit import ExportedFit
from gpdstan.results.fit import Fit
from gpdstan.results.inference_data import leave_one_out, to_arviz
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import derive_seed, resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import sample
from gpdstan.samplers.draws import MAX_PARETO_K
from gpdstan.samplers.modes import interleaved

LOO_CAVEAT = (
    "Leave-one-out lets later values inform each prediction, so it measures fit rather than"
    " forecasting: use a backtest for that."
)
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.25, 500
_REFITS = 4

Compared = Fit | ExportedFit


class ModelComparison(Displayed):
    """Several models of one series. `compare_models` makes one.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model: ``log_evidence`` and its ``standard_error``; the posterior
        ``probability``, from equal prior ones; and PSIS-LOO's ``elpd_loo``, its ``elpd_diff``
        from the best with ``elpd_diff_se``, and ``high_k``, the count of Pareto k above 0.7.
        Under a flat prior that all share, the evidences have a common arbitrary constant.

        If any model is structural or an ensemble, the evidences are NaN. In their place is the
        leave-future-out score ``elpd_lfo``, with its ``lfo_diff`` from the best and
        ``lfo_diff_se``. The probabilities and Bayes factors are then from those values alone.
        If any is an exported program, there is only PSIS-LOO.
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
        evidence = table.get("elpd_lfo", table["log_evidence"]).to_numpy()
        self.log_bayes_factors = pd.DataFrame(
            evidence[:, None] - evidence, index=table.index, columns=list(table.index)
        )

    def conclusion(self) -> str:
        """Say which model is ahead, and on what grounds; for the package's own use."""
        table = self.table
        if "elpd_lfo" in table:
            held_out = table.attrs["held_out"]
            return (
                f"{_lead(table, 'lfo_diff')} in leave-future-out forecasts of the last"
                f" {held_out:,} values. A first stage or an ensemble's weights would flatter the"
                " evidence, and do flatter leave-one-out."
            )
        if self.probabilities.isna().all():
            return f"{_lead(table, 'elpd_diff')} by leave-one-out. An export has no evidence."
        best = self.probabilities.idxmax()
        return f"{best} is the most probable model ({self.probabilities.max():.1%})."

    def _display(self) -> tuple[str, pd.DataFrame]:
        heading = self.conclusion() + (f"\n{self.caveat}" if "elpd_loo" in self.table else "")
        return heading, self.table.dropna(axis="columns", how="all")


def _lead(table: pd.DataFrame, column: str) -> str:
    """Name the best model, and say whether the next is within two standard errors of it."""
    ranked = table.sort_values(column, ascending=False)
    best, second = ranked.index[:2]
    gap, error = abs(ranked[column].iloc[1]), ranked[f"{column}_se"].iloc[1]
    by = f"{gap:.1f} ± {error:.1f}"
    if gap > 2 * error:
        return f"{best} is ahead of {second} by {by}"
    return f"{best} and {second} cannot be told apart ({by})"


def _likelihood_of(fit: Compared) -> tuple[Floats, Floats]:
    """Give z, and y at the same steps; both are NaN where the likelihood leaves one out."""
    z = fit.series.z if isinstance(fit, ExportedFit) else fit.posterior.z
    if z.ndim != 1:
        return z, z
    return z, np.where(np.isnan(z), np.nan, fit.y.to_numpy()[len(fit.y) - z.size :])


def _check(fits: Mapping[str, Compared]) -> None:
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(x, Compared) for x in fits.values())
    ):
        raise InputError("give at least two fits by name, such as {'M1': fit1, 'M2': fit2}")
    (name, first), *others = fits.items()
    for other_name, other in others:
        pairs = zip(_likelihood_of(first), _likelihood_of(other), strict=True)
        if not any(
            np.array_equal(*pair, equal_nan=True) and np.isfinite(pair[0]).any() for pair in pairs
        ):
            raise InputError(
                f"{name} and {other_name} model different observations (another series, length or"
                " diff), so their likelihoods cannot be compared: use gs.backtest"
            )
    if unconverged := [str(name) for name, fit in fits.items() if not fit.converged]:
        warn(
            f"{', '.join(unconverged)} did not converge, so the comparison may be wrong",
            ConvergenceWarning,
        )


def _evidences(fits: Mapping[str, Fit], seed: int | None) -> Floats:
    """Give a row for each fit: its log evidence, and that estimate's standard error."""
    (name, first), *others = fits.items()
    for other_name, other in others:
        flat = first.posterior.flat_prior, other.posterior.flat_prior
        if flat[0] != flat[1]:
            raise InputError(
                f"{name if flat[0] else other_name} has an improper flat prior on alpha0 that"
                f" {other_name if flat[0] else name} does not share, so its arbitrary constant does"
                " not cancel: use Priors.paper(alpha0_sd=...) or the default Priors()"
            )
    found = [log_evidence(x.posterior, x.sample, _seed(x, seed)) for x in fits.values()]
    return np.array([(evidence.value, evidence.standard_error) for evidence in found])


def _seed(fit: Compared, given: int | None) -> int:
    return fit.seed if given is None else given


def _forecast_scores(fit: Fit, steps: np.ndarray, seed: int) -> Floats:
    """Give the log probability of each step's value, from a refit to some of those before it."""
    data, scores = fit.posterior.data, []
    for block in np.array_split(steps, min(_REFITS, steps.size)):
        past = data.window(0, int(block[0]))
        model = fit.model.within(past.y.index)[0]
        posterior = model.posterior(replace(past, reports=None))
        own_seed = derive_seed(seed, int(block[0]))
        refit = Fit(posterior, *sample(posterior, None, "embedded", own_seed))
        origins = range(block[0], block[-1] + 1)
        found = predictions(refit, data, origins, 1, get_engine("embedded"), own_seed)
        pairs = zip(origins, found, strict=True)
        scores += [ahead[1].log_probability for origin, ahead in pairs if origin in block]
    return np.array(scores)


def _leave_future_out(fits: list[Fit], seed: int | None) -> Floats:
    """Score each fit's model, or its members' mixture, on the last of the values that all see."""
    members = [[member for member, _ in fit.weighted_members] for fit in fits]
    ends = [_likelihood_of(member)[1][::-1] for each in members for member in each]
    shortest = min(map(len, ends))
    ages = np.flatnonzero(~np.isnan([end[:shortest] for end in ends]).any(axis=0))
    ages = ages[: max(2, min(int(_HELD_OUT_SHARE * ages.size), _MOST_HELD_OUT))][::-1]
    rows = []
    for fit, own in zip(fits, members, strict=True):
        scores = [_forecast_scores(x, len(x.y) - 1 - ages, _seed(fit, seed)) for x in own]
        weights = np.array([weight for _, weight in fit.weighted_members])
        rows.append(logsumexp(scores, axis=0, b=weights[:, None]))
    return np.array(rows)


def _leave_one_out(name: str, fit: Compared, seed: int | None) -> tuple[Floats, Floats]:
    """Give each value's score and its Pareto k. A mixture has none."""
    if isinstance(fit, Fit) and fit.lead_weight < 1:
        nothing = np.full(np.isfinite(fit.posterior.z).sum(), np.nan)
        return nothing, nothing
    if isinstance(fit, Fit):
        posterior, draws = untempered(fit.posterior, fit.sample, _seed(fit, seed))
        data = to_arviz(posterior, interleaved(draws), fit.seed, pointwise=True, priors=False)
        return leave_one_out(data)
    if fit.series.is_tempered:
        raise InputError(f"{name}'s likelihood is tempered: export a model with memory=None")
    if not fit.has_log_likelihood:
        raise InputError(f"{name} needs a generated quantity log_lik, with the shape of z")
    scores, shapes = leave_one_out(fit.to_arviz())
    return scores.ravel(), shapes.ravel()


def _gaps(pointwise: Floats) -> Floats:
    """Give a row for each model: its total, its gap to the best, and that gap's standard error."""
    totals = pointwise.sum(axis=1)
    gaps = pointwise - pointwise[np.nan_to_num(totals, nan=-np.inf).argmax()]
    return np.column_stack([totals, gaps.sum(axis=1), gaps.std(axis=1) * np.sqrt(gaps.shape[1])])


@using_cores(None)
def compare_models(
    fits: Mapping[str, Compared], *, loo: bool = True, seed: int | None = None
) -> ModelComparison:
    """Compare models of one series.

    A structural model's first stage and an ensemble's weights use the values that the evidence
    would judge them on. With any such fit, each model is instead refitted four times, and forecasts
    each of the last quarter of the values, up to 500, from those before it.

    Parameters
    ----------
    fits : dict of Fit or ExportedFit
        By name, from any methods. They must model the same observations, and share any
        flat prior.
    loo : bool
        Whether to add PSIS-LOO. It counts every value in full, whatever a model's ``memory``.
    seed : int, optional
        For the evidence and any new draws; by default each fit's own.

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
    columns = ["log_evidence", "standard_error", "probability"]
    table = pd.DataFrame(np.nan, pd.Index(list(fits), name="model"), columns)
    ours = {name: x for name, x in fits.items() if isinstance(x, Fit)}
    if len(ours) < len(fits):
        loo = True
    elif any(x.posterior.has_first_stage or x.lead_weight < 1 for x in ours.values()):
        pointwise = _leave_future_out(list(ours.values()), seed)
        table[["elpd_lfo", "lfo_diff", "lfo_diff_se"]] = _gaps(pointwise)
        table["probability"] = softmax(table["elpd_lfo"].to_numpy())
        table.attrs["held_out"] = pointwise.shape[1]
    else:
        table[columns[:2]] = _evidences(ours, seed)
        table["probability"] = softmax(table["log_evidence"].to_numpy())
    if loo:
        results = np.array([_leave_one_out(name, fit, seed) for name, fit in fits.items()])
        table[["elpd_loo", "elpd_diff", "elpd_diff_se"]] = _gaps(results[:, 0])
        table["high_k"] = (results[:, 1] > MAX_PARETO_K).sum(axis=1)
    return ModelComparison(table)
