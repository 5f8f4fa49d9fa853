"""What the commands do with --group or --wide."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from gpdstan.cli import building, options
from gpdstan.cli.options import Flags
from gpdstan.cli.output import write_plot, write_report, write_table
from gpdstan.cli.terminal import say, say_verdict
from gpdstan.errors import EngineError, InputError

if TYPE_CHECKING:
    from distributed import Client

    from gpdstan.batch.collection import Collection
    from gpdstan.batch.grouping import Grouping
    from gpdstan.batch.many_fit import ManyFit
    from gpdstan.batch.panel import Rows
    from gpdstan.batch.running import Runner
    from gpdstan.batch.sources import Source
    from gpdstan.series.reading.reader import Reading


def wanted(flags: Flags, single: list[str], several: list[str]) -> bool:
    """Say whether there are several series, and refuse the options of the other case."""
    if flags["group"] or flags["wide"]:
        options.refuse(["group", "column"] if flags["wide"] else [], "with --wide")
        options.refuse(single, "with several series")
        return True
    options.refuse(
        several + options.names_of(options.SEVERAL, options.POOLING), "without --group or --wide"
    )
    return False


def _grouping(flags: Flags) -> "Grouping":
    from gpdstan.batch.grouping import Grouping
    from gpdstan.series.reading.text import plain

    keys = list(flags["group"])
    by_spelling = {plain(name): name for name in keys}  # as the reader finds columns

    def columns(text: str) -> list[str]:
        names = [text] if plain(text) in by_spelling else text.split(",")
        return [by_spelling.get(plain(name), name) for name in names]

    subtotals = [columns(text) for text in flags.get("subtotal", ())]
    if subtotals and len(keys) < 2:
        raise InputError("--subtotal needs several keys: repeat --group for each of their columns")
    group = keys if len(keys) > 1 else "series"
    return Grouping.of(group, total=bool(flags.get("total")), subtotals=subtotals)


def _rows(
    file: str, reading: "Reading", source: "Source", as_of: str | None = None
) -> list["Rows"]:
    from gpdstan.batch.panel import Rows
    from gpdstan.runtime.progress import task
    from gpdstan.series.reading.releases import read_releases

    columns = source.key_columns, source.exog, source.exposure
    with task("Reading the file"):
        if not as_of:
            return [Rows(*parts) for parts in reading.many(file, *columns)]
        if not source.key_columns:
            raise InputError("a table of releases is long: give --group, not --wide")
        return [Rows(*parts, own) for parts, own in read_releases(reading, file, as_of, *columns)]


def _source(file: str, flags: Flags, *, one: bool) -> "Source":
    """Read several series, or `one` as if it were so many."""
    from gpdstan.batch.panel import Rows
    from gpdstan.batch.sources import Source
    from gpdstan.series.regressors import as_numbers

    reading = building.reading(flags)
    source = Source(
        _grouping(flags), "date", flags["column"] or "y", building.regressors(flags),
        flags["exposure"], flags.get("diff"), building.nonnegative(flags), reading.gaps,
        list(flags["group"]),
    )  # fmt: skip
    if one:
        y, table = reading.one(file, source.exog, source.exposure)
        if table is not None:
            y, table = y.reindex(table.index), as_numbers(table, table.index.isin(y.index))
        return source.with_rows([Rows((y.name,), y, table)])
    source = source.with_rows(_rows(file, reading, source, flags.get("as_of")))
    return replace(source, lags=building.lags(flags, source.covariate_names)).with_rows(source.rows)


@contextmanager
def _working(flags: Flags) -> Iterator["Client | None"]:
    """Report progress until the block ends, and yield any cluster."""
    from gpdstan.runtime.progress import reporting_progress

    with reporting_progress(True), ExitStack() as stack:
        if not flags["scheduler"]:
            yield None
            return
        try:
            from distributed import Client
        except ImportError:
            raise EngineError("--scheduler needs Dask: install gpdstan's 'dask' extra") from None
        yield stack.enter_context(Client(flags["scheduler"], timeout=10))


@contextmanager
def started(file: str, flags: Flags, *, one: bool = False) -> Iterator[tuple["Source", "Runner"]]:
    """Read the series and get ready to fit them."""
    from gpdstan.batch.running import Runner

    settings = options.METHOD.given(flags) | options.RUN.given(flags)
    with _working(flags) as client:
        source = _source(file, flags, one=one)
        runner = Runner.of(
            building.chosen_model(flags),
            pool=bool(flags.get("pool")),
            workers=settings.pop("cores", None),
            client=client,
            checkpoint=flags["checkpoint"],
            options={x: flags[x] for x in options.names_of(options.NUTS) if flags.get(x)},
            **settings,
        )
        yield source, runner


def _say_run(count: int, runner: "Runner", seed: int) -> None:
    pooled = ", pooled" if runner.job.shared and runner.job.own else ""
    say(f"{count:,} series{pooled}, seed {seed}")


def _saved(fit: "ManyFit", path: str | None) -> None:
    if path:
        fit.save(path)
        say(f"wrote {path}")


def _for_forecasts(runner: "Runner", flags: Flags) -> "Runner":
    return runner.forecasting(
        flags["horizon"], flags["level"], flags.get("quantiles"), flags.get("seed")
    )


def _is_pictured(flags: Flags) -> bool:
    return bool(flags.get("plot") or flags.get("report"))


def _paths(flags: Flags) -> int | None:
    from gpdstan.batch.many_fit import paths_for

    return paths_for("table", building.questions(flags))


def _write_forecasts(
    collection: "Collection", source: "Source", runner: "Runner", file: str, flags: Flags
) -> int:
    """Write the table, and any picture and page. Return 1 if a series failed."""
    from gpdstan.batch.advice import would_gain_from_pooling
    from gpdstan.batch.collection import Failed

    collection.warn_of_problems()
    seed = runner.job.paths_seed
    _say_run(len(source.rows), runner, seed)
    if runner.job.shared is None and would_gain_from_pooling(collection):
        say("these series have much to learn from each other: try --pool")
    table = collection.table(
        source.date_column, building.questions(flags), sums=bool(source.grouping.levels)
    )
    write_table(table, flags["output"], index=False)
    if _is_pictured(flags):
        from gpdstan.report.collection import collection_page, plot_collection

        if all(isinstance(entry, Failed) for entry in collection.series):
            raise InputError("every series failed, so there is nothing to draw")
        write_plot(flags["plot"], partial(plot_collection, collection))
        if flags["report"]:
            write_report(flags, [file], seed, partial(collection_page, collection))
    return int(collection.any_failed)


def forecast(file: str, flags: Flags) -> int:
    """Forecast a data file, and with --save keep its fit."""
    from gpdstan.batch.forecasting import forecast_panel
    from gpdstan.batch.many_fit import ManyFit

    pictured, paths = _is_pictured(flags), _paths(flags)
    with started(file, flags) as (source, runner):
        runner = _for_forecasts(runner.quickly(), flags)
        if flags["save"] or flags["plan"]:
            fit = ManyFit.of(source, runner)
            _saved(fit, flags["save"])
            collection = fit.collection(runner, _plans(source, flags), paths, pictured=pictured)
        else:
            panel = source.panel(runner.job, runner.job.horizon)
            collection = forecast_panel(
                panel, source.grouping, runner, paths=paths, pictured=pictured
            )
    return _write_forecasts(collection, source, runner, file, flags)


def _later_reading(source: "Source", flags: Flags) -> "Reading":
    return replace(building.reading(flags), gaps=source.gaps, known=source.covariate_names)


def _plans(source: "Source", flags: Flags) -> "list[Rows] | None":
    if not flags.get("plan"):
        return None
    source.check_has_covariates()
    options_of_the_file = {
        "column": None,
        "where": None,
        "aggregate": None,
        "every": None,
        "sheet": None,
    }
    reading = replace(_later_reading(source, flags), is_plan=True, **options_of_the_file)  # type: ignore[arg-type]
    return source.as_plans(_rows(flags["plan"], reading, source))


def _moved(fit: "ManyFit", client: "Client | None", flags: Flags) -> "Runner":
    return fit.runner.at(flags.get("cores"), client, len(fit))


def forecast_saved(fit: "ManyFit", file: str, flags: Flags) -> int:
    """Forecast a fit that has been made."""
    with _working(flags) as client:
        runner = _for_forecasts(_moved(fit, client, flags), flags)
        plans = _plans(fit.source, flags)
        collection = fit.collection(runner, plans, _paths(flags), pictured=_is_pictured(flags))
    return _write_forecasts(collection, fit.source, runner, file, flags)


def _write_summary(fit: "ManyFit", flags: Flags) -> int:
    for line in fit.heading().splitlines():
        say(line)
    write_table(fit.summary(flags["level"]), flags["output"])
    return int(bool(fit.errors))


def fit(file: str, flags: Flags) -> int:
    """Write the summary, and save the fit. Return 1 if a series failed."""
    from gpdstan.batch.many_fit import ManyFit

    with started(file, flags) as (source, runner):
        result = ManyFit.of(source, runner)
    _saved(result, flags["save"])
    return _write_summary(result, flags)


def update(old: "ManyFit", file: str, destination: str, flags: Flags) -> int:
    """Add a file's rows to a fit, save it, and write its summary or its forecast."""
    source = old.source
    if flags["group"] or flags["wide"]:
        source = replace(source, file_keys=list(flags["group"]))
        if max(len(flags["group"]), 1) != len(source.grouping.columns):
            raise InputError(f"this fit has {len(source.grouping.columns)} key column(s)")
    source = replace(source, exposure=flags["exposure"] or source.exposure)
    with _working(flags) as client:
        rows = _rows(file, _later_reading(source, flags), source, flags["as_of"])
        new = old.with_rows(rows, flags["withdraw"], _moved(old, client, flags))
    _saved(new, destination)
    return forecast_saved(new, file, flags) if flags["horizon"] else _write_summary(new, flags)


