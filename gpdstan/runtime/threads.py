"""Run compiled functions, which release the GIL, on several cores."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from gpdstan.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("cores", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


@cache
def _machine_cores() -> int:
    import loky  # which reads a container's quota, as well as the process's affinity

    return int(loky.cpu_count())


def core_count() -> int:
    """Return how many cores the current task may use."""
    return _limit.get() or _machine_cores()


class _SingleThreadedBlas:
    """Hold BLAS to one thread while any fit runs, and then restore the user's setting.

    The matrices are tiny: more threads would only spin, and could change the rounding.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            self._controller = self._controller or ThreadpoolController()
            if not self._users:
                self._limiter = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


_single_threaded_blas = _SingleThreadedBlas()


@contextmanager
def using_cores(cores: int | None) -> Iterator[None]:
    """Limit the cores used inside the block; None keeps the present limit."""
    if cores is not None and (not isinstance(cores, int) or cores < 1):
        raise InputError(f"cores must be a positive whole number, not {cores!r}")
    token = _limit.set(cores or _limit.get())
    try:
        with _single_threaded_blas:
            yield
    finally:
        _limit.reset(token)


def _unless_stopped(function: Callable[[Item], Result], item: Item) -> Result:
    checkpoint()
    return function(item)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order over threads. Ctrl-C waits for running calls, so long ones `checkpoint`."""
    tasks = list(items)
    workers = min(core_count(), len(tasks))
    if workers <= 1:
        return [_unless_stopped(function, task) for task in tasks]
    stop = threading.Event()

    def prepare() -> None:
        _limit.set(1)
        _stop.set(stop)

    pool = ThreadPoolExecutor(workers, initializer=prepare)
    try:
        return list(pool.map(function, tasks))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def checkpoint() -> None:
    """End a thread's task if nobody is waiting for it any more."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise CancelledError


def batches(count: int, cost: int, group: int = 1) -> list[slice]:
    """Split `count` items, each worth `cost` log-pmf calls, into calls of milliseconds.

    No `group` of items is split, so that those which share SIMD lanes do whatever the cores.
    """
    size = max(1, 40_000 // max(cost, 1))
    if count * cost > 8000:  # worth a second thread
        size = min(size, -(-count // core_count()))
    size = -(-size // group) * group
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
