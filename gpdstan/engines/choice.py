"""Choose an engine by name."""

import os
from collections.abc import Callable
from typing import TypeVar

from gpdstan.engines.base import Engine, NutsOutput, NutsRun, StanData
from gpdstan.engines.cmdstan import CmdStan
from gpdstan.engines.installation import HOW_TO_INSTALL
from gpdstan.errors import EngineError, GpdstanWarning, InputError, ProgramError, warn
from gpdstan.runtime.arrays import Floats

Result = TypeVar("Result")


def check_engine_name(name: str) -> None:
    """Refuse a name that is no engine's."""
    if name not in ("auto", "cmdstan", "embedded"):
        raise InputError(f"engine must be 'auto', 'cmdstan' or 'embedded', not {name!r}")


def _embedded() -> Engine:
    try:
        from gpdstan.engines.embedded import Embedded
    except (ImportError, OSError) as error:
        raise EngineError(f"stanli failed to load: {error}. {HOW_TO_INSTALL}") from error
    return Embedded()


def _embedded_instead(cause: EngineError) -> Engine:
    warn(f"{cause}. Using the embedded engine instead.", GpdstanWarning)
    return _embedded()


class _CmdStanIfItWorks:
    """CmdStan until it fails, perhaps only when it compiles, and then the embedded engine."""

    def __init__(self, cmdstan: CmdStan) -> None:
        self._use(cmdstan)

    def _use(self, engine: Engine) -> None:
        self._engine, self.name, self.version = engine, engine.name, engine.version

    def _call(self, task: Callable[[Engine], Result]) -> Result:
        if isinstance(self._engine, CmdStan):
            try:
                return task(self._engine)
            except ProgramError:  # which no other engine would take either
                raise
            except EngineError as error:
                self._use(_embedded_instead(error))
        return task(self._engine)

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> NutsOutput:
        return self._call(lambda engine: engine.sample(code, data, run, report))

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        return self._call(lambda engine: engine.generate(code, data, count, seed))

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        return self._call(lambda engine: engine.log_density(code, data, point))


def get_engine(name: str) -> Engine:
    """Return the engine asked for; "auto" is CmdStan where a usable one is installed."""
    check_engine_name(name)
    if name == "embedded":
        return _embedded()
    try:
        return CmdStan() if name == "cmdstan" else _CmdStanIfItWorks(CmdStan())
    except EngineError as error:
        if name == "cmdstan":
            raise EngineError(f"{error}. {HOW_TO_INSTALL}") from None
        # With CMDSTAN set, the user meant it to be used.
        return _embedded_instead(error) if os.environ.get("CMDSTAN") else _embedded()


def for_many_fits(name: str) -> str:
    """Resolve "auto" for work that fits many models or series, where CmdStan would be slower."""
    if name != "auto":
        return name
    try:
        return _embedded().name
    except EngineError:
        return name


def stans_coordinates(code: str, data: StanData, values: list[StanData]) -> Floats | None:
    """Unconstrain sets of parameter values as Stan does, unless the embedded engine is absent."""
    try:
        from gpdstan.engines.embedded import build, unconstrained
    except (ImportError, OSError):
        return None
    declarations = code.partition("\ntransformed parameters {")[0]  # the rest is slow to build
    return unconstrained(build(declarations, data), values)
