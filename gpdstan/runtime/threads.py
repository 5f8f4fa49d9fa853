"""Run compiled functions, which release the GIL, on several cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from gpdstan.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("cores", default=None)


def core_count() -> int:
    """Return how many cores the current task may use."""
    if (limit := _limit.get()) is not None:
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def using_cores(cores: int | None) -> Iterator[None]:
    """Limit the cores used inside the block; None keeps the present limit."""
    if cores is not None and (not isinstance(cores, int) or cores < 1):
        raise InputError(f"cores must be a positive whole number, not {cores!r}")
    token = _limit.set(cores or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order over threads. Keep each call short: Ctrl-C waits for those under way."""
    tasks = list(items)
    workers = min(core_count(), len(tasks))
    if workers <= 1:
        return [function(task) for task in tasks]
    pool = ThreadPoolExecutor(workers, initializer=_limit.set, initargs=(1,))
    try:
        return list(pool.map(function, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


def batches(count: int, cost: int) -> list[slice]:
    """Split `count` items, each worth `cost` log-pmf calls, into calls of milliseconds."""
    size = max(1, 40_000 // max(cost, 1))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
