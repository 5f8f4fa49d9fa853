"""Options that several commands share."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from gpdstan.cli.terminal import working
from gpdstan.errors import InputError
from gpdstan.model.families.registry import FAMILIES

if TYPE_CHECKING:
    from gpdstan.series.spans import Span

Flags = dict[str, Any]


@dataclass(frozen=True)
class Group:
    """Options that go together: a decorator, which can also pick out their values."""

    options: list[click.Option]

    def __call__(self, command: click.Command) -> click.Command:
        command.params += self.options
        return command

    def given(self, flags: Flags) -> Flags:
        """Return those of this group's options that the user set."""
        values = {str(option.name): flags[str(option.name)] for option in self.options}
        return {name: value for name, value in values.items() if value is not None and value != ()}


def _option(*names: str, text: str, **settings: Any) -> click.Option:
    if isinstance(settings.get("type"), list):
        settings["type"] = click.Choice(settings["type"])
    if not settings.get("multiple"):
        settings.setdefault("default", None)  # so that a flag that was not given can be told
    return click.Option(names, help=text, **settings)


def pairs(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, str] | None:
    """Read repeated NAME=VALUE options."""
    if bad := [text for text in texts if "=" not in text]:
        raise click.BadParameter(f"{bad[0]!r} is not NAME=VALUE")
    parts = (text.partition("=") for text in texts)
    return {name.strip(): value.strip() for name, _, value in parts} or None


