"""The description of an INGARCH model, and the checks that it makes sense."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Literal, Self

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.describing import (
    FrozenValues,
    changed_options,
    checked_moments,
    checked_period,
    named_values,
)
from gpdstan.model.effects import Effect, LevelShift, Pulse, Regressors, Season, is_effect_name
from gpdstan.model.families.base import Family
from gpdstan.model.families.registry import FAMILIES, family_named
from gpdstan.model.interface import Model
from gpdstan.model.parameters.blocks import Beta, Block, LogNormal
from gpdstan.model.parameters.coefficients import Coefficient, Coefficients
from gpdstan.model.parameters.dispersion import Dispersion
from gpdstan.model.parameters.intercepts import Intercept, LogIntercept
from gpdstan.model.parameters.recursive import Dirichlet, StableCoefficients
from gpdstan.model.parameters.table import Table
from gpdstan.model.priors import Priors, priors_from_record, priors_record
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.inputs import Moment, ParameterValues
from gpdstan.series.limits import MAX_LAG, MAX_LAG_COUNT, MAX_REGRESSORS, whole_number

_CHOICES = {
    "family": tuple(FAMILIES),
    "link": ("identity", "log"),
    "presample": ("mean", "zero"),
    "variance": ("proportional", "affine", "garch"),
    "signed": (False, True),
    "zero_inflated": (False, True),
}
_MEANINGS = {
    "alpha0": "the intercept of the mean's recursion",
    "alpha": "the weight of an earlier value in the mean",
    "beta": "the weight of an earlier mean in the mean",
    "lam": "the dispersion of each count; 0 is Poisson's",
    "phi": "the variance over the size of the mean",
    "size": "the negative binomial's size; the larger, the nearer to Poisson's",
    "omega": "the constant part of the variance",
    "garch_a": "the weight of the last squared error in the variance",
    "garch_b": "the weight of the last variance in the variance",
    "zero_prob": "the chance of an extra zero",
    "effects": "of seasons, regressors and interventions, in the order of fit.summary()",
}


def _checked_order(name: str, order: int | Sequence[int], fewest: int) -> int | tuple[int, ...]:
    if np.ndim(order) == 0:
        return whole_number(name, order, fewest, MAX_LAG_COUNT)
    lags = sorted(
        whole_number(f"a lag in {name}", lag, 1, MAX_LAG) for lag in np.array(order, object)
    )
    if len(set(lags)) < len(lags) or not fewest <= len(lags) <= MAX_LAG_COUNT:
        raise InputError(f"{name} must list {fewest} to {MAX_LAG_COUNT} different lags")
    return len(lags) if lags == list(range(1, len(lags) + 1)) else tuple(lags)


def _lags(order: int | Sequence[int]) -> tuple[int, ...]:
    return tuple(range(1, order + 1) if isinstance(order, int) else order)


@dataclass(frozen=True, repr=False)
class IngarchSpec(Model):
    """Everything that defines a model. `gpdstan.GPDINGARCH` documents the fields."""

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    _: KW_ONLY
    family: str = "gpd"
    link: Literal["identity", "log"] = "identity"
    priors: Priors = field(default_factory=Priors)
    presample: Literal["mean", "zero"] = "mean"
    fixed: Mapping[str, float] = field(default_factory=dict)
    signed: bool = False
    variance: Literal["proportional", "affine", "garch"] = "proportional"
    season: float | None = None
    harmonics: int | None = None
    zero_inflated: bool = False
    level_shifts: Sequence[Moment] = ()
    pulses: Sequence[Moment] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")
        if isinstance(self.priors, Mapping):
            self._set("priors", Priors(by_name=self.priors))
        elif isinstance(self.priors, Priors):  # a fit's own would bring its series along
            self._set("priors", priors_from_record(priors_record(self.priors)))
        else:
            raise InputError(
                "priors must be a dict of scipy.stats distributions, gs.Priors(...) or"
                " gs.Priors.paper()"
            )
        self._check_family()
        self._set("p", _checked_order("p", self.p, 1))
        self._set("q", _checked_order("q", self.q, 0))
        self._check_season()
        for name in ("level_shifts", "pulses"):
            self._set(name, checked_moments(getattr(self, name)))
        fixed = self.named_values({} if self.fixed is None else self.fixed)
        self._set("fixed", FrozenValues(fixed))
        self.table().check({x: value for x, value in fixed.items() if not is_effect_name(x)})

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_family(self) -> None:
        if self.link == "log" and not self.counts:
            known = ", ".join(repr(name) for name in FAMILIES if family_named(name).counts)
            raise InputError(f"link='log' is for counts: give it a family among {known}")
        if self.counts and self.variance != "proportional":
            raise InputError(
                f"family={self.family!r} needs a positive mean, which also sets its variance:"
                " for another variance use family='gpd'"
            )
        if self.counts and self.signed and self.link != "log":
            raise InputError(
                f"family={self.family!r} needs a positive mean: for signed coefficients use"
                " link='log', or family='gpd'"
            )

    def _check_season(self) -> None:
        if self.season is None:
            if self.harmonics is not None:
                raise InputError("harmonics needs a season")
            return
        self._set("season", checked_period(self.season))
        if self.harmonics is not None:
            most = min(int(self.season // 2), MAX_REGRESSORS // 2)
            self._set("harmonics", whole_number("harmonics", self.harmonics, 1, most))

    @property
    def distribution(self) -> Family:
        return family_named(self.family)

    @property
    def counts(self) -> bool:
        """Whether the family is for non-negative counts."""
        return self.distribution.counts

    @property
    def has_signed_coefficients(self) -> bool:
        return self.signed or self.link == "log"

    @property
    def variance_can_vanish(self) -> bool:
        """Whether the variance is zero wherever the mean crosses zero."""
        return self.variance == "proportional" and not self.counts

    @property
    def alpha_lags(self) -> tuple[int, ...]:
        return _lags(self.p)

    @property
    def beta_lags(self) -> tuple[int, ...]:
        return _lags(self.q)

    @property
    def memory(self) -> int:
        """The longest lag."""
        return max(self.alpha_lags + self.beta_lags)

    @property
    def alpha_names(self) -> list[str]:
        return [f"alpha[{lag}]" for lag in self.alpha_lags]

    @property
    def beta_names(self) -> list[str]:
        return [f"beta[{lag}]" for lag in self.beta_lags]

    @property
    def core_names(self) -> list[str]:
        """The parameters other than seasonal, regressor and intervention effects."""
        return self.table().names

    def effects(self, regressors: Sequence[str] = (), fitted: int = 0) -> list[Effect]:
        """List the effects, with these `Regressors` among them."""
        return [
            *([Season(self.season, self.harmonics)] if self.season else []),
            *([Regressors(regressors, fitted)] if regressors else []),
            *map(LevelShift, self.level_shifts),
            *map(Pulse, self.pulses),
        ]

    def table(
        self,
        priors: Priors | None = None,
        effect_scales: Mapping[str, float] | None = None,
        level_unit: float = 1.0,
    ) -> Table:
        """Lay out the parameters. A scale that is not given is 1, which only sampling minds.

        Without `effect_scales`, the effects are not yet known, and any priors of theirs wait.
        """
        priors = priors or self.priors
        slack_weight, alpha_weight, beta_weight = priors.concentration
        alphas, betas = self.alpha_names, self.beta_names
        coefficients: Block
        if self.has_signed_coefficients:
            coefficients = StableCoefficients(
                dict(zip(self.alpha_lags, alphas, strict=True)),
                dict(zip(self.beta_lags, betas, strict=True)),
                priors.signed_concentration,
            )
        else:
            weights = [alpha_weight] * len(alphas) + [beta_weight] * len(betas)
            coefficients = Dirichlet(
                "shares", {"alpha": alphas, "beta": betas}, weights, slack_weight
            )
        blocks = [self._intercept(priors, level_unit), coefficients, *self._variance_blocks(priors)]
        if self.zero_inflated:
            blocks.append(Beta("zero_prob"))
        if effect_scales:
            size = priors.regressor_sd or 1
            members = {name: Coefficient.around_zero(size * x) for name, x in effect_scales.items()}
            blocks.append(Coefficients("R", members))
        laws = priors.by_name
        if effect_scales is None:
            laws = {name: law for name, law in laws.items() if not is_effect_name(name)}
        return Table(blocks, self.fixed, laws, _MEANINGS)

    def _intercept(self, priors: Priors, unit: float) -> Intercept:
        per = self.alpha_names + self.beta_names
        if self.link == "log" and priors.alpha0_sd is None:
            return LogIntercept("alpha0", priors.level_mean or 1, per, unit=unit)
        return Intercept(
            "alpha0",
            priors.alpha0_sd or 1,
            per,
            unit=unit,
            positive=self.counts and self.link == "identity",
            follows_mean=self.variance_can_vanish,
        )

    def _variance_blocks(self, priors: Priors) -> list[Block]:
        shape = self.distribution.shape_block(priors.shape_median or 1, priors.log_sd)
        blocks = [shape] if shape else []
        if not self.counts and self.variance != "garch":
            # φ's bound depends on λ, so the two are one block.
            gamma_shape, scale = priors.phi_gamma or (0, priors.phi_median or 1)
            tied = self.variance_can_vanish
            blocks = [
                Dispersion(scale, gamma_shape, priors.log_sd, with_lam=bool(shape), tied=tied)
            ]
        garch = ["garch_a", "garch_b"] if self.variance == "garch" else []
        if self.variance != "proportional":
            blocks.append(LogNormal("omega", priors.omega_median or 1, priors.log_sd, garch))
        if garch:
            blocks.append(Dirichlet("garch_shares", {name: name for name in garch}, [1, 1], 1))
        return blocks

    def named_values(self, values: ParameterValues) -> dict[str, float]:
        """Read parameter values, spreading ``alpha`` and ``beta`` over their lags."""
        named = named_values(values, {"alpha": self.alpha_names, "beta": self.beta_names})
        if self.distribution.shape_name != "lam" and named.get("lam") == 0:
            del named["lam"]
        return named

    def record(self) -> Record:
        """Describe the model in plain numbers, lists and text."""
        options = {item.name: getattr(self, item.name) for item in fields(self)}
        return options | {"priors": priors_record(self.priors), "fixed": dict(self.fixed)}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        options = dict(record)
        options["priors"] = priors_from_record(record["priors"])
        return cls(**options)

    def __repr__(self) -> str:
        options = {"p": self.p, "q": self.q} | changed_options(self)
        texts = {name: repr(value) for name, value in options.items()}
        sd = self.priors.alpha0_sd
        if self.priors == Priors.paper(alpha0_sd=sd):
            texts["priors"] = f"Priors.paper({'' if sd == math.inf else f'alpha0_sd={sd:g}'})"
        elif (laws := self.priors.by_name) and self.priors == Priors(by_name=laws):
            texts["priors"] = repr(laws)
        return f"GPDINGARCH({', '.join(f'{name}={text}' for name, text in texts.items())})"
