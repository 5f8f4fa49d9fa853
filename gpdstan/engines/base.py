"""What an engine does, and the Stan source that it is given."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import bundled

StanData = Mapping[str, Any]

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
    """Settings for a program whose one parameter is the vector `whitened`."""

    starts: Floats  # a row for each chain
    warmup: int
    draws: int
    seed: int
    target_accept: float
    max_depth: int = 10
    metric: str = "unit_e"


class Engine(Protocol):
    """A way to run Stan programs."""

    name: str
    version: str

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> tuple[Floats, dict[str, Floats]]:
        """Run NUTS, reporting iterations done; return (chain, draw, parameter) and statistics."""

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        """Run a program without parameters; return a row of generated quantities for each run."""

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient at a value of `whitened`."""


def with_includes(code: str) -> str:
    """Paste in the bundled files that a program includes.

    CmdStan's own ``#include`` fails under paths with spaces, and one text is easy to hash.
    """
    return re.sub(r"^ *#include (\S+)$", lambda match: program(match[1]), code, flags=re.MULTILINE)


@cache
def program(name: str) -> str:
    """Return the whole text of a file under stan/."""
    return with_includes((bundled("stan") / name).read_text("utf-8"))


def iterations_done(log: str) -> int:
    """Read how far a chain has got from what Stan printed for it."""
    return max(map(int, _ITERATION.findall(log)), default=0)
