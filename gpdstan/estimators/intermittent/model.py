"""`IntermittentINGARCH`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.estimators.base import SingleModel
from gpdstan.estimators.intermittent.posterior import (
    FAMILY,
    PARAMETERS,
    IntermittentPosterior,
    IntermittentPriors,
    intermittent_table,
)
from gpdstan.model.describing import changed_options, checked_options, named_values
from gpdstan.model.effects import Design, Effect, LevelShift, Pulse, Regressors, Season
from gpdstan.model.parameters.laws import Law, checked_laws
from gpdstan.model.parameters.table import Table
from gpdstan.model.small import small_code
from gpdstan.runtime.records import SavedRecord
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.series.calendar import named_seasons
from gpdstan.series.inputs import Moment, ParameterValues, Seasons, SeriesLike, TableLike
from gpdstan.series.limits import MIN_LENGTH
from gpdstan.series.observations import Observations

_HARMONICS = 3  # orders are too few to show a finer shape


@dataclass(frozen=True, repr=False, kw_only=True)
class IntermittentINGARCH(SingleModel):
    """A small model of counts that are often 0, such as the demand for a spare part.

    The chance of an order follows one short recursion, and its size, which is 1 plus a
    generalized Poisson count, another. docs/intermittent.md has the formulas.

    Parameters
    ----------
    season : float, list of float, "auto" or None
        Periods, in steps. "auto" takes those that the dates suggest, if there are two cycles.
    level_shifts, pulses, ignore, ignore_last, priors, fixed
        As in `StructuralINGARCH`. Each effect has two parameters, such as ``chance_exog[price]``
        and ``size_exog[price]``.

    Examples
    --------
    >>> model = gs.IntermittentINGARCH()
    >>> y = model.simulate(120, {"chance": 0.2, "size": 10}, seed=1)
    >>> model.fit(y, seed=1).forecast(12, seed=1).quantile(0.5).tolist()[-1]
    0
    """

    kind: ClassVar[str] = "IntermittentINGARCH"
    family = "gp"

    season: Seasons = None
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()
    ignore: Any = ()
    ignore_last: int = 0
    priors: Mapping[str, Law] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in (checked_options(self) | {"priors": checked_laws(self.priors)}).items():
            object.__setattr__(self, name, value)
        self._open_table()  # which checks the priors and the fixed values

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={x!r}" for name, x in changed_options(self).items())
        return f"IntermittentINGARCH({options})"

    def _open_table(self) -> Table:
        """Lay out the parameters before any series, and so the effects, are known."""
        named = [x for x in (*self.priors, *self.fixed) if "[" in x]
        names = [*PARAMETERS, *named, "effects such as size_exog[NAME]"]
        return intermittent_table(dict.fromkeys(names, (0.0, 1.0)), self.fixed, self.priors)

    def _effects(self, data: Observations) -> list[Effect]:
        periods = np.ravel(self.season or []).tolist()
        if self.season == "auto":
            periods = [x for x in named_seasons(data.y.index).values() if 2 * x <= len(data.y)]
        return [
            *(Season(x, min(_HARMONICS, int(x // 2)), named=len(periods) > 1) for x in periods),
            Regressors(data.regressor_names, len(data.y)),
            *map(LevelShift, self.level_shifts),
            *map(Pulse, self.pulses),
        ]

    def _joined(self, data: Observations, priors: IntermittentPriors) -> IntermittentPosterior:
        return IntermittentPosterior(self, data, self._effects(data), priors, self.priors)

    def posterior(self, data: Observations) -> IntermittentPosterior:
        data = self.without_ignored(data)
        if data.diff or data.has_exposure:
            raise InputError("the intermittent model takes neither diff nor an exposure")
        if data.signed:
            negative = data.first_negative() or "nonnegative=False was given"
            raise InputError(f"the intermittent model is for counts, but {negative}")
        data.check_fittable(MIN_LENGTH, zeros_will_do=True)
        design = Design.of(self._effects(data), data)
        return self._joined(data, IntermittentPriors.scaled_to(data.z, design))

    def restored(self, data: Observations, priors: SavedRecord) -> IntermittentPosterior:
        normals = {name: (mean, sd) for name, (mean, sd) in priors["normals"].items()}
        return self._joined(data, IntermittentPriors(normals, priors["top"]))

    def stan_code(self, *, exog: bool = False) -> str:
        """Return the model as one self-contained Stan program, for `stan_data`.

        Parameters
        ----------
        exog : bool
            Makes no difference: this program always takes regressors, among its ``effects``.

        Returns
        -------
        str
        """
        return small_code(IntermittentPosterior.template, self, self._open_table(), FAMILY)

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
            Values by the names in `Fit.summary`. One that is left out takes its prior's median.
        seed, history, exog
            As in `GPDINGARCH.simulate`.

        Returns
        -------
        pandas.Series
        """
        data = Observations.to_simulate(n, history, exog)
        priors = IntermittentPriors.scaled_to(data.z, Design.of(self._effects(data), data))
        normals = {**priors.normals, **{name: row[1:3] for name, row in PARAMETERS.items()}}
        posterior = self._joined(data, replace(priors, normals=normals, top=np.inf))
        medians = posterior.constrain(np.zeros((1, len(posterior.names))))[0]
        given = dict(zip(posterior.names, medians, strict=True)) | named_values(params, {})
        values, first = posterior.table.checked_values(given), len(data.y) - n
        drawn = posterior.simulated(values, stream(resolve_seed(seed), "simulate"), first)
        return pd.Series(drawn[0].astype(np.int64), data.y.index[first:])
