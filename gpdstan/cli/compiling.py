"""On a first run, compile in a second process what the command will need after its fit."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def _compile_checks(family_name: str) -> None:
    """Call what a structural forecast's verdict does, with arguments of the same types."""
    import numpy as np

    from gpdstan.model.families.registry import family_named
    from gpdstan.model.structural.dynamics import Scales
    from gpdstan.model.structural.loops import Steps, draw_paths

    family, row, table = family_named(family_name), np.ones(1), np.ones((1, 1))
    family.cdf(row, row, row, row / 2)
    scales = Scales(*[1.0] * len(Scales._fields))
    steps = Steps(row, table, row, np.zeros(1, np.int64), row)
    draw_paths(family, np.random.default_rng(0), scales, table, table, steps, row, (0.0, 1.0), 0)


@contextmanager
def compiling_ahead(*, counts: bool, cores: int | None) -> Iterator[None]:
    """Start that process if there is a core for it, and end it with the block."""
    from gpdstan.runtime.jit import is_cached
    from gpdstan.runtime.threads import core_count

    if is_cached("gpdstan.model.structural.loops") or (cores or core_count()) < 2:
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, "gp" if counts else "gpd"]
    quiet = subprocess.DEVNULL  # if it fails, this process compiles the same for itself
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    _compile_checks(sys.argv[1])
