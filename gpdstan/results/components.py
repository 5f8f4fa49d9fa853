"""Take a fitted mean apart into its level and effects, and say the main ones in words."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpdstan.model.conditionals import Conditionals
from gpdstan.model.effects import Design, Effect, LevelShift
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Posterior
from gpdstan.model.structural.regression import MOST_LOG
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.flat import Flat
from gpdstan.series.calendar import steps_a_day, wall_clock

_WORTH_SAYING = 0.03  # of the mean, or for signed values of the standard deviation
_TWO_MONTHS = 60  # days: longer steps are named as quarters


@dataclass(frozen=True)
class Part:
    """The sum of some effects, on the scale of the link, as (draw, step)."""

    owner: Effect
    draws: Floats


def effect_parts(posterior: Posterior, values: Floats) -> dict[str, Part]:
    """Gather the effects by the names that users know them by."""
    design = Design.of(posterior.effects, posterior.data)
    index = posterior.data.y.index
    columns = dict[str, list[int]]()
    for j, (owner, name) in enumerate(zip(design.owners, design.names, strict=True)):
        columns.setdefault(owner.component(name, index), []).append(j)
    sums = posterior.effect_sums(values, design.matrix, list(columns.values()))
    parts = {}
    for (name, own), draws in zip(columns.items(), sums, strict=True):
        matrix = design.matrix[:, own]
        if len(own) == 1 and np.unique(matrix).size == 2 and not posterior.data.diff:
            draws = draws - draws[:, [matrix.argmin()]]  # an indicator's is against its absence
        parts[name] = Part(design.owners[own[0]], draws)
    return parts


def components(
    posterior: Posterior, values: Floats, conditionals: Conditionals, level: float
) -> pd.DataFrame:
    """Tabulate them, given some draws and the conditionals under those."""
    data = posterior.data
    counts = posterior.family.counts
    ends = [(1 - level) / 2, (1 + level) / 2]
    seen = ~np.isnan(posterior.z)
    found = {}
    drifts = posterior.drifts(values)
    for name, part in effect_parts(posterior, values).items():
        draws = part.draws + drifts.get(name, 0)
        draws = np.exp(draws.clip(-MOST_LOG, MOST_LOG)) if counts else draws
        if part.owner.seasonal:
            usual = draws[:, seen].mean(axis=1, keepdims=True)
            draws = draws / usual if counts else draws - usual
        if not isinstance(part.owner, LevelShift):
            found[name] = draws
    known = {name: x[None] for name, x in posterior.known_factors().items()}
    means = conditionals.moments_by_draw()[0]
    centres = {name: draws.mean(axis=0) for name, draws in (found | known).items()}
    if counts:
        effects = np.prod([np.ones(seen.size), *centres.values()], axis=0)
        levels = np.where(effects > 0, means / np.maximum(effects, 1e-300), np.nan)
        levels = pd.DataFrame(levels).ffill(axis=1).bfill(axis=1).to_numpy()
    else:
        levels = means - sum(centres.values())
    table = {"mean": means.mean(axis=0)}
    for name, draws in ({"level": levels} | found).items():
        lower, upper = np.quantile(draws, ends, axis=0)
        table |= {name: draws.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
    table |= {name: centres[name] for name in known}
    if data.diff:
        table["earlier value"] = data.y.to_numpy()[: -data.diff]
        table["mean"] = table["mean"] + table["earlier value"]
    result = pd.DataFrame(table, data.z_index)
    result.attrs = {"combine": "multiply" if counts else "add", "parts": ["level", *found, *known]}
    return result


def future_components(
    posterior: Posterior, values: Floats, future: ForecastOrigin, means: Floats, level: float
) -> pd.DataFrame:
    """Tabulate them through a forecast, whose level is what they leave of its paths' `means`."""
    data, ahead = future.data, slice(-future.horizon, None)
    data = replace(data, y=data.y.reindex(data.index(future.horizon)), withheld=())
    longer = posterior.model.restored(data, Flat.of(posterior.prior_record()).record())
    table = components(longer, values, longer.conditionals(values), level)
    table = table.drop(columns=["level_lower", "level_upper"])
    coming, rest = table.index[ahead], means
    table.loc[coming, "mean"] = means
    if data.diff:
        known = data.y.fillna(table["mean"])
        rest = means - (earlier := known.shift(data.diff).to_numpy()[ahead])
        table.loc[coming, "earlier value"] = earlier
    effects = table.loc[coming, table.attrs["parts"][1:]]
    if table.attrs["combine"] == "add":
        table.loc[coming, "level"] = rest - effects.sum(axis=1)
    else:  # a closed step says nothing of the level
        table.loc[coming, "level"] = rest / effects.prod(axis=1).replace(0, np.nan)
        table["level"] = table["level"].ffill()
    return table


