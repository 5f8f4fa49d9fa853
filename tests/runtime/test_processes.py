"""Tasks outlive their workers."""

import os
import subprocess
import sys

import distributed
import psutil
import pytest

import gpdstan as gs
from gpdstan.runtime.processes import run_tasks

TASKS = [(n, (n,)) for n in range(12)]


def squarer(fatal, marker=None):
    """Make a task that ends its own process at `fatal`: only once, if it can leave a marker."""

    def square(n):
        if n == fatal and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os._exit(1)
        return n * n

    return square


def test_a_local_workers_death_loses_nothing(tmp_path):
    results = list(run_tasks(squarer(3, tmp_path / "died"), TASKS, 2))
    assert (tmp_path / "died").exists()
    assert sorted(results) == [(n, n * n) for n in range(12)]


@pytest.mark.slow
def test_a_task_that_always_kills_its_worker_is_the_only_one_lost():
    expected = {n: "lost" if n == 3 else n * n for n in range(12)}
    assert dict(run_tasks(squarer(3), TASKS, 2, lost=lambda: "lost")) == expected
    with pytest.raises(gs.SamplingError, match="keeps dying"):
        list(run_tasks(squarer(3), TASKS, 2))
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **settings) as client:
        assert dict(run_tasks(squarer(3), TASKS, 2, client, lambda: "lost")) == expected
        client.wait_for_workers(2, timeout=60)  # Dask fails to close a worker that is restarting


def test_a_task_that_a_worker_cannot_read_is_not_taken_for_a_death():
    class Unreadable:
        def __reduce__(self):
            return int, ("seven",)

    with pytest.raises(gs.SamplingError, match=r"workers=1.*ValueError: invalid literal.*seven"):
        list(run_tasks(repr, [(0, (Unreadable(),))], 2, lost=lambda: "lost"))


def test_workers_end_when_the_run_is_killed_outright():
    code = """
import time
from gpdstan.runtime.processes import run_tasks
for _ in run_tasks(time.sleep, ((n, (0.2,)) for n in range(10_000)), 2):
    print(flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
    left = psutil.wait_procs(family, timeout=10)[1]
    left = [member for member in left if member.status() != psutil.STATUS_ZOMBIE]
    for member in left:
        member.kill()
    assert (len(family) >= 2, left) == (True, [])
