"""What the commands do with --group or --wide."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING

from gpdstan.cli import building, options
from gpdstan.cli.options import Flags
from gpdstan.cli.output import write_plot, write_report, write_table
from gpdstan.cli.terminal import say, say_verdict
from gpdstan.errors import EngineError, InputError

if TYPE_CHECKING:
    from gpdstan.batch.panel import Panel
    from gpdstan.batch.running import Runner


def wanted(flags: Flags, single: list[str], several: list[str]) -> bool:
    """Say whether there are several series, and refuse the options of the other case."""
    if flags["group"] or flags["wide"]:
        options.refuse(["group", "column"] * bool(flags["wide"]), "with --wide")
        options.refuse(single, "with several series")
        return True
    options.refuse(
        several + options.names_of(options.SEVERAL, options.POOLING), "without --group or --wide"
    )
    return False


def _panel(file: str, flags: Flags) -> "Panel":
    from gpdstan.batch.panel import Rows, panel_of

    reading = building.reading(flags)
    rows = reading.many(file, flags["group"], flags["exog"], flags["exposure"])
    given = (Rows(*parts) for parts in rows)
    floor, ignore = building.nonnegative(flags), tuple(flags["ignore"] or ())
    return panel_of(given, reading.gaps, flags["diff"], flags["horizon"], floor, ignore, trim=True)


@contextmanager
def _runner(flags: Flags, *, keep_paths: bool) -> Iterator["Runner"]:
    from gpdstan.batch.job import SOME_PATHS
    from gpdstan.batch.running import Runner

    settings = options.METHOD.given(flags) | options.RUN.given(flags)
    with ExitStack() as stack:
        if flags["scheduler"]:
            try:
                from distributed import Client
            except ImportError:
                raise EngineError(
                    "--scheduler needs Dask: install gpdstan's 'dask' extra"
                ) from None
            settings["client"] = stack.enter_context(Client(flags["scheduler"], timeout=10))
        yield Runner.of(
            building.chosen_model(flags),
            flags["horizon"],
            level=flags["level"],
            quantiles=flags.get("quantiles"),
            pool=bool(flags.get("pool")),
            kept_paths=SOME_PATHS * keep_paths,
            workers=settings.pop("cores", None),
            checkpoint=flags["checkpoint"],
            progress=True,
            **settings,
        )


def forecast(file: str, flags: Flags) -> int:
    """Write the table, and any picture and page. Return 1 if a series failed."""
    from gpdstan.batch.collection import TOTAL, Collection
    from gpdstan.estimators.ingarch import GPDINGARCH

    panel, pictured = _panel(file, flags), flags["plot"] or flags["report"]
    adds_up = all(panel.lag(x) == 0 for x in panel.members) and TOTAL not in panel.names
    total = bool(flags["total"] or (pictured and adds_up))
    with _runner(flags, keep_paths=total) as runner:
        collection = Collection.of(panel, runner, total=total)
    collection.warn_of_problems()
    say(f"{len(panel.names):,} series{', pooled' * runner.pool}, seed {runner.job.seed}")
    if collection.would_gain and not isinstance(runner.job.model, GPDINGARCH):
        say("these series have much to learn from each other: try --pool")
    write_table(
        collection.table("series", "date", total=bool(flags["total"])), flags["output"], index=False
    )
    if pictured:
        from gpdstan.report.collection import collection_page, plot_collection

        if all(entry.error for entry in collection.entries):
            raise InputError("every series failed, so there is nothing to draw")
        write_plot(flags["plot"], partial(plot_collection, collection))
        if flags["report"]:
            write_report(flags, [file], runner.job.seed, partial(collection_page, collection))
    return int(any(entry.error for entry in collection.entries))


def backtest(file: str, flags: Flags) -> None:
    """Write the scores, and any picture and page."""
    from gpdstan.batch.backtesting import backtest_panel
    from gpdstan.report.verdicts import of_many_backtest

    panel, rolling = _panel(file, flags), (flags["origins"], flags["step"])
    with _runner(flags, keep_paths=True) as runner:
        result = backtest_panel(panel, runner, *rolling, total=bool(flags["total"]), group="series")
    say(f"{len(panel.names):,} series{', pooled' * runner.pool}, seed {result.seed}")
    write_table(result.scores, flags["output"])
    say_verdict(of_many_backtest(result))
    write_plot(flags["plot"], result.plot)
    if flags["report"]:
        from gpdstan.report.collection import many_backtest_page

        write_report(flags, [file], result.seed, partial(many_backtest_page, result))


def anomalies(file: str, flags: Flags) -> int:
    """Write the table, and any picture. Return 1 if a series failed."""
    from gpdstan.batch.flagging import anomalies_of

    flags = flags | {"horizon": 1, "level": flags["alpha"]}
    panel = _panel(file, flags)
    with _runner(flags, keep_paths=False) as runner:
        table = anomalies_of(panel, runner)
    flagged = table.dropna(subset="kind")
    count = flagged["series"].nunique()
    say(f"{count:,} of {len(panel.names):,} series have anomalies, seed {runner.job.seed}")
    write_table(table, flags["output"], index=False)
    if flags["plot"]:
        from gpdstan.plots.collections import flagged_series

        series = {member.name: member.data.y for member in panel.members}
        write_plot(flags["plot"], partial(flagged_series, series, flagged))
    return int(table["error"].notna().any())
