"""Prior distributions, and how the default ones follow the data's scale."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model import deprecated
from gpdstan.model.families.base import Family
from gpdstan.model.parameters.blocks import LogNormal
from gpdstan.model.parameters.laws import Law, checked_laws, laws_from_record, laws_record
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord


def short_run_variance(z: Floats) -> float:
    """Guess a series' variance given its past: its own, or its changes' if that is less."""
    seen = z[~np.isnan(z)]
    return max(float(min(seen.var(), np.diff(seen).var())), 0.01)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of a model. A scale left at None is set from the series when it is fitted.

    λ and the probability of an extra zero are uniform. So are the GARCH coefficients, on
    the triangle where they sum to less than 1.

    Parameters
    ----------
    alpha0_sd : float, optional
        α0 is normal around 0 (half-normal for counts), and flat if this is ``math.inf``.
        By default 2.5 times the series' root mean square, unless the link is "log".
    level_mean : float, optional
        With ``link="log"`` and no `alpha0_sd`, the level exp(α0 / (1 - Σα - Σβ)) is gamma with
        shape 1/4 and this mean. By default 2.5 times the series' root mean square.
    concentration : tuple of three floats
        Dirichlet weights of 1 - Σα - Σβ, of each α, and of each β.
    signed_concentration : float
        With signed coefficients, each partial autocorrelation is Beta(c, c) on (-1, 1).
    phi_median : float, optional
        φ - (1-λ)⁻² is log-normal with this median. By default the series' variance over a
        typical size of its conditional mean.
    phi_gamma : tuple of two floats, optional
        The shape and scale of a gamma prior, to use in place of that log-normal.
    omega_median : float, optional
        The variance's floor, ω/(1 - a - b), is log-normal with this median. By default half
        the series' variance.
    shape_median : float, optional
        A family's own positive parameter, where it has one, is log-normal with this median. By
        default it is what the series' mean and the variance of its changes suggest.
    log_sd : float
        The standard deviation of all these log-normals' logarithms.
    regressor_sd : float, optional
        Seasonal, regressor and intervention effects are normal with standard deviations in
        proportion to this. By default the series' standard deviation, and 1 for the count
        families, whose effects are on the log scale.
    by_name : dict, optional
        Frozen ``scipy.stats`` distributions that replace the priors of single parameters, named
        as in `Fit.summary`. The others keep theirs, given those.

    Examples
    --------
    >>> gs.GPDINGARCH(priors=gs.Priors(alpha0_sd=10)).priors.alpha0_sd
    10.0
    """

    alpha0_sd: float | None = None
    level_mean: float | None = None
    concentration: tuple[float, float, float] = (2.0, 2.0, 2.0)
    signed_concentration: float = 2.0
    phi_median: float | None = None
    phi_gamma: tuple[float, float] | None = None
    omega_median: float | None = None
    shape_median: float | None = None
    log_sd: float = 2.0
    regressor_sd: float | None = None
    by_name: Mapping[str, Law] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "by_name", checked_laws(self.by_name))
        sizes = {"concentration": 3, "phi_gamma": 2}
        for item in fields(self):
            name = item.name
            value = getattr(self, item.name)
            if name == "by_name" or (value is None and item.default is None):
                continue
            entries = np.ravel(value).tolist()
            if len(entries) != sizes.get(name, 1) or not all(
                isinstance(x, int | float) and x > 0 and (x < math.inf or name == "alpha0_sd")
                for x in entries
            ):
                wanted = f"{sizes[name]} positive numbers" if name in sizes else "positive"
                raise InputError(f"the prior's {name} must be {wanted}, not {value!r}")
            entries = [float(x) for x in entries]
            object.__setattr__(self, name, tuple(entries) if name in sizes else entries[0])

    @classmethod
    def paper(cls, *, alpha0_sd: float | None = None) -> "Priors":
        """Return the priors of Carallo, Casarin and Robert.

        They are Dirichlet(3, 4, 3), and Gamma(shape 5, scale 5) for φ - (1-λ)⁻², which suits
        only series whose φ is in the tens.

        Parameters
        ----------
        alpha0_sd : float, optional
            Gives α0 a normal prior. The paper's is flat, which rules out Bayes factors
            between models that do not all share it.

        Returns
        -------
        Priors
        """
        flat_or_normal = math.inf if alpha0_sd is None else alpha0_sd
        return cls(alpha0_sd=flat_or_normal, concentration=(3, 4, 3), phi_gamma=(5, 5))

    def scaled_to(
        self,
        z: Floats,
        family: Family | None = None,
        *,
        proportional: bool,
        log_link: bool = False,
        counts: bool = False,
    ) -> "Priors":
        """Fill in the scales that were left at None, from the series that is modelled."""
        family = family or deprecated.family_by_counts(counts)
        mean = float(np.nanmean(z))
        sd = max(float(np.nanstd(z)), 0.1)
        # Around zero, |μ| lies between the mean's standard error and the series' own spread.
        typical_mean = math.hypot(mean, sd / z.size**0.25 if proportional else sd)
        size = 2.5 * math.hypot(mean, sd)
        by_level = log_link and self.alpha0_sd is None
        positive_shape = isinstance(family.shape_block(1, 1), LogNormal)
        shape = family.typical_shape(mean, short_run_variance(z)) if positive_shape else None
        return replace(
            self,
            alpha0_sd=None if by_level else self.alpha0_sd or size,
            level_mean=self.level_mean or (size if by_level else None),
            shape_median=self.shape_median or shape,
            phi_median=self.phi_median or sd**2 / typical_mean / (1 if proportional else 4),
            omega_median=self.omega_median or sd**2 / 2,
            regressor_sd=self.regressor_sd or (1.0 if family.counts else sd),
        )


def priors_record(priors: Priors) -> Record:
    """Describe priors in plain numbers, lists and text."""
    numbers = {item.name: getattr(priors, item.name) for item in fields(Priors)}
    return numbers | {"by_name": laws_record(priors.by_name)}


def priors_from_record(record: SavedRecord) -> Priors:
    """Invert `priors_record`. Formats 1 and 2 had no priors by name."""
    numbers = {name: value for name, value in record.items() if name != "by_name"}
    return Priors(**numbers, by_name=laws_from_record(record.get("by_name", {})))
