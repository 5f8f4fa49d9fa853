"""The draws of an exported program, which a user may have edited."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.engines.base import NutsOutput
from gpdstan.errors import InputError, SamplingError
from gpdstan.model.whole_values import LARGEST_EXACT
from gpdstan.results.display import Displayed
from gpdstan.results.forecast import Forecast, check_level
from gpdstan.results.tables import draws_table, summary_table
from gpdstan.results.verdicts.grading import convergence
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.samplers.draws import Draws
from gpdstan.series.calendar import continuation
from gpdstan.series.limits import whole_number

_BY_STEP = {"log_lik": "log_likelihood", "y_rep": "posterior_predictive"}


@dataclass(frozen=True)
class ExportedSeries:
    """The series of an exported program: y, and z with NaN where it is missing."""

    y: pd.Series
    z: pd.Series
    nonnegative: bool


def variables_of(output: NutsOutput) -> dict[str, Floats]:
    """Gather Stan's columns into an array for each variable, as (chain, draw, ...)."""
    places: dict[str, list[int]] = {}
    for j, column in enumerate(output.columns):
        places.setdefault(column.partition("[")[0], []).append(j)
    variables = {}
    for name, own in places.items():
        last = output.columns[own[-1]].partition("[")[2].rstrip("]")
        shape = [int(size) for size in last.split(",") if size]
        # Stan's first index runs fastest.
        backwards = output.values[..., own].reshape(*output.values.shape[:2], *shape[::-1])
        variables[name] = backwards.transpose(0, 1, *range(backwards.ndim - 1, 1, -1))
    return variables


class ExportedFit(Displayed):
    """The posterior of an exported Stan program. `fit_exported` makes one.

    Attributes
    ----------
    draws : pandas.DataFrame
        A column for each of the model's parameters, under its name in `Fit.summary`, and for each
        one that was added. It is indexed by chain and draw.
    variables : dict of numpy.ndarray
        Everything that the program wrote, by Stan's names, as (chain, draw, ...).
    edited : bool
        Whether the program or its data differ from those that were exported.
    y, engine, seed, seconds, converged, problems, diagnostics
        As in `Fit`.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")[:100]
    >>> gs.GPDINGARCH(q=0, family="gp").fit(y, method="importance", seed=1).export("strikes")
    >>> gs.fit_exported("strikes", seed=1).variables["y_rep"].shape
    (4, 500, 100)
    """

    method = "nuts"
    _most_rows = 60

    def __init__(
        self,
        names: list[str],
        sample: Draws,
        variables: dict[str, Floats],
        series: ExportedSeries,
        *,
        description: str,
        edited: bool,
        engine: str,
        seed: int,
        seconds: float,
    ) -> None:
        self.sample, self.description = sample, description  # for the package's own use
        self.draws = draws_table(names, sample.values)
        self.variables = variables
        self._series, self.y, self.edited = series, series.y, edited
        self.engine, self.seed, self.seconds = engine, seed, seconds
        self.problems, self.converged = sample.problems, not sample.problems
        self.diagnostics = sample.details

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Summarise the posterior.

        Parameters
        ----------
        level : float
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            As `Fit.summary` does.
        """
        return summary_table(self.draws, self.sample.convergence, check_level(level))

    def forecast(
        self, horizon: int | None = None, *, seed: int | None = None, paths: int | None = None
    ) -> Forecast:
        """Return the paths that the program drew, in its generated quantity ``forecast``.

        Parameters
        ----------
        horizon : int, optional
            The number of steps: by default, and at most, as many as it was exported with.
        seed : int, optional
            Chooses the paths, if they are fewer than the draws.
        paths : int, optional
            By default, and at most, one for each draw.

        Returns
        -------
        Forecast
        """
        if "forecast" not in self.variables or self.variables["forecast"].ndim != 3:
            raise InputError(
                "the program has no vector named forecast among its generated quantities"
            )
        drawn = np.concatenate(self.variables["forecast"])
        steps = drawn.shape[1] if horizon is None else whole_number("horizon", horizon, 1)
        if steps > drawn.shape[1]:
            raise InputError(
                f"the program forecasts {drawn.shape[1]} steps, not {steps}: export it with a"
                " longer horizon"
            )
        seed = self.seed if seed is None else resolve_seed(seed)
        if paths is not None:
            count = whole_number("paths", paths, 1, len(drawn))
            drawn = stream(seed, "paths").choice(drawn, count, replace=False)
        drawn = drawn[:, :steps]
        if not ((abs(drawn) < LARGEST_EXACT) & (drawn == drawn.round())).all():
            raise SamplingError("the program's forecast has values that are not whole numbers")
        dates = continuation(self.y.index, steps)
        nonnegative = self._series.nonnegative
        whole = drawn.astype(np.int64)
        found = [convergence(self.converged), *without_a_fit(whole, self.y)]
        return Forecast(whole, dates, self.y, seed, nonnegative, checks=found)

    def to_arviz(self) -> Any:
        """Convert to ArviZ.

        ``posterior`` has the `draws` and the program's other variables. ``log_likelihood`` and
        ``posterior_predictive`` are its ``log_lik`` and ``y_rep``, at the observed steps.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses.
        """
        from gpdstan.results import inference_data as convert

        z = self._series.z
        others = dict(self.variables)
        seen = z.notna().to_numpy()
        observed = z.dropna().astype(np.int64)
        groups = convert.sample_stats(self.sample)
        groups["observed_data"] = convert.along_time(observed.to_numpy(), observed.index)
        for name, group in _BY_STEP.items():
            if name in others and others[name].shape[2:] == z.shape:
                values = others.pop(name)[..., seen]
                whole = name == "y_rep" and (values == values.round()).all()
                groups[group] = convert.along_time(
                    values.astype(int) if whole else values, observed.index
                )
        posterior = convert.by_variable(list(self.draws.columns), self.sample.values)
        for name, values in others.items():
            if name not in posterior:
                dimensions = [f"{name}_dim_{i}" for i in range(values.ndim - 2)]
                posterior[name] = ["chain", "draw", *dimensions], values
        return convert.gathered({"posterior": posterior} | groups)

    def _display(self) -> tuple[str, pd.DataFrame]:
        state = "converged" if self.converged else f"NOT converged: {'; '.join(self.problems)}"
        run = f"{len(self.y):,} values, nuts on {self.engine}, seed {self.seed}: {state}"
        return f"{self.description}\n{run}", self.summary()
