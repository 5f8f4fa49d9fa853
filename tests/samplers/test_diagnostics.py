import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from gpdstan.results.inference_data import _arviz
from gpdstan.results.tables import chain_diagnostics
from gpdstan.samplers.diagnostics import convergence, geweke, pareto_k
from gpdstan.samplers.draws import Draws, convergence_table, pilot_problems, weight_problems


def ar1(rho, shape, seed=1):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize(("rho", "offset"), [(0, 0), (0.8, 0), (-0.4, 0), (0.5, 0.1)])
def test_ess_and_r_hat_match_arviz(rho, offset):
    chains, arviz = ar1(rho, (4, 1000)) + offset * np.arange(4)[:, None], _arviz()
    bulk, tail, r_hat = convergence(chains)
    assert bulk == pytest.approx(float(arviz.ess(chains, method="bulk")), rel=0.01)
    assert tail == pytest.approx(
        float(arviz.ess(chains, method="tail", prob=(0.05, 0.95))), rel=0.01
    )
    assert r_hat == pytest.approx(float(arviz.rhat(chains)), rel=1e-6)


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_matches_scipys_fit_to_the_tail(shape):
    log_weights = np.log(stats.genpareto.rvs(shape, size=400_000, random_state=1))
    tail = np.sort(np.exp(log_weights))[-1899:]  # 3 √n, and the threshold
    fitted = stats.genpareto.fit(tail[1:] - tail[0], floc=0)[0]
    assert pareto_k(log_weights) == pytest.approx(fitted, abs=0.01)
    assert bool(weight_problems(log_weights)) == (shape > 0.7)


def test_a_tail_of_tied_weights_is_light():
    log_weights = np.log(np.repeat([1.0, 2.0], [1100, 100]))
    assert pareto_k(log_weights) < 0


def test_the_papers_diagnostics_on_a_known_chain():
    row = chain_diagnostics(["x"], ar1(0.9, (2, 100_000))[..., None], (1, 10)).loc["x"]
    np.testing.assert_allclose(row[:4], [0.9, 0.9**10, 19, 1 / 19], rtol=0.08)


def test_gewekes_statistic_is_standard_normal_and_sees_a_drift():
    chains = ar1(0.5, (300, 4000))
    assert stats.kstest([geweke(chain) for chain in chains], "norm").pvalue > 1e-3
    assert abs(geweke(chains[0] + np.linspace(0, 1.5, 4000))) > 5


def test_chains_that_miss_what_the_pilot_saw_are_caught():
    pilot, weights = ar1(0, (4000, 1), seed=2), np.ones(4000)
    chains = ar1(0, (4, 500))[..., None]

    def problems(values):
        mode = Draws(values, convergence_table(values), {}, {}, [])
        return pilot_problems(["x"], mode, pilot, weights)

    assert not problems(chains)
    assert problems(np.maximum(chains, -1) + 1e-9 * chains)
