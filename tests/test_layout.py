"""The package keeps to the layout of docs/architecture.md."""

import ast
import graphlib
import re

import pytest
from support import ROOT

PACKAGE = ROOT / "gpdstan"
HOMES = {"stanli": "engines", "cmdstanpy": "engines", "arviz": "results", "matplotlib": "plots"}
# These are public in Python, despite their underscores.
DOCUMENTED = {"_asdict", "_replace", "_fields", "_exit", "_typeshed"}


def layers():
    """Read the places from the manual's table, the lowest first."""
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    places = re.findall(r"`(\w+)", " ".join(cells))
    return ["version", "errors", *reversed(places), "__init__", "__main__"]


def imported(node):
    """Yield every import: at the top, in a call, or for type checkers alone."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    else:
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


MODEL_CLASSES = re.compile(r"INGARCH|Ensemble|Spec\b|\wPosterior|\wPriors|AveragedFit")


def questions_of_kind(source):
    """List the tests of a class that ask which model something is."""
    calls = (x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Call))
    tests = (ast.unparse(x) for x in calls if ast.unparse(x.func) in ("isinstance", "issubclass"))
    return [text for text in tests if MODEL_CLASSES.search(text)]


def test_no_code_asks_which_model_it_has():
    assert questions_of_kind("isinstance(x, int | StructuralSpec), isinstance(y, Fit)") == [
        "isinstance(x, int | StructuralSpec)"
    ]
    sources = (x.read_text("utf-8") for x in PACKAGE.rglob("*.py"))
    assert [text for source in sources for text in questions_of_kind(source)] == []


def private(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(tree):
    """Yield the names of a module's functions, classes, variables and attributes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            yield getattr(node, "attr", getattr(node, "id", ""))


def borrowed_private_names(sources):
    """List the underscore names that one package's sources import, or read but do not define."""
    trees = [ast.parse(source) for source in sources]
    own = DOCUMENTED.union(*map(defined_names, trees))
    found = []
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            parts = [part for name in imported(node) for part in name.split(".")]
            found += [part for part in parts if private(part) and part not in DOCUMENTED]
        elif isinstance(node, ast.Attribute) and node.attr not in own:
            if private(node.attr):
                found.append(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            name = str(getattr(node.args[1], "value", ""))
            if private(name) and name not in own:
                found.append(name)
    return found


@pytest.mark.parametrize(
    "folder", sorted({x.parent for x in PACKAGE.rglob("*.py")}), ids=lambda x: x.name
)
def test_no_package_uses_anothers_underscore_names(folder):
    assert borrowed_private_names(x.read_text("utf-8") for x in folder.glob("*.py")) == []


@pytest.mark.parametrize(
    "source", ["from a.b import _c", "import a._c", "fit._c", "self._c()", "getattr(fit, '_c')"]
)
def test_a_borrowed_underscore_name_is_caught(source):
    assert set(borrowed_private_names([source, "def _d(x): return x._d"])) == {"_c"}
