"""Run independent tasks here, on local processes, or on a Dask cluster."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NoReturn, TypeVar

import psutil

from gpdstan.errors import SamplingError

if TYPE_CHECKING:
    from distributed import Client

Label = TypeVar("Label")
Result = TypeVar("Result")
Task = tuple[Label, tuple[object, ...]]  # a label, and the function's arguments
Outcomes = Generator[tuple[Label, Result], None, None]
Submit = Callable[..., futures.Future[Result]]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _finished(
    submit: Submit[Result], tasks: Iterator[Task[Label]], in_flight: int
) -> Iterator[tuple[Task[Label], futures.Future[Result]]]:
    """Yield tasks with their futures. Few are submitted at once, so that memory stays flat."""
    pending: dict[futures.Future[Result], Task[Label]] = {}
    while True:
        for task in islice(tasks, in_flight - len(pending)):
            pending[submit(*task[1])] = task
        if not pending:
            return
        for future in futures.wait(list(pending), return_when="FIRST_COMPLETED").done:
            yield pending.pop(future), future


def _end_with(parent: int) -> None:
    """Have this worker end if its parent is killed outright, or it would wait for ever."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local_pool(function: Callable[..., Result], workers: int) -> Iterator[Submit[Result]]:
    """Yield a way to submit calls. Once a worker has died, every call fails with it."""
    import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` of the user

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD
    )

    def submit(*arguments: object) -> futures.Future[Result]:
        try:
            result: futures.Future[Result] = pool.submit(function, *arguments)
            return result
        except futures.BrokenExecutor as error:
            failed: futures.Future[Result] = futures.Future()
            failed.set_exception(error)
            return failed

    try:
        yield submit
    finally:
        pool.shutdown(kill_workers=True)


def _was_lost(future: futures.Future[Result]) -> bool:
    return isinstance(future.exception(), futures.BrokenExecutor)


def _refuse_if_unreadable(future: futures.Future[Result]) -> None:
    """Tell a death from what cannot be unpickled: both break loky's pool, but that has a cause."""
    error = future.exception()
    if error is not None and error.__cause__ is not None:
        reason = str(error.__cause__).strip('"\n').splitlines()[-1]
        raise SamplingError(
            f"the work cannot be passed between processes, so use workers=1: {reason}"
        ) from error


def _on_processes(
    function: Callable[..., Result],
    tasks: Iterator[Task[Label]],
    workers: int,
    lost: Callable[[], Result],
) -> Outcomes[Label, Result]:
    """When a worker dies, run the tasks in hand again one by one, to tell which is to blame."""
    suspects: list[Task[Label]] = []

    def until_a_death() -> Iterator[Task[Label]]:
        while not suspects and (task := next(tasks, None)):
            yield task

    while True:
        with _local_pool(function, workers) as submit:
            for task, future in _finished(submit, until_a_death(), 2 * workers):
                if _was_lost(future):
                    suspects.append(task)
                else:
                    yield task[0], future.result()
        if not suspects:
            return
        while suspects:
            with _local_pool(function, 1) as submit:
                while suspects:
                    label, arguments = suspects.pop()
                    if _was_lost(future := submit(*arguments)):
                        _refuse_if_unreadable(future)
                        yield label, lost()
                        break
                    yield label, future.result()


def _on_dask(
    function: Callable[..., Result],
    tasks: Iterator[Task[Label]],
    client: "Client",
    lost: Callable[[], Result],
) -> Outcomes[Label, Result]:
    """Dask itself runs a dead worker's tasks again, and gives up on one that keeps killing."""
    import distributed

    in_flight = 4 * max(sum(client.nthreads().values()), 2)
    # Its executor's futures need no default client, as distributed.wait does.
    submit = partial(client.get_executor(pure=False).submit, function)
    suspects = []
    for task, future in _finished(submit, tasks, in_flight):
        if isinstance(future.exception(), distributed.KilledWorker):
            suspects.append(task)
        else:
            yield task[0], future.result()
    # It also blames the tasks that were only queued on those workers, so each is tried alone.
    for label, arguments in suspects:
        alone = submit(*arguments)
        killed = isinstance(alone.exception(), distributed.KilledWorker)
        yield label, lost() if killed else alone.result()


def _give_up() -> NoReturn:
    raise SamplingError("a worker process keeps dying, perhaps for lack of memory")


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[Task[Label]],
    workers: int,
    client: "Client | None" = None,
    lost: Callable[[], Result] = _give_up,
) -> Outcomes[Label, Result]:
    """Yield (label, result) as tasks finish. No local process outlives the iteration.

    A task outlives its worker's death. If it kills its workers, its result is ``lost()``.
    """
    if client is not None:
        yield from _on_dask(function, iter(tasks), client, lost)
    elif workers > 1:
        yield from _on_processes(function, iter(tasks), workers, lost)
    else:
        for label, arguments in tasks:
            yield label, function(*arguments)
