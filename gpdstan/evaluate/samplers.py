"""Decide whether two samplers reached the same posterior."""

import math
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gpdstan.errors import InputError
from gpdstan.estimators.panel.fit import LAPLACE
from gpdstan.model.describing import some_listed
from gpdstan.results.display import Displayed
from gpdstan.results.exported_fit import MOST_PLOTTED, ExportedFit
from gpdstan.results.fit import Fit
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.diagnostics import ess_mean
from gpdstan.samplers.draws import MIN_ESS, Draws
from gpdstan.samplers.modes import interleaved

if TYPE_CHECKING:
    from gpdstan.plots.canvas import AxesArray

_FALSE_ALARM = 0.002  # the chance that samplers of one posterior are said to disagree
_TRUSTED_ESS = 100  # below this, a Monte Carlo standard error is itself unreliable
_CHANCE_TIES = 2  # chains that a shared pilot started may not have left their starts
_TAILS = {"q05": 0.05, "q95": 0.95}
_STATISTICS = ("mean", "sd", *_TAILS)

# What Laplace's approximation may be out by, beyond Monte Carlo error: in posterior standard
# deviations, as a share of the variance, and in the probability beyond a quantile.
_ALLOWED = {"mean": 0.3, "sd": 0.5, "tail": 0.05}


class AnyFit(Protocol):
    """What is asked of a fit of one series or of many, or of an exported program's."""

    seconds: float
    problems: list[str]

    @property
    def method(self) -> str | None: ...

    @property
    def description(self) -> str: ...

    @property
    def sample(self) -> Draws: ...

    @property
    def draws(self) -> pd.DataFrame: ...

    def summary(self) -> pd.DataFrame: ...


def _gap(first: Floats, second: Floats, allowed: float, variance: float | None = None) -> float:
    """Compare two chains' averages, in Monte Carlo standard errors beyond what is `allowed`."""
    squared_error = 0.0
    for chains in (first, second):
        size = ess_mean(chains) if np.ptp(chains) > 0 else _TRUSTED_ESS
        squared_error += (chains.var() if variance is None else variance) / size
    if not squared_error > 0:  # chains that never moved, or that hold a NaN
        return math.nan
    difference = first.mean() - second.mean()
    return float((difference - np.clip(difference, -allowed, allowed)) / math.sqrt(squared_error))


def _gaps(first: Floats, second: Floats, *, approximate: bool) -> dict[str, float]:
    allowed = {name: x * approximate for name, x in _ALLOWED.items()}
    spread = (first.var() + second.var()) / 2
    gaps = {"mean": _gap(first, second, allowed["mean"] * math.sqrt(spread))}
    squares = (first - first.mean()) ** 2, (second - second.mean()) ** 2
    gaps["sd"] = _gap(*squares, allowed["sd"] * spread)
    for name, level in _TAILS.items():
        # Shares above a common point need no density estimate, which two modes would upset.
        edge = (np.quantile(first, level) + np.quantile(second, level)) / 2
        above = (first > edge).astype(float), (second > edge).astype(float)
        share = (above[0].mean() + above[1].mean()) / 2
        gaps[name] = _gap(*above, allowed["tail"], max(share * (1 - share), level * (1 - level)))
    return gaps


def _statistic(draws: pd.DataFrame, name: str) -> pd.Series:
    if name in _TAILS:
        return draws.quantile(_TAILS[name])
    return draws.mean() if name == "mean" else draws.std()


def _chains(fit: AnyFit) -> dict[str, Floats]:
    """Give each sampled parameter's (chain, draw). Effects that were estimated apart come last."""
    values = interleaved(fit.sample).values
    return dict(zip(fit.draws.columns, np.moveaxis(values, -1, 0), strict=False))


def _shared_names(first: AnyFit, second: AnyFit, ours: list[str], theirs: list[str]) -> list[str]:
    """List what can be compared. An edited program may have gained or lost parameters."""
    shared = [name for name in ours if name in theirs]
    exported = isinstance(first, ExportedFit) or isinstance(second, ExportedFit)
    if not shared or not (exported or ours == theirs):
        raise InputError("the two fits have different parameters, so they cannot be compared")
    return shared


def _subject(fit: AnyFit) -> str:
    return fit.lead.description if isinstance(fit, Fit) else fit.description


def _label(fit: AnyFit) -> str:
    return "exported" if isinstance(fit, ExportedFit) else str(fit.method)


