"""The readers, series and models that the shared options describe."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from gpdstan.cli.options import MODEL, READING, Flags, refuse
from gpdstan.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from gpdstan.estimators.base import AnyModel
    from gpdstan.estimators.ingarch import GPDINGARCH
    from gpdstan.results.questions import Questions
    from gpdstan.series.reading.events import Event
    from gpdstan.series.reading.reader import Reading

_STRUCTURAL_PARTS = ("holidays", "dated_by", "capacity")
_STRUCTURAL_ONLY = (*_STRUCTURAL_PARTS, "exposure", "ignore", "ignore_last")
# The paper's options that the structural model takes too, and its names for them.
_SHARED = {"family": "family", "fixed": "fixed", "named_priors": "priors"}


def reading(flags: Flags) -> "Reading":
    """Describe how to read the data file."""
    from gpdstan.series.reading.reader import Reading

    return Reading(**READING.given(flags))


def stated_model(flags: Flags) -> "GPDINGARCH":
    """Build the model that the options describe, which without any is the paper's."""
    from gpdstan.estimators.ingarch import GPDINGARCH
    from gpdstan.model.priors import Priors

    options = MODEL.given(flags)
    make = Priors.paper if options.pop("priors", None) == "paper" else Priors
    priors = make(alpha0_sd=options.pop("alpha0_sd", None))
    options["priors"] = replace(priors, by_name=options.pop("named_priors", {}))
    if len(seasons := [x for x in options.pop("season", []) if x != 1]) > 1:
        raise InputError("only the automatic and structural models take several seasons")
    options["season"] = next(iter(seasons), None)
    return GPDINGARCH(**options)


def _holidays(flags: Flags) -> "str | list[Event] | None":
    from gpdstan.model.structural.events import is_events_file
    from gpdstan.series.reading.events import read_events

    given: str | None = flags["holidays"]
    if given and is_events_file(given):
        return read_events(given, flags["day_first"])
    return given


def chosen_model(flags: Flags, default: str = "auto") -> "AnyModel":
    """Build the model that the options call for, or else the `default` one."""
    from gpdstan.estimators.auto import AutoGPDINGARCH
    from gpdstan.estimators.intermittent.model import IntermittentINGARCH
    from gpdstan.estimators.panel.model import PanelINGARCH
    from gpdstan.estimators.structural import StructuralINGARCH

    options = MODEL.given(flags)
    parts = {"season": options.pop("season", "auto"), "capacity": flags["capacity"]}
    parts["holidays"] = _holidays(flags)
    parts["dated_by"] = flags["dated_by"] or "auto"
    parts["ignore"] = flags["ignore"]
    parts["ignore_last"] = flags["ignore_last"] or 0
    parts |= {name: options.pop(name, ()) for name in ("level_shifts", "pulses")}
    needs = [x for x in _STRUCTURAL_ONLY if flags.get(x) is not None]
    if flags["model"]:
        kind = flags["model"]
    elif flags["varying"]:
        kind = "panel"
    elif needs:
        kind = "structural"
    else:
        kind = "paper" if options else default
    if kind != "panel":
        refuse(["varying"], "without --model panel")
    if kind == "paper":
        refuse(needs, "with the paper's model")
        return stated_model(flags)
    own = {}
    if kind != "auto":
        own = {_SHARED[name]: options.pop(name) for name in _SHARED if name in options}
    if options:
        raise InputError(
            f"--model {kind} chooses the model itself, so it cannot take {next(iter(options))}"
        )
    if kind == "intermittent":
        given = [x for x in _STRUCTURAL_PARTS if flags.get(x) is not None]
        refuse([*given, *(own.keys() & {"family"})], "with the intermittent model")
        return IntermittentINGARCH(
            **{k: x for k, x in parts.items() if k not in _STRUCTURAL_PARTS}, **own
        )
    if kind == "panel":
        refuse(["fixed"], "with the panel model")
        return PanelINGARCH(**parts, **own, varying=flags["varying"])
    if own or flags["model"] == "structural":
        return StructuralINGARCH(**parts, **own)
    return AutoGPDINGARCH(**parts)


def regressors(flags: Flags) -> list[str]:
    """List the columns of regressors. One that has a lag need not be named twice."""
    return list(dict.fromkeys([*flags["exog"], *(flags.get("lags") or ())]))


def lags(flags: Flags, columns: Iterable[str]) -> dict[str, int] | None:
    """Give the lags by the file's own spelling of their columns."""
    from gpdstan.series.reading.text import plain

    spellings = {plain(name): name for name in columns}
    return {spellings.get(plain(k), k): x for k, x in (flags.get("lags") or {}).items()} or None


def observed(file: str, flags: Flags) -> tuple["pd.Series", Flags]:
    """Read a series, and its ``exog``, ``exposure`` and so on, as arguments of a fit."""
    from gpdstan.series.covariates import EXPOSURE
    from gpdstan.series.reading.releases import one_with_releases

    how, found, columns = (
        reading(flags),
        dict[str, object](),
        (regressors(flags), flags["exposure"]),
    )
    if flags.get("as_of"):
        y, table, found["releases"] = one_with_releases(how, file, flags["as_of"], *columns)
    else:
        y, table = how.one(file, *columns)
    if table is not None and EXPOSURE in table:
        found["exposure"] = table.pop(EXPOSURE)
    if table is not None and flags.get("lags"):
        found["lags"] = lags(flags, table.columns)
    return y, found | {"exog": table if table is not None and table.shape[1] else None}


def moment(text: str | None) -> str | int | None:
    """Tell a step's number from a date."""
    return int(text) if text and text.isdecimal() else text


def questions(flags: Flags) -> "Questions":
    """Gather what a forecast's table is asked."""
    from gpdstan.results.questions import Questions

    cumulative, above = bool(flags.get("cumulative")), flags.get("above", ())
    return Questions.of(flags.get("totals_by"), cumulative=cumulative, above=above)


def nonnegative(flags: Flags) -> bool | None:
    """Give the argument that --allow-negative stands for."""
    return False if flags.get("allow_negative") else None
