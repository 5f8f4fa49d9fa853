"""The result of a structural fit's first stage: its effects, and their coefficients' posterior."""

from dataclasses import asdict, dataclass, field, fields
from functools import cached_property

import numpy as np

from gpdstan.model.effects import Effect, effect_from_record
from gpdstan.model.structural.closures import Closures
from gpdstan.model.structural.drift import Drift
from gpdstan.model.structural.joint import JointEffects, following
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.series.observations import Observations


@dataclass(frozen=True, eq=False)
class FirstStage:
    """Which effects a series has, and the normal posterior of their coefficients."""

    counts: bool
    effects: list[Effect]  # the seasons first
    periods: list[float] = field(default_factory=list)  # of those seasons
    drift: Drift = field(default_factory=Drift)
    closures: Closures = field(default_factory=Closures)
    chances: list[float] = field(default_factory=list)  # that each effect is there at all
    # Positions in z. The first two are only for notices; the last come from a fit in format 2.
    outliers: list[int] = field(default_factory=list)
    jumps: list[int] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)
    around: int = 0  # taken from z, before anything else
    offset: float = 0.0  # added to the effects' sum
    mean: Floats = field(default_factory=lambda: np.empty(0))
    factor: Floats = field(default_factory=lambda: np.empty((0, 0)))  # of the covariance
    centres: Floats = field(default_factory=lambda: np.zeros(1))  # of the columns
    log_spread: Floats = field(default_factory=lambda: np.empty(0))  # for the first columns
    joint: JointEffects = field(default_factory=JointEffects)

    @cached_property
    def slopes(self) -> Floats:
        """How far every coefficient moves with each sampled one."""
        return following(self.factor, self.joint.positions)

    @cached_property
    def deviation_factor(self) -> Floats:
        """The factor of the coefficients' covariance, given the sampled ones."""
        return self.factor - self.slopes @ self.factor[self.joint.positions]

    def exposure(self, data: Observations, ahead: int = 0) -> Floats:
        """Give the exposure over z and `ahead` more steps, which is 0 where it is closed."""
        is_open = self.closures.is_open(data.index(ahead))
        return np.where(is_open, data.exposure(ahead), 0.0)[data.diff :]

    def modelled(self, data: Observations) -> Floats:
        """Give z less `around`, with NaN where it is closed or where a count is negative."""
        z = data.z - self.around
        z[[at for at in self.left_out if at < z.size]] = np.nan
        if self.counts:
            z[z < 0] = np.nan
        return np.where(self.exposure(data) > 0, z, np.nan)

    def record(self) -> Record:
        """Describe it in plain numbers, lists, text and arrays."""
        plain = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        return {
            **plain,
            **self.joint.record(),
            "effects": [effect.record() for effect in self.effects],
            "drift": asdict(self.drift),
            "closures": asdict(self.closures),
        }

    @classmethod
    def from_record(cls, record: SavedRecord) -> "FirstStage":
        """Invert `record`."""
        joint = {k.removeprefix("joint_"): x for k, x in record.items() if k.startswith("joint_")}
        return cls(
            **{name: record[name] for name in _PLAIN_FIELDS if name in record},
            joint=JointEffects(**joint),
            effects=[effect_from_record(effect) for effect in record["effects"]],
            drift=Drift(**record["drift"]),
            closures=Closures.from_record(record["closures"]),
        )


_NOT_PLAIN = ("effects", "drift", "closures", "joint")
_PLAIN_FIELDS = [item.name for item in fields(FirstStage) if item.name not in _NOT_PLAIN]
