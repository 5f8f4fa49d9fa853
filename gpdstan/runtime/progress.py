"""Progress bars on standard error, shown only inside `showing_progress`."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_display: ContextVar[Progress | None] = ContextVar("progress", default=None)
# Showing progress swaps the standard streams, which two threads could not both put back.
_screen = threading.Lock()


@contextmanager
def showing_progress(show: bool) -> Iterator[None]:
    """Show the tasks started in the block, if `show` and a terminal or notebook is attached."""
    console = Console(stderr=True)
    wanted = show and (console.is_terminal or console.is_jupyter)
    if not wanted or not _screen.acquire(blocking=False):
        yield
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    token = _display.set(display)
    try:
        with display:
            yield
    finally:
        _display.reset(token)
        _screen.release()


def is_showing() -> bool:
    """Say whether anyone is watching."""
    return _display.get() is not None


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much of `total` is done."""
    display = _display.get()
    if display is None:
        yield lambda done: None
        return
    bar = display.add_task(description, total=total)
    try:
        yield lambda done: display.update(bar, completed=done)
    finally:
        display.remove_task(bar)
