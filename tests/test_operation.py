"""How the package behaves as a process among others."""

import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from support import ROOT

import gpdstan as gs

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
SERIES = "import gpdstan as gs; y = gs.datasets.load('wildlife_strikes')\n"


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=900, **options
    )


def test_a_default_forecast_loads_neither_scipys_statistics_nor_plotting():
    file = ROOT / "data" / "wildlife_strikes.csv"
    command = [sys.executable, "-X", "importtime", "-m", "gpdstan", "forecast", file]
    result = subprocess.run([*command, "--engine", "embedded"], capture_output=True, text=True)
    assert result.returncode == 0
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "numba" in loaded
    assert not loaded & {"scipy.stats._stats_py", "arviz", "matplotlib"}


def test_help_imports_nothing_heavy():
    code = """
import sys
from gpdstan.cli.main import run
run(["--help"]); run(["forecast", "--help"])
heavy = {"numba", "arviz", "matplotlib", "stanli", "cmdstanpy", "pandas"}
sys.exit(sorted(heavy & set(sys.modules)) or 0)
"""
    result = python(code)
    assert (result.returncode, result.stderr) == (0, "")
    assert "compare-samplers" in result.stdout


def test_a_fit_is_silent_and_leaves_global_state_and_the_disk_alone(engine, tmp_path):
    code = f"""{SERIES}
import logging, os, random, signal, threading, warnings, numpy, psutil, threadpoolctl
model = gs.GPDINGARCH()
def state():
    threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return repr((random.getstate(), numpy.random.get_state(), numpy.geterr(), warnings.filters,
        threads, logging.root.handlers, logging.root.level, dict(os.environ),
        signal.getsignal(signal.SIGINT)))
before = state()
model.fit(y[:100], engine={engine.name!r}, seed=1).forecast(3)
assert state() == before
assert not psutil.Process().children() and threading.active_count() == 1
assert not os.listdir(os.environ["TMPDIR"])
"""
    result = python(code, env=os.environ | {"TMPDIR": str(tmp_path)}, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def interrupt(call, folder, wait):
    code = f"""{SERIES}
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
model = gs.GPDINGARCH()
model.fit(y[:50], method="gibbs", thin=1, draws=10, seed=1).forecast(1, engine="embedded")
print("compiled", flush=True)
try:
    {call}
except KeyboardInterrupt:
    print("stopped", flush=True)
"""
    command, environment = [sys.executable, "-c", code], os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            assert process.stdout.readline() == b"compiled\n"
            time.sleep(wait)
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGINT)
            assert select.select([process.stdout], [], [], 2)[0], "still running after two seconds"
            assert process.communicate(timeout=60)[0] == b"stopped\n"
        finally:
            process.kill()
    for child in psutil.wait_procs(children, timeout=5)[1]:
        with suppress(psutil.NoSuchProcess):
            assert child.status() == psutil.STATUS_ZOMBIE
    assert not list(folder.iterdir())


@posix_only
def test_ctrl_c_stops_nuts_within_two_seconds(engine, tmp_path):
    if engine.name == "cmdstan":
        gs.GPDINGARCH().fit(
            gs.datasets.load("wildlife_strikes"), engine="cmdstan", seed=1
        )  # compile
    interrupt(f"model.fit(y, draws=400_000, engine={engine.name!r})", tmp_path, 6)


@posix_only
@pytest.mark.parametrize(
    "call",
    [
        "model.fit(y, method='gibbs', thin=10**6)",
        "model.fit(list(y) * 130, method='importance')",
        "gs.forecast_many({n: y for n in range(500)}, model, horizon=1, workers=2)",
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_other_work_within_two_seconds(call, tmp_path):
    interrupt(call, tmp_path, 5)


@posix_only
def test_refusals_come_under_a_cap_on_memory_and_time(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(50 * 2**30)
    (tmp_path / "long.csv").write_text("1\n2\n" * 2_000_000)
    code = f"""{SERIES}
import numpy, psutil, pytest, resource
fit = gs.GPDINGARCH(family="gp").fit(y, method="importance", seed=1)
gs.read_series
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(psutil.Process().cpu_times()[:2])) + 10,) * 2)
for call in [
    lambda: gs.read_series("huge.csv"),
    lambda: gs.read_series("long.csv"),
    lambda: gs.GPDINGARCH().fit(range(10**12)),
    lambda: gs.GPDINGARCH().fit([10**10, 0] * 20),
    lambda: gs.GPDINGARCH(p=10**9),
    lambda: gs.GPDINGARCH(p=[1, 10**9]),
    lambda: gs.GPDINGARCH().fit(y, draws=10**9),
    lambda: gs.GPDINGARCH().simulate(10**12, {{}}),
    lambda: fit.forecast(10**9),
    lambda: fit.forecast(10_000, paths=10**6),
]:
    with pytest.raises(gs.InputError, match="limit"):
        call()
"""
    result = python(code, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.slow
def test_the_longest_promised_series_fits():
    model, truth = gs.GPDINGARCH(q=0), {"alpha0": 6, "alpha[1]": 0.2, "lam": 0.2, "phi": 2}
    fit = model.fit(model.simulate(100_000, truth, seed=1), method="importance", ess=400, seed=1)
    assert fit.summary()["mean"].to_dict() == pytest.approx(truth, rel=0.1)
    assert fit.forecast(2, seed=1).index[0] == 100_000


@pytest.mark.slow
@posix_only
def test_four_processes_start_at_once_from_a_read_only_wheel_and_an_empty_cache(tmp_path):
    site, cache = tmp_path / "site é s", tmp_path / "cache é s"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, ROOT],
        check=True,
    )
    shutil.copy(ROOT / "data" / "wildlife_strikes.csv", tmp_path / "données 1.csv")
    before = sorted(site.rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", site], check=True)
    environment = os.environ | {"PYTHONPATH": str(site), "GPDSTAN_CACHE": str(cache)}
    where = "import gpdstan; print(gpdstan.stan_include_path())"
    assert str(site) in python(where, env=environment, cwd=tmp_path).stdout
    command = [sys.executable, "-m", "gpdstan", "forecast", "données 1.csv"]
    command += ["--model=paper", "--seed=1"]
    started = [
        subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, cwd=tmp_path)
        for _ in range(4)
    ]
    outputs = {process.communicate()[0] for process in started}
    subprocess.run(["chmod", "-R", "u+w", site], check=True)
    assert [process.returncode for process in started] == [0] * 4
    assert [output.count(b"2002-01-") for output in outputs] == [14]
    assert sorted(site.rglob("*")) == before  # root ignores the write bits, so look


def test_a_test_that_hangs_fails(tmp_path):
    (tmp_path / "test_stuck.py").write_text("import time\ndef test_stuck(): time.sleep(600)\n")
    settings = ["-c", ROOT / "pyproject.toml", "--rootdir", tmp_path, "-o", "timeout=1"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *settings, tmp_path], capture_output=True, text=True
    )
    assert (result.returncode, "Timeout" in result.stdout) == (1, True)


@posix_only
def test_a_terminal_sees_the_wait_for_libraries_and_for_compilation(tmp_path):
    import pty

    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "gpdstan", "forecast", ROOT / "data" / "wildlife_strikes.csv"]
    environment = os.environ | {"GPDSTAN_CACHE": str(tmp_path), "TERM": "xterm"}
    process = subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    try:
        while b"Compiling" not in shown:
            shown += os.read(screen, 4096)
    finally:
        process.kill()
        process.wait()
        os.close(screen)
    assert 0 <= shown.find(b"Loading") < shown.find(b"Fitting") < shown.find(b"Compiling")
