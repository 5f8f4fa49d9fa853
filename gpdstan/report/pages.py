"""The pages of a backtest and a comparison of samplers."""

from gpdstan.evaluate.backtest import Backtest
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.report import verdicts
from gpdstan.results.fit import Fit
from gpdstan.results.pages import words
from gpdstan.results.pages.forecasts import made_by, model_section
from gpdstan.results.pages.layout import Picture, Section, Source, render, shown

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
        model_section(result.last_fit, refits),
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
        model_section(first),
        Section("The checks", guide, table=shown(table)),
    ]
    facts = source.facts | {"First fit": made_by(first), "Second fit": made_by(second)}
    title = f"Sampler check for {source.subject(first.y)}"
    lead = f"Two {pair} {finding}."
    return render(title, lead, verdicts.of_samplers(result), sections, facts)
