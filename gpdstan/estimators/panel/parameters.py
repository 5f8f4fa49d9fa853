"""The parameters that a collection's series share, and their priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from gpdstan.errors import InputError
from gpdstan.estimators.panel.movement import COMMON_GAINS
from gpdstan.estimators.panel.recursion import GAINS
from gpdstan.model.parameters.blocks import Lines, vector
from gpdstan.model.parameters.laws import Law, laws_from_record, laws_record, number
from gpdstan.model.parameters.stated import POSITIVE, Stated, check_support, stan_name
from gpdstan.model.parameters.table import as_comment
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord, StanVariables

_USUAL_WEIGHTS = (0.8, 0.55, 0.35, 0.2, 0.1)


class Variable(NamedTuple):
    """A real, or with `labels` a vector, whose prior is normal: or half-normal, for a spread."""

    meaning: str
    means: float | Sequence[float]
    sds: float | Sequence[float]
    labels: Sequence[str] | None = None
    is_spread: bool = False
    is_scaled: bool = False  # whether the sds come from the series, and so are Stan's data

    def names(self, variable: str) -> list[str]:
        """Name its parameters."""
        return [variable] if self.labels is None else [f"{variable}[{x}]" for x in self.labels]

    def laws(self) -> list[Law]:
        """Give each one's default prior."""
        count = 1 if self.labels is None else len(self.labels)
        means, sds = (x if isinstance(x, Sequence) else [x] * count for x in (self.means, self.sds))
        family = "halfnorm" if self.is_spread else "norm"
        return [Law(family, (), mean, sd) for mean, sd in zip(means, sds, strict=True)]


