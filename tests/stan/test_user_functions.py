"""The vectorised forms and the tails, as users' own programs call them."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support import plain_gp_logpmf, with_includes

import gpdstan as gs

TAILS = with_includes("""
functions {
  #include gpd.stan
}
data {
  int N;
  array[N] int z;
  vector[N] a;
  vector[N] b;
  real lambda;
}
generated quantities {
  matrix[4, N] each;
  {
    int n = 1;
    while (n <= N && a[n] > 0) {
      each[1, n] = genpoisson_lcdf(z[n] | a[n], lambda);
      each[2, n] = genpoisson_lccdf(z[n] | a[n], lambda);
      each[3, n] = gpd_lcdf(z[n] | a[n], b[n], lambda);
      each[4, n] = gpd_lccdf(z[n] | a[n], b[n], lambda);
      n += 1;
    }
  }
  vector[5] sums = [gpd_lpmf(z | a, b, lambda), gpd_lpmf(z | 2, 3, lambda),
                    genpoisson_lccdf(z | a, lambda), gpd_lcdf(z | a, b, lambda),
                    gpd_by_mean_lccdf(z | (a - b) / (1 - lambda), 2 * fmin(a, b) / (1 - lambda)^3,
                                      lambda)]';
}
""")


@pytest.mark.parametrize("lam", [0, 0.3, 0.8])
def test_both_tails_are_exact_sums_however_far_out(engine, lam):
    z = np.array([0, -1, 3, 60, -45, 200, 1, 700])
    a = np.array([0.01, 2, 2, 2, 3, 200, 150, 100])
    b = np.array([0.02, 1, 5, 1, 2, 10, 160, 1])
    data = {"N": z.size, "z": z, "a": a, "b": b, "lambda": lam}
    found = engine.generate(TAILS, data, 1, 1)[0]
    support = np.arange(-9000, 9000)[:, None]
    counts = np.where(support < 0, -np.inf, plain_gp_logpmf(abs(support), a, lam))
    differences = gs.gpd.from_rates(a, b, lam).logpmf(support)
    expected = [
        logsumexp(np.where(side, terms, -np.inf), axis=0)
        for terms in (counts, differences)
        for side in (support <= z, support > z)
    ]
    np.testing.assert_allclose(found[:-5].reshape(-1, 4).T, expected, rtol=1e-6, atol=1e-8)
    sums = [gs.gpd.from_rates(*x, lam).logpmf(z).sum() for x in ((a, b), (2, 3))]
    np.testing.assert_allclose(found[-5:], [*sums, *np.sum(expected[1:], axis=1)], rtol=1e-6)


def test_censored_and_truncated_values_have_their_posterior(tmp_path):
    (tmp_path / "data.json").write_text('{"z": [1, 2, 1, 4, 3, 1, 2, 5], "w": [-2, 0, 1]}')
    (tmp_path / "model.stan").write_text("""
    functions {
      #include gpd.stan
    }
    data { array[8] int z; array[3] int w; }
    parameters { real<lower=0, upper=8> theta; }
    model {
      for (n in 1:8) z[n] ~ genpoisson(theta, 0.2) T[1, ];
      w ~ gpd(theta, 2, 0.2);
      target += gpd_lccdf(2 | theta, 2, 0.2);
    }""")
    draws = gs.fit_exported(tmp_path, engine="embedded", seed=1).draws["theta"]
    grid = np.linspace(0.001, 8, 800)
    law, z = gs.gpd.from_rates(grid, 2, 0.2), np.array([1, 2, 1, 4, 3, 1, 2, 5])[:, None]
    logs = (plain_gp_logpmf(z, grid, 0.2) - np.log1p(-np.exp(-grid))).sum(axis=0)
    logs += law.logpmf(np.array([[-2], [0], [1]])).sum(axis=0)
    logs += logsumexp(law.logpmf(np.arange(3, 120)[:, None]), axis=0)
    assert draws.mean() == pytest.approx(np.average(grid, weights=np.exp(logs)), abs=0.06)


def test_long_tails_are_summed_in_strides(engine):
    z, a, b = np.array([5, 30_000, 1_010_000]), np.array([1, 2, 10_000]), np.array([2, 1, 1])
    found = engine.generate(TAILS, {"N": 3, "z": z, "a": a, "b": b, "lambda": 0.99}, 1, 1)[0]
    counts = [
        logsumexp(plain_gp_logpmf(np.arange(x + 1), y, 0.99)) for x, y in zip(z, a, strict=True)
    ]
    lower, upper, signed_lower, _ = found[:-5].reshape(-1, 4).T
    np.testing.assert_allclose([lower, upper], [counts, np.log(-np.expm1(counts))], atol=1e-6)
    differences = gs.gpd.from_rates(a, b, 0.99).cdf(z)
    np.testing.assert_allclose(np.exp(signed_lower), differences, atol=1e-6)


def test_tails_are_right_in_a_loop_over_data_in_generated_quantities(tmp_path):
    z = np.array([3, 0, 9, 40])
    (tmp_path / "data.json").write_text(f'{{"z": {z.tolist()}}}')
    (tmp_path / "model.stan").write_text("""
    functions {
      #include gpd.stan
    }
    data { array[4] int z; }
    parameters { real<lower=1, upper=3> theta; }
    generated quantities {
      matrix[4, 2] tails;
      for (n in 1:4) {
        tails[n, 1] = genpoisson_lccdf(z[n] | theta, 0.3);
        tails[n, 2] = gpd_lccdf(z[n] | theta, 1, 0.3);
      }
    }""")
    fit = gs.fit_exported(tmp_path, engine="embedded", seed=1)
    theta = fit.draws["theta"].iloc[0]
    expected = gs.genpoisson.logsf(z, theta, 0.3), gs.gpd.from_rates(theta, 1, 0.3).logsf(z)
    np.testing.assert_allclose(fit.variables["tails"][0, 0].T, expected, rtol=1e-6)
