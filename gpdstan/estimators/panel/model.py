"""`PanelINGARCH`."""

from dataclasses import dataclass
from typing import Self

from gpdstan.estimators.base import AnyModel, SingleModel
from gpdstan.estimators.panel.spec import PanelSpec


@dataclass(frozen=True, repr=False, kw_only=True)
class PanelINGARCH(PanelSpec, SingleModel):
    """One model of a whole collection, for `fit_many`, `forecast_many` and `backtest_many`.

    The series share their dynamics and a common movement, and so their paths are joint. Each has
    its own level and dispersion. docs/panel.md has the formulas.

    Parameters
    ----------
    season, holidays, dated_by, capacity, level_shifts, pulses, ignore, ignore_last
        As in `StructuralINGARCH`. The series share the calendar's effects, and each departs from
        those as far as its own values show.
    family : {"auto", "gp", "gpd"}
        Generalized Poisson counts with a log link, or signed values. "auto" takes the second if
        any series is signed.
    varying : list of str, or True
        The regressors whose effects have a mean and a spread over the series. Any other has one
        effect in all. True means every one without a prior of yours.
    window : int
        How many of each series' latest steps count in the likelihood.
    priors : dict, optional
        Frozen ``scipy.stats`` distributions of shared parameters, by their names in
        `ManyFit.summary`, such as ``{"exog[price]": norm(-1, 0.5)}``.

    Examples
    --------
    >>> strikes = gs.datasets.load("strikes_by_state")
    >>> names = {"group": "state", "date_column": "date", "column": "strikes"}
    >>> panel = gs.fit_many(strikes, gs.PanelINGARCH(), method="laplace", workers=1, **names)
    >>> bool(panel.summary().loc["shock_sd", "lower"] > 0)
    True
    """

    @classmethod
    def beside(cls, model: AnyModel) -> Self:
        """Give the one that a pool adds to a model; this and the next are for the package."""
        shared = ("season", "holidays", "dated_by", "capacity", "level_shifts", "pulses", "ignore")
        return cls(
            **{name: getattr(model, name) for name in shared},
            ignore_last=model.ignore_last,
            family="gpd" if model.family == "gpd" else "auto",
            varying=True,
            priors=model.regressor_priors(),
        )

    def split(self) -> tuple[AnyModel | None, Self]:
        return None, self
