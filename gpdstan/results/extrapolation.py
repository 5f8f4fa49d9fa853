"""Regressors whose future lies outside their past: name them, and keep counts from exploding.

A count's regressors act on its logarithm, so a small doubt about an effect becomes a factor of
hundreds far from where it was measured.
"""

import math
from dataclasses import replace

import pandas as pd

from gpdstan.model.effects import Design
from gpdstan.model.interface import Caveat, Posterior
from gpdstan.samplers.draws import Draws
from gpdstan.series.calendar import moment
from gpdstan.series.observations import Observations

_DRAWS = 200
_FAR = 1.0  # times its past range, beyond the nearer end
# A count follows a regressor past that range until either of these is reached, on the log scale.
_MOST_DOUBT = 0.5  # the posterior sd of the further effect
_MOST_EFFECT = math.log(10)


def _past_ranges(posterior: Posterior) -> pd.DataFrame:
    """Give each covariate's ``min`` and ``max`` beside the fitted values."""
    data = posterior.data
    assert data.exog is not None
    return data.exog.reindex(data.y.dropna().index).agg(["min", "max"])


def leaves_its_past(posterior: Posterior, data: Observations, ahead: pd.Index) -> bool:
    """Say whether a regressor or the exposure, at the steps `ahead`, is outside its past range."""
    if data.exog is None or posterior.data.exog is None:
        return False
    ranges, coming = _past_ranges(posterior), data.exog.reindex(ahead)
    return bool((coming.lt(ranges.loc["min"]) | coming.gt(ranges.loc["max"])).any(axis=None))


def _reaches(posterior: Posterior, sample: Draws) -> dict[str, float]:
    """Give how far each coefficient's regressor is followed beyond its past range."""
    names = Design.of(posterior.effects, posterior.data).names
    if not posterior.family.counts:
        return dict.fromkeys(names, math.inf)
    draws = posterior.effect_draws(sample.spread_rows(_DRAWS)).T
    return {
        name: 1 / max(x.std() / _MOST_DOUBT, abs(x.mean()) / _MOST_EFFECT, 1e-300)
        for name, x in zip(names, draws, strict=True)
    }


def within_reach(
    posterior: Posterior, sample: Draws, data: Observations, ahead: pd.Index
) -> tuple[Observations, list[Caveat]]:
    """Hold the regressors of `data`, at the steps `ahead`, to where their effects are known."""
    if data.exog is None or not leaves_its_past(posterior, data, ahead):
        return data, []
    ranges, reaches = _past_ranges(posterior), _reaches(posterior, sample)
    exog = data.exog.copy()
    rows = exog.index.isin(ahead)
    caveats = []
    for name in data.regressor_names:
        low, high = ranges[name]
        coming = exog.loc[rows, name]
        beyond = (coming - coming.clip(low, high)).abs()
        reach = reaches[f"exog[{name}]"]
        # One that never varied has its effect from the user or a pool, and no range to judge by.
        if low == high or not beyond.max() > min(reach, _FAR * (high - low)):
            continue
        at = int(beyond.argmax())
        text = (
            f"the regressor {name!r} is {coming.iloc[at]:.6g} at {moment(coming.index[at])}, far"
            f" outside its past range of {low:.6g} to {high:.6g}"
        )
        if is_held := bool(beyond.max() > reach):
            exog.loc[rows, name] = held = coming.clip(low - reach, high + reach)
            text += f": its effect is not known there, so it is taken as {held.iloc[at]:.6g}"
        else:
            text += ", and its effect may not be the same there"
        caveats.append(Caveat(text, surprising=True, grave=is_held))
    return replace(data, exog=exog), caveats