def planned_events(table: pd.DataFrame, horizon: int) -> dict[str, pd.Index]:
    """Find the future steps at which a part that is usually at rest is at work, and matters."""
    found, multiplies = {}, table.attrs["combine"] == "multiply"
    for name in table.attrs["parts"][1:]:
        departures = (table[name] - table[name].median()).abs()
        unit = table[name].median() if multiplies else table["mean"].std()
        steps = table.index[-horizon:][departures.iloc[-horizon:] > _WORTH_SAYING * unit]
        if len(steps) and (departures < 1e-9).mean() > 0.5:
            found[name] = steps
    return found


def _phases(name: str, index: pd.Index) -> tuple[pd.Index, str] | None:
    """Label each step by its place in a calendar season, and name such a step."""
    if (clock := wall_clock(index)) is None:
        return None
    if name == "weekly":
        return clock.day_name() + "s are", "day"
    if name == "day of the month" and steps_a_day(index) >= 1:
        days = "Day " + clock.day.astype(str) + " of the month is"
        return days.where(~clock.is_month_end, "The last day of the month is"), "day"
    if name == "yearly" and steps_a_day(index) < 1 / _TWO_MONTHS:
        return "Quarter " + clock.quarter.astype(str) + " is", "quarter"
    if name == "yearly":
        return clock.month_name() + " is", "month"
    return (clock.strftime("The hour from %H:00 is"), "hour") if name == "daily" else None


def components_in_words(table: pd.DataFrame, posterior: Posterior) -> list[str]:
    """Describe the seasons' highs and lows, and the regressors, that are clear and matter."""
    counts = table.attrs["combine"] == "multiply"
    said = []
    least = _WORTH_SAYING * (1 if counts else float(np.nanstd(posterior.z)))
    no_effect = 1 if counts else 0

    def gap(change: float) -> str:
        size = f"{abs(change):.0%}" if counts else f"{abs(change):,.1f}"
        return f"{size} {'above' if change > 0 else 'below'}"

    for name in table.attrs["parts"][1:]:
        if f"{name}_lower" not in table:
            continue
        own = table[[name, f"{name}_lower", f"{name}_upper"]] - no_effect
        own = own[table["mean"] != 0] if name != "weekly" else own
        if phases := _phases(name, own.index):
            own = own.groupby(phases[0]).mean()
        rows = own.iloc[[own[name].argmax(), own[name].argmin()]]
        for label, (change, lower, upper) in rows.iterrows():
            if abs(change) < least or lower * upper <= 0:
                continue
            end = "highest" if change > 0 else "lowest"
            usual = "an ordinary step"
            if phases:
                said.append(f"{label} {gap(change)} the average {phases[1]}.")
            elif name in posterior.data.regressor_names and table[name].nunique() <= 2:
                said.append(f"With {name}, the mean is {gap(change)} what it is without.")
            else:
                said.append(f"At its {end}, the effect of {name} is {gap(change)} {usual}.")
    return said
