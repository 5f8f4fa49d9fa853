"""The prior of one parameter, as a user states it with a frozen scipy.stats distribution."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.describing import FrozenValues
from gpdstan.model.parameters import densities
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import SavedRecord

# SciPy's name, and the kernel that gives its density within its support.
_KERNELS = {
    "norm": densities.NORMAL,
    "halfnorm": densities.NORMAL,
    "truncnorm": densities.NORMAL,
    "t": densities.STUDENT,
    "cauchy": densities.STUDENT,
    "halfcauchy": densities.STUDENT,
    "laplace": densities.LAPLACE,
    "lognorm": densities.LOG_NORMAL,
    "gamma": densities.GAMMA,
    "expon": densities.GAMMA,
    "invgamma": densities.INVERSE_GAMMA,
    "beta": densities.BETA,
    "uniform": densities.BETA,
}
FAMILIES = tuple(_KERNELS)
ONE_SD = (0.158655, 0.5, 0.841345)  # the levels of a normal's mean, and of an sd either side
_DIGITS = 13
_VAST = 1e150  # half of invgamma(0.001) lies beyond any double

LawRecord = dict[str, str | float | list[float]]


def number(value: float | str) -> str:
    """Write a number for Stan, with every digit and no needless one. Text is left as it is."""
    if isinstance(value, str):
        return value
    return str(int(value)) if value % 1 == 0 and abs(value) < 1e9 else repr(float(value))


@dataclass(frozen=True, repr=False)
class Law:
    """A distribution in SciPy's terms, as plain numbers that can be compared and saved."""

    family: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, name: str, given: Any) -> Self:
        """Read the prior that a user gave the parameter of this name."""
        if isinstance(given, cls):
            return given
        family = getattr(getattr(given, "dist", None), "name", None)
        if family not in _KERNELS:
            raise InputError(
                f"the prior of {name} must be a frozen scipy.stats distribution, such as"
                f" norm(0, 1), and not {family or given!r}. It can be {', '.join(FAMILIES)}"
            )
        shape_names = (given.dist.shapes or "").replace(",", " ").split()
        numbers = {"loc": 0.0, "scale": 1.0} | given.kwds
        numbers |= dict(zip([*shape_names, "loc", "scale"], given.args, strict=False))
        is_one = not any(map(np.ndim, numbers.values()))
        is_placed = is_one and math.isfinite(numbers["loc"] + numbers["scale"])
        if not is_placed or np.isnan(given.support()).any():
            raise InputError(f"the prior of {name} is not one valid {family} distribution")
        shapes = tuple(float(numbers[x]) for x in shape_names)
        return cls(family, shapes, float(numbers["loc"]), float(numbers["scale"]))

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        if record["family"] not in _KERNELS:
            raise ValueError(f"{record['family']} is no known prior")
        return cls(record["family"], tuple(record["shapes"]), record["loc"], record["scale"])

    def record(self) -> LawRecord:
        """Describe it in plain numbers, lists and text."""
        return asdict(self) | {"shapes": list(self.shapes)}

    def _frozen(self) -> Any:
        from scipy import stats  # which takes a second to load

        return getattr(stats, self.family)(*self.shapes, loc=self.loc, scale=self.scale)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._frozen().support()
        # SciPy's own recipe for a truncnorm leaves its bounds out by a rounding error.
        digits = _DIGITS - math.ceil(math.log10(abs(self.loc) + self.scale))
        return round(float(low), digits), round(float(high), digits)

    def logpdf(self, x: Floats) -> Floats:
        """Compute the log density."""
        return np.asarray(self._frozen().logpdf(x))

    def quantiles(self, levels: Floats, low: float = -math.inf, high: float = math.inf) -> Floats:
        """Give the quantiles of what lies between two limits."""
        frozen = self._frozen()
        below = frozen.cdf(low)
        within = frozen.cdf(high) - frozen.cdf(low)
        with np.errstate(over="ignore", divide="ignore"):
            return np.asarray(frozen.ppf(below + within * levels)).clip(-_VAST, _VAST)

    def as_normal(self) -> tuple[float, float]:
        """Give the mean and sd of a normal with about the same middle two thirds."""
        low, middle, high = self.quantiles(np.array(ONE_SD))
        return float(middle), float(high - low) / 2

    def _kernel_shapes(self) -> tuple[float, float]:
        """Give two shapes. Those that a special case, such as Cauchy's, leaves out are 1."""
        first, second = (*self.shapes, 1.0, 1.0)[:2]
        return first, second

    def compiled(self) -> tuple[float, ...]:
        """Give the numbers of `densities.log_density`."""
        numbers = (_KERNELS[self.family], *self._kernel_shapes(), self.loc, self.scale)
        middle = self.as_normal()[0]
        kernel = densities.log_density(np.array([*numbers, 0.0]), middle)
        return (*numbers, float(self.logpdf(np.array(middle))) - kernel)

    def in_stan(self, variable: str) -> tuple[str, str, str]:
        """Give an expression in a variable, its Stan distribution, and the arguments of that."""
        first, second = map(number, self._kernel_shapes())
        loc, scale = number(self.loc), number(self.scale)
        shifted = f"({variable} - ({loc}))" if self.loc else variable
        if self.family == "uniform":
            return variable, "uniform", f"{loc}, {number(self.loc + self.scale)}"
        stretched = shifted if self.scale == 1 else f"{shifted} / {scale}"
        return {
            densities.NORMAL: (variable, "normal", f"{loc}, {scale}"),
            densities.STUDENT: (variable, "student_t", f"{first}, {loc}, {scale}"),
            densities.LAPLACE: (variable, "double_exponential", f"{loc}, {scale}"),
            densities.LOG_NORMAL: (shifted, "lognormal", f"log({scale}), {first}"),
            densities.GAMMA: (shifted, "gamma", f"{first}, {number(1 / self.scale)}"),
            densities.INVERSE_GAMMA: (shifted, "inv_gamma", f"{first}, {scale}"),
            densities.BETA: (stretched, "beta", f"{first}, {second}"),
        }[_KERNELS[self.family]]

    def __repr__(self) -> str:
        arguments = [f"{x:g}" for x in self.shapes]
        if not self.shapes:
            arguments += [f"{self.loc:g}", f"{self.scale:g}"]
        else:
            arguments += [f"loc={self.loc:g}"] if self.loc else []
            arguments += [f"scale={self.scale:g}"] if self.scale != 1 else []
        return f"{self.family}({', '.join(arguments)})"


def checked_laws(given: Any) -> FrozenValues[Law]:
    """Read a user's priors by name."""
    if given is None:
        return FrozenValues({})
    if not isinstance(given, Mapping):
        raise InputError("priors by name go in a dict, such as {'lam': scipy.stats.beta(2, 5)}")
    return FrozenValues({str(name): Law.of(name, law) for name, law in given.items()})


def laws_record(laws: Mapping[str, Law]) -> dict[str, LawRecord]:
    """Describe priors by name in plain numbers, lists and text."""
    return {name: law.record() for name, law in laws.items()}


def laws_from_record(record: Mapping[str, LawRecord]) -> dict[str, Law]:
    """Invert `laws_record`."""
    return {name: Law.from_record(law) for name, law in record.items()}
