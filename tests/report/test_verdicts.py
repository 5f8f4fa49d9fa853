"""Every verdict can say no, and seldom does of a right model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpdstan as gs
from gpdstan.report import verdicts
from gpdstan.results.baselines import RecentRule, paths_rps
from gpdstan.results.verdicts.in_sample import InSampleErrors
from gpdstan.series.observations import Observations


def quick_fit(y, diff=0, **options):
    with warnings.catch_warnings(action="ignore", category=gs.ModelWarning):
        return gs.GPDINGARCH(**options).fit(y, diff=diff, method="importance", seed=1)


def verdict_of(fit, horizon, nonnegative=True):
    return fit.forecast(horizon, seed=1, nonnegative=nonnegative).verdict


def test_the_floor_at_zero_counts():
    # Skellam values cut off at zero: only with the floor is the true model calibrated.
    y = stats.skellam.rvs(3, 2, size=800, random_state=1).clip(0)
    fixed = {"alpha0": 1, "phi": 5}
    fit = quick_fit(y, q=0, family="skellam", fixed=fixed)
    floored = InSampleErrors.of(fit, nonnegative=True)
    assert stats.kstest(floored.residuals, "norm").pvalue > 0.01
    assert floored.counts()["expected"][0] == pytest.approx(
        800 * stats.skellam.cdf(0, 3, 2), rel=0.05
    )
    assert "a stated chance was out" in " ".join(verdict_of(fit, 1, nonnegative=False).reasons)


def test_an_average_is_judged_as_a_whole(signed_series):
    right = quick_fit(signed_series)
    wrong = quick_fit(signed_series, 1, signed=True, variance="affine", fixed={"omega": 5000})
    residuals = {}
    for weight in (0.0, 0.4, 1.0):
        fit = gs.AveragedFit([right, wrong], [1 - weight, weight], None)
        errors = InSampleErrors.of(fit, nonnegative=False)
        residuals[weight] = errors.residuals
        assert (verdict_of(fit, 1, nonnegative=False).grade == "good") == (weight == 0)
    spreads = pd.DataFrame(residuals).std()
    assert np.diff(spreads).max() < -0.1


def test_an_averages_fitted_values_and_residuals_are_the_mixtures():
    y, weights, means = np.random.default_rng(1).poisson(6, 60), np.array([0.75, 0.25]), [3, 9]
    # Only a pulse on one more value is left to fit, so the others have known Poisson forecasts.
    options = {"family": "poisson", "q": 0, "pulses": [60]}
    low, high = (
        quick_fit(np.append(y, 6), fixed={"alpha0": x, "alpha": 0}, **options) for x in means
    )
    fit = gs.AveragedFit([low, high], list(weights), None)
    variance = 4.5 + 0.75 * 0.25 * 6**2
    np.testing.assert_allclose(
        fit.fitted()[["mean", "variance"]][:60], [[4.5, variance]] * 60, rtol=1e-5
    )
    np.testing.assert_allclose(fit.residuals()[:60], (y - 4.5) / np.sqrt(variance), rtol=1e-4)
    below, at = (stats.poisson.cdf(x[:, None], means) @ weights for x in (y - 1, y))
    uniforms = stats.norm.cdf(fit.residuals("quantile")[:60])
    assert ((below - 1e-5 < uniforms) & (uniforms < at + 1e-5)).all()
    assert fit.summary().attrs["model"] == low.description
    assert f"Parameters of {low.description}, which has 75% of the weight" in repr(fit)


COUNTS = gs.GPDINGARCH(q=0, family="poisson")
STEPS = np.arange(280)


def faulty(fault):
    rng = np.random.default_rng(1)
    if fault == "season":
        return rng.poisson(np.where(STEPS % 7 == 5, 60, 10))
    if fault == "narrow":
        return rng.negative_binomial(4, 4 / 24, STEPS.size)
    if fault == "level":
        return rng.poisson(np.where(STEPS < 250, 20, 25))
    return np.where(STEPS == 260, {"wild": 70, "negative": -1}[fault], rng.poisson(20, STEPS.size))


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("season", "a season of about 7 steps"),
        ("narrow", "too narrow"),
        ("level", "values were too low"),
        ("wild", "260 had almost no chance"),
    ],
)
def test_a_forecasts_verdict_says_no(fault, reason):
    fit = quick_fit(faulty(fault), q=0, family="poisson")
    verdict = verdict_of(fit, 1)
    assert verdict.grade != "good"
    assert reason in " ".join(verdict.reasons[:2])


@pytest.mark.parametrize(
    ("fault", "grade", "reason"),
    [
        ("season", "bad", "larger than those of repeating the last season, so it did worse"),
        ("narrow", "bad", "too narrow"),
        ("level", "doubtful", "forecasts were too low"),
        ("wild", "doubtful", "260 had almost no chance"),
        ("negative", "bad", "260 had no chance at all"),
    ],
)
def test_a_backtests_verdict_says_no(fault, grade, reason):
    size = 30 if fault == "level" else 70
    verdict = verdicts.of_backtest(gs.backtest(COUNTS, faulty(fault), test_size=size, seed=1))
    assert verdict.grade == grade
    assert reason in " ".join(verdict.reasons[:2])


@pytest.mark.slow
def test_a_fault_that_shows_only_further_ahead_is_found():
    # A random walk is right one step ahead of a fast cycle, and then far too sure.
    y = np.random.default_rng(1).poisson(1000 + 900 * np.sin(2 * np.pi * STEPS / 40))
    model = gs.GPDINGARCH(q=0, family="skellam", variance="affine", fixed={"alpha": 0})
    near, far = (
        verdicts.of_backtest(gs.backtest(model, y, diff=1, test_size=120, horizon=h, seed=1))
        for h in (1, 10)
    )
    assert "too narrow" not in " ".join(near.reasons)
    assert "steps ahead, the 90% intervals held" in " ".join(far.reasons)


@pytest.mark.parametrize(("fault", "reason"), [("season", "did worse"), ("narrow", "too narrow")])
def test_the_verdict_on_many_series_says_no(fault, reason):
    days = pd.date_range("2024-01-01", periods=140)
    series = {n: pd.Series(faulty(fault)[14 * n :][:140], days) for n in range(6)}
    with warnings.catch_warnings(action="ignore"):
        result = gs.backtest_many(series, COUNTS, horizon=7, origins=3, seed=1, workers=1)
    verdict = verdicts.of_many_backtest(result)
    assert verdict.grade != "good"
    assert reason in " ".join(verdict.reasons[:2])


RIGHT_MODELS = [
    (gs.GPDINGARCH(family="gp"), {"alpha0": 3, "alpha": 0.3, "beta": 0.3, "lam": 0.3}),
    (gs.GPDINGARCH(family="poisson"), {"alpha0": 0.2, "alpha": 0.2, "beta": 0.4}),
    (gs.GPDINGARCH(), {"alpha0": 4, "alpha": 0.3, "beta": 0.3, "lam": 0.3, "phi": 4}),
    (gs.GPDINGARCH(family="negbin"), {"alpha0": 20, "alpha": 0.4, "beta": 0.4, "size": 10}),
]


@pytest.mark.slow
def test_right_models_are_seldom_warned(record_property):
    warned = {"forecast": [], "backtest": []}
    for seed in range(100):
        model, params = RIGHT_MODELS[seed % 4]
        y = model.simulate(240, params, seed=seed)
        options = {"nonnegative": model.counts, "seed": seed}
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(y, method="importance", **options)
            result = gs.backtest(model, y, test_size=50, horizon=1 + 2 * (seed % 5 == 0), **options)
        found = verdict_of(fit, 14, nonnegative=model.counts), verdicts.of_backtest(result)
        for reasons, verdict in zip(warned.values(), found, strict=True):
            if verdict.grade != "good":
                reasons += verdict.reasons[:1]
    record_property("warned", str(warned))
    assert max(map(len, warned.values())) <= 10, warned


def test_the_recent_rule_scores_as_a_plain_sum_does():
    rng = np.random.default_rng(1)
    past, coming = rng.poisson(np.tile([5, 30, 12], 20)).astype(float), np.array([6.0, 25, 9, 4])
    medians = {t: np.median(past[[t - 6, t - 3, t]]) for t in range(6, 60)}
    expected = []
    for step, value in enumerate(coming):
        back = 3 * (step // 3 + 1)
        errors = np.array([past[t] - medians[t - back] for t in range(30, 60)])
        draws = (medians[60 + step - back] + np.append(errors, -errors)).clip(0)
        expected.append(sum(((draws <= k).mean() - (value <= k)) ** 2 for k in range(200)))
    paths = RecentRule(3).paths(Observations.of(past), 4)
    np.testing.assert_allclose(paths_rps(paths, coming), expected)


def test_a_forecast_that_fails_only_at_the_users_horizon_is_not_to_be_relied_on():
    # The level has moved, and the paper's model keeps going back to the old one.
    y = np.random.default_rng(1).poisson(np.where(STEPS < 170, 100, 160))
    fit = quick_fit(y, family="gp", q=0, fixed={"alpha": 0.7})
    near, far = (verdict_of(fit, horizon) for horizon in (1, 28))
    assert near.grade != "bad"
    assert far.sentence == "Do not rely on this forecast."
    assert "its errors, up to 28 steps ahead" in far.reasons[0]
    assert "--model auto" in far.reasons[0]


def test_the_verdict_names_the_span_that_misleads_and_ignoring_it_helps():
    # A regressor that was tied to a burst, and has meant nothing since.
    days, burst = pd.date_range("2024-01-01", periods=294), slice(50, 180)
    rng, x, means = np.random.default_rng(1), 1.0 * (np.arange(294) % 3 == 0), np.full(280, 50.0)
    means[burst] = 300 * 4 ** x[burst]
    y, exog = pd.Series(rng.poisson(means), days[:280]), pd.DataFrame({"x": x}, days)

    def verdict(**options):
        with warnings.catch_warnings(action="ignore"):
            fit = gs.AutoGPDINGARCH(**options).fit(y, exog=exog, seed=1, ess=300, checks="weights")
        return verdict_of(fit, 14)

    misled, mended = verdict(), verdict(ignore=[("2024-02-20", "2024-06-28")])
    assert misled.grade == "bad"
    assert "--ignore 2024-02-20:2024-06-28" in misled.reasons[0]
    assert mended.grade != "bad"
    assert "--ignore" not in " ".join(mended.reasons)
