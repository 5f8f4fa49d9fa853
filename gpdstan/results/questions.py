"""What a table is asked to say of forecasts, beyond each step's summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd
from numpy.typing import ArrayLike

from gpdstan.results.forecast import Forecast
from gpdstan.results.periods import Period, check_period


@dataclass(frozen=True)
class Questions:
    """The options of these names, in `forecast_many` and in the command."""

    totals_by: Period | None = None
    cumulative: bool = False
    above: Sequence[ArrayLike] = ()  # thresholds, each of which may differ by step

    @classmethod
    def of(
        cls, totals_by: Period | None, *, cumulative: bool, above: Sequence[ArrayLike | None]
    ) -> Self:
        """Check them, before any work."""
        period = None if totals_by is None else check_period(totals_by)
        return cls(period, cumulative, [x for x in above if x is not None])

    def __bool__(self) -> bool:
        return self.totals_by is not None or self.cumulative or bool(self.above)

    def subject(self, forecast: Forecast) -> Forecast:
        """Give the forecast that they are about."""
        forecast = forecast if self.totals_by is None else forecast.resample(self.totals_by)
        return forecast.cumulative() if self.cumulative else forecast

    def further_columns(self, subject: Forecast) -> pd.DataFrame:
        """Give the chances, and what each total covers."""
        table = pd.DataFrame(index=subject.index)
        for number, threshold in enumerate(self.above, 1):
            chances = subject.prob_above(threshold)
            is_taken = chances.name == "prob_above" and chances.name in table
            table[f"prob_above_({number})" if is_taken else str(chances.name)] = chances
        return table if subject.spans is None else table.join(subject.spans)
