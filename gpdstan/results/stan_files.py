"""CmdStan's output, held in memory until someone asks for cmdstanpy's view of it."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import TYPE_CHECKING

from gpdstan.engines.cmdstan import cmdstanpy_fit
from gpdstan.errors import GpdstanWarning, warn

if TYPE_CHECKING:
    from gpdstan.engines.cmdstan import CmdStanMCMC


def _opened(files: dict[str, bytes]) -> "CmdStanMCMC":
    """Read files from a temporary folder, which lasts as long as the result does."""
    folder = Path(tempfile.mkdtemp(prefix="gpdstan"))
    for name, content in files.items():
        (folder / name).write_bytes(content)
    fit = cmdstanpy_fit(folder)
    weakref.finalize(fit, shutil.rmtree, folder, ignore_errors=True)
    return fit


class StanFiles:
    """The files of each mode's run; there are none unless the engine `gives_stan_fit`."""

    def __init__(self, runs: list[dict[str, bytes]]) -> None:
        self._runs = [files for files in runs if files]
        self._fits: list[CmdStanMCMC] = []

    def __reduce__(self) -> tuple[object, ...]:
        return StanFiles, (self._runs,)  # the temporary folders belong to this process

    def fits(self) -> list["CmdStanMCMC"]:
        """Return cmdstanpy's object for each run."""
        self._fits = self._fits or [_opened(files) for files in self._runs]
        return list(self._fits)

    def first(self) -> "CmdStanMCMC | None":
        """Return the first run's object, or None."""
        if len(self._runs) > 1:
            warn(
                f"this posterior has {len(self._runs)} modes, and stan_fit holds only the heaviest:"
                " stan_fits has them all, and diagnostics['modes'] their shares",
                GpdstanWarning,
            )
        return next(iter(self.fits()), None)
