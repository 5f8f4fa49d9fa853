"""The CmdStan engine: compile once into the user's cache, and run through cmdstanpy."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from filelock import FileLock

from gpdstan.engines.base import STATISTICS, NutsRun, StanData, iterations_done
from gpdstan.errors import EngineError
from gpdstan.runtime import progress
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import atomic_path, cache_folder
from gpdstan.runtime.threads import core_count

HOW_TO_INSTALL = (
    "To install CmdStan, get a C++ compiler and make, then run"
    " `python -m cmdstanpy.install_cmdstan`; or use `conda install -c conda-forge cmdstan`."
    " Set CMDSTAN if it is not under ~/.cmdstan."
)
_COMPILERS = ("g++", "clang++")
_EXECUTABLE = ".exe" if os.name == "nt" else ""


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)[:3]))


def _locate() -> Path:
    """Look where cmdstanpy would."""
    if setting := os.environ.get("CMDSTAN"):
        if not Path(setting).is_dir():
            raise EngineError(f"CMDSTAN is set to {setting}, which is not a folder")
        return Path(setting).resolve()
    installed = list(Path("~/.cmdstan").expanduser().glob("cmdstan-[0-9]*/"))
    if not installed:
        raise EngineError("CmdStan was not found: CMDSTAN is not set, and ~/.cmdstan holds none")
    return max(installed, key=lambda path: _numbers(path.name))


def _usable_version(home: Path) -> str:
    makefile = home / "makefile"
    text = makefile.read_text("utf-8", "replace") if makefile.is_file() else ""
    if not (found := re.search(r"CMDSTAN_VERSION := (\S+)", text)):
        raise EngineError(f"{home} is not a CmdStan folder: it lacks CmdStan's makefile")
    if not (home / "bin" / f"stanc{_EXECUTABLE}").is_file():
        raise EngineError(f"the CmdStan in {home} is not built: run `make build` there")
    if _numbers(found[1]) < (2, 35):
        raise EngineError(f"the CmdStan in {home} is {found[1]}, and 2.35 or newer is needed")
    if _numbers(found[1]) < (2, 37) and _numbers(version("cmdstanpy")) >= (2,):
        raise EngineError(
            f"cmdstanpy {version('cmdstanpy')} cannot run CmdStan {found[1]}:"
            " install CmdStan 2.37 or newer, or 'cmdstanpy<2'"
        )
    # On Windows, cmdstanpy finds the toolchain itself.
    if os.name != "nt" and not shutil.which(os.environ.get("MAKE", "make")):
        raise EngineError("CmdStan needs `make`, which is not on the PATH")
    if os.name != "nt" and not (os.environ.get("CXX") or any(map(shutil.which, _COMPILERS))):
        raise EngineError("CmdStan needs a C++ compiler, and none is on the PATH")
    return found[1]


def _end_with_descendants(process: subprocess.Popen[bytes]) -> None:
    family = []
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        parent.suspend()  # or it would start the next chain as soon as one ended
        family = parent.children(recursive=True)
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.kill()
    process.wait()


class CmdStan:
    """Runs Stan as compiled programs. Making one raises `EngineError` if it could not work."""

    name = "cmdstan"

    def __init__(self) -> None:
        self.home = _locate()
        self.version = f"CmdStan {_usable_version(self.home)}, cmdstanpy {version('cmdstanpy')}"

    def _work(
        self, folder: Path, request: dict[str, Any], report: Callable[[float], None] | None = None
    ) -> None:
        (folder / "request.json").write_text(json.dumps(request), "utf-8")
        script = Path(__file__).with_name("cmdstan_worker.py")
        environment = os.environ | {"CMDSTAN": str(self.home), "TMPDIR": str(folder)}
        command = [sys.executable, "-P", str(script), str(folder)]
        with (folder / "worker.log").open("wb") as log:
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=log, stderr=log
            )
            try:
                while process.poll() is None:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(0.2)
                    if report and progress.is_showing():
                        logs = folder.glob("*stdout*.txt")
                        report(sum(iterations_done(x.read_text("utf-8", "replace")) for x in logs))
            except BaseException:
                _end_with_descendants(process)
                raise
            finally:
                process.communicate()  # closes the pipe by which the worker knows that we live
        if process.returncode:
            lines = (folder / "worker.log").read_text("utf-8", "replace").split("\n")
            telling = [line for line in lines if re.search(r"error|exception|\*\*\*", line, re.I)]
            cause = " ".join(" ".join(telling[:3] or lines[-5:]).split())[:600]
            raise EngineError(
                f"the CmdStan in {self.home} could not {request['action']} the program ({cause});"
                " engine='embedded' needs no CmdStan"
            )

    def executable(self, code: str) -> Path:
        """Return a program's executable, compiling it unless this or another process has."""
        key = hashlib.sha256(f"{self.home}\n{self.version}\n{code}".encode()).hexdigest()[:20]
        target = cache_folder() / "cmdstan" / f"program_{key}{_EXECUTABLE}"
        if target.exists():
            return target
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(target.with_suffix(".lock")), progress.task("Compiling Stan (once)"):
                if not target.exists():
                    with tempfile.TemporaryDirectory(prefix="gpdstan") as folder:
                        Path(folder, "program.stan").write_text(code, "utf-8")
                        self._work(Path(folder), {"action": "compile"})
                        with atomic_path(target) as scratch:
                            shutil.copy(Path(folder, f"program{_EXECUTABLE}"), scratch)
        except OSError as error:
            raise EngineError(
                f"cannot keep compiled programs ({error}): set GPDSTAN_CACHE"
            ) from None
        return target

    def _run(
        self,
        code: str,
        data: StanData,
        request: dict[str, Any],
        report: Callable[[float], None] | None = None,
    ) -> tuple[list[str], Floats]:
        request = request | {"executable": str(self.executable(code))}
        with tempfile.TemporaryDirectory(prefix="gpdstan") as folder:
            text = json.dumps(dict(data), default=lambda array: array.tolist())
            Path(folder, "data.json").write_text(text, "utf-8")
            self._work(Path(folder), request, report)
            with np.load(Path(folder, "result.npz")) as result:
                return result["names"].tolist(), result["values"]

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> tuple[Floats, dict[str, Floats]]:
        request = {
            "action": "sample",
            "chains": len(run.starts),
            "parallel_chains": min(core_count(), len(run.starts)),
            "force_one_process_per_chain": True,
            "inits": [{"whitened": start.tolist()} for start in run.starts],
            "iter_warmup": run.warmup,
            "iter_sampling": run.draws,
            "seed": run.seed,
            "adapt_delta": run.target_accept,
            "max_treedepth": run.max_depth,
            "metric": run.metric,
            "refresh": 1 if progress.is_showing() else None,  # its log is written in blocks
        }
        names, values = self._run(code, data, request, report)
        statistics = {name: values[..., names.index(column)] for column, name in STATISTICS.items()}
        return values[..., [not name.endswith("__") for name in names]], statistics

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        request = {"action": "sample", "chains": 1, "iter_sampling": count, "seed": seed}
        names, values = self._run(
            code, data, request | {"fixed_param": True, "adapt_engaged": False}
        )
        return values[0][:, [not name.endswith("__") for name in names]]

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        request = {"action": "log_density", "params": {"whitened": point.tolist()}}
        _, values = self._run(code, data, request)
        return float(values[0, 0]), values[0, 1:]
