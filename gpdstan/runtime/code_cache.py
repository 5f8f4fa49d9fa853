"""A disk cache of compiled code, in place of numba's own, which can serve the wrong code.

numba moves to ``__pycache__`` in silence if its folder cannot be made, and there it misses changes
to inlined functions. It also numbers its files through an index, so two processes that compile
different signatures at once can take the same number. Here a file is named by its own key.
"""

import hashlib
import inspect
import pickle
import sys
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import CPUCodegen
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUContext
from numba.core.serialize import dumps

from gpdstan.runtime.paths import keep_in_cache


class _Serialiser(CompileResultCacheImpl):
    """numba's conversions of compiled code to plain data and back."""

    def __init__(self) -> None:
        """Skip numba's search for a folder."""


class CodeCache(NullCache):
    """One function's compiled signatures. If `folder` cannot be written, nothing is kept."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name

    def serve(self, dispatcher: Any) -> None:
        """Take the place of a function's cache, unless numba no longer asks what this answers."""
        if type(dispatcher._cache) is not NullCache:
            raise TypeError("numba's cache has changed")
        for method in (NullCache().load_overload, NullCache().save_overload):
            inspect.signature(method).bind("signature", "context or result")
        inspect.signature(_Serialiser().rebuild).bind("context", "code")
        inspect.signature(_Serialiser().reduce).bind("result")
        dispatcher._cache = self

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def _file(self, signature: object, codegen: CPUCodegen) -> Path:
        versions = numba.__version__, sys.implementation.cache_tag
        key = repr((signature, codegen.magic_tuple(), versions))
        return self._folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, signature: object, context: CPUContext) -> CompileResult | None:
        context.refresh()
        try:
            content = self._file(signature, context.codegen()).read_bytes()
            saved_signature, code = pickle.loads(content)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        if saved_signature != signature:  # two types can have the same name
            return None
        result: CompileResult | None = _Serialiser().rebuild(context, code)
        return result

    def save_overload(self, signature: object, result: CompileResult) -> None:
        library = result._asdict()["library"]
        if library.has_dynamic_globals:  # addresses that hold only in this process
            return
        content = dumps((signature, _Serialiser().reduce(result)))
        keep_in_cache(self._file(signature, result.codegen), content)
