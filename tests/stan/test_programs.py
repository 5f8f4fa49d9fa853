"""The Stan code against the references and against numba, on each engine."""

import numpy as np
import pandas as pd
import pytest
from support import GP_CASES, REFERENCE, every_term, goodness_of_fit, gp_fit, with_includes
from variants import VARIANTS, posterior_at_truth

import gpdstan as gs
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.families.registry import family_named
from gpdstan.samplers import quadrature
from gpdstan.samplers.pilot import run_pilot, systematic_indices
from gpdstan.samplers.regions import Regions, find_regions
from gpdstan.samplers.sinh_arcsinh import SinhArcsinh
from gpdstan.samplers.stan_target import plan_for, sampler_data
from gpdstan.series.observations import Observations

USER_FUNCTIONS = with_includes("""
functions {
  #include gpd.stan
  #include ingarch.stan
}
data {
  int N;
  array[N] int z;
  array[N] vector[3] shapes;
}
generated quantities {
  vector[N] difference;
  vector[N] count;
  vector[N] draw;
  vector[N] mu = ingarch_means(to_vector(z), 2, 1, [0.2, 0.1]', [0.4]');
  {
    int n = 1;
    while (n <= N) {
      difference[n] = gpd_lpmf(z[n] | shapes[n, 1], shapes[n, 2], shapes[n, 3]);
      count[n] = genpoisson_lpmf(abs(z[n]) | shapes[n, 1], shapes[n, 3]);
      draw[n] = gpd_rng(shapes[n, 1], shapes[n, 2], shapes[n, 3]);
      n += 1;
    }
  }
}
""")


def user_functions(engine, z, shapes, count=1):
    data = {"N": len(z), "z": np.asarray(z), "shapes": np.asarray(shapes, dtype=float)}
    return engine.generate(USER_FUNCTIONS, data, count, 1).reshape(count, 4, -1).swapaxes(0, 1)


def test_exact_log_pmfs_match_the_reference(engine):
    table = pd.read_csv(REFERENCE / "logpmf.csv")
    shapes = table[["theta1", "theta2", "lam"]]
    difference, count, _, _ = user_functions(engine, table.z, shapes)[:, 0]
    assert (abs(difference - table.logpmf) <= 1e-8 * np.maximum(1, abs(table.logpmf))).all()
    np.testing.assert_allclose(
        count, gs.genpoisson.logpmf(abs(table.z), table.theta1, table.lam), rtol=1e-8
    )


def test_a_lambda_near_one_which_warm_up_visits_is_summed_exactly(engine):
    z, lams = [0, 3, -40, 500, 2], [0.9, 0.99, 0.999, 0.9999, 1 - 1e-12]
    shapes = np.column_stack([[2, 0.1, 30, 4, 1], [1, 0.2, 50, 3, 1], lams])
    expected = gs.gpd.from_rates(*shapes.T).logpmf(z)
    np.testing.assert_allclose(user_functions(engine, z, shapes)[0, 0], expected, atol=1e-8)


def random_rates(count, largest):
    """Values, some far out, and rates from tiny to large, with any λ."""
    rng = np.random.default_rng(1)
    theta1, lam = np.exp(rng.uniform(-5, np.log(largest), count)), rng.beta(0.7, 0.7, count) * 0.995
    theta2 = theta1 * np.exp(rng.normal(0, rng.choice([0.01, 0.3, 3], count)))
    mean, sd = (theta1 - theta2) / (1 - lam), np.sqrt((theta1 + theta2) / (1 - lam) ** 3)
    z = (mean + sd * rng.standard_t(4, count)).round().clip(-1e6, 1e6).astype(int)
    return z, theta1, theta2, lam


def test_exact_log_pmfs_match_the_kernel_at_any_rates(engine):
    z, *rates = random_rates(3000, 1e5)
    found = user_functions(engine, z, np.column_stack(rates))[0, 0]
    np.testing.assert_allclose(found, gs.gpd.from_rates(*rates).logpmf(z), rtol=1e-8, atol=1e-8)


