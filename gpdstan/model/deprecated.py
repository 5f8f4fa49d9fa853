"""Members that a release offered and the package no longer uses. They stay, with a warning."""

import warnings

from gpdstan.model.families.base import Family
from gpdstan.model.families.registry import family_named


def warn_of(name: str, advice: str, stacklevel: int = 3) -> None:
    """Warn the caller of a deprecated member."""
    warnings.warn(f"{name} is deprecated: {advice}", DeprecationWarning, stacklevel=stacklevel)


def family_by_counts(counts: bool) -> Family:
    """Give the family that ``Priors.scaled_to(counts=)`` stands for."""
    warn_of("scaled_to(counts=)", "a fit's own `priors` have their scales filled in", stacklevel=4)
    return family_named("gp" if counts else "gpd")
