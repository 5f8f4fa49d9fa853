"""An ensemble's weights, and that its fit does what any fit does."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, poisson_series

import gpdstan as gs
from gpdstan.results.paths import mixed
from gpdstan.results.weighing import TrackRecord, best_weights

MANY = {"seed": 1, "workers": 1}


def poisson(mean, **options):
    """A model whose forecast is known: only a season of next to nothing is left to fit."""
    fixed, priors = {"alpha0": mean, "alpha": 0}, {"season[1]": stats.norm(0, 1e-6)}
    return gs.GPDINGARCH(q=0, family="poisson", season=2, fixed=fixed, priors=priors, **options)


def test_a_record_gives_the_exact_score_of_any_mixture():
    rng, means, weights = np.random.default_rng(1), [3, 5, 9], np.array([0.5, 0.2, 0.3])
    values = np.append(rng.poisson(6, 400), np.nan)
    record = TrackRecord.of(list("abc"), [rng.poisson(x, (64, 401)) for x in means], values)
    k = np.arange(60)[:, None]
    cdf = stats.poisson.cdf(k, means) @ weights
    exact = ((cdf[:, None] - (k >= values[:-1])) ** 2).sum(axis=0).mean()
    assert weights @ record.products @ weights == pytest.approx(exact, rel=0.01)
    assert record.count == 400


def record_of(horizons, best=0.8, apart=0.3):
    """Weights of `best` and 1 less that would have scored 1."""
    gaps = np.array([1 - best, -best])
    return TrackRecord(["a", "b"], 1 + apart * np.outer(gaps, gaps), 4 * horizons, 4)


def test_weights_go_from_the_usual_to_the_best_as_the_record_grows():
    shares = [best_weights(["a", "b"], [1, 3], [record_of(1)] * n)[0] for n in (0, 1, 20, 100)]
    assert (shares[0], *np.sign(np.diff(shares))) == (0.25, 1, 1, 1)
    assert shares[1] < 0.3
    assert shares[-1] == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize(("horizons", "is_out"), [(1, False), (8, True)])
def test_a_member_that_has_long_been_far_behind_has_no_weight(horizons, is_out):
    weights = best_weights(["a", "b"], [1, 1], [record_of(horizons, best=1, apart=1)])
    assert (weights[1] == 0) == is_out


def test_each_member_has_its_share_of_any_run_of_paths():
    def draw(member, rows):
        return np.column_stack([np.full(rows.size, member), rows])

    owners, rows = mixed(draw, [0.5, 0.3, 0.2], 4000).T
    for count in (100, 4000):
        np.testing.assert_allclose(
            np.bincount(owners[:count]) / count, [0.5, 0.3, 0.2], atol=2 / count
        )
    assert (rows == np.arange(4000)).all()


@pytest.fixture(scope="module")
def fit():
    model = gs.Ensemble({"wild": poisson(40), "high": poisson(12), "low": poisson(8)})
    return model.fit(poisson_series([8.5] * 120), **QUICK)


def test_the_forecast_is_the_mixture_that_the_record_supports_and_the_words_say_so(fit):
    assert [x.model for x in fit.members] == [poisson(8), poisson(12), poisson(40)]
    low, high, wild = fit.weights
    assert (0.5 < low < 0.9, low + high, wild) == (True, pytest.approx(1), 0)
    paths = fit.forecast(2, seed=1, paths=20_000).paths
    variance = 8 * low + 12 * high + 16 * low * high
    assert (paths.mean(), paths.var()) == pytest.approx((8 * low + 12 * high, variance), rel=0.02)
    assert f"'low' {low:.0%}, 'high' {high:.0%} and 'wild' 0%" in fit.selection.reason
    assert fit.selection.table.set_index("member")["record"].idxmax() == "wild"


@pytest.mark.filterwarnings("ignore:the series is too lumpy")  # for a mean that is fixed
def test_it_is_saved_whole_and_an_update_moves_the_weights(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for again in (gs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (repr(again), repr(again.selection)) == (repr(fit), repr(fit.selection))
        np.testing.assert_array_equal(*(x.forecast(3, seed=1).paths for x in (fit, again)))
    later = gs.load(tmp_path / "fit.nc").update(np.random.default_rng(1).poisson(40, 100))
    assert later.weights == [0, 0, 1]
    assert later.forecast(1, seed=1).paths.mean() == pytest.approx(40, rel=0.02)
    assert "which has 0% of the weight" in repr(later)


def test_a_backtest_scores_the_mixture_and_many_series_each_have_their_own():
    model = gs.Ensemble({"low": poisson(5), "high": poisson(50)})
    series = {mean: poisson_series([mean] * 60) for mean in (5, 50)}
    table = gs.forecast_many(series, model, horizon=1, **MANY)
    assert table["mean"].tolist() == pytest.approx([5, 50], rel=0.03)
    rows = gs.backtest(model, series[50], test_size=5, horizon=2, seed=1).forecasts
    np.testing.assert_allclose(
        rows["log_score"], -stats.poisson.logpmf(rows["observed"], 50), atol=1e-3
    )


def test_a_member_that_cannot_be_fitted_is_named_and_none_is_an_error():
    y = poisson_series([9] * 60) - 9
    model = gs.Ensemble({"orders": gs.IntermittentINGARCH(), "auto": gs.AutoGPDINGARCH()})
    with pytest.warns(gs.ModelWarning, match="'orders' is left out: .* is for counts"):
        assert model.fit(y, seed=1).weights == [1]
    with pytest.raises(gs.InputError, match="is for counts"):
        gs.Ensemble({"orders": gs.IntermittentINGARCH()}).fit(y)
    for wrong in ({}, [model], {"a": 1}):
        with pytest.raises(gs.InputError, match="by name"):
            gs.Ensemble(wrong)


def test_what_one_member_ignores_is_missing_for_all_also_after_an_update(tmp_path):
    y = poisson_series([30] * 58 + [1] * 2)
    model = gs.Ensemble({"a": gs.GPDINGARCH(family="gp"), "b": gs.StructuralINGARCH(ignore_last=2)})
    model.fit(y, **QUICK).save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="ignore", category=gs.DataWarning):
        fit = gs.load(tmp_path / "fit.nc").update(poisson_series([30] * 61 + [1] * 2)[58:])
    assert [x.y.isna().to_numpy().nonzero()[0].tolist() for x in fit.members] == [[61, 62]] * 2
    assert fit.forecast(1, seed=1).paths.mean() == pytest.approx(30, rel=0.1)


def wandering():
    steps = np.random.default_rng(1).normal(15, 60, 80)
    return pd.Series(2000 + steps.cumsum().round(), pd.date_range("2015", periods=80, freq="MS"))


def test_the_default_adds_the_changes_but_shows_the_structural_member():
    y = wandering()
    y.iloc[40] = np.nan
    fit = gs.AutoGPDINGARCH().fit(y, seed=1)
    assert [x.diff for x in fit.members] == [0, 1]
    assert min(fit.weights) > 0.2
    alone = gs.AutoGPDINGARCH().fit(y, diff=0, seed=1)
    assert (alone.weights, alone.draws.equals(fit.draws)) == ([1], True)
    assert "Parameters of StructuralINGARCH(), which has" in repr(fit)
    # Where the changes have nothing to build on, the other member predicts alone.
    means, own = fit.fitted()["mean"], alone.fitted()["mean"]
    np.testing.assert_allclose(means.iloc[[0, 41]], own.iloc[[0, 41]], rtol=0.01)
    assert fit.residuals("quantile").isna().equals(y.isna())


@pytest.mark.parametrize(("length", "count"), [(30, 2), (90, 1)])
def test_the_default_models_the_changes_of_a_growing_series_but_not_of_waves(length, count):
    means = 500 * np.exp(-1.5 * np.cos(np.arange(length) / 10))
    fit = gs.AutoGPDINGARCH().fit(np.random.default_rng(1).poisson(means), seed=1)
    assert len(fit.members) == count


@pytest.mark.parametrize("jump", [0, 5000])
@pytest.mark.filterwarnings("ignore:the level changed abruptly")
def test_a_rough_member_never_takes_over_from_a_first_that_has_too_few_draws(jump):
    y = wandering() + jump * (np.arange(80) > 50)
    model = gs.AutoGPDINGARCH()
    with pytest.warns(gs.ConvergenceWarning):
        short = model.fit(y, method="importance", ess=20, seed=1)
    assert not short.lead.converged
    assert short.weights == pytest.approx(model.fit(y, seed=1).weights, abs=0.2)


@pytest.mark.parametrize(
    ("options", "bursts", "count"),
    [({}, False, 2), ({}, True, 1), ({"capacity": 99}, False, 1), ({"holidays": "US"}, False, 1)],
)
@pytest.mark.filterwarnings("ignore::gpdstan.errors.DataWarning")
def test_the_default_adds_the_intermittent_model_only_for_scattered_orders(options, bursts, count):
    rng = np.random.default_rng(1)
    ordered = np.isin(np.arange(150) // 6, [2, 5, 13, 21]) if bursts else rng.random(150) < 0.15
    y = poisson_series(12 * ordered)
    models = [x.model for x in gs.AutoGPDINGARCH(**options).fit(y, seed=1).members]
    assert models[1:] == [gs.IntermittentINGARCH()] * (count - 1)


@pytest.mark.parametrize("kind", ["changes", "orders"])
def test_a_correction_in_an_update_leaves_the_default_to_the_structural_member(kind):
    orders = poisson_series(12 * (np.random.default_rng(1).random(400) < 0.15))
    y = wandering() if kind == "changes" else orders
    fit = gs.AutoGPDINGARCH().fit(y, **QUICK)
    assert fit.weights[0] < 0.9
    with pytest.warns(gs.DataWarning, match="correcting earlier counts"):
        later = fit.update([-7])
    assert later.weights[0] == 1
    assert later.forecast(3, seed=1).paths.min() >= 0


def test_a_member_of_your_own_that_an_update_rules_out_is_named():
    model = gs.Ensemble({"signed": gs.GPDINGARCH(variance="affine"), "far": poisson(40)})
    fit = model.fit(poisson_series([9] * 60), **QUICK)
    with pytest.warns(gs.ModelWarning, match="'far' is left out: .* is for counts"):
        assert fit.update([-1]).weights == [1]
