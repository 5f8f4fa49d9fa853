"""The errors and warnings that gpdstan raises."""

import inspect
import warnings
from pathlib import Path


class GpdstanError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(GpdstanError, ValueError):
    """A series, file, model or option that cannot be used."""


class EngineError(GpdstanError, RuntimeError):
    """Stan could not be found, compiled or run."""


class SamplingError(GpdstanError, RuntimeError):
    """No posterior or forecast could be computed from valid input."""


class GpdstanWarning(UserWarning):
    """Base of gpdstan's warnings."""


class ConvergenceWarning(GpdstanWarning):
    """The draws may not represent the posterior."""


class ModelWarning(GpdstanWarning):
    """The data show something that the model cannot express."""


class DataWarning(GpdstanWarning):
    """The data were usable, but not quite as they stood."""


def warn(message: str, category: type[GpdstanWarning]) -> None:
    """Issue a warning that points at the caller's line, not at this package."""
    package = Path(__file__).parent
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
