"""What `gpdstan replicate` runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from gpdstan.paper.applications import cyber, schiphol
from gpdstan.paper.figures import write_figures
from gpdstan.paper.study import SIZES, run_study
from gpdstan.runtime.progress import showing_progress
from gpdstan.runtime.threads import core_count, using_cores


def replicate(
    folder: Path,
    parts: Sequence[str],
    size: str,
    *,
    data: str | None,
    series: int | None,
    sweeps: int | None,
    seed: int,
    cores: int | None,
) -> Iterator[Path]:
    """Run the named parts, or all; yield each file as it is written."""
    folder.mkdir(parents=True, exist_ok=True)
    count, length = SIZES[size]
    with using_cores(cores), showing_progress(True):
        # The applications come before the long study, so that absent data show at once.
        work = {
            "figures": write_figures(folder, seed),
            "schiphol": schiphol(folder, data, seed),
            "cyber": cyber(folder, data, seed),
            "study": run_study(folder, series or count, sweeps or length, seed, core_count()),
        }
        for name, files in work.items():
            if name in parts or not parts:
                yield from files
