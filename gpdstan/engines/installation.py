"""Find CmdStan, and compile programs with it into the user's cache."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import psutil
from filelock import FileLock

from gpdstan.engines.base import raise_if_refused
from gpdstan.errors import EngineError
from gpdstan.runtime import progress
from gpdstan.runtime.paths import atomic_path, cache_folder

# In a process of its own, since importing cmdstanpy changes logging and makes a temporary folder.
_COMPILE = "import cmdstanpy, sys; cmdstanpy.compile_stan_file(sys.argv[1])"
HOW_TO_INSTALL = (
    "To install CmdStan, get a C++ compiler and make, then run"
    " `python -m cmdstanpy.install_cmdstan`; or use `conda install -c conda-forge cmdstan`."
    " Set CMDSTAN if it is not under ~/.cmdstan."
)
# What `conda activate` does, for the environment given as $0. Its compilers need those settings.
_ACTIVATE = (
    'export CONDA_PREFIX="$0" PATH="$0/bin:$PATH";'
    ' for script in "$0"/etc/conda/activate.d/*.sh; do . "$script"; done; exec "$@"'
)
_COMPILERS = ("g++", "clang++")
EXECUTABLE = ".exe" if os.name == "nt" else ""


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)[:3]))


def locate() -> Path:
    """Look where cmdstanpy would, and in the conda environment that this Python belongs to."""
    if setting := os.environ.get("CMDSTAN"):
        if not Path(setting).is_dir():
            raise EngineError(f"CMDSTAN is set to {setting}, which is not a folder")
        return Path(setting).resolve()
    for folder in (
        Path(sys.prefix, "bin", "cmdstan"),
        Path(sys.prefix, "Library", "bin", "cmdstan"),
    ):
        if folder.is_dir():
            return folder.resolve()
    installed = list(Path("~/.cmdstan").expanduser().glob("cmdstan-[0-9]*/"))
    if not installed:
        raise EngineError("CmdStan was not found: CMDSTAN is not set, and ~/.cmdstan holds none")
    return max(installed, key=lambda path: _numbers(path.name))


def _inactive_environment(home: Path) -> Path | None:
    """Find the conda environment that a CmdStan came with, unless it is the active one."""
    found = next((x for x in home.parents[:3] if (x / "conda-meta").is_dir()), None)
    active = os.environ.get("CONDA_PREFIX")
    is_condas = found is not None and home.parent.name == "bin"
    return found if is_condas and not (active and Path(active).resolve() == found) else None


def in_its_environment(home: Path, command: list[str]) -> list[str]:
    """Make a command activate the conda environment of this CmdStan, if it needs that."""
    environment = _inactive_environment(home)
    return command if environment is None else ["bash", "-c", _ACTIVATE, str(environment), *command]


def usable_version(home: Path) -> str:
    """Return a CmdStan's version, or say why it cannot be used."""
    makefile = home / "makefile"
    text = makefile.read_text("utf-8", "replace") if makefile.is_file() else ""
    if not (found := re.search(r"CMDSTAN_VERSION := (\S+)", text)):
        raise EngineError(f"{home} is not a CmdStan folder: it lacks CmdStan's makefile")
    if not (home / "bin" / f"stanc{EXECUTABLE}").is_file():
        raise EngineError(f"the CmdStan in {home} is not built: run `make build` there")
    if _numbers(found[1]) < (2, 35):
        raise EngineError(f"the CmdStan in {home} is {found[1]}, and 2.35 or newer is needed")
    if _numbers(found[1]) < (2, 37) and _numbers(version("cmdstanpy")) >= (2,):
        raise EngineError(
            f"cmdstanpy {version('cmdstanpy')} cannot run CmdStan {found[1]}:"
            " install CmdStan 2.37 or newer, or 'cmdstanpy<2'"
        )
    if environment := _inactive_environment(home):
        if os.name == "nt" or not shutil.which("bash"):
            raise EngineError(
                f"the CmdStan in {home} is conda's, and compiles only once its environment is"
                f" active: run `conda activate {environment}` first"
            )
        return found[1]  # that environment has make and a compiler
    # Windows is left to the compilation, since what is needed depends on cmdstanpy: 1.3 runs
    # mingw32-make from the PATH, and 2.0 also takes make, or an RTools that it installed.
    if os.name != "nt" and not shutil.which(os.environ.get("MAKE", "make")):
        raise EngineError("CmdStan needs `make`, which is not on the PATH")
    if os.name != "nt" and not (os.environ.get("CXX") or any(map(shutil.which, _COMPILERS))):
        raise EngineError("CmdStan needs a C++ compiler, and none is on the PATH")
    return found[1]


def failure(home: Path, action: str, log: str) -> EngineError:
    """Describe a failure by the most telling lines of its log."""
    lines = [x for x in log.split("\n") if not re.match(r'Traceback|  File "|    ', x)]
    telling = [x for x in lines if re.search(r"error|exception|not found|no such|\*\*\*", x, re.I)]
    cause = " ".join(" ".join(telling[:3] or lines[-5:]).split())[:600]
    return EngineError(f"the CmdStan in {home} could not {action} the program ({cause})")


def _end_with_descendants(process: subprocess.Popen[bytes]) -> None:
    family = []
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        parent.suspend()  # or it could start another while these are ended
        family = parent.children(recursive=True)
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.kill()
    process.wait()


def _check_with_stanc(home: Path, folder: Path) -> None:
    """Raise stanc's message if it refuses the program. Any other fault is left to the build."""
    command = [
        str(home / "bin" / f"stanc{EXECUTABLE}"),
        "program.stan",
        "--filename-in-msg=model.stan",
    ]
    with suppress(OSError):
        checked = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
        (folder / "program.hpp").unlink(missing_ok=True)
        raise_if_refused(checked.stderr)


def compile_in(home: Path, code: str, folder: Path) -> Path:
    """Compile a program in a scratch folder; return its executable there."""
    (folder / "program.stan").write_text(code, "utf-8")
    _check_with_stanc(home, folder)
    command = [sys.executable, "-P", "-c", _COMPILE, str(folder / "program.stan")]
    process = subprocess.Popen(
        in_its_environment(home, command),
        env=os.environ | {"CMDSTAN": str(home), "TMPDIR": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    with process:
        try:
            log = process.communicate()[0]
        except BaseException:
            _end_with_descendants(process)
            raise
    if process.returncode:
        raise failure(home, "compile", log.decode("utf-8", "replace"))
    return folder / f"program{EXECUTABLE}"


def cached_executable(home: Path, release: str, code: str) -> Path:
    """Return a program's executable, compiling it unless this or another process has."""
    key = hashlib.sha256(f"{home}\n{release}\n{code}".encode()).hexdigest()[:20]
    target = cache_folder() / "cmdstan" / f"program_{key}{EXECUTABLE}"
    if target.exists():
        return target
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(target.with_suffix(".lock")), progress.task("Compiling Stan (once)"):
            if not target.exists():
                with tempfile.TemporaryDirectory(prefix="gpdstan") as folder:
                    built = compile_in(home, code, Path(folder))
                    with atomic_path(target) as scratch:
                        shutil.copy(built, scratch)
    except OSError as error:
        raise EngineError(f"cannot keep compiled programs ({error}): set GPDSTAN_CACHE") from None
    return target
