"""Find outliers and lasting shifts, allowing for the number of dates looked at."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpdstan.errors import GpdstanError
from gpdstan.model.describing import checked_moments
from gpdstan.model.effects import LevelShift
from gpdstan.model.interface import Model, Posterior
from gpdstan.results.components import effect_parts
from gpdstan.results.shifts import find_shifts
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.choice import ROUGH_OPTIONS, sample
from gpdstan.samplers.draws import Draws

_DRAWS = 200
_SHARE_OF_SHIFTS = 0.25  # of the chance of a false alarm; outliers have the rest
_SUSPECT = 2.5  # standard deviations, within which a value's exact tail is not worth computing
_MOST_SUSPECTS = 50  # in one round
_ANSCOMBE = 3 / 8  # with which a Poisson count's square root has the steadiest variance
_STEPS_BEFORE_A_SHIFT = 20  # whose mean is what was expected
_MOST_ROUNDS = 12
_WORTH_A_REFIT = 20  # how much less likely a value can be once it has no say in the fit
COLUMNS = ["value", "expected", "probability", "kind"]

Row = tuple[int, float, float, str]  # a position in y, and the last three columns


def _judgeable(posterior: Posterior) -> Floats:
    """Give z without the corrections among counts, of which the fit has given notice."""
    z = posterior.data.z
    return np.where(z < 0, np.nan, z) if posterior.family.counts else z


def _shifts(posterior: Posterior, values: Floats, limit: float) -> list[Row]:
    """Search the series with its effects out, and counts on the scale of their square roots."""
    data = posterior.data
    z = _judgeable(posterior)
    effects = np.zeros(posterior.z.size)
    for part in effect_parts(posterior, values).values():
        if not isinstance(part.owner, LevelShift):
            effects += part.draws.mean(axis=0)
    if counts := posterior.family.counts:
        effects = np.prod([np.exp(effects), *posterior.known_factors().values()], axis=0)
        effects = np.where(effects > 0, effects, np.nan) / effects.mean()
    x = np.sqrt(z / effects + _ANSCOMBE) if counts else z - effects
    scales = np.nan_to_num(1 / effects, nan=1) if counts else np.ones(z.size)
    rows = []
    for shift in find_shifts(x, scales, limit):
        own = effects[shift.at]
        earlier = slice(max(shift.at - _STEPS_BEFORE_A_SHIFT, 0), shift.at)
        expected = np.nanmean((z / effects)[earlier]) * own if counts else shift.before + own
        rows.append((shift.at + data.diff, float(expected), shift.probability, "shift"))
    return rows


def _judged(
    posterior: Posterior, values: Floats, z: Floats, steps: np.ndarray | None = None
) -> tuple[Floats, Floats]:
    """Give each z's one-step mean, and the chance of so far a tail at any date, by Bonferroni.

    The tails are an ordinary value's. The chance is computed only for the `steps`, or else for
    those that are far out.
    """
    conditionals = posterior.conditionals(values).without_outliers()
    seen = ~np.isnan(z)
    mean, variance = conditionals.moments()
    if steps is None:
        sizes = np.nan_to_num(abs(z - mean) / np.sqrt(np.maximum(variance, 1e-9)))
        steps = np.argsort(-sizes)[: min((sizes > _SUSPECT).sum(), _MOST_SUSPECTS)]
    chances = np.full(z.size, np.inf)
    zeros = np.zeros(seen.sum())
    if steps.size:
        some = conditionals.part(steps=steps)
        below = some.cdf(z[steps]).mean(axis=0)
        mass = np.exp(some.logpmf(z[steps])).mean(axis=0)
        tails = np.maximum(np.minimum(below - mass, 1 - below), 0) + mass / 2
        if posterior.family.counts:  # where even a 0 is ordinary, there is no lower tail to look in
            few_draws = conditionals.part(slice(None, None, 10), seen)
            zeros = np.exp(few_draws.logpmf(zeros)).mean(axis=0)
        lower_tails = np.searchsorted(np.sort(zeros) / 2, tails, "right")
        chances[steps] = tails * (seen.sum() + lower_tails)
    return mean, chances


def _refitted(
    model: Model, posterior: Posterior, masked: list[int], seed: int
) -> tuple[Posterior, Floats]:
    y = posterior.data.y.copy()
    y.iloc[[at + posterior.data.diff for at in masked]] = np.nan
    refitted = model.posterior(replace(posterior.data, y=y))
    draws, _ = sample(refitted, "importance", "embedded", seed, **ROUGH_OPTIONS)
    return refitted, draws.spread_rows(4 * _DRAWS)


def _outliers(
    first: Posterior, values: Floats, shifts: list[Row], limit: float, seed: int
) -> list[Row]:
    """Leave out the least likely value, fit again, and judge it; go on while it stands out."""
    model = first.model
    data = first.data
    z = _judgeable(first)
    found = dict[int, Row]()
    posterior = first
    if shifts:
        dates = [data.y.index[row[0]] for row in shifts]
        model = replace(model, level_shifts=[*model.level_shifts, *dates])
        posterior, values = _refitted(model, first, [], seed)
    for _ in range(_MOST_ROUNDS):
        left = z.copy()
        left[[at + lag for at in found for lag in (0, data.diff) if at + lag < z.size]] = np.nan
        tails = _judged(posterior, values, left)[1]
        if tails.min() > _WORTH_A_REFIT * limit:
            break
        suspects = np.union1d(np.flatnonzero(tails < limit), [tails.argmin()])
        if data.diff:  # an outlier of y makes two changes stand out: it is at the first
            echoes = suspects[suspects >= data.diff]
            reverses = z[echoes] * z[echoes - data.diff] < 0
            echoes = echoes[reverses & np.isfinite(tails[echoes - data.diff])]
            suspects = np.union1d(np.setdiff1d(suspects, echoes), echoes - data.diff)
        try:
            posterior, values = _refitted(model, first, [*found, *suspects], seed)
        except GpdstanError:  # too little is left, so the fit in hand must judge them
            limit = min(limit, tails.min() * 1.001)
        mean, tails = _judged(posterior, values, z, suspects)
        if not (confirmed := [int(at) for at in suspects if tails[at] < limit]):
            break
        for at in confirmed:
            base = data.y.iloc[at] if data.diff else 0
            kind = _kind(z - mean, at, data.diff)
            found[at] = at + data.diff, base + mean[at], tails[at], kind
    return list(found.values())


def _kind(errors: Floats, at: int, lag: int) -> str:
    """Call a change a shift unless the one that builds on it takes most of it back."""
    if not lag or at + lag >= errors.size:
        return "outlier"
    return "shift" if errors[at + lag] / errors[at] > -0.5 else "outlier"


def find_anomalies(posterior: Posterior, draws: Draws, alpha: float, seed: int) -> pd.DataFrame:
    """Tabulate them by date. The two kinds share the chance `alpha` of a false alarm."""
    values = draws.spread_rows(_DRAWS)
    y = posterior.data.y
    share = 0.0 if posterior.data.diff else _SHARE_OF_SHIFTS  # a shift is then one odd change
    shifts = _shifts(posterior, values, alpha * share) if share else []
    rows = _outliers(posterior, values, shifts, alpha * (1 - share), seed)
    rows = [(at, mean, chance / (1 - share), kind) for at, mean, chance, kind in rows]
    shifts = [(at, mean, chance / share, kind) for at, mean, chance, kind in shifts]
    declared = posterior.model.level_shifts
    by_date = {
        row[0]: row for row in rows + shifts if checked_moments(y.index[row[0]])[0] not in declared
    }
    table = pd.DataFrame(sorted(by_date.values()), columns=COLUMNS).astype({"value": int})
    table.index = y.index[table["value"].to_numpy()]
    table["value"] = y.to_numpy()[table["value"]].astype(np.int64)
    return table.astype({"expected": float, "probability": float})
