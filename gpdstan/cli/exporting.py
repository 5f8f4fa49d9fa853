"""The command `export`."""

from pathlib import Path
from typing import Any

import click

from gpdstan.cli import options
from gpdstan.cli.options import with_groups
from gpdstan.cli.terminal import say
from gpdstan.errors import InputError
from gpdstan.runtime.paths import atomic_path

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
    from gpdstan.estimators.loading import load
    from gpdstan.model.future import Future
    from gpdstan.results.export import plain_stan_files
    from gpdstan.results.paths import check_size
    from gpdstan.results.storage import is_fit_file
    from gpdstan.series.observations import Observations

    horizon, _ = check_size(flags["horizon"], 1)
    if is_fit_file(file):
        options.refuse(options.names_of(*_DESCRIBING), "with a saved fit")
        fit = load(file)
    else:
        model = options.chosen_model(flags, "paper")
        y, covariates = options.observed(file, flags)
        data = Observations.of(y, flags["diff"], **covariates)
        fit = model.fit_observations(data, "importance", "auto", flags["seed"])
    future = Future.of(fit.posterior.data, horizon, False if flags["allow_negative"] else None)
    files = {folder / name: text.encode() for name, text in plain_stan_files(fit, future).items()}
    for path, content in files.items():
        if path.exists() and not flags["overwrite"] and path.read_bytes() != content:
            raise InputError(f"{path} is there already: name another folder, or use --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
    several = " (the heaviest of an average)" * (len(fit.weighted_members) > 1)
    say(f"wrote {fit.model!r}{several} to {folder}; run it with: python {folder / 'run.py'}")
    mean = fit.posterior.conditionals(fit.sample.spread_rows(100)).spread()[0]
    if fit.posterior.variance_can_vanish and mean.min() < 0 < mean.max():
        say("warning: this series' mean changes sign, where plain NUTS fails: see model.stan")
