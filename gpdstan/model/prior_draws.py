"""Draw a model's free parameters from their prior."""

import math

import numpy as np
import pandas as pd
from scipy.special import logit

from gpdstan.model.dynamics import ALPHA0, EXCESS, LAM, OMEGA
from gpdstan.model.posterior import Posterior


def prior_draws(posterior: Posterior, rng: np.random.Generator, count: int = 4000) -> pd.DataFrame:
    """Return a column for each free parameter; α0's is NaN if its prior is flat."""
    space, layout = posterior.space, posterior.layout
    u = logit(rng.beta(space.shapes[:, 0], space.shapes[:, 1], size=(count, space.slot.size)))
    first_effect = space.slot.size - len(layout.effects)
    u[:, first_effect:] = rng.standard_normal((count, len(layout.effects)))
    u[:, OMEGA] = space.log_sd * rng.standard_normal(count)
    values = posterior.values(u[:, space.slot >= 0])
    # α0, φ and λ are not independent in u, so they are drawn again on their own scales.
    if space.slot[ALPHA0] >= 0:
        sd = space.scales[ALPHA0]
        alpha0 = rng.normal(0, sd, count) if math.isfinite(sd) else np.full(count, np.nan)
        values[:, ALPHA0] = abs(alpha0) if posterior.spec.counts else alpha0
    if space.slot[EXCESS] >= 0:
        gamma = rng.gamma(space.phi_shape or 1, size=count)
        log_normal = rng.lognormal(0, space.log_sd, count)
        values[:, EXCESS] = space.scales[EXCESS] * (gamma if space.phi_shape else log_normal)
        if space.slot[LAM] >= 0:
            values[:, LAM] = rng.random(count)
    return pd.DataFrame(layout.unpack(values), columns=layout.free_names)
