"""The description of a model, and the checks that it makes sense."""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field, fields
from typing import Any, Literal

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.priors import Priors
from gpdstan.series.calendar import label
from gpdstan.series.limits import MAX_LAG, MAX_LAG_COUNT, MAX_REGRESSORS
from gpdstan.series.observations import whole_number

_CHOICES = {
    "family": ("gpd", "skellam", "gp", "poisson"),
    "presample": ("mean", "zero"),
    "variance": ("proportional", "affine", "garch"),
    "signed": (False, True),
    "zero_inflated": (False, True),
}
_EFFECT_PREFIXES = ("season[", "sin[", "cos[", "exog[", "shift[", "pulse[")


class FrozenValues(Mapping[str, float]):
    """Named parameter values that can be hashed and pickled, but not changed."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def _checked_order(name: str, order: Any, fewest: int) -> int | tuple[int, ...]:
    if np.ndim(order) == 0:
        return whole_number(name, order, fewest, MAX_LAG_COUNT)
    lags = sorted(whole_number(f"a lag in {name}", lag, 1, MAX_LAG) for lag in order)
    if len(set(lags)) < len(lags) or not fewest <= len(lags) <= MAX_LAG_COUNT:
        raise InputError(f"{name} must list {fewest} to {MAX_LAG_COUNT} different lags")
    return len(lags) if lags == list(range(1, len(lags) + 1)) else tuple(lags)


def _lags(order: int | Sequence[int]) -> tuple[int, ...]:
    return tuple(range(1, order + 1) if isinstance(order, int) else order)


@dataclass(frozen=True, repr=False)
class ModelSpec:
    """Everything that defines a model. `gpdstan.GPDINGARCH` documents the fields."""

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    _: KW_ONLY
    family: Literal["gpd", "skellam", "gp", "poisson"] = "gpd"
    priors: Priors = field(default_factory=Priors)
    presample: Literal["mean", "zero"] = "mean"
    fixed: Mapping[str, float] = field(default_factory=dict)
    signed: bool = False
    variance: Literal["proportional", "affine", "garch"] = "proportional"
    season: float | None = None
    harmonics: int | None = None
    zero_inflated: bool = False
    level_shifts: Sequence[Any] = ()
    pulses: Sequence[Any] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{name} must be one of {listed}, not {getattr(self, name)!r}")
        if not isinstance(self.priors, Priors):
            raise InputError("priors must be gs.Priors(...) or gs.Priors.paper()")
        if self.counts and (self.signed or self.variance != "proportional"):
            raise InputError(
                f"family={self.family!r} needs a positive mean, which also sets its variance:"
                " for signed coefficients or another variance use family='gpd'"
            )
        self._set("p", _checked_order("p", self.p, 1))
        self._set("q", _checked_order("q", self.q, 0))
        self._check_season()
        for name in ("level_shifts", "pulses"):
            given = getattr(self, name)
            moments = [given] if np.ndim(given) == 0 else given
            plain = [int(at) if isinstance(at, numbers.Integral) else label(at) for at in moments]
            self._set(name, tuple(dict.fromkeys(plain)))
        self._set(
            "fixed", FrozenValues(self.named_values({} if self.fixed is None else self.fixed))
        )
        self.check_values(self.fixed)
        self._check_signed_fixing()

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_season(self) -> None:
        if self.season is None:
            if self.harmonics is not None:
                raise InputError("harmonics needs a season")
            return
        if not isinstance(self.season, numbers.Real) or not 2 <= float(self.season) < math.inf:
            raise InputError(f"season is a number of steps, at least 2, not {self.season!r}")
        period = float(self.season)
        self._set("season", int(period) if period.is_integer() else period)
        if self.harmonics is not None:
            most = min(int(period // 2), MAX_REGRESSORS // 2)
            self._set("harmonics", whole_number("harmonics", self.harmonics, 1, most))

    def _check_signed_fixing(self) -> None:
        free_alpha = [name not in self.fixed for name in self.alpha_names]
        free_beta = [name not in self.fixed for name in self.beta_names]
        allowed = not any(free_alpha + free_beta) or (all(free_alpha) and len(set(free_beta)) < 2)
        if self.signed and not allowed:
            raise InputError(
                "signed coefficients are constrained jointly: fix all the betas, or all the"
                " alphas and betas, or none"
            )

    @property
    def counts(self) -> bool:
        """Whether the family is for non-negative counts."""
        return self.family in ("gp", "poisson")

    @property
    def has_walls(self) -> bool:
        """Whether the variance vanishes wherever the mean crosses zero."""
        return self.variance == "proportional" and not self.counts

    @property
    def alpha_lags(self) -> tuple[int, ...]:
        return _lags(self.p)

    @property
    def beta_lags(self) -> tuple[int, ...]:
        return _lags(self.q)

    @property
    def alpha_names(self) -> list[str]:
        return [f"alpha[{lag}]" for lag in self.alpha_lags]

    @property
    def beta_names(self) -> list[str]:
        return [f"beta[{lag}]" for lag in self.beta_lags]

    @property
    def core_names(self) -> list[str]:
        """The parameters other than seasonal, regressor and intervention effects."""
        present = {
            "lam": self.family in ("gpd", "gp"),
            "phi": not self.counts and self.variance != "garch",
            "omega": self.variance != "proportional",
            "garch_a": self.variance == "garch",
            "garch_b": self.variance == "garch",
            "zero_prob": self.zero_inflated,
        }
        optional = [name for name, used in present.items() if used]
        return ["alpha0", *self.alpha_names, *self.beta_names, *optional]

    def named_values(self, values: Any) -> dict[str, float]:
        """Read parameter values, spreading ``alpha`` and ``beta`` over their lags."""
        if not hasattr(values, "items"):
            raise InputError("parameter values go in a dict, such as {'alpha0': 1.05}")
        named: dict[str, float] = {}
        for key, value in values.items():
            names = {"alpha": self.alpha_names, "beta": self.beta_names}.get(key, [str(key)])
            entries = np.ravel(value).tolist()
            if len(entries) != len(names) or not all(
                isinstance(x, numbers.Real) and math.isfinite(x) for x in entries
            ):
                raise InputError(f"{key} must be {len(names)} finite number(s), not {value!r}")
            named.update(zip(names, map(float, entries), strict=True))
        if "lam" not in self.core_names and named.get("lam") == 0:
            del named["lam"]
        for name in named:
            if name not in self.core_names and not name.startswith(_EFFECT_PREFIXES):
                known = ", ".join(self.core_names)
                raise InputError(f"this model has no parameter {name!r}; it has {known}")
        return named

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse values, of some parameters or of all, that no valid model could have."""
        for name in ("lam", "zero_prob"):
            if not 0 <= values.get(name, 0) < 1:
                raise InputError(f"{name} must be at least 0 and below 1, not {values[name]:g}")
        bound = (1 - values.get("lam", 0)) ** -2
        if values.get("phi", math.inf) <= bound:
            raise InputError(f"phi must exceed (1 - lam)^-2 = {bound:.4g}, not {values['phi']:g}")
        for name in ["omega", *["alpha0"] * self.counts]:
            if values.get(name, 1) <= 0:
                raise InputError(f"{name} must be positive here, not {values[name]:g}")
        shares = [["garch_a", "garch_b"]]
        if self.signed:
            self._check_roots(values)
        else:
            shares.append(self.alpha_names + self.beta_names)
        for names in shares:
            given = [values.get(name, 0) for name in names]
            if min(given) < 0 or sum(given) >= 1:
                raise InputError(f"{', '.join(names)} must be non-negative and sum to less than 1")

    def _check_roots(self, values: Mapping[str, float]) -> None:
        beta = {lag: values.get(f"beta[{lag}]", 0) for lag in self.beta_lags}
        joint = {lag: values.get(f"alpha[{lag}]", 0) + beta.get(lag, 0) for lag in self.alpha_lags}
        if not (roots_outside_unit_circle(beta) and roots_outside_unit_circle(beta | joint)):
            raise InputError(
                "the polynomials of beta and of alpha + beta must have their roots outside the"
                " unit circle"
            )
        alone = sum(abs(value) for lag, value in beta.items() if lag not in joint)
        if alone >= 1 and self.alpha_names[0] not in values:
            raise InputError("fixed betas at lags without an alpha must sum to less than 1 in size")

    def changed_options(self) -> dict[str, Any]:
        """Return p, q and the options that differ from their defaults."""
        options = {}
        for item in fields(self):
            default = item.default if item.default_factory is MISSING else item.default_factory()
            if item.name in ("p", "q") or getattr(self, item.name) != default:
                options[item.name] = getattr(self, item.name)
        return options

    def __repr__(self) -> str:
        texts = {name: repr(value) for name, value in self.changed_options().items()}
        sd = self.priors.alpha0_sd
        if self.priors == Priors.paper(alpha0_sd=sd):
            texts["priors"] = f"Priors.paper({'' if sd == math.inf else f'alpha0_sd={sd:g}'})"
        return f"GPDINGARCH({', '.join(f'{name}={text}' for name, text in texts.items())})"


def roots_outside_unit_circle(coefficients: Mapping[int, float]) -> bool:
    """Say whether 1 - Σ c_lag x^lag has all its roots outside the unit circle."""
    by_lag = [coefficients.get(lag, 0.0) for lag in range(1, max(coefficients, default=0) + 1)]
    return bool((abs(np.roots([1, *np.negative(by_lag)])) < 1 - 1e-12).all())