class SamplerComparison(Displayed):
    """Two fits of one model, side by side. `compare_samplers` makes one.

    Attributes
    ----------
    verdict : {"agree", "disagree", "inconclusive"}
        The last means too few effective draws to tell.
    agree : bool
        True only for the first.
    reason : str
        The verdict in a sentence.
    subject : str
        The model that was checked, and anything of it that was not.
    table : pandas.DataFrame
        For each sampled parameter, each fit's mean, sd and 5% and 95% quantiles; their gaps in
        Monte Carlo standard errors; and each fit's bulk ESS and ESS a second.
    threshold : float
        The gap that counts as disagreement, given how many were tested.
    fits : dict of Fit
        The two fits, by the names in the table's columns.
    """

    _most_rows = 60

    def __init__(self, first: AnyFit, second: AnyFit) -> None:
        ours, theirs = _chains(first), _chains(second)
        names = _shared_names(first, second, list(ours), list(theirs))
        if np.intersect1d(ours[names[0]], theirs[names[0]]).size > _CHANCE_TIES:
            raise InputError(
                "the two fits share draws, so they come from one run and would agree whatever its"
                " faults: fit again, by another method or with another seed"
            )
        labels = (_label(first), _label(second)) if _label(first) != _label(second) else ("a", "b")
        self.fits = dict(zip(labels, (first, second), strict=True))
        self.subject = " against ".join(dict.fromkeys(map(_subject, (first, second))))
        every = dict.fromkeys([*first.draws.columns, *second.draws.columns])
        if left_out := [name for name in every if name not in names]:
            self.subject += f"; not sampled by both, and so not checked: {some_listed(left_out)}"
        approximate = LAPLACE in (first.method, second.method)
        gaps = pd.DataFrame(
            [_gaps(ours[x], theirs[x], approximate=approximate) for x in names], index=names
        )
        columns = {}
        for statistic in _STATISTICS:
            for label, fit in self.fits.items():
                columns[f"{statistic}_{label}"] = _statistic(fit.draws[names], statistic)
            columns[f"{statistic}_gap"] = gaps[statistic]
        for label, fit in self.fits.items():
            columns[f"ess_{label}"] = fit.summary()["ess_bulk"][names]
            columns[f"ess_per_second_{label}"] = columns[f"ess_{label}"] / fit.seconds
        self.table = pd.DataFrame(columns).rename_axis("parameter")
        self.threshold = float(-ndtri(_FALSE_ALARM / 2 / gaps.size))  # Bonferroni
        self.verdict, self.reason = self._judge(gaps.abs())
        self.agree = self.verdict == "agree"
        if approximate:
            self.reason += (
                f" Gaps are counted beyond what an approximation is allowed: {_ALLOWED['mean']}"
                " posterior standard deviations in a mean, and about a quarter of one in an sd."
            )

    def _judge(
        self, gaps: pd.DataFrame
    ) -> tuple[Literal["agree", "disagree", "inconclusive"], str]:
        sizes = {label: self.table[f"ess_{label}"].fillna(0).min() for label in self.fits}
        weakest = min(sizes, key=lambda label: sizes[label])
        known = gaps.fillna(0).to_numpy()
        row, column = divmod(int(known.argmax()), known.shape[1])
        parameter = gaps.index[row]
        statistic = gaps.columns[column]
        largest = known.max()
        worst = (
            f"{largest:.1f} standard errors ({statistic} of {parameter}; limit"
            f" {self.threshold:.1f})"
        )
        if sizes[weakest] >= _TRUSTED_ESS and largest > self.threshold:
            return "disagree", f"The samplers disagree: a gap of {worst}."
        doubts = [f"{label}: {fit.problems[0]}" for label, fit in self.fits.items() if fit.problems]
        if unknown := list(gaps.index[gaps.isna().any(axis="columns")]):
            doubts.insert(0, f"no gap can be found for {some_listed(unknown)}")
        if sizes[weakest] < MIN_ESS:
            doubts.insert(0, f"{weakest} has an ESS of {sizes[weakest]:.0f}, and needs {MIN_ESS}")
        if doubts:
            return "inconclusive", f"Can't tell: too few effective draws ({doubts[0]})."
        return "agree", f"The samplers agree: the largest gap is {worst}."

    def plot(self, axes: "AxesArray | None" = None) -> "AxesArray":
        """Overlay the two fits' densities of each parameter; take and return an array of axes."""
        from gpdstan.plots.posteriors import densities

        names = self.table.index[:MOST_PLOTTED]
        return densities({label: fit.draws[names] for label, fit in self.fits.items()}, None, axes)

    def _display(self) -> tuple[str, pd.DataFrame]:
        shown = self.table.filter(regex=r"^mean_|_gap$|^ess_(?!per)")
        return f"{self.subject}\n{self.reason}", shown
