"""Tables and files, in which users' text stays text."""

import hashlib
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gpdstan.cli.options import Flags
from gpdstan.cli.terminal import print_table, printable, say, working
from gpdstan.errors import InputError
from gpdstan.runtime.paths import atomic_path

if TYPE_CHECKING:
    import pandas as pd

    from gpdstan.plots.canvas import Drawing
    from gpdstan.results.pages.layout import Source

_TABLES = (".csv", ".tsv", ".txt", ".json", ".xlsx", ".parquet")
_SUFFIXES = {
    "output": _TABLES,
    "forecast": _TABLES,
    "plot": (".png", ".svg", ".pdf"),
    "report": (".html", ".htm"),
    "save": None,
    "checkpoint": None,
}


def _is_same_file(path: Path, other: Path) -> bool:
    return path == other or (path.exists() and other.exists() and path.samefile(other))


def check_destinations(inputs: Iterable[str], flags: Flags) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    taken = [Path(name).expanduser().resolve() for name in inputs if name != "-"]
    for option, suffixes in _SUFFIXES.items():
        if flags.get(option) is None:
            continue
        path = Path(flags[option]).expanduser().resolve()
        if any(_is_same_file(path, other) for other in taken):
            raise InputError(
                f"--{option} {flags[option]} would overwrite the input or another output"
            )
        if suffixes and path.suffix.lower() not in suffixes:
            raise InputError(f"--{option} needs a name that ends in {', '.join(suffixes)}")
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"--{option} {flags[option]} is not a file in a folder that exists")
        taken.append(path)


def _mapped_text(table: "pd.DataFrame", change: Callable[[str], str]) -> "pd.DataFrame":
    table = table.rename(columns=lambda name: change(str(name)))
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            cells = table.iloc[:, j].map(lambda x: change(x) if isinstance(x, str) else x)
            table.isetitem(j, cells.array)
    return table


def _defused(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula, and a terminal from obeying it."""
    text = printable(text)
    is_formula = text.lstrip()[:1] in tuple("=+-@") and not re.fullmatch(r"-\d+", text)
    return f"'{text}" if is_formula else text


def _csv(table: "pd.DataFrame", separator: str = ",") -> str:
    return _mapped_text(table, _defused).to_csv(
        index=False, sep=separator, lineterminator="\n", float_format="%.10g"
    )


def _write_xlsx(table: "pd.DataFrame", path: Path) -> None:
    import pandas as pd

    table = _mapped_text(table, printable)
    for j, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.DatetimeTZDtype):  # Excel has no time zones
            table.isetitem(j, table.iloc[:, j].astype(str).array)
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                cell.data_type = "s" if cell.data_type in ("f", "e") else cell.data_type


@contextmanager
def _writing(destination: str) -> Iterator[Path]:
    with atomic_path(destination) as path:
        yield path
    say(f"wrote {destination}")


def write_table(table: "pd.DataFrame", destination: str | None, *, index: bool = True) -> None:
    """Write a table to a file in its suffix's format or, without one, to standard output."""
    table = table.reset_index(allow_duplicates=True) if index else table
    if destination is None and sys.stdout.isatty():
        print_table(table)
    elif destination is None:
        click.echo(_csv(table).encode(), nl=False)
    else:
        with _writing(destination) as path:
            suffix = path.suffix.lower()
            if suffix == ".xlsx":
                _write_xlsx(table, path)
            elif suffix == ".parquet":
                table.to_parquet(path, index=False)
            elif suffix == ".json":
                table.to_json(path, orient="records", date_format="iso", indent=1)
            else:
                path.write_text(_csv(table, "\t" if suffix == ".tsv" else ","), "utf-8")


def write_plot(destination: str | None, draw: "Drawing") -> None:
    """Write a picture, if one was asked for."""
    if destination:
        with _writing(destination) as path, working("Drawing"):
            from gpdstan.plots.canvas import drawn

            path.write_bytes(drawn(draw, path.suffix[1:].lower()))


def write_report(
    flags: Flags, files: Sequence[str], seed: int | None, page: Callable[["Source"], str]
) -> None:
    """Write a page, with what is needed to repeat this run; `seed` is None if it used none."""
    from gpdstan.results.pages.layout import Source

    arguments = click.get_current_context().find_root().obj
    if flags["seed"] is None and seed is not None:
        arguments = [*arguments, "--seed", str(seed)]
    facts = {"Command": shlex.join(["gpdstan", *arguments])}
    for file in filter(Path.is_file, map(Path, files)):
        facts[f"SHA-256 of {file.name}"] = hashlib.sha256(file.read_bytes()).hexdigest()
    name = "the series" if files[0] == "-" else Path(files[0]).stem
    with _writing(flags["report"]) as path, working("Writing the page"):
        path.write_text(page(Source(name, facts)), "utf-8")
