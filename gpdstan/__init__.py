"""Bayesian forecasts of integer time series that can be negative.

Names load on first use, so that importing the package, or asking the command for help,
does not wait for numba, Stan or ArviZ.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpdstan.errors import (
    ConvergenceWarning,
    DataWarning,
    EngineError,
    GpdstanError,
    GpdstanWarning,
    InputError,
    ModelWarning,
    SamplingError,
)
from gpdstan.version import __version__

if TYPE_CHECKING:
    from gpdstan.distributions.families import genpoisson, gpd

_HOMES = {
    "genpoisson": "distributions.families",
    "gpd": "distributions.families",
    "quasibinomial": "distributions.thinning",
    "thin": "distributions.thinning",
    "thin_difference": "distributions.thinning",
    "stan_include_path": "runtime.paths",
    "GPDINGARCH": "estimator",
    "load": "estimator",
    "Priors": "model.priors",
    "is_stationary": "model.process",
    "Process": "model.process",
    "Fit": "results.fit",
    "Forecast": "results.forecast",
    "read_series": "series.reading.reader",
    "compare_samplers": "evaluate.samplers",
    "compare_models": "evaluate.models",
    "backtest": "evaluate.backtest",
    "AutoGPDINGARCH": "evaluate.auto",
    "forecast_many": "batch.many",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("gpdstan.series.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpdstan' has no attribute {name!r}")
    return getattr(import_module(f"gpdstan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES, "datasets"})
