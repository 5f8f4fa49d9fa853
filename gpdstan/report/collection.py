"""The pages of many series: their forecasts, and their backtest."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpdstan.batch.backtesting import RPS_COLUMNS, ManyBacktest
from gpdstan.batch.collection import Collection, Entry, Failed, Forecasted
from gpdstan.batch.grouping import TOTAL
from gpdstan.model.describing import counted
from gpdstan.plots.collections import MOST_PANELS, fans
from gpdstan.report import verdicts
from gpdstan.report.sketches import HEIGHT, WIDTH, sketch
from gpdstan.results.pages.forecasts import headline
from gpdstan.results.pages.layout import Picture, Section, Source, render, shown
from gpdstan.results.verdicts.grading import Verdict
from gpdstan.series.keys import in_words

_MOST_LISTED = 10
_FEW = 24  # up to this many are all drawn
_LARGE_MOVE = 2  # in standard deviations of the latest values
_LATEST = 14


def _name(entry: Entry) -> str:
    return TOTAL if set(entry.key) == {TOTAL} else in_words(entry.key)


def _means(entry: Forecasted) -> NDArray[np.floating]:
    return entry.result.summary[:, 0]


def _concerns(entry: Entry) -> list[str]:
    """Say why a series needs attention, the gravest reason first."""
    if isinstance(entry, Failed):
        return [f"no forecast: {entry.failure.reason}"]
    found = [f"{text[0].lower()}{text[1:-1]}" for text in entry.result.verdict.doubts]
    means = _means(entry)
    latest = entry.y.dropna().iloc[-max(len(means), _LATEST) :]
    coming = float(means.mean())
    if abs(coming - latest.mean()) > max(_LARGE_MOVE * latest.std(), 1):
        found.append(f"about {coming:,.1f} a step is forecast, against {latest.mean():,.1f} lately")
    found += [note for note in entry.notes if note not in entry.result.old_notes]
    return list(dict.fromkeys(found))


def _by_need(entries: list[Entry]) -> list[Entry]:
    """Put failures first, then other concerns, and among equals the largest series."""

    def rank(entry: Entry) -> tuple[int, float]:
        if isinstance(entry, Failed):
            return 0, 0.0
        size = float(abs(_means(entry)).sum())
        if entry.result.verdict.grade == "bad":
            return 1, -size
        return 2 if _concerns(entry) else 3, -size

    return sorted(entries, key=rank)


def _drawn(collection: Collection, entries: list[Entry]) -> NDArray[np.object_]:
    """Draw a fan for each of a few entries, and for the first of many."""
    drawable = [entry for entry in entries if isinstance(entry, Forecasted)]
    kept = drawable if len(drawable) <= _FEW else drawable[:MOST_PANELS]
    shown_past = max(4 * collection.job.horizon, 40)
    panels = [(_name(x), x.y.iloc[-shown_past:], collection.summary(x)) for x in kept]
    return fans(panels, collection.job.level, len(drawable))


def _subtotals(collection: Collection) -> dict[str, list[Entry]]:
    """Give each level's sums by its name, from the level that has fewest."""
    levels = sorted(filter(None, collection.sums), key=lambda level: len(collection.sums[level]))
    return {collection.grouping.level_in_words(x): _by_need(collection.sums[x]) for x in levels}


def plot_collection(collection: Collection) -> NDArray[np.object_]:
    """Draw the total, the subtotals, and the series that most need attention or are the largest."""
    subtotals = [entry for level in _subtotals(collection).values() for entry in level]
    return _drawn(
        collection, [*collection.sums.get((), []), *subtotals, *_by_need(collection.series)]
    )


@dataclass(frozen=True)
class _Row:
    name: str
    sketch: dict[str, str] | None
    numbers: list[tuple[float, str]]  # to sort by, and to show
    remark: str


def _row(collection: Collection, entry: Entry) -> _Row:
    remark = "; ".join(_concerns(entry))
    if isinstance(entry, Failed):
        return _Row(_name(entry), None, [(0, "")] * 4, remark)
    summary = collection.summary(entry)
    values = entry.y.dropna()
    mean, lower, upper = summary[["mean", "lower", "upper"]].iloc[0]
    whole = summary["mean"].sum()
    numbers = [
        (values.iloc[-1], f"{values.iloc[-1]:,.0f}") if len(values) else (0, ""),
        (mean, f"{mean:,.1f}"),
        (upper - lower, f"{lower:,.0f} to {upper:,.0f}"),
        (whole, f"{whole:,.1f}"),
    ]
    return _Row(_name(entry), sketch(entry.y, summary), numbers, remark)


