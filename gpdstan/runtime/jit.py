"""numba's decorator with this package's settings and a cache that cannot go stale."""

import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from gpdstan.runtime import progress
from gpdstan.runtime.interrupts import interrupt_behind
from gpdstan.runtime.paths import PACKAGE, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_Options = dict[str, Any]  # of numba.njit

# numba compiles a callee again for each constant integer that it is given, unless through this.
variable = cast(Callable[[int], int], np.int64)


class _CompilationBar(event.Listener):
    """Shows a task while numba compiles, which it does under one lock, callees within callers."""

    def __init__(self) -> None:
        self._depth = 0
        self._shown = ExitStack()

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._shown.enter_context(progress.task("Compiling, for the first run only"))
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self._shown.close()


event.register("numba:compile", _CompilationBar())


def _path(module: str) -> Path:
    return PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")


@cache
def fingerprint(module: str) -> str:
    """Hash a module's source with that of every module of this package that it imports.

    numba checks only a function's own file, so after an update it would go on running
    old copies of the functions that it inlined from other files.
    """
    source = _path(module).read_text("utf-8")
    imported = []
    for origin, names in re.findall(r"^from (gpdstan\.[\w.]+) import (.*)", source, re.MULTILINE):
        is_module = _path(origin).exists()
        imported += [origin] if is_module else [f"{origin}.{x}" for x in names.split(", ")]
    text = source + "".join(map(fingerprint, imported))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _dispatcher(function: Callable[..., Any], name: str, options: _Options) -> Any:
    try:
        from gpdstan.runtime.code_cache import CodeCache

        folder = cache_folder() / "numba" / fingerprint(function.__module__)
        dispatcher = numba.njit(**options)(function)
        CodeCache(folder, name).serve(dispatcher)
    except (ImportError, AttributeError, TypeError):  # numba's private interface has changed
        # Its own cache tells functions apart by name, and not by their options.
        options = options | {"no_cpython_wrapper": False, "cache": True}
        return numba.njit(**options)(function)
    return dispatcher


class _Compiled:
    """A function that compiled code calls without the wrapper that Python needs.

    Most are never called from Python, and their wrappers would be a fifth of all the compiling.
    """

    def __init__(self, function: Callable[..., Any], options: _Options) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options

    @cached_property
    def _for_python(self) -> Any:
        return _dispatcher(self.py_func, self.py_func.__qualname__, self._options)

    @cached_property
    def _for_numba(self) -> Any:
        options = self._options | {"no_cpython_wrapper": True}
        return _dispatcher(self.py_func, f"{self.py_func.__qualname__}-callee", options)

    @property
    def _numba_type_(self) -> numba.types.Type:
        kind: numba.types.Type = numba.typeof(self._for_numba)
        return kind

    def __call__(self, *arguments: object, **named: object) -> object:
        try:
            return self._for_python(*arguments, **named)
        except SystemError as error:  # as which numba reports an interrupt
            raise interrupt_behind(error) or error from None


def _compile(function: Function, **options: bool | set[str]) -> Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    usual = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, _Compiled(function, options | usual))


def is_cached(module: str) -> bool:
    """Say whether any of a module's functions has been compiled and kept."""
    return (cache_folder() / "numba" / fingerprint(module)).is_dir()


def compiled(function: Function) -> Function:
    """Compile a function, keeping the order of its floating-point operations."""
    return _compile(function, fastmath={"contract"}, _nrt=True)


def plain(function: Function) -> Function:
    """Compile a function that does not allocate, and so needs no reference counting."""
    return _compile(function, fastmath={"contract"}, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small function into its callers, so that their loops can use SIMD.

    It may not allocate: it is built without reference counting, which costs more than it does.
    """
    return _compile(function, fastmath={"contract"}, forceinline=True, _nrt=False)


def summing(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, which SIMD needs. It may not allocate."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"}, _nrt=False)