@pytest.mark.own_program
@pytest.mark.parametrize("lam", [0, 0.4, 0.95])
def test_the_vector_form_is_exact_whether_or_not_its_first_terms_suffice(engine, lam):
    code = with_includes("""
    functions {
      #include gpd.stan
    }
    data {
      array[300] int z;
      vector[300] mu;
      vector[300] extra;
      real lambda;
    }
    generated quantities {
      vector[300] log_pmfs = gpd_log_pmfs(z, mu, extra, lambda, gpd_log_factorials(z, 48));
    }
    """)
    z, theta1, theta2, _ = random_rates(300, 1000)
    mu, extra = (theta1 - theta2) / (1 - lam), 2 * np.minimum(theta1, theta2) / (1 - lam) ** 3
    found = engine.generate(code, {"z": z, "mu": mu, "extra": extra, "lambda": lam}, 1, 1)[0]
    expected = gs.gpd.from_rates(theta1, theta2, lam).logpmf(z)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_each_way_of_drawing_follows_the_pmf(engine):
    code = with_includes("""
    functions {
      #include gpd.stan
    }
    data {
      real theta;
      real lambda;
    }
    generated quantities {
      real x = genpoisson_rng(theta, lambda);
    }
    """)
    for theta, lam in GP_CASES:
        draws = engine.generate(code, {"theta": theta, "lambda": lam}, 30_000, 1)[:, 0]
        assert gp_fit(draws, theta, lam) > 0.001, (theta, lam)


def test_generator_and_recursion(engine):
    _, _, draws, mu = user_functions(engine, [3, -1, 5], [[4, 2, 0.5]] * 3, 3000)
    k = np.arange(-150, 200)
    assert goodness_of_fit(draws.ravel(), k, gs.gpd.pmf(k, 2, 6, 0.5)) > 1e-3
    np.testing.assert_allclose(mu[0], [2.4, 1 + 0.6 + 0.2 + 0.96, 1 - 0.2 + 0.3 + 0.4 * 2.76])


@pytest.mark.own_program
def test_gaps_at_either_end_and_in_a_row_reach_every_lag(engine):
    code = with_includes("""
    functions {
      #include ingarch.stan
    }
    data {
      vector[9] x;
      array[9] int seen;
    }
    generated quantities {
      vector[9] m = ingarch_means_with_gaps(x, seen, 0.8, 2, 1, [0.2, 0.1]', {1, 3},
                                            [0.4]', {2}, 3);
    }
    """)
    x, seen = [0.5, 3, -1, 5, 0, 0.25, 4, 0, 0], [0, 1, 1, 1, 0, 0, 1, 0, 0]
    inputs, means = [2] * 3, [2] * 3
    for value, observed in zip(x, seen, strict=True):
        means.append(1 + 0.2 * inputs[-1] + 0.1 * inputs[-3] + 0.4 * means[-2])
        inputs.append(value if observed else value + 0.8 * means[-1])
    found = engine.generate(code, {"x": np.array(x), "seen": np.array(seen)}, 1, 1)
    np.testing.assert_allclose(found[0], means[3:])


@pytest.mark.own_program
def test_rates_have_the_mean_and_variance_asked_for(engine):
    program = with_includes("""
functions {
  #include ingarch.stan
}
generated quantities {
  vector[2] together = gpd_rate([-2, 2]', [2, 2]', [3, 3]', 1.5, 0.4);
  vector[2] singly = [gpd_rate(-2.0, 2.0, 3.0, 1.5, 0.4), gpd_rate(2.0, 2.0, 3.0, 1.5, 0.4)]';
}
""")
    for rates in engine.generate(program, {}, 1, 1).reshape(2, 2):
        moments = gs.gpd.from_rates(*rates, 0.4).stats()
        assert moments == pytest.approx((-2, 2 * (0.6**-2 + 1.5) + 3))