def _verdict(entries: list[Entry]) -> Verdict:
    if not (needy := [entry for entry in entries if _concerns(entry)]):
        reason = (
            "Each passed its quick checks, with no recent notice. A backtest is a sterner test."
        )
        return Verdict("good", "No series needs attention.", [reason])
    reasons = [f"{_name(entry)}: {_concerns(entry)[0]}." for entry in needy[:_MOST_LISTED]]
    if len(needy) > _MOST_LISTED:
        reasons.append(f"{len(needy) - _MOST_LISTED:,} more are at the top of the table.")
    grave = any(isinstance(x, Failed) or x.result.verdict.grade == "bad" for x in needy)
    verb = "needs" if len(needy) == 1 else "need"
    sentence = f"{len(needy):,} of {len(entries):,} series {verb} attention."
    return Verdict("bad" if grave else "doubtful", sentence, reasons)


def _total_in_words(collection: Collection, total: Forecasted) -> str:
    dates = collection.summary(total).index
    text = f"All together: {headline(collection.paths.of(total.key), dates, collection.job.level)}"
    return text + "".join(f" {note[0].upper()}{note[1:]}." for note in total.notes)


def _sections(collection: Collection, series: list[Entry]) -> list[Section]:
    """Go down through the subtotals, to the series if they are few."""
    groups = {f"By {name}": entries for name, entries in _subtotals(collection).items()}
    if len(series) <= _FEW:
        groups["The series"] = series
    return [
        Section(heading, picture=Picture.of(partial(_drawn, collection, entries), heading))
        for heading, entries in groups.items()
        if any(isinstance(entry, Forecasted) for entry in entries)
    ]


def collection_page(collection: Collection, source: Source) -> str:
    """Write the page of many series' forecasts."""
    job = collection.job
    series = _by_need(collection.series)
    top = None
    how = "pooled" if collection.pooled else "each fitted on its own"
    lead = f"{len(series):,} series, {how}, {counted(job.horizon, 'step')} ahead."
    for total in collection.sums.get((), []):
        if isinstance(total, Failed):
            lead += f" There is no total: {total.failure.reason}."
        else:
            lead += f" {_total_in_words(collection, total)}"
            top = Picture.of(partial(_drawn, collection, [total]), "The total and its forecast")
    listed = [*series, *(entry for level in _subtotals(collection).values() for entry in level)]
    headings = ["last value", "next: mean", f"next: {job.level:.0%} interval", "all steps: mean"]
    rows = [_row(collection, entry) for entry in listed]
    listing = {"headings": headings, "rows": rows, "size": (WIDTH, HEIGHT)}
    title = f"Forecasts of {source.name}"
    sections = _sections(collection, series)
    return render(title, lead, _verdict(series), sections, source.facts, top=top, listing=listing)


def many_backtest_page(result: ManyBacktest, source: Source) -> str:
    """Write the page of a backtest of many series."""
    overall = result.scores.iloc[-1]
    origins = result.forecasts["origin"].max()
    own, last, naive, quantiles = (overall[f"scaled_{name}"] for name in RPS_COLUMNS)
    lead = (
        f"{overall['n']:,.0f} values were forecast from {counted(origins, 'origin')}. The model's"
        f" scaled score was {own:.3g}, against {last:.3g} for the last value, {naive:.3g} for the"
        f" last season and {quantiles:.3g} for the series' own quantiles. Lower is better."
    )
    table = result.scores[["n", *RPS_COLUMNS, "coverage"]].rename(
        columns=lambda x: x.replace("_", " ").replace("rps", "RPS")
    )
    table["coverage"] = table["coverage"].map("{:.0%}".format)
    guide = "Each dot is a series. Under the line, the model did better than every simple forecast."
    sections = [
        Section(text=guide, picture=Picture.of(result.plot, "Each series' scores")),
        Section(table=shown(pd.concat([table.iloc[-1:], table.iloc[:-1]]))),
    ]
    verdict = verdicts.of_many_backtest(result)
    return render(f"Backtest of {source.name}", lead, verdict, sections, source.facts)
