"""Regressors whose future lies outside their past: name them, and keep counts from exploding.

A count's regressors act on its logarithm, so a small doubt about an effect becomes a factor of
hundreds far from where it was measured.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from gpdstan.model.effects import Design
from gpdstan.model.interface import Caveat, Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.draws import Draws
from gpdstan.series.calendar import moment
from gpdstan.series.observations import Observations

_DRAWS = 200
_FAR = 1.0  # times its past range, beyond the nearer end
# A count follows a regressor past that range until either of these is reached, on the log scale.
_MOST_DOUBT = 0.5  # the posterior sd of the further effect
_MOST_EFFECT = math.log(10)
_CLEAR = 3.0  # posterior sds from 0: an effect that may be chance is followed only to `_FAR`


def _past_ranges(posterior: Posterior) -> Floats:
    """Give rows of each covariate's least and greatest value beside the fitted ones, or NaN."""
    data = posterior.data
    past = data.covariates_at(data.y.index)[data.y.notna().to_numpy()]
    return np.array([x.reduce(past, initial=np.nan) for x in (np.fmin, np.fmax)])


def leaves_its_past(posterior: Posterior, data: Observations, ahead: pd.Index) -> bool:
    """Say whether a regressor or the exposure, at the steps `ahead`, is outside its past range."""
    if data.exog is None or posterior.data.exog is None:
        return False
    low, high = _past_ranges(posterior)[
        :, posterior.data.exog.columns.get_indexer(data.exog.columns)
    ]
    coming = data.covariates_at(ahead)
    return bool(((coming < low) | (coming > high)).any())


def _coefficients(posterior: Posterior, sample: Draws) -> dict[str, Floats]:
    names = Design.of(posterior.effects, posterior.data).names
    return dict(zip(names, posterior.effect_draws(sample.spread_rows(_DRAWS)).T, strict=True))


def _reach(draws: Floats, extent: float) -> tuple[float, float]:
    """Give how far past its range a count's regressor has a known effect, and is followed."""
    size, sd = abs(float(draws.mean())), float(draws.std())
    known = 1 / max(sd / _MOST_DOUBT, size / _MOST_EFFECT, 1e-300)
    return known, known if size >= _CLEAR * sd else min(known, _FAR * extent)


def within_reach(
    posterior: Posterior, sample: Draws, data: Observations, ahead: pd.Index
) -> tuple[Observations, list[Caveat]]:
    """Hold the regressors of `data`, at the steps `ahead`, to where their effects are known."""
    if data.exog is None or not leaves_its_past(posterior, data, ahead):
        return data, []
    assert posterior.data.exog is not None
    ranges = dict(zip(posterior.data.exog, _past_ranges(posterior).T, strict=True))
    coefficients = _coefficients(posterior, sample)
    exog = data.exog.copy()
    rows = exog.index.isin(ahead)
    caveats = []
    for name in data.regressor_names:
        if f"exog[{name}]" not in coefficients:  # a panel leaves out one that never varied
            continue
        low, high = ranges[name]
        known = followed = math.inf
        if posterior.family.counts:
            known, followed = _reach(coefficients[f"exog[{name}]"], high - low)
        coming = exog.loc[rows, name]
        beyond = (coming - coming.clip(low, high)).abs()
        # One that never varied has its effect from the user or a pool, and no range to judge by.
        if low == high or not beyond.max() > min(known, _FAR * (high - low)):
            continue
        at, lag = int(beyond.argmax()), data.lags.get(name)
        text = (
            f"{'the logarithm of ' if lag and lag.is_logged else ''}the regressor {name!r} is"
            f" {coming.iloc[at]:.6g} at {moment(coming.index[at])}, far"
            f" outside its past range of {low:.6g} to {high:.6g}"
        )
        if beyond.max() > followed:
            exog.loc[rows, name] = held = coming.clip(low - followed, high + followed)
            text += f": its effect is not known there, so it is taken as {held.iloc[at]:.6g}"
        else:
            text += ", and its effect may not be the same there"
        caveats.append(Caveat(text, surprising=True, grave=bool(beyond.max() > known)))
    return replace(data, exog=exog), caveats
