"""Compiled code is never served stale, nor for another signature."""

import os
import shutil
import subprocess
import sys
from functools import partial

import numba
import pytest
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


def test_numbas_own_cache_serves_if_its_private_interface_changes(tmp_path):
    (tmp_path / "script.py").write_text("""
import sys
sys.modules["gpdstan.runtime.code_cache"] = None
from gpdstan.runtime.jit import compiled, inlined
@inlined
def inner(x): return 2 * x
@compiled
def outer(x): return inner(x) + 1
print(outer(3), inner(4))
""")
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
        assert printed.split() == ["7", "8"]
    assert list(tmp_path.glob("__pycache__/script.outer*.nbc"))


@pytest.mark.slow
def test_the_first_runs_helper_compiles_what_the_forecast_then_finds(tmp_path):
    environment = os.environ | {"GPDSTAN_CACHE": str(tmp_path)}
    run = partial(subprocess.run, env=environment, check=True, capture_output=True)
    run([sys.executable, "-m", "gpdstan.cli.compiling", "gp"])
    ahead = [*tmp_path.rglob("draw_paths*"), *tmp_path.rglob("log_sf_array*")]
    run([sys.executable, "-m", "gpdstan", "forecast", ROOT / "data" / "wildlife_strikes.csv"])
    assert len(ahead) == 2
    assert ahead == [*tmp_path.rglob("draw_paths*"), *tmp_path.rglob("log_sf_array*")]
    assert not list(tmp_path.rglob("_stable_polynomial*"))  # which only the paper's model needs
