"""What samplers, results, scores and storage may ask of a model, whichever it is.

`values` are rows of the free parameters as users see them, and `points` are rows of their
unconstrained coordinates. Both follow `Posterior.names`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.conditionals import Conditionals
from gpdstan.model.describing import named_values
from gpdstan.model.description import Description
from gpdstan.model.effects import Design, Effect
from gpdstan.model.families.base import Family
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.parameters.laws import Law, laws_from_record, laws_record
from gpdstan.model.parameters.table import Table
from gpdstan.model.parameters.transforms import constrain_rows, unconstrain_rows
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord, StanVariables
from gpdstan.series.inputs import ParameterValues
from gpdstan.series.observations import Observations

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


@dataclass(frozen=True)
class StanProgram:
    """A whole program, and the data that it takes from the model and the series."""

    code: str
    data: StanVariables


@dataclass(frozen=True)
class Caveat:
    """A limit of one forecast. Every verdict gives it, and Python warns of a `surprising` one."""

    text: str
    surprising: bool
    grave: bool = False


class SamplerPolicy(NamedTuple):
    """What `samplers.choice` needs to know of a model. The lengths are those of a series."""

    longest_for_nuts: float = math.inf  # as the default, or when importance sampling has failed
    longest_for_quick_nuts: int = 500  # which then takes no more than about three seconds
    most_nuts_steps: float = math.inf  # the length times the iterations
    acceptance: float | None = None  # the rate that NUTS first aims at, if not its usual one
    only: str | None = None  # a method that is taken whichever is asked for
    rough_will_do: bool = True  # whether a small weighted sample is enough for a forecast
    checked_by: Literal["gibbs", "importance"] = "importance"  # in `compare_samplers`


class Model(Description, ABC):
    """An immutable description of one model, without a series."""

    samplers: ClassVar[SamplerPolicy] = SamplerPolicy()

    @abstractmethod
    def posterior(self, data: Observations) -> "Posterior":
        """Build its posterior, or explain why the series cannot be fitted."""

    @abstractmethod
    def restored(self, data: Observations, priors: SavedRecord) -> "Posterior":
        """Build its posterior again, under a `Posterior.prior_record`."""

    def continued(self, old: "Posterior", data: Observations) -> "Posterior":
        """Build its posterior for a longer series than the `old` one had."""
        return self.posterior(data)

    def record(self) -> Record:
        # By default its `priors` are by name.
        options = {item.name: getattr(self, item.name) for item in fields(self)}
        laws: dict[str, Law] = options["priors"]
        return options | {"priors": laws_record(laws), "fixed": dict(self.fixed)}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return cls(**{**record, "priors": laws_from_record(record.get("priors", {}))})


class Posterior(ABC):
    """A model's posterior, given one series. `SmallPosterior` supplies most of the core."""

    model: Model
    priors: "DataclassInstance"  # with the scales that were taken from the series
    data: Observations
    z: Floats  # the series that is modelled, with NaN where it is missing
    table: Table
    family: Family
    effects: list[Effect]
    periods: Sequence[float] = ()  # of the seasons that it can express
    capacity = math.inf  # the most that y can be
    flat_prior: Hashable = None  # if a parameter has one: equal where that means the same
    # Whether the variance vanishes where the mean crosses zero. Each such crossing is a wall
    # of zero density, which `smoothing` lowers, and the walls make separate modes.
    variance_can_vanish = False
    # Whether more than the priors' scales was estimated first, which its evidence cannot count.
    has_first_stage = False
    smooths = False  # whether `smoothing` does anything
    sign_coordinate: int | None = None  # the one whose negation mirrors the mean, and so may a mode

    @property
    def names(self) -> list[str]:
        return self.table.free_names

    # The core.

    @abstractmethod
    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        """Compute log prior plus log likelihood, with all constants; -inf where undefined.

        `rough` may be short by 0.01, and is faster.
        """

    @abstractmethod
    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        """Filter the series, or an extension of it, keeping the steps of z from `start`."""

    @abstractmethod
    def simulated(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw a whole new z from each row, with the same effects' columns and no gaps."""

    @abstractmethod
    def plain_program(self, future: ForecastOrigin) -> StanProgram:
        """Give the program that users can read and change."""

    @abstractmethod
    def forecast_program(self, values: Floats, future: ForecastOrigin) -> StanProgram:
        """Give the program whose generated quantities draw a path from one of `values`."""

    @abstractmethod
    def prior_record(self) -> Record:
        """Describe what it took from the series: plain numbers, lists and text, or arrays."""

    @abstractmethod
    def in_words(self) -> str:
        """Describe the model in a few sentences."""

    @abstractmethod
    def in_brief(self) -> str:
        """Name the model in a few words."""

    # Sampling. The defaults suit a smooth posterior whose coordinates have priors of sd 1.

    def constrain(self, points: Floats) -> Floats:
        """Turn points into values."""
        return self.table.values(constrain_rows(self.table.encoded, np.array(points, float))[0])

    def unconstrain(self, values: Floats) -> Floats:
        """Turn values into points."""
        return unconstrain_rows(self.table.encoded, self.table.vectors(values), len(self.names))

    def starting_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Scatter plausible points."""
        return rng.standard_normal((count, len(self.names))) * np.linspace(0, 1, count)[:, None]

    def rival_starts(self) -> list[Floats]:
        """Give a point in each region that may hold a mode which those points seldom lead to."""
        return []

    def tuned_program(self, *, named: bool) -> StanProgram | None:
        """Give a faster program for NUTS, which also writes the parameters by name if `named`."""
        return None

    def initial_values(self, values: Floats) -> list[StanVariables]:
        """Give the plain program's parameters at each row."""
        pairs = zip(values, self.unconstrain(values), strict=True)
        return [self.table.initial_values(*pair) for pair in pairs]

    def undiscounted(self) -> "Posterior":
        """Return the posterior in which every value counts in full, which may be this one."""
        return self

    # Explanations.

    def tempering(self) -> str:
        """Say how some values count for less in the likelihood, if any do."""
        return ""

    def conditionals_at(self, params: ParameterValues) -> Conditionals:
        """Filter the series under a user's named values."""
        return self.conditionals(self.table.checked_values(named_values(params, {})))

    def first_stage_draws(self, values: Floats) -> dict[str, Floats]:
        """Draw, beside each row, the parameters that users see but that no sampler is given."""
        return {}

    def first_stage_in_words(self) -> list[str]:
        """Name the effects that no sampler is given."""
        return []

    def effect_draws(self, values: Floats) -> Floats:
        """Give a row of the `effects`' coefficients in the mean for each row of values."""
        return self.table.by_variable(values).get("effects", np.empty((len(values), 0)))

    def effect_sums(self, values: Floats, columns: Floats, groups: list[list[int]]) -> list[Floats]:
        """Give what each group of the effects' columns adds to the mean's link, as (draw, step)."""
        coefficients = self.effect_draws(values)
        return [coefficients[:, own] @ columns[:, own].T for own in groups]

    def meanings(self) -> dict[str, str]:
        """Say what the effects' coefficients are. The table knows the other parameters."""
        design = Design.of(self.effects, self.data)
        scale = ", on the log scale" if self.family.counts else ""
        owned = zip(design.names, design.owners, strict=True)
        found = {name: f"{effect.meaning(name)}{scale}" for name, effect in owned}
        for name, lag in self.data.lags.items():
            own = f"log({name} + 1/2)" if lag.is_logged else name
            found[f"exog[{name}]"] = (
                f"the effect of a unit of {own}, {lag.steps} steps later{scale}"
            )
        return found

    def known_factors(self) -> dict[str, Floats]:
        """Give, by name, whatever multiplies the mean of z without being estimated."""
        return {}

    def drifts(self, values: Floats) -> dict[str, Floats]:
        """Give how far each component has drifted from its effects, on their scale, by draw."""
        return {}

    def persistence(self, values: Floats) -> Floats:
        """Compute how much of a change in the mean is left one step later."""
        raise InputError("no one number gives this model's persistence: see its summary")

    def autocorrelations(self, values: Floats, lags: int) -> Floats:
        """Compute those that each row implies for z, effects aside, from lag 0."""
        raise InputError("this model's level wanders, so it implies no autocorrelations")

    def misfits(self) -> list[str]:
        """Say what the series shows that the model cannot express."""
        return []

    def notices(self) -> list[str]:
        """Say what of the series, or of the model, was left out."""
        return []

    def old_notices(self, steps: int) -> list[str]:
        """Give those `notices` that are only about values before this many last steps."""
        return []

    def caveats(self, values: Floats, horizon: int) -> list[Caveat]:
        """Say what the series cannot tell of this many steps ahead, given some draws."""
        return []


@runtime_checkable
class HasCompiledPaths(Protocol):
    """A posterior whose forecast program has a twin in numba, which many series can use."""

    def compiled_paths(
        self, values: Floats, future: ForecastOrigin, count: int, rng: np.random.Generator
    ) -> Floats:
        """Draw paths as `Posterior.forecast_program` does, with a row for each."""

    def past_paths(
        self, values: Floats, futures: list[ForecastOrigin], count: int, rng: np.random.Generator
    ) -> list[Floats]:
        """Do so from several origins within the series, which can share much of the work."""
