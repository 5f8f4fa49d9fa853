"""`AutoGPDINGARCH`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from gpdstan.errors import InputError
from gpdstan.estimators.base import Candidate, Estimator
from gpdstan.estimators.ensemble import fitted_candidates
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.estimators.intermittent.model import IntermittentINGARCH
from gpdstan.estimators.structural import StructuralINGARCH
from gpdstan.model.structural.building import build_posterior
from gpdstan.model.structural.events import holidays_from_record
from gpdstan.model.structural.lumps import come_in_bursts
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.words import clear_periods
from gpdstan.results.averaged import AveragedFit
from gpdstan.results.fit import Fit
from gpdstan.results.selection import Selection, left_out_scores, score_table
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import DEFAULT, QUICK, ROUGH, ROUGH_OPTIONS, Options, sample
from gpdstan.series.calendar import Gaps, steps_a_day
from gpdstan.series.coverage import DatedBy
from gpdstan.series.inputs import Moment, Seasons, SeriesLike, TableLike
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_STEADY = 0.4  # of Poisson's variance, below which neither family can describe the levels
_WANDERING = 0.5  # the autocorrelation from which the changes vary less than the values
_LEAST_FOR_CHANGES = 2  # long runs of 0 and of 1 are steady too, but are no random walk
_LONGEST_FOR_CHANGES = 400  # past which they are slow to fit, and gain little
_WAVE = 4  # times: past it, changes grow with the level, which a model of them cannot know
_FEW_ZEROS, _MOSTLY_ZEROS = 0.3, 0.7  # shares of the values
# λ of signed changes. Near 1 it makes the latent sum slow, and outliers give heavy tails anyway.
_LAM_OF_CHANGES = 0.5


def _is_too_steady(of_levels: StructuralPosterior) -> bool:
    """Say whether the levels are too steady for either family, and need not be counts."""
    data = of_levels.data
    if of_levels.priors.dispersion >= _STEADY or data.diff or data.has_exposure:
        return False
    has_corrections = of_levels.counts and (data.y < 0).any()
    return not (has_corrections or of_levels.stage.closures)


def _levels(of_levels: StructuralPosterior) -> Floats:
    """Give the values that were seen, less their effects."""
    design = of_levels.design
    levels = design.z / np.exp(design.means) if design.counts else design.z - design.means
    seen: Floats = levels[~np.isnan(levels)]
    return seen


def _wanders(of_levels: StructuralPosterior) -> bool:
    """Say whether each value, less its effects, is much like the one before."""
    levels = _levels(of_levels)
    return bool((np.diff(levels) ** 2).mean() < 2 * (1 - _WANDERING) * levels.var())


def _comes_in_waves(of_counts: StructuralPosterior) -> bool:
    """Say whether the level has both risen and fallen by multiples, as an epidemic's does."""
    levels = 1 + median_filter(_levels(of_counts), 3, mode="nearest")
    rise = (levels / np.minimum.accumulate(levels)).max()
    fall = (np.maximum.accumulate(levels) / levels).max()
    return bool(min(rise, fall) > _WAVE)


def _has_changes_to_model(data: Observations) -> bool:
    latest = data.with_withheld_values().y.tail(2)
    if data.diff_stated or latest.isna().any() or data.y.abs().mean() <= _LEAST_FOR_CHANGES:
        return False
    changes = data.y.diff().dropna()
    return len(changes) >= MIN_LENGTH and changes.nunique() > 1


def _are_plain_counts(lead: StructuralPosterior) -> bool:
    """Say whether it describes counts themselves, and with nothing that other members lack."""
    data = lead.data
    special = data.diff or data.has_exposure or lead.stage.closures or (data.y < 0).any()
    return lead.counts and not special


def _share_of_zeros(data: Observations) -> float:
    return float((data.y == 0).sum() / data.y.count())


