"""The commands `export` and `run`."""

from pathlib import Path
from typing import Any

import click

from gpdstan.cli import building, options
from gpdstan.cli.options import with_groups
from gpdstan.cli.output import check_destinations, write_plot, write_table
from gpdstan.cli.terminal import say

_DESCRIBING = (options.READING, options.DIFF, options.EXOG, options.MODEL, options.CHOICE)


@with_groups(*_DESCRIBING)
@click.command()
@click.argument("file")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--horizon", type=click.IntRange(1), default=14, show_default=True, help="Steps ahead."
)
@click.option("--allow-negative", is_flag=True, help="Even if the series has no negative value.")
@click.option("--seed", type=click.IntRange(0), default=1, help="For the starting values.")
@click.option("--overwrite", is_flag=True, help="Replace files that differ from the new ones.")
def export(file: str, folder: Path, **flags: Any) -> None:
    """Write a model as a plain Stan program, with its data, starting values and a script.

    FILE is a data file or a saved fit. Without model options, the model is the paper's.
    """
    from gpdstan.batch.loading import load_with_model
    from gpdstan.results.fit import Fit
    from gpdstan.results.paths import check_size
    from gpdstan.results.storage import is_fit_file
    from gpdstan.series.observations import Observations

    horizon, _ = check_size(flags["horizon"], 1)
    if is_fit_file(file):
        options.refuse(options.names_of(*_DESCRIBING), "with a saved fit")
        fit = load_with_model(file)
        if not isinstance(fit, Fit):
            fit.export(folder, horizon=horizon, overwrite=flags["overwrite"])
            say(f"wrote the panel model to {folder}; run it with: gpdstan run {folder}")
            return
    else:
        model = building.chosen_model(flags, "paper")
        y, covariates = building.observed(file, flags)
        data = Observations.of(y, flags["diff"], **covariates)
        fit = model.fit_observations(data, "importance", "auto", flags["seed"])
    nonnegative = building.nonnegative(flags)
    fit.export(folder, horizon=horizon, nonnegative=nonnegative, overwrite=flags["overwrite"])
    several = " (the first member of an ensemble)" if fit.lead_weight < 1 else ""
    say(f"wrote {fit.model!r}{several} to {folder}; run it with: gpdstan run {folder}")


@with_groups(options.LEVEL, options.OUTPUT, options.NUTS, options.RUN)
@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--forecast", metavar="PATH", help="Also write the program's forecast, as a table.")
@click.option("--save", metavar="PATH", help="Save the draws, to compare or to open in Python.")
@click.option("--plot", metavar="PATH", help="Draw the posteriors: png, svg or pdf.")
def run(folder: Path, **flags: Any) -> None:
    """Run an exported Stan program, with any edits, and summarise its posterior."""
    from gpdstan.estimators.exported import fit_exported
    from gpdstan.results.forecast import check_level

    check_destinations(map(str, folder.glob("*.json")), flags)
    level = check_level(flags["level"])
    settings = options.NUTS.given(flags) | options.RUN.given(flags)
    fit = fit_exported(folder, progress=True, **settings)
    state = "converged" if fit.converged else "NOT converged"
    say(f"{fit.description}: nuts on {fit.engine}, seed {fit.seed}, {state}")
    write_table(fit.summary(level), flags["output"])
    if flags["forecast"]:
        write_table(fit.forecast().summary(level), flags["forecast"])
    if flags["save"]:
        fit.save(flags["save"])
        say(f"wrote {flags['save']}")
    write_plot(flags["plot"], fit.plot)
