"""The pages of a forecast, a backtest and a comparison of samplers."""

import base64
import platform
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from gpdstan.evaluate.backtest import Backtest
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.plots.canvas import drawn
from gpdstan.report import verdicts
from gpdstan.results.display import as_text
from gpdstan.results.fit import Fit
from gpdstan.results.forecast import Forecast
from gpdstan.series.calendar import label
from gpdstan.version import __version__


@dataclass(frozen=True)
class _Section:
    heading: str = ""
    text: str = ""
    picture: str = ""
    caption: str = ""
    table: pd.DataFrame | None = None


def _picture(draw: Callable[[], Any], caption: str) -> dict[str, Any]:
    return {"picture": base64.b64encode(drawn(draw, "png")).decode(), "caption": caption}


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return as_text(table if table.index.name is None else table.reset_index())


def _render(
    title: str,
    lead: str,
    verdict: verdicts.Verdict,
    sections: list[_Section],
    provenance: dict[str, str],
) -> str:
    template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True
    )
    versions = {"Software": f"gpdstan {__version__}, Python {platform.python_version()}"}
    return template.render(
        title=title, lead=lead, verdict=verdict, sections=sections, provenance=provenance | versions
    )


def _span(y: pd.Series) -> str:
    return f"{y.count():,} values, from {label(y.index[0])} to {label(y.index[-1])}"


def _made_by(fit: Fit) -> str:
    return f"{fit.method}, seed {fit.seed}, {fit._run.engine_version}"


def forecast_page(
    fit: Fit, forecast: Forecast, table: pd.DataFrame, level: float, provenance: dict[str, str]
) -> str:
    """Write the page of a forecast, whose summary is `table`."""
    sentences = [
        f"For {label(date)} expect about {row['median']:,.0f}, with a chance of at"
        f" least {level:.0%}"
        f" that it is between {row['lower']:,.0f} and {row['upper']:,.0f}."
        for date, row in table.iloc[sorted({0, len(table) - 1})].iterrows()
    ]
    floor = " The series has no negative value, so no forecast has one." * forecast.nonnegative
    sections = [
        _Section(**_picture(forecast.plot, "The series and its forecast"), table=_shown(table)),
        _Section("The model", f"{fit._description()}, fitted to {_span(fit.y)}.{floor}"),
    ]
    if fit.selection is not None:
        sections.append(_Section(text=fit.selection.reason, table=_shown(fit.selection.table)))
    whose = "the model with the most weight" if len(fit._members()) > 1 else "the model"
    sections += [
        _Section(
            text=f"The parameters of {whose}, with 90% intervals:", table=_shown(fit.summary())
        ),
        _Section(
            "The checks",
            (
                f"These are the past one-step errors of {whose}. About 19 in 20 dots and"
                " bars should lie between the dashed lines."
            ),
            **_picture(fit.plot_checks, "Residual checks"),
        ),
    ]
    title, verdict = f"Forecast of {fit.y.name or 'the series'}", verdicts.of_forecast(fit)
    return _render(
        title, " ".join(sentences), verdict, sections, provenance | {"Fit": _made_by(fit)}
    )


def backtest_page(result: Backtest, provenance: dict[str, str]) -> str:
    """Write the page of a backtest."""
    first = result.scores.iloc[0]
    lead = (
        f"The last {first['n']:,.0f} values were each forecast from those before. One"
        " step ahead, the"
        f" forecast was out by {first['mae']:,.1f} on average; repeating the last value was out by"
        f" {first['naive_mae']:,.1f}."
    )
    scores = result.scores[
        ["rps", "naive_rps", "log_score", "naive_log_score", "mae", "coverage", "width", "n"]
    ]
    sections = [
        _Section(**_picture(result.plot, "One-step forecasts and the values that came")),
        _Section(
            text=(
                "Lower scores are better. RPS, the ranked probability score, is in the"
                " series' own units."
            ),
            table=_shown(scores),
        ),
        _Section(
            "The model",
            (
                f"{result.models[-1]}, in the last of {len(result.models)} fit(s). The"
                f" series has {_span(result.y)}."
            ),
        ),
        _Section(
            "The checks",
            "A U shape means intervals that are too narrow, a hump too wide, and a slope a bias.",
            **_picture(result.plot_pit, "PIT histogram"),
        ),
    ]
    title = f"Backtest of {result.y.name or 'the series'}"
    return _render(title, lead, verdicts.of_backtest(result), sections, provenance)


def samplers_page(result: SamplerComparison, provenance: dict[str, str]) -> str:
    """Write the page of a comparison of samplers."""
    fit, (first, second) = next(iter(result.fits.values())), result.fits
    outcome = {"agree": "reached the same", "disagree": "reached different"}.get(result.verdict)
    finding = f"{outcome} estimates" if outcome else "have not run for long enough to be compared"
    sections = [
        _Section(**_picture(result.plot, "Both samplers' densities of each parameter")),
        _Section("The model", f"{fit._description()}, fitted to {_span(fit.y)}."),
        _Section(
            "The checks",
            (
                "Gaps are in Monte Carlo standard errors, and count as disagreement"
                f" beyond {result.threshold:.1f}."
            ),
            table=_shown(result.table.T.rename_axis("statistic")),
        ),
    ]
    runs = {name: _made_by(one) for name, one in result.fits.items()}
    title, lead = (
        f"Sampler check for {fit.y.name or 'the series'}",
        f"Two samplers, {first} and {second}, {finding}.",
    )
    return _render(title, lead, verdicts.of_samplers(result), sections, provenance | runs)
