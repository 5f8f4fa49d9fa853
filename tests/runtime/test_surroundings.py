"""Threads, containers, Dask clients and libraries that are not as they are on a laptop."""

import io
import os
import subprocess
import sys
import threading
from contextlib import redirect_stdout

import distributed
import pytest
from support import ROOT

import gpdstan as gs
from gpdstan.results import storage
from gpdstan.runtime import progress
from gpdstan.runtime.processes import run_tasks


def test_two_threads_that_show_progress_leave_the_streams_as_they_were(monkeypatch):
    """The first to start ends first, so the second would put back the first's stand-in."""
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    before, showed = (sys.stdout, sys.stderr), []
    started, ended = [threading.Event(), threading.Event()], threading.Event()

    def work(n):
        with progress.showing_progress(True):
            showed.append(progress.is_watched())
            with (
                redirect_stdout(io.StringIO()) if showed[n] else io.StringIO()
            ):  # as the engine does
                started[n].set()
                (ended if n else started[1]).wait(30)
        ended.set()

    threads = [threading.Thread(target=work, args=(n,)) for n in (0, 1)]
    for thread, event in zip(threads, started, strict=True):
        thread.start()
        event.wait(30)
    for thread in threads:
        thread.join()
    assert (showed[0], (sys.stdout, sys.stderr)) == (True, before)


def test_a_dask_client_need_not_be_the_default():
    settings = {"n_workers": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster:
        client = distributed.Client(cluster, set_as_default=False)
        try:
            assert dict(run_tasks(abs, [("a", (-1,)), ("b", (2,))], 1, client)) == {"a": 1, "b": 2}
        finally:
            client.close()


def test_a_containers_quota_limits_the_cores():
    code = """
import loky.backend.context as context
context._cpu_count_cgroup = lambda *_: 1
from gpdstan.runtime.threads import core_count
print(core_count())
"""
    if (os.cpu_count() or 1) < 2:
        pytest.skip("one core cannot be limited")
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "1"


@pytest.mark.parametrize(
    ("broken", "message"),
    [("import_module", "h5py, which fails to load"), ("index_from", "is whole")],
)
def test_a_good_file_is_not_called_damaged_when_a_library_fails(monkeypatch, broken, message):
    def fail(*_):
        raise ValueError("numpy.dtype size changed")

    monkeypatch.setattr(storage, broken, fail)
    with pytest.raises(gs.InputError, match=message):
        gs.load(ROOT / "tests" / "fixtures" / "format_1.nc")


@pytest.mark.parametrize(
    ("options", "shown"),
    [({}, True), ({"progress": False}, False), ({"method": "importance"}, False)],
)
def test_a_terminal_has_a_bar_for_nuts_unless_it_is_refused(options, shown, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    y = gs.datasets.load("wildlife_strikes")[-100:]
    gs.GPDINGARCH(q=0, family="gp").fit(y, seed=1, engine="embedded", **options)
    assert ("Sampling" in capsys.readouterr().err) == shown


def test_a_log_hears_of_the_task_that_can_be_counted(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.01)
    with (
        progress.reporting_progress(True),
        progress.task("Fitting"),
        progress.long_task("Sampling", 10) as report,
    ):
        report(4)
        heard = ""
        while "Sampling, 4 of 10" not in heard and heard.count("\n") < 6:
            heard += capsys.readouterr().err
    assert "progress: Sampling, 4 of 10" in heard
