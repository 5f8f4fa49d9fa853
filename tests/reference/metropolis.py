"""Make the reference posteriors under the default priors, with no code of the package.

Usage: python tests/reference/metropolis.py [CASE ...]

Each case simulates a series from its truth, and samples the order (1, 1) model by random-walk
Metropolis on the parameters as the manual defines them. Only those that range over orders of
magnitude walk on a log scale. The evidence is by importance sampling from a t distribution.
"""

import json
import math
import sys
from pathlib import Path

import numba
import numpy as np
from scipy import stats
from scipy.special import logsumexp

LENGTH, STEPS, BATCHES = 120, 600_000, 60
MEAN = {"alpha0": 6, "alpha[1]": 0.35, "beta[1]": 0.25}
CASES = {
    "default_far_from_zero": ({}, MEAN | {"lam": 0.2, "phi": 2.5}),
    "default_signed": (
        {"signed": True},
        {"alpha0": 12, "alpha[1]": -0.4, "beta[1]": 0.3, "lam": 0.2, "phi": 2.5},
    ),
    "default_affine": (
        {"signed": True, "variance": "affine"},
        {"alpha0": 0.3, "alpha[1]": -0.5, "beta[1]": 0.4, "lam": 0.15, "phi": 2, "omega": 3},
    ),
    "default_garch": (
        {"variance": "garch"},
        MEAN | {"alpha0": 0.5, "lam": 0.1, "omega": 1.5, "garch_a": 0.3, "garch_b": 0.4},
    ),
    "default_gp": ({"family": "gp"}, MEAN | {"alpha0": 2, "lam": 0.3}),
    "default_negbin": ({"family": "negbin"}, MEAN | {"alpha0": 3, "size": 4}),
    "default_loglinear": (
        {"family": "gp", "link": "log"},
        {"alpha0": 1.2, "alpha[1]": 0.6, "beta[1]": -0.3, "lam": 0.2},
    ),
}


@numba.njit
def gp_pmf(x, theta, lam):
    mean = theta + lam * x
    return math.exp(math.log(theta) + (x - 1) * math.log(mean) - mean - math.lgamma(x + 1))


@numba.njit
def pmf(z, mu, variance, lam, size, family):
    if family == "negbin":
        ways = math.lgamma(z + size) - math.lgamma(size) - math.lgamma(z + 1) if z >= 0 else -np.inf
        return math.exp(ways - size * math.log1p(mu / size) - z * math.log1p(size / mu))
    if family == "gp":
        return gp_pmf(z, mu * (1 - lam), lam) if z >= 0 else 0.0
    theta1 = (variance * (1 - lam) ** 3 + mu * (1 - lam)) / 2
    theta2 = (variance * (1 - lam) ** 3 - mu * (1 - lam)) / 2
    total = 0.0
    for y in range(max(0, -z), 100_000):
        term = gp_pmf(y + z, theta1, lam) * gp_pmf(y, theta2, lam)
        total += term
        if y + z > theta1 / (1 - lam) and y > theta2 / (1 - lam) and term <= 1e-10 * total:
            break
    return total


@numba.njit
def run(z, uniforms, family, log, alpha0, alpha, beta, lam, phi, omega, a, b, size):
    """Return the log-likelihood of z or, given uniforms, first draw z by inversion."""
    level = previous = alpha0 / (1 - alpha - beta)
    h, total = omega / (1 - a - b), 0.0
    for t in range(z.size):
        level = alpha0 + alpha * previous + beta * level
        mu = math.exp(level) if log else level
        variance = phi * abs(mu) + h
        if uniforms.size:
            z[t], below = -201, 0.0
            while below < uniforms[t]:
                z[t] += 1
                below += pmf(z[t], mu, variance, lam, size, family)
        total += np.log(pmf(z[t], mu, variance, lam, size, family))
        previous = math.log1p(z[t]) if log else z[t]
        h = omega + a * (z[t] - mu) ** 2 + b * h
    return total


def log_likelihood(z, options, p, uniforms=()):
    lam = p.get("lam", 0)
    variance = (
        p.get("phi", (1 - lam) ** -2),
        *(p.get(x, 0) for x in ("omega", "garch_a", "garch_b")),
    )
    values = map(float, (p["alpha0"], p["alpha[1]"], p["beta[1]"], lam, *variance))
    family, log = options.get("family", "gpd"), "link" in options
    return run(z, np.array(uniforms, float), family, log, *values, float(p.get("size", 0)))


def normal(x, sd):
    return -((x / sd) ** 2) / 2 - math.log(sd * math.sqrt(2 * math.pi))


