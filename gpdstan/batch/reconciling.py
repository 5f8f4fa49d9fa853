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

_SWEEPS = 4
_CLOSE_ENOUGH = 0.04  # the change that a sum still wants, as a share of its spread
_SHIFT_SLACK = 1.0  # a sum's forecast counts as much as its parts' together
_LARGEST_SHIFT = 1.0  # in normal scores: further, and the draws of one tail would run out
_TRIMMED = 0.1  # of each tail, since a few wild paths can move a mean
_TINY = 1e-9


def summed(matrix: csr_array, paths: Ints) -> Ints:
    """Give the sums' paths from those of the series, both as (series, draw, step)."""
    result: Ints = (matrix @ paths.reshape(len(paths), -1)).reshape(-1, *paths.shape[1:])
    return result


def _slopes(paths: Ints) -> Floats:
    """Give each step's rise for a unit of normal score: its sd, if it is normal."""
    return normal_quantiles(len(paths)) @ np.sort(paths, axis=0) / len(paths)


def _spectrum(scores: Floats) -> Floats:
    """Describe the dependence over time by the size of each cosine, from the slowest."""
    result: Floats = np.sqrt((dct(scores, norm="ortho") ** 2).mean(axis=0))
    return result


def _with_spectrum(scores: Floats, spectrum: Floats) -> Floats:
    cosines = dct(scores, norm="ortho")
    sizes = np.sqrt((cosines**2).mean(axis=0))
    result: Floats = idct(cosines * spectrum / np.maximum(sizes, _TINY), norm="ortho")
    return result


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


def couple(paths: Ints, matrix: csr_array, targets: list[Target], rng: np.random.Generator) -> None:
    """Reorder each series' draws, until the sums have their targets' spread and spectrum.

    Each series keeps its distribution at every step, and its own spectrum. Sums overlap, so they
    are adjusted in turn, from the smallest, as margins are in iterative proportional fitting.
    """
    slopes = np.array([_slopes(x) for x in paths])
    spectra = np.array([_spectrum(normal_scores(x, rng)) for x in paths])
    turns = np.tile(np.argsort(np.diff(matrix.indptr), kind="stable"), _SWEEPS)
    with task("Tying the series together", turns.size) as report:
        for done, j in enumerate(turns):
            report(done)
            row = matrix[[j]]
            wanted = targets[j].change_of(summed(row, paths)[0], rng)
            if np.mean(wanted**2) <= _CLOSE_ENOUGH**2 * np.mean(targets[j].slopes ** 2):
                continue
            # The least change of the series' scores that would bring that about.
            wanted /= (slopes[row.indices] ** 2).sum(axis=0) + _TINY
            for i in row.indices:
                moved = normal_scores(paths[i], rng) + slopes[i] * wanted
                scores = _with_spectrum(moved, spectra[i])
                paths[i] = in_order_of(scores, np.sort(paths[i], axis=0))


def _shifted(paths: Ints, shifts: Floats, rng: np.random.Generator) -> Ints:
    """Give each draw the value of the one whose score is `shifts` higher: Wang's transform."""
    count, horizon = paths.shape
    # Each step's random start keeps small shifts from being rounded away.
    levels = (np.arange(count)[:, None] + rng.uniform(0.001, 0.999, horizon)) / count
    ranks = np.minimum(ndtr(ndtri(levels) + shifts) * count, count - 1).astype(int)
    ordered = np.take_along_axis(np.sort(paths, axis=0), ranks, axis=0)
    return in_order_of(untied(paths, rng), ordered)


def shift(paths: Ints, matrix: csr_array, targets: list[Target], rng: np.random.Generator) -> None:
    """Move the series towards their sums' centres, by least squares with structural scaling."""
    slopes = np.array([_slopes(x) for x in paths])
    centres = [trim_mean(summed(matrix[[j]], paths)[0], _TRIMMED) for j in range(len(targets))]
    shortfalls = np.array([x.centres for x in targets]) - centres
    shifts = np.empty(slopes.shape)
    for step, variances in enumerate(slopes.T**2):
        covariance = csr_array(matrix * variances) @ matrix.T
        slack = _SHIFT_SLACK * covariance.diagonal() + _TINY
        covariance += dia_array((slack[None], [0]), shape=covariance.shape)
        multipliers = splu(csc_array(covariance)).solve(shortfalls[:, step])
        shifts[:, step] = slopes[:, step] * (matrix.T @ multipliers)
    for i in np.unique(matrix.indices):
        paths[i] = _shifted(paths[i], shifts[i].clip(-_LARGEST_SHIFT, _LARGEST_SHIFT), rng)
