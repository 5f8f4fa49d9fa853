"""The files with which anyone can run a fitted model in plain Stan."""

from gpdstan.engines.base import as_json
from gpdstan.model.future import Future
from gpdstan.results.fit import Fit
from gpdstan.runtime.seeds import stream

_CHAINS = 4
_SCRIPT = """\
from pathlib import Path
from cmdstanpy import CmdStanModel

here = Path(__file__).parent
model = CmdStanModel(stan_file=here / "model.stan")
inits = [str(path) for path in sorted(here.glob("init_*.json"))]
fit = model.sample(data=str(here / "data.json"), inits=inits, chains=len(inits), seed=1,
                   iter_warmup=500, iter_sampling=500, metric="dense_e", sig_figs=17)
print(fit.summary().filter(regex=r"^({names}|forecast)\\b", axis=0).to_string())
print(fit.diagnose())
"""


def plain_stan_files(fit: Fit, future: Future) -> dict[str, str]:
    """Give, by name, the program, its data, a draw to start each chain from, and a script."""
    posterior, rows = fit.posterior, fit.sample.rows
    program = posterior.plain_program(future)
    starts = posterior.initial_values(stream(fit.seed, "inits").choice(rows, _CHAINS))
    return {
        "model.stan": program.code,
        "data.json": as_json(program.data),
        **{f"init_{chain}.json": as_json(start) for chain, start in enumerate(starts, 1)},
        "run.py": _SCRIPT.format(names="|".join(program.reported)),
    }
