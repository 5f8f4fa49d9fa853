from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.dates import num2date
from scipy import stats
from scipy.signal import lfilter

import gpdstan as gs


def test_summary_has_the_promised_shape(nuts_fit):
    summary = nuts_fit.summary()
    assert list(summary.index) == ["alpha0", "alpha[1]", "beta[1]", "lam", "phi"]
    assert " ".join(summary.columns) == "mean sd lower upper ess_bulk ess_tail r_hat"
    assert "converged" in repr(nuts_fit)
    assert "<table" in nuts_fit._repr_html_()


def test_arviz_groups(nuts_fit):
    data = nuts_fit.to_arviz()
    np.testing.assert_array_equal(
        data.posterior["alpha"].sel(alpha_lag=1).values.ravel(), nuts_fit.draws["alpha[1]"]
    )
    assert data.sample_stats["diverging"].dtype == bool
    np.testing.assert_array_equal(data.observed_data["z"], nuts_fit.y)
    alpha0, alpha, beta, lam, phi = nuts_fit.draws.iloc[0]
    mu = alpha0 / (1 - alpha - beta)
    first = gs.gpd.logpmf(nuts_fit.y.iloc[0], mu * (1 - lam), phi * abs(mu) * (1 - lam) ** 3, lam)
    assert float(data.log_likelihood["z"][0, 0, 0]) == pytest.approx(first)
    replicates = data.posterior_predictive["z"].mean(["chain", "draw"])
    assert np.corrcoef(replicates, nuts_fit.fitted()["mean"])[0, 1] > 0.99


def test_log_likelihood_at_given_parameters_is_scipys_for_a_poisson_model(counts):
    y = counts.astype(float).mask(counts.index == counts.index[-1])
    fit = gs.GPDINGARCH(q=0, family="poisson").fit(y, method="importance", seed=1)
    means = 2 + 0.5 * counts.shift(1, fill_value=4)
    expected = stats.poisson.logpmf(counts, means)[:-1].sum()
    assert fit.log_likelihood({"alpha0": 2, "alpha": 0.5}) == pytest.approx(expected, abs=1e-8)
    with pytest.raises(gs.InputError, match="no value was given for alpha0"):
        fit.log_likelihood({"alpha": 0.5})


def test_thinned_diagnostics_measure_the_thinned_draws(nuts_fit):
    # Chains whose autocorrelation is 0.6, and so 0.36 when every other draw is kept.
    noise = np.random.default_rng(1).normal(size=nuts_fit.sample.values.shape)
    sample = replace(nuts_fit.sample, values=lfilter([1], [1, -0.6], noise, axis=1))
    fit = gs.Fit(nuts_fit.posterior, sample, nuts_fit.run)
    found = [fit.chain_diagnostics((1,), thin=thin)["acf_1"].mean() for thin in (1, 2)]
    assert found == pytest.approx([0.6, 0.36], abs=0.04)


def test_residuals_of_a_true_model_are_noise(nuts_fit):
    assert stats.kstest(nuts_fit.residuals("quantile"), "norm").pvalue > 0.01
    assert nuts_fit.residuals().std() == pytest.approx(1, abs=0.15)
    assert nuts_fit.residual_acf(5).abs().max() < 0.2


def test_persistence_and_implied_autocorrelations(nuts_fit):
    a, b = nuts_fit.draws["alpha[1]"], nuts_fit.draws["beta[1]"]
    np.testing.assert_allclose(nuts_fit.persistence(), a + b)
    first = a * (1 - b * (a + b)) / (1 - (a + b) ** 2 + a**2)
    assert nuts_fit.implied_acf(3).loc[1, "mean"] == pytest.approx(first.mean(), abs=0.005)


def test_negative_autocorrelation_gets_one_warning_that_names_the_option(counts):
    with pytest.warns(gs.GpdstanWarning) as caught:
        gs.GPDINGARCH().fit(counts, diff=1, method="importance", seed=1)
    (message,) = (str(x.message) for x in caught if x.category is gs.ModelWarning)
    assert "signed=True" in message


@pytest.mark.slow
def test_evidence_error_matches_its_spread_over_seeds(signed_series):
    fits = [
        gs.GPDINGARCH(q=0).fit(signed_series.iloc[:80], seed=seed, engine="embedded")
        for seed in range(10)
    ]
    estimates = [fit.log_evidence() for fit in fits]
    ratio = np.std([x.value for x in estimates], ddof=1) / np.mean(
        [x.standard_error for x in estimates]
    )
    assert 0.4 < ratio < 2


def test_plots_take_and_return_axes(nuts_fit):
    forecast, (_, ax) = nuts_fit.forecast(5, seed=1), plt.subplots()
    assert forecast.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), forecast.summary()["mean"])
    assert sum(bar.get_height() for bar in forecast.plot_pmf(2).patches) == pytest.approx(1)
    grids = nuts_fit.plot(), nuts_fit.plot_trace(), nuts_fit.plot_checks()
    assert list(map(len, grids)) == [5, 10, 4]
    with pytest.raises(gs.InputError, match="needs 5 axes"):
        nuts_fit.plot([ax])
    plt.close("all")


def test_every_date_tick_carries_its_own_year(counts):
    fit = gs.GPDINGARCH(family="gp").fit(counts, method="importance", seed=1)
    ax = fit.forecast(14, seed=1).plot()
    ax.figure.canvas.draw()
    ticks = ax.get_xticklabels()
    years = [num2date(tick.get_position()[0]).year for tick in ticks]
    assert [int(tick.get_text()[-4:]) for tick in ticks] == years
    assert (set(years), ax.xaxis.get_offset_text().get_text()) == ({2001, 2002}, "")
    plt.close("all")
