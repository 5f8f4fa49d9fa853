"""A series and its fitted effects, step by step, as the recursion takes them."""

from dataclasses import dataclass, replace

import numpy as np

from gpdstan.model.effects import Design, Effect
from gpdstan.model.structural.first_stage import FirstStage
from gpdstan.model.structural.regression import MOST_LOG
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.series.observations import Observations

# The most that a draw moves a count's log effect: a normal's tail would be absurd there.
MOST_LOG_DEVIATION = 1.5


@dataclass(frozen=True)
class StepDesign:
    """For each step of z: its value, its effects, its variance's factor and its season's slot."""

    counts: bool
    names: list[str]
    owners: list[Effect]
    z: Floats  # NaN if it is missing, left out, or in the future
    columns: Floats  # centred, since what a coefficient's error adds to all steps is the level's
    regressors: Floats  # a column for each sampled coefficient, with those that follow it
    means: Floats  # for counts a logarithm, with the exposure's
    spreads: Floats
    slots: Ints

    @classmethod
    def of(cls, stage: FirstStage, data: Observations, ahead: int = 0) -> "StepDesign":
        """Cover the fitted series, or an extension of it, and `ahead` more steps."""
        design = Design.of(stage.effects, data, ahead)
        exposure = stage.exposure(data, ahead)
        z = np.append(stage.modelled(data), np.full(ahead, np.nan))
        means = design.matrix @ stage.mean + stage.offset
        if stage.counts:
            means += np.log(np.maximum(exposure, 1e-300))
            means = means.clip(-MOST_LOG, MOST_LOG)
        spreads = np.exp(design.matrix[:, : stage.log_spread.size] @ stage.log_spread)
        slots = stage.drift.slots(data.index(ahead))[data.diff :]
        columns = design.matrix - stage.centres
        arrays = z, columns, columns @ stage.slopes, means, spreads, slots
        return cls(stage.counts, design.names, design.owners, *arrays)

    def part(self, steps: slice) -> "StepDesign":
        """Keep some steps."""
        arrays = ("z", "columns", "regressors", "means", "spreads", "slots")
        return replace(self, **{name: getattr(self, name)[steps] for name in arrays})

    def effects(
        self,
        moves: Floats | None = None,
        deviations: Floats | None = None,
        most: float = MOST_LOG_DEVIATION,
    ) -> Floats:
        """Give the effects, with a column for each draw, or just one if all draws share them.

        `moves` are the sampled coefficients less their first-stage means. `deviations` are those
        of all the coefficients from what that implies, and move a count's log by at `most` that.
        """
        total = self.means[:, None]
        if moves is not None and moves.shape[1]:
            total = total + self.regressors @ moves.T
        if deviations is not None:
            change = self.columns @ deviations.T
            total = total + (change.clip(-most, most) if self.counts else change)
        return np.exp(np.minimum(total, 2 * MOST_LOG)) if self.counts else total.copy()
