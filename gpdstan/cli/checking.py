"""The commands `backtest`, `compare-samplers` and `compare-models`."""

import shlex
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpdstan.cli import building, many, options
from gpdstan.cli.options import Flags, with_groups
from gpdstan.cli.output import check_destinations, write_plot, write_report, write_table
from gpdstan.cli.terminal import say, say_model, say_verdict
from gpdstan.errors import InputError

if TYPE_CHECKING:
    from gpdstan.results.fit import Fit

_DATA = (options.READING, options.DIFF, options.EXOG, options.MODEL)
_VERDICT_STATUS = {"agree": 0, "disagree": 1, "inconclusive": 3}
_PAPERS_MODELS = {
    "M1": "--q 1",
    "M2": "--q 1 --family skellam",
    "M3": "--q 0",
    "M4": "--q 0 --family skellam",
}


@with_groups(
    options.LEVEL,
    options.OUTPUT,
    options.PICTURES,
    *_DATA,
    options.CHOICE,
    options.METHOD,
    options.NEGATIVE,
    options.SEVERAL,
    options.POOLING,
    options.RUN,
)
@click.command()
@click.argument("file")
@click.option("--test-size", type=int, help="How many of the last values to forecast (a quarter).")
@click.option(
    "--horizon", type=int, default=1, show_default=True, help="Score up to this far ahead."
)
@click.option("--refit-every", type=int, help="Refit after this many origins (never).")
@click.option("--window", type=int, help="Fit to only this many of the latest values.")
@click.option("--origins", type=int, default=4, show_default=True, help="Several series: how many.")
@click.option("--step", type=int, help="Several series: the steps between origins (the horizon).")
def backtest(file: str, **flags: Any) -> None:
    """Score forecasts of the last values of a series, or of several."""
    from gpdstan.evaluate.backtest import backtest as run
    from gpdstan.report.verdicts import of_backtest

    check_destinations([file], flags)
    if many.wanted(flags, ["test_size", "refit_every", "window"], ["origins", "step"]):
        many.backtest(file, flags)
        return
    y, covariates = building.observed(file, flags)
    settings = {
        name: flags[name]
        for name in ("horizon", "refit_every", "window", "level", "diff", "method")
    }
    size = max(1, len(y) // 4) if flags["test_size"] is None else flags["test_size"]
    model = building.chosen_model(flags)
    result = run(
        model,
        y,
        test_size=size,
        nonnegative=building.nonnegative(flags),
        progress=True,
        **covariates,
        **settings,
        **options.RUN.given(flags),
    )
    fits = "fitted once" if len(result.models) == 1 else f"the last of {len(result.models)} fits"
    say_model(result.last_fit, f"{fits}, seed {result.seed}")
    write_table(result.scores, flags["output"])
    say_verdict(of_backtest(result))
    write_plot(flags["plot"], result.plot)
    if flags["report"]:
        from gpdstan.report.pages import backtest_page

        write_report(flags, [file], result.seed, partial(backtest_page, result))


def _saved_fits(files: tuple[str, ...]) -> list["Fit"]:
    from gpdstan.batch.loading import load

    options.refuse(options.names_of(*_DATA, options.CHOICE, options.SAMPLER), "with saved fits")
    return [load(file) for file in files]


@with_groups(options.OUTPUT, options.PICTURES, *_DATA, options.CHOICE, options.SAMPLER, options.RUN)
@click.command("compare-samplers")
@click.argument("files", nargs=-1, required=True)
def compare_samplers(files: tuple[str, ...], **flags: Any) -> int:
    """Check Stan's posterior against another sampler's.

    That is Gibbs for the paper's model, which is the default, and importance sampling for the
    others. Give a data file, or two saved fits. The status is 0 if they agree, 1 if they disagree,
    and 3 if there are too few effective draws to tell.
    """
    from gpdstan.comparing import compare_samplers as compare
    from gpdstan.runtime.seeds import resolve_seed
    from gpdstan.samplers.gibbs.run import GibbsSettings
    from gpdstan.samplers.importance import ImportanceSettings
    from gpdstan.samplers.nuts import NutsSettings

    check_destinations(files, flags)
    seed = resolve_seed(flags["seed"])
    if len(files) > 2:
        raise InputError("give one data file, or two saved fits")
    if len(files) == 2:
        first, second = _saved_fits(files)
        result = compare(first, second)
    else:
        model = building.chosen_model(flags, "paper")
        y, covariates = building.observed(files[0], flags)
        settings: Flags = options.DIFF.given(flags) | options.RUN.given(flags) | {"seed": seed}
        given = options.SAMPLER.given(flags)
        samplers: dict[str, type] = {"nuts": NutsSettings, "gibbs": GibbsSettings}
        if model.checked_by != "gibbs":
            options.refuse(["proposals", "max_sweeps"], "with a model that Gibbs cannot fit")
            samplers = {"nuts": NutsSettings, "importance": ImportanceSettings}
        for method, known in samplers.items():
            settings[method] = {x.name: given[x.name] for x in fields(known) if x.name in given}
        result = compare(model, y, progress=True, **covariates, **settings)
    write_table(result.table, flags["output"])
    say(f"{' and '.join(result.fits)}, on {result.subject}")
    say(result.reason + (f" Seed {seed}." if len(files) == 1 else ""))
    write_plot(flags["plot"], result.plot)
    if flags["report"]:
        from gpdstan.report.pages import samplers_page

        page = partial(samplers_page, result)
        write_report(flags, files, seed if len(files) == 1 else None, page)
    return _VERDICT_STATUS[result.verdict]


def _candidate_flags(text: str) -> Flags:
    parser = click.Command("candidate", params=list(options.MODEL.options), add_help_option=False)
    return options.MODEL.given(parser.make_context("--candidate", shlex.split(text)).params)


@with_groups(options.OUTPUT, *_DATA, options.METHOD, options.SAMPLER, options.RUN)
@click.command("compare-models")
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--candidate",
    multiple=True,
    callback=options.pairs,
    metavar="NAME=OPTIONS",
    help="A model, such as 'wide=--p 2 --signed'. By default, the paper's M1 to M4.",
)
def compare_models(files: tuple[str, ...], **flags: Any) -> None:
    """Give Bayes factors, model probabilities, and scores of values that are left out.

    Give a data file, or two or more saved fits. A column log_bf_NAME is the log Bayes factor
    of each row's model against that one.
    """
    from gpdstan.evaluate.models import compare_models as compare
    from gpdstan.runtime.progress import showing_progress
    from gpdstan.runtime.seeds import resolve_seed
    from gpdstan.runtime.threads import using_cores
    from gpdstan.series.observations import Observations

    check_destinations(files, flags)
    if len(files) > 1:
        stems = [Path(file).stem for file in files]
        names = stems if len(set(stems)) == len(stems) else files
        fits = dict(zip(names, _saved_fits(files), strict=True))
    else:
        y, exog = building.reading(flags).one(files[0], flags["exog"])
        data = Observations.of(y, flags["diff"] or 0, exog)
        seed = resolve_seed(flags["seed"])
        texts = flags["candidate"] or _PAPERS_MODELS
        models = {
            name: building.stated_model(flags | _candidate_flags(text))
            for name, text in texts.items()
        }
        how = flags["method"] or "nuts", flags["engine"] or "auto", seed
        settings = options.SAMPLER.given(flags)
        with using_cores(flags["cores"]), showing_progress(True):
            fits = {
                name: model.fit_observations(data, *how, **settings)
                for name, model in models.items()
            }
    result = compare(fits)
    for name, fit in fits.items():
        say(f"{name}: {fit.description}, seed {fit.seed}")
    write_table(result.table.join(result.log_bayes_factors.add_prefix("log_bf_")), flags["output"])
    say(result.conclusion())
    say(result.caveat)
