"""Interrupts, and writes that fail."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import ROOT

import gpdstan as gs
from gpdstan.batch import job
from gpdstan.runtime import interrupts
from gpdstan.runtime.jit import compiled
from gpdstan.runtime.paths import atomic_path

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
GPDSTAN = [sys.executable, "-m", "gpdstan"]
STRIKES, STATES = ROOT / "data" / "wildlife_strikes.csv", ROOT / "data" / "strikes_by_state.csv"


def test_ctrl_c_in_compiled_code_is_an_interrupt(monkeypatch, tmp_path):
    monkeypatch.setattr("gpdstan.runtime.jit.fingerprint", lambda module: "test")
    monkeypatch.setenv("GPDSTAN_CACHE", str(tmp_path))

    @compiled
    def busy(count):
        total = np.zeros(1)
        for n in range(count):
            total[0] += np.sin(total[0] + n)
        return total, total

    busy(1)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            busy(50_000_000)
    finally:
        timer.join()
        signal.signal(signal.SIGINT, before)


def test_a_disguised_interrupt_is_not_one_series_failure(monkeypatch):
    def interrupted(*arguments):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(job, "forecaster_for", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gs.forecast_many({"a": np.arange(30) % 4}, gs.GPDINGARCH(), horizon=1, workers=1)


def test_after_a_swallowed_interrupt_no_file_is_replaced(monkeypatch, tmp_path):
    monkeypatch.setattr(interrupts, "_asked_to_stop", threading.Event())
    interrupts._asked_to_stop.set()
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "out") as scratch:
        scratch.write_text("new")
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


def test_sigterm_ends_a_background_job_and_leaves_its_output(tmp_path):
    output, journal = tmp_path / "out.csv", tmp_path / "journal"
    output.write_text("old")
    options = ["--group=state", "--cores=1", f"--output={output}", f"--checkpoint={journal}"]
    with subprocess.Popen(
        [*GPDSTAN, "forecast", STATES, *options],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
    ) as process:
        while process.poll() is None and not journal.exists():
            time.sleep(0.01)
        process.terminate()
        assert process.communicate()[1].splitlines()[-1] == b"interrupted"
    assert (process.returncode, output.read_text()) == (130, "old")


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", STRIKES, "--family=gp", "--method=importance", "--save"],
        ["forecast", STATES, "--group=state", "--cores=1", "--checkpoint"],
    ],
    ids=["save", "checkpoint"],
)
def test_a_full_disk_is_one_line_that_names_the_file(arguments, tmp_path):
    import resource

    file = tmp_path / "kept"
    old = "old" if arguments[-1] == "--save" else ""
    file.write_text(old)
    result = subprocess.run(
        [*GPDSTAN, *arguments, file],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)),
    )
    assert result.returncode == 2
    assert result.stderr.splitlines()[-1] == f"error: [Errno 27] File too large: '{file}'"
    assert "HDF5" not in result.stderr
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_text() == "old" or not old
