"""Bring series' paths into line with direct forecasts of their sums.

Both steps work on normal scores, and give each series only values that it had drawn. So paths stay
whole numbers within their bounds, and sums are always taken from them, and so add up.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct
from scipy.sparse import csc_array, csr_array, dia_array
from scipy.sparse.linalg import splu
from scipy.special import ndtr, ndtri
from scipy.stats import trim_mean

from gpdstan.batch.ranks import in_order_of, normal_quantiles, normal_scores, untied
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.progress import task

_ROUNDS = 6  # of coupling
_COUPLING_SLACK = 0.05  # sums that overlap cannot all have their way at once
_SHIFT_SLACK = 1.0  # a sum's forecast counts as much as its parts' together
_LARGEST_SHIFT = 1.0  # in normal scores: further, and the draws of one tail would run out
_TRIMMED = 0.1  # of each tail, since a few wild paths can move a mean
_TINY = 1e-9


def summed(matrix: csr_array, paths: Ints) -> Ints:
    """Give the sums' paths from those of the series, both as (series, draw, step)."""
    return (matrix @ paths.reshape(len(paths), -1)).reshape(-1, *paths.shape[1:])


def _slopes(paths: Ints) -> Floats:
    """Give each step's rise for a unit of normal score: its sd, if it is normal."""
    return normal_quantiles(len(paths)) @ np.sort(paths, axis=0) / len(paths)


def _spectrum(scores: Floats) -> Floats:
    """Describe the dependence over time by the size of each cosine, from the slowest."""
    return np.sqrt((dct(scores, norm="ortho") ** 2).mean(axis=0))


def _with_spectrum(scores: Floats, spectrum: Floats) -> Floats:
    cosines = dct(scores, norm="ortho")
    sizes = np.sqrt((cosines**2).mean(axis=0))
    return idct(cosines * spectrum / np.maximum(sizes, _TINY), norm="ortho")


@dataclass(frozen=True)
class Target:
    """What a direct forecast says of a sum, step by step."""

    centres: Floats
    slopes: Floats
    spectrum: Floats

    @classmethod
    def of(cls, paths: Ints, rng: np.random.Generator) -> "Target":
        """Summarise paths."""
        spectrum = _spectrum(normal_scores(paths, rng))
        return cls(trim_mean(paths, _TRIMMED), _slopes(paths), spectrum)

    def change_of(self, paths: Ints, rng: np.random.Generator) -> Floats:
        """Give the change in each of a sum's draws that would give it this spread and spectrum."""
        scores = normal_scores(paths, rng)
        return self.slopes * _with_spectrum(scores, self.spectrum) - _slopes(paths) * scores


class _LeastSquares:
    """The least changes of the series' scores that bring about wanted changes of the sums.

    A sum's own change is trusted to a variance of `slack` times that of its parts.
    """

    def __init__(self, matrix: csr_array, paths: Ints, slack: float) -> None:
        self._holders = csc_array(matrix)
        self._slopes = np.array([_slopes(x) for x in paths])
        self._factors = []
        for variances in self._slopes.T**2:
            covariance = csr_array(matrix * variances) @ matrix.T
            ridge = slack * covariance.diagonal() + _TINY
            covariance += dia_array((ridge[None], [0]), shape=covariance.shape)
            self._factors.append(splu(csc_array(covariance)))

    def multipliers(self, wanted: Floats) -> Floats:
        """Solve for changes that are given as (sum, ..., step), in their place."""
        for step, factor in enumerate(self._factors):
            wanted[..., step] = factor.solve(wanted[..., step])
        return wanted

    def held(self) -> list[int]:
        """List the series that are in some sum."""
        return np.flatnonzero(np.diff(self._holders.indptr)).tolist()

    def change(self, series: int, multipliers: Floats) -> Floats:
        """Give the change of one series' scores."""
        start, stop = self._holders.indptr[series : series + 2]
        return self._slopes[series] * multipliers[self._holders.indices[start:stop]].sum(axis=0)


def couple(paths: Ints, matrix: csr_array, targets: list[Target], rng: np.random.Generator) -> None:
    """Reorder each series' draws, until the sums have their targets' spread and spectrum.

    Each series keeps its distribution at every step, and its own spectrum.
    """
    solver = _LeastSquares(matrix, paths, _COUPLING_SLACK)
    spectra = {i: _spectrum(normal_scores(paths[i], rng)) for i in solver.held()}
    wanted = np.empty((len(targets), *paths.shape[1:]))
    with task("Tying the series together", _ROUNDS) as report:
        for done in range(1, _ROUNDS + 1):
            for j, (target, total) in enumerate(zip(targets, summed(matrix, paths), strict=True)):
                wanted[j] = target.change_of(total, rng)
            multipliers = solver.multipliers(wanted)
            for i, spectrum in spectra.items():
                scores = normal_scores(paths[i], rng) + solver.change(i, multipliers)
                paths[i] = in_order_of(_with_spectrum(scores, spectrum), np.sort(paths[i], axis=0))
            report(done)


def _shifted(paths: Ints, shifts: Floats, rng: np.random.Generator) -> Ints:
    """Give each draw the value of the one whose score is `shifts` higher: Wang's transform."""
    count, horizon = paths.shape
    # Each step's random start keeps small shifts from being rounded away.
    levels = (np.arange(count)[:, None] + rng.uniform(0.001, 0.999, horizon)) / count
    ranks = np.minimum(ndtr(ndtri(levels) + shifts) * count, count - 1).astype(int)
    return in_order_of(
        untied(paths, rng), np.take_along_axis(np.sort(paths, axis=0), ranks, axis=0)
    )


def shift(paths: Ints, matrix: csr_array, targets: list[Target], rng: np.random.Generator) -> None:
    """Move the series towards their sums' centres, by least squares with structural scaling."""
    solver = _LeastSquares(matrix, paths, _SHIFT_SLACK)
    centres = np.array([trim_mean(total, _TRIMMED) for total in summed(matrix, paths)])
    multipliers = solver.multipliers(np.array([x.centres for x in targets]) - centres)
    for i in solver.held():
        shifts = solver.change(i, multipliers).clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        paths[i] = _shifted(paths[i], shifts, rng)
