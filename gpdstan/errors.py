"""The errors and warnings that gpdstan raises."""

import inspect
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar


class GpdstanError(Exception):
    """Base of every error whose message is written for the user.

    Examples
    --------
    >>> try:
    ...     gs.GPDINGARCH().fit([1, 2])
    ... except gs.GpdstanError:
    ...     print("refused")
    refused
    """


class InputError(GpdstanError, ValueError):
    """A series, file, model or option that cannot be used.

    Examples
    --------
    >>> gs.datasets.load("tides")
    Traceback (most recent call last):
    gpdstan.errors.InputError: there is no dataset 'tides'...
    """


class TooLittleError(InputError):
    """A series that is too short, or too constant, for a model."""


class EngineError(GpdstanError, RuntimeError):
    """Stan could not be found, compiled or run.

    Examples
    --------
    >>> try:
    ...     fit = gs.GPDINGARCH().fit(y, engine="cmdstan")
    ... except gs.EngineError as error:
    ...     print(error)  # doctest: +SKIP
    """


class ProgramError(EngineError):
    """A Stan program that stanc refuses. The message has stanc's own lines."""


class UnsupportedError(EngineError):
    """A valid Stan program that the embedded engine cannot run, or not in full."""


class SamplingError(GpdstanError, RuntimeError):
    """No posterior or forecast could be computed from valid input.

    Examples
    --------
    >>> gs.StructuralINGARCH().fit(gs.datasets.load("wildlife_strikes"), draws=100_000)
    Traceback (most recent call last):
    gpdstan.errors.SamplingError: NUTS would take most of an hour...
    """


class GpdstanWarning(UserWarning):
    """Base of gpdstan's warnings.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", gs.GpdstanWarning)  # any doubt stops the program
    """


class ConvergenceWarning(GpdstanWarning):
    """The draws may not represent the posterior.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", gs.ConvergenceWarning)  # use only fits that converged
    """


class ModelWarning(GpdstanWarning):
    """The data show something that the model cannot express.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("always", gs.ModelWarning)  # hear of every misfit
    """


class DataWarning(GpdstanWarning):
    """The data were usable, but not quite as they stood.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", gs.DataWarning)  # the gaps are known
    """


_MOST_NAMED = 5

Name = TypeVar("Name", bound=Hashable)

_notices: ContextVar[list[str] | None] = ContextVar("notices", default=None)


@contextmanager
def held_notices() -> Iterator[list[str]]:
    """Collect the block's data warnings instead of issuing them."""
    held: list[str] = []
    token = _notices.set(held)
    try:
        yield held
    finally:
        _notices.reset(token)


def first_few(names: list[str], most: int) -> str:
    """List names in a message, and end in dots if there are over that many."""
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def warn_of_each(notices: Mapping[Name, list[str]]) -> None:
    """Issue one warning for the held notices of many series, by their names."""
    noted = [(name, "; ".join(texts)) for name, texts in notices.items() if texts]
    if noted:
        names = [repr(name) for name, _ in noted[1:]]
        shown = first_few(names, _MOST_NAMED)
        more = f". {len(names)} more series had notices: {shown}" if names else ""
        warn(f"in the series {noted[0][0]!r}, {noted[0][1]}{more}", DataWarning)


def warn(message: str, category: type[GpdstanWarning]) -> None:
    """Issue a warning that points at the caller's line, not at this package."""
    if category is DataWarning and (held := _notices.get()) is not None:
        held.append(message)
        return
    package = Path(__file__).parent
    frame = inspect.currentframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
