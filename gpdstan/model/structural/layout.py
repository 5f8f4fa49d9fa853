"""A series and its fitted effects, step by step, as the recursion takes them."""

from dataclasses import dataclass, replace

import numpy as np

from gpdstan.model.effects import Design, Effect
from gpdstan.model.structural.profile import Profile
from gpdstan.runtime.arrays import Floats
from gpdstan.series.observations import Observations

MOST_DOUBT = 1.5  # that a draw moves a count's log effect: a normal's tail would be absurd there
_MOST_LOG_EFFECT = 40.0


@dataclass(frozen=True)
class Layout:
    """For each step of z: its value, its effects' columns, their sum, and its variance's factor."""

    counts: bool
    names: list[str]
    z: Floats  # NaN if it is missing, an outlier, or in the future
    columns: Floats  # centred, since what a coefficient's error adds to all steps is the level's
    means: Floats  # for counts a logarithm, with the exposure's
    spreads: Floats

    @classmethod
    def of(
        cls, profile: Profile, effects: list[Effect], data: Observations, ahead: int = 0
    ) -> "Layout":
        """Cover the fitted series, or an extension of it, and `ahead` more steps."""
        design, exposure = Design.of(effects, data, ahead), profile.exposure(data, ahead)
        z = np.where(exposure > 0, np.append(data.z, np.full(ahead, np.nan)), np.nan)
        z[[at for at in profile.outliers if at < z.size]] = np.nan
        means = design.matrix @ profile.mean + profile.offset
        if profile.counts:
            means += np.log(np.maximum(exposure, 1e-300))
            means = means.clip(-_MOST_LOG_EFFECT, _MOST_LOG_EFFECT)
        spreads = np.exp(design.matrix[:, : profile.log_spread.size] @ profile.log_spread)
        return cls(profile.counts, design.names, z, design.matrix - profile.centres, means, spreads)

    def part(self, steps: slice) -> "Layout":
        """Keep some steps."""
        arrays = ("z", "columns", "means", "spreads")
        return replace(self, **{name: getattr(self, name)[steps] for name in arrays})

    def effects(self, gaps: Floats | None = None, most: float = MOST_DOUBT) -> Floats:
        """Give the effects, with a column for each row of the coefficients' `gaps`, or just one."""
        moves = np.zeros((self.z.size, 1)) if gaps is None else self.columns @ gaps.T
        if self.counts:
            return np.exp(self.means[:, None] + moves.clip(-most, most))
        return self.means[:, None] + moves
