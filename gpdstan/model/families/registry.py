"""The families by name. They load on first use, so that the command's help needs no numba."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gpdstan.model.families.base import Family

FAMILIES = {
    "gpd": "differences.GeneralizedPoissonDifference",
    "skellam": "differences.Skellam",
    "gp": "generalized_poisson.GeneralizedPoisson",
    "poisson": "generalized_poisson.Poisson",
    "negbin": "negative_binomial.NegativeBinomial",
}


@cache
def family_named(name: str) -> "Family":
    """Return one of `FAMILIES`."""
    module, _, attribute = FAMILIES[name].partition(".")
    family: Family = getattr(import_module(f"gpdstan.model.families.{module}"), attribute)()
    return family
