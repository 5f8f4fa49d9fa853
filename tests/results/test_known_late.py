"""Leading indicators and late reports."""

import numpy as np
import pandas as pd
import pytest
from support import case_file, case_truth, mean_error

import gpdstan as gs
from gpdstan.series.releases import _revisions

AUTO = gs.AutoGPDINGARCH()
OPTIONS = {"seed": 1, "workers": 1}
WEEKS = pd.date_range("2022-01-01", periods=80, freq="7D")
LEADING = pd.read_csv(case_file("leading_indicator"), index_col="date", parse_dates=True)


def releases_of(finals, shares, count=25, seed=1):
    """Report each share of the values at its age, give or take binomial noise."""
    rng, rows = np.random.default_rng(seed), []
    arrivals = rng.multinomial(abs(finals), np.diff(np.minimum([0, *shares, 1], 1))).cumsum(axis=1)
    stood = np.sign(finals)[:, None] * (arrivals * np.maximum([*shares, 1], 1)).round()
    for end in range(len(finals) - count, len(finals)):
        rows += [
            (WEEKS[t], WEEKS[end], stood[t, min(end - t, len(shares))]) for t in range(end + 1)
        ]
    table = pd.DataFrame(rows, columns=["ds", "as_of", "y"])
    return table.groupby("ds")["y"].last(), table


@pytest.fixture(scope="module")
def led():
    return AUTO.fit(LEADING["admitted"], exog=LEADING[["cases"]], lags={"cases": 7}, seed=1)


def test_a_leading_indicator_needs_no_plan_within_its_lag(led):
    means = led.forecast(7, seed=1).paths.mean(axis=0)
    assert mean_error(means, case_truth("leading_indicator")) < 0.12
    assert led.y.index[0] == LEADING.index[7]


def test_past_its_lag_the_indicators_uncertainty_is_in_the_paths():
    rng = np.random.default_rng(1)
    x = rng.normal(0, 0.3, 203)
    y = rng.poisson(400 * np.exp(x[:-3]))
    fit = AUTO.fit(y, exog={"x": x[3:]}, lags={"x": 3}, seed=1)
    low, median, high = np.log(fit.forecast(5, seed=1).quantile([0.16, 0.5, 0.84]))
    assert median[:3] == pytest.approx(np.log(400) + x[-3:], abs=0.04)
    assert (high - low) / 2 == pytest.approx([*np.exp(-x[-3:] / 2) / 20, 0.3, 0.3], rel=0.25)
    planned = fit.forecast(5, exog={"x": [0.5] * 5}, seed=1).paths
    assert planned[:, 3:].mean() == pytest.approx(400 * np.exp(0.5), rel=0.05)


def test_a_lag_survives_saving_and_updating_and_serves_many_series(led, tmp_path):
    early = LEADING[:-2]
    AUTO.fit(early["admitted"], exog=early[["cases"]], lags={"cases": 7}, seed=1).save(
        tmp_path / "f"
    )
    updated = gs.load(tmp_path / "f").update(LEADING["admitted"][-2:], exog=LEADING[["cases"]][-2:])
    expected = led.forecast(7, seed=1).paths.mean(axis=0)
    assert updated.forecast(7, seed=1).paths.mean(axis=0) == pytest.approx(expected, rel=0.04)
    frame = pd.concat(LEADING.reset_index().assign(unique_id=n) for n in "ab")
    names = {"date_column": "date", "column": "admitted", "exog": "cases", "lags": {"cases": 7}}
    gs.fit_many(frame[frame["date"] <= early.index[-1]], AUTO, **names, **OPTIONS).save(
        tmp_path / "g"
    )
    many = gs.load(tmp_path / "g").update(frame[frame["date"] > early.index[-1]]).forecast(9)
    assert many["mean"][:7].to_numpy() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("lags", "message"),
    [
        ({"z": 1}, "names 'z'"),
        ({"cases": -1}, "lag of"),
        (7, "a dict"),
        ({"cases": 400}, "no longer than"),
    ],
)
def test_a_lag_that_cannot_apply_is_refused(lags, message):
    with pytest.raises(gs.InputError, match=message):
        AUTO.fit(LEADING["admitted"], exog=LEADING[["cases"]], lags=lags)


def test_late_reports_are_nowcast_and_the_forecast_goes_on_from_that():
    table = pd.read_csv(case_file("late_reports")).set_axis(["ds", "as_of", "y"], axis=1)
    fit = AUTO.fit(table.groupby("ds")["y"].last(), releases=table, seed=1)
    assert mean_error(fit.forecast(4, seed=1).paths.mean(axis=0), case_truth("late_reports")) < 0.07
    assert fit.nowcast().summary()["mean"][-3:].tolist() == pytest.approx([300] * 3, rel=0.15)


@pytest.mark.parametrize(
    ("shares", "sign"),
    [((0.1, 0.2, 0.4, 0.6), 1), ((1.5, 1.2), 1), ((0.4, 0.8), -1)],
    ids=["up", "down", "negative"],
)
def test_revisions_of_either_direction_are_learnt(shares, sign):
    finals = sign * np.random.default_rng(2).poisson(106, 80)
    y, table = releases_of(finals, shares)
    fit = AUTO.fit(y, releases=table, seed=1)
    nowcast = fit.nowcast().summary()
    assert nowcast.index.equals(WEEKS[-len(shares) :])
    assert nowcast["mean"].tolist() == pytest.approx(finals[-len(shares) :], rel=0.25)
    assert fit.forecast(2, seed=1).paths.mean() == pytest.approx(sign * 106, rel=0.07)


