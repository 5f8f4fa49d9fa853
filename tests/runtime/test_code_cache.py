"""Compiled code is never served stale, nor for another signature."""

import os
import shutil
import subprocess
import sys

import numba
from support import ROOT

from gpdstan.engines import embedded
from gpdstan.runtime.code_cache import CodeCache


def test_no_stale_code_where_the_caches_folder_cannot_be_made(tmp_path):
    package = tmp_path / "gpdstan"
    shutil.copytree(ROOT / "gpdstan" / "runtime", package / "runtime")
    shutil.copy(ROOT / "gpdstan" / "errors.py", package)
    (package / "__init__.py").touch()
    header = "from gpdstan.runtime.jit import compiled, inlined\n"
    (package / "outer.py").write_text(
        f"{header}from gpdstan.inner import inner\n@compiled\ndef outer(): return inner()\n"
    )
    (tmp_path / "a file").touch()
    environment = os.environ | {"GPDSTAN_CACHE": str(tmp_path / "a file" / "cache")}
    for answer in ("1", "22"):
        (package / "inner.py").write_text(f"{header}@inlined\ndef inner(): return {answer}\n")
        command = [sys.executable, "-c", "from gpdstan.outer import outer; print(outer())"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        assert printed.strip() == answer


def doubled(x):
    return 2 * x


def cached_in(folder):
    dispatcher = numba.njit(doubled)
    dispatcher._cache = CodeCache(folder, "doubled")
    return dispatcher


def test_workers_that_compile_at_once_write_different_files(tmp_path):
    """Each starts from an empty folder, as in a race. numba's own would both write number 1."""
    for worker, argument in (("first", 3), ("second", 0.25)):
        cached_in(tmp_path / worker)(argument)
        shutil.copytree(tmp_path / worker, tmp_path / "shared", dirs_exist_ok=True)
    later = cached_in(tmp_path / "shared")
    assert (later(3), later(0.25)) == (6, 0.5)
    assert (len(later.stats.cache_hits), len(later.stats.cache_misses)) == (2, 0)


def test_a_damaged_or_misnamed_file_is_compiled_again(tmp_path):
    first = cached_in(tmp_path)
    first(3), first(0.25)
    one, other = tmp_path.iterdir()
    other.write_bytes(one.read_bytes())
    one.write_bytes(one.read_bytes()[:100])
    later = cached_in(tmp_path)
    assert (later(3), later(0.25), len(later.stats.cache_hits)) == (6, 0.5, 0)


def test_a_parsed_stan_program_is_kept_for_the_next_process(tmp_path, monkeypatch):
    monkeypatch.setenv("GPDSTAN_CACHE", str(tmp_path))
    code = "parameters {{ real kept; }} model {{ target += -{} * kept; }}"
    embedded.build(code.format(2), {})
    embedded._parsed.cache_clear()
    with monkeypatch.context() as patch:
        patch.delattr("stanli.stan_to_mir")
        assert embedded.build(code.format(2), {}).log_prob_grad([1.0])[0] == -2
    assert embedded.build(code.format(3), {}).log_prob_grad([1.0])[0] == -3
