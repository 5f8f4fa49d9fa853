"""Signed series with many zeros."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK

import gpdstan as gs
from gpdstan.series.observations import Observations

MODEL = gs.StructuralINGARCH(family="gpd")


def regressors_effect(y, x):
    stage = MODEL.posterior(Observations.of(y, exog=x)).stage
    return stage.mean[-1], np.linalg.norm(stage.factor[-1])


@pytest.mark.parametrize("active_steps", [6, 40, 100])
def test_runs_of_zeros_neither_shrink_an_effect_nor_make_it_sure(active_steps):
    rng, errors = np.random.default_rng(1), []
    for _ in range(40):
        x, active = rng.normal(size=160), np.roll(np.arange(160) < active_steps, rng.integers(160))
        mean, sd = regressors_effect(active * np.round(1.5 * x + rng.normal(0, 4, 160)), x)
        errors.append((mean - 1.5) / sd)
    assert np.mean(abs(np.array(errors)) < 1.645) >= 0.75  # three standard errors below 90%


def test_rare_unit_steps_keep_the_uncertainty_of_least_squares():
    rng = np.random.default_rng(1)
    y, x = rng.choice([-1, 0, 1], 400, p=[0.015, 0.97, 0.015]), rng.normal(size=400)
    assert regressors_effect(y, x)[1] == pytest.approx(y.std() / np.linalg.norm(x), rel=0.4)


def test_zeros_that_a_season_or_a_regressor_explains_are_kept_beside_a_long_run():
    rng, days = np.random.default_rng(1), pd.date_range("2024-01-01", periods=287)
    shut = rng.random(287) < 0.25
    shut[280:] = [0, 1, 0, 0, 0, 0, 0]
    for x, means in (
        (None, np.where(days.day_of_week < 5, 40.0, 0)),
        (shut, np.where(shut, 0, 40.0)),
    ):
        y = pd.Series(np.round(means + rng.normal(0, 4, 287)) * (means > 0), days)[:280]
        y.iloc[40:180] = 0
        exog = None if x is None else pd.DataFrame({"shut": 1.0 * x}, days)
        fit = MODEL.fit(y, exog=None if x is None else exog[:280], **QUICK)
        forecast = fit.forecast(7, exog=None if x is None else exog[280:], seed=1)
        assert forecast.summary()["median"].to_numpy() == pytest.approx(means[280:], abs=6)


@pytest.mark.parametrize("moves", [[-2], [1, 1, -1], [4, -3, -4, 1], [-1, -39, 12, -19, -1]])
def test_the_only_moves_of_a_series_are_not_outliers_but_a_slip_among_them_is(moves):
    y = np.zeros(120)
    y[10 : 10 + 20 * len(moves) : 20] = moves
    assert MODEL.posterior(Observations.of(y)).stage.outliers == []
    y[[5, 115]] = 1, 10_000
    assert MODEL.posterior(Observations.of(y)).stage.outliers == [115]
