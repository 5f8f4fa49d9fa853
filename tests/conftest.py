import os

import matplotlib
import pandas as pd
import pytest

import gpdstan as gs
from gpdstan.engines.choice import get_engine

matplotlib.use("Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark whatever takes the CmdStan engine, before `-m` picks among the tests."""
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("engine") == "cmdstan":
            item.add_marker(pytest.mark.cmdstan)
            if item.get_closest_marker("own_program"):
                item.add_marker(pytest.mark.exhaustive)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where CmdStan is required, a test of it fails if it skips, whatever the reason."""
    report = yield
    required = os.environ.get("GPDSTAN_REQUIRE_CMDSTAN") and item.get_closest_marker("cmdstan")
    if required and report.skipped:
        report.outcome = "failed"
    return report


@pytest.fixture(params=["embedded", "cmdstan"])
def engine(request):
    try:
        return get_engine(request.param)
    except gs.EngineError as error:
        if request.param == "embedded":
            raise
        pytest.skip(str(error).split(". ")[0])


@pytest.fixture(scope="session")
def signed_series():
    params = {"alpha0": 1.0, "alpha": 0.3, "beta": 0.3, "lam": 0.3, "phi": 6}
    z = gs.GPDINGARCH().simulate(200, params, seed=1)
    return z.set_axis(pd.date_range("2024-01-01", periods=200, name="date"))


@pytest.fixture(scope="session")
def nuts_fit(signed_series):
    return gs.GPDINGARCH().fit(signed_series, seed=1, engine="embedded")


@pytest.fixture(scope="session")
def counts():
    return gs.datasets.load("wildlife_strikes").iloc[-200:]
