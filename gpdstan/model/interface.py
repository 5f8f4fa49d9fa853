"""What samplers, results, scores and storage may ask of a model, whichever it is.

`values` are rows of the free parameters as users see them, and `points` are rows of their
unconstrained coordinates. Both follow `Posterior.names`.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np

from gpdstan.model.conditionals import Conditionals
from gpdstan.model.effects import Effect
from gpdstan.model.families.base import Family
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.parameters.table import Table
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord, StanVariables
from gpdstan.series.inputs import ParameterValues
from gpdstan.series.observations import Observations

if TYPE_CHECKING:
    from gpdstan.estimators.ingarch import GPDINGARCH
    from gpdstan.estimators.structural import StructuralINGARCH
    from gpdstan.model.priors import Priors
    from gpdstan.model.structural.parameters import StructuralPriors

FittedModel: TypeAlias = "GPDINGARCH | StructuralINGARCH"  # the models that a fit can have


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


class Model(Protocol):
    """An immutable description of a model, without a series."""

    kind: ClassVar[str]  # its name in a saved fit

    def posterior(self, data: Observations) -> "Posterior":
        """Build its posterior, or explain why the series cannot be fitted."""

    def record(self) -> Record:
        """Describe it in plain numbers, lists and text."""

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        """Invert `record`."""

    def restored(self, data: Observations, priors: SavedRecord) -> "Posterior":
        """Build its posterior again, under a `Posterior.prior_record`."""


class Posterior(Protocol):
    """A model's posterior, given one series."""

    @property
    def model(self) -> FittedModel: ...

    @property
    def priors(self) -> "Priors | StructuralPriors":
        """With the scales that were taken from the series."""

    data: Observations
    z: Floats  # the series that is modelled, with NaN where it is missing
    names: list[str]
    table: Table
    family: Family
    improper: bool  # whether a prior is flat
    # Whether the variance vanishes where the mean crosses zero. Each such crossing is a wall
    # of zero density, which `smoothing` lowers, and the walls make separate modes.
    variance_can_vanish: bool
    smooths: bool  # whether `smoothing` does anything
    sign_coordinate: int | None  # the one whose negation mirrors the mean, and so may a mode
    capacity: float  # the most that y can be
    periods: list[float]  # of the seasons that it can express
    effects: list[Effect]

    def log_density(self, points: Floats, smoothing: float = 0.0, *, rough: bool = False) -> Floats:
        """Compute log prior plus log likelihood, with all constants; -inf where undefined.

        `rough` may be short by 0.01, and is faster.
        """

    def undiscounted(self) -> "Posterior":
        """Return the posterior in which every value counts in full, which may be this one."""

    def constrain(self, points: Floats) -> Floats:
        """Turn points into values."""

    def unconstrain(self, values: Floats) -> Floats:
        """Turn values into points."""

    def conditionals_at(self, params: ParameterValues) -> Conditionals:
        """Filter the series under a user's named values."""

    def first_stage_draws(self, values: Floats) -> dict[str, Floats]:
        """Draw, beside each row, the parameters that users see but that no sampler is given."""

    def first_stage_in_words(self) -> list[str]:
        """Name the effects that no sampler is given."""

    def effect_draws(self, values: Floats) -> Floats:
        """Give a row of the `effects`' coefficients for each row of values."""

    def known_factors(self) -> dict[str, Floats]:
        """Give, by name, whatever multiplies the mean of z without being estimated."""

    def drifts(self, values: Floats) -> dict[str, Floats]:
        """Give how far each component has drifted from its effects, on their scale, by draw."""

    def starting_points(self, rng: np.random.Generator, count: int) -> Floats:
        """Scatter plausible points."""

    def rival_starts(self) -> list[Floats]:
        """Give a point in each region that may hold a mode which those points seldom lead to."""

    def simulated(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Draw a whole new z from each row, with the same effects' columns and no gaps."""

    def prior_record(self) -> Record:
        """Describe what it took from the series: plain numbers, lists and text, or arrays."""

    def conditionals(
        self,
        values: Floats,
        data: Observations | None = None,
        *,
        start: int = 0,
        smoothing: float = 0.0,
    ) -> Conditionals:
        """Filter the series, or an extension of it, keeping the steps of z from `start`."""

    def persistence(self, values: Floats) -> Floats:
        """Compute how much of a change in the mean is left one step later."""

    def autocorrelations(self, values: Floats, lags: int) -> Floats:
        """Compute those that each row implies for z, effects aside, from lag 0."""

    def misfits(self) -> list[str]:
        """Say what the series shows that the model cannot express."""

    def notices(self) -> list[str]:
        """Say what of the series, or of the model, was left out."""

    def caveats(self, values: Floats, horizon: int) -> list[Caveat]:
        """Say what the series cannot tell of this many steps ahead, given some draws."""

    def in_words(self) -> str:
        """Describe the model in a few sentences."""

    def in_brief(self) -> str:
        """Name the model in a few words."""

    def sampling_program(self, *, named: bool) -> StanProgram:
        """Give the tuned program, which also writes the parameters by name if `named`."""

    def forecast_program(self, values: Floats, future: ForecastOrigin) -> StanProgram:
        """Give the program whose generated quantities draw a path from one of `values`."""

    def plain_program(self, future: ForecastOrigin) -> StanProgram:
        """Give the program that users can read and change."""

    def initial_values(self, values: Floats) -> list[StanVariables]:
        """Give the plain program's parameters at each row."""


@runtime_checkable
class HasCompiledPaths(Protocol):
    """A posterior whose forecast program has a twin in numba, which many series can use."""

    def compiled_paths(
        self, values: Floats, future: ForecastOrigin, count: int, rng: np.random.Generator
    ) -> Floats:
        """Draw paths as `Posterior.forecast_program` does, with a row for each."""
