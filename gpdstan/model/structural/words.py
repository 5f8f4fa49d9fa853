"""What a structural fit found, and what it gave no say, in words."""

from gpdstan.model.describing import listed, some_listed
from gpdstan.model.structural.estimation import LEAST_CYCLES, wanted_periods
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.public_holidays import lacking_days
from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.series.calendar import moment, season_word
from gpdstan.series.observations import Observations

_CLEAR = 0.9  # the probability from which an effect is named


def clear_periods(stage: FirstStage) -> list[float]:
    """List the periods whose seasons the series plainly has."""
    return [x for x, chance in zip(stage.periods, stage.chances, strict=False) if chance > _CLEAR]


def findings(spec: StructuralSpec, data: Observations, stage: FirstStage, zero_runs: bool) -> str:
    """Describe the fitted model in a sentence or two."""
    clear = [x for x, chance in zip(stage.effects, stage.chances, strict=True) if chance > _CLEAR]
    described = [effect.described(data.y.index) for effect in clear]
    features = ["a level that can move"]
    if not clear_periods(stage):
        features.append("no clear season")
    features += [text for words in described for text in words.features]
    if zero_runs:
        features.append("room for runs of zeros")
    causes = [text for words in described for text in words.causes]
    if data.has_exposure:
        causes.append("the exposure")
    kind = "counts" if stage.counts else "signed whole numbers"
    if spec.around:
        kind = f"whole numbers around {spec.around:,},"
    sentences = [f"{data.subject_in_words()} are {kind} with {listed(features)}."]
    if causes:
        sentences.append(f"They also depend on {listed(causes)}.")
    sentences += stage.closures.in_words()
    return " ".join(sentences + [text for words in described for text in words.sentences])


def in_brief(spec: StructuralSpec, data: Observations, stage: FirstStage) -> str:
    """Name the model in a few words."""
    kind = "counts" if stage.counts else "signed"
    if spec.around:
        kind = f"around {spec.around}"
    if data.diff:
        kind = "changes"
    seasons = " + ".join(season_word(x, data.y.index) for x in clear_periods(stage))
    return ", ".join(filter(None, [kind, seasons]))


def _values_at(data: Observations, steps: list[int]) -> str:
    """Name values of z and their dates, as the subject of a sentence, with its verb."""
    z = data.z
    kind = "change" if data.diff else "value"
    places = some_listed([f"{z[at]:,.0f} at {moment(data.z_index[at])}" for at in steps])
    return f"the {kind} {places} is" if len(steps) == 1 else f"the {kind}s {places} are"


def dated_notices(data: Observations, stage: FirstStage) -> dict[str, int]:
    """Say what the fit made of odd values, each with the position of the latest."""
    found = {}
    if stage.counts and (negative := (data.z < 0).nonzero()[0].tolist()):
        text = (
            f"{_values_at(data, negative)} negative, and left out as correcting earlier counts:"
            " if the series can really be negative, give nonnegative=False (--allow-negative)"
        )
        found[text] = max(negative)
    if stage.outliers:
        noun = "an outlier" if len(stage.outliers) == 1 else "outliers"
        text = f"{_values_at(data, stage.outliers)} {noun}, with almost no say in the level"
        found[text] = max(stage.outliers)
    if stage.jumps:
        dates = some_listed([moment(data.z_index[at]) for at in stage.jumps])
        text = (
            f"the level changed abruptly at {dates}, and the forecast goes on from the latest"
            " level: to leave out a passing episode, give its dates to ignore (--ignore)"
        )
        found[text] = max(stage.jumps)
    return found


def notices(spec: StructuralSpec, data: Observations, stage: FirstStage) -> list[str]:
    """Say what the fit left out, or gave little say."""
    found = [*dated_notices(data, stage), *lacking_days(spec.holidays)]
    stated_periods = [] if spec.season == "auto" else wanted_periods(spec, data.y.index)
    for period in stated_periods:
        if data.z.size < LEAST_CYCLES * period:
            found.append(
                f"the season of {period:g} steps was left out: it needs {LEAST_CYCLES} cycles,"
                f" and the series has {data.z.size:,} steps"
            )
    return found + [text for effect in stage.effects for text in effect.unknown_in(data.y.index)]
