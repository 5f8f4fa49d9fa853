"""The CmdStan engine. cmdstanpy compiles a program and reads its files; it is run directly.

Going through cmdstanpy would cost each call a new Python process, in which alone it can be
kept from changing global state, and from outliving Ctrl-C.
"""

import os
import subprocess
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpdstan.engines.base import STATISTICS, NutsOutput, NutsRun, StanData, as_json, iterations_done
from gpdstan.engines.installation import (
    cached_executable,
    compile_in,
    failure,
    locate,
    usable_version,
)
from gpdstan.errors import EngineError
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.threads import checkpoint, thread_map

if TYPE_CHECKING:
    from cmdstanpy import CmdStanMCMC as CmdStanMCMC  # for the types of other folders


def _read_csv(path: Path) -> tuple[list[str], Floats]:
    header, *rows = (x for x in path.read_text("utf-8", "replace").splitlines() if x[:1] != "#")
    return header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2)


def _bracketed(column: str) -> str:
    """Turn a CSV's name, such as ``path.2.1``, into ``path[2,1]``."""
    variable, *indices = column.split(".")
    return f"{variable}[{','.join(indices)}]" if indices else variable


def _without_statistics(names: list[str], values: Floats) -> Floats:
    return values[..., [not name.endswith("__") for name in names]]


@contextmanager
def _folder_with(data: StanData) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gpdstan") as folder:
        Path(folder, "data.json").write_text(as_json(data), "utf-8")
        yield Path(folder)


class CmdStan:
    """Runs Stan as compiled programs. Making one raises `EngineError` if it could not work."""

    name = "cmdstan"
    gives_stan_fit = True

    def __init__(self) -> None:
        self.home = locate()
        self._release = usable_version(self.home)
        self.version = f"CmdStan {self._release}, cmdstanpy {version('cmdstanpy')}"

    def executable(self, code: str) -> Path:
        """Return a program's executable, which is compiled once."""
        return cached_executable(self.home, self._release, code).absolute()

    def _run(
        self,
        executable: Path,
        folder: Path,
        arguments: str,
        output: str = "output.csv",
        progressed: Callable[[int], None] = lambda iterations: None,
    ) -> tuple[list[str], Floats]:
        """Run in a folder that has the data; return the output's column names and rows."""
        # The default of 6 or 8 digits would blur the importance weights and round large counts.
        files = f"data file=data.json output file={output} sig_figs=18 refresh=1"
        command = [str(executable), *f"{arguments} {files} save_cmdstan_config=1".split()]
        tbb = os.environ.get("STAN_TBB") or self.home / "stan/lib/stan_math/lib/tbb"
        path = {"PATH": f"{tbb};{os.environ.get('PATH', '')}"} if os.name == "nt" else {}
        log: deque[str] = deque(maxlen=30)
        try:
            # If this process is killed outright, the next line of progress ends the program.
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=os.environ | path,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
            )
        except OSError as error:
            raise failure(self.home, "start", str(error)) from None
        with process:
            try:
                for line in process.stdout or ():
                    checkpoint()
                    log.append(line)
                    if done := iterations_done(line):
                        progressed(done)
            except BaseException:
                process.kill()
                raise
        if process.returncode:
            raise failure(self.home, "run", "".join(log))
        return _read_csv(folder / output)

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> NutsOutput:
        executable = self.executable(code)
        done = [0] * len(run.starts)

        metric_file = "" if run.inverse_metric is None else " metric_file=metric.json"
        windows = " init_buffer=0 window=0 term_buffer=0" if run.keeps_metric else ""

        def chain(c: int) -> tuple[list[str], Floats]:
            def progressed(iterations: int) -> None:
                done[c] = iterations
                report(sum(done))

            (folder / f"init_{c + 1}.json").write_text(as_json(run.starts[c]))
            arguments = (
                f"id={c + 1} random seed={run.seed} init=init_{c + 1}.json method=sample"
                f" num_samples={run.draws} num_warmup={run.warmup} algorithm=hmc engine=nuts"
                f" max_depth={run.max_depth} metric={run.metric}{metric_file}"
                f" adapt delta={run.target_accept} save_metric=1{windows}"
            )
            return self._run(executable, folder, arguments, f"output_{c + 1}.csv", progressed)

        with _folder_with(data) as folder:
            if run.inverse_metric is not None:
                (folder / "metric.json").write_text(as_json({"inv_metric": run.inverse_metric}))
            chains = thread_map(chain, range(len(run.starts)))
            files = {path.name: path.read_bytes() for path in sorted(folder.glob("output_*"))}
        names = chains[0][0]
        values = np.array([rows for _, rows in chains])
        statistics = {name: values[..., names.index(column)] for column, name in STATISTICS.items()}
        columns = [_bracketed(name) for name in names if not name.endswith("__")]
        return NutsOutput(columns, _without_statistics(names, values), statistics, files)

    def _generate(self, executable: Path, folder: Path, count: int, seed: int) -> Floats:
        arguments = (
            f"random seed={seed} method=sample num_samples={count} num_warmup=0"
            " algorithm=fixed_param adapt engaged=0"
        )
        return _without_statistics(*self._run(executable, folder, arguments))

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        executable = self.executable(code)
        with _folder_with(data) as folder:
            return self._generate(executable, folder, count, seed)

    def try_out(self, code: str) -> None:
        """Compile a program without data or parameters afresh, and run it."""
        with _folder_with({}) as folder:
            self._generate(compile_in(self.home, code, folder), folder, 1, 1)

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        executable = self.executable(code)
        with _folder_with(data) as folder:
            (folder / "point.json").write_text(as_json({"whitened": point}))
            _, values = self._run(executable, folder, "log_prob constrained_params=point.json")
        return float(values[0, 0]), values[0, 1:]


def cmdstanpy_fit(folder: Path) -> "CmdStanMCMC":
    """Read a folder of `NutsOutput.files` as a ``cmdstanpy.CmdStanMCMC``."""
    import cmdstanpy

    files = sorted(folder.iterdir(), key=lambda path: (len(path.name), path.name))
    if hasattr(cmdstanpy, "from_output_files"):  # from 2.0
        fit = cmdstanpy.from_output_files(files)
    else:
        fit = cmdstanpy.from_csv([str(path) for path in files if path.suffix == ".csv"])
    if not isinstance(fit, cmdstanpy.CmdStanMCMC):
        raise EngineError("CmdStan's files are not those of a run of NUTS")
    return fit
