"""What is shown of the chains looks no better than what was run."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter
from support import reference_case

import gpdstan as gs
from gpdstan.engines.embedded import Embedded
from gpdstan.results.inference_data import _arviz
from gpdstan.samplers.draws import Draws, convergence_table, mixing_problems, picked
from gpdstan.samplers.modes import as_run, interleaved, merged


def arviz_table(fit):
    """ArviZ's own bulk ESS, tail ESS and R-hat of what `to_arviz` gives it."""
    arviz, posterior = _arviz(), fit.to_arviz(pointwise=False).posterior
    chains = [np.squeeze(posterior[name].values) for name in posterior.data_vars]
    tail = {"method": "tail", "prob": (0.05, 0.95)}
    return np.array([[arviz.ess(x), arviz.ess(x, **tail), arviz.rhat(x)] for x in chains], float)


@pytest.mark.parametrize(
    ("case", "method", "options"),
    [
        ("simulated_two_modes", "nuts", {}),
        ("simulated_two_modes", "nuts", {"draws": 40}),
        ("simulated_two_modes", "gibbs", {"draws": 200, "thin": 1, "warmup": 200}),
        ("simulated_high", "nuts", {"draws": 40}),
    ],
)
def test_arviz_agrees_with_the_summary_or_is_worse(case, method, options):
    model, y, _, _ = reference_case(case)
    # The second half of the series with two modes mirrors its first, which looks like a season.
    with warnings.catch_warnings(action="ignore", category=gs.GpdstanWarning):
        fit = model.fit(y, method=method, engine="embedded", seed=1, **options)
    theirs, ours = arviz_table(fit), fit.summary()[["ess_bulk", "ess_tail", "r_hat"]].to_numpy()
    assert fit.converged == (not options)
    assert (theirs[:, :2] < 1.02 * ours[:, :2]).all()
    assert (theirs[:, 2] > ours[:, 2] - 0.002).all()
    shown = fit.to_arviz(pointwise=False).posterior["alpha0"].values
    assert (shown > 0).mean() == (fit.draws["alpha0"] > 0).mean()
    np.testing.assert_array_equal(fit.plot_trace()[0].lines[2].get_ydata(), shown[2])
    plt.close("all")


def mode(centre, rho, seed):
    noise = np.random.default_rng(seed).normal(size=(4, 500, 2))
    values = lfilter([(1 - rho**2) ** 0.5], [1, -rho], noise, axis=1) + np.array([centre, 0])
    return Draws(values, convergence_table(values), {}, {}, [])


def test_a_good_mode_does_not_hide_a_poor_one_however_the_draws_were_stored():
    poor = mode(-10, 0.95, 2)
    draws = merged([mode(10, 0, 1), poor], np.array([0.85, 0.15]), {}, np.random.default_rng(1))
    mixed = interleaved(draws)  # the order of format 1
    assert convergence_table(mixed.values)[:, 0].min() > 5 * poor.convergence[:, 0].max()
    np.testing.assert_array_equal(as_run(mixed).values, as_run(draws).values)
    assert (convergence_table(as_run(draws).values)[:, 0] <= poor.convergence[:, 0]).all()


def test_a_divergence_outlives_its_draw():
    diverging = np.isin(np.arange(10), [3, 4, 8])[None]
    draws = Draws(np.zeros((1, 10, 1)), np.empty(0), {"diverging": diverging}, {}, [])
    kept = picked(draws, np.array([[0, 1, 2, 5, 7, 8]]))
    assert kept.statistics["diverging"].tolist() == [[False, False, True, True, False, True]]


@pytest.mark.parametrize(
    ("statistic", "spoil", "message"),
    [
        ("tree_depth", lambda x: np.where(np.arange(x.shape[1]) % 20, x, 10), "tree depth of 10"),
        ("energy", lambda x: (x - x.mean()).cumsum(axis=1), "E-BFMI"),
    ],
)
def test_stans_own_warnings_count_against_convergence(
    counts, monkeypatch, statistic, spoil, message
):
    real = Embedded.sample

    def sample(*arguments):
        output = real(*arguments)
        spoiled = {statistic: spoil(output.statistics[statistic])}
        return replace(output, statistics=output.statistics | spoiled)

    monkeypatch.setattr(Embedded, "sample", sample)
    with pytest.warns(gs.ConvergenceWarning, match=message):
        fit = gs.GPDINGARCH(q=0, family="gp").fit(counts.iloc[:60], engine="embedded", seed=1)
    assert (fit.converged, len(fit.problems)) == (False, 1)


def test_a_tail_that_mixes_slowly_counts_against_convergence():
    (problem,) = mixing_problems(["x", "y"], np.array([[900, 900, 1], [900, 150, 1]]), 1.0)
    assert problem == "tail ESS of y is 150 (needs 400)"


@pytest.mark.parametrize("method", ["nuts", "gibbs"])
def test_a_pilot_that_hit_its_cap_counts_against_convergence(counts, monkeypatch, method):
    monkeypatch.setattr("gpdstan.samplers.regions._PILOT_ESS", 50_000)
    monkeypatch.setattr("gpdstan.samplers.pilot._MOST_DRAWS_PER_EFFECTIVE", 0)
    with pytest.warns(gs.ConvergenceWarning, match="the pilot hit its cap"):
        fit = gs.GPDINGARCH(q=0, family="gp").fit(
            counts.iloc[:60], method=method, engine="embedded", seed=1
        )
    assert not fit.converged
