"""Choose an engine by name."""

import os

from gpdstan.engines.base import Engine
from gpdstan.engines.cmdstan import HOW_TO_INSTALL, CmdStan
from gpdstan.errors import EngineError, GpdstanWarning, InputError, warn


def check_engine_name(name: str) -> None:
    """Refuse a name that is no engine's."""
    if name not in ("auto", "cmdstan", "embedded"):
        raise InputError(f"engine must be 'auto', 'cmdstan' or 'embedded', not {name!r}")


def get_engine(name: str) -> Engine:
    """Return the engine asked for; "auto" is CmdStan where a usable one is installed."""
    check_engine_name(name)
    if name != "embedded":
        try:
            return CmdStan()
        except EngineError as error:
            if name == "cmdstan":
                raise EngineError(f"{error}. {HOW_TO_INSTALL}") from None
            if os.environ.get("CMDSTAN"):  # the user meant it to be used
                warn(f"{error}. Using the embedded engine instead.", GpdstanWarning)
    try:
        from gpdstan.engines.embedded import Embedded
    except (ImportError, OSError) as error:
        raise EngineError(f"stanli failed to load: {error}. {HOW_TO_INSTALL}") from error
    return Embedded()
