"""The Gibbs sampler's steps leave their target invariant."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from support import goodness_of_fit, plain_terms

import gpdstan as gs
from gpdstan.distributions.random import gpd_draw
from gpdstan.model.families.differences import rate_arrays
from gpdstan.model.ingarch.posterior import IngarchPosterior
from gpdstan.samplers.gibbs import augmented, transport
from gpdstan.samplers.gibbs.chains import AdaptiveChain, PaperChain
from gpdstan.series.observations import Observations


def exact_terms(z, mean, lam, excess, zero_prob):
    """log P(z, k) for each latent count k."""
    total = (excess + (1 - lam) ** -2) * mean * (1 - lam) ** 3
    rates = (total + mean * (1 - lam)) / 2, (total - mean * (1 - lam)) / 2
    terms = plain_terms(z, *rates, lam) + np.log1p(-zero_prob)
    if z == 0 and zero_prob:
        terms[0] = np.logaddexp(terms[0], np.log(zero_prob))
    return terms


def state(size, mean, lam, excess, zero_prob):
    return augmented.Rates(
        *rate_arrays(np.full(size, mean), excess * mean, lam), lam, float(zero_prob)
    )


@pytest.mark.parametrize("zero_prob", [0, 0.3])
@pytest.mark.parametrize("z", [0, 7, -3])
@pytest.mark.parametrize("step", [augmented.update_latent, transport.walk_latent])
def test_latent_step_reaches_the_exact_conditional(step, z, zero_prob):
    # Every step has the same rates, so they are 20,000 independent chains.
    params = 1.5, 0.4, 20.0, zero_prob
    series, latent, rng = np.full(20_000, float(z)), np.zeros(20_000), np.random.default_rng(1)
    for _ in range(150):
        step(rng, series, latent, state(20_000, *params))
    pmf = softmax(exact_terms(z, *params))
    assert goodness_of_fit(latent, np.arange(pmf.size), pmf) > 1e-3


@pytest.mark.parametrize("zero_prob", [0, 0.3])
@pytest.mark.parametrize("excess", [1.0, 20.0, 100.0])
@pytest.mark.parametrize("z", [0, 7, -3])
def test_the_joint_move_balances_the_exact_probabilities(z, excess, zero_prob):
    """Weighed by its acceptance ratio, it must turn P(k | z, old) into P(z, k | new)/P(z | old)."""
    old, new = (1.5, 0.4, excess, zero_prob), (1.7, 0.35, 0.9 * excess, 0.8 * zero_prob)
    before, after = exact_terms(z, *old), exact_terms(z, *new)
    series, rng = np.array([z, np.nan]), np.random.default_rng(1)
    states = state(2, *old), state(2, *new)
    starts = rng.choice(before.size, 20_000, p=softmax(before))
    moves = [transport.carry_latent(rng, series, np.array([k, 2.0]), *states) for k in starts]
    counts, ratios = np.array([(latent[0], np.exp(ratio)) for latent, ratio in moves]).T
    expected = np.exp(after - logsumexp(before)).cumsum()
    for k in np.searchsorted(expected, expected[-1] * np.array([0.1, 0.5, 0.9, 0.999])):
        weighted = ratios * (counts <= k)
        assert abs(weighted.mean() - expected[k]) < 4 * weighted.std() / np.sqrt(starts.size)


def joint_test_scores(model, chain_class, seed, tamper=None):
    """Geweke (2004): alternating fresh data and sweeps must keep the parameters at their prior.

    It runs many short chains, each from a prior draw. One long chain would test mixing too,
    and the paper's lam step, with phi held still, all but never gets above 0.9.
    """
    rng = np.random.default_rng(seed)
    posterior = IngarchPosterior(model, Observations.of([3, -2, 1]))
    pool, size = posterior.table.prior_draws(rng, 3000), len(posterior.names)
    if tamper:
        tamper(posterior.table)
    whole = augmented.Confinement(np.zeros((1, size)), 0.5 * np.eye(size)[None], np.zeros(1), 0)
    chain, ends = chain_class(posterior, whole, pool, rng), []
    if chain_class is PaperChain:
        chain.widths = np.array([0, 1, 0.6, 0.4, 0.8]) * (chain.widths > 0)
    for values in pool:
        for _ in range(4):
            for t in range(3):
                mean, extra, lam = posterior.conditionals(values[None]).arguments[:3, 0, t]
                x, y = (gpd_draw(rng, rate, 0.0, lam) for rate in rate_arrays(mean, extra, lam))
                posterior.recursion.z[t], chain.latent[t] = x - y, min(x, y)
            chain.vector = posterior.table.vectors(values[None])[0]
            chain.u = posterior.unconstrain(values[None])[0]
            chain.advance(15)
            values = chain.values()
        ends.append(values)
    before, after = pool, np.array(ends)
    assert (before != after).mean(axis=0).min() > 0.9
    edges = np.quantile(before, [0.2, 0.5, 0.8], axis=0)[:, None]
    crossings = 1.0 * (after < edges) - (before < edges)
    return abs(crossings.mean(axis=1)) / crossings.std(axis=1) * np.sqrt(len(pool))


PRIORS = gs.Priors.paper(alpha0_sd=1)
MODELS = {
    "skellam": gs.GPDINGARCH(presample="zero", priors=PRIORS, family="skellam"),
    "some fixed": gs.GPDINGARCH(2, 1, priors=PRIORS, fixed={"phi": 16, "alpha[2]": 0.1}),
    "all free": gs.GPDINGARCH(presample="zero", priors=PRIORS),
}


@pytest.mark.parametrize("chain_class", [AdaptiveChain, PaperChain])
@pytest.mark.parametrize("name", MODELS)
def test_joint_distribution(name, chain_class):
    assert joint_test_scores(MODELS[name], chain_class, seed=2).max() < 4


@pytest.mark.parametrize("chain_class", [AdaptiveChain, PaperChain])
def test_joint_distribution_test_catches_a_wrong_prior(chain_class):
    def tamper(table):
        table.encoded.settings[table.position("phi"), 1] = 6.0  # the gamma's shape, which is 5

    assert joint_test_scores(MODELS["skellam"], chain_class, 2, tamper).max() > 4
