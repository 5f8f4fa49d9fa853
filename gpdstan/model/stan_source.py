"""Write whole Stan programs from stan/programs, with just the functions that they call."""

import re
import textwrap
from functools import cache

import jinja2
import numpy as np

from gpdstan.model.families.base import Family
from gpdstan.model.parameters.blocks import integers
from gpdstan.model.parameters.table import Table
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.paths import bundled, stan_include_path
from gpdstan.runtime.records import StanVariables

_DEFINITION = re.compile(r"^/\*\*\n.*?\*/\n\S+ (\w+)\(.*?^}\n", re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_LIBRARY_MARK = "  LIBRARY\n"


def without_comments(code: str) -> str:
    """Leave only what stanc reads."""
    return _COMMENT.sub("", code)


@cache
def _library() -> dict[str, str]:
    """Read each function's text, with its comment and overloads, by name.

    One without such a comment is only for users' own programs.
    """
    functions: dict[str, str] = {}
    for path in sorted(stan_include_path().glob("*.stan")):
        for match in _DEFINITION.finditer(path.read_text("utf-8")):
            functions[match[1]] = functions.get(match[1], "") + match[0] + "\n"
    return functions


def _called(code: str) -> list[str]:
    code = without_comments(code)
    stated = [x + kind for x in re.findall(r"~ (\w+)\(", code) for kind in ("_lpmf", "_lpdf")]
    names = re.findall(r"(\w+)\(", code) + stated
    return [name for name in dict.fromkeys(names) if name in _library()]


def functions_for(code: str) -> str:
    """Return the text of the bundled functions that `code` needs, each after those it calls."""
    needed: dict[str, str] = {}

    def add(name: str) -> None:
        for other in _called(_library()[name]):
            if other != name and other not in needed:
                add(other)
        needed[name] = _library()[name]

    for name in _called(code):
        add(name)
    return textwrap.indent("".join(needed.values()), "  ")


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("stan") / "programs"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def write_program(
    program: str,
    dynamics: str,
    table: Table,
    family: Family,
    lengths: dict[str, str],
    **facts: object,
) -> str:
    """Fill in a model's "posterior", "plain" or "forecast" program, or with "" its only one.

    `dynamics` names the model's templates, which read `facts`. `lengths` gives the Stan
    integer that holds a vector's length, where that is not a constant.
    """
    types = {
        name: "real" if isinstance(held, str) else f"vector[{lengths.get(name, len(held))}]"
        for name, held in table.variables.items()
    }
    template = {"posterior": program, "": dynamics}.get(program, f"{dynamics}_{program}")
    return rendered(
        template,
        dynamics_file=f"{dynamics}.stan.jinja",
        table=table,
        family=family,
        types=types,
        integers=integers,
        **facts,
    )


def rendered(template: str, **facts: object) -> str:
    """Fill in a template of stan/programs, and add the bundled functions that it calls."""
    return _with_library(_templates().get_template(f"{template}.stan.jinja").render(**facts))


@cache
def _with_library(code: str) -> str:
    code = re.sub(r"\n +(?=\n)", "", code)  # a part that the model lacks leaves only its indent
    return code.replace(_LIBRARY_MARK, functions_for(code))


def by_name(declared: StanVariables) -> StanVariables:
    """Turn data by their declarations into data by their names."""
    return {declaration.split()[-1]: value for declaration, value in declared.items()}


def series_data(z: Floats) -> StanVariables:
    """Give the modelled series as every program takes it."""
    return {"T": z.size, "z": np.nan_to_num(z).astype(np.int64), "seen": (~np.isnan(z)).astype(int)}


def draws_data(variables: dict[str, Floats], states: Floats) -> StanVariables:
    """Give the forecast program its draws, and the state in which each left the recursion."""
    return variables | {"S": len(states), "state_size": states.shape[1], "states": states}