def log_prior(z, options, p):
    """The density on the walk's scale, where a log-normal is normal."""
    alpha, beta, lam = p["alpha[1]"], p["beta[1]"], p.get("lam", 0)
    a, b = p.get("garch_a", 0), p.get("garch_b", 0)
    log, mean, sd = "link" in options, z.mean(), z.std()
    positive = "family" in options and not log
    signed = log or "signed" in options
    factors = [1 - beta**2, 1 - (alpha + beta) ** 2] if signed else [alpha, beta, 1 - alpha - beta]
    if min(*factors, 1 - lam, 1 - a - b) <= 0 or min(lam, a, b, p["alpha0"] * positive) < 0:
        return -math.inf
    total = math.log(math.prod(factors) * (0.75**2 if signed else 120))
    size = 2.5 * math.hypot(mean, sd)
    if log:
        slack = 1 - p["alpha[1]"] - p["beta[1]"]
        level = p["alpha0"] / slack - math.log(4 * size)  # the log of a gamma with shape 1/4
        total += level / 4 - math.exp(min(level, 700)) - math.log(math.gamma(0.25) * slack)
    else:
        total += normal(p["alpha0"], size) + positive * math.log(2)
    if "phi" in p:
        typical = 4 * math.hypot(mean, sd) if "omega" in p else math.hypot(mean, sd / z.size**0.25)
        total += normal(math.log(max(p["phi"] - (1 - lam) ** -2, 1e-300) * typical / sd**2), 2)
    if "size" in p:
        median = mean**2 / max(min(z.var(), np.diff(z).var()) - mean, mean / 4)
        total += normal(math.log(p["size"] / median), 2)
    if "omega" in p:
        total += normal(math.log(p["omega"] / (1 - a - b) / (sd**2 / 2)), 2)
    return total + math.log(2) * ("garch_a" in p)


def bound(name, p):
    """What a parameter that walks on a log scale must exceed; None for the others."""
    return {"phi": (1 - p.get("lam", 0)) ** -2, "omega": 0, "size": 0}.get(name)


def from_walk(names, x):
    p = dict(zip(names, x.tolist(), strict=True))
    return {k: v if bound(k, p) is None else bound(k, p) + math.exp(v) for k, v in p.items()}


def metropolis(density, x, covariance, steps, rng):
    moves = rng.multivariate_normal(0 * x, covariance * 4 / x.size, steps)
    chain, height = np.empty((steps, x.size)), density(x)
    for i, move in enumerate(moves):
        if (new := density(x + move)) - height > -rng.exponential():
            x, height = x + move, new
        chain[i] = x
    return chain


def reference(options, truth):
    rng, z, names = np.random.default_rng(1), np.zeros(LENGTH, np.int64), list(truth)
    log_likelihood(z, options, truth, rng.random(LENGTH))

    def density(x):
        p = from_walk(names, x)
        prior = log_prior(z, options, p)
        value = prior + log_likelihood(z, options, p) if prior > -math.inf else prior
        return value if value < math.inf else -math.inf

    x = [v if bound(k, truth) is None else math.log(v - bound(k, truth)) for k, v in truth.items()]
    chain = rng.normal(x, 0.03, (100, len(x)))
    chain[-1] = x
    for steps in (3000, 10_000, 30_000, STEPS):
        chain = metropolis(density, chain[-1], np.cov(chain.T), steps, rng)
    proposal = stats.multivariate_t(chain.mean(axis=0), np.cov(chain.T), df=4)
    points = proposal.rvs(100_000, random_state=rng)
    log_weights = np.array([density(x) for x in points]) - proposal.logpdf(points)
    draws = np.array([list(from_walk(names, x).values()) for x in chain])
    means, sds = draws.mean(axis=0), draws.std(axis=0)
    errors = draws.reshape(BATCHES, -1, len(names)).mean(axis=1).std(axis=0) / BATCHES**0.5 / sds
    return {
        "options": options,
        "posterior": {
            name: {"mean": float(f"{mean:.5g}"), "sd": float(f"{sd:.5g}")}
            for name, mean, sd in zip(names, means, sds, strict=True)
        },
        "worst_error_in_sds": round(errors.max(), 3),
        "log_evidence": round(logsumexp(log_weights) - math.log(len(points)), 3),
        "z": z.tolist(),
    }


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        entries = [f' "{key}": {json.dumps(x)}' for key, x in reference(*CASES[name]).items()]
        path = Path(__file__).parent / "posteriors" / f"{name}.json"
        path.write_text("{\n" + ",\n".join(entries) + "\n}\n")
