"""What a user can tell the structural model, and what it tells the user."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import QUICK, poisson_series

import gpdstan as gs
from gpdstan.results.seasons import missed_period
from gpdstan.series.observations import Observations

MODEL = gs.StructuralINGARCH()


def means(fit, horizon, **options):
    return fit.forecast(horizon, seed=1, **options).summary()["mean"]


def test_a_regions_holidays_are_forecast_even_those_not_yet_seen():
    days = pd.date_range("2023-01-07", "2024-01-01")
    closed = pd.to_datetime(["2023-04-07", "2023-04-10", "2023-05-01", "2023-05-18", "2023-05-29"])
    closed = closed.append(pd.to_datetime(["2023-06-08", "2023-10-03", "2023-11-01"]))
    closed = closed.append(pd.to_datetime(["2023-12-25", "2023-12-26", "2024-01-01"]))
    y = poisson_series(np.where(days.isin(closed), 30, 100), days[0])
    bavaria, berlin = (gs.StructuralINGARCH(holidays=x) for x in ("DE-BY", "DE-BE"))
    epiphany = means(bavaria.fit(y, **QUICK), 7)
    assert epiphany.pop("2024-01-06") < 50
    assert epiphany.between(90, 110).all()
    with pytest.warns(gs.DataWarning, match="2023-06-08 and .* 2023-11-01 are outliers"):
        assert means(berlin.fit(y, **QUICK), 7)["2024-01-06"] > 90


EVENTS = ["2021-01-20", "2021-02-11", "2021-03-05", "2021-04-13"]


@pytest.mark.parametrize(
    "events",
    [
        EVENTS,
        {"fair": EVENTS},
        dict.fromkeys(EVENTS, "fair"),
        pd.DataFrame({"holiday": "fair", "ds": pd.to_datetime(EVENTS)}),
    ],
)
def test_the_users_events_in_any_form(events):
    y = poisson_series(
        np.where(pd.date_range("2021-01-01", periods=100).isin(pd.to_datetime(EVENTS)), 90, 30)
    )
    found = means(gs.AutoGPDINGARCH(holidays=events).fit(y, **QUICK), 5)
    assert found.pop("2021-04-13") == pytest.approx(90, rel=0.15)
    assert found.between(27, 33).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holidays": "Atlantis"}, "not known"),
        ({"holidays": ["soon"]}, "not a date"),
        ({"season": [7, 0.5]}, "season"),
        ({"family": "negbin"}, "family"),
        ({"capacity": 2.5}, "capacity"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.StructuralINGARCH(**options)


@pytest.mark.slow
def test_noise_is_given_few_seasons_days_outliers_or_shifts():
    found = [
        MODEL.posterior(Observations.of(y))
        for seed in range(10)
        for y in (
            poisson_series([0.4] * 800, seed=seed),
            poisson_series([30] * 800, seed=seed) - 30 * (seed % 2),
        )
    ]
    plain = [
        not x.notices() and "no clear" in x.in_words() and "stand out" not in x.in_words()
        for x in found
    ]
    assert plain.count(False) <= 2


def test_regressors_and_exposure_are_recovered_and_forecast():
    rng, dates = np.random.default_rng(2), pd.date_range("2021-01-01", periods=203)
    promo = pd.DataFrame({"promo": 1.0 * (rng.random(203) < 0.2)}, dates)
    people = pd.Series(rng.uniform(1, 5, 203), dates)
    expected = 10 * people * 2 ** promo["promo"]
    fit = MODEL.fit(poisson_series(expected[:200]), exog=promo, exposure=people[:200], **QUICK)
    effect = fit.summary(0.99).loc["exog[promo]"]
    assert effect["lower"] < np.log(2) < effect["upper"] < effect["lower"] + 0.25
    np.testing.assert_allclose(means(fit, 3, exposure=people), expected[200:], rtol=0.08)
    with pytest.raises(gs.InputError, match="needs its future values"):
        fit.forecast(3)


def test_a_doubtful_effect_widens_the_forecast():
    """One day of promotion tells its effect to about 1/√100, which doubles the variance."""
    promo = pd.DataFrame(
        {"promo": np.isin(np.arange(202), [50, 201])}, poisson_series([0] * 202).index
    )
    paths = MODEL.fit(poisson_series([100] * 200), exog=promo, **QUICK).forecast(2, seed=1).paths
    dispersion = paths.var(axis=0) / paths.mean(axis=0)
    assert 1.6 < dispersion[1] / dispersion[0] < 2.6


@pytest.mark.parametrize("diff", [0, 1])
def test_no_path_passes_the_capacity(diff):
    y = poisson_series([48] * 120).clip(upper=50)
    model = gs.AutoGPDINGARCH(capacity=50)
    assert model.fit(y, diff=diff, **QUICK).forecast(30, seed=1).paths.max() == 50
    table = gs.forecast_many({"beds": y}, model, horizon=30, diff=diff, quantiles=[0.999], seed=1)
    assert table["q0.999"].max() == 50
    with pytest.raises(gs.InputError, match="above its capacity of 49"):
        gs.AutoGPDINGARCH(capacity=49).fit(y)


@pytest.mark.slow
def test_paths_do_not_explode_far_ahead():
    y = poisson_series(2 * 1.15 ** np.arange(60))
    paths = MODEL.fit(y, **QUICK).forecast(2000, paths=300, seed=1).paths
    assert paths.max() < 2000 * y.max()


def test_runs_of_zeros_go_on_but_do_not_lower_the_level():
    y = poisson_series(np.where(np.arange(312) % 100 < 12, 0, 20))
    paths = MODEL.fit(y, **QUICK).forecast(3, seed=1).paths[:, 0]
    assert 0.8 < (paths == 0).mean() < 0.98  # 11 of each 12 steps of a run led to another
    assert paths[paths > 0].mean() == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("model", [gs.AutoGPDINGARCH(), gs.GPDINGARCH(family="gp")])
def test_a_season_that_the_model_lacks_is_named(model):
    y = poisson_series(30 + 12 * np.sin(2 * np.pi * np.arange(300) / 11))
    with pytest.warns(gs.ModelWarning, match="season of about 11 steps"):
        model.fit(y, **QUICK)


def test_errors_without_a_season_are_seldom_given_one():
    noise = np.random.default_rng(1).standard_t(4, (300, 400))
    errors = [*noise[:150, :100], *(noise[150:, 1:] + 0.7 * noise[150:, :-1])]
    assert sum(missed_period(x / x.std(), []) is not None for x in errors) <= 3


def test_a_season_too_long_for_the_series_is_left_out_with_a_notice():
    with pytest.warns(gs.DataWarning, match="season of 50 steps was left out"):
        gs.StructuralINGARCH(season=50).fit(poisson_series([9] * 54), **QUICK)


def test_hopeless_fits_stop_at_once_and_say_why():
    with pytest.raises(gs.SamplingError, match="most of an hour"):
        MODEL.fit(poisson_series([9] * 600), method="nuts", draws=50_000)
    with pytest.raises(gs.InputError, match=r"[Gg]ibbs"):
        MODEL.fit(poisson_series([9] * 60), method="gibbs")


@pytest.mark.filterwarnings("ignore:ArviZ's LOO would be too low", "ignore:this evidence takes")
def test_a_fit_is_saved_whole_and_does_all_that_others_do(tmp_path):
    people = pd.Series(np.linspace(1, 2, 820), poisson_series([0] * 820).index)
    y = poisson_series(np.where(people.index.strftime("%m-%d") == "02-14", 200, 40) * people)[:800]
    y = y.mask(y.index == y.index[-2])
    fit = gs.AutoGPDINGARCH(holidays="US", capacity=900).fit(y, exposure=people, seed=1)
    assert (fit.method, fit.converged, "14 February" in fit.selection.reason) == (
        "importance",
        True,
        True,
    )
    fit.save(tmp_path / "fit.nc")
    loaded = gs.load(tmp_path / "fit.nc")
    assert (loaded.model, repr(loaded), repr(loaded.selection)) == (
        fit.model,
        repr(fit),
        repr(fit.selection),
    )
    np.testing.assert_array_equal(loaded.forecast(9, seed=1).paths, fit.forecast(9, seed=1).paths)
    assert loaded.residuals().std() == pytest.approx(1, abs=0.1)
    totals = loaded.to_arviz().log_likelihood["z"].values.sum(axis=-1)
    first = loaded.draws[loaded.posterior.names].iloc[0]
    assert loaded.log_likelihood(first) == pytest.approx(totals[0, 0], abs=1e-3)
    assert loaded.log_evidence().value < totals.max()
    for plot in (loaded.plot, loaded.plot_trace, loaded.plot_checks):
        assert np.ravel(plot())[0].has_data()
    plt.close("all")


def test_a_closed_day_is_always_zero_but_a_quiet_one_is_not():
    closed, quiet = (
        poisson_series(np.tile(x, 8)) for x in ([0, *[9] * 6], [0, 0.5, 3, 9, 9, 3, 0.5])
    )
    fit = gs.AutoGPDINGARCH().fit(closed, **QUICK)
    assert "At 1 of each 7 steps they are always 0" in fit.selection.reason
    assert means(fit, 8).to_numpy() == pytest.approx([0, *[9] * 6, 0], rel=0.2)
    assert means(MODEL.fit(quiet, **QUICK), 1).item() > 0


@pytest.mark.filterwarnings("ignore::gpdstan.ConvergenceWarning")
def test_nuts_aims_at_stans_own_rate_unless_told_another():
    y, short = np.random.default_rng(1).poisson(8, 20), {"draws": 10, "warmup": 10, "chains": 1}
    fits = [
        gs.StructuralINGARCH().fit(y, seed=1, **short, **x) for x in ({}, {"adapt_delta": 0.95})
    ]
    assert [fit.run.options["target_accept"] for fit in fits] == [0.8, 0.95]
