"""Timing, peak memory, and the lines that the benchmarks print."""

import statistics
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

import psutil


@dataclass(frozen=True)
class Measured:
    """The median time of some calls, the peak memory of the process tree, and the last result."""

    seconds: float
    megabytes: float
    result: Any


def resident_megabytes(children: Sequence[psutil.Process] = ()) -> float:
    """Return the memory that this process, and any children given, hold now."""
    total = 0
    for process in [psutil.Process(), *children]:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 2**20


def in_fresh_process(call: Callable[..., Any], *arguments: Any) -> Any:
    """Call where no earlier work has left memory behind."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


def measure(call: Callable[[int], Any], repeats: int = 1) -> Measured:
    """Call with 1, 2, ... as the seed."""
    peaks, done, times = [resident_megabytes()], threading.Event(), []

    def watch() -> None:
        children: list[psutil.Process] = []
        while not done.wait(0.02):
            if len(peaks) % 25 == 0:  # listing them is slow enough to disturb the timing
                children = psutil.Process().children(recursive=True)
            peaks.append(resident_megabytes(children))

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
    return Measured(statistics.median(times), max(*peaks, resident_megabytes()), result)


def show(name: str, first: float, second: float, unit: str, aim: str, megabytes: float) -> None:
    """Print two figures, their ratio and its aim."""
    figures = f"{first:.3g} / {second:.3g} {unit} = {first / second:.3g}"
    print(f"{name}: {figures} (aim {aim}), peak {megabytes:.0f} MB", flush=True)
