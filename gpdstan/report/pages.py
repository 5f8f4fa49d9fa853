"""The pages of a forecast, a backtest and a comparison of samplers."""

from functools import partial

import pandas as pd

from gpdstan.evaluate.backtest import Backtest
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.report import verdicts, words
from gpdstan.report.layout import Picture, Section, Source, render, shown
from gpdstan.results.components import components_in_words
from gpdstan.results.fit import Fit, first_stage_notice
from gpdstan.results.forecast import Forecast
from gpdstan.results.priors import prior_table
from gpdstan.results.verdicts.grading import Verdict
from gpdstan.results.verdicts.in_sample import InSampleErrors
from gpdstan.series.calendar import moment

_SCORES = {
    "rps": "RPS",
    "naive_rps": "last value's RPS",
    "seasonal_naive_rps": "last season's RPS",
    "own_quantiles_rps": "past values' RPS",
    "log_score": "log score",
    "mae": "mean error size",
    "coverage": "share inside",
    "width": "interval width",
    "n": "forecasts",
}


def _model_section(fit: Fit, remark: str = "") -> Section:
    members = fit.weighted_members
    several = len(members) > 1
    models = [
        ((f"{weight:.0%}: " if several else "") + x.posterior.in_words(), x.description)
        for x, weight in members
    ]
    opening = f"An ensemble of {len(members)} models, fitted" if several else "Fitted"
    return Section("The model", f"{opening} to {words.span(fit.y)}. {remark}", models)


def _whose(fit: Fit) -> str:
    return "the model" if fit.lead_weight == 1 else fit.lead.description


def _made_by(fit: Fit) -> str:
    stan = f" on {fit.run.engine_version}" if fit.method == "nuts" else ""
    return f"{words.SAMPLERS[fit.method]}{stan}, seed {fit.seed}"


def _parameters(fit: Fit, level: float) -> pd.DataFrame:
    table = fit.summary(level)
    # Independent draws have no chains that could disagree.
    return table.drop(columns="r_hat") if fit.method == "importance" else table


def _explanation(fit: Fit, anomalies: pd.DataFrame, level: float) -> list[Section]:
    said = components_in_words(fit.components(0.99), fit.posterior) or ["No effect is clear."]
    if fit.lead_weight < 1:
        said.append(f"This, and what was unusual, is by {_whose(fit)}.")
    draw = partial(fit.plot_components, anomalies=anomalies, level=level)
    parts = Picture.of(draw, "The parts of the mean")
    unusual = Section("What was unusual", "No value or change of level stands out.")
    if len(anomalies):
        guide = "The probability is that of chance alone giving something as striking, at any date."
        table = anomalies.rename_axis(str(anomalies.index.name or "t"))
        table = table.assign(probability=table["probability"].map(words.small_probability))
        unusual = Section(unusual.heading, guide, table=shown(table))
    return [
        Section("What drives it", " ".join(said), picture=parts),
        unusual,
    ]


def forecast_page(
    fit: Fit,
    forecast: Forecast,
    table: pd.DataFrame,
    anomalies: pd.DataFrame,
    verdict: Verdict,
    level: float,
    source: Source,
) -> str:
    """Write the page of a forecast, whose summary is `table`."""
    lead = " ".join(
        f"For {moment(date)} expect about {row['median']:,.0f}, with a chance of at least"
        f" {level:.0%} that it is between {row['lower']:,.0f} and {row['upper']:,.0f}."
        for date, row in table.iloc[sorted({0, len(table) - 1})].iterrows()
    )
    floor = ""
    if forecast.nonnegative:
        floor = "The series has no negative value, so no forecast has one."
    draw = partial(forecast.plot, anomalies=anomalies, level=level)
    fan = Picture.of(draw, "The series and its forecast")
    sections = [
        Section(picture=fan),
        Section(text=f"Each step's forecast, with its {level:.0%} interval:", table=shown(table)),
        *_explanation(fit, anomalies, level),
        _model_section(fit, floor),
        Section(
            text=f"Parameters of {_whose(fit)}, with {level:.0%} intervals."
            f" {first_stage_notice(fit.posterior)}",
            table=shown(_parameters(fit, level)),
        ),
        Section(
            text=f"Their priors, with {level:.0%} intervals, and what they mean:",
            table=shown(prior_table(fit.posterior, level)),
        ),
    ]
    if fit.selection is not None and len(fit.selection.table) > 1:
        compared = fit.selection.table
        compared = compared[[*compared.columns.drop("model"), "model"]]  # the longest goes last
        sections.append(Section(text=fit.selection.reason, table=shown(compared)))
    guide = (
        "These are the errors of forecasting each past value one step ahead. In the first two"
        " panels, about 19 in 20 dots and bars should lie between the dashed lines."
    )
    errors = InSampleErrors.of(fit, nonnegative=forecast.nonnegative)
    sections.append(Section("The checks", guide, picture=Picture.of(errors.plot, "Errors")))
    title = f"Forecast of {source.subject(fit.y)}"
    facts = source.facts | {"Fit": _made_by(fit)}
    return render(title, lead, verdict, sections, facts)


def backtest_page(result: Backtest, source: Source) -> str:
    """Write the page of a backtest."""
    first = result.scores.iloc[0]
    fits = len(result.models)
    lead = (
        f"The last {first['n']:,.0f} values were each forecast from those before. One step ahead,"
        f" the forecast was out by {first['mae']:,.1f} on average; repeating the last value was"
        f" out by {first['naive_mae']:,.1f}."
    )
    scoring = (
        "Lower scores are better. RPS, the ranked probability score, is in the series' own units."
        " Beside the model are three simple forecasts: the last value, the value a season before,"
        " and any past value at random."
    )
    scores = result.scores[list(_SCORES)].copy()
    scores["coverage"] = scores["coverage"].map("{:.0%}".format)
    guide = (
        "This shows where the values fell within their forecasts, from far below to far above. A U"
        " shape means intervals that are too narrow, a hump too wide, and a slope a bias."
    )
    refits = f"This is the last of {fits} fits." if fits > 1 else "It was not refitted after that."
    sections = [
        Section(picture=Picture.of(result.plot, "One-step forecasts and the values that came")),
        Section(text=scoring, table=shown(scores.rename(columns=_SCORES).rename_axis("ahead"))),
        _model_section(result.last_fit, refits),
        Section("The checks", guide, picture=Picture.of(result.plot_pit, "PIT histogram")),
    ]
    title = f"Backtest of {source.subject(result.y)}"
    return render(title, lead, verdicts.of_backtest(result), sections, source.facts)


def samplers_page(result: SamplerComparison, source: Source) -> str:
    """Write the page of a comparison of samplers."""
    first, second = (fit for fit in result.fits.values() if isinstance(fit, Fit))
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
        Section(picture=Picture.of(result.plot, "Both samplers' densities of each parameter")),
        _model_section(first),
        Section("The checks", guide, table=shown(table)),
    ]
    facts = source.facts | {"First fit": _made_by(first), "Second fit": _made_by(second)}
    title = f"Sampler check for {source.subject(first.y)}"
    lead = f"Two {pair} {finding}."
    return render(title, lead, verdicts.of_samplers(result), sections, facts)
