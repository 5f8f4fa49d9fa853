"""`StructuralINGARCH`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Self

import pandas as pd

from gpdstan.estimators.base import SingleModel
from gpdstan.model.describing import Value
from gpdstan.model.effects import is_effect_name
from gpdstan.model.interface import Posterior, SamplerPolicy
from gpdstan.model.structural.building import build_posterior, restore_posterior
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.programs import structural_code
from gpdstan.model.structural.simulation import simulate
from gpdstan.model.structural.spec import StructuralSpec, open_parts, open_table
from gpdstan.runtime.records import SavedRecord
from gpdstan.series.inputs import ParameterValues, SeriesLike, TableLike
from gpdstan.series.observations import Observations


class StructuralINGARCH(StructuralSpec, SingleModel):
    """The paper's distributions under the dynamics of real series: an immutable description.

    It has a fast level and a slow one that can both jump, a damped trend, any number of seasons
    of which the shortest drifts, special days, regressors, exposure, outliers, runs of zeros, and
    a variance that follows the level, the season and recent shocks. Whatever the series does not
    support is shrunk away. docs/recursion.md has the formulas.

    Parameters
    ----------
    season : float, list of float, "auto" or None
        Periods, in steps. "auto" takes every one that the dates suggest.
    holidays : str, calendar, table, path or False, optional
        A country, region or market of the ``holidays`` package, such as "US", "DE-BY", "NYSE" or
        "US+CA", or one of its objects; or your own events, past and future, as dates, a dict, or
        a table or file of dates and names. Calendar effects, and days that stand out each year,
        are also found from the series, unless this is False.
    dated_by : {"auto", "start", "middle", "end"}
        Where in its week or month a date lies. "auto" takes that from the index where it
        says, and else from where the holidays show in the values.
    capacity : int, optional
        No path goes above it, and a value above it is an error.
    family : {"auto", "gp", "gpd"}
        Counts or signed values. "auto" takes counts if under 3% of the values other than 0 are
        negative. Those are then corrections, and are left out with a notice.
    zero_runs : bool or "auto"
        Allow runs of zeros, such as a stock-out's. "auto" does if 3% of the values are 0.
    level_shifts, pulses : list of dates or index labels
        Where the series changes level for good, and where it has a one-off value.
    ignore : list of dates or index labels, and of pairs of them
        Values that count as missing, such as ``[("2020-03-16", "2020-06-30"), "2024-05-02"]``.
        A pair includes both its ends, and None leaves one open.
    ignore_last : int
        How many of the latest steps count as missing, such as those not yet fully reported.
        After an update, they are the new latest ones.
    around : int
        Model the values as this number plus a signed one, which can be steadier than any count.
        It needs ``family="gpd"`` and ``zero_runs=False``.
    memory : int or None
        The recursion's parameters are fitted to this many of the latest values in full, and to
        older ones by the inverse square of their age. None counts them all in full.
    priors : dict, optional
        Frozen ``scipy.stats`` distributions by the parameters' names in `Fit.summary`, such as
        ``{"exog[price]": scipy.stats.norm(-1, 0.3)}``. ``fit.priors`` shows the others.
    fixed : dict, optional
        Parameters to hold at given values, such as ``{"trend": 0}``.
    sample_seasons : bool or "auto"
        Whether seasons and days are sampled with the other parameters, as regressors are, or
        estimated apart. "auto" samples them if they have at most 12 coefficients, except under
        `AutoGPDINGARCH`, which is made for speed.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.StructuralINGARCH(season=[7, 365.25], holidays="US").fit(y, seed=1)
    >>> fit.forecast(28, seed=1).paths.shape
    (4000, 28)
    """

    kind: ClassVar[str] = "StructuralINGARCH"
    # At Stan's own rate a trajectory has half as many steps, and it is raised if any diverge.
    samplers = SamplerPolicy(
        longest_for_nuts=200, longest_for_quick_nuts=50, most_nuts_steps=1e8, acceptance=0.8
    )

    def posterior(self, data: Observations) -> StructuralPosterior:
        return build_posterior(self, data)

    def continued(self, old: Posterior, data: Observations) -> StructuralPosterior:
        # What was estimated apart stays so, or an update would change the parameters.
        return build_posterior(self, data, seasons_apart=bool(old.first_stage_in_words()))

    def for_short_series(self, data: Observations) -> Self | None:
        if data.diff:
            return None
        regressors = {f"exog[{name}]" for name in data.regressor_names}

        def kept(given: Mapping[str, Value]) -> dict[str, Value]:
            return {k: x for k, x in given.items() if k in regressors or not is_effect_name(k)}

        return replace(
            self, level_shifts=(), pulses=(), priors=kept(self.priors), fixed=kept(self.fixed)
        )

    def restored(self, data: Observations, priors: SavedRecord) -> StructuralPosterior:
        return restore_posterior(self, data, priors)

    def stan_code(self, *, exog: bool = False) -> str:
        """Return the model as one self-contained Stan program, for `stan_data`.

        Where `family` or `zero_runs` is "auto" it has both forms, and its data choose.

        Parameters
        ----------
        exog : bool
            Makes no difference: this program always takes regressors, among its ``effects``.

        Returns
        -------
        str
        """
        counts, zero_runs = open_parts(self)
        return structural_code("plain", self, open_table(self), counts=counts, zero_runs=zero_runs)

    def simulate(
        self,
        n: int,
        params: ParameterValues | None = None,
        *,
        level: float | None = None,
        seed: int | None = None,
        history: SeriesLike | None = None,
        exog: TableLike | None = None,
    ) -> pd.Series:
        """Draw a series from the model.

        Parameters
        ----------
        n : int
            Its length.
        params : dict or pandas.Series, optional
            Values by the names in `Fit.summary`. A parameter that is left out takes its prior's
            median. An effect that is left out is 0, or as the `history` estimates it.
        level : float, optional
            Where the series starts, and is pulled back to: by default 10 for counts, and 0 for
            signed values. An automatic `family` is signed if this is not positive, or if ``lam``
            is given.
        seed : int, optional
            The same one repeats the result.
        history : pandas.Series or array_like, optional
            Values to continue from. They set the level, the seasons and the other constants, as
            they would in `fit`.
        exog : pandas.DataFrame or array_like, optional
            Regressors for the history and the `n` new steps.

        Returns
        -------
        pandas.Series
        """
        return simulate(self, n, params, level, seed, history, exog)
