"""Every example in the manual runs and prints what the page shows, and every link leads somewhere.

With GPDSTAN_WRITE_DOCS=1 the outputs and pictures are written into the manual instead.
"""

import doctest
import inspect
import os
import re
import shlex
import shutil
import warnings

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import gpdstan as gs
from gpdstan.cli.main import cli, run
from gpdstan.runtime.progress import LOG_PREFIX

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.-])-?\d[\d,]*(?:\.\d+)?(?![\w-])")
WRITING = bool(os.environ.get("GPDSTAN_WRITE_DOCS"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def differences(shown, printed):
    """List the lines that differ by more than another machine's random draws would make them."""
    found = []
    for old, new in zip(shown.splitlines(), printed.splitlines(), strict=True):
        words = [NUMBER.sub("#", line).split() for line in (old, new)]
        before, after = ([x.replace(",", "") for x in NUMBER.findall(line)] for line in (old, new))
        slack = 0.06 * max((abs(float(x)) for x in before), default=0)
        if words[0] != words[1] or any(
            abs(float(a) - float(b)) > slack + 1.5 * 10 ** -len(a.partition(".")[2])
            for a, b in zip(before, after, strict=True)
        ):
            found.append((old, new))
    return found


def test_a_stale_output_is_told_from_monte_carlo_error():
    assert not differences("lam  0.50  0.10  2002-01-01", "lam 0.52 0.11 2002-01-01")
    for stale in "lam 0.60 0.10 2002-01-01", "phi 0.50 0.10 2002-01-01", "lam 0.5 0.1 2002-01-02":
        assert differences("lam  0.50  0.10  2002-01-01", stale)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(x, id=name_of(x), marks=[pytest.mark.slow] if DOCS in x.parents else [])
        for x in PAGES
        if re.search("```(python|console)", x.read_text("utf-8"))
    ],
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")
    text, names, printed, stale = page.read_text("utf-8"), {}, [""], []
    for program in (x[2] for x in BLOCK.finditer(text) if x[1] == "stan"):
        (tmp_path / "my_model.stan").write_text(program, "utf-8")

    def act(block):
        language, body = block.groups()
        if language == "output":
            stale.extend([] if WRITING else differences(body, printed[0]))
            return f"```output\n{printed[0]}```"
        if language == "python":
            exec(body, names)
        for line in body.splitlines() if language == "console" else ():
            assert not line.startswith("$ gpdstan") or run(shlex.split(line)[2:]) == 0, line
        lines = "".join(capfd.readouterr()[:: 1 if language == "console" else 2]).splitlines(True)
        printed[0] = "".join(x for x in lines if not x.startswith(LOG_PREFIX))  # a slow machine's
        return block[0]

    fresh = BLOCK.sub(act, text)
    plt.close("all")
    assert not stale
    for picture in re.findall(r"\]\([./]*pictures/(.*?)\)", text):
        assert (tmp_path / picture).stat().st_size > 5000
        if WRITING:
            shutil.copy(tmp_path / picture, DOCS / "pictures")
    if WRITING:
        page.write_text(fresh, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


REFERENCE = "".join(x.read_text("utf-8") for x in sorted((DOCS / "reference").glob("*.md")))
PUBLIC = [name for name in gs.__all__ if name != "__version__"]


def test_the_reference_names_everything_public():
    assert [x for x in PUBLIC if not re.search(rf"(::: gpdstan\.|## ){x}\n", REFERENCE)] == []
    assert [x for x in cli.commands if x not in (DOCS / "api.md").read_text("utf-8")] == []


def documented_functions():
    for name, options in re.findall(r"::: gpdstan\.(\w+)\n((?: .*\n)*)", REFERENCE):
        owner, members = getattr(gs, name), "".join(re.findall(r"members: \[(.*)\]", options))
        found = [owner, *(getattr(owner, x) for x in re.findall(r"\w+", members))]
        yield from (x for x in found if inspect.isroutine(x) and callable(x))  # no properties


@pytest.mark.parametrize("function", [*documented_functions()], ids=lambda x: x.__qualname__)
def test_a_docstring_gives_the_parameters_and_the_result(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    section = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
    named = re.findall(r"\w+", " ".join(re.findall(r"^[^\s:][^:\n]*", section, re.MULTILINE)))
    assert set(named) == set(signature.parameters) - {"self"}
    assert "Returns\n---" in text or signature.return_annotation is None


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstrings_example_gives_its_result(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"gs": gs, "y": gs.datasets.load("wildlife_strikes")}
    test = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(gs, name)), names, name, "", 0
    )
    assert test.examples
    with warnings.catch_warnings():
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed


def test_the_reference_shows_no_type_or_default_that_a_docstring_lacks():
    griffe = pytest.importorskip("griffe")
    extensions = griffe.load_extensions(str(DOCS / "reference" / "parameters.py"))
    package = griffe.load(
        "gpdstan", search_paths=[ROOT], docstring_parser="numpy", extensions=extensions
    )
    sections = package["comparing.compare_samplers"].docstring.parsed
    listed = next(x.value for x in sections if x.kind.value == "parameters")
    shared = next(x for x in listed if "engine" in x.name)
    assert shared.name.startswith("diff, ")
    assert shared.annotation is None
    assert listed[0].annotation is not None
    assert [x.name for x in listed if x.default is not None] == []
