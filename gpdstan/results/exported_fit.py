"""The draws of an exported program, which a user may have edited."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gpdstan.engines.base import NutsOutput
from gpdstan.errors import InputError, SamplingError
from gpdstan.model.whole_values import LARGEST_EXACT
from gpdstan.results import storage
from gpdstan.results.display import Displayed
from gpdstan.results.forecast import Forecast, check_level
from gpdstan.results.tables import draws_table, summary_table
from gpdstan.results.verdicts.grading import convergence
from gpdstan.results.verdicts.outlook import without_a_fit
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import SavedRecord
from gpdstan.runtime.seeds import resolve_seed, stream
from gpdstan.samplers.draws import Draws
from gpdstan.samplers.nuts import typed_statistics
from gpdstan.series.calendar import continuation
from gpdstan.series.index_records import index_from, index_record
from gpdstan.series.limits import whole_number

if TYPE_CHECKING:
    from gpdstan.plots.canvas import AxesArray

EXPORTED = "exported"  # the entry by which a saved one is known
_RUN = ("description", "edited", "engine", "seed", "seconds")
MOST_PLOTTED = 60  # parameters, since a collection or a program can have hundreds
_BY_STEP = {"log_lik": "log_likelihood", "y_rep": "posterior_predictive"}


@dataclass(frozen=True)
class ExportedSeries:
    """The series of an exported program."""

    y: pd.Series  # empty if z has several dimensions
    z: Floats  # with NaN where it is missing
    nonnegative: bool
    is_tempered: bool  # whether some values count for less in the likelihood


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
        self.series, self.y, self.edited = series, series.y, edited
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
                "the program has no vector named forecast among its generated quantities: all that"
                " it wrote is in variables"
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
        dates = continuation(self.y.index, steps) if len(self.y) else pd.RangeIndex(steps)
        nonnegative = self.series.nonnegative
        whole = drawn.astype(np.int64)
        found = [convergence(self.converged)]
        found += without_a_fit(whole, self.y) if len(self.y) else []
        return Forecast(whole, dates, self.y, seed, nonnegative, checks=found)

    def _is_by_step(self, name: str) -> bool:
        z = self.series.z
        return name in self.variables and self.variables[name].shape[2:] in (z.shape, (z.size,))

    @property
    def has_log_likelihood(self) -> bool:
        """Whether it wrote a ``log_lik`` for each value; for the package's own use."""
        return self._is_by_step("log_lik")

    def to_arviz(self) -> Any:
        """Convert to ArviZ.

        ``posterior`` has the `draws` and the program's other variables. ``log_likelihood`` and
        ``posterior_predictive`` are its ``log_lik`` and ``y_rep``, at the observed steps. If ``z``
        has several dimensions, those steps are its entries, row by row.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses.
        """
        from gpdstan.results import inference_data as convert

        z, others = self.series.z, dict(self.variables)
        seen = ~np.isnan(z)
        steps = self.y.index[len(self.y) - z.size :] if z.ndim == 1 else None
        observed = pd.Series(z.ravel(), steps).dropna().astype(np.int64)
        groups = convert.sample_stats(self.sample)
        groups["observed_data"] = convert.along_time(observed.to_numpy(), observed.index)
        for name, group in _BY_STEP.items():
            if self._is_by_step(name):
                values = others.pop(name).reshape(*self.sample.values.shape[:2], *z.shape)[
                    ..., seen
                ]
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

    def plot(self, axes: "AxesArray | None" = None) -> "AxesArray":
        """Draw the posterior of each parameter, up to the first 60.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.posteriors import densities

        return densities({"posterior": self.draws.iloc[:, :MOST_PLOTTED]}, None, axes)

    def plot_trace(self, axes: "AxesArray | None" = None) -> "AxesArray":
        """Draw those parameters' traces and ranks by chain.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from gpdstan.plots.posteriors import traces

        names = list(self.draws.columns[:MOST_PLOTTED])
        return traces(names, self.sample.values[..., :MOST_PLOTTED], axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the series and all the draws to one netCDF file, for `gpdstan.load`.

        Parameters
        ----------
        path : str or Path
            An old file there is replaced only once the new one is whole.
        """
        sample, series = self.sample, self.series
        index, numbers = index_record(self.y.index)
        arrays = {"draws": sample.values, "convergence": sample.convergence, "z": series.z}
        arrays |= {"y": self.y.to_numpy(), "y_index": numbers}
        arrays |= {f"statistic_{name}": x.astype(float) for name, x in sample.statistics.items()}
        arrays |= {f"variable_{name}": x for name, x in self.variables.items()}
        record = {
            "run": {name: getattr(self, name) for name in _RUN},
            "parameters": list(self.draws.columns),
            "details": sample.details,
            "problems": sample.problems,
            "series": [series.nonnegative, series.is_tempered],
            "name": self.y.name,
            "index": index,
        }
        variables = {k: ([f"{k}_dim_{n}" for n in range(x.ndim)], x) for k, x in arrays.items()}
        storage.write(path, {EXPORTED: record, "variables": variables})

    @classmethod
    def from_saved(cls, record: SavedRecord, arrays: dict[str, np.ndarray]) -> Self:
        """Invert `save`; for the package's own use."""

        def group(prefix: str) -> dict[str, Floats]:
            return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}

        index = index_from(record["index"], arrays["y_index"])
        y = pd.Series(arrays["y"], index, name=record["name"])
        statistics = typed_statistics(group("statistic_"))
        sample = Draws(
            arrays["draws"],
            arrays["convergence"],
            statistics,
            record["details"],
            record["problems"],
        )
        series = ExportedSeries(y, arrays["z"], *record["series"])
        return cls(record["parameters"], sample, group("variable_"), series, **record["run"])

    def _display(self) -> tuple[str, pd.DataFrame]:
        state = "converged" if self.converged else f"NOT converged: {'; '.join(self.problems)}"
        run = f"{self.series.z.size:,} values, nuts on {self.engine}, seed {self.seed}: {state}"
        return f"{self.description}\n{run}", self.summary()
