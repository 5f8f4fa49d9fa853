"""The files with which anyone can run a fitted model in plain Stan, and change it."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from gpdstan.engines.base import StanData, as_json
from gpdstan.engines.source import parameter_declarations
from gpdstan.errors import InputError
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Posterior, StanProgram
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import atomic_path
from gpdstan.runtime.records import Record
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.draws import MAX_R_HAT, MIN_ESS, Draws
from gpdstan.samplers.nuts import MOST_DIVERGENT
from gpdstan.samplers.plain_nuts import ACCEPTANCE, METRIC_DRAWS, inverse_metric
from gpdstan.series.index_records import index_record

CHAINS = 4
_SCRIPT = """\
\"\"\"Run model.stan with cmdstanpy. `gpdstan run` does so too, and needs no CmdStan.\"\"\"

import hashlib
from pathlib import Path

from cmdstanpy import CmdStanModel

here = Path(__file__).resolve().parent
inputs = (here / "model.stan").read_bytes() + (here / "data.json").read_bytes()
edited = hashlib.sha256(inputs).hexdigest() != "{digest}"
if edited or not (here / "metric.json").exists():
    warmup = dict(iter_warmup=1000)
else:  # the fit's own metric still holds, so only the step size is adapted
    warmup = dict(iter_warmup=100, inv_metric=str(here / "metric.json"),
                  adapt_init_phase=0, adapt_metric_window=0, adapt_step_size=0)

model = CmdStanModel(stan_file=here / "model.stan")
inits = [str(path) for path in sorted(here.glob("init_*.json"))]
fit = model.sample(data=str(here / "data.json"), inits=inits, chains=len(inits), seed=1,
                   iter_sampling=1000, metric="dense_e", adapt_delta={acceptance}, sig_figs=17,
                   output_dir=here / "draws", **warmup)
summary = fit.summary()
print(summary.filter(regex=r"^({names}|forecast)\\b", axis=0).to_string())

# gpdstan's own checks, of the parameters. fit.diagnose() also looks at every generated quantity.
checked = "|".join(["{names}", *model.src_info()["parameters"]])
parameters = summary.filter(regex=rf"^({{checked}})\\b", axis=0).query("StdDev > 0")
r_hat = parameters["R_hat"].max()
ess = parameters.filter(regex="^(ESS_bulk|ESS_tail|N_Eff)$").min(axis=None)
divergent = fit.method_variables()["divergent__"].mean()
passed = r_hat <= {r_hat} and ess >= {ess} and divergent <= {divergent}
print(f"\\nR-hat {{r_hat:.3f}}, ESS {{ess:.0f}}, divergent transitions {{divergent:.2%}}:",
      "the checks passed." if passed else "NOT converged, so do not rely on it.")
print("The draws are in", here / "draws")
"""


def digest(*contents: bytes) -> str:
    """Fingerprint some files, to tell later whether they were edited."""
    return hashlib.sha256(b"".join(contents)).hexdigest()


def series_digest(data: StanData) -> str:
    """Fingerprint the part of a program's data that says which series it is."""
    return digest(as_json({name: data.get(name, []) for name in ("z", "seen", "lag")}).encode())


def _about(posterior: Posterior, program: StanProgram) -> Record:
    """Give what `fit_exported` needs to name the draws and to date the forecast."""
    y = posterior.data.y
    index, numbers = index_record(y.index)
    return {
        "model": repr(posterior.model),
        "columns": posterior.table.stan_columns(),
        "series_digest": series_digest(program.data),
        "name": None if y.name is None else str(y.name),
        "y": [None if np.isnan(value) else value for value in y.tolist()],
        "index": index,
        "index_numbers": numbers.tolist(),
    }


def plain_stan_files(
    posterior: Posterior, sample: Draws, future: ForecastOrigin, seed: int
) -> dict[str, str]:
    """Give each file's text, by its name."""
    program = posterior.plain_program(future)
    starts = posterior.initial_values(stream(seed, "inits").choice(sample.rows, CHAINS))
    metric = inverse_metric(program, posterior.initial_values(sample.spread_rows(METRIC_DRAWS)))
    about = _about(posterior, program)
    return program_files(program, about, starts, metric, posterior.table.variables)


def program_files(
    program: StanProgram,
    about: Record,
    starts: Sequence[StanData],
    metric: Floats | None,
    variables: Iterable[str],
) -> dict[str, str]:
    """Do so for any program. Its script prints these `variables`."""
    about = about | {
        "declarations": parameter_declarations(program.code),
        "digest": digest(program.code.encode(), as_json(program.data).encode()),
    }
    names = "|".join(variables)
    limits = {"r_hat": MAX_R_HAT, "ess": MIN_ESS, "divergent": MOST_DIVERGENT}
    files = {
        "model.stan": program.code,
        "data.json": as_json(program.data),
        **{f"init_{chain}.json": as_json(start) for chain, start in enumerate(starts, 1)},
        "about.json": json.dumps(about),
        "run.py": _SCRIPT.format(
            names=names, digest=about["digest"], acceptance=ACCEPTANCE, **limits
        ),
    }
    if metric is not None:
        files["metric.json"] = as_json({"inv_metric": metric})
    return files


def write_files(folder: str | os.PathLike[str], texts: dict[str, str], *, overwrite: bool) -> Path:
    """Write them all, or none if that would lose a user's edits."""
    home = Path(folder).expanduser()
    if home.exists() and not home.is_dir():
        raise InputError(f"{home} is a file, and an export needs a folder")
    files = {home / name: text.encode() for name, text in texts.items()}
    for path, content in files.items():
        if path.exists() and not overwrite and path.read_bytes() != content:
            raise InputError(
                f"{path} is there already: name another folder, or use overwrite=True (--overwrite)"
            )
    home.mkdir(parents=True, exist_ok=True)
    if overwrite and "metric.json" not in texts:  # an earlier export's would not suit this one
        (home / "metric.json").unlink(missing_ok=True)
    for path, content in files.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
    return home
