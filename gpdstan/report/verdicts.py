"""Whether a result can be trusted, in plain words."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gpdstan.model.structural.spec import StructuralSpec
from gpdstan.report import findings
from gpdstan.report.findings import DOUBTFUL, GRAVE, PASSED, Finding
from gpdstan.report.in_sample import InSampleErrors
from gpdstan.report.recent_record import recent_record
from gpdstan.results.fit import Fit
from gpdstan.runtime.seeds import stream
from gpdstan.series.spans import span_in_words

if TYPE_CHECKING:
    from gpdstan.batch.backtesting import ManyBacktest
    from gpdstan.evaluate.backtest import Backtest
    from gpdstan.evaluate.samplers import SamplerComparison

_FEW_VALUES = 50
_OF_BACKTESTS = (
    "On values that it had not seen, the model forecast soundly.",
    "Use this model with care: a check failed.",
    "Do not rely on this model.",
)
_WILD_LOG_SCORE = 20  # of a value whose tail probability is worth looking at


@dataclass(frozen=True)
class Verdict:
    """A grade, its sentence, and the findings behind it."""

    grade: Literal["good", "doubtful", "bad"]
    sentence: str
    reasons: list[str]


def _graded(converged: bool, found: list[Finding], sentences: tuple[str, str, str]) -> Verdict:
    """Put the gravest findings first. `sentences` are for good, doubtful and bad."""
    if converged:
        found = [*found, Finding(PASSED, "The computation converged.")]
    else:
        found = [Finding(GRAVE, "The computation did not converge."), *found]
    found = sorted(found, key=lambda finding: -finding.gravity)
    grades: tuple[Literal["good", "doubtful", "bad"], ...] = "good", "doubtful", "bad"
    worst = found[0].gravity
    return Verdict(grades[worst], sentences[worst], [finding.text for finding in found])


def _missed_season(fit: Fit) -> list[Finding]:
    if (period := fit.missed_season()) is None:
        return []
    return [
        Finding(
            DOUBTFUL, f"The series has a season of about {period:g} steps, which the model lacks."
        )
    ]


def _against_recent_rule(fit: Fit, horizon: int, nonnegative: bool) -> list[Finding]:
    if (record := recent_record(fit, horizon, nonnegative=nonnegative)) is None:
        return []
    remedy = "Try the automatic model (--model auto)"
    if isinstance(fit.model, StructuralSpec):
        span = span_in_words(record.suspect)
        remedy = f"Try leaving out the past that may mislead it: --ignore {span}"
    return [findings.recent_skill(record.model, record.rule, record.horizon, remedy)]


def of_forecast(fit: Fit, errors: InSampleErrors, horizon: int, level: float = 0.9) -> Verdict:
    """Judge a fit by its convergence, its past errors, and its recent record at this horizon."""
    seen = errors.residuals.dropna()
    uniforms = ndtr(seen.to_numpy())
    inside = float((abs(uniforms - 0.5) < level / 2).mean())
    found = [
        *_against_recent_rule(fit, horizon, errors.nonnegative),
        *_missed_season(fit),
        *(
            Finding(DOUBTFUL, f"{x.text[0].upper()}{x.text[1:]}.")
            for x in fit.posterior.caveats(horizon)
        ),
        findings.recent_level(seen),
        findings.coverage({1: (inside, seen.size)}, level),
        *findings.impossible_values(errors.tails, out_of_sample=False),
        findings.shape(uniforms),
        findings.pattern(errors.autocorrelations(), seen.size),
    ]
    if seen.size < _FEW_VALUES:
        found.append(
            Finding(DOUBTFUL, f"With only {seen.size} values, these checks can miss a lot.")
        )
    sentences = (
        "The checks found no reason to distrust this forecast, if the future is like the past.",
        "Use this forecast with care: a check failed.",
        "Do not rely on this forecast.",
    )
    return _graded(
        fit.converged, found + [Finding(DOUBTFUL, text) for text in fit.problems], sentences
    )


def of_backtest(result: "Backtest") -> Verdict:
    """Judge a backtest at every horizon: against simple forecasts, and by where values fell."""
    rows, level = result.forecasts, result.level
    # Whole numbers make an interval hold more than its level, but not its share of the PIT.
    low = rows["pit_low"]
    width = (rows["pit_high"] - rows["pit_low"]).clip(lower=1e-12)
    below_upper = (((1 + level) / 2 - low) / width).clip(0, 1)
    below_lower = (((1 - level) / 2 - low) / width).clip(0, 1)
    inside = below_upper - below_lower
    table = pd.DataFrame({"inside": inside, "place": low + width / 2}).groupby(rows["horizon"])
    # Forecasts h steps ahead share their errors with h - 1 neighbours.
    counts = table.size() / table.size().index
    means = table.mean()
    shares = {h: (means["inside"][h], counts[h]) for h in counts.index}
    places = {h: (means["place"][h], counts[h]) for h in counts.index}
    first = rows["horizon"] == rows["horizon"].min()
    # Further ahead, a tail is known only as far as the paths reach.
    is_wild = first & (rows["log_score"] > _WILD_LOG_SCORE)
    tails = rows["pit_high"].clip(upper=1 - low).where(is_wild)
    tails = tails.clip(lower=1e-300).fillna(1).mask(np.isinf(rows["log_score"]), 0.0)
    uniforms = (low + width * stream(result.seed, "verdict").random(len(rows)))[first]
    found = [
        findings.skill(rows, overlapping=True),
        *findings.impossible_values(tails.set_axis(rows["date"]), out_of_sample=True),
        *_missed_season(result.last_fit),
        findings.bias(places),
        findings.coverage(shares, level),
        findings.shape(uniforms.to_numpy()),
    ]
    if (count := int(first.sum())) < _FEW_VALUES / 2:
        found.append(Finding(DOUBTFUL, f"With only {count} forecasts, luck plays a large part."))
    return _graded(result.converged, found, _OF_BACKTESTS)


def of_many_backtest(result: "ManyBacktest") -> Verdict:
    """Judge many series at every horizon: their scaled scores, and their coverage."""
    rows = result.forecasts[~result.forecasts["is_sum"]]
    scaled = rows.filter(like="scaled_").rename(columns=lambda x: x.removeprefix("scaled_"))
    # Series err together, and whole numbers widen intervals: only a gross shortfall counts.
    shares = rows.groupby("horizon")["coverage"].agg(["mean", "size"])
    level = result.level
    noise = np.sqrt(level * (1 - level) / shares["size"])
    overall = rows["coverage"].mean()
    margin = 1 - level
    short = overall < level - margin or (shares["mean"] < level - margin - 2 * noise).any()
    held = f"The {level:.0%} intervals held {overall:.0%} of the values"
    if len(shares) > 1:
        held += f", and {shares['mean'].min():.0%} at the worst horizon"
    if short:
        coverage = Finding(DOUBTFUL, f"{held}, so they are too narrow.")
    else:
        coverage = Finding(PASSED, f"{held}, which is enough.")
    found = [findings.skill(scaled.assign(horizon=rows["horizon"]), overlapping=False), coverage]
    return _graded(result.converged, found, _OF_BACKTESTS)


def of_samplers(result: "SamplerComparison") -> Verdict:
    """Put the samplers' verdict in the same form."""
    reasons = [result.reason]
    if result.agree:
        return Verdict("good", "The estimates can be trusted as those of this model.", reasons)
    if result.verdict == "disagree":
        return Verdict("bad", "Do not rely on either set of estimates.", reasons)
    return Verdict("doubtful", "Run the samplers for longer before relying on them.", reasons)
