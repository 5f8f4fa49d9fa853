"""Findings, and the verdict that they add up to."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

Grade = Literal["good", "doubtful", "bad"]

PASSED, DOUBTFUL, GRAVE = range(3)
OF_FORECASTS = (
    "The checks found no reason to distrust this forecast, if the future is like the past.",
    "Use this forecast with care: a check failed.",
    "Do not rely on this forecast.",
)


class Finding(NamedTuple):
    """What a check found, whose `gravity` is one of the three above."""

    gravity: int
    text: str


@dataclass(frozen=True)
class Verdict:
    """Whether a result can be trusted. `Forecast.verdict` is one.

    Attributes
    ----------
    grade : {"good", "doubtful", "bad"}
        That of the gravest finding.
    sentence : str
        The grade in words.
    reasons : list of str
        What each check found, the gravest first.
    doubts : list of str
        Those of the `reasons` that are failed checks.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> fit = gs.GPDINGARCH(family="poisson").fit(y, method="importance", seed=1)
    >>> fit.forecast(7, seed=1).verdict.grade  # the counts vary more than Poisson's
    'doubtful'
    """

    grade: Grade
    sentence: str
    reasons: list[str]
    doubts: list[str] = field(default_factory=list, repr=False)

    def __str__(self) -> str:
        return " ".join([self.sentence, *self.doubts])


def convergence(converged: bool) -> Finding:
    """Say whether the sampler passed its own checks."""
    if converged:
        return Finding(PASSED, "The computation converged.")
    return Finding(GRAVE, "The computation did not converge.")


def as_sentence(notice: str) -> str:
    """Write a warning's text as a finding's."""
    return f"{notice[0].upper()}{notice[1:]}."


def graded(
    found: Iterable[tuple[int, str]], sentences: tuple[str, str, str] = OF_FORECASTS
) -> Verdict:
    """Put the gravest findings first. `sentences` are for good, doubtful and bad."""
    ordered = sorted(found, key=lambda finding: -finding[0])
    worst = ordered[0][0]
    doubts = [text for gravity, text in ordered if gravity > PASSED]
    return Verdict(get_args(Grade)[worst], sentences[worst], [x[1] for x in ordered], doubts)
