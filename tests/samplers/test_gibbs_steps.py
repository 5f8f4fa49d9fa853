"""The Gibbs sampler's steps leave their target invariant."""

import numpy as np
import pytest
from scipy.special import softmax
from support import goodness_of_fit, plain_terms

import gpdstan as gs
from gpdstan.distributions.random import gpd_draw
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.posterior import Posterior
from gpdstan.model.prior_draws import prior_draws
from gpdstan.samplers.gibbs import augmented
from gpdstan.samplers.gibbs.chains import AdaptiveChain, PaperChain
from gpdstan.series.observations import Observations


def exact_conditional(z, theta1, theta2, lam, zero_prob):
    terms = plain_terms(z, theta1, theta2, lam) + np.log1p(-zero_prob)
    if z == 0 and zero_prob:
        terms[0] = np.logaddexp(terms[0], np.log(zero_prob))
    return softmax(terms)


@pytest.mark.parametrize("zero_prob", [0, 0.3])
@pytest.mark.parametrize("z", [0, 7, -3])
def test_latent_step_reaches_the_exact_conditional(z, zero_prob):
    # Every step has the same rates, so they are 20,000 independent chains.
    mean, lam, excess = 1.5, 0.4, 20.0
    values = np.array([0, lam, excess, 0, 0, 0, zero_prob])
    series, means = np.full(20_000, float(z)), np.full(20_000, mean)
    latent, rng = np.zeros(20_000), np.random.default_rng(1)
    for _ in range(150):
        augmented.update_latent(rng, series, latent, values, means)
    total = (excess + (1 - lam) ** -2) * mean * (1 - lam) ** 3
    rates = (total + mean * (1 - lam)) / 2, (total - mean * (1 - lam)) / 2
    pmf = exact_conditional(z, *rates, lam, zero_prob)
    assert goodness_of_fit(latent, np.arange(pmf.size), pmf) > 1e-3


def joint_test_scores(model, chain_class, seed, tamper=None):
    """Geweke (2004): alternating fresh data and sweeps must keep the parameters at their prior.

    It runs many short chains, each from a prior draw. One long chain would test mixing too,
    and the paper's lam step, with phi held still, all but never gets above 0.9.
    """
    rng = np.random.default_rng(seed)
    posterior = Posterior(model, Observations.of([3, -2, 1]))
    pool, size = posterior.layout.pack(prior_draws(posterior, rng, 3000).to_numpy()), posterior.size
    if tamper:
        posterior.space = tamper(posterior.space)
    whole = augmented.Confinement(np.zeros((1, size)), 0.5 * np.eye(size)[None], np.zeros(1), 0)
    chain, ends = chain_class(posterior, whole, pool, rng), []
    if chain_class is PaperChain:
        chain.widths = np.array([0, 1, 0.6, 0.4, 0.8]) * (chain.widths > 0)
    for values in pool:
        for _ in range(4):
            for t in range(3):
                laws = Conditionals.of(chain.dynamics, values[None])
                x, y = (
                    gpd_draw(rng, rate[0, t], 0.0, laws.lam[0])
                    for rate in (laws.theta1, laws.theta2)
                )
                chain.dynamics.z[t], chain.latent[t] = x - y, min(x, y)
            chain.values, chain.u = values.copy(), posterior.coordinates(values[None])[0]
            chain.advance(15)
            values = chain.parameters()
        ends.append(values)
    before, after = posterior.layout.unpack(pool), posterior.layout.unpack(np.array(ends))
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
    def tamper(space):
        return space._replace(phi_shape=6.0)

    assert joint_test_scores(MODELS["skellam"], chain_class, 2, tamper).max() > 4
