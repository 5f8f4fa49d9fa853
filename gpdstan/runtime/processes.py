"""Run independent tasks here, on local processes, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from functools import partial
from itertools import islice
from typing import Any

from gpdstan.errors import SamplingError

Task = tuple[Any, tuple[Any, ...]]  # a label, and the function's arguments

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _drain(
    submit: Callable[..., Any], wait: Callable[..., Any], tasks: Iterator[Task], in_flight: int
) -> Iterator[tuple[Any, Any]]:
    """Keep only a few tasks submitted, so that memory does not grow with their number."""
    pending: dict[Any, Any] = {}
    while True:
        for label, arguments in islice(tasks, in_flight - len(pending)):
            pending[submit(*arguments)] = label
        if not pending:
            return
        for future in wait(list(pending), return_when="FIRST_COMPLETED").done:
            yield pending.pop(future), future.result()


def run_tasks(
    function: Callable[..., Any], tasks: Iterable[Task], workers: int, client: Any = None
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (label, result) as tasks finish. No local process outlives the iteration."""
    if client is not None:
        import distributed

        in_flight = 4 * max(sum(client.nthreads().values()), 2)
        submit = partial(client.submit, function, pure=False)
        yield from _drain(submit, distributed.wait, iter(tasks), in_flight)
    elif workers == 1:
        for label, arguments in tasks:
            yield label, function(*arguments)
    else:
        import loky  # unlike multiprocessing, it needs no `if __name__ == "__main__"` of the user

        pool = loky.ProcessPoolExecutor(workers, env=_ONE_THREAD)
        try:
            yield from _drain(
                partial(pool.submit, function), futures.wait, iter(tasks), 2 * workers
            )
        except futures.BrokenExecutor as error:
            raise SamplingError(
                "a worker process was killed: with a checkpoint, run again to resume"
            ) from error
        finally:
            pool.shutdown(kill_workers=True)
