"""One series' work, as a plain function whose result is a line of JSON."""

import hashlib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpdstan.engines.choice import for_many_fits
from gpdstan.errors import GpdstanError
from gpdstan.estimators.fitting import Estimator
from gpdstan.evaluate.auto import AutoGPDINGARCH
from gpdstan.results.forecast import Forecast
from gpdstan.runtime.seeds import derive_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.series.observations import Observations
from gpdstan.version import __version__

_PATHS = 4000


@dataclass(frozen=True)
class Job:
    """The settings that every series shares."""

    model: Estimator | AutoGPDINGARCH
    horizon: int
    diff: int | None
    method: str | None
    engine: str
    level: float
    quantiles: tuple[float, ...]
    seed: int

    def fingerprint(self, key: str, series: pd.Series) -> str:
        """Identify a result, so that a resumed run reuses it only if nothing has changed."""
        digest = hashlib.sha256(
            repr((self, getattr(self.model, "holidays", None), key, __version__)).encode()
        )
        digest.update(pd.util.hash_pandas_object(series).to_numpy().tobytes())
        return digest.hexdigest()[:32]


def _columns(forecast: Forecast, job: Job) -> dict[str, list[float]]:
    levels = {"median": 0.5, "lower": (1 - job.level) / 2, "upper": (1 + job.level) / 2}
    levels |= {f"q{level:g}": level for level in job.quantiles}
    quantiles = forecast.quantile(list(levels.values())).tolist()
    return {
        "mean": forecast.paths.mean(axis=0).tolist(),
        **dict(zip(levels, quantiles, strict=True)),
    }


def forecast_one(job: Job, key: str, series: pd.Series) -> dict[str, Any]:
    """Fit and forecast on one core. A failure is a result too."""
    seed = derive_seed(job.seed, key)
    try:
        with using_cores(1):
            data = Observations(series, job.diff or 0, None, job.diff is not None)
            engine = for_many_fits(job.engine)  # here, since a worker may not have the driver's
            options = {} if job.method else job.model.options_for_many
            fit = job.model.fit_observations(data, job.method, engine, seed, **options)
            columns = _columns(fit.quick_forecast(job.horizon, _PATHS, seed, engine), job)
            notices = fit.posterior.notices() + fit.misfits()
    except GpdstanError as error:
        return {"error": str(error)}
    except Exception as error:  # a fault of ours on one series must not lose the others
        return {"error": f"unexpected {type(error).__name__}: {error}"}
    return {
        "columns": columns,
        "notices": notices,
        "model": fit.description,
        "converged": fit.converged,
    }


def worker_died() -> dict[str, Any]:
    """Stand in for the result of a series whose process died each time."""
    return {"error": "its worker process died more than once, perhaps for lack of memory"}
