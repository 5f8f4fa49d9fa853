"""Ctrl-C and SIGTERM, which compiled code and its callbacks can disguise or swallow."""

import signal
import threading
from types import FrameType

_asked_to_stop = threading.Event()


def interrupt_behind(error: BaseException | None) -> KeyboardInterrupt | None:
    """Find the interrupt that caused an error, if one did."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error


def _stop(number: int, frame: FrameType | None) -> None:
    _asked_to_stop.set()
    # While Stan samples, it has a handler of Ctrl-C, which alone can stop it.
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or handler is _stop:
        raise KeyboardInterrupt
    handler(signal.SIGINT, frame)


def handle_signals() -> None:
    """Make SIGTERM clean up as Ctrl-C does, and remember either. Only a command may do this."""
    signal.signal(signal.SIGTERM, _stop)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as in a script's background job
        signal.signal(signal.SIGINT, _stop)


def stop_if_asked() -> None:
    """Raise again an interrupt that may have been swallowed."""
    if _asked_to_stop.is_set():
        raise KeyboardInterrupt
