"""`Fit.priors`: a model's own priors, which print as a table on the parameters' scales."""

from dataclasses import fields, is_dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from gpdstan.model.interface import Posterior
from gpdstan.model.whole_values import LARGEST_EXACT
from gpdstan.results.display import Displayed
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.records import SavedRecord
from gpdstan.runtime.seeds import stream

_DRAWS = 100_000
_DIGITS = 3  # which is about what those draws can tell
_CHANCE = 2 / _DRAWS**0.5  # four standard errors of a share of the draws, at the most


def _meanings(posterior: Posterior) -> list[str]:
    found = posterior.meanings()
    table = posterior.table
    return [found.get(name) or table.meanings[name.partition("[")[0]] for name in table.names]


def prior_table(posterior: Posterior, level: float = 0.9) -> pd.DataFrame:
    """Give each parameter's prior, its median and interval, and what the parameter means."""
    table = posterior.table
    vectors = table.vectors(table.prior_draws(stream(0, "prior"), _DRAWS))[:, :-1]
    quantiles = np.quantile(vectors, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
    # The median of a prior that is centred on 0 would otherwise show three digits of noise.
    centred = np.abs((vectors < 0).mean(axis=0) - 0.5) < _CHANCE
    quantiles[0, centred] = 0.0
    columns: dict[str, list[str] | list[float]] = {"prior": list(table.priors_in_words().values())}
    for name, row in zip(("median", "lower", "upper"), quantiles, strict=True):
        columns[name] = [float(f"{x:.{_DIGITS}g}") for x in row]
    columns["meaning"] = _meanings(posterior)
    return pd.DataFrame(columns, pd.Index(table.names, name="parameter"))


def prior_series(
    posterior: Posterior, values: Floats, rng: np.random.Generator, *, as_y: bool = False
) -> Ints:
    """Draw a new z from each row of values; or a new y, which starts as the real one does."""
    # A wide prior can give a series that explodes.
    series = np.nan_to_num(posterior.simulated(values, rng), nan=LARGEST_EXACT)
    series = series.clip(-LARGEST_EXACT, LARGEST_EXACT)
    if as_y and (lag := posterior.data.diff):
        first = posterior.data.y.bfill().to_numpy()[:lag]
        series = np.hstack([np.tile(first, (len(series), 1)), series])
        for phase in range(lag):
            series[:, phase::lag] = series[:, phase::lag].cumsum(axis=1)
    return series.clip(-LARGEST_EXACT, LARGEST_EXACT).astype(np.int64)


class FittedPriors(Displayed):
    """Adds the `table` to a frozen dataclass of priors, and equals one with the same fields."""

    _most_rows = None
    _kind: type  # that dataclass
    _posterior: Posterior | None = None  # a copy with other fields has none

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each parameter's ``prior``, ``median``, ``lower``, ``upper`` and ``meaning``."""
        if self._posterior is None:
            raise AttributeError("only a fit's own priors have a table")
        return prior_table(self._posterior)

    def _display(self) -> tuple[str, pd.DataFrame]:
        if self._posterior is None:
            return "Priors", pd.Series(_fields_of(self), name="value").to_frame()
        lines = ["Priors, with their medians and 90% intervals", self._posterior.tempering()]
        return "\n".join(filter(None, lines)), self.table

    def __eq__(self, other: object) -> bool:
        return isinstance(other, self._kind) and _fields_of(self) == _fields_of(other)

    def __reduce__(self) -> tuple[object, ...]:
        return _tabled, (self._kind, _fields_of(self), self._posterior)


def _fields_of(priors: object) -> SavedRecord:
    assert is_dataclass(priors)
    return {item.name: getattr(priors, item.name) for item in fields(priors)}


@cache
def _subclass(kind: type) -> type[FittedPriors]:
    members = {"_kind": kind, "__hash__": kind.__hash__}
    return type(f"Fitted{kind.__name__}", (FittedPriors, kind), members)


def _tabled(kind: type, own: SavedRecord, posterior: Posterior | None) -> FittedPriors:
    priors = _subclass(kind)(**own)
    object.__setattr__(priors, "_posterior", posterior)
    return priors


def fitted_priors(posterior: Posterior) -> FittedPriors:
    """Copy a posterior's priors, and let them show its table."""
    return _tabled(type(posterior.priors), _fields_of(posterior.priors), posterior)
