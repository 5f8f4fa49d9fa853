"""One series' work, as a plain function whose result is a line of JSON."""

import hashlib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpdstan.engines.choice import for_many_fits
from gpdstan.errors import GpdstanError
from gpdstan.estimators.fitting import Estimator
from gpdstan.evaluate.auto import AutoGPDINGARCH
from gpdstan.runtime.seeds import derive_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.series.observations import Observations
from gpdstan.version import __version__


@dataclass(frozen=True)
class Job:
    """The settings that every series shares."""

    model: Estimator | AutoGPDINGARCH
    horizon: int
    diff: int | None
    method: str | None
    engine: str
    level: float
    seed: int

    def fingerprint(self, key: str, series: pd.Series) -> str:
        """Identify a result, so that a resumed run reuses it only if nothing has changed."""
        digest = hashlib.sha256(repr((self, key, __version__)).encode())
        digest.update(pd.util.hash_pandas_object(series).to_numpy().tobytes())
        return digest.hexdigest()[:32]


def forecast_one(job: Job, key: str, series: pd.Series) -> dict[str, Any]:
    """Fit and forecast on one core. A failure is a result too."""
    seed = derive_seed(job.seed, key)
    try:
        with using_cores(1):
            data = Observations(series, job.diff or 0, None, job.diff is not None)
            engine = for_many_fits(job.engine)  # here, since a worker may not have the driver's
            fit = job.model.fit_observations(data, job.method, engine, seed)
            table = fit.forecast(job.horizon, seed=seed, engine=engine).summary(job.level)
    except GpdstanError as error:
        return {"error": str(error)}
    except Exception as error:  # a fault of ours on one series must not lose the others
        return {"error": f"unexpected {type(error).__name__}: {error}"}
    return {
        "columns": table.to_dict("list"),
        "model": fit.description,
        "converged": fit.converged,
    }


def worker_died() -> dict[str, Any]:
    """Stand in for the result of a series whose process died each time."""
    return {"error": "its worker process died more than once, perhaps for lack of memory"}
