"""The folder that receives the tables and figures."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gpdstan.plots.canvas import drawn
from gpdstan.runtime.paths import atomic_path

if TYPE_CHECKING:
    from gpdstan.plots.canvas import Drawing


def write_table(folder: Path, name: str, table: pd.DataFrame) -> Path:
    """Write a table as CSV."""
    with atomic_path(path := folder / f"{name}.csv") as scratch:
        table.to_csv(scratch, float_format="%.6g")
    return path


def write_figure(folder: Path, name: str, draw: "Drawing") -> Path:
    """Write a figure as PNG."""
    with atomic_path(path := folder / f"{name}.png") as scratch:
        scratch.write_bytes(drawn(draw, "png"))
    return path
