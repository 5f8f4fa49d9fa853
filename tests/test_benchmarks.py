"""Each benchmark still runs, at a tiny size. `make test-statsforecast` has the peer they need."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest
from support import ROOT

SIMULATED = [
    "anomalies.py 3",
    "calendars.py 1",
    "calibration.py 1",
    "calibration_intermittent.py 1",
    "calibration_structural.py 1",
    "panel_coverage.py 1 laplace",
    "questions.py 1",
    "regressor_coverage.py 1",
]
REAL = [
    "disruptions.py prescriptions",
    "hierarchies.py",
    "peers.py",
    "real_collections.py alone prisoners",
    "real_collections.py pooled prisoners",
    "speed.py",
    "structural.py",
    "surveillance.py alarms",
    "surveillance.py panel releases",
    "totals.py pooled raf_spares",
]
ON_CMDSTAN = "stan_engines.py"
needs_series = pytest.mark.skipif(
    not (ROOT.parent / "shared" / "benchmark").is_dir(), reason="needs the real series"
)


def assert_runs(command):
    script, *arguments = command.split()
    environment = os.environ | {"GPDSTAN_BENCHMARK_TINY": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    result = subprocess.run(
        [sys.executable, ROOT / "benchmarks" / script, *arguments],
        capture_output=True,
        text=True,
        env=environment,
    )
    assert result.returncode == 0, result.stderr
    assert any(map(str.isdigit, result.stdout))


def test_no_script_is_left_out():
    scripts = {x.name for x in (ROOT / "benchmarks").glob("*.py")} - {"measuring.py"}
    assert scripts == {command.split()[0] for command in [*SIMULATED, *REAL, ON_CMDSTAN]}


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("statsforecast"), reason="needs statsforecast")
@pytest.mark.parametrize("command", SIMULATED + [pytest.param(x, marks=needs_series) for x in REAL])
def test_a_script_runs(command):
    assert_runs(command)


@pytest.mark.parametrize("engine", ["cmdstan"], indirect=True)
def test_the_comparison_of_engines_runs(engine):
    has_series = (ROOT.parent / "shared" / "data").is_dir()
    assert_runs(ON_CMDSTAN if has_series else f"{ON_CMDSTAN} engines")