@dataclass(frozen=True, eq=False)
class Layout:
    """Which there are. Rows of `values` start with them, in the order of `names`."""

    counts: bool
    scales: dict[str, float]  # of each regressor: the size of a large effect
    varying: list[str]
    centre: float  # of the series' sizes
    spread: float
    shock_scale: float
    common_scale: float
    stated: Mapping[str, Law]

    def __post_init__(self) -> None:
        for name, law in self.stated.items():
            if name not in self.names:
                known = ", ".join(self.names)
                raise InputError(f"this model has no parameter {name!r}; it has {known}")
            if name in self.spreads:
                check_support(name, law, POSITIVE)

    @property
    def regressors(self) -> list[str]:
        return list(self.scales)

    @property
    def shape(self) -> str:
        """The name of the family's further parameter."""
        return "power" if self.counts else "log_tails"

    @cached_property
    def variables(self) -> dict[str, Variable]:
        own = [f"{gain:g}" for gain in GAINS[1:]]
        common = [f"{gain:g}" for gain in COMMON_GAINS]
        effects = list(self.scales.values())
        spreads = [self.scales[name] / 2 for name in self.varying]
        if self.counts:
            usual, by_size = (self.centre / 2, 3.0), (0.7, 0.5)
            shape = Variable("how the variance beyond Poisson's grows with the mean", 0.8, 0.3)
        else:
            usual, by_size = (0.0, 1.5), (0.0, 0.3)
            shape = Variable("how heavy the tails are", -1.5, 1.0)
        return {
            "exog": Variable(
                "each regressor's effect, or its mean over the series",
                0.0, effects, self.regressors, is_scaled=True,
            ),
            "sd": Variable(
                "each varying effect's spread over the series",
                0.0, spreads, self.varying, is_spread=True, is_scaled=True,
            ),
            "own": Variable(
                "the weight of the step to each faster running mean", _USUAL_WEIGHTS, 0.2, own
            ),
            "by_size": Variable("how those differ from small series to large", 0.0, 0.2, own),
            "drift": Variable("what every step adds", 0.0, 0.05),
            "common": Variable(
                "the weights of the movement's running means",
                0.0, self.common_scale, common, is_scaled=True,
            ),
            "shock_sd": Variable(
                "of the shock that all series share",
                0.0, self.shock_scale, is_spread=True, is_scaled=True,
            ),
            "dispersion_mean": Variable("of a series of the usual size", *usual),
            "dispersion_by_size": Variable("how that grows with a series' size", *by_size),
            "dispersion_sd": Variable("of the series' dispersions", 0.0, 1.0, is_spread=True),
            "volatility": Variable("how far dispersion follows the recent errors", 0.0, 0.5),
            self.shape: shape,
        }  # fmt: skip

    @cached_property
    def names(self) -> list[str]:
        return [name for variable, x in self.variables.items() for name in x.names(variable)]

    @cached_property
    def spreads(self) -> list[str]:
        """The names of the standard deviations."""
        return [name for k, x in self.variables.items() if x.is_spread for name in x.names(k)]

    @cached_property
    def laws(self) -> dict[str, Law]:
        """Every prior."""
        defaults = [law for x in self.variables.values() for law in x.laws()]
        return dict(zip(self.names, defaults, strict=True)) | dict(self.stated)

    @cached_property
    def places(self) -> dict[str, int | slice]:
        """Where each variable is, among the `names`."""
        found, start = dict[str, int | slice](), 0
        for variable, x in self.variables.items():
            count = len(x.names(variable))
            found[variable] = start if x.labels is None else slice(start, start + count)
            start += count
        return found

    def by_variable(self, values: Floats) -> dict[str, Floats]:
        """Take apart one row of values, or several."""
        return {variable: values[..., place] for variable, place in self.places.items()}

    def _scalars(self, variable: str) -> list[Stated]:
        """Give a variable's parameters one by one, if any has a prior that may bound it."""
        names = self.variables[variable].names(variable)
        found = list[Stated]()
        for name in names if self.stated.keys() & names else []:
            identifier = stan_name(name, [x.variable for x in found])
            found.append(Stated(name, identifier, self.laws[name]))
        return found

    def stan_lines(self) -> Lines:
        """Declare them, with their priors."""
        lines = Lines()
        for variable, x in self.variables.items():
            length = {"exog": "R", "sd": "V"}.get(variable, len(x.labels or ()))
            bound = "<lower=0>" if x.is_spread else ""
            declared = f"real{bound}" if x.labels is None else f"vector{bound}[{length}]"
            if scalars := self._scalars(variable):
                lines.parameters += [f"{s.declaration()} // {as_comment(s.name)}" for s in scalars]
                lines.priors += [scalar.statement() for scalar in scalars]
                if x.labels is not None:
                    members = vector(scalar.variable for scalar in scalars)
                    lines.derived.append(f"{declared} {variable} = {members};")
                continue
            mean, sd = (vector(n) if isinstance(n, Sequence) else number(n) for n in x[1:3])
            if variable == "dispersion_mean":
                mean = f"{variable}_centre"
            elif x.is_scaled:
                sd = f"{variable}_scale"
            lines.parameters.append(f"{declared} {variable}; // {x.meaning}")
            lines.priors.append(f"{variable} ~ normal({mean}, {sd});")
        return lines

    def stan_data(self) -> StanVariables:
        """Give the numbers of the priors that are scaled to the series."""
        found = self.variables
        return {
            "exog_scale": found["exog"].sds,
            "sd_scale": found["sd"].sds,
            "shock_sd_scale": self.shock_scale,
            "common_scale": self.common_scale,
            "dispersion_mean_centre": found["dispersion_mean"].means,
        }

    def stan_columns(self) -> dict[str, str]:
        """Give each parameter's name in the program's output."""
        return {
            name: variable if x.labels is None else f"{variable}[{i}]"
            for variable, x in self.variables.items()
            for i, name in enumerate(x.names(variable), 1)
        }

    def initial_values(self, values: Floats) -> StanVariables:
        """Give what `stan_lines` declares, at one row."""
        found: StanVariables = {}
        for variable, value in self.by_variable(values).items():
            scalars = {
                x.variable: values[self.names.index(x.name)] for x in self._scalars(variable)
            }
            found |= scalars or {variable: value}
        return found

    def record(self) -> Record:
        """Describe it in plain numbers, lists and text."""
        plain = ("counts", "scales", "varying", "centre", "spread", "shock_scale", "common_scale")
        return {name: getattr(self, name) for name in plain} | {"stated": laws_record(self.stated)}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""
        return cls(**{**record, "stated": laws_from_record(record["stated"])})
