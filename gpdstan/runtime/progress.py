"""Progress on standard error: bars inside `showing_progress`, and lines for a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

LOG_PREFIX = "progress: "
_FIRST_LINE, _LONGEST_SILENCE = 10.0, 60.0  # seconds


@dataclass(eq=False)
class _Task:
    description: str
    total: float | None
    done: float = 0


_display: ContextVar[Progress | None] = ContextVar("progress", default=None)
_logged: ContextVar[list[_Task] | None] = ContextVar("logged", default=None)
_unasked: ContextVar[bool] = ContextVar("unasked", default=False)
# Showing progress swaps the standard streams, which two threads could not both put back.
_screen = threading.Lock()


@contextmanager
def showing_progress(show: bool) -> Iterator[None]:
    """Show the tasks started in the block, if `show` and a terminal or notebook is attached."""
    console = Console(stderr=True)
    can_draw = bool(find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal
    wanted = show and can_draw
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


def _write_lines(tasks: list[_Task], finished: threading.Event) -> None:
    """Report the outermost task that has a total, less often as the run goes on."""
    started = time.monotonic()
    pause = _FIRST_LINE
    while not finished.wait(pause):
        pause = min(2 * pause, _LONGEST_SILENCE)
        text = "working"
        for outermost in sorted(tasks, key=lambda task: not task.total)[:1]:
            text = outermost.description
            if outermost.total:
                text += f", {outermost.done:,.0f} of {outermost.total:,.0f}"
        print(
            f"{LOG_PREFIX}{text}, {time.monotonic() - started:,.0f} s", file=sys.stderr, flush=True
        )


@contextmanager
def _logging() -> Iterator[None]:
    tasks = list[_Task]()
    finished = threading.Event()
    writer = threading.Thread(target=_write_lines, args=(tasks, finished), daemon=True)
    token = _logged.set(tasks)
    writer.start()
    try:
        yield
    finally:
        finished.set()
        writer.join()
        _logged.reset(token)


@contextmanager
def reporting_progress(show: bool | None) -> Iterator[None]:
    """Do `showing_progress`, or else write a line now and then. None shows only a `long_task`."""
    with ExitStack() as stack:
        stack.callback(_unasked.reset, _unasked.set(show is None))
        stack.enter_context(showing_progress(bool(show)))
        if show and _screen.acquire(blocking=False):
            stack.callback(_screen.release)
            stack.enter_context(_logging())
        yield


def is_watched() -> bool:
    """Say whether anyone sees bars or lines."""
    return _display.get() is not None or _logged.get() is not None


@contextmanager
def long_task(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Start a `task` that can take a minute, and so has a bar unless that was refused."""
    with showing_progress(_unasked.get()), task(description, total) as report:
        yield report


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much of `total` is done."""
    display, logged = _display.get(), _logged.get()
    if display is not None:
        bar = display.add_task(description, total=total)
        try:
            yield lambda done: display.update(bar, completed=done)
        finally:
            display.remove_task(bar)
    elif logged is not None:
        logged.append(own := _Task(description, total))
        try:
            yield lambda done: setattr(own, "done", done)
        finally:
            logged.remove(own)
    else:
        yield lambda done: None
