"""What an engine does."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from gpdstan.errors import ProgramError
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanValue

StanData = Mapping[str, StanValue]

# Stan's sampler columns, under the names that ArviZ knows.
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
_ITERATION = re.compile(r"Iteration:\s*(\d+) /")


@dataclass(frozen=True)
class NutsRun:
    """The settings of a run of NUTS."""

    starts: list[StanData]  # each chain's parameters by name; Stan draws any that are left out
    warmup: int
    draws: int
    seed: int
    target_accept: float
    max_depth: int = 10
    metric: str = "unit_e"
    inverse_metric: Floats | None = None  # a dense one to start from
    keeps_metric: bool = False  # if so, warm-up adapts only the step size
    keeps_files: bool = False  # CmdStan always does


@dataclass(frozen=True)
class NutsOutput:
    """What a run of NUTS gives."""

    columns: list[str]  # such as "alpha[1]", the parameters first
    values: Floats  # (chain, draw, column)
    statistics: dict[str, Floats]  # each (chain, draw)
    files: dict[str, bytes]  # as CmdStan writes them, by name, if they are kept


class Engine(Protocol):
    """A way to run Stan programs."""

    name: str
    version: str
    gives_stan_fit: bool  # whether `Fit.stan_fit` is to show its runs

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> NutsOutput:
        """Run NUTS, reporting the iterations done."""

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        """Run a program without parameters; return a row of generated quantities for each run."""

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient at a value of `whitened`."""


def as_json(data: StanData) -> str:
    """Write data, or parameter values, in CmdStan's format."""
    return json.dumps(dict(data), default=lambda array: array.tolist())


def raise_if_refused(log: str) -> None:
    """Raise stanc's own message, if the log has one."""
    if found := re.search(r"(Syntax|Semantic) error in .*", log, re.DOTALL):
        raise ProgramError(f"stanc refused the program. {found[0].rstrip()}") from None


def iterations_done(log: str) -> int:
    """Read how far a chain has got from what Stan printed for it."""
    return max(map(int, _ITERATION.findall(log)), default=0)
