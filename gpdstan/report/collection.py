"""The pages of many series: their forecasts, and their backtest."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.batch.backtesting import OVERALL, RPS_COLUMNS, ManyBacktest
from gpdstan.batch.collection import Collection, Entry
from gpdstan.plots.collections import MOST_PANELS, Fan, fans
from gpdstan.report import verdicts
from gpdstan.report.layout import Picture, Section, Source, render, shown
from gpdstan.report.words import counted
from gpdstan.series.calendar import continuation, moment

_MOST_LISTED = 10
_WIDTH, _HEIGHT, _POINTS = 140, 32, 45  # of a small fan, and the most in each of its two parts
_LARGE_MOVE = 2  # in standard deviations of the latest values


def _summary(entry: Entry) -> pd.DataFrame:
    assert entry.y is not None
    columns = entry.result["columns"]
    return pd.DataFrame(columns, continuation(entry.y.index, len(columns["mean"])))


def _fan(entry: Entry) -> Fan:
    summary = _summary(entry)
    return str(entry.name), entry.y.iloc[-max(4 * len(summary), 40) :], summary  # type: ignore[union-attr]


def _concerns(entry: Entry) -> list[str]:
    """Say why a series needs attention, the gravest reason first."""
    if entry.y is None or entry.error:
        return [f"no forecast: {entry.error}"]
    found = ["the fit did not converge"] * (not entry.result["converged"])
    means = entry.result["columns"]["mean"]
    latest, coming = entry.y.dropna().iloc[-max(len(means), 14) :], float(np.mean(means))
    if abs(coming - latest.mean()) > max(_LARGE_MOVE * latest.std(), 1):
        found.append(f"about {coming:,.1f} a step is forecast, against {latest.mean():,.1f} lately")
    return found + list(entry.notes)


def _by_need(collection: Collection) -> list[Entry]:
    """Put failures first, then other concerns, and among equals the largest series."""

    def rank(entry: Entry) -> tuple[bool, bool, bool, float]:
        size = np.abs(entry.result.get("columns", {"mean": 0})["mean"]).sum()
        return not entry.error, entry.result.get("converged", False), not _concerns(entry), -size

    return sorted(collection.entries, key=rank)


def plot_collection(collection: Collection) -> Any:
    """Draw the total, and the series that most need attention or else are the largest."""
    entries = ([collection.total] if collection.total else []) + _by_need(collection)
    drawable = [entry for entry in entries if not entry.error]
    return fans([_fan(x) for x in drawable[:MOST_PANELS]], collection.job.level, len(drawable))


def _sketch(entry: Entry) -> dict[str, str]:
    """Give the SVG paths of a small fan: the past, the interval and the mean."""
    assert entry.y is not None
    columns = entry.result["columns"]
    steps = len(columns["mean"])
    past = entry.y.to_numpy()[-min(max(3 * steps, 24), _POINTS) :]
    kept = np.linspace(0, steps - 1, min(max(steps, 2), _POINTS)).round().astype(int)
    lower, mean, upper = (np.take(columns[name], kept) for name in ("lower", "mean", "upper"))
    every = np.concatenate([past, lower, mean, upper])
    low, span = np.nanmin(every), max(np.nanmax(every) - np.nanmin(every), 1)
    xs = np.linspace(1, _WIDTH - 1, max(past.size, 24) + kept.size)[-past.size - kept.size :]

    def path(x: np.ndarray, values: np.ndarray) -> str:
        heights, text, pen = _HEIGHT - 2 - (_HEIGHT - 4) * (values - low) / span, "", "M"
        for point in zip(x, heights, strict=True):
            text += (
                ""
                if np.isnan(point[1])
                else "{}{:.0f} {:.1f}".format(pen, *point) + "h0" * (pen == "M")
            )
            pen = "M" if np.isnan(point[1]) else " L"
        return text

    ahead = xs[past.size :]
    band = path(np.append(ahead, ahead[::-1]), np.append(upper, lower[::-1]))
    return {"past": path(xs[: past.size], past), "band": band, "mean": path(ahead, mean)}


@dataclass(frozen=True)
class _Row:
    name: str
    sketch: dict[str, str] | None
    numbers: list[tuple[float, str]]  # to sort by, and to show
    remark: str


def _row(entry: Entry) -> _Row:
    remark = "; ".join(_concerns(entry))
    if entry.y is None or entry.error:
        return _Row(str(entry.name), None, [(0, "")] * 4, remark)
    columns, last = entry.result["columns"], entry.y.dropna().iloc[-1]
    lower, upper, whole = columns["lower"][0], columns["upper"][0], sum(columns["mean"])
    numbers = [(last, f"{last:,.0f}"), (columns["mean"][0], f"{columns['mean'][0]:,.1f}")]
    numbers += [(upper - lower, f"{lower:,.0f} to {upper:,.0f}"), (whole, f"{whole:,.1f}")]
    return _Row(str(entry.name), _sketch(entry), numbers, remark)


def _verdict(collection: Collection, needy: list[Entry]) -> verdicts.Verdict:
    if not needy:
        reason = "Every fit converged, and none had a notice. Only a backtest can check them."
        return verdicts.Verdict("good", "No series needs attention.", [reason])
    reasons = [f"{entry.name}: {_concerns(entry)[0]}." for entry in needy[:_MOST_LISTED]]
    reasons += [f"{len(needy) - _MOST_LISTED:,} more are at the top of the table."] * (
        len(needy) > _MOST_LISTED
    )
    grave = any(x.error or not x.result["converged"] for x in needy)
    count, verb = len(collection.entries), "needs" if len(needy) == 1 else "need"
    sentence = f"{len(needy):,} of {count:,} series {verb} attention."
    return verdicts.Verdict("bad" if grave else "doubtful", sentence, reasons)


def collection_page(collection: Collection, source: Source) -> str:
    """Write the page of many series' forecasts."""
    job, total, entries = collection.job, collection.total, _by_need(collection)
    how = "pooled" if collection.pooled else "each on its own"
    lead, top = f"{len(entries):,} series, {how}, {counted(job.horizon, 'step')} ahead.", None
    if total is None or total.error:
        lead += f" There is no total: {total.error if total else 'they do not end on one date'}."
    else:
        date, first = next(_summary(total).iterrows())
        lead += (
            f" For {moment(date)} expect a total of about {first['median']:,.0f}, with a chance of"
            f" at least {job.level:.0%} that it is between {first['lower']:,.0f} and"
            f" {first['upper']:,.0f}."
        )
        lead += "".join(f" {note}." for note in total.notes)
        top = Picture.of(partial(fans, [_fan(total)], job.level, 1), "The total and its forecast")
    headings = ["last value", "next: mean", f"next: {job.level:.0%} interval", "all steps: mean"]
    listing = {"headings": headings, "rows": list(map(_row, entries)), "size": (_WIDTH, _HEIGHT)}
    verdict = _verdict(collection, [entry for entry in entries if _concerns(entry)])
    return render(
        f"Forecasts of {source.name}", lead, verdict, [], source.facts, top=top, listing=listing
    )


def many_backtest_page(result: ManyBacktest, source: Source) -> str:
    """Write the page of a backtest of many series."""
    overall, origins = result.scores.loc[OVERALL], result.forecasts["origin"].max()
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
