"""What a structural fit found, and what it set aside, in words."""

from gpdstan.model.describing import listed
from gpdstan.model.structural.profile import LEAST_CYCLES, Profile, wanted_periods
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.model.structural.terms import Cycle, DaysOff, FoundDays
from gpdstan.series.calendar import moment, season_name, season_word
from gpdstan.series.observations import Observations

_CLEAR = 0.9  # the probability from which a season is named
_MOST_NAMED = 6


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{more} more"] if more > 1 else names)


def clear_periods(profile: Profile) -> list[float]:
    """List the periods whose seasons the series plainly has."""
    return [
        x for x, chance in zip(profile.periods, profile.chances, strict=False) if chance > _CLEAR
    ]


def findings(spec: StructuralSpec, data: Observations, profile: Profile, zero_runs: bool) -> str:
    """Describe the fitted model in a sentence or two."""
    index = data.y.index
    seasons = [season_name(period, index) for period in clear_periods(profile)]
    parts = ["a level that can move", *(seasons or ["no clear season"])]
    parts += ["days of another shape at weekends"] * (
        profile.days_off and profile.chances[-1] > _CLEAR
    )
    parts += ["room for runs of zeros"] * zero_runs
    effects = [
        x for x in profile.effects(spec, data) if not isinstance(x, Cycle | DaysOff | FoundDays)
    ]
    causes = [text for effect in effects for text in effect.in_words()]
    causes += ["the exposure"] * data.has_exposure
    kind = "counts" if profile.counts else "signed whole numbers"
    text = f"{data.subject_in_words()} are {kind} with {listed(parts)}."
    if causes:
        text += f" They also depend on {listed(causes)}."
    if closed := len(profile.closures.steps):
        text += f" At {closed} of each {profile.closures.period} steps they are always 0."
    if profile.rules:
        text += f" Days that stand out each year: {_some([rule.name for rule in profile.rules])}."
    return text


def in_brief(data: Observations, profile: Profile) -> str:
    """Name the model in a few words."""
    kind = "changes" if data.diff else "counts" if profile.counts else "signed"
    seasons = " + ".join(season_word(x, data.y.index) for x in clear_periods(profile))
    return ", ".join(filter(None, [kind, seasons, "pooled" * bool(profile.loan)]))


def notices(spec: StructuralSpec, data: Observations, profile: Profile) -> list[str]:
    """Say what the fit left out."""
    found, z = [], data.z
    if places := [f"{z[at]:,.0f} at {moment(data.z_index[at])}" for at in profile.outliers]:
        kind = "change" if data.diff else "value"
        one = f"the {kind} {places[0]} is an outlier, and was"
        found.append(
            f"{one if len(places) == 1 else f'the {kind}s {_some(places)} are outliers, and were'}"
            " left out of the fit: the forecast does not allow for another"
        )
    found += [
        f"the level changed abruptly at {moment(data.z_index[at])}, and the forecast takes that"
        " to be for good"
        for at in profile.shifts
    ]
    for period in wanted_periods(spec, data.y.index) if spec.season != "auto" else []:
        if z.size < LEAST_CYCLES * period:
            found.append(
                f"the season of {period:g} steps was left out: it needs {LEAST_CYCLES} whole"
                f" cycles, and the series has {z.size:,} steps"
            )
    return found
