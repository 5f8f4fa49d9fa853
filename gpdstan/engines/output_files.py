"""Keep the files of a run of NUTS, as cmdstanpy's ``output_dir`` does."""

import io
import os
import re
import time
from pathlib import Path

import numpy as np

from gpdstan.engines.base import STATISTICS, NutsOutput
from gpdstan.errors import InputError
from gpdstan.runtime.paths import atomic_path


def prepared_folder(folder: str | os.PathLike[str]) -> Path:
    """Make the folder before any work is done, or say why that cannot be."""
    try:
        path = Path(folder).expanduser()
        path.mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError) as error:
        raise InputError(
            f"output_dir must be a folder, and {folder!r} cannot be: {error}"
        ) from None
    return path


def as_files(output: NutsOutput) -> dict[str, bytes]:
    """Give CmdStan's files or, for the embedded engine, a CSV a chain with CmdStan's columns."""
    if output.files:
        return output.files
    names = [re.sub(r"[\[,]", ".", name).rstrip("]") for name in output.columns]
    statistics = np.stack([output.statistics[name] for name in STATISTICS.values()], axis=-1)
    files = {}
    for chain, rows in enumerate(np.concatenate([statistics, output.values], axis=-1), 1):
        text = io.BytesIO()
        np.savetxt(text, rows, "%.17g", ",", header=",".join([*STATISTICS, *names]), comments="")
        files[f"output_{chain}.csv"] = text.getvalue()
    return files


def write_runs(folder: Path, runs: list[dict[str, bytes]], seed: int) -> None:
    """Write each mode's files, under names that leave those of earlier fits alone."""
    stamp = f"gpdstan-{time.strftime('%Y%m%d%H%M%S')}-seed{seed}"
    while any(folder.glob(f"{stamp}-*")):
        stamp += "x"
    for mode, files in enumerate(runs, 1):
        for name, content in files.items():
            with atomic_path(folder / f"{stamp}-mode{mode}-{name}") as scratch:
                scratch.write_bytes(content)
