"""The commands `update` and `anomalies`."""

from functools import partial
from typing import Any

import click

from gpdstan.cli import building, many, options
from gpdstan.cli.forecasting import FITTING, fit_or_load
from gpdstan.cli.options import with_groups
from gpdstan.cli.output import check_destinations, write_plot, write_table
from gpdstan.cli.terminal import say, say_forecast_verdict, say_model


@with_groups(options.LEVEL, options.OUTPUT, options.READING, options.AS_OF, options.SEVERAL)
@click.command()
@click.argument("saved", metavar="FIT")
@click.argument("file")
@click.option("--save", metavar="PATH", help="Write the new fit here, and leave FIT as it is.")
@click.option("--exposure", metavar="COLUMN", help="If the fit has one.")
@click.option("--horizon", type=click.IntRange(1), help="Print a forecast, not the parameters.")
@click.option(
    "--withdraw", multiple=True, metavar="NAME", help="Several series: take this one out."
)
@click.option("--cores", type=click.IntRange(1), help="Several series: how many processes.")
def update(saved: str, file: str, **flags: Any) -> int:
    """Add the new values in FILE to a saved fit, and save it again.

    FILE may repeat earlier dates. Regressors are read from the columns that the fit knows. For
    the fit of several series, it may also bring new ones.
    """
    from gpdstan.batch.loading import load_with_model
    from gpdstan.results.fit import Fit
    from gpdstan.results.forecast import check_level
    from gpdstan.series.calendar import moment

    destination = flags["save"] or saved
    check_destinations([file], flags | {"save": destination})
    check_destinations([saved], flags | {"save": None})
    check_level(flags["level"])
    old = load_with_model(saved)
    if not isinstance(old, Fit):
        options.refuse(["checkpoint", "gaps"], "in the update of several series")
        return many.update(old, file, destination, flags)
    options.refuse(
        ["withdraw", "cores", *options.names_of(options.SEVERAL)], "with the fit of one series"
    )
    y, covariates = building.observed(file, flags | {"exog": old.posterior.data.regressor_sources})
    fit = old.update(y, gaps=flags["gaps"] or "missing", progress=True, **covariates)
    forecast = fit.forecast(flags["horizon"], seed=fit.seed) if flags["horizon"] else None
    table = (forecast or fit).summary(flags["level"])
    fit.save(destination)
    state = "converged" if fit.converged else "NOT converged"
    say_model(
        fit, f"{len(fit.y) - len(old.y):,} new step(s), to {moment(fit.y.index[-1])}, {state}"
    )
    say(f"wrote {destination}")
    write_table(table, flags["output"])
    if forecast:
        say_forecast_verdict(forecast, flags["level"])
    return 0


@with_groups(options.OUTPUT, *FITTING, options.SEVERAL, options.RUN)
@click.command()
@click.argument("file")
@click.option(
    "--alpha",
    type=float,
    default=0.05,
    show_default=True,
    help="The chance of any false alarm in a series.",
)
@click.option("--plot", metavar="PATH", help="Draw the series with them marked: png, svg or pdf.")
def anomalies(file: str, **flags: Any) -> int:
    """List the outliers and lasting shifts of a data file or a saved fit."""
    from gpdstan.plots.components import series_with_anomalies
    from gpdstan.results.forecast import check_level

    check_destinations([file], flags)
    check_level(flags["alpha"], "alpha")
    if many.wanted(flags, options.names_of(options.SAMPLER), []):
        return many.anomalies(file, flags)
    quick = {} if options.SAMPLER.given(flags) else {"method": flags["method"] or "importance"}
    fit = fit_or_load(file, flags | quick | {"save": None})
    table = fit.anomalies(flags["alpha"], seed=flags["seed"])
    say(f"{len(table)} of {fit.y.count():,} values stand out")
    write_table(table.rename_axis(str(table.index.name or "t")), flags["output"])
    write_plot(flags["plot"], partial(series_with_anomalies, fit.y, table, None))
    return 0
