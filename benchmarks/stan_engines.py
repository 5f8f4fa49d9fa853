"""Processor time on CmdStan: against the embedded engine, and of exported scripts against `fit`.

Usage: python benchmarks/stan_engines.py [SECTION ...]

It needs CmdStan, and reads the real series as speed.py does. Compilation is left out.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measuring import DATA, sized

import gpdstan as gs
from gpdstan.engines.cmdstan import CmdStan
from gpdstan.engines.installation import in_its_environment


def processor_seconds(call: Callable[[], object]) -> float:
    """Time a call, with its threads and child processes."""
    before = sum(os.times()[:4])
    call()
    return sum(os.times()[:4]) - before


def engines() -> None:
    """Run NUTS on each engine, and on the one that "auto" takes."""
    jobs = gs.datasets.load("us_employment_change")[-144:]
    strikes = gs.datasets.load("wildlife_strikes")[-144:]
    names = {"group": "item", "date_column": "date", "column": "sales", "exog": "log_price"}
    sales, affine = gs.datasets.load("simulated_sales"), gs.GPDINGARCH(variance="affine")
    folder = tempfile.TemporaryDirectory()
    affine.fit(strikes.diff()[1:], seed=1).export(folder.name)
    fits = {
        "the paper's model, signed": partial(affine.fit, jobs),
        "the paper's model, counts": partial(gs.GPDINGARCH(family="gp").fit, strikes),
        "structural, counts": partial(gs.StructuralINGARCH().fit, strikes),
        "panel, counts": partial(gs.fit_many, sales, gs.PanelINGARCH(), workers=1, **names),
        "an export, signed": partial(gs.fit_exported, folder.name),
    }
    for name, fit in list(fits.items())[sized(slice(None), slice(1, 2))]:
        seconds = {}
        for engine in ("cmdstan", "embedded", "auto"):
            fit(engine=engine, seed=1, draws=10, warmup=10, chains=1)
            seconds[engine] = processor_seconds(partial(fit, engine=engine, seed=1))
        times = ", ".join(f"{engine} {x:.2f} s" for engine, x in seconds.items())
        ratio = seconds.pop("auto") / min(seconds.values())
        print(f"{name}: {times}; auto over the faster {ratio:.2f} (aim 1.2)", flush=True)


def script_seconds(fit: gs.Fit) -> tuple[float, str]:
    """Export a fit and run its script; also return the script's verdict."""
    home = CmdStan().home
    settings = {"env": os.environ | {"CMDSTAN": str(home)}, "capture_output": True, "check": True}

    def python(*arguments: str) -> str:
        command = in_its_environment(home, [sys.executable, *arguments])
        return subprocess.run(command, text=True, **settings).stdout

    with tempfile.TemporaryDirectory() as folder:
        fit.export(folder)
        compile_it = "import cmdstanpy, sys; cmdstanpy.compile_stan_file(sys.argv[1])"
        python("-c", compile_it, str(Path(folder, "model.stan")))
        printed: list[str] = []
        seconds = processor_seconds(lambda: printed.append(python(str(Path(folder, "run.py")))))
    return seconds, printed[0].splitlines()[-2]


def scripts() -> None:
    """Compare the exported script with the mean of three fits on each engine."""
    for name, model, diff in [
        ("schiphol_accidents", gs.GPDINGARCH(), 1),
        ("sweden_population_growth", gs.GPDINGARCH(signed=True, variance="affine"), 0),
    ][sized(0, 1) :]:
        y = gs.read_series(DATA / f"{name}.csv", column="value")[: sized(None, 15)]
        seconds, verdict = script_seconds(model.fit(y, diff=diff, engine="embedded", seed=1))
        print(f"{name}: script {seconds:.0f} s. {verdict}", flush=True)
        for engine in ("embedded", "cmdstan"):
            fit = partial(model.fit, y, diff=diff, engine=engine)
            fit(seed=1, draws=10, warmup=10, chains=1)
            mean = statistics.mean(processor_seconds(partial(fit, seed=x)) for x in (1, 2, 3))
            print(
                f"  over fit's {mean:.1f} s on {engine}: {seconds / mean:.1f} (aim 20)", flush=True
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {f.__name__: f for f in (engines, scripts)}
    for section in sys.argv[1:] or sections:
        sections[section]()
