"""The page of one forecast."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from gpdstan.results.components import components_in_words
from gpdstan.results.pages import words
from gpdstan.results.pages.layout import Picture, Section, Source, render, shown
from gpdstan.results.priors import prior_table
from gpdstan.results.selection import Selection
from gpdstan.results.tables import sampling_notices
from gpdstan.results.verdicts.grading import Verdict
from gpdstan.results.verdicts.in_sample import InSampleErrors
from gpdstan.results.verdicts.judged import JudgedFit
from gpdstan.runtime.arrays import Ints
from gpdstan.samplers.choice import Run
from gpdstan.samplers.draws import Draws
from gpdstan.series.calendar import moment

if TYPE_CHECKING:
    from gpdstan.plots.canvas import Axes, AxesArray


class ShownFit(JudgedFit, Protocol):
    """The members of `Fit` that a forecast's explanations use."""

    run: Run
    sample: Draws

    @property
    def selection(self) -> Selection | None: ...
    @property
    def description(self) -> str: ...
    @property
    def lead(self) -> "ShownFit": ...
    @property
    def lead_weight(self) -> float: ...
    @property
    def weighted_members(self) -> Sequence[tuple["ShownFit", float]]: ...

    def summary(self, level: float) -> pd.DataFrame: ...
    def components(self, level: float) -> pd.DataFrame: ...
    def anomalies(self) -> pd.DataFrame: ...
    def plot_components(self, *, anomalies: pd.DataFrame, level: float) -> "AxesArray": ...


class ShownForecast(Protocol):
    """Likewise of `Forecast`."""

    history: pd.Series
    nonnegative: bool
    seed: int

    def headline(self, level: float) -> str: ...
    def verdict_at(self, level: float) -> Verdict: ...
    def plot(self, *, anomalies: pd.DataFrame | None, level: float) -> "Axes": ...


def _about(draws: Ints, level: float) -> str:
    levels = 0.5, (1 - level) / 2, (1 + level) / 2
    return "about {:,} ({:,} to {:,})".format(*np.quantile(draws, levels, method="inverted_cdf"))


def headline(paths: Ints, index: pd.Index, level: float, *, is_running: bool = False) -> str:
    """Give the first step, the total and the peak; or of a running total, its end."""
    ranges = f" Each range has a chance of at least {level:.0%}."
    if is_running:
        return f"By {moment(index[-1])}, expect a total of {_about(paths[:, -1], level)}.{ranges}"
    said = f"For {moment(index[0])}, expect {_about(paths[:, 0], level)}."
    if len(index) > 1:
        busiest = moment(index[int(paths.mean(axis=0).argmax())])
        said += (
            f" Through {moment(index[-1])}, expect a total of {_about(paths.sum(axis=1), level)},"
            f" and a peak of {_about(paths.max(axis=1), level)}. The mean is highest at {busiest}."
        )
    return said + ranges


def model_section(fit: ShownFit, remark: str = "") -> Section:
    """Say what was fitted, and to what."""
    members = fit.weighted_members
    several = len(members) > 1
    models = [
        ((f"{weight:.0%}: " if several else "") + x.posterior.in_words(), x.description)
        for x, weight in members
    ]
    opening = f"An ensemble of {len(members)} models, fitted" if several else "Fitted"
    return Section("The model", f"{opening} to {words.span(fit.y)}. {remark}", models)


def made_by(fit: ShownFit) -> str:
    """Name the sampler and the seed."""
    stan = f" on {fit.run.engine_version}" if fit.run.method == "nuts" else ""
    return f"{words.SAMPLERS[fit.run.method]}{stan}, seed {fit.seed}"


def _whose(fit: ShownFit) -> str:
    return "the model" if fit.lead_weight == 1 else fit.lead.description


def _parameters(fit: ShownFit, level: float) -> pd.DataFrame:
    table = fit.summary(level)
    # Independent draws have no chains that could disagree.
    return table if fit.run.method in ("nuts", "gibbs") else table.drop(columns="r_hat")


def _explanation(fit: ShownFit, anomalies: pd.DataFrame, level: float) -> list[Section]:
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
    return [Section("What drives it", " ".join(said), picture=parts), unusual]


def _details(fit: ShownFit, level: float, *, nonnegative: bool) -> list[Section]:
    floor = "The series has no negative value, so no forecast has one." if nonnegative else ""
    sections = [
        model_section(fit, floor),
        Section(
            text=f"Parameters of {_whose(fit)}, with {level:.0%} intervals."
            f" {' '.join(sampling_notices(fit.posterior))}",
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
    errors = InSampleErrors.of(fit, nonnegative=nonnegative)
    return [*sections, Section("The checks", guide, picture=Picture.of(errors.plot, "Errors"))]


def forecast_page(
    forecast: ShownForecast, fit: ShownFit | None, table: pd.DataFrame, level: float, source: Source
) -> str:
    """Write the page of a forecast, whose summary is `table`, and of any fit behind it."""
    anomalies = fit.anomalies() if fit else None
    marks = anomalies if fit and forecast.history is fit.y else None
    draw = partial(forecast.plot, anomalies=marks, level=level)
    sections = [
        Section(picture=Picture.of(draw, "The series and its forecast")),
        Section(text=f"Each step's forecast, with its {level:.0%} interval:", table=shown(table)),
    ]
    facts = source.facts
    if fit and anomalies is not None:
        sections += _explanation(fit, anomalies, level)
        sections += _details(fit, level, nonnegative=forecast.nonnegative)
        facts = facts | {"Fit": made_by(fit)}
    title = f"Forecast of {source.subject(fit.y if fit else forecast.history)}"
    return render(title, forecast.headline(level), forecast.verdict_at(level), sections, facts)
