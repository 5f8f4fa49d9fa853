"""Every example in the manual runs, and every link leads somewhere."""

import re
import shlex

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import gpdstan as gs
from gpdstan.cli.main import cli, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [x for x in PAGES if blocks(x, "(?:python|console)")], ids=lambda x: x.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")
    for program in blocks(page, "stan"):
        (tmp_path / "my_model.stan").write_text(program, "utf-8")
    exec("\n".join(blocks(page, "python")), {})
    plt.close("all")
    for line in "".join(blocks(page, "console")).splitlines():
        if line.startswith("$ gpdstan"):
            assert run(shlex.split(line)[2:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in [*gs.__all__, *cli.commands] if name not in text] == []
