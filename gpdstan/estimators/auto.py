"""`AutoGPDINGARCH`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gpdstan.errors import InputError
from gpdstan.estimators.fitting import (
    ROUGH_OPTIONS,
    Method,
    fit_posterior,
    fit_with_warnings,
    sampler_settings,
)
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.structural.pooled_prior import PooledPrior
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.spec import Seasons
from gpdstan.model.structural.words import clear_periods
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.checks import some_conditionals
from gpdstan.results.fit import Fit
from gpdstan.results.selection import Selection
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.series.calendar import Gaps
from gpdstan.series.coverage import DatedBy
from gpdstan.series.inputs import Moment, SeriesLike, TableLike
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations
from gpdstan.series.spans import without_spans

_STEADY = 0.4  # of Poisson's variance, below which neither family can describe the levels
_WANDERING = 0.5  # the autocorrelation from which the changes vary less than the values
_LEAST_FOR_CHANGES = 2  # long runs of 0 and of 1 are steady too, but are no random walk


def _left_out_scores(fit: Fit) -> Floats:
    """Estimate each value of y's one-step log probability under a fit made without it."""
    conditionals = some_conditionals(fit.posterior, fit.sample, 200)
    log_pmfs = np.maximum(conditionals.logpmf(fit.posterior.z), -1e6)
    # Ionides' truncation keeps one wild weight from deciding.
    ceiling = logsumexp(-log_pmfs, axis=0) - math.log(len(log_pmfs)) / 2
    log_weights = np.minimum(-log_pmfs, ceiling)
    scores = logsumexp(log_weights + log_pmfs, axis=0) - logsumexp(log_weights, axis=0)
    return np.append(np.full(fit.diff, np.nan), scores)


def _compared(fits: list[Fit]) -> tuple[Fit, Selection]:
    """Pick the fit that best predicts values left out, and give the account of it."""
    pointwise = np.array([_left_out_scores(fit) for fit in fits])
    pointwise = pointwise[:, np.isfinite(pointwise).all(axis=0)]
    best = int(pointwise.sum(axis=1).argmax())
    shortfalls = pointwise[best] - pointwise
    table = pd.DataFrame(
        {
            "model": [repr(fit.model) for fit in fits],
            "diff": [fit.diff for fit in fits],
            "log_score": -pointwise.mean(axis=1),
            "gap": shortfalls.mean(axis=1),
            "gap_se": shortfalls.std(axis=1) / math.sqrt(shortfalls.shape[1]),
            "weight": (np.arange(len(fits)) == best).astype(float),
        }
    )
    reason = fits[best].posterior.in_words()
    return fits[best], Selection(table.sort_values("log_score", ignore_index=True), reason)


def _is_too_steady(of_levels: StructuralPosterior) -> bool:
    """Say whether the levels are too steady for either family, and need not be counts."""
    data = of_levels.data
    if of_levels.priors.dispersion >= _STEADY or data.diff or data.has_exposure:
        return False
    has_corrections = of_levels.counts and (data.y < 0).any()
    return not (has_corrections or of_levels.stage.closures)


def _wanders(of_levels: StructuralPosterior) -> bool:
    """Say whether each value, less its effects, is much like the one before."""
    design = of_levels.design
    levels = design.z / np.exp(design.means) if design.counts else design.z - design.means
    levels = levels[~np.isnan(levels)]
    return bool((np.diff(levels) ** 2).mean() < 2 * (1 - _WANDERING) * levels.var())


def _has_changes_to_model(data: Observations) -> bool:
    latest = data.with_withheld_values().y.tail(2)
    if data.diff_stated or latest.isna().any() or data.y.abs().mean() <= _LEAST_FOR_CHANGES:
        return False
    changes = data.y.diff().dropna()
    return len(changes) >= MIN_LENGTH and changes.nunique() > 1


