"""Keep the files of a run of NUTS, as cmdstanpy's ``output_dir`` does."""

import io
import json
import os
import re
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpdstan.engines.base import STATISTICS, NutsOutput, NutsRun, as_json
from gpdstan.errors import InputError
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import atomic_path

# Of the files' format: the first that cmdstanpy 2 reads.
_STAN_VERSION = {"stan_major_version": "2", "stan_minor_version": "37", "stan_patch_version": "0"}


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


def _comments(*lines: str) -> str:
    return "\n".join(f"# {line}".rstrip() for line in lines)


def _adaptation(run: NutsRun, step_size: float, metric: Floats) -> str:
    titles = {
        "unit_e": "No free parameters for unit metric",
        "diag_e": "Diagonal elements of inverse mass matrix:",
        "dense_e": "Elements of inverse mass matrix:",
    }
    rows = [] if run.metric == "unit_e" else np.atleast_2d(metric).tolist()
    return _comments(
        "Adaptation terminated",
        f"Step size = {step_size}",
        titles[run.metric],
        *(", ".join(map(str, row)) for row in rows),
    )


def as_files(
    output: NutsOutput, run: NutsRun, metrics: Sequence[Floats], seconds: float
) -> dict[str, bytes]:
    """Write a run as CmdStan would. cmdstanpy 1 reads the comments, and 2 the JSON files."""
    names = [re.sub(r"[\[,]", ".", name).rstrip("]") for name in output.columns]
    statistics = np.stack([output.statistics[name] for name in STATISTICS.values()], axis=-1)
    sampler = {"num_samples": run.draws, "num_warmup": run.warmup, "save_warmup": 0, "thin": 1}
    nuts = {"algorithm": "hmc", "max_depth": run.max_depth, "metric": run.metric}
    settings = sampler | nuts | {"delta": run.target_accept, "seed": run.seed}
    files = {}
    for chain, rows in enumerate(np.concatenate([statistics, output.values], axis=-1)):
        stem, step_size = f"output_{chain + 1}", output.statistics["step_size"][chain, 0]
        about = _STAN_VERSION | {"model": "gpdstan", "model_name": "gpdstan", "id": chain + 1}
        heading = about | {"method": "sample"} | settings
        text = io.StringIO()
        print(_comments(*(f"{name} = {x}" for name, x in heading.items())), file=text)
        print(",".join([*STATISTICS, *names]), file=text)
        print(_adaptation(run, step_size, metrics[chain]), file=text)
        np.savetxt(text, rows, "%.17g", ",")
        print(_comments("", f" Elapsed Time: {seconds:.3f} seconds (Total)", ""), file=text)
        config = about | {"method": {"value": "sample", "sample": settings}}
        config["output"] = {"file": f"{stem}.csv", "sig_figs": 17}
        metric = {"stepsize": step_size, "metric_type": run.metric, "inv_metric": metrics[chain]}
        files[f"{stem}.csv"] = text.getvalue().encode()
        files[f"{stem}_config.json"] = json.dumps(config).encode()
        files[f"{stem}_metric.json"] = as_json(metric).encode()
    return files


def write_runs(folder: Path, runs: list[dict[str, bytes]], seed: int) -> None:
    """Write each mode's files, under names that leave those of earlier fits alone."""
    stamp = f"gpdstan-{time.strftime('%Y%m%d%H%M%S')}-seed{seed}"
    while any(folder.glob(f"{stamp}-*")):
        stamp += "x"
    for mode, files in enumerate(runs, 1):
        prefix = f"{stamp}-mode{mode}-"
        for name, content in files.items():
            # cmdstanpy finds a chain's CSV by the name in its settings.
            renamed = re.sub(rb"output_\d+\.csv", prefix.encode() + rb"\g<0>", content)
            with atomic_path(folder / f"{prefix}{name}") as scratch:
                scratch.write_bytes(renamed)