@dataclass(frozen=True, kw_only=True)
class AutoGPDINGARCH(Estimator[AveragedFit]):
    """The automatic model: an ensemble that takes its members, and their parts, from the series.

    The first member is a `StructuralINGARCH`, whose seasons and days are estimated apart, which
    is quicker than sampling them. Where they could help, a model of the changes or an
    `IntermittentINGARCH` joins it; docs/ensembles.md says where. The Gibbs sampler can fit none of
    these, so ``method="gibbs"`` takes the better of a `GPDINGARCH` of the levels and one of the
    changes.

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

    kind: ClassVar[str] = "AutoGPDINGARCH"

    season: Seasons = "auto"
    holidays: Any = None
    dated_by: DatedBy = "auto"
    capacity: int | None = None
    ignore: Any = ()
    ignore_last: int = 0
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()

    def __post_init__(self) -> None:
        checked = self.structural
        for name in ("holidays", "ignore", "level_shifts", "pulses"):
            object.__setattr__(self, name, getattr(checked, name))
        if np.iterable(self.season):
            object.__setattr__(self, "season", checked.season)

    @property
    def structural(self) -> StructuralINGARCH:
        """The model of its first member."""
        return StructuralINGARCH(**{item.name: getattr(self, item.name) for item in fields(self)})

    @property
    def checked_by(self) -> str:
        return self.structural.checked_by

    def record(self) -> Record:
        own = self.structural.record()
        return {item.name: own[item.name] for item in fields(self)}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return cls(**{**record, "holidays": holidays_from_record(record["holidays"])})

    def values_to_score(self, data: Observations, first: int) -> pd.Series:
        return self.structural.values_to_score(data, first)

    def for_short_series(self, data: Observations) -> StructuralINGARCH | None:
        return self.structural.for_short_series(data)

    def posterior(self, data: Observations) -> StructuralPosterior:
        """Join the first member to a series; for the package's own use."""
        model = self.structural
        of_levels = build_posterior(model, data, seasons_apart=True)
        if not _is_too_steady(of_levels):
            return of_levels
        data = of_levels.data  # without what is ignored
        if _wanders(of_levels):
            if not _has_changes_to_model(data):
                return of_levels
            return build_posterior(model, replace(data, diff=1), seasons_apart=True)
        if not (usual := round(data.y.median())):
            return of_levels
        model = replace(model, family="gpd", zero_runs=False, around=usual)
        return build_posterior(model, data, seasons_apart=True)

    def _of_changes(self, lead: StructuralPosterior) -> Iterator[Candidate]:
        """Offer the model of the changes, which keeps a trend for longer."""
        data = lead.data
        # Its paths spread far too fast after an abrupt change, or around a day or a week.
        has_a_week = steps_a_day(data.y.index) >= 1 and clear_periods(lead.stage)
        if len(data.y) > _LONGEST_FOR_CHANGES or lead.stage.jumps or has_a_week:
            return
        can_have = _share_of_zeros(data) < _FEW_ZEROS and _has_changes_to_model(data)
        if can_have and _wanders(lead) and not _comes_in_waves(lead):
            changes = replace(data, diff=1)
            model = replace(
                self.structural, fixed={"lam": _LAM_OF_CHANGES} if changes.signed else {}
            )
            build = partial(build_posterior, model, changes, seasons_apart=True)
            yield Candidate("changes", build, unasked=True)

    def _of_orders(self, lead: StructuralPosterior) -> Iterator[Candidate]:
        """Offer the intermittent model, unless it would dilute an effect or pass a capacity."""
        data, stage = lead.data, lead.stage
        has_effects = clear_periods(stage) or len(stage.effects) > len(stage.periods)
        scattered = _share_of_zeros(data) > _MOSTLY_ZEROS and not come_in_bursts(lead.z)
        if scattered and not has_effects and self.capacity is None:
            model = IntermittentINGARCH(ignore=self.ignore, ignore_last=self.ignore_last)
            yield Candidate("intermittent", partial(model.posterior, data), unasked=True)

    def candidates(self, data: Observations) -> list[Candidate]:
        lead = self.posterior(data)
        found = [Candidate("structural", lambda: lead)]
        if _are_plain_counts(lead):
            found += [*self._of_changes(lead), *self._of_orders(lead)]
        return found

    def _by_gibbs(
        self, data: Observations, engine: str, seed: int, options: Options
    ) -> AveragedFit:
        """Fit whichever of the paper's models best predicts values left out."""
        if self.holidays or self.capacity is not None or data.has_exposure or self.ignore_last:
            raise InputError(
                "method='gibbs' cannot take holidays, a capacity, an exposure or ignore_last"
            )
        season = next(iter(clear_periods(self.structural.posterior(data).stage)), None)
        data = self.without_ignored(data)
        papers = GPDINGARCH(season=season, level_shifts=self.level_shifts, pulses=self.pulses)
        signed = replace(papers, signed=True, variance="affine")
        posteriors = [(signed if data.signed else replace(papers, family="gp")).posterior(data)]
        if not data.diff_stated:
            with suppress(InputError):  # too short, or a regressor that differencing removes
                posteriors.append(signed.posterior(replace(data, diff=1)))
        rough = [(x, sample(x, "importance", engine, seed, **ROUGH_OPTIONS)[0]) for x in posteriors]
        totals = left_out_scores(rough).sum(axis=1)
        best = posteriors[int(totals.argmax())]
        table = score_table(rough, [float(x is best) for x in posteriors])
        fit = Fit(best, *sample(best, "gibbs", engine, seed, **options))
        return AveragedFit([fit], [1.0], Selection(table, best.in_words()))

    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: object
    ) -> AveragedFit:
        if method == "gibbs":
            return self._by_gibbs(data, engine, seed, options)
        asked = None if method in (DEFAULT, QUICK) else method  # it is made for speed
        return AveragedFit.weighed(
            *fitted_candidates(self.candidates(data), asked, engine, seed, options)
        )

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
        data = Observations.of(y, diff, exog, gaps, exposure)
        with using_cores(None):
            return self.fit_observations(data, ROUGH, "auto", resolve_seed(seed)).selection
