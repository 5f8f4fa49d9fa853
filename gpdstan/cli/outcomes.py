"""The commands `score`, `alarms` and `impact`."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpdstan.cli import building, many, options
from gpdstan.cli.options import Flags, with_groups
from gpdstan.cli.output import check_destinations, write_plot, write_table
from gpdstan.cli.terminal import say, say_forecast_verdict, say_model
from gpdstan.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ALPHA = partial(
    click.option,
    "--alpha",
    type=float,
    show_default=True,
    help="The most chance that an ordinary value has an alarm.",
)
_MODEL = options.MODEL, options.CHOICE


def _written_table(file: str) -> "pd.DataFrame":
    """Invert `write_table`. Names stay text, so that "06" is not 6."""
    import pandas as pd

    as_text = partial(pd.read_csv, dtype=str, keep_default_na=False)
    readers: dict[str, Any] = {
        ".parquet": pd.read_parquet,
        ".xlsx": partial(pd.read_excel, dtype=object, keep_default_na=False),
        ".json": partial(pd.read_json, dtype=False, convert_dates=False),
        ".tsv": partial(as_text, sep="\t"),
    }
    try:
        table: pd.DataFrame = readers.get(Path(file).suffix.lower(), as_text)(file)
        *keys, dates = table.columns[: list(table).index("mean")]
    except ValueError:
        raise InputError(f"{file} is not a table of forecasts that gpdstan wrote") from None
    for name in table.columns.drop([*keys]):
        numbers = pd.to_numeric(table[name], errors="coerce")
        is_label = name in (dates, "from", "to") and (
            table[name].dtype.kind == "M" or numbers.isna().all()
        )
        table[name] = table[name] if is_label else numbers
    table = table.dropna(subset="mean")
    table[keys] = table[keys].map(lambda x: re.sub(r"^'(?=\s*[=+@-])", "", str(x)))
    return table.astype(
        {x: int for x in (dates, "from", "to") if x in table and table[x].dtype.kind == "f"}
    )


def _write_scores(rows: "pd.DataFrame", flags: Flags, table: "pd.DataFrame | None" = None) -> None:
    from gpdstan.evaluate.outcomes import overall

    found = overall(rows)
    side = "high" if found["bias"] > 0 else "low"
    say(
        f"{found['n']:,} values: {found['coverage']:.0%} inside their {flags['level']:.0%}"
        f" intervals, forecasts {abs(found['bias']):.3g} too {side} on average, a weighted interval"
        f" score of {found['wis']:.3g}, and {found['alarms']:,} alarm(s)"
    )
    write_table(rows if table is None else table, flags["output"], index=False)


@with_groups(options.LEVEL, options.OUTPUT, options.READING, options.KEYS)
@click.command()
@click.argument("forecasts")
@click.argument("file")
@click.option("--by-series", is_flag=True, help="Give each series' bias, coverage and score.")
@_ALPHA(default=0.01)
def score(forecasts: str, file: str, **flags: Any) -> None:
    """Set the values in FILE beside the table of FORECASTS that was written before them.

    --level must be the one that the forecasts had.
    """
    from gpdstan.batch.grouping import Grouping
    from gpdstan.batch.panel import Rows
    from gpdstan.batch.scoring import as_table, forecasts_by_key, scored

    check_destinations([forecasts, file], flags)
    keys, dates, made = forecasts_by_key(_written_table(forecasts), Grouping.of("series"), "date")
    reading = building.reading(flags)
    if not keys:
        options.refuse(["group", "wide"], "with the forecast of one series")
        actuals = [Rows((), reading.one(file)[0])]
    elif flags["group"] or flags["wide"] or len(keys) > 1:
        group = [] if flags["wide"] else flags["group"] or keys
        actuals = [Rows(*parts) for parts in reading.many(file, group, (), None)]
    else:
        raise InputError("these are the forecasts of several series: give --group or --wide")
    parts = scored(made, actuals, flags["level"], flags["alpha"])
    summary = as_table(parts, keys, dates, "series") if flags["by_series"] else None
    _write_scores(as_table(parts, keys, dates, None), flags, summary)


@with_groups(
    options.LEVEL,
    options.OUTPUT,
    options.READING,
    options.EXOG,
    *_MODEL,
    options.SEVERAL,
    options.RUN,
)
@click.command()
@click.argument("file")
@click.option(
    "--start", metavar="DATE", help="The first step to judge; by default the last 12 are."
)
@click.option(
    "--gap",
    type=click.IntRange(0),
    default=8,
    show_default=True,
    help="The steps before a value that its baseline leaves out.",
)
@_ALPHA(default=0.025)
def alarms(file: str, **flags: Any) -> None:
    """Mark the latest values that are far above a baseline which an outbreak cannot drag up."""
    from gpdstan.batch.alarming import rolling_alarms
    from gpdstan.batch.scoring import as_table

    check_destinations([file], flags)
    is_many = many.wanted(flags, [], [])
    with many.started(file, flags | {"method": None}, one=not is_many) as (source, runner):
        settings = building.moment(flags["start"]), flags["gap"], flags["level"], flags["alpha"]
        panel = source.panel(runner.job)
        parts = rolling_alarms(panel, runner.quickly(), *settings)
    keys = list(source.grouping.columns) if is_many else []
    _write_scores(as_table(parts, keys, "date" if panel.dated else "t", None), flags)


@with_groups(
    options.LEVEL,
    options.OUTPUT,
    options.READING,
    options.DIFF,
    options.EXOG,
    *_MODEL,
    options.METHOD,
    options.SAMPLER,
    options.RUN,
)
@click.command()
@click.argument("file")
@click.option("--start", metavar="DATE", required=True, help="The first step that it could affect.")
@click.option("--end", metavar="DATE", help="The last step to count.")
@click.option(
    "--control", multiple=True, metavar="COLUMN", help="A like series, which it did not touch."
)
@click.option("--by-step", is_flag=True, help="Give the effect at each step.")
@click.option("--plot", metavar="PATH", help="Draw the effect: png, svg or pdf.")
def impact(file: str, **flags: Any) -> None:
    """Estimate an intervention's effect, against what would have happened without it."""
    from gpdstan.evaluate.impact import impact as estimated
    from gpdstan.results.forecast import check_level

    check_destinations([file], flags)
    level = check_level(flags["level"])
    y, settings = building.observed(file, flags | {"exog": [*flags["exog"], *flags["control"]]})
    if count := len(flags["control"]):
        table = settings["exog"]
        settings["controls"] = table.iloc[:, -count:]
        settings["exog"] = table.iloc[:, :-count] if flags["exog"] else None
    settings |= {name: building.moment(flags[name]) for name in ("start", "end")}
    settings["method"] = "auto"
    for group in (options.DIFF, options.METHOD, options.RUN, options.SAMPLER):
        settings |= group.given(flags)
    result = estimated(building.chosen_model(flags), y, progress=True, **settings)
    say_model(result.fit, f"fitted to {len(result.fit.y):,} earlier values, seed {result.fit.seed}")
    write_table((result.by_step if flags["by_step"] else result.summary)(level), flags["output"])
    say_forecast_verdict(result.counterfactual, level)
    write_plot(flags["plot"], partial(result.plot, level=level))
