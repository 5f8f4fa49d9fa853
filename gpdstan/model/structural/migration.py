"""Read what a structural fit in an earlier format took from its series.

The model of format 2 is today's without outliers, jumps, drift or discounting, and so it
has the likelihood that it had. Its first stage set some values aside, and added level shifts.
"""

from dataclasses import replace

from gpdstan.model.describing import checked_moments
from gpdstan.model.effects import Effect, LevelShift, Pulse, Regressors
from gpdstan.model.structural.closures import Closures
from gpdstan.model.structural.dynamics import Scales
from gpdstan.model.structural.events import events_from_record
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.parameters import StructuralPriors, headroom
from gpdstan.model.structural.recurring import Rule
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.step_design import StepDesign
from gpdstan.model.structural.terms import Cycle, DaysOff, FoundDays, Holidays
from gpdstan.runtime.records import SavedRecord
from gpdstan.series.calendar import steps_a_day
from gpdstan.series.observations import Observations


def is_format_2(record: SavedRecord) -> bool:
    """Say whether a `Posterior.prior_record` is of that format."""
    return "effects" not in record


def _effects(spec: StructuralSpec, data: Observations, record: SavedRecord) -> list[Effect]:
    """List the effects in the order of their saved coefficients."""
    cycles: list[Cycle] = []
    for period in record["periods"]:
        cycles.append(Cycle(period, tuple(cycles)))
    effects: list[Effect] = list(cycles)
    events = events_from_record(record["events"])
    place = spec.holidays if isinstance(spec.holidays, str) else None
    if record["days_off"]:
        days = [cycle for cycle in cycles if cycle.period == steps_a_day(data.y.index)]
        effects.append(DaysOff(days[0], events if place else ()))
    if spec.holidays:
        effects.append(Holidays(place, events, record["holidays"], not record["counts"]))
    if record["rules"]:
        effects.append(FoundDays([Rule(**rule) for rule in record["rules"]]))
    if data.regressor_names:
        effects.append(Regressors(data.regressor_names, len(data.y)))
    shifts = [*spec.level_shifts, *checked_moments(data.y.index[record["shifts"]])]
    return [*effects, *map(LevelShift, shifts), *map(Pulse, spec.pulses)]


def from_format_2(
    spec: StructuralSpec, data: Observations, record: SavedRecord
) -> tuple[FirstStage, StructuralPriors]:
    """Rebuild the first stage and the priors."""
    effects = _effects(spec, data, record)
    chances = record["chances"]
    stage = FirstStage(
        record["counts"],
        effects,
        record["periods"],
        closures=Closures.from_record(record["closures"]),
        chances=chances + [1.0] * (len(effects) - len(chances)),
        outliers=record["outliers"],
        jumps=record["shifts"],
        left_out=record["outliers"],
        **{name: record[name] for name in ("offset", "mean", "factor", "centres", "log_spread")},
    )
    normals = {name: (mean, sd) for name, (mean, sd) in record["normals"].items()}
    scales = Scales(**record["scales"], robust=0.0, period=1.0, slots=1.0)
    return stage, StructuralPriors(normals, scales, record["zero_runs"], record["dispersion"], None)


def with_a_bound(
    priors: StructuralPriors, stage: FirstStage, data: Observations
) -> StructuralPriors:
    """Give signed values the `Scales.top` that formats 2 and 3 lack."""
    if priors.scales.top:
        return priors
    design = StepDesign.of(stage, data)
    top = headroom(design.z - design.means - priors.scales.centre)
    return replace(priors, scales=priors.scales._replace(top=top))
