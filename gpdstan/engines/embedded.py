"""The embedded engine: stanli, an interpreter of Stan that needs no compiler."""

import hashlib
import io
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import stanli

from gpdstan.engines.base import (
    STATISTICS,
    NutsOutput,
    NutsRun,
    StanData,
    iterations_done,
    raise_if_refused,
)
from gpdstan.engines.output_files import as_files
from gpdstan.errors import EngineError, UnsupportedError
from gpdstan.runtime import progress
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import cache_folder, keep_in_cache, stan_include_path
from gpdstan.runtime.threads import core_count

_compiler_lock, _warnings_lock = threading.Lock(), threading.Lock()
_LACK = re.compile(r"stanli write_array: ([^|)]*).*are unavailable")
_WARMUP_THAT_ADAPTS = 150  # with fewer iterations, stanli leaves the metric as it is


class _ProgressLines(io.StringIO):
    """Stands in for standard output, where stanli prints its only account of progress."""

    def __init__(self, report: Callable[[float], None]) -> None:
        super().__init__()
        self._report = report
        self._done: dict[str, int] = {}
        self._real = sys.stdout
        self._sampler = threading.get_ident()

    def write(self, text: str) -> int:
        if done := iterations_done(text):
            self._done[text.partition("]")[0]] = done
            self._report(sum(self._done.values()))
        elif threading.get_ident() != self._sampler:  # the user's own, from another thread
            self._real.write(text)
        return len(text)


@cache
def _parsed(code: str) -> str:
    """Translate a program to stanc's intermediate form, or read that from the cache."""
    key = hashlib.sha256(f"{Embedded.version}\n{code}".encode()).hexdigest()[:24]
    file = cache_folder() / "stanli" / f"{key}.mir"
    with suppress(OSError):
        return file.read_text("utf-8")
    with _compiler_lock:
        parsed: str = stanli.stan_to_mir(code)
    keep_in_cache(file, parsed.encode())
    return parsed


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except EngineError:
        raise
    except RuntimeError as error:
        raise_if_refused(str(error))
        kind = UnsupportedError if "unsupported" in str(error) else EngineError
        raise kind(f"the embedded Stan engine failed: {error}") from error


def build(code: str, data: StanData) -> stanli.Model:
    """Bind a program to its data."""
    return stanli.Model(mir=_parsed(code), data=dict(data))


def _whole(code: str, data: StanData) -> stanli.Model:
    """Build a program of which nothing is left out. stanli says that within a note on speed."""
    with _warnings_lock, warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        model = build(code, data)
    for note in notes:
        if lack := _LACK.search(str(note.message)):
            raise UnsupportedError(
                f"the generated quantities need CmdStan: the embedded engine says {lack[1].strip()}"
            )
        warnings.warn(note.message, stacklevel=2)
    return model


def _without_lost_rows(values: Floats) -> Floats:
    """Refuse draws of which an error has turned some whole rows into NaN."""
    lost = np.isnan(values).all(axis=-1)
    if values.size and lost.any():
        raise UnsupportedError(
            f"generated quantities failed in {lost.sum():,} of {lost.size:,} draws, by a reject, a"
            " broken constraint or an invalid argument, and the embedded engine loses such a draw"
            " whole, where CmdStan keeps its parameters"
        )
    return values


def check_as_written(path: Path) -> None:
    """Let stanc itself follow a file's includes, so that an error cites the user's own line."""
    try:
        with _compiler_lock:
            code = path.read_text("utf-8-sig", errors="replace")
            stanli.stan_to_mir(code, include_paths=[path.parent, stan_include_path()])
    except RuntimeError as error:
        raise_if_refused(str(error).replace("'string'", f"'{path}'"))


def _completed(model: stanli.Model, start: StanData, seed: int) -> StanData:
    """Give every parameter a value, as CmdStan does: one that `start` lacks gets a random one."""
    declared = list(dict.fromkeys(name.partition("[")[0] for name in model.constrained_names))
    if set(declared) <= set(start):
        return {name: start[name] for name in declared} | {
            k: x for k, x in start.items() if not np.asarray(x).size
        }
    unmoved = {"warmup": 0, "adapt_engaged": False, "step_size": 1e-12, "max_depth": 1}
    drawn = model.sample(chains=1, samples=1, seed=seed, refresh=0, **unmoved)
    return {name: start.get(name, drawn[name][0]) for name in declared}


def unconstrained(model: stanli.Model, starts: list[StanData], seed: int = 1) -> Floats:
    """Give a row of Stan's own coordinates for each set of parameter values."""
    try:
        return np.array([model.unconstrain(_completed(model, x, seed)) for x in starts])
    except ValueError as error:
        raise EngineError(f"a starting value does not suit the program: {error}") from error


class Embedded:
    """Runs Stan in this process."""

    name = "embedded"
    version = f"stanli {version('stanli')}"
    gives_stan_fit = False

    def sample(
        self, code: str, data: StanData, run: NutsRun, report: Callable[[float], None]
    ) -> NutsOutput:
        showing = progress.is_watched()
        with _explained(), redirect_stdout(_ProgressLines(report)) if showing else nullcontext():
            model = _whole(code, data)
            started = time.perf_counter()
            fit = model.sample(
                chains=len(run.starts),
                parallel_chains=min(core_count(), len(run.starts)),
                inits=unconstrained(model, run.starts, run.seed) if any(run.starts) else None,
                warmup=min(run.warmup, _WARMUP_THAT_ADAPTS - 1) if run.keeps_metric else run.warmup,
                samples=run.draws,
                seed=run.seed,
                delta=run.target_accept,
                max_depth=run.max_depth,
                metric=run.metric,
                inv_metric=run.inverse_metric,
                refresh=20 if showing else 0,
            )
        shape = len(run.starts), run.draws
        statistics = {name: fit[column].reshape(shape) for column, name in STATISTICS.items()}
        output = NutsOutput(list(fit.names), _without_lost_rows(fit.draws()), statistics, {})
        if not run.keeps_files:
            return output
        seconds = time.perf_counter() - started
        return replace(output, files=as_files(output, run, fit.inv_metric, seconds))

    def generate(self, code: str, data: StanData, count: int, seed: int) -> Floats:
        with _explained():
            fit = _whole(code, data).sample(
                chains=1, warmup=0, samples=count, seed=seed, adapt_engaged=False, refresh=0
            )
        return _without_lost_rows(fit.draws()[0])

    def log_density(self, code: str, data: StanData, point: Floats) -> tuple[float, Floats]:
        with _explained():
            result: tuple[float, Floats] = build(code, data).log_prob_grad(point)
            return result