def backtest(file: str, flags: Flags) -> None:
    """Write the scores, and any picture and page."""
    from gpdstan.batch.backtesting import backtest_panel
    from gpdstan.report.verdicts import of_many_backtest

    with started(file, flags) as (source, runner):
        runner = _for_forecasts(runner.quickly(), flags)
        panel = source.panel(runner.job, runner.job.horizon)
        result = backtest_panel(panel, source.grouping, runner, flags["origins"], flags["step"])
    _say_run(len(panel.keys), runner, result.seed)
    write_table(result.scores, flags["output"])
    say_verdict(of_many_backtest(result))
    write_plot(flags["plot"], result.plot)
    if flags["report"]:
        from gpdstan.report.collection import many_backtest_page

        write_report(flags, [file], result.seed, partial(many_backtest_page, result))


def anomalies(file: str, flags: Flags) -> int:
    """Write the table, and any picture. Return 1 if a series failed."""
    from gpdstan.batch.flagging import anomalies_of
    from gpdstan.series.keys import in_words

    with started(file, flags) as (source, runner):
        if runner.job.own is None:
            raise InputError("anomalies are found in each series alone: use another model")
        panel = source.panel(runner.job, 1)
        table, keys = anomalies_of(panel, source.grouping, runner.forecasting(1, flags["alpha"]))
    flagged = table.assign(series=list(map(in_words, keys))).dropna(subset="kind")
    count = flagged["series"].nunique()
    say(f"{count:,} of {len(panel.keys):,} series have anomalies, seed {runner.job.seed}")
    write_table(table, flags["output"], index=False)
    if flags["plot"]:
        from gpdstan.plots.collections import flagged_series

        series = {member.label: member.data.y for member in panel.members}
        write_plot(flags["plot"], partial(flagged_series, series, flagged))
    return int(table["error"].notna().any())