def numeric_pairs(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> Flags | None:
    """Read repeated NAME=NUMBER options, where a list such as alpha=0.2,0.1 covers several lags."""
    given = pairs(context, option, texts) or {}
    try:
        return {name: [float(x) for x in value.split(",")] for name, value in given.items()} or None
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _delays(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> Flags | None:
    try:
        return {name: int(x) for name, x in (pairs(context, option, texts) or {}).items()} or None
    except ValueError:
        raise click.BadParameter("give a column and a whole number, as in cases=7") from None


def thresholds(
    context: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> list[Any]:
    """Read repeated options, of which each is a number or a list of them."""
    lists = (numbers(context, option, (text,)) or [] for text in dict.fromkeys(texts))
    return [x[0] if len(x) == 1 else x for x in lists]


def numbers(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> list[float] | None:
    """Read a list of numbers, which may be given in parts."""
    try:
        return [float(x) for text in texts for x in text.replace(",", " ").split()] or None
    except ValueError:
        raise click.BadParameter(f"{' '.join(texts)!r} is not a list of numbers") from None


def _spans(
    _: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> "list[Span] | None":
    if not texts:
        return None
    from gpdstan.series.spans import span_from_words  # which loads pandas

    try:
        return [span_from_words(text) for text in texts]
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def _laws(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Flags | None:
    """Read repeated NAME=LAW options, where a law is written as in SciPy: gamma(2, scale=3)."""
    if not texts:
        return None
    from scipy import stats

    laws = {}
    for text in texts:
        try:
            if not (found := re.fullmatch(r"(.+?)\s*=\s*(\w+)\((.*)\)", text.strip())):
                raise ValueError
            arguments = [x.rpartition("=") for x in found[3].split(",") if x.strip()]
            by_place = [float(value) for name, _, value in arguments if not name]
            by_name = {name.strip(): float(value) for name, _, value in arguments if name}
            if not isinstance(family := getattr(stats, found[2], None), stats.rv_continuous):
                raise ValueError
            laws[found[1]] = family(*by_place, **by_name)
        except (TypeError, ValueError):
            raise click.BadParameter(
                f"{text!r} is not a name and a SciPy distribution, such as 'lam=beta(2, 5)'"
            ) from None
    return laws


def _lags(_: click.Context, option: click.Parameter, text: str | None) -> int | list[int] | None:
    try:
        if text is None:
            return None
        if "," not in text:
            return int(text)
        return [int(lag) for lag in text.split(",") if lag.strip()]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is neither an order, such as 2, nor lags, such as 1,7"
        ) from None


READING = Group(
    [
        _option("--column", text="The column of values."),
        _option("--date-column", multiple=True, text="The column of dates; repeat it for several."),
        _option(
            "--period",
            type=["month", "quarter", "week", "epiweek"],
            text="What the number beside a year counts.",
        ),
        _option(
            "--aggregate",
            type=["count", "sum"],
            text="Count the rows, or add up their values, in each period.",
        ),
        _option(
            "--every",
            type=["hour", "day", "week", "month", "quarter", "year"],
            text="The period of --aggregate.",
        ),
        _option("--wrapped", is_flag=True, text="The values run along each line."),
        _option("--sheet", text="A workbook's sheet, by name or from 1."),
        _option(
            "--where",
            multiple=True,
            callback=pairs,
            metavar="COLUMN=VALUE",
            text="Keep these rows.",
        ),
        _option("--day-first/--month-first", text="How to read 01/02/2024."),
        _option("--decimal", type=[".", ","], text="The decimal mark."),
        _option("--separator", text="The character between cells, or 'tab' or 'space'."),
        _option("--encoding", text="Such as cp1250."),
        _option("--timezone", text="Such as Europe/Paris."),
        _option(
            "--gaps",
            type=["missing", "zero", "ignore"],
            text="What an absent date means; 'ignore' takes rows in order.",
        ),
    ]
)
DIFF = Group(
    [
        _option(
            "--diff",
            type=click.IntRange(0),
            metavar="LAG",
            text="Model the differences at this lag.",
        )
    ]
)
NEGATIVE = Group(
    [_option("--allow-negative", is_flag=True, text="Even if it seldom has been negative.")]
)
EXOG = Group(
    [
        _option(
            "--exog",
            multiple=True,
            metavar="COLUMN",
            text="A regressor; rows after the series give its future.",
        ),
    ]
)
AS_OF = Group(
    [
        _option(
            "--as-of",
            metavar="COLUMN",
            text="When each row was released. The latest values are then nowcast.",
        )
    ]
)
LATE = Group(
    [
        _option(
            "--lag",
            "lags",
            multiple=True,
            callback=_delays,
            metavar="COLUMN=STEPS",
            text="This regressor acts so many steps later; its future is forecast too.",
        ),
        *AS_OF.options,
    ]
)
MODEL = Group(
    [
        _option(
            "--p",
            "-p",
            callback=_lags,
            metavar="N|LAGS",
            text="Lags of the series: an order (1), or a list such as 1,7.",
        ),
        _option("--q", "-q", callback=_lags, metavar="N|LAGS", text="Lags of the mean (1)."),
        _option(
            "--family",
            type=list(FAMILIES),
            text="The first two are for signed values, and the rest for counts.",
        ),
        _option(
            "--link", type=["identity", "log"], text="For counts; 'log' has signed coefficients."
        ),
        _option("--signed", is_flag=True, text="Allow negative coefficients."),
        _option(
            "--variance", type=["proportional", "affine", "garch"], text="How the variance moves."
        ),
        _option(
            "--season",
            multiple=True,
            callback=numbers,
            metavar="STEPS",
            text="The seasonal period, or several such as 7,365.25; 1 for none.",
        ),
        _option("--harmonics", type=int, text="Fourier pairs for the season."),
        _option("--zero-inflated", is_flag=True, text="Allow extra zeros."),
        _option(
            "--level-shift", "level_shifts", multiple=True, metavar="DATE", text="A lasting change."
        ),
        _option("--pulse", "pulses", multiple=True, metavar="DATE", text="A one-off value."),
        _option("--presample", type=["mean", "zero"], text="The values before the first."),
        _option("--priors", type=["default", "paper"], text="'paper' suits only phi in the tens."),
        _option(
            "--prior",
            "named_priors",
            multiple=True,
            callback=_laws,
            metavar="NAME=LAW",
            text="One parameter's prior, as in SciPy: 'lam=beta(2, 5)'.",
        ),
        _option("--alpha0-sd", type=float, text="The sd of alpha0's prior."),
        _option(
            "--fix",
            "fixed",
            multiple=True,
            callback=numeric_pairs,
            metavar="NAME=VALUE",
            text="Hold a parameter.",
        ),
    ]
)
CHOICE = Group(
    [
        _option(
            "--model",
            type=["auto", "structural", "intermittent", "panel", "paper"],
            text="By default 'auto'; but 'paper' for the fit of one series, and with its options.",
        ),
        _option(
            "--holidays",
            metavar="PLACE|FILE",
            text="A place or market, such as US, DE-BY or NYSE, or a file of dates and names.",
        ),
        _option(
            "--dated-by",
            type=["start", "middle", "end"],
            text="Where in its week or month a date lies.",
        ),
        _option(
            "--varying",
            multiple=True,
            metavar="COLUMN",
            text="--model panel: this regressor's effect varies over the series.",
        ),
        _option("--exposure", metavar="COLUMN", text="What the counts are proportional to."),
        _option("--capacity", type=int, text="The most that a value can be."),
        _option(
            "--ignore",
            multiple=True,
            callback=_spans,
            metavar="FROM:TO",
            text="Take this date or span as missing; either end may be left open.",
        ),
        _option(
            "--ignore-last",
            type=click.IntRange(0),
            metavar="STEPS",
            text="Take the latest steps as missing, also after each update.",
        ),
    ]
)
POOLING = Group(
    [
        _option("--pool", is_flag=True, text="Several series: let them learn from each other."),
        _option("--total", is_flag=True, text="Several series: add their sum."),
        _option(
            "--subtotal",
            metavar="COLUMNS",
            multiple=True,
            text="Several keys: add the sums by this one, or by several such as region,item.",
        ),
    ]
)
KEYS = Group(
    [
        _option(
            "--group",
            metavar="COLUMN",
            multiple=True,
            text="There is a series for each value of this column. Repeat it for several keys.",
        ),
        _option(
            "--wide",
            is_flag=True,
            text="Each column of numbers is a series; or each row, if the columns are dates.",
        ),
    ]
)
SEVERAL = Group(
    [
        *KEYS.options,
        _option(
            "--checkpoint", metavar="PATH", text="Several series: keep results here, and resume."
        ),
        _option("--scheduler", metavar="ADDRESS", text="Several series: run on this Dask cluster."),
    ]
)
RUN = Group(
    [
        _option("--seed", type=click.IntRange(0), text="Repeats a run."),
        _option("--engine", type=["auto", "cmdstan", "embedded"], text="What runs Stan."),
        _option("--cores", type=click.IntRange(1), text="By default all."),
    ]
)
METHOD = Group(
    [_option("--method", type=["nuts", "gibbs", "importance", "laplace"], text="The sampler.")]
)
NUTS = Group(
    [
        _option("--chains", type=int, text="NUTS and Gibbs (4)."),
        _option("--draws", type=int, text="Kept from each chain."),
        _option("--warmup", type=int, text="Discarded from each chain."),
        _option(
            "--target-accept",
            "--adapt-delta",
            type=float,
            text="NUTS: the acceptance rate that it aims at.",
        ),
        _option("--max-treedepth", type=int, text="NUTS."),
        _option("--output-dir", metavar="FOLDER", text="NUTS: keep Stan's CSV files here."),
    ]
)
SAMPLER = Group(
    [
        *NUTS.options,
        _option("--proposals", type=["adaptive", "paper"], text="Gibbs."),
        _option("--max-sweeps", type=int, text="Gibbs: the cap for each chain."),
        _option("--ess", type=int, text="Gibbs and importance: the effective size wanted."),
    ]
)
OUTPUT = Group(
    [
        _option(
            "--output",
            "-o",
            metavar="PATH",
            text="Write the table here: csv, tsv, json, xlsx or parquet.",
        )
    ]
)
PICTURES = Group(
    [
        _option("--plot", metavar="PATH", text="Write a picture: png, svg or pdf."),
        _option("--report", metavar="PATH", text="Write a self-contained HTML page."),
    ]
)
LEVEL = Group(
    [
        _option(
            "--level",
            type=float,
            default=0.9,
            show_default=True,
            text="The intervals' probability.",
        )
    ]
)


def with_groups(*groups: Group) -> Callable[[click.Command], click.Command]:
    """Add several groups of options to a command, in order, and show its wait for libraries."""

    def add(command: click.Command) -> click.Command:
        for group in groups:
            group(command)
        work: Any = command.callback

        def loaded(**flags: Any) -> Any:
            if sys.stderr.isatty() and command.name != "read":
                with working("Loading"):
                    import_module("gpdstan.estimators.auto")
            return work(**flags)

        command.callback = loaded
        return command

    return add


def names_of(*groups: Group) -> list[str]:
    """List the names under which these groups' values arrive."""
    return [str(option.name) for group in groups for option in group.options]


def refuse(names: list[str], reason: str) -> None:
    """Refuse any of the named options that the user set."""
    context = click.get_current_context()
    for option in context.command.params:
        name = str(option.name)
        typed = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if name in names and typed and context.params[name] is not False:
            raise InputError(f"{option.opts[0]} cannot be used {reason}")
