"""The account of an automatic choice."""

from dataclasses import dataclass

import pandas as pd

from gpdstan.results.display import Displayed


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Displayed):
    """What `AutoGPDINGARCH` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each candidate, the best first: its ``model`` and ``diff``; ``log_score``, the
        mean leave-one-out log score of a step, lower being better; its ``gap`` from the best,
        with ``gap_se``; and its ``weight`` in the forecasts.
    reason : str
        The seasons, days and other parts, in a sentence or two.
    """

    table: pd.DataFrame
    reason: str

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self.reason, self.table
