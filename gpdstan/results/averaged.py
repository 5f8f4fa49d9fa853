"""The fit of an automatic choice: a model, or a few whose forecasts are averaged."""

import pandas as pd

from gpdstan.results.fit import Fit
from gpdstan.results.selection import Selection
from gpdstan.runtime.records import Record, SavedRecord


class AveragedFit(Fit):
    """The `Fit` of an automatic choice.

    It has one member, unless it was saved in format 1. Then all that is about predictions
    describes their mixture: `forecast`, `fitted`, `residuals`, `residual_acf` and `plot_checks`.
    `save`, `converged` and `problems` cover every member. What needs one model's parameters, such
    as `summary`, `draws`, `components` and `anomalies`, is of the member with the most weight,
    which those tables name in ``attrs["model"]``.

    Attributes
    ----------
    members : list of Fit
        The heaviest first.
    weights : list of float
        Each member's share of the mixture.
    selection : Selection
        What was found, in its ``reason``, and the ``table`` of scores.

    Examples
    --------
    >>> fit = gs.AutoGPDINGARCH().fit(gs.datasets.load("wildlife_strikes"), seed=1)
    >>> fit.weights
    [1.0]
    """

    selection: Selection

    def __init__(self, members: list[Fit], weights: list[float], selection: Selection) -> None:
        lead = members[0]
        super().__init__(lead.posterior, lead.sample, lead.run)
        self.members, self.weights, self.selection = members, weights, selection
        self.problems = [f"{x.description}: {text}" for x in members for text in x.problems]
        self.converged = not self.problems
        self.seconds = sum(x.seconds for x in members)

    @property
    def weighted_members(self) -> list[tuple[Fit, float]]:
        return list(zip(self.members, self.weights, strict=True))

    @property
    def description(self) -> str:
        if len(self.members) == 1:
            return self.members[0].description
        return " + ".join(
            f"{weight:.0%} {fit.description}" for fit, weight in self.weighted_members
        )

    def with_members(self, members: list[Fit]) -> "AveragedFit":
        selection = self.selection
        if len(members) == 1:
            selection = Selection(selection.table, members[0].posterior.in_words())
        return AveragedFit(members, self.weights, selection)

    def _choice_record(self) -> Record:
        table = {str(name): column.tolist() for name, column in self.selection.table.items()}
        return {"weights": self.weights, "reason": self.selection.reason, "table": table}

    @classmethod
    def from_record(cls, members: list[Fit], record: SavedRecord) -> "AveragedFit":
        """Put a saved average together again."""
        selection = Selection(pd.DataFrame(record["table"]), record["reason"])
        return cls(members, record["weights"], selection)
