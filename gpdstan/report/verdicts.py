"""Whether a result can be trusted, in plain words."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd
from scipy import stats

from gpdstan.batch.backtesting import ManyBacktest
from gpdstan.evaluate.backtest import Backtest
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.report import words
from gpdstan.report.in_sample import InSampleErrors
from gpdstan.results.fit import Fit

_SURPRISE = 0.01  # a check fails when its p-value is below this
_PROBABILITY_ERROR = 0.05  # of the predictive cdf
_FEW_VALUES = 50
_OF_BACKTESTS = (
    "On values that it had not seen, the model forecast soundly.",
    "Use this model with care: a check failed.",
    "Do not rely on these scores.",
)


@dataclass(frozen=True)
class Verdict:
    """A grade, its sentence, and the findings behind it."""

    grade: Literal["good", "doubtful", "bad"]
    sentence: str
    reasons: list[str]


def _graded(
    converged: bool, findings: list[tuple[bool, str]], sentences: tuple[str, str, str]
) -> Verdict:
    """Put failed checks first. `sentences` are for good, doubtful and bad."""
    reasons = [text for _, text in sorted(findings, key=lambda finding: finding[0])]
    if not converged:
        return Verdict("bad", sentences[2], ["The computation did not converge.", *reasons])
    if all(passed for passed, _ in findings):
        return Verdict("good", sentences[0], [*reasons, "The computation converged."])
    return Verdict("doubtful", sentences[1], [*reasons, "The computation converged."])


def _coverage(inside: int, count: int, level: float, *, exact: bool) -> tuple[bool, str]:
    # Intervals of whole numbers hold at least their level, so only too few is a fault there.
    test = stats.binomtest(inside, count, level, alternative="two-sided" if exact else "less")
    passed = bool(test.pvalue > _SURPRISE)
    fault = f"so they are too {'narrow' if inside < level * count else 'wide'}"
    remark = fault if not passed else "as they should" if exact else "which is enough"
    held = f"held {inside / count:.0%} of {words.counted(count, 'past value')}"
    return passed, f"One step ahead, the {level:.0%} intervals {held}, {remark}."


def _pattern(correlations: pd.Series, count: int) -> tuple[bool, str]:
    ljung_box = count * (count + 2) * (correlations**2 / (count - correlations.index)).sum()
    if stats.chi2.sf(ljung_box, correlations.size) > _SURPRISE:
        return True, "Past errors show no pattern that the model has missed."
    gap = words.counted(correlations.abs().idxmax(), "step")
    return False, f"Past errors are related to those {gap} before, so a better model exists."


def _shape(residuals: pd.Series) -> tuple[bool, str]:
    # A long series makes any departure significant, so it must also be large enough to matter.
    test = stats.kstest(residuals, "norm")
    if test.pvalue > _SURPRISE or test.statistic < _PROBABILITY_ERROR:
        return True, "Low and high values came about as often as forecast."
    return (
        False,
        f"Past forecasts' probabilities were out by up to {100 * test.statistic:.0f} points.",
    )


def of_forecast(fit: Fit, errors: InSampleErrors) -> Verdict:
    """Judge a fit by its convergence and by its past errors."""
    seen = errors.residuals.dropna()
    findings = [
        _coverage(int((seen.abs() < stats.norm.ppf(0.95)).sum()), seen.size, 0.9, exact=True),
        _shape(seen),
        _pattern(errors.autocorrelations(), seen.size),
    ]
    if seen.size < _FEW_VALUES:
        findings.append((False, f"With only {seen.size} values, these checks can miss a lot."))
    sentences = (
        "The checks found no reason to distrust this forecast, if the future is like the past.",
        "Use this forecast with care: a check failed.",
        "Do not rely on this forecast.",
    )
    return _graded(fit.converged, findings + [(False, text) for text in fit.problems], sentences)


def of_backtest(result: Backtest) -> Verdict:
    """Judge a backtest by its coverage, and against the naive forecast."""
    first = result.scores.iloc[0]
    count, better = int(first["n"]), bool(first["rps"] < first["naive_rps"])
    inside = round(first["coverage"] * count)
    findings = [_coverage(inside, count, result.level, exact=False)]
    if count < _FEW_VALUES / 2:
        findings.append((False, f"With only {count} forecasts, luck plays a large part."))
    else:
        clear = result.compare().p_value < 0.05
        margin = "by more than luck explains" if clear else "by no more than luck could explain"
        outcome = "better" if better else "worse"
        findings.append((better, f"It was {outcome} than repeating the last value, {margin}."))
    return _graded(result.converged, findings, _OF_BACKTESTS)


def of_many_backtest(own: float, simple: float, coverage: float, result: ManyBacktest) -> Verdict:
    """Judge many series' scaled score against the better simple forecast's, and their coverage."""
    # Series and steps err together, so a test that took them as independent would cry wolf.
    enough = coverage >= 1 - 2 * (1 - result.level)
    outcome = "at least as good as either" if own <= simple else "worse than a"
    held = f"The {result.level:.0%} intervals held {coverage:.0%} of the values"
    findings = [
        (
            own <= simple,
            f"It was {outcome} simple forecast.",
        ),
        (enough, f"{held}, {'which is enough' if enough else 'so they are too narrow'}."),
    ]
    return _graded(result.converged, findings, _OF_BACKTESTS)


def of_samplers(result: SamplerComparison) -> Verdict:
    """Put the samplers' verdict in the same form."""
    reasons = [result.reason]
    if result.agree:
        return Verdict("good", "The estimates can be trusted as those of this model.", reasons)
    if result.verdict == "disagree":
        return Verdict("bad", "Do not rely on either set of estimates.", reasons)
    return Verdict("doubtful", "Run the samplers for longer before relying on them.", reasons)
