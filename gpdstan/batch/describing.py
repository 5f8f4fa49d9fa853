"""Tables and words that describe a collection's fit."""

import pandas as pd

from gpdstan.batch.forecasting import Fits
from gpdstan.batch.job import Failure
from gpdstan.batch.panel import Panel
from gpdstan.batch.pooling import Pool
from gpdstan.errors import InputError
from gpdstan.estimators.panel.fit import LAPLACE
from gpdstan.model.describing import listed
from gpdstan.results.tables import draws_table, summary_table


def _named(table: pd.DataFrame, label: str) -> pd.DataFrame:
    return table.set_axis(pd.Index([f"{name}[{label}]" for name in table.index], name="parameter"))


def own_summaries(series: Panel, fits: Fits, level: float) -> pd.DataFrame:
    """Join the summaries of the series that have fits of their own."""
    stored = {x.label: fits.of_series(x).stored for x in series.members}
    tables = [_named(x.fit().summary(level), label) for label, x in stored.items() if x and x.text]
    if not tables:
        raise InputError("no series has a fit")
    table = pd.concat(tables)
    table.attrs = {}
    return table


def _first_rows(pool: Pool, count: int, level: float) -> pd.DataFrame:
    fit = pool.fit
    draws = draws_table(fit.names[:count], fit.sample.values[..., :count])
    return summary_table(draws, fit.sample.convergence[:count], level)


def shared_summary(pool: Pool, level: float) -> pd.DataFrame:
    """Summarise what the series share."""
    return _first_rows(pool, len(pool.fit.lender.population.layout.names), level)


def pool_summary(series: Panel, pool: Pool, level: float) -> pd.DataFrame:
    """Summarise that, and then each series' varying effects and its dispersion."""
    layout = pool.fit.lender.population.layout
    own = [*(f"exog[{name}]" for name in layout.varying), "dispersion"]
    tables = [_first_rows(pool, pool.fit.reported.values.shape[-1], level)]
    for member in series.members:
        if (borrowed := pool.borrowed(member)) and borrowed.estimate is None:
            try:
                tables.append(
                    _named(borrowed.fit(member.data).summary(level).loc[own], member.label)
                )
            except InputError:  # which its forecast reports
                continue
    table = pd.concat(tables)
    table.attrs = {}
    rows = [*layout.names, *(f"{name}[{x.label}]" for name in own for x in series.members)]
    return table.loc[[name for name in rows if name in table.index]]


def models_table(fits: Fits) -> pd.DataFrame:
    """Count the series of each kind."""
    kinds = ["failed" if isinstance(x, Failure) else x.model for x in fits.series.values()]
    return pd.Series(kinds, name="model", dtype=object).value_counts().to_frame("series")


def pool_in_words(pool: Pool, *, alone: bool) -> str:
    """Say how the panel model was fitted, and to what."""
    fit, population = pool.fit, pool.fit.lender.population
    how = "Laplace's approximation" if fit.lender.run.method == LAPLACE else "NUTS"
    said = [f"The panel model was fitted by {how}"]
    if len(fit.places) < len(pool.starts):
        said.append(f", to a sample of {len(fit.places):,} series")
    if len(population.calendar.steps) > population.window:
        said.append(f", on each series' latest {population.window:,} steps (window)")
    said.append("." if alone else f", and has {pool.weight:.0%} of the weight.")
    if apart := [text for effect in population.calendar.effects for text in effect.in_words()]:
        said.append(f" Estimated apart: {listed(list(dict.fromkeys(apart)))}.")
    if fit.sample.problems:
        said.append(f" It has NOT converged: {'; '.join(fit.sample.problems)}.")
    return "".join(said)
