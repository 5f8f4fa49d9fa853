"""Carry draws over to the posterior of a longer series, by importance weights.

The draws that a sampler made are kept beside their resampled copies, so that a run of updates
weighs the same points each time and loses none of them to resampling.
"""

import numpy as np
from scipy.special import softmax

from gpdstan.model.interface import Posterior
from gpdstan.runtime.seeds import stream
from gpdstan.samplers.draws import Draws, mixing_problems, weight_details, weight_problems
from gpdstan.samplers.pilot import systematic_indices

_LEAST_EFFICIENCY = 0.5
_SOURCES = "sources"  # each draw's coordinates, and last their log density when it was drawn


def reweighted(old: Posterior, draws: Draws, new: Posterior, seed: int) -> Draws | None:
    """Return draws of `new`, or None if the weights are worn out or could not be trusted."""
    if draws.problems or draws.modes.any() or old.names != new.names:
        return None
    sources = draws.statistics.get(_SOURCES)
    given = draws.rows if sources is None else sources.reshape(len(draws.rows), -1)
    fresh = np.append(True, (given[1:] != given[:-1]).any(axis=1))  # copies are neighbours
    distinct = given[fresh]
    copy_of = fresh.cumsum() - 1
    if sources is None:
        points = old.unconstrain(distinct)
        distinct = np.column_stack([points, old.log_density(points)])
    log_weights = (new.log_density(distinct[:, :-1]) - distinct[:, -1])[copy_of]
    if not (log_weights < np.inf).all() or not np.isfinite(log_weights).any():
        return None
    details = weight_details(log_weights)
    before = 1.0 if sources is None else draws.details["efficiency"]
    table = draws.convergence * [details["efficiency"] / before, details["efficiency"] / before, 1]
    checked = not np.isnan(table).all()
    if details["efficiency"] < _LEAST_EFFICIENCY or weight_problems(log_weights):
        return None
    if checked and mixing_problems(new.names, table, 1.0):
        return None
    chosen = systematic_indices(
        stream(seed, "update", new.z.size), softmax(log_weights), len(copy_of)
    )
    values = new.constrain(distinct[:, :-1])[copy_of[chosen]].reshape(draws.values.shape)
    statistics = {_SOURCES: distinct[copy_of].reshape(*values.shape[:2], -1)}
    details["reweighted"] = draws.details.get("reweighted", 0) + 1
    return Draws(values, table, statistics, details, [])
