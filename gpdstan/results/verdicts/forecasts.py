"""The findings on a fit's forecast: of its past errors, its plan and its paths."""

from dataclasses import dataclass

from scipy.special import ndtr

from gpdstan.errors import ModelWarning, warn
from gpdstan.model.interface import Caveat
from gpdstan.results.verdicts import findings
from gpdstan.results.verdicts.grading import DOUBTFUL, GRAVE, Finding, as_sentence, convergence
from gpdstan.results.verdicts.in_sample import InSampleErrors
from gpdstan.results.verdicts.judged import JudgedFit
from gpdstan.results.verdicts.outlook import long_run_of_zeros, outlook
from gpdstan.results.verdicts.recent_record import against_recent_rule
from gpdstan.runtime.arrays import Ints
from gpdstan.series.limits import MIN_LENGTH

FEW_VALUES = 50


def _of_errors(errors: InSampleErrors, level: float, fewest: int) -> list[Finding]:
    seen = errors.residuals.dropna()
    few = Finding(DOUBTFUL, f"With only {seen.size} values, these checks can miss a lot.")
    if seen.size < MIN_LENGTH:
        return [few]
    uniforms = ndtr(seen.to_numpy())
    inside = float((abs(uniforms - 0.5) < level / 2).mean())
    return [
        findings.recent_level(seen),
        findings.coverage({1: (inside, seen.size)}, level),
        *findings.impossible_values(errors.tails, out_of_sample=False),
        findings.shape(uniforms),
        findings.pattern(errors.autocorrelations(), seen.size),
        *[few] * (seen.size < fewest),
    ]


@dataclass(frozen=True)
class Grounds:
    """What a forecast was made from."""

    fit: JudgedFit
    nonnegative: bool
    caveats: list[Caveat]
    leaves_its_past: bool  # whether a regressor or the exposure does

    @property
    def surprises(self) -> list[str]:
        """The caveats that a user should hear of without asking for the verdict."""
        return [caveat.text for caveat in self.caveats if caveat.surprising]

    def warn(self) -> None:
        """Give a warning of each of those."""
        for text in self.surprises:
            warn(text, ModelWarning)

    def _of_paths(self, paths: Ints) -> list[Finding]:
        fit = self.fit
        # A model's z leaves out the zeros of a closure, which it foresees.
        values = fit.y.to_numpy() if fit.diff else fit.posterior.z
        return [
            *(Finding(GRAVE if x.grave else DOUBTFUL, as_sentence(x.text)) for x in self.caveats),
            *outlook(paths, fit.y, has_cause=self.leaves_its_past),
            *long_run_of_zeros(values),
        ]

    def findings(self, paths: Ints, level: float) -> list[Finding]:
        """Make every check, with intervals at this level."""
        fit = self.fit
        errors = InSampleErrors.of(fit, nonnegative=self.nonnegative)
        return [
            convergence(fit.converged),
            *self._of_paths(paths),
            *against_recent_rule(fit, paths.shape[1], nonnegative=self.nonnegative),
            *findings.missed_season(fit.missed_season()),
            *_of_errors(errors, level, FEW_VALUES),
            *(Finding(DOUBTFUL, text) for text in fit.problems),
        ]

    def quick_findings(self, paths: Ints, level: float, missed: float | None) -> list[Finding]:
        """Make the checks that cost little beside a rough fit, given any season it `missed`."""
        errors = InSampleErrors.roughly(self.fit, nonnegative=self.nonnegative)
        return [
            convergence(self.fit.converged),
            *self._of_paths(paths),
            *findings.missed_season(missed),
            *_of_errors(errors, level, MIN_LENGTH),
        ]
