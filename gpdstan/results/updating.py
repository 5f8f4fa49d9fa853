"""Carry the draws of one or several models over to a series that has grown."""

import time
from dataclasses import replace

import numpy as np

from gpdstan.engines.choice import same_if_installed
from gpdstan.errors import GpdstanError
from gpdstan.model.interface import Posterior
from gpdstan.results.storage import Part
from gpdstan.runtime.flat import Flat
from gpdstan.samplers.choice import sample
from gpdstan.samplers.reweighting import reweighted
from gpdstan.series.observations import Observations
from gpdstan.version import __version__


def _carried(old: Part, posterior: Posterior, *, revised: bool) -> Part:
    """Reweight one model's draws if they will bear it, and else draw afresh."""
    started = time.perf_counter()
    before, draws, run = old
    engine = same_if_installed(run.engine)
    if revised:
        return posterior, *sample(posterior, run.method, engine, run.seed, **run.options)
    if (found := reweighted(before, draws, posterior, run.seed)) is None:
        options = run.options if run.method == "importance" else {}
        return posterior, *sample(posterior, None, engine, run.seed, **options)
    return (
        posterior,
        found,
        replace(run, seconds=time.perf_counter() - started, version=__version__),
    )


def only_reweighted(old: Part, data: Observations) -> Part | None:
    """Keep all that was taken from the series, such as its seasons, unless a new value is odd."""
    before, draws, run = old
    data = replace(data, diff=before.data.diff)
    record = Flat.of(before.prior_record()).record()
    posterior = before.model.restored(data, record)
    left_out = np.isnan(posterior.z) & (abs(data.z) > 0)  # as corrections, or where it is closed
    if left_out[before.z.size :].any():
        return None
    found = reweighted(before, draws, posterior, run.seed)
    return None if found is None else (posterior, found, replace(run, version=__version__))


def updated(parts: list[Part], data: Observations, *, revised: bool) -> list[Part | GpdstanError]:
    """Join each model to the longer series, in which an old value may have been `revised`.

    Where any but the first can no longer be fitted, its error takes its place.
    """
    olds = [posterior for posterior, _, _ in parts]
    # An ensemble's members all ignore the same values, so one that has that option speaks for all.
    keeper = next((x.model for x in olds if x.model.has_option("ignore")), olds[0].model)
    keeper = keeper.after_update(olds[0].data.y.index, data.y)
    data = keeper.without_ignored(data)
    found: list[Part | GpdstanError] = []
    for part, old in zip(parts, olds, strict=True):
        model = old.model.ignoring(keeper.ignore, keeper.ignore_last)
        try:
            posterior = model.continued(old, replace(data, diff=old.data.diff))
            found.append(_carried(part, posterior, revised=revised))
        except GpdstanError as error:
            if not found:
                raise
            found.append(error)
    return found
