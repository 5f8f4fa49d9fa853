"""The account of an ensemble: which members it used, and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gpdstan.model.describing import counted, listed
from gpdstan.model.interface import Posterior
from gpdstan.results.checks import some_conditionals
from gpdstan.results.display import Displayed
from gpdstan.results.weighing import TrackRecord
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.draws import Draws


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Displayed):
    """What `AutoGPDINGARCH` or an `Ensemble` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each member: its ``model`` and ``diff``; ``log_score``, the mean leave-one-out
        log score of a step, lower being better, by which the rows are ordered; its ``gap`` from
        the best, with ``gap_se``; and its ``weight`` in the forecasts. Several members also have
        their names, in ``member``, and the ``record`` that set their weights: their mean ranked
        probability score on the latest values.
    reason : str
        The seasons, days and other parts, and the weights, in a few sentences.
    """

    table: pd.DataFrame
    reason: str

    def _display(self) -> tuple[str, pd.DataFrame]:
        return self.reason, self.table


def left_out_scores(members: Sequence[tuple[Posterior, Draws]]) -> Floats:
    """Estimate each member's one-step log probabilities, each under a fit made without its value.

    There is a row for each member, of the values that all of them predict.
    """
    rows = []
    for posterior, sample in members:
        log_pmfs = np.maximum(some_conditionals(posterior, sample, 200).logpmf(posterior.z), -1e6)
        # Ionides' truncation keeps one wild weight from deciding.
        ceiling = logsumexp(-log_pmfs, axis=0) - math.log(len(log_pmfs)) / 2
        log_weights = np.minimum(-log_pmfs, ceiling)
        scores = logsumexp(log_weights + log_pmfs, axis=0) - logsumexp(log_weights, axis=0)
        rows.append(np.append(np.full(posterior.data.diff, np.nan), scores))
    pointwise = np.array(rows)
    result: Floats = pointwise[:, np.isfinite(pointwise).all(axis=0)]
    return result


def score_table(
    members: Sequence[tuple[Posterior, Draws]], weights: Sequence[float], **more: Sequence[object]
) -> pd.DataFrame:
    """Make a `Selection.table`, with any `more` columns."""
    pointwise = left_out_scores(members)
    shortfalls = pointwise[pointwise.sum(axis=1).argmax()] - pointwise
    columns = {
        "model": [repr(posterior.model) for posterior, _ in members],
        "diff": [posterior.data.diff for posterior, _ in members],
        "log_score": -pointwise.mean(axis=1),
        "gap": shortfalls.mean(axis=1),
        "gap_se": shortfalls.std(axis=1) / math.sqrt(shortfalls.shape[1]),
        "weight": weights,
    }
    return pd.DataFrame(columns | more).sort_values("log_score", ignore_index=True)


def weights_in_words(names: list[str], weights: list[float], record: TrackRecord | None) -> str:
    """Say how several members share the forecast, and why."""
    shares = listed([f"{name!r} {weight:.0%}" for name, weight in zip(names, weights, strict=True)])
    said = f"The members' shares of the forecast are {shares}"
    if record is None:
        return f"{said}, with no record to go by."
    scores = zip(record.names, record.products.diagonal(), strict=True)
    return (
        f"{said}. Forecasting the latest {counted(record.count, 'value')} up to {record.horizon}"
        f" steps ahead, {listed([f'{name!r} scored {x:,.4g}' for name, x in scores])}; lower is"
        " better, and a short record moves the shares little."
    )
