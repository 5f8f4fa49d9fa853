"""What Stan samples: the smoothing, the nodes and the data of stan/posterior.stan."""

from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from gpdstan.model.conditionals import Conditionals
from gpdstan.model.posterior import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.samplers.nodes import NodePlan, plan_nodes, plan_without_sum
from gpdstan.samplers.pilot import WeightedSample, systematic_indices
from gpdstan.samplers.regions import Regions

_SMOOTHINGS = (0.08, 0.04, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0003, 0.0001)
_TRIAL_POINTS = 600
_POOL = 600
_PLANNING_DRAWS = 49


def choose_smoothing(
    posterior: Posterior, pilot: WeightedSample, shares: Floats, efficiency: float
) -> float:
    """Take the most smoothing whose draws would still reweight with this efficiency.

    `shares` is log r_m at the pilot's points.
    """
    if posterior.spec.counts:
        return 0.0
    inside = np.flatnonzero(shares > -5)[:_TRIAL_POINTS]
    points, exact = pilot.points[inside], (pilot.log_weights + shares)[inside]
    log_proposal = pilot.proposal.log_density(points)

    def is_efficient(smoothing: float) -> bool:
        smooth = posterior.log_density(points, smoothing) - log_proposal + shares[inside]
        both = np.isfinite(smooth) & np.isfinite(exact)
        cost = logsumexp(smooth) + logsumexp(2 * exact[both] - smooth[both]) - 2 * logsumexp(exact)
        return bool(cost < -np.log(efficiency))

    if is_efficient(_SMOOTHINGS[0]):
        return _SMOOTHINGS[0]
    return _SMOOTHINGS[bisect_left(_SMOOTHINGS, True, 1, len(_SMOOTHINGS) - 1, key=is_efficient)]


def plan_for(
    posterior: Posterior,
    points: Floats,
    weights: Floats,
    smoothing: float,
    tolerance: float,
    rng: np.random.Generator,
) -> NodePlan:
    """Plan the latent sum's nodes from a weighted sample."""
    if posterior.spec.counts:
        return plan_without_sum(posterior.dynamics.z)
    pool = posterior.values(points[systematic_indices(rng, weights, _POOL)])

    def typical_rate(row: Floats) -> float:
        rates = Conditionals.of(posterior.dynamics, row[None])
        return float(np.sqrt(rates.theta1 + rates.theta2).mean())

    # Nodes fail first where the rates are extreme, so both tails get more than their share.
    ranks = (ndtr(np.linspace(-3, 3, _PLANNING_DRAWS)) * _POOL).astype(int)
    values = pool[np.argsort([typical_rate(row) for row in pool])[ranks]]
    rates = Conditionals.of(posterior.dynamics, values, smoothing=smoothing)
    return plan_nodes(posterior.dynamics.z, rates, tolerance)


def stan_data(
    posterior: Posterior, plan: NodePlan, smoothing: float, regions: Regions, mode: int
) -> dict[str, Any]:
    """Write out the data block of stan/posterior.stan, whose positions count from 1."""
    dynamics, space = posterior.dynamics, posterior.space
    zeros = np.flatnonzero(dynamics.z[plan.steps] == 0)
    return {
        "T": dynamics.z.size,
        "z": np.nan_to_num(dynamics.z),
        "seen": (~np.isnan(dynamics.z)).astype(int),
        "p": dynamics.alpha_lags.size,
        "q": dynamics.beta_lags.size,
        "R": dynamics.regressors.shape[1],
        "alpha_lags": dynamics.alpha_lags,
        "beta_lags": dynamics.beta_lags,
        "regressors": dynamics.regressors,
        "counts": int(dynamics.counts),
        "starts_at_mean": int(dynamics.starts_at_mean),
        "D": posterior.size,
        "slots": space.slot + 1,
        "fixed": space.fixed,
        "shapes": space.shapes,
        "scales": np.where(np.isinf(space.scales), 0, space.scales),
        "log_sd": space.log_sd,
        "phi_shape": space.phi_shape,
        "level_unit": space.level_unit,
        "phi_tied": int(space.phi_tied),
        "signed_coefficients": int(space.signed),
        "by_partials": [int(space.beta_by_partials), int(space.joint_by_partials)],
        "alpha_at_beta_lag": space.alpha_at_beta_lag + 1,
        "N": plan.steps.size,
        "N_moving": plan.steps.size - len(plan.nodes),
        "steps": plan.steps + 1,
        "N_zeros": zeros.size,
        "zeros": zeros + 1,
        "K": plan.nodes.shape[1],
        "nodes": plan.nodes,
        "log_weights": plan.log_weights,
        "K_moving": plan.hermite_nodes.size,
        "hermite_nodes": plan.hermite_nodes,
        "hermite_weights": plan.hermite_weights,
        "shift": plan.shift,
        "smoothing": smoothing,
        "M": len(regions.centres),
        "mode": mode + 1,
        "centres": regions.centres,
        "whiteners": regions.whiteners,
        "log_heights": regions.log_heights,
        "spread": regions.spreads[mode],
    }