@dataclass(frozen=True, kw_only=True)
class AutoGPDINGARCH:
    """The default forecaster: a `StructuralINGARCH` that takes its parts from the series.

    Its seasons and days are estimated apart, which is quicker than sampling them.
    Where the values are steadier than any count could be, it models their distances from a
    usual value or, if they wander, their changes. The Gibbs sampler cannot fit that model, so
    ``method="gibbs"`` takes the better of a `GPDINGARCH` of the levels and one of the changes.

    Parameters
    ----------
    season : float, list of float, "auto" or None
        Periods, in steps. "auto" takes every one that the dates suggest: for hours the day, the
        week and the year.
    holidays, dated_by, capacity, ignore, ignore_last, level_shifts, pulses
        As in `StructuralINGARCH`.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.AutoGPDINGARCH().fit(y, seed=1)
    >>> "yearly" in fit.selection.reason
    True
    """

    season: Seasons = "auto"
    holidays: Any = None
    dated_by: DatedBy = "auto"
    capacity: int | None = None
    ignore: Any = ()
    ignore_last: int = 0
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()
    options_for_many = StructuralINGARCH.options_for_many
    _longest_for_default_nuts = _longest_for_quick_nuts = 0

    def __post_init__(self) -> None:
        checked = self.structural
        for name in ("holidays", "ignore", "level_shifts", "pulses"):
            object.__setattr__(self, name, getattr(checked, name))
        if np.iterable(self.season):
            object.__setattr__(self, "season", checked.season)

    @property
    def structural(self) -> StructuralINGARCH:
        """The model that it fits."""
        return StructuralINGARCH(**{item.name: getattr(self, item.name) for item in fields(self)})

    def posterior(
        self, data: Observations, pooled_prior: PooledPrior | None = None
    ) -> StructuralPosterior:
        """Join the model to the levels or the changes; for the package's own use."""
        posterior = self.structural.posterior(data, pooled_prior, seasons_apart=True)
        if not _is_too_steady(posterior):
            return posterior
        data = posterior.data  # without what is ignored
        if _wanders(posterior):
            if not _has_changes_to_model(data):
                return posterior
            return self.structural.posterior(replace(data, diff=1), seasons_apart=True)
        if not (usual := round(data.y.median())):
            return posterior
        model = replace(self.structural, family="gpd", zero_runs=False, around=usual)
        return model.posterior(data, seasons_apart=True)

    def _for_gibbs(self, data: Observations, engine: str, seed: int) -> list[Fit]:
        if self.holidays or self.capacity is not None or data.has_exposure or self.ignore_last:
            raise InputError(
                "method='gibbs' cannot take holidays, a capacity, an exposure or ignore_last"
            )
        season = next(iter(clear_periods(self.structural.posterior(data).stage)), None)
        data = without_spans(data, self.ignore)
        papers = GPDINGARCH(season=season, level_shifts=self.level_shifts, pulses=self.pulses)
        signed = replace(papers, signed=True, variance="affine")
        counts = replace(papers, family="gp")
        fits = [(signed if data.signed else counts).fit_roughly(data, engine, seed)]
        try:
            if not data.diff_stated:
                fits.append(signed.fit_roughly(replace(data, diff=1), engine, seed))
        except InputError:  # too short, or a regressor that differencing removes
            pass
        return fits

    def select(
        self,
        y: SeriesLike,
        *,
        diff: int | None = None,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        seed: int | None = None,
        gaps: Gaps = "missing",
    ) -> Selection:
        """Say what the model finds, from a rough fit.

        Parameters
        ----------
        y, diff, exog, exposure, seed, gaps
            As in `fit`.

        Returns
        -------
        Selection
            With the ``reason``, in words, and a ``table`` of scores.
        """
        posterior = self.posterior(Observations.of(y, diff, exog, gaps, exposure))
        with using_cores(None):
            fit = fit_posterior(
                posterior, "importance", "auto", resolve_seed(seed), **ROUGH_OPTIONS
            )
            return _compared([fit])[1]

    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: object
    ) -> Fit:
        """Fit quietly, without the account of the choice; for the package's own use."""
        if method != "gibbs":
            posterior = self.posterior(data)
            return self.structural.fit_with_fallback(posterior, method, engine, seed, **options)
        sampler_settings(method, options)
        best, selection = _compared(self._for_gibbs(data, engine, seed))
        fit = fit_posterior(best.posterior, method, engine, seed, **options)
        return AveragedFit([fit], [1.0], selection)

    def fit(
        self,
        y: SeriesLike,
        *,
        diff: int | None = None,
        exog: TableLike | None = None,
        exposure: SeriesLike | None = None,
        nonnegative: bool | None = None,
        method: Method | None = None,
        engine: str = "auto",
        seed: int | None = None,
        gaps: Gaps = "missing",
        cores: int | None = None,
        progress: bool = False,
        **options: Any,
    ) -> AveragedFit:
        """Fit a series.

        Parameters
        ----------
        y : series
            Whole numbers, best with dates as their index.
        diff : int, optional
            Model the differences at this lag; 0 insists on the levels.
        method : {"nuts", "gibbs", "importance"}, optional
            By default importance sampling, and NUTS if one of its own options is given, or if that
            fails its checks on a series of up to 200 values.
        exog, exposure, nonnegative, engine, seed, gaps, cores, progress, **options
            As in `StructuralINGARCH.fit`.

        Returns
        -------
        AveragedFit
            A `Fit`, whose ``selection`` says what was found.
        """
        data = Observations.of(y, diff, exog, gaps, exposure, nonnegative)
        fit = fit_with_warnings(self, data, method, engine, seed, cores, progress, options)
        if isinstance(fit, AveragedFit):
            return fit
        with using_cores(cores):
            return AveragedFit([fit], [1.0], _compared([fit])[1])


AnyModel = AutoGPDINGARCH | StructuralINGARCH | GPDINGARCH


def structural_part(model: AnyModel) -> StructuralINGARCH | None:
    """Return the structural model that a model is or fits, if any."""
    found = model.structural if isinstance(model, AutoGPDINGARCH) else model
    return found if isinstance(found, StructuralINGARCH) else None
