"""The package keeps to the layout of docs/architecture.md."""

import ast
import graphlib
import re

from support import ROOT

import gpdstan as gs

PACKAGE = ROOT / "gpdstan"
HOMES = {"stanli": "engines", "cmdstanpy": "engines", "arviz": "results", "matplotlib": "plots"}


def layers():
    """Read the places from the manual's table, the lowest first."""
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    places = re.findall(r"`(\w+)", " ".join(cells))
    return ["version", "errors", *reversed(places), "__init__", "__main__"]


def imported(node):
    """Yield what runs on import or in a call; imports for type checkers alone do not."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def import_graph():
    paths = {".".join(x.relative_to(ROOT).with_suffix("").parts): x for x in PACKAGE.rglob("*.py")}
    return {name: set(imported(ast.parse(x.read_text("utf-8")))) for name, x in paths.items()}


def test_imports_point_one_way():
    graph, order = import_graph(), layers()
    for module, names in graph.items():
        layer = module.split(".")[1]
        for name in names:
            library, *inside = name.split(".")
            assert HOMES.get(library, layer) == layer, (module, name)
            if library == "gpdstan":
                assert order.index(inside[0]) <= order.index(layer), (module, name)
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle, also within a layer


def test_the_paper_is_rerun_through_public_members():
    for path in (PACKAGE / "paper").glob("*.py"):
        assert re.findall(r"\w\._[a-z]\w*", path.read_text("utf-8")) == [], path


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(gs, name).__doc__ for name in gs.__all__)
