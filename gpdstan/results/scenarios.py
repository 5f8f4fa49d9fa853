"""What a forecast rests on but does not know: late reports, and leading indicators' future.

A few scenarios of them each start a share of the paths, whatever the model.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpdstan.errors import InputError, TooLittleError, held_notices
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import SamplerPolicy
from gpdstan.model.structural.building import build_posterior, restore_posterior
from gpdstan.model.structural.posterior import StructuralPosterior
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import SavedRecord
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.samplers.choice import ROUGH, sample
from gpdstan.series.limits import MAX_MAGNITUDE
from gpdstan.series.observations import Observations

SCENARIOS = 20
_DRAWS = 100 * SCENARIOS
_FINE = 100  # whole numbers to a standard deviation, for an indicator that has fractions


class _IndicatorModel(StructuralSpec):
    samplers = SamplerPolicy(longest_for_nuts=0)

    def posterior(self, data: Observations) -> StructuralPosterior:
        return build_posterior(self, data, seasons_apart=True)

    def restored(self, data: Observations, priors: SavedRecord) -> StructuralPosterior:
        return restore_posterior(self, data, priors)


def _representative(draws: Floats, rng: np.random.Generator) -> Floats:
    """Keep `SCENARIOS` rows, whose totals and whose every step have the quantiles of them all."""
    middles = (2 * np.arange(SCENARIOS) + 1) * len(draws) // (2 * SCENARIOS)
    kept = draws[np.argsort(draws.sum(axis=1), kind="stable")[middles]]
    ranks = np.argsort(kept + 1e-9 * rng.random(kept.shape), axis=0)
    np.put_along_axis(kept, ranks, np.sort(draws, axis=0)[middles], axis=0)
    return rng.permutation(kept)


def _indicator_paths(past: pd.Series, steps: int, seed: int) -> Floats:
    """Forecast a regressor by the structural model, which needs whole numbers."""
    centre, unit = 0.0, 1.0
    is_whole = (past.dropna() % 1 == 0).all() and past.abs().max() <= MAX_MAGNITUDE
    if not is_whole:
        centre, unit = float(past.mean()), float(past.std()) / _FINE or 1.0
    data = Observations(((past - centre) / unit).round(), floor=None if is_whole else False)
    flag = 1 if past.dropna().isin([0, 1]).all() else None
    try:
        with held_notices():
            posterior = _IndicatorModel(holidays=False, capacity=flag).posterior(data)
            rows = sample(posterior, ROUGH, "embedded", seed)[0].rows
    except TooLittleError as error:
        raise InputError(f"{past.name!r} cannot be forecast past its lag: {error}") from None
    drawn = posterior.compiled_paths(rows, ForecastOrigin.of(data, steps), _DRAWS, stream(seed))
    return centre + unit * drawn


@dataclass(frozen=True)
class Scenarios:
    """Rows of the nowcast's values, and of each lagged regressor's at the steps that it lacks."""

    latest: Floats | None
    indicators: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, data: Observations, horizon: int, seed: int) -> "Scenarios":
        """Draw them. No plan changes them, but for the values that it gives."""
        rng, latest, indicators = stream(seed, "scenarios"), None, {}
        if data.reports and data.reports.nowcast.sds.any():
            latest = _representative(data.reports.nowcast.draw(rng, _DRAWS), rng)
        for name in data.regressor_names:
            if name in data.lags and data.exog is not None:
                column = data.exog[name].reindex(data.index(horizon))
                known = len(column.loc[: column.last_valid_index()])
                if ahead := len(column) - known:
                    lag = data.lags[name]
                    past = pd.Series(lag.decoded(column.to_numpy()), column.index, name=name).iloc[
                        :known
                    ]
                    drawn = _indicator_paths(past, ahead, derive_seed(seed, name))
                    rows = lag.encoded(_representative(drawn, rng))
                    indicators[name] = pd.DataFrame(rows, columns=column.index[known:])
        return cls(latest, indicators)

    @property
    def count(self) -> int:
        return SCENARIOS if self.latest is not None or self.indicators else 0

    def applied(self, data: Observations, number: int | None = None) -> Observations:
        """Give the series under one of them, or by default under the indicators' medians."""
        if data.reports and self.latest is not None and number is not None:
            data = replace(data, y=data.reports.with_values(data.y, self.latest[number]))
        if data.exog is None or not self.indicators:
            return data
        drawn = {
            k: x.median() if number is None else x.iloc[number] for k, x in self.indicators.items()
        }
        return replace(data, exog=data.exog.combine_first(pd.DataFrame(drawn))[data.exog.columns])