@pytest.fixture(scope="module")
def wandering():
    rng = np.random.default_rng(3)
    return releases_of(rng.poisson(300 * np.exp(rng.normal(0, 0.1, 80).cumsum())), (0.02, 0.05))


def test_the_nowcasts_uncertainty_is_in_the_forecast_and_in_a_begun_total(wandering):
    fit = AUTO.fit(wandering[0], releases=wandering[1], seed=1)
    late, certain = (x.forecast(3, seed=1) for x in (fit, AUTO.fit(fit.y, seed=1)))
    assert late.paths[:, 0].std() > 1.15 * certain.paths[:, 0].std()
    assert late.paths.mean() == pytest.approx(certain.paths.mean(), rel=0.05)
    begun = late.resample("MS").paths[:, 0] - late.paths.sum(axis=1)  # 1 and 8 July 2023
    assert begun.std() == pytest.approx(fit.nowcast().paths.sum(axis=1).std(), rel=0.2)


def test_releases_may_list_only_changes_and_survive_saving_and_updating(wandering, tmp_path):
    y, table = wandering
    expected = AUTO.fit(y, releases=table, seed=1).nowcast().paths
    changes = table.drop_duplicates(["ds", "y"]).sample(frac=1, random_state=1)
    assert (AUTO.fit(y, releases=changes, seed=1).nowcast().paths == expected).all()
    old = table[table["as_of"] < WEEKS[-1]]
    AUTO.fit(old.groupby("ds")["y"].last(), releases=old, seed=1).save(tmp_path / "fit.nc")
    assert (gs.load(tmp_path / "fit.nc").update(y[-4:]).nowcast().paths == expected).all()


@pytest.mark.parametrize("pool", [False, True])
def test_many_series_each_learn_from_their_own_releases(pool, tmp_path):
    finals = np.random.default_rng(2).poisson(106, (2, 80))
    tables = [
        releases_of(x, s)[1].assign(unique_id=n)
        for x, s, n in zip(finals, [(0.3, 0.6), (1.5,)], "ab", strict=True)
    ]
    table = pd.concat(tables)
    old, new = table[table["as_of"] < WEEKS[-1]], table[table["as_of"] == WEEKS[-1]]
    latest = old[old["as_of"] == WEEKS[-2]].drop(columns="as_of")
    gs.fit_many(latest, AUTO, releases=old, pool=pool, **OPTIONS).save(tmp_path / "fit.nc")
    fit = gs.load(tmp_path / "fit.nc").update(new.drop(columns="as_of"), releases=new)
    assert fit.forecast(2)["mean"].tolist() == pytest.approx([106] * 4, rel=0.07)
    assert fit["b"].nowcast().paths.mean() == pytest.approx(finals[1, -1], rel=0.02)


def test_too_few_releases_are_said_and_a_faulty_table_is_refused(wandering):
    y, table = wandering
    with pytest.warns(gs.DataWarning) as notices:
        AUTO.fit(y, releases=table[table["as_of"] == WEEKS[-1]], seed=1)
    assert "too few releases" in str(notices[0].message)
    faults = {
        "no column 'as_of'": table.drop(columns="as_of"),
        "two values for": pd.concat([table, table[:1].assign(y=1)]),
        "must be a date": table.assign(as_of=1),
    }
    for message, faulty in faults.items():
        with pytest.raises(gs.InputError, match=message):
            AUTO.fit(y, releases=faulty)


def test_releases_that_came_after_the_series_are_not_used(wandering):
    table = wandering[1]
    known = table[table["as_of"] <= WEEKS[-5]]
    y = known.groupby("ds")["y"].last()
    first, second = (AUTO.fit(y, releases=x, seed=1).nowcast().paths for x in (known, table))
    assert (first == second).all()


def test_one_great_correction_is_not_taken_for_a_pattern():
    finals = np.random.default_rng(4).poisson(200 * np.exp(np.sin(np.arange(80) / 4)))
    y, table = releases_of(finals, (1.0,))
    peak = WEEKS[60 + finals[60:78].argmax()]
    first = table["as_of"] == table["ds"]
    table.loc[first, "y"] += np.random.default_rng(5).integers(-3, 4, first.sum())
    table.loc[first & table["ds"].between(peak, peak + pd.Timedelta(weeks=1)), "y"] //= 3
    y = table.groupby("ds")["y"].last()
    nowcast = AUTO.fit(y, releases=table, seed=1).nowcast().summary()
    assert nowcast["median"].iloc[-1] == pytest.approx(y.iloc[-1], rel=0.03)


def test_revisions_that_are_only_noise_are_seldom_taken_for_a_pattern():
    rng, cases, found = np.random.default_rng(1), np.arange(13), 0
    for _ in range(200):
        levels = 200 * np.exp(rng.normal(0, 0.5, 14))
        reported = levels * np.exp(rng.normal(0, 0.2, 14))
        finals = reported + np.sqrt(reported) * rng.standard_t(2, 14)
        found += _revisions(reported, levels, finals, cases)[0].any()
    assert found < 0.05 * 200
