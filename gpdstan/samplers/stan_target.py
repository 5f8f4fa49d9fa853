"""What Stan samples: the smoothing, the nodes and the modes of the tuned program."""

from bisect import bisect_left

import numpy as np
from scipy.special import logsumexp, ndtr

from gpdstan.model.families.differences import rate_arrays
from gpdstan.model.interface import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import StanVariables
from gpdstan.runtime.threads import batches, thread_map
from gpdstan.samplers.pilot import WeightedSample, systematic_indices
from gpdstan.samplers.quadrature import QuadraturePlan, plan_quadrature, plan_without_sum
from gpdstan.samplers.regions import Regions
from gpdstan.samplers.sinh_arcsinh import SinhArcsinh

_SMOOTHINGS = (0.16, 0.08, 0.04, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0003, 0.0001)
_TRIAL_POINTS = 600
_LEAST_LOG_SHARE = -5  # a point of which a mode has under 1% says little of that mode
_POOL = 600
_PLANNING_DRAWS = 49


def choose_smoothing(
    posterior: Posterior, pilot: WeightedSample, shares: Floats, efficiency: float
) -> float:
    """Take the most smoothing whose draws would still reweight with this efficiency.

    `shares` is log r_m at the pilot's points.
    """
    if not posterior.smooths:
        return 0.0
    inside = np.flatnonzero(shares > _LEAST_LOG_SHARE)[:_TRIAL_POINTS]
    points = pilot.points[inside]
    exact = (pilot.log_weights + shares)[inside]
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
) -> QuadraturePlan:
    """Plan the latent sum's nodes from a weighted sample."""
    if posterior.family.counts:
        return plan_without_sum(posterior.z)
    pool = posterior.constrain(points[systematic_indices(rng, weights, _POOL)])

    def typical_rates(rows: slice) -> Floats:
        theta1, theta2 = rate_arrays(*posterior.conditionals(pool[rows]).arguments[:3])
        result: Floats = np.sqrt(theta1 + theta2).mean(axis=1)
        return result

    typical = np.concatenate(thread_map(typical_rates, batches(_POOL, posterior.z.size)))
    # Nodes fail first where the rates are extreme, so both tails get more than their share.
    ranks = (ndtr(np.linspace(-3, 3, _PLANNING_DRAWS)) * _POOL).astype(int)
    conditionals = posterior.conditionals(pool[np.argsort(typical)[ranks]], smoothing=smoothing)
    return plan_quadrature(posterior.z - conditionals.around, conditionals, tolerance)


def sampler_data(
    posterior: Posterior,
    plan: QuadraturePlan,
    smoothing: float,
    regions: Regions,
    mode: int,
    transform: SinhArcsinh,
) -> StanVariables:
    """Give the tuned program's data other than the model's own. Positions count from 1."""
    zeros = np.flatnonzero(posterior.z[plan.steps] == 0)
    return {
        "D": len(posterior.names),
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
        "sinh_arcsinh": np.array(transform),
    }
