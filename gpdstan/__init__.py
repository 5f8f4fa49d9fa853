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
    from gpdstan.batch.adapter import StatsForecastModel
    from gpdstan.batch.alarming import alarms
    from gpdstan.batch.backtesting import ManyBacktest, backtest_many
    from gpdstan.batch.loading import load
    from gpdstan.batch.many import fit_many, forecast_many
    from gpdstan.batch.many_fit import ManyFit
    from gpdstan.batch.scoring import score
    from gpdstan.comparing import compare_samplers
    from gpdstan.distributions.families import genpoisson, gpd
    from gpdstan.distributions.thinning import quasibinomial, thin, thin_difference
    from gpdstan.estimators.auto import AutoGPDINGARCH
    from gpdstan.estimators.ensemble import Ensemble
    from gpdstan.estimators.exported import fit_exported
    from gpdstan.estimators.ingarch import GPDINGARCH
    from gpdstan.estimators.intermittent.model import IntermittentINGARCH
    from gpdstan.estimators.panel.model import PanelINGARCH
    from gpdstan.estimators.structural import StructuralINGARCH
    from gpdstan.evaluate.backtest import Backtest, backtest
    from gpdstan.evaluate.impact import Impact, impact
    from gpdstan.evaluate.models import compare_models
    from gpdstan.model.ingarch.process import Process, is_stationary
    from gpdstan.model.priors import Priors
    from gpdstan.results.averaged import AveragedFit
    from gpdstan.results.exported_fit import ExportedFit
    from gpdstan.results.fit import Fit
    from gpdstan.results.forecast import Forecast
    from gpdstan.results.hubverse import to_hubverse
    from gpdstan.results.verdicts.grading import Verdict
    from gpdstan.runtime.paths import stan_include_path
    from gpdstan.series import datasets
    from gpdstan.series.reading.files import read_series

__all__ = [
    "GPDINGARCH",
    "AutoGPDINGARCH",
    "AveragedFit",
    "Backtest",
    "ConvergenceWarning",
    "DataWarning",
    "EngineError",
    "Ensemble",
    "ExportedFit",
    "Fit",
    "Forecast",
    "GpdstanError",
    "GpdstanWarning",
    "Impact",
    "InputError",
    "IntermittentINGARCH",
    "ManyBacktest",
    "ManyFit",
    "ModelWarning",
    "PanelINGARCH",
    "Priors",
    "Process",
    "SamplingError",
    "StatsForecastModel",
    "StructuralINGARCH",
    "Verdict",
    "__version__",
    "alarms",
    "backtest",
    "backtest_many",
    "compare_models",
    "compare_samplers",
    "datasets",
    "fit_exported",
    "fit_many",
    "forecast_many",
    "genpoisson",
    "gpd",
    "impact",
    "is_stationary",
    "load",
    "quasibinomial",
    "read_series",
    "score",
    "stan_include_path",
    "thin",
    "thin_difference",
    "to_hubverse",
]

_HOMES = {
    "AutoGPDINGARCH": "estimators.auto",
    "AveragedFit": "results.averaged",
    "Backtest": "evaluate.backtest",
    "Ensemble": "estimators.ensemble",
    "ExportedFit": "results.exported_fit",
    "Fit": "results.fit",
    "Forecast": "results.forecast",
    "GPDINGARCH": "estimators.ingarch",
    "Impact": "evaluate.impact",
    "IntermittentINGARCH": "estimators.intermittent.model",
    "ManyBacktest": "batch.backtesting",
    "ManyFit": "batch.many_fit",
    "PanelINGARCH": "estimators.panel.model",
    "Priors": "model.priors",
    "Process": "model.ingarch.process",
    "StatsForecastModel": "batch.adapter",
    "StructuralINGARCH": "estimators.structural",
    "Verdict": "results.verdicts.grading",
    "alarms": "batch.alarming",
    "backtest": "evaluate.backtest",
    "backtest_many": "batch.backtesting",
    "compare_models": "evaluate.models",
    "compare_samplers": "comparing",
    "fit_exported": "estimators.exported",
    "fit_many": "batch.many",
    "forecast_many": "batch.many",
    "genpoisson": "distributions.families",
    "gpd": "distributions.families",
    "impact": "evaluate.impact",
    "is_stationary": "model.ingarch.process",
    "load": "batch.loading",
    "quasibinomial": "distributions.thinning",
    "read_series": "series.reading.files",
    "score": "batch.scoring",
    "stan_include_path": "runtime.paths",
    "thin": "distributions.thinning",
    "thin_difference": "distributions.thinning",
    "to_hubverse": "results.hubverse",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("gpdstan.series.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpdstan' has no attribute {name!r}")
    return getattr(import_module(f"gpdstan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
