"""Where the bundled files and the per-user cache are, and how files are written."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from gpdstan.errors import InputError
from gpdstan.runtime.interrupts import stop_if_asked

PACKAGE = Path(__file__).parents[1]


def bundled(folder: str) -> Path:
    """Find a bundled folder: inside the package in a wheel, beside it in a checkout."""
    inside = PACKAGE / folder
    return inside if inside.is_dir() else PACKAGE.parent / folder


def stan_include_path() -> Path:
    """Return the folder of Stan functions, for the include path of your own programs.

    Returns
    -------
    pathlib.Path
        The folder that holds ``gpd.stan``, ``ingarch.stan`` and the other function files.

    Examples
    --------
    >>> (gs.stan_include_path() / "gpd.stan").is_file()
    True
    """
    return bundled("stan") / "functions"


def cache_folder() -> Path:
    """Return the per-user cache, which ``GPDSTAN_CACHE`` overrides. It may not exist yet."""
    return Path(os.environ.get("GPDSTAN_CACHE") or platformdirs.user_cache_dir("gpdstan"))


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make a failed write name this file, where it would name none or a scratch one."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, os.strerror(error.errno), os.fspath(path)) from error


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is whole and on disk."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    scratch = target.with_name(f".gpdstan-{secrets.token_hex(6)}{target.suffix}")
    try:
        with naming(path):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            stop_if_asked()
            scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def keep_in_cache(path: Path, content: bytes) -> None:
    """Write a file of the cache whole, or not at all if its folder cannot be written."""
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
