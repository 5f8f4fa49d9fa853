"""The pages of a forecast, a backtest and a comparison of samplers."""

import base64
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from gpdstan.evaluate.backtest import Backtest
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.plots.canvas import drawn
from gpdstan.report import verdicts, words
from gpdstan.report.in_sample import InSampleErrors
from gpdstan.results.display import as_text
from gpdstan.results.fit import Fit
from gpdstan.results.forecast import Forecast
from gpdstan.series.calendar import moment
from gpdstan.version import __version__

_AFFECT_DRAWS = ("numpy", "scipy", "numba", "stanli")
_SCORES = {
    "rps": "RPS",
    "naive_rps": "naive RPS",
    "log_score": "log score",
    "naive_log_score": "naive log score",
    "mae": "mean error size",
    "coverage": "share inside",
    "width": "interval width",
    "n": "forecasts",
}


@dataclass(frozen=True)
class Source:
    """Where a result came from: the input's name, and what is needed to repeat the run."""

    name: str
    facts: dict[str, str]

    def subject(self, y: pd.Series) -> str:
        """Name a series by its column, unless that says nothing."""
        return self.name if str(y.name).lower() in ("none", "", "value", "y") else str(y.name)


@dataclass(frozen=True)
class _Picture:
    """One drawing as base64 PNGs, laid out for a desk and for a phone."""

    caption: str
    wide: str
    narrow: str

    @classmethod
    def of(cls, draw: Callable[[], Any], caption: str) -> "_Picture":
        images = (drawn(draw, "png", narrow=narrow) for narrow in (False, True))
        return cls(caption, *(base64.b64encode(image).decode() for image in images))


@dataclass(frozen=True)
class _Section:
    heading: str = ""
    text: str = ""
    models: Sequence[tuple[str, str]] = ()  # in words, and as code
    picture: _Picture | None = None
    table: pd.DataFrame | None = None


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return as_text(table if table.index.name is None else table.reset_index())


def _render(
    title: str,
    lead: str,
    verdict: verdicts.Verdict,
    sections: list[_Section],
    facts: dict[str, str],
) -> str:
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    software = [f"gpdstan {__version__}", f"Python {platform.python_version()}"]
    software += [f"{name} {version(name)}" for name in _AFFECT_DRAWS]
    facts = facts | {"Software": ", ".join(software)}
    return jinja2.Template(source, autoescape=True).render(
        title=title, lead=lead, verdict=verdict, sections=sections, facts=facts
    )


def _model_section(fit: Fit, remark: str = "") -> _Section:
    members = fit.weighted_members
    several = len(members) > 1
    models = [
        (f"{weight:.0%}: " * several + x.posterior.in_words(), x.description)
        for x, weight in members
    ]
    opening = f"An average of {len(members)} models, fitted" if several else "Fitted"
    return _Section("The model", f"{opening} to {words.span(fit.y)}. {remark}", models)


def _made_by(fit: Fit) -> str:
    stan = f" on {fit.run.engine_version}" if fit.method == "nuts" else ""
    return f"{words.SAMPLERS[fit.method]}{stan}, seed {fit.seed}"


def forecast_page(
    fit: Fit, forecast: Forecast, table: pd.DataFrame, level: float, source: Source
) -> str:
    """Write the page of a forecast, whose summary is `table`."""
    lead = " ".join(
        f"For {moment(date)} expect about {row['median']:,.0f}, with a chance of at least"
        f" {level:.0%} that it is between {row['lower']:,.0f} and {row['upper']:,.0f}."
        for date, row in table.iloc[sorted({0, len(table) - 1})].iterrows()
    )
    floor = "The series has no negative value, so no forecast has one." * forecast.nonnegative
    whose = "the model with the most weight" if len(fit.weighted_members) > 1 else "the model"
    fan = _Picture.of(forecast.plot, "The series and its forecast")
    sections = [
        _Section(picture=fan, table=_shown(table)),
        _model_section(fit, floor),
        _Section(text=f"Parameters of {whose}, with 90% intervals:", table=_shown(fit.summary())),
    ]
    if fit.selection is not None:
        compared = fit.selection.table
        compared = compared[[*compared.columns.drop("model"), "model"]]  # the longest goes last
        sections.append(_Section(text=fit.selection.reason, table=_shown(compared)))
    guide = (
        "These are the errors of forecasting each past value one step ahead. In the first two"
        " panels, about 19 in 20 dots and bars should lie between the dashed lines."
    )
    errors = InSampleErrors.of(fit, nonnegative=forecast.nonnegative)
    sections.append(_Section("The checks", guide, picture=_Picture.of(errors.plot, "Errors")))
    title, facts = f"Forecast of {source.subject(fit.y)}", source.facts | {"Fit": _made_by(fit)}
    return _render(title, lead, verdicts.of_forecast(fit, errors), sections, facts)


def backtest_page(result: Backtest, source: Source) -> str:
    """Write the page of a backtest."""
    first, fits = result.scores.iloc[0], len(result.models)
    lead = (
        f"The last {first['n']:,.0f} values were each forecast from those before. One step ahead,"
        f" the forecast was out by {first['mae']:,.1f} on average; repeating the last value was"
        f" out by {first['naive_mae']:,.1f}."
    )
    scoring = (
        "Lower scores are better. RPS, the ranked probability score, is in the series' own units."
        " The naive forecast repeats the last value."
    )
    scores = result.scores[list(_SCORES)].copy()
    scores["coverage"] = scores["coverage"].map("{:.0%}".format)
    guide = (
        "This shows where the values fell within their forecasts, from far below to far above. A U"
        " shape means intervals that are too narrow, a hump too wide, and a slope a bias."
    )
    refits = f"This is the last of {fits} fits." if fits > 1 else "It was not refitted after that."
    sections = [
        _Section(picture=_Picture.of(result.plot, "One-step forecasts and the values that came")),
        _Section(text=scoring, table=_shown(scores.rename(columns=_SCORES).rename_axis("ahead"))),
        _model_section(result.last_fit, refits),
        _Section("The checks", guide, picture=_Picture.of(result.plot_pit, "PIT histogram")),
    ]
    title = f"Backtest of {source.subject(result.y)}"
    return _render(title, lead, verdicts.of_backtest(result), sections, source.facts)


def samplers_page(result: SamplerComparison, source: Source) -> str:
    """Write the page of a comparison of samplers."""
    first, second = result.fits.values()
    finding = {
        "agree": "reached the same estimates",
        "disagree": "reached different estimates",
        "inconclusive": "have not run for long enough to be compared",
    }[result.verdict]
    names = [words.SAMPLERS[fit.method] for fit in (first, second)]
    pair = "runs of " + names[0] if names[0] == names[1] else f"samplers, {' and '.join(names)},"
    guide = (
        "Gaps are in Monte Carlo standard errors, and count as disagreement beyond"
        f" {result.threshold:.1f}."
    )
    table = result.table.T.rename(words.statistic).rename_axis("")
    sections = [
        _Section(picture=_Picture.of(result.plot, "Both samplers' densities of each parameter")),
        _model_section(first),
        _Section("The checks", guide, table=_shown(table)),
    ]
    facts = source.facts | {"First fit": _made_by(first), "Second fit": _made_by(second)}
    title, lead = f"Sampler check for {source.subject(first.y)}", f"Two {pair} {finding}."
    return _render(title, lead, verdicts.of_samplers(result), sections, facts)
