"""Join the chains of separate modes into one set of draws, without flattering them."""

import numpy as np

from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.samplers.draws import MINOR_SHARE, Diagnostics, Draws, convergence_table, picked
from gpdstan.samplers.pilot import systematic_indices

_SHOWN_SHARES = 0.8 ** np.arange(30)  # of each stretch, tried in turn by `as_run`
_R_HAT_SLACK = 0.001  # the last digit that is printed


def merged(
    modes: list[Draws], shares: Floats, details: Diagnostics, rng: np.random.Generator
) -> Draws:
    """Lay the modes' chains end to end, each thinned in proportion to its mode's mass."""
    chains, length, _ = modes[0].values.shape
    # Dealt out in turn, so that every chain has the same shares to within one draw.
    origins = systematic_indices(rng, shares, chains * length).reshape(length, chains).T
    values = np.empty_like(modes[0].values)
    statistics = {name: np.empty_like(array) for name, array in modes[0].statistics.items()}
    for m, mode in enumerate(modes):
        own = origins == m
        run = mode.values.shape[1]
        kept = [c * run + np.arange(n) * run // max(n, 1) for c, n in enumerate(own.sum(axis=1))]
        part = picked(mode, np.concatenate(kept)[None])
        values[own] = part.values[0]
        for name, array in statistics.items():
            array[own] = part.statistics[name][0]
    judged = [m for m in range(len(modes)) if m == 0 or shares[m] >= MINOR_SHARE]
    tables = np.array([modes[m].convergence for m in judged])
    count = len(modes)
    where = [f" in mode {m + 1} of {count}" for m in range(count)] if count > 1 else [""]
    pairs = zip(shares, modes, strict=True)
    listed = [Diagnostics(share=float(share)) | mode.details for share, mode in pairs]
    return Draws(
        values,
        np.column_stack([tables[..., :2].min(axis=0), tables[..., 2].max(axis=0)]),
        statistics | {"mode": origins},
        details | {"modes": listed},
        [text + place for mode, place in zip(modes, where, strict=True) for text in mode.problems],
        [files for mode in modes for files in mode.stan_files],
    )


def _by_mode(draws: Draws) -> tuple[Ints, Ints]:
    """Sort each chain by mode, keeping order; return the flat positions, and their modes."""
    modes = draws.modes
    order = np.argsort(modes, axis=1, kind="stable")
    return order + modes.shape[1] * np.arange(len(modes))[:, None], np.sort(modes, axis=1)


def as_run(draws: Draws) -> Draws:
    """Arrange draws for a reader who will judge their mixing.

    Each chain goes through the modes in turn. Thinning, and pooling a good mode with a poor
    one, can still hide what the worst mode's own chains showed. Then only the start of each
    stretch is shown, with its draws repeated, until nothing looks better than it was.
    """
    positions, modes = _by_mode(draws)
    if not modes.any():
        return draws
    starts = np.array([np.searchsorted(row, row) for row in modes])
    offsets = np.arange(modes.shape[1]) - starts
    for share in _SHOWN_SHARES:
        shown = np.take_along_axis(positions, starts + (offsets * share).astype(int), axis=1)
        view = picked(draws, shown)
        table = convergence_table(view.values)
        run = draws.convergence
        flatters_ess = (table[:, :2] > run[:, :2]).any()
        flatters_r_hat = (table[:, 2] < run[:, 2] - _R_HAT_SLACK).any()
        if not (flatters_ess or flatters_r_hat):
            break
    return view


def interleaved(draws: Draws) -> Draws:
    """Mix the modes along each chain, keeping order, so that any stretch samples them all."""
    positions, modes = _by_mode(draws)
    mixed = np.random.default_rng(0).permuted(modes, axis=1)
    places = np.argsort(np.argsort(mixed, axis=1, kind="stable"), axis=1)
    return picked(draws, np.take_along_axis(positions, places, axis=1))