@pytest.mark.parametrize(
    "name",
    [x if x == "paper" else pytest.param(x, marks=pytest.mark.own_program) for x in VARIANTS],
)
def test_log_posterior_and_gradient_agree_with_numba(engine, name):
    posterior, truth = posterior_at_truth(name, 60)
    size, rng, centre = (
        len(posterior.names),
        np.random.default_rng(2),
        posterior.unconstrain(truth)[0],
    )
    spread = np.tril(rng.normal(0, 0.01, (size, size)), -1) + 0.05 * np.eye(size)
    regions = Regions(
        np.array([centre, centre + 0.04]), np.array([spread, 2 * spread]), np.array([0.7, 0.3])
    )
    smoothing = 0.0 if posterior.family.counts else 0.01
    program = posterior.tuned_program(named=engine.name == "cmdstan")
    transform = SinhArcsinh(*rng.uniform(0.6, 1.8, (4, size)) - [[1.2], [0], [0], [0]])
    data = program.data | sampler_data(
        posterior, every_term(posterior), smoothing, regions, 0, transform
    )
    whitened = rng.normal(size=size)

    def numba(points):
        u = centre + transform.apply(points) @ spread.T
        shares = regions.log_shares(u)[0]
        return posterior.log_density(u, smoothing) + shares + transform.log_slopes(points)

    value, gradient = engine.log_density(program.code, data, whitened)
    steps = 1e-3 * np.eye(size)
    if not posterior.table.stated:  # whose constants Stan leaves out
        assert value == pytest.approx(numba(whitened[None])[0], abs=1e-6)
    near, far = (numba(whitened + k * steps) - numba(whitened - k * steps) for k in (1, 2))
    np.testing.assert_allclose(gradient, (8 * near - far) / 12e-3, atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("params", "moving"),
    [
        ({"alpha0": 1, "lam": 0.6, "phi": 25}, False),
        ({"alpha0": 5000, "lam": 0.3, "phi": 40}, True),
    ],
)
def test_planned_nodes_are_few_and_close_to_the_exact_sum(engine, params, moving):
    model = gs.GPDINGARCH()
    posterior = model.posterior(
        Observations.of(model.simulate(150, params | {"alpha": 0.2, "beta": 0.3}, seed=3))
    )
    pilot, rng = run_pilot(posterior, 1, 500), np.random.default_rng(4)
    regions = find_regions(pilot)
    weights = regions.weights_within(pilot)[0]
    plan = plan_for(posterior, pilot.points, weights, 0.01, 0.05, rng)
    assert (len(plan.nodes) < 75) == moving
    assert plan.nodes.shape[1] <= 17 or moving
    points = pilot.points[systematic_indices(rng, weights, 6)]
    program = posterior.tuned_program(named=True)
    data = program.data | sampler_data(posterior, plan, 0.01, regions, 0, SinhArcsinh.none(5))
    whitened = (points - regions.centres[0]) @ regions.whiteners[0].T
    stan = [engine.log_density(program.code, data, point)[0] for point in whitened]
    assert np.std(stan - posterior.log_density(points, 0.01) - regions.log_shares(points)[0]) < 0.1


MOVING_SUM = with_includes("""
functions {
  #include latent_sum.stan
}
data {
  int N;
  row_vector[3] roots;
  vector[3] weights;
  vector[N] n;
  vector[N] shift;
  vector[N] near;
  vector[N] far;
  real lambda;
}
generated quantities {
  vector[N] log_pmfs = latent_sum_moving(roots, weights, n, shift, near, far, lambda);
}
""")


@pytest.mark.own_program
def test_the_planner_foresees_the_error_of_stans_moving_nodes(engine):
    rng, lam = np.random.default_rng(5), 0.5
    near, far = np.exp(rng.uniform(2, 9, 40)) * [[1.1], [1]]
    n = abs(gs.gpd.from_rates(near, far, lam).rvs(random_state=rng)).astype(float)
    mean, extra = (near - far) / (1 - lam), 2 * far / (1 - lam) ** 3
    rates = Conditionals.of(family_named("gpd"), mean, extra, lam)
    summands, (roots, weights) = quadrature._summands(n, rates), quadrature._hermite_rule(3)
    exact = summands.log_sums[0]
    data = {"N": 40, "roots": roots, "weights": weights, "n": n, "shift": exact}
    stan = engine.generate(MOVING_SUM, data | {"near": near, "far": far, "lambda": lam}, 1, 1)[0]
    assert abs(stan - exact).max() > 1e-4  # three nodes, so that there is an error to foresee
    np.testing.assert_allclose(quadrature._moving_errors(summands, 3)[0], stan - exact, atol=1e-9)
