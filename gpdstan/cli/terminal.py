"""Messages and tables for a person at a terminal, within its width."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

    from gpdstan.results.fit import Fit
    from gpdstan.results.forecast import Forecast
    from gpdstan.results.verdicts.grading import Verdict

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_REMARKS = ("model", "error", "note", "doubts")  # long texts, which all the rows of a series share


def printable(text: str) -> str:
    """Blank out what a terminal would obey."""
    return _CONTROL.sub(" ", text)


def _wrapped(text: str) -> str:
    width = shutil.get_terminal_size().columns
    return textwrap.fill(
        text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def say(message: str) -> None:
    """Write to standard error: one line, unless a terminal is too narrow for it."""
    line = printable(message)
    click.echo(_wrapped(line) if sys.stderr.isatty() else line, err=True)


@contextmanager
def working(description: str) -> Iterator[None]:
    """Show on a terminal that something is going on, and for how long."""
    from gpdstan.runtime.progress import showing_progress, task

    with showing_progress(True), task(description):
        yield


def say_model(fit: "Fit", how: str) -> None:
    """Say what was fitted and how, with a line for each model of an ensemble."""
    members = fit.weighted_members
    if fit.lead_weight == 1:
        say(f"{fit.description}: {how}")
        return
    for member, weight in members:
        say(f"{weight:5.0%} {member.description}")
    say(f"{how}; any parameters shown are those of {fit.lead.description}")


def say_verdict(verdict: "Verdict") -> None:
    """Give a verdict in a line, with its gravest reason if it has one."""
    say(verdict.sentence + (f" {verdict.reasons[0]}" if verdict.grade != "good" else ""))


def say_forecast_verdict(forecast: "Forecast", level: float) -> "Verdict":
    """Judge a forecast, with intervals at this level, and return the verdict."""
    with working("Checking the forecast"):
        verdict = forecast.verdict_at(level)
    say_verdict(verdict)
    return verdict


def print_table(table: "pd.DataFrame") -> None:
    """Print columns in blocks that fit the width, each after the first column again."""
    from gpdstan.results.display import as_text

    cells = as_text(table.dropna(axis="columns", how="all")).map(printable)
    columns = [[printable(str(name)), *column] for name, column in cells.items()]
    remarks = [x for x in columns[1:] if x[0] in _REMARKS and columns[0][0] == "series"]
    key, *others = (x for x in columns if x not in remarks)
    key_width = max(map(len, key))
    blocks = [[cell.ljust(key_width) for cell in key]]
    width = shutil.get_terminal_size().columns
    for column in others:
        size = max(map(len, column)) + 2
        used = len(blocks[-1][0])
        if used > key_width and used + size > width:
            blocks.append([cell.ljust(key_width) for cell in key])
        blocks[-1] = [row + cell.rjust(size) for row, cell in zip(blocks[-1], column, strict=True)]
    for title, *texts in remarks:
        owners: dict[str, dict[str, None]] = {}
        for name, text in zip(key[1:], texts, strict=True):
            owners.setdefault(text, {})[name] = None
        blocks.append([_wrapped(f"{title} of {', '.join(x)}: {t}") for t, x in owners.items() if t])
    click.echo("\n\n".join("\n".join(block) for block in blocks))
