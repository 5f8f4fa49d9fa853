"""Seeds, and independent random streams derived from them."""

import hashlib
import numbers
import secrets

import numpy as np

from gpdstan.errors import InputError


def resolve_seed(seed: int | None) -> int:
    """Check a user's seed, or draw one that can be recorded."""
    if seed is None:
        return secrets.randbelow(2**31)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a non-negative whole number, not {seed!r}")
    return int(seed)


def derive_seed(seed: int, *labels: object) -> int:
    """Return a seed in Stan's range that depends only on `seed` and the labels' text."""
    digest = hashlib.sha256(repr([seed, *map(str, labels)]).encode()).digest()
    return int.from_bytes(digest[:4], "big") >> 1


def stream(seed: int, *labels: object) -> np.random.Generator:
    """Return the random stream of one named task, whichever thread runs it."""
    return np.random.default_rng([seed, derive_seed(seed, *labels)])
