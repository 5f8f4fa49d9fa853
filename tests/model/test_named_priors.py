"""Priors by name, against SciPy and quadrature."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import log_slope, plain_gp_logpmf
from variants import VARIANTS, posterior_at_truth

import gpdstan as gs
from gpdstan.results.inference_data import _arviz

Y = np.random.default_rng(1).poisson(4, 12)
X = np.linspace(-1, 1, Y.size)
LAWS = [
    stats.norm(0.3, 0.2),
    stats.t(3, loc=-0.2, scale=0.1),
    stats.cauchy(0, 0.3),
    stats.laplace(0.1, 0.2),
    stats.halfnorm(scale=0.4),
    stats.halfcauchy(0, 0.2),
    stats.truncnorm(-np.inf, 0.5, 0, 0.3),
    stats.lognorm(0.7, scale=0.3),
    stats.gamma(a=2, loc=-0.5, scale=0.2),
    stats.expon(scale=0.3),
    stats.invgamma(3, scale=0.5),
    stats.beta(2, 5, -1, 3),
    stats.uniform(-0.2, 0.5),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
def test_each_family_gives_the_posterior_and_evidence_of_quadrature(law):
    fixed = {"alpha0": 4, "alpha[1]": 0, "lam": 0.1}
    model = gs.GPDINGARCH(q=0, family="gp", fixed=fixed, priors={"exog[x]": law})
    grid = np.linspace(-4, 4, 80_001) + 5e-5
    logs = law.logpdf(grid) + plain_gp_logpmf(Y, 3.6 * np.exp(np.outer(grid, X)), 0.1).sum(axis=1)
    weights = np.exp(logs - logsumexp(logs))
    mean = weights @ grid
    sd = np.sqrt(weights @ (grid - mean) ** 2)
    for method in ("importance", "nuts"):
        fit = model.fit(Y, exog={"x": X}, method=method, engine="embedded", seed=1)
        assert abs(fit.draws["exog[x]"].mean() - mean) < 0.15 * sd
        assert fit.draws["exog[x]"].std() == pytest.approx(sd, rel=0.12)
    assert fit.log_evidence().value == pytest.approx(logsumexp(logs) + np.log(1e-4), abs=0.05)
    # The weights would correct a wrong density in Stan, but at a cost.
    assert fit.diagnostics["efficiency"] > 0.999


def test_priors_that_a_constraint_cuts_off_are_normalised_for_the_evidence():
    laws = {"alpha[1]": stats.uniform(), "beta[1]": stats.uniform()}
    named = gs.GPDINGARCH(family="gp", priors=laws)
    flat = gs.GPDINGARCH(family="gp", priors=gs.Priors(concentration=(1, 1, 1)))
    y = np.random.default_rng(1).poisson(4, 40)
    first, second = (x.fit(y, method="importance", seed=n) for n, x in enumerate([named, flat]))
    assert gs.compare_samplers(first, second).agree
    assert first.log_evidence().value == pytest.approx(second.log_evidence().value, abs=0.1)


@pytest.mark.parametrize(
    "name", [x for x in VARIANTS if "signed" not in x and "loglinear" not in x]
)
def test_the_log_prior_is_the_density_of_the_values(name):
    posterior, truth = posterior_at_truth(name, 50)
    points = posterior.unconstrain(truth) + np.random.default_rng(1).normal(0, 0.1, (4, truth.size))
    values = posterior.constrain(points)
    likelihood = np.nansum(posterior.conditionals(values).logpmf(posterior.z), axis=1)
    expected = posterior.log_density(points) - likelihood - log_slope(posterior.constrain, points)
    found = sum(posterior.table.log_priors(values, points).values())
    if name == "priors by name":  # the other shares are stated on what the named one leaves
        expected += np.log(1 - values[:, posterior.names.index("alpha[1]")])
    assert np.ptp(found - expected) < 1e-5


def test_a_named_parameter_has_its_prior_and_the_others_keep_theirs():
    laws = {"alpha[1]": stats.beta(8, 2), "lam": stats.beta(2, 5)}
    fit = gs.GPDINGARCH(priors=laws).fit(Y + 20, method="importance", seed=1)
    prior = fit.to_arviz().prior
    alpha, beta, lam = (prior[name].values.ravel() for name in ("alpha", "beta", "lam"))
    assert stats.kstest(alpha, laws["alpha[1]"].cdf).pvalue > 1e-3
    assert stats.kstest(lam, laws["lam"].cdf).pvalue > 1e-3
    assert stats.kstest(beta / (1 - alpha), stats.beta(2, 2).cdf).pvalue > 1e-3
    assert (prior["phi"].values.ravel() > (1 - lam) ** -2).all()


@pytest.fixture(scope="module", params=["paper", "structural"])
def fit(request):
    laws = {"exog[x]": stats.norm(-1, 0.05), "omega": stats.gamma(20, scale=0.1)}
    y, x = np.random.default_rng(1).poisson(9, 60) - 8, np.linspace(-1, 1, 60)
    if request.param == "paper":
        model = gs.GPDINGARCH(variance="affine", priors=laws)
    else:
        model = gs.StructuralINGARCH(priors=laws, fixed={"trend": 0})
    return model.fit(y, exog={"x": x}, method="importance", seed=1)


def test_priors_reach_the_posterior_the_program_and_the_saved_fit(fit, tmp_path):
    assert fit.summary().loc["exog[x]", "mean"] == pytest.approx(-1, abs=0.03)
    code = fit.model.stan_code(exog=True)
    assert "exog_x ~ normal(-1, 0.05);" in code
    assert "omega ~ gamma(20, 10);" in code
    fit.save(tmp_path / "fit.nc")
    for again in (gs.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (again.model, again.priors, repr(again.priors)) == (
            fit.model,
            fit.priors,
            repr(fit.priors),
        )


def test_priors_are_shown_on_their_own_scales_with_their_meanings(fit):
    table = fit.priors.table
    assert list(table.index.drop("trend", errors="ignore")) == list(fit.summary().index)
    assert table.loc["omega", "prior"] == "gamma(20, scale=0.1)"
    expected = stats.gamma(20, scale=0.1).ppf([0.5, 0.05, 0.95])
    np.testing.assert_allclose(
        table.loc["omega", ["median", "lower", "upper"]].astype(float), expected, rtol=0.01
    )
    assert table["meaning"].str.len().min() > 15
    assert "the effect of a unit of x" in repr(fit.priors)


def test_a_prior_that_is_centred_on_zero_shows_a_median_of_zero():
    y = gs.datasets.load("us_employment_change")
    for centre in (0, 0.1):
        model = gs.GPDINGARCH(variance="affine", priors={"alpha0": stats.norm(centre, 1)})
        table = model.fit(y, method="importance", seed=1).priors.table
        assert table.loc["alpha0", "median"] == pytest.approx(centre, rel=0.2, abs=0)


def test_arviz_has_the_prior_and_can_scale_it(fit):
    data, arviz = fit.to_arviz(), _arviz()
    np.testing.assert_allclose(
        data["log_prior"]["omega"], stats.gamma(20, scale=0.1).logpdf(data.posterior["omega"])
    )
    series = data["prior_predictive"]["z"].values[0]
    assert series.shape == (1000, 60)
    assert np.median(series[:, 5:10].mean(axis=1) - series[:, :5].mean(axis=1)) < 0.5
    scale = (
        arviz.psens if hasattr(arviz, "psens") else lambda x, **_: arviz.psense(x, group="prior")
    )
    sensitivity = scale(data, component="prior")
    assert float(sensitivity["exog"].item()) > 0.05  # the usual limit: here the prior decides


def test_the_prior_predictive_follows_the_prior():
    laws = {"alpha0": stats.gamma(400, scale=0.1), "alpha[1]": stats.beta(500, 500)}
    model = gs.GPDINGARCH(q=0, family="poisson", priors=laws)
    series = model.fit(Y, method="importance", seed=1).to_arviz()["prior_predictive"]["z"]
    assert float(series.mean()) == pytest.approx(40 / (1 - 0.5), rel=0.02)


def test_a_flat_prior_has_no_draws():
    fit = gs.GPDINGARCH(family="gp", priors=gs.Priors.paper()).fit(Y, method="importance", seed=1)
    assert not hasattr(fit.to_arviz(), "prior_predictive")
    assert fit.priors.table.loc["alpha0", "prior"] == "flat"


def test_a_fits_priors_are_still_priors():
    priors = gs.GPDINGARCH(family="gp").fit(Y, method="importance", seed=1).priors
    assert isinstance(priors, gs.Priors)
    assert priors == gs.Priors(**dataclasses.asdict(priors)) == gs.GPDINGARCH(priors=priors).priors
    assert "log_sd" in repr(dataclasses.replace(priors, log_sd=1))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (
            gs.GPDINGARCH,
            {"priors": {"lambda": LAWS[0]}},
            r"it has alpha0, alpha\[1\], beta\[1\], lam",
        ),
        (gs.GPDINGARCH, {"priors": {"lam": stats.norm()}}, "between 0 and 1.*use beta, uniform"),
        (gs.GPDINGARCH, {"priors": {"phi": stats.norm()}}, "use gamma, lognorm"),
        (gs.GPDINGARCH, {"priors": {"phi": stats.uniform(0, 0.5)}}, "has no mass"),
        (gs.GPDINGARCH, {"priors": {"lam": stats.beta}}, "must be a frozen"),
        (gs.GPDINGARCH, {"priors": {"lam": stats.poisson(1)}}, "It can be norm, halfnorm"),
        (gs.GPDINGARCH, {"priors": {"lam": stats.beta(-1, 2)}}, "not one valid"),
        (gs.GPDINGARCH, {"priors": {"lam": stats.beta(1, 2)}, "fixed": {"lam": 0.1}}, "is fixed"),
        (
            gs.GPDINGARCH,
            {"priors": {"alpha[1]": stats.uniform()}, "signed": True, "p": 2},
            "jointly",
        ),
        (gs.GPDINGARCH, {"priors": {"exog[y]": stats.norm()}}, r"it has .*exog\[x\]"),
        (gs.StructuralINGARCH, {"priors": {"exog[y]": stats.norm()}}, r"it has .*exog\[x\]"),
        (gs.StructuralINGARCH, {"priors": {"alfa": stats.uniform()}}, "it has start, alpha, rho"),
        (gs.StructuralINGARCH, {"priors": {"lam": stats.uniform()}}, "no parameter 'lam'"),
        (gs.StructuralINGARCH, {"priors": {"alpha": stats.uniform(-1, 2)}}, "between 0 and 1"),
        (gs.StructuralINGARCH, {"priors": gs.Priors()}, "go in a dict"),
        (gs.StructuralINGARCH, {"fixed": {"gamma": 0.1}}, "no parameter 'gamma'"),
        (gs.StructuralINGARCH, {"fixed": {"trend": 2}}, "at most 1"),
    ],
)
def test_a_wrong_prior_is_an_error_that_lists_the_right_ones(model, options, message):
    with pytest.raises(gs.InputError, match=message):
        model(**options).fit(Y, exog={"x": X}, method="importance")


def test_scipys_recipe_for_a_truncated_normal_is_taken():
    laws = [
        stats.truncnorm(-m / s, (1 - m) / s, m, s) for m in (0.1, 0.3, 0.7) for s in (0.07, 0.3)
    ]
    assert any(x.support()[0] < 0 or x.support()[1] > 1 for x in laws)
    for law in laws:
        assert "truncnorm" in gs.GPDINGARCH(priors={"lam": law}).stan_code().splitlines()[0]


@pytest.mark.parametrize(
    "law", [stats.invgamma(0.001, scale=0.001), stats.gamma(0.001, scale=1000)]
)
@pytest.mark.parametrize("method", ["importance", "nuts"])
def test_a_vague_prior_gives_the_posterior_of_a_sum_over_a_grid(law, method):
    y, rates = np.random.default_rng(1).poisson(40, 20), np.linspace(25, 60, 2000)
    model = gs.GPDINGARCH(q=0, family="poisson", fixed={"alpha": 0}, priors={"alpha0": law})
    fit = model.fit(y, method=method, seed=1)
    density = law.pdf(rates) * stats.poisson.pmf(y[:, None], rates).prod(axis=0)
    assert fit.draws["alpha0"].mean() == pytest.approx(np.average(rates, weights=density), abs=0.2)
    assert fit.log_evidence().value == pytest.approx(np.log(np.trapezoid(density, rates)), abs=0.1)
