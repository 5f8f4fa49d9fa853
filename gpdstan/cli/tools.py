"""The commands `read`, `simulate`, `replicate` and `doctor`."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click

from gpdstan.cli import building, options
from gpdstan.cli.options import with_groups
from gpdstan.cli.output import check_destinations, write_table
from gpdstan.cli.terminal import say
from gpdstan.errors import EngineError, InputError
from gpdstan.runtime.paths import cache_folder, stan_include_path
from gpdstan.version import __version__


@with_groups(options.OUTPUT, options.READING, options.AS_OF, options.DIFF)
@click.command()
@click.argument("file")
def read(file: str, **flags: Any) -> None:
    """Print a series as it was understood, and say what was inferred."""
    from gpdstan.series.calendar import label
    from gpdstan.series.reading.releases import one_with_releases

    check_destinations([file], flags)
    reading = building.reading(flags)
    if flags["as_of"]:
        series, _, releases = one_with_releases(reading, file, flags["as_of"], (), None)
        assert releases is not None
        reading.notes.append(f"releases: {releases['as_of'].nunique():,}, as they now stand")
    else:
        series, _ = reading.one(file)
    if flags["diff"]:
        if flags["diff"] >= len(series):
            raise InputError(f"--diff {flags['diff']} leaves nothing of {len(series)} values")
        series = series.astype("Int64").diff(flags["diff"]).iloc[flags["diff"] :]
    for note in reading.notes:
        say(note)
    span = f"{label(series.index[0])} to {label(series.index[-1])}"
    say(f"{len(series):,} values, {span}, {series.isna().sum():,} missing, sum {series.sum():,}")
    write_table(series.to_frame(), flags["output"])


@with_groups(options.OUTPUT, options.MODEL)
@click.command()
@click.option("--length", "-n", type=int, default=400, show_default=True, help="How many values.")
@click.option(
    "--param",
    multiple=True,
    callback=options.numeric_pairs,
    metavar="NAME=VALUE",
    help="A value for each parameter, such as alpha0=1.5, alpha=0.25, beta=0.23, lam=0.4, phi=8.",
)
@click.option("--seed", type=click.IntRange(0), help="Repeats a run.")
def simulate(**flags: Any) -> None:
    """Draw a series from a model."""
    from gpdstan.runtime.seeds import resolve_seed

    check_destinations([], flags)
    seed = resolve_seed(flags["seed"])
    series = building.stated_model(flags).simulate(flags["length"], flags["param"] or {}, seed=seed)
    say(f"seed {seed}")
    write_table(series.rename_axis("t").to_frame(), flags["output"])


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--part",
    "parts",
    multiple=True,
    type=click.Choice(["figures", "study", "schiphol", "cyber"]),
    help="By default, all.",
)
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False),
    help="The folder of the authors' files, to avoid a download.",
)
@click.option(
    "--size",
    type=click.Choice(["quick", "full"]),
    default="quick",
    show_default=True,
    help="The study's size.",
)
@click.option(
    "--series",
    type=click.IntRange(2),
    help="The study's series in each setting (quick 4, full 50).",
)
@click.option(
    "--sweeps",
    type=click.IntRange(5000),
    help="Its Gibbs sweeps after burn-in (quick 50,000, full 1,000,000).",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Repeats a run.")
@click.option("--cores", type=click.IntRange(1), help="By default all.")
def replicate(folder: Path, parts: tuple[str, ...], size: str, **flags: Any) -> None:
    """Rerun the paper's figures, study and applications.

    Tables and figures are written to FOLDER. An interrupted study resumes from there.
    """
    from gpdstan.paper.replicate import replicate as run

    for path in run(folder, parts, size, **flags):
        say(f"wrote {path}")


@click.command()
def doctor() -> int:
    """Show which Stan engines work here, by compiling and running a small program."""
    from gpdstan.engines.choice import get_engine
    from gpdstan.engines.cmdstan import CmdStan
    from gpdstan.engines.installation import HOW_TO_INSTALL

    click.echo(f"gpdstan {__version__}, Python {platform.python_version()}, {platform.platform()}")
    click.echo(
        ", ".join(
            f"{name} {version(name)}" for name in ("numpy", "numba", "pandas", "arviz", "cmdstanpy")
        )
    )
    click.echo(f"cache: {cache_folder()}\nStan functions: {stan_include_path()}")
    usable, trial = [], "generated quantities { int n = poisson_rng(1); }"
    try:
        cmdstan = CmdStan()
        say(f"compiling a small program with the CmdStan in {cmdstan.home}")
        cmdstan.try_out(trial)
        click.echo(f"cmdstan: {cmdstan.version}, in {cmdstan.home}, working")
        usable.append(cmdstan.name)
    except EngineError as error:
        click.echo(f"cmdstan: not usable. {error}.\n  {HOW_TO_INSTALL}")
    try:
        embedded = get_engine("embedded")
        embedded.generate(trial, {}, 1, 1)
        click.echo(f"embedded: {embedded.version}, working")
        usable.append(embedded.name)
    except EngineError as error:
        click.echo(f"embedded: not usable. {error}")
    taken = "the faster for each program" if len(usable) > 1 else "".join(usable) or "nothing"
    click.echo(f"engine 'auto' takes: {taken}")
    return int(not usable)
