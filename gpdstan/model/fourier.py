"""The sines and cosines of which both models make a season."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpdstan.runtime.arrays import Floats


def fourier_terms(
    positions: Floats, period: float, harmonics: Sequence[int]
) -> Iterator[tuple[int, dict[str, Floats]]]:
    """Yield each harmonic with its "cos" and "sin". At half the period there is no sine."""
    turn = np.exp(2j * np.pi * (positions % period) / period)
    wave = np.ones_like(turn)
    wanted = set(harmonics)
    for k in range(1, max(harmonics, default=0) + 1):
        wave = wave * turn  # which is several times faster than a sine and a cosine
        if k in wanted:
            yield k, {"cos": wave.real, "sin": wave.imag} if 2 * k < period else {"cos": wave.real}
