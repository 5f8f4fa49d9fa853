import numpy as np
import pytest

import gpdstan as gs
from gpdstan.results.checks import autocorrelations

LAGS = np.arange(1, 9)
SIGN_CHANGING = {"alpha0": 0.5, "alpha": [0.25, 0.1], "beta": [0.15, 0.2], "lam": 0.3, "phi": 8}


def test_inarch_matches_the_papers_closed_form():
    process = gs.GPDINGARCH(q=0).process({"alpha0": 2, "alpha": 0.4, "lam": 0.2, "phi": 3})
    np.testing.assert_allclose(process.autocorrelations(8).loc[1:], np.tile(0.4**LAGS, (2, 1)).T)
    assert process.variance == pytest.approx(3 * process.mean_abs_mu()[0] / (1 - 0.16))


def test_ingarch_matches_the_papers_closed_form():
    a, b = 0.32, 0.59
    process = gs.GPDINGARCH().process({"alpha0": 1.55, "alpha": a, "beta": b, "lam": 0.4, "phi": 3})
    table, rest = process.autocorrelations(8).loc[1:], 1 - (a + b) ** 2
    np.testing.assert_allclose(table["mu"], (a + b) ** LAGS)
    np.testing.assert_allclose(
        table["z"], (a + b) ** (LAGS - 1) * a * (1 - b * (a + b)) / (rest + a**2)
    )
    noise = 3 * process.mean_abs_mu()[0]
    np.testing.assert_allclose(
        process.autocovariances(0).loc[0], [noise * (rest + a**2) / rest, noise * a**2 / rest]
    )
    np.testing.assert_allclose(process.psi(3), [1.55 / (1 - b), a, a * b, a * b**2])
    assert process.mean == pytest.approx(1.55 / 0.09)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (gs.GPDINGARCH(2, 2), SIGN_CHANGING),
        (
            gs.GPDINGARCH(1, 3, family="gp"),
            {"alpha0": 1, "alpha": 0.3, "beta": [0.1, 0, 0.3], "lam": 0.3},
        ),
        (
            gs.GPDINGARCH([1, 3], 1, signed=True, variance="garch"),
            {
                "alpha0": 1,
                "alpha": [-0.4, 0.2],
                "beta": 0.3,
                "lam": 0.2,
                "omega": 2,
                "garch_a": 0.1,
                "garch_b": 0.6,
            },
        ),
    ],
)
def test_moments_match_a_long_simulation(model, params):
    z, process = model.simulate(2_000_000, params, seed=5).to_numpy(float), model.process(params)
    assert z.mean() == pytest.approx(process.mean, abs=0.03)
    assert z.var() == pytest.approx(process.variance, rel=0.02)
    np.testing.assert_allclose(autocorrelations(z, 8), process.autocorrelations(8)["z"], atol=0.008)


def test_mean_size_exceeds_the_mean_when_mu_changes_sign():
    process = gs.GPDINGARCH(2, 2).process(SIGN_CHANGING)
    size, error = process.mean_abs_mu()
    assert 0 < 20 * error < size - process.mean


def test_stationarity_check():
    assert gs.is_stationary([0.3, 0.2], [0.49])
    assert not gs.is_stationary([0.3, 0.2], [0.5])
    assert gs.is_stationary(-0.8, 0.95)
    assert not gs.is_stationary(-0.8, 1.05)


def test_which_claims_on_the_thinning_construction_hold():
    """The figures in docs/theory.md."""
    params = {"alpha0": 1.55, "alpha": 0.23, "beta": 0.25, "lam": 0.4, "phi": 8}
    process = gs.GPDINGARCH().process(params)
    psi, means = process.psi(8), []
    for n in range(9):
        means.append(psi[0] + psi[1 : n + 1] @ means[::-1])
    paths = {
        n: process.thinning_approximation(100_000, n, seed=1)["z"].to_numpy(float)
        for n in (0, 1, 2, 4, 5, 7, 8)
    }
    # The means follow the recursion, to the process's; and the sequence settles, path by path.
    np.testing.assert_allclose(
        [z.mean() for z in paths.values()], [means[n] for n in paths], atol=0.08
    )
    assert means[8] == pytest.approx(process.mean, abs=0.01)
    changed = [(paths[n] != paths[n + 1]).mean() for n in (1, 4, 7)]
    assert changed[0] > 3 * changed[1] > 9 * changed[2]
    # But the limit's conditional variance is not φ|μ_t|: it does not vanish with μ_t.
    z, mu = paths[8], np.zeros(100_000)
    for t in range(1, z.size):
        mu[t] = 1.55 + 0.23 * z[t - 1] + 0.25 * mu[t - 1]
    near_zero = abs(mu) < 0.5
    assert z[near_zero].var() > 5 * 8 * abs(mu[near_zero]).mean()


def test_a_negbin_process_has_zhus_variance():
    a, b, size, mean = 0.3, 0.4, 5, 10
    process = gs.GPDINGARCH(family="negbin").process(
        {"alpha0": 3, "alpha": a, "beta": b, "size": size}
    )
    ratio = (1 - (a + b) ** 2 + a**2) / (1 - (a + b) ** 2 - a**2 / size)
    assert process.variance == pytest.approx(ratio * (mean + mean**2 / size))
