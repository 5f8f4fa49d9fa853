"""Read a user's Stan program."""

import re
from pathlib import Path

from gpdstan.errors import InputError
from gpdstan.model.stan_source import without_comments
from gpdstan.runtime.paths import stan_include_path

_INCLUDE = re.compile(r"""^[ \t]*#include[ \t]+["'<]?([^\s"'>]+)["'>]?""", re.MULTILINE)
_MOST_NESTED = 10


def read_program(path: Path, depth: int = 0) -> str:
    """Read a program, with the files that it includes from its own folder or the bundled ones."""
    if depth > _MOST_NESTED:
        raise InputError(f"{path.name} includes itself")

    def included(match: re.Match[str]) -> str:
        places = [folder / match[1] for folder in (path.parent, stan_include_path())]
        found = next(filter(Path.is_file, places), None)
        return match[0] if found is None else read_program(found, depth + 1)  # stanc says if absent

    return _INCLUDE.sub(included, path.read_text("utf-8-sig", errors="replace"))


def parameter_declarations(code: str) -> list[str]:
    """List the statements of the parameters block, without comments or needless spaces."""
    block = re.search(r"(?:^|\})\s*parameters\s*\{(.*?;)\s*\}", without_comments(code), re.DOTALL)
    return [" ".join(x.split()) for x in block[1].split(";")[:-1]] if block else []


def declared_names(declarations: list[str]) -> list[str]:
    """Give the variables that they declare, of which one statement can have several."""
    lists = [re.search(r"\w+(?: ?, ?\w+)*$", statement) for statement in declarations]
    return [name for found in lists if found for name in re.findall(r"\w+", found[0])]
