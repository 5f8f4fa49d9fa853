"""Timing, peak memory, and the lines that the benchmarks print."""

import os
import statistics
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from scipy import stats

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GPDSTAN_BENCHMARK_DATA", ROOT.parent / "shared" / "data"))
# Set by the tests, which only check that each script still runs. Its figures then mean nothing.
TINY = bool(os.environ.get("GPDSTAN_BENCHMARK_TINY"))
_BINS = 10

Size = TypeVar("Size")


def sized(full: Size, tiny: Size) -> Size:
    """Choose the size of some work."""
    return tiny if TINY else full


@dataclass(frozen=True)
class Measured:
    """The times of some calls, the peak memory of the process tree, and the last result."""

    times: list[float]
    megabytes: float
    result: Any

    @property
    def seconds(self) -> float:
        """The median time."""
        return statistics.median(self.times)


def resident_megabytes(children: Sequence[psutil.Process] = ()) -> float:
    """Return the memory that this process, and any children given, hold now."""
    total = 0
    for process in [psutil.Process(), *children]:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 2**20


def in_fresh_process(call: Callable[..., Any], *arguments: Any) -> Any:
    """Call where no earlier work has left memory behind."""
    if TINY:
        return call(*arguments)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


def measure(call: Callable[[int], Any], repeats: int = 1, *, children: bool = True) -> Measured:
    """Call with 1, 2, ... as the seed. The memory covers child processes, unless told not to."""
    peaks, done, times = [resident_megabytes()], threading.Event(), []

    def watch() -> None:
        others: list[psutil.Process] = []
        while not done.wait(0.02):
            if (
                children and len(peaks) % 25 == 0
            ):  # listing them is slow enough to disturb the timing
                others = psutil.Process().children(recursive=True)
            peaks.append(resident_megabytes(others))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        for seed in range(1, sized(repeats, 1) + 1):
            started = time.perf_counter()
            result = call(seed)
            times.append(time.perf_counter() - started)
    finally:
        done.set()
        watcher.join()
    return Measured(times, max(*peaks, resident_megabytes()), result)


def show(name: str, first: float, second: float, unit: str, aim: str, megabytes: float) -> None:
    """Print two figures, their ratio and its aim."""
    figures = f"{first:.3g} / {second:.3g} {unit} = {first / second:.3g}"
    print(f"{name}: {figures} (aim {aim}), peak {megabytes:.0f} MB", flush=True)


def print_ranks(grouped: Any, count: int) -> None:
    """Test ranks from 0 to `count` - 1 for uniformity, in each group and column of a table."""

    def p_value(ranks: Any) -> float:
        bins = np.bincount(ranks.dropna().astype(int) * _BINS // count, minlength=_BINS)
        return stats.chisquare(bins).pvalue if bins.any() else np.nan

    print(f"p-values of uniform ranks, in {_BINS} bins:\n{grouped.agg(p_value).T.round(3)}")
    coverage = grouped.agg(
        lambda x: x.dropna().between(count // 20, count - 1 - count // 20).mean()
    )
    print(f"Coverage of 90% intervals:\n{coverage.T.round(3)}")
