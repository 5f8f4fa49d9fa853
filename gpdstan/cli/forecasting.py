"""The commands `forecast` and `fit`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from gpdstan.cli import building, many, options
from gpdstan.cli.compiling import compiling_ahead
from gpdstan.cli.options import Flags, with_groups
from gpdstan.cli.output import check_destinations, write_plot, write_report, write_table
from gpdstan.cli.terminal import say, say_forecast_verdict, say_model, working

if TYPE_CHECKING:
    from gpdstan.batch.many_fit import ManyFit
    from gpdstan.estimators.base import AnyModel
    from gpdstan.results.fit import Fit
    from gpdstan.results.forecast import Forecast
    from gpdstan.results.questions import Questions

FITTING = (
    options.READING,
    options.DIFF,
    options.EXOG,
    options.LATE,
    options.MODEL,
    options.CHOICE,
    options.METHOD,
    options.SAMPLER,
)
_SAMPLERS = {
    "nuts": "NUTS in Stan, on the {engine} engine",
    "gibbs": "Gibbs sampling in numba",
    "importance": "importance sampling in numba",
    "laplace": "Laplace's approximation",
}


def _fitted(file: str, model: "AnyModel", flags: Flags, default_method: str | None = None) -> "Fit":
    y, covariates = building.observed(file, flags)
    if default_method and flags["model"] in (None, "auto", "structural"):  # for a forecast
        ahead = compiling_ahead(counts=not (y < 0).any(), cores=flags["cores"])
        click.get_current_context().with_resource(ahead)
    settings: Flags = {"method": default_method}
    for group in (options.DIFF, options.METHOD, options.RUN, options.SAMPLER):
        settings |= group.given(flags)
    fit = model.fit(
        y, nonnegative=building.nonnegative(flags), progress=True, **covariates, **settings
    )
    if reports := fit.posterior.data.reports:
        law = reports.nowcast
        say(f"the latest value, {law.reported[-1]:,.0f}, should become {law.medians[-1]:,.0f}")
    if fit.selection is not None:
        say(fit.selection.reason)
    state = "converged" if fit.converged else "NOT converged"
    ran = _SAMPLERS[fit.method].format(engine=fit.engine)
    say_model(fit, f"{ran}, seed {fit.seed}, {state}")
    if flags["save"]:
        fit.save(flags["save"])
        say(f"wrote {flags['save']}")
    return fit


def fit_or_load(file: str, flags: Flags) -> "Fit":
    """Open a saved fit, or fit a data file."""
    from gpdstan.results.storage import is_fit_file

    if not is_fit_file(file):
        return _fitted(file, building.chosen_model(flags), flags, "auto")
    from gpdstan.batch.loading import load_one

    return _as_saved(load_one(file))


def _opened(file: str) -> "Fit | ManyFit | None":
    from gpdstan.results.storage import is_fit_file

    if not is_fit_file(file):
        return None
    from gpdstan.batch.loading import load_with_model

    return load_with_model(file)


def _as_saved(fit: "Fit") -> "Fit":
    from gpdstan.results.fit import warn_if_unconverged

    options.refuse(["save", *options.names_of(*FITTING)], "with a saved fit")
    warn_if_unconverged(fit)
    return fit


def _write_forecast(
    fit: "Fit", result: "Forecast", questions: "Questions", file: str, flags: Flags
) -> None:
    """Write the table and the verdict, and any picture and page."""
    level = flags["level"]
    table = result.summary(level, kind="hdi" if flags["hdi"] else "equal-tailed")
    if flags["quantiles"]:
        table = table.join(result.quantile_table(flags["quantiles"]))
    table = table.join(questions.further_columns(result))
    if flags["components"]:
        parts = result.components(level)
        table = table.join(parts[parts.attrs["parts"]], rsuffix=" (part)")
    write_table(table, flags["output"])
    say_forecast_verdict(result, level)
    if flags["plot"]:
        with working("Looking for anomalies"):
            marks = fit.anomalies() if result.spans is None else None
        write_plot(flags["plot"], partial(result.plot, anomalies=marks))
    if flags["report"]:
        write_report(flags, [file], result.seed, partial(result.page, table, level))


@with_groups(
    options.LEVEL,
    options.OUTPUT,
    options.PICTURES,
    *FITTING,
    options.NEGATIVE,
    options.SEVERAL,
    options.POOLING,
    options.RUN,
)
@click.command()
@click.argument("file")
@click.option(
    "--horizon", type=click.IntRange(1), default=14, show_default=True, help="Steps ahead."
)
@click.option("--hdi", is_flag=True, help="Give the shortest intervals, not equal-tailed ones.")
@click.option(
    "--quantiles",
    multiple=True,
    callback=options.numbers,
    metavar="LEVELS",
    help="Add these quantiles, such as 0.05,0.5,0.95.",
)
@click.option(
    "--above",
    multiple=True,
    callback=options.thresholds,
    metavar="NUMBER",
    help="Add the probability of exceeding this; or of one for each step, as in 40,40,55.",
)
@click.option(
    "--totals-by",
    metavar="PERIOD",
    help="Forecast totals: by week, month, quarter, year, a number of steps, or the horizon.",
)
@click.option("--components", is_flag=True, help="Add the parts of each step's mean.")
@click.option("--nowcast", is_flag=True, help="With --as-of: give the latest values instead.")
@click.option("--cumulative", is_flag=True, help="Forecast the running total.")
@click.option("--paths", type=click.IntRange(1), help="How many futures to simulate (4,000).")
@click.option("--save", metavar="PATH", help="Also save the fit.")
@click.option(
    "--plan", metavar="FILE", help="Several series: their keys, dates and future regressors."
)
def forecast(file: str, **flags: Any) -> int:
    """Forecast a data file or a saved fit.

    FILE may be - for standard input. With several series, the status is 1 if any failed.
    """
    from gpdstan.results.fit import Fit
    from gpdstan.results.forecast import check_level, check_quantiles
    from gpdstan.results.paths import check_size

    check_destinations(filter(None, [file, flags["plan"]]), flags)
    check_level(flags["level"])
    check_quantiles(flags["quantiles"])
    horizon, paths = check_size(flags["horizon"], flags["paths"] or 4000)
    single = ["hdi", "components", "nowcast", "paths", *options.names_of(options.SAMPLER)]
    questions = building.questions(flags)
    saved = _opened(file)
    if saved is not None and not isinstance(saved, Fit):
        fitting = [x for x in FITTING if x is not options.READING]
        settled = options.names_of(*fitting, options.POOLING, options.NEGATIVE)
        options.refuse(
            [*single, *settled, "save", "checkpoint"], "with the saved fit of many series"
        )
        return many.forecast_saved(saved, file, flags)
    if many.wanted(flags, single, ["plan"]):
        return many.forecast(file, flags)
    fit = fit_or_load(file, flags) if saved is None else _as_saved(saved)
    seed = fit.seed if flags["seed"] is None else flags["seed"]
    with working("Forecasting"):
        if flags["nowcast"]:
            result = fit.nowcast(seed=seed, paths=paths)
        else:
            floor, engine = building.nonnegative(flags), flags["engine"]
            result = fit.forecast(horizon, seed=seed, paths=paths, nonnegative=floor, engine=engine)
    _write_forecast(fit, questions.subject(result), questions, file, flags)
    return 0


@with_groups(
    options.LEVEL,
    options.OUTPUT,
    *FITTING,
    options.NEGATIVE,
    options.SEVERAL,
    options.POOLING,
    options.RUN,
)
@click.command()
@click.argument("file")
@click.option("--save", metavar="PATH", help="Save the fit, to forecast from later.")
@click.option("--plot", metavar="PATH", help="Draw the posteriors: png, svg or pdf.")
def fit(file: str, **flags: Any) -> int:
    """Fit a model and summarise its posterior.

    Without model options, the model is the paper's; or for several series, the automatic one.
    """
    from gpdstan.results.forecast import check_level
    from gpdstan.results.tables import sampling_notices

    if flags["output"] and flags["output"].endswith(".nc") and not flags["save"]:
        flags["save"], flags["output"] = flags["output"], None
    check_destinations([file], flags)
    check_level(flags["level"])
    if many.wanted(flags, ["plot", "proposals", "max_sweeps", "ess"], []):
        return many.fit(file, flags)
    result = _fitted(file, building.chosen_model(flags, "paper"), flags)
    for notice in sampling_notices(result.posterior):
        say(notice)
    write_table(result.summary(flags["level"]), flags["output"])
    write_plot(flags["plot"], result.plot)
    return 0
