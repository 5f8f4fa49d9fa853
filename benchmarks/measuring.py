"""Timing, peak memory, and the lines that the benchmarks print."""

import statistics
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil


@dataclass(frozen=True)
class Measured:
    """The median time of some calls, the peak memory of the process tree, and the last result."""

    seconds: float
    megabytes: float
    result: Any


def _resident_bytes() -> int:
    total, own = 0, psutil.Process()
    for process in [own, *own.children(recursive=True)]:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def measure(call: Callable[[int], Any], repeats: int = 1) -> Measured:
    """Call with 1, 2, ... as the seed."""
    peaks, done, times = [_resident_bytes()], threading.Event(), []

    def watch() -> None:
        while not done.wait(0.25):
            peaks.append(_resident_bytes())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        for seed in range(1, repeats + 1):
            started = time.perf_counter()
            result = call(seed)
            times.append(time.perf_counter() - started)
    finally:
        done.set()
        watcher.join()
    return Measured(statistics.median(times), max(*peaks, _resident_bytes()) / 2**20, result)


def show(name: str, first: float, second: float, unit: str, aim: str, megabytes: float) -> None:
    """Print two figures, their ratio and its aim."""
    figures = f"{first:.3g} / {second:.3g} {unit} = {first / second:.3g}"
    print(f"{name}: {figures} (aim {aim}), peak {megabytes:.0f} MB", flush=True)
