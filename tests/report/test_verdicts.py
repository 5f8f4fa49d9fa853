"""A report judges the forecast that it shows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpdstan as gs
from gpdstan.report import verdicts
from gpdstan.report.in_sample import InSampleErrors


def quick_fit(y, diff=0, **options):
    return gs.GPDINGARCH(**options).fit(y, diff=diff, method="importance", seed=1)


def test_the_floor_at_zero_counts():
    # Skellam values cut off at zero: only with the floor is the true model calibrated.
    y = stats.skellam.rvs(3, 2, size=800, random_state=1).clip(0)
    fixed = {"alpha0": 1, "phi": 5}
    fit = quick_fit(y, q=0, family="skellam", fixed=fixed)
    floored, plain = (InSampleErrors.of(fit, nonnegative=x) for x in (True, False))
    assert stats.kstest(floored.residuals, "norm").pvalue > 0.01
    assert floored.counts["expected"][0] == pytest.approx(
        800 * stats.skellam.cdf(0, 3, 2), rel=0.05
    )
    assert "probabilities were out" in " ".join(verdicts.of_forecast(fit, plain).reasons)


def test_an_average_is_judged_as_a_whole(signed_series):
    right = quick_fit(signed_series)
    wrong = quick_fit(signed_series, 1, signed=True, variance="affine", fixed={"omega": 5000})
    residuals = {}
    for weight in (0.0, 0.4, 1.0):
        fit = gs.AveragedFit([right, wrong], [1 - weight, weight], None)
        errors = InSampleErrors.of(fit, nonnegative=False)
        residuals[weight] = errors.residuals
        assert (verdicts.of_forecast(fit, errors).grade == "good") == (weight == 0)
    spreads = pd.DataFrame(residuals).std()
    assert np.diff(spreads).max() < -0.1
