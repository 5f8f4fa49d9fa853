"""Members that a release offered and the package no longer uses. They stay, with a warning."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gpdstan.model.describing import changed_options
from gpdstan.model.families.base import Family
from gpdstan.model.families.registry import family_named

if TYPE_CHECKING:
    from gpdstan.model.ingarch.spec import IngarchSpec


def _warn(name: str, advice: str, stacklevel: int = 3) -> None:
    warnings.warn(f"{name} is deprecated: {advice}", DeprecationWarning, stacklevel=stacklevel)


def changed_ingarch_options(self: "IngarchSpec") -> dict[str, object]:
    """Return p, q and the options that differ from their defaults."""
    _warn("changed_options", "repr(model) shows them")
    return {"p": self.p, "q": self.q, **changed_options(self)}


def check_values(self: "IngarchSpec", values: Mapping[str, float]) -> None:
    """Refuse values, of some parameters or of all, that no valid model could have."""
    _warn("check_values", "fixed=, simulate and process check their values themselves")
    table = self.table()
    table.check({name: value for name, value in values.items() if name in table.names})


def has_walls(self: "IngarchSpec") -> bool:
    """Whether the variance vanishes wherever the mean crosses zero."""
    _warn("has_walls", "it is true of a signed family with variance='proportional'")
    return self.variance_can_vanish


def family_by_counts(counts: bool) -> Family:
    """Give the family that ``Priors.scaled_to(counts=)`` stands for."""
    _warn("scaled_to(counts=)", "a fit's own `priors` have their scales filled in", stacklevel=4)
    return family_named("gp" if counts else "gpd")
