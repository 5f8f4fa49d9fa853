"""The SIMD forms of the latent sum, against the kernel that is checked by exact sums."""

import numpy as np
import pytest

from gpdstan.distributions import lanes
from gpdstan.distributions.kernel import gpd_logpmf_array


@pytest.mark.parametrize("tolerance", [1e-8, 1e-4])
def test_lanes_agree_with_the_kernel_at_rates_of_every_size(tolerance):
    rng = np.random.default_rng(1)
    for case in range(3000):
        lam = 1 - 10 ** rng.uniform(-3.5, 0) if case % 2 else rng.uniform(0, 0.9)
        rates = 10 ** (rng.uniform(-1, 5) + rng.normal(0, 0.5 if case % 3 else 0.03, 2))
        sd = np.sqrt(rates.sum() / (1 - lam) ** 3)
        z = np.round((rates[0] - rates[1]) / (1 - lam) + sd * rng.standard_t(3))
        near, far = rates[:: 1 if z >= 0 else -1, None] * rng.lognormal(0, 0.1, (2, lanes.LANES))
        lams, work = lam ** rng.lognormal(0, 0.1, lanes.LANES), np.empty(lanes.WORK_SIZE)
        work[: lanes.RESULT] = np.concatenate([near, far, lams])
        lanes.gpd_logpmf_lanes(abs(z), work, tolerance)
        exact = gpd_logpmf_array(np.full(lanes.LANES, abs(z)), near, far, lams)
        found = work[lanes.RESULT :][: lanes.LANES]
        np.testing.assert_allclose(found, exact, atol=2 * tolerance, rtol=1e-11)
