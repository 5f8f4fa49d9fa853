"""Scores, the PIT and the paired test, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpdstan as gs
from gpdstan.evaluate.backtest import SCORES
from gpdstan.evaluate.predictive import Predictive
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.registry import family_named

K = np.arange(-20, 80)
DRAWS = np.array([-4, 0, 0, 1, 1, 1, 3, 7, 7, 12, 30])
KNOWN = {
    "draws": (lambda: Predictive.of_sample(DRAWS), (DRAWS[:, None] == K).mean(axis=0)),
    "poisson": (
        lambda: Predictive.of_step(Conditionals.of(family_named("poisson"), 1.5, 0.0)),
        stats.poisson.pmf(K, 1.5),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_every_score_of_every_value(name):
    distribution, pmf = KNOWN[name][0](), KNOWN[name][1]
    cdf, mean = pmf.cumsum(), K @ pmf
    variance = (K - mean) ** 2 @ pmf
    lower, median, upper = K[np.searchsorted(cdf, [0.1, 0.5, 0.9])]
    for value in range(-6, 34):
        expected = {"mean": mean, "median": median, "lower": lower, "upper": upper} | {
            "rps": ((cdf - (value <= K)) ** 2).sum(),
            "dss": (value - mean) ** 2 / variance + np.log(variance),
            "mae": abs(value - median),
            "mse": (value - mean) ** 2,
            "coverage": value in range(lower, upper + 1),
            "width": upper - lower,
            "pit_low": pmf[value > K].sum(),
            "pit_high": pmf[value >= K].sum(),
        }
        expected = {key: float(x) for key, x in expected.items()}
        assert distribution.scores(value, 0.8) == pytest.approx(expected, abs=1e-6)


def backtest_of(horizon=1, **columns):
    table = pd.DataFrame(columns).assign(horizon=horizon, observed=0, date=lambda x: x.index)
    others = [x for name in SCORES for x in (name, f"naive_{name}") if x not in columns]
    return gs.Backtest(table.assign(**dict.fromkeys(others, 0.0)), pd.Series([0]), 0.9, [], True, 1)


def test_the_pit_spreads_each_value_over_its_step_of_the_cdf():
    result = backtest_of(pit_low=[0, 0.25], pit_high=[0.5, 1])
    assert result.pit(bins=4).to_dict() == pytest.approx(
        {0.125: 1, 0.375: 5 / 3, 0.625: 2 / 3, 0.875: 2 / 3}
    )


@pytest.mark.parametrize(("horizon", "lags"), [(1, 3), (4, 6)])
def test_the_paired_test_is_harvey_leybourne_and_newbolds(horizon, lags):
    n = 40
    gaps = 0.5 + np.convolve(np.random.default_rng(1).normal(size=n), np.ones(horizon), "same")
    apart = abs(np.subtract.outer(np.arange(n), np.arange(n)))
    centred, bartlett = gaps - gaps.mean(), (1 - apart / (lags + 1)).clip(0)
    statistic = gaps.mean() / np.sqrt(centred @ bartlett @ centred / n**2)
    statistic *= np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    test = backtest_of(horizon, rps=gaps).compare(horizon=horizon)
    assert test.difference / test.standard_error == pytest.approx(statistic)
    assert test.p_value == pytest.approx(2 * stats.t.sf(abs(statistic), n - 1))
    with pytest.raises(gs.InputError, match=f"more than {2 * horizon} forecasts"):
        backtest_of(horizon, rps=gaps[: 2 * horizon]).compare(horizon=horizon)


def test_a_level_that_the_cdf_just_reaches_gives_the_lower_value():
    assert Predictive.of_sample(np.array([0, 5])).quantile(0.5) == 0


def test_a_wide_cell_has_the_moments_of_a_uniform_distribution():
    uniform = Predictive(np.array([0.0, 10]), np.array([0.0, 1]))
    assert uniform.moments() == pytest.approx(stats.randint(1, 11).stats())
