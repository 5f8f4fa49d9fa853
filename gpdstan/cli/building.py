"""The readers, series and models that the shared options describe."""

from dataclasses import replace
from typing import TYPE_CHECKING

from gpdstan.cli.options import MODEL, READING, Flags, refuse
from gpdstan.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from gpdstan.estimators.base import AnyModel
    from gpdstan.estimators.ingarch import GPDINGARCH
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


def observed(file: str, flags: Flags) -> tuple["pd.Series", Flags]:
    """Read a series, and its ``exog`` and ``exposure`` as arguments of a fit."""
    from gpdstan.series.covariates import EXPOSURE

    y, table = reading(flags).one(file, flags["exog"], flags["exposure"])
    if table is None or EXPOSURE not in table:
        return y, {"exog": table}
    exposure = table.pop(EXPOSURE)
    return y, {"exog": table if table.shape[1] else None, "exposure": exposure}


def nonnegative(flags: Flags) -> bool | None:
    """Give the argument that --allow-negative stands for."""
    return False if flags.get("allow_negative") else None
