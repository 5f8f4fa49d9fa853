"""Choose an engine by name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from gpdstan.engines.base import Engine, NutsOutput, NutsRun, StanData
from gpdstan.engines.cmdstan import CmdStan
from gpdstan.engines.installation import HOW_TO_INSTALL
from gpdstan.errors import (
    EngineError,
    GpdstanWarning,
    InputError,
    ProgramError,
    UnsupportedError,
    warn,
)
from gpdstan.runtime.arrays import Floats

Result = TypeVar("Result")

# Its loops run for each value in each gradient. The tuned programs do without it.
_SLOW_TO_INTERPRET = "gpd_latent_sum("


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


def _usable_cmdstan() -> CmdStan | None:
    try:
        return CmdStan()
    except EngineError:
        return None


class _Faster:
    """The engine that is faster for each program, and the other if that cannot run it."""

    gives_stan_fit = True

    def __init__(self, embedded: Engine, cmdstan: CmdStan) -> None:
        self._engines = [embedded, cmdstan]
        self.name, self.version = embedded.name, embedded.version

    def _call(self, task: Callable[[Engine], Result], *, compiled: bool = False) -> Result:
        first, *others = self._engines[::-1] if compiled else self._engines
        self.name, self.version = first.name, first.version
        try:
            return task(first)
        except ProgramError:  # which no other engine would take either
            raise
        except EngineError as error:
            if not others or not (compiled or isinstance(error, UnsupportedError)):
                raise
            self._engines = others
            warn(f"{error}. Using the {others[0].name} engine instead.", GpdstanWarning)
        return self._call(task)

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> NutsOutput:
        compiled = _SLOW_TO_INTERPRET in code
        return self._call(lambda engine: engine.sample(code, data, run, report), compiled=compiled)

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        return self._call(lambda engine: engine.generate(code, data, count, seed))

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        return self._call(lambda engine: engine.log_density(code, data, point))


def get_engine(name: str) -> Engine:
    """Return the engine asked for. docs/engines.md says what "auto" is."""
    check_engine_name(name)
    if name == "cmdstan":
        try:
            return CmdStan()
        except EngineError as error:
            raise EngineError(f"{error}. {HOW_TO_INSTALL}") from None
    if name == "embedded" or (cmdstan := _usable_cmdstan()) is None:
        return _embedded()
    try:
        return _Faster(_embedded(), cmdstan)
    except EngineError:
        return cmdstan


def same_if_installed(name: str) -> str:
    """Name the engine with which to carry on from a fit, which may be from another machine."""
    return name if name == "cmdstan" and _usable_cmdstan() else "auto"


@contextmanager
def citing(path: Path) -> Iterator[None]:
    """Make stanc's errors in the block cite this program's own files and lines."""
    try:
        yield
    except ProgramError:
        with suppress(ImportError, OSError):
            from gpdstan.engines.embedded import check_as_written

            check_as_written(path)
        raise


def stans_coordinates(code: str, data: StanData, values: list[StanData]) -> Floats | None:
    """Unconstrain sets of parameter values as Stan does, unless the embedded engine is absent."""
    try:
        from gpdstan.engines.embedded import build, unconstrained
    except (ImportError, OSError):
        return None
    declarations = code.partition("\ntransformed parameters {")[0]  # the rest is slow to build
    return unconstrained(build(declarations, data), values)
