"""Whether a result can be trusted, in plain words."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

from gpdstan.evaluate.backtest import Backtest
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.results.checks import autocorrelations
from gpdstan.results.fit import Fit

_SURPRISE = 0.01  # a check fails when its p-value is below this
_FEW_VALUES = 50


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
    remark = (
        "as they should"
        if passed
        else f"so they are too {'narrow' if inside < level * count else 'wide'}"
    )
    return (
        passed,
        (
            f"One step ahead, the {level:.0%} intervals held {inside / count:.0%} of"
            f" {count:,} past values, {remark}."
        ),
    )


def of_forecast(fit: Fit) -> Verdict:
    """Judge a fit by its convergence and by its residuals."""
    residuals = fit.residuals("quantile")
    seen, lags = residuals.dropna(), np.arange(1, min(14, residuals.count() // 4) + 1)
    correlations = autocorrelations(residuals.to_numpy(), lags.size)[1:]
    ljung_box = seen.size * (seen.size + 2) * (correlations**2 / (seen.size - lags)).sum()
    patternless = bool(stats.chi2.sf(ljung_box, lags.size) > _SURPRISE)
    strongest = lags[abs(correlations).argmax()]
    findings = [
        _coverage(int((seen.abs() < stats.norm.ppf(0.95)).sum()), seen.size, 0.9, exact=True),
        (True, "Past errors show no pattern that the model has missed.")
        if patternless
        else (
            False,
            (
                f"Past errors are related to those {strongest} step(s) before, so a"
                " better model exists."
            ),
        ),
    ]
    if seen.size < _FEW_VALUES:
        findings.append((False, f"With only {seen.size} values, these checks can miss a lot."))
    sentences = (
        (
            "The checks found no reason to distrust this forecast, as long as the future"
            " behaves like the past."
        ),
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
        p_value = result.compare().p_value
        chance = (
            "more than luck explains" if p_value < 0.05 else "by no more than luck could explain"
        )
        findings.append(
            (
                better,
                (
                    f"It was {'better' if better else 'worse'} than repeating the last"
                    f" value, {chance}."
                ),
            )
        )
    sentences = (
        "On values that it had not seen, the model forecast soundly.",
        "Use this model with care: a check failed.",
        "Do not rely on these scores.",
    )
    return _graded(result.converged, findings, sentences)


def of_samplers(result: SamplerComparison) -> Verdict:
    """Put the samplers' verdict in the same form."""
    if result.agree:
        return Verdict(
            "good", "The estimates can be trusted as those of this model.", [result.reason]
        )
    if result.verdict == "disagree":
        return Verdict("bad", "Do not rely on either set of estimates.", [result.reason])
    return Verdict(
        "doubtful", "Run the samplers for longer before relying on them.", [result.reason]
    )
