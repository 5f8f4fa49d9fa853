"""Gauss rules that sum a smooth function over a block of consecutive integers.

Row j sums over 0, ..., 16·2^j - 1 with 16 nodes, and is exact for polynomials of degree 31.
Row 0 is the integers themselves.
"""

import numpy as np

from gpdstan.runtime.arrays import Floats

NODES = 16
LEVELS = 64


def _rule(length: float) -> tuple[Floats, Floats]:
    """Solve the Jacobi matrix of the discrete Chebyshev polynomials (Golub and Welsch)."""
    if length == NODES:
        return np.arange(length), np.ones(NODES)
    degree = np.arange(1.0, NODES)
    off_diagonal = degree / 2 * np.sqrt((length**2 - degree**2) / (4 * degree**2 - 1))
    centred, vectors = np.linalg.eigh(np.diag(off_diagonal, -1))
    return centred + (length - 1) / 2, length * vectors[0] ** 2


_RULES = [_rule(NODES * 2.0**level) for level in range(LEVELS)]
OFFSETS = np.array([offsets for offsets, _ in _RULES])
WEIGHTS = np.array([weights for _, weights in _RULES])
