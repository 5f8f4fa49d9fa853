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
    from gpdstan.batch.grouping import Grouping
    from gpdstan.batch.panel import Panel
    from gpdstan.batch.running import Runner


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


def _panel(file: str, flags: Flags) -> "Panel":
    from gpdstan.batch.panel import Rows, panel_of
    from gpdstan.runtime.progress import task

    reading = building.reading(flags)
    with task("Reading the file"):
        rows = reading.many(file, flags["group"], flags["exog"], flags["exposure"])
    given = (Rows(*parts) for parts in rows)
    floor = building.nonnegative(flags)
    ignore = tuple(flags["ignore"] or ())
    return panel_of(given, reading.gaps, flags["diff"], flags["horizon"], floor, ignore, trim=True)


@contextmanager
def _started(file: str, flags: Flags) -> Iterator[tuple["Panel", "Runner"]]:
    """Read the series and get ready to fit them, reporting progress until the block ends."""
    from gpdstan.batch.running import Runner
    from gpdstan.runtime.progress import reporting_progress

    settings = options.METHOD.given(flags) | options.RUN.given(flags)
    with reporting_progress(True), ExitStack() as stack:
        panel = _panel(file, flags)
        if flags["scheduler"]:
            try:
                from distributed import Client
            except ImportError:
                raise EngineError(
                    "--scheduler needs Dask: install gpdstan's 'dask' extra"
                ) from None
            settings["client"] = stack.enter_context(Client(flags["scheduler"], timeout=10))
        runner = Runner.of(
            building.chosen_model(flags),
            flags["horizon"],
            level=flags["level"],
            quantiles=flags.get("quantiles"),
            pool=bool(flags.get("pool")),
            workers=settings.pop("cores", None),
            checkpoint=flags["checkpoint"],
            **settings,
        )
        yield panel, runner


def _say_run(panel: "Panel", runner: "Runner") -> None:
    pooled = ", pooled" if runner.pool else ""
    say(f"{len(panel.keys):,} series{pooled}, seed {runner.job.seed}")


def _could_be_added(panel: "Panel") -> bool:
    from gpdstan.batch.grouping import TOTAL

    end_together = all(panel.lag(x) == 0 for x in panel.members)
    return end_together and not any(TOTAL in key for key in panel.keys)


def forecast(file: str, flags: Flags) -> int:
    """Write the table, and any picture and page. Return 1 if a series failed."""
    from gpdstan.batch.advice import would_gain_from_pooling
    from gpdstan.batch.collection import Failed
    from gpdstan.batch.forecasting import forecast_panel

    grouping = _grouping(flags)
    pictured = flags["plot"] or flags["report"]
    asked_for_sums = bool(grouping.levels)
    with _started(file, flags) as (panel, runner):
        # A picture opens with the total, but asking for one must not change the table.
        if pictured and not asked_for_sums and _could_be_added(panel):
            grouping = replace(grouping, levels=((),))
        collection = forecast_panel(panel, grouping, runner, moving=asked_for_sums)
    collection.warn_of_problems()
    _say_run(panel, runner)
    could_pool = not runner.pool and runner.job.model.can_pool
    if could_pool and would_gain_from_pooling(collection):
        say("these series have much to learn from each other: try --pool")
    write_table(collection.table("date", sums=asked_for_sums), flags["output"], index=False)
    if pictured:
        from gpdstan.report.collection import collection_page, plot_collection

        if all(isinstance(entry, Failed) for entry in collection.series):
            raise InputError("every series failed, so there is nothing to draw")
        write_plot(flags["plot"], partial(plot_collection, collection))
        if flags["report"]:
            write_report(flags, [file], runner.job.seed, partial(collection_page, collection))
    return int(collection.any_failed)


def backtest(file: str, flags: Flags) -> None:
    """Write the scores, and any picture and page."""
    from gpdstan.batch.backtesting import backtest_panel
    from gpdstan.report.verdicts import of_many_backtest

    grouping = _grouping(flags)
    with _started(file, flags) as (panel, runner):
        result = backtest_panel(panel, grouping, runner, flags["origins"], flags["step"])
    _say_run(panel, runner)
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

    flags = flags | {"horizon": 1, "level": flags["alpha"]}
    grouping = _grouping(flags)
    with _started(file, flags) as (panel, runner):
        table, keys = anomalies_of(panel, grouping, runner)
    flagged = table.assign(series=list(map(in_words, keys))).dropna(subset="kind")
    count = flagged["series"].nunique()
    say(f"{count:,} of {len(panel.keys):,} series have anomalies, seed {runner.job.seed}")
    write_table(table, flags["output"], index=False)
    if flags["plot"]:
        from gpdstan.plots.collections import flagged_series

        series = {member.label: member.data.y for member in panel.members}
        write_plot(flags["plot"], partial(flagged_series, series, flagged))
    return int(table["error"].notna().any())
