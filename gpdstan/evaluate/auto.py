"""`AutoGPDINGARCH`."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from gpdstan.engines.choice import check_engine_name, for_many_fits
from gpdstan.estimators.fitting import Method, sampler_settings, warn_if_unconverged
from gpdstan.estimators.ingarch import GPDINGARCH
from gpdstan.evaluate.choice import choose
from gpdstan.results.averaged import AveragedFit, Selection
from gpdstan.runtime.progress import showing_progress
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.series.calendar import Gaps, natural_season
from gpdstan.series.observations import Observations


@dataclass(frozen=True, kw_only=True)
class AutoGPDINGARCH:
    """Chooses the differencing, family, dynamics, variance, season and zero inflation.

    Candidates are fitted by importance sampling, and scored by how well they predict each
    value of the series when it is left out of the fit. docs/models.md lists them.

    Parameters
    ----------
    season : float, "auto" or None
        The period to consider. "auto" takes it from the dates: 7 for days, 12 for months.
    """

    season: float | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        if self.season not in ("auto", 1):
            GPDINGARCH(season=self.season)  # type: ignore[arg-type]

    def _period(self, data: Observations) -> float | None:
        if isinstance(self.season, str):
            return natural_season(data.y.index)
        return None if self.season == 1 else self.season

    def select(
        self,
        y: Any,
        *,
        diff: int | None = None,
        exog: Any = None,
        seed: int | None = None,
        gaps: Gaps = "missing",
    ) -> Selection:
        """Compare the candidates without fitting the winners in full; arguments as in `fit`."""
        data = Observations.of(y, diff, exog, gaps)
        with using_cores(None):
            return choose(data, self._period(data), resolve_seed(seed))[1]

    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: Any
    ) -> AveragedFit:
        sampler_settings(method or "importance", options)
        check_engine_name(engine)
        chosen, selection = choose(data, self._period(data), seed)
        (lead, _), *others = chosen
        members = [
            lead.model.fit_observations(
                replace(data, diff=lead.diff), method, engine, seed, **options
            )
        ]
        quick = for_many_fits(engine)
        members += [
            x.model.fit_observations(replace(data, diff=x.diff), None, quick, seed)
            for x, _ in others
        ]
        return AveragedFit(members, [weight for _, weight in chosen], selection)

    def fit(
        self,
        y: Any,
        *,
        diff: int | None = None,
        exog: Any = None,
        method: Method = "nuts",
        engine: str = "auto",
        seed: int | None = None,
        gaps: Gaps = "missing",
        cores: int | None = None,
        progress: bool = False,
        **options: Any,
    ) -> AveragedFit:
        """Choose, and fit what was chosen.

        Parameters
        ----------
        y : series
        diff : int, optional
            Consider only this lag. By default, the levels and the first differences.
        exog, method, engine, seed, gaps, cores, progress, **options
            As in `GPDINGARCH.fit`. `method` fits the model with the most weight; the others in
            the average use importance sampling, or NUTS if that fails its checks.

        Returns
        -------
        AveragedFit
            A `Fit`, whose ``selection`` shows what was compared.
        """
        data = Observations.of(y, diff, exog, gaps)
        with using_cores(cores), showing_progress(progress):
            fit = self.fit_observations(data, method, engine, resolve_seed(seed), **options)
        warn_if_unconverged(fit)
        return fit
