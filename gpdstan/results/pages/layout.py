"""What every page is made of."""

import base64
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from gpdstan.plots.canvas import drawn
from gpdstan.results.display import as_text
from gpdstan.results.verdicts.grading import Verdict
from gpdstan.version import __version__

if TYPE_CHECKING:
    from gpdstan.plots.canvas import Drawing

_AFFECT_DRAWS = ("numpy", "scipy", "numba", "stanli")


@dataclass(frozen=True)
class Source:
    """Where a result came from: the input's name, and what is needed to repeat the run."""

    name: str
    facts: dict[str, str]

    def subject(self, y: pd.Series) -> str:
        """Name a series by its column, unless that says nothing."""
        return self.name if str(y.name).lower() in ("none", "", "value", "y") else str(y.name)


@dataclass(frozen=True)
class Picture:
    """One drawing as base64 PNGs, laid out for a desk and for a phone."""

    caption: str
    wide: str
    narrow: str

    @classmethod
    def of(cls, draw: "Drawing", caption: str) -> "Picture":
        images = (drawn(draw, "png", narrow=narrow) for narrow in (False, True))
        return cls(caption, *(base64.b64encode(image).decode() for image in images))


@dataclass(frozen=True)
class Section:
    """Some of a page, of which every part is optional."""

    heading: str = ""
    text: str = ""
    models: Sequence[tuple[str, str]] = ()  # in words, and as code
    picture: Picture | None = None
    table: pd.DataFrame | None = None


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """Write a table's cells, and any named index, for people."""
    return as_text(table if table.index.name is None else table.reset_index())


def render(
    title: str,
    lead: str,
    verdict: Verdict,
    sections: list[Section],
    facts: dict[str, str],
    **more: object,
) -> str:
    """Fill in page.html, which may also have a picture at the `top`, and a `listing` of series."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    software = [f"gpdstan {__version__}", f"Python {platform.python_version()}"]
    software += [f"{name} {version(name)}" for name in _AFFECT_DRAWS]
    facts = facts | {"Software": ", ".join(software)}
    return pages.get_template("page.html").render(
        title=title, lead=lead, verdict=verdict, sections=sections, facts=facts, **more
    )
