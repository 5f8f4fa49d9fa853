"""Make the panel model's reference posteriors, from docs/panel.md and with no code of the package.

Usage: python tests/reference/panel.py [CASE ...]

Each case simulates a small collection with one varying effect, and samples the model by
random-walk Metropolis. It takes the running means afresh under every proposed effect, where the
package linearises them, and it gives every series a loading of 1 and every value a weight of 1.
"""

import json
import math
import sys
from pathlib import Path

import numba
import numpy as np

STEPS, THINNING, BATCHES = 3_000_000, 20, 30
CASES = {"counts": (6, 36), "signed": (5, 28)}  # series, and steps
GAINS = np.array([0.01, 0.05, 0.15, 0.35, 0.65, 1.0])
ERROR_GAINS = np.array([0.15, 0.003])
COMMON_GAINS = np.array([0.05, 0.2, 0.5, 1.0])
USUAL_WEIGHTS = np.array([0.8, 0.55, 0.35, 0.2, 0.1])
LEAN, UNSCORED = 0.3, 3
LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(5000)])
SHARED = [
    "exog[x]", "sd[x]",
    *(f"{name}[{gain:g}]" for name in ("own", "by_size") for gain in GAINS[1:]),
    "drift", *(f"common[{gain:g}]" for gain in COMMON_GAINS), "shock_sd",
    "dispersion_mean", "dispersion_by_size", "dispersion_sd", "volatility",
]  # fmt: skip


@numba.njit
def gp_log_pmf(k, theta, lam):
    rate = theta + lam * k
    return math.log(theta) + (k - 1) * math.log(rate) - rate - LOG_FACTORIALS[k]


@numba.njit
def count_log_pmf(z, predictor, dispersion, power, size):
    lam = 1 - (1 + math.exp(dispersion + power * (predictor - size))) ** -0.5
    return gp_log_pmf(z, math.exp(predictor) * (1 - lam), lam)


@numba.njit
def signed_log_pmf(z, mean, dispersion, log_tails, size):
    spread = math.exp(dispersion + size)
    stretch = 1 + math.exp(log_tails) * spread / math.sqrt(spread + mean**2)
    variance, lam = math.hypot(spread, mean * stretch), 1 - stretch**-0.5
    up = (variance * (1 - lam) ** 3 + mean * (1 - lam)) / 2
    down = (variance * (1 - lam) ** 3 - mean * (1 - lam)) / 2
    total = 0.0
    for k in range(max(0, -z), 4000):
        term = math.exp(gp_log_pmf(k + z, up, lam) + gp_log_pmf(k, down, lam))
        total += term
        if k > down / (1 - lam) and k + z > up / (1 - lam) and term <= 1e-7 * total:
            break
    return np.log(total)


@numba.njit(error_model="numpy")
def series_log_likelihood(
    counts, z, x, size, effect, weights, common, dispersion, volatility, shape
):
    """`common` is the drift and the movement together, at each step that is scored."""
    known = np.exp(effect * x) if counts else effect * x
    first = (z[:8].sum() + 0.5) / known[:8].sum() if counts else (z - known)[:8].mean()
    sums, totals, means = np.zeros(6), np.zeros(6), np.zeros(6)
    errors, ages, total = np.zeros(2), np.zeros(2), 0.0
    for t in range(z.size):
        slower = first
        for g in range(6):
            if counts:
                slower = (sums[g] + LEAN) / (totals[g] + LEAN / slower)
            else:
                slower = (sums[g] + LEAN * slower) / (totals[g] + LEAN)
            means[g] = slower
        if t >= UNSCORED:
            recent = min(max((errors[0] - ages[0] * errors[1] / ages[1]) / (ages[0] + 1), -3), 3)
            level = math.log(means[0]) if counts else means[0]
            for g in range(5):
                step = math.log(means[g + 1] / means[g]) if counts else means[g + 1] - means[g]
                level += weights[g] * step
            loading = 1.0 if counts else math.exp((size + recent) / 2)
            predictor = level + effect * x[t] + loading * common[t - UNSCORED]
            if counts:
                total += count_log_pmf(
                    z[t], predictor, dispersion + volatility * recent, shape, size
                )
            else:
                total += signed_log_pmf(
                    z[t], predictor, dispersion + volatility * recent, shape, size
                )
        if counts:
            expected = means[4] * known[t]
            miss = 2 * (math.sqrt(z[t] + 0.375) - math.sqrt(expected + 0.375))
            error = math.log((miss**2 + 1) / (expected + 1))
        else:
            error = math.log((z[t] - known[t] - means[4]) ** 2 + 0.2 * math.exp(size))
        for g in range(2):
            errors[g] = (1 - ERROR_GAINS[g]) * errors[g] + error
            ages[g] = (1 - ERROR_GAINS[g]) * ages[g] + 1
        for g in range(6):
            sums[g] = (1 - GAINS[g]) * sums[g] + (z[t] if counts else z[t] - known[t])
            totals[g] = (1 - GAINS[g]) * totals[g] + (known[t] if counts else 1)
    return total


@numba.njit
def normal(x, sd):
    return -((x / sd) ** 2) / 2 - np.log(sd)


@numba.njit
def from_walk(walk, sizes):
    """Spreads walk as logarithms, dispersions standardised, and the movement with the drift."""
    values, count = walk.copy(), sizes.size
    for k in (1, 17, 20):
        values[k] = math.exp(walk[k])
    usual = values[18] + values[19] * (sizes - sizes.mean())
    own = slice(23 + count, 23 + 2 * count)
    values[own] = usual + values[20] * walk[own]
    values[own.stop :] -= values[12]
    return values


@numba.njit(error_model="numpy")
def density(walk, counts, z, x, sizes, scale):
    count, p = sizes.size, from_walk(walk, sizes)
    mean, sd, own, by_size, drift, common, shock_sd = (
        p[0],
        p[1],
        p[2:7],
        p[7:12],
        p[12],
        p[13:17],
        p[17],
    )
    effects, dispersions, movement = p[23 : 23 + count], p[23 + count :], p[23 + 2 * count :]
    total = walk[1] + walk[17] + walk[20] + normal(walk[23 + count : 23 + 2 * count], 1.0).sum()
    total += normal(mean, scale) + normal(sd, scale / 2) + normal(effects - mean, sd).sum()
    total += normal(own - USUAL_WEIGHTS, 0.2).sum() + normal(by_size, 0.2).sum()
    total += normal(drift, 0.05) + normal(common, 0.2).sum() + normal(shock_sd, 0.4)
    total += normal(p[20], 1.0) + normal(p[21], 0.5)
    if counts:
        total += normal(p[18] - sizes.mean() / 2, 3.0) + normal(p[19] - 0.7, 0.5)
        total += normal(p[22] - 0.8, 0.3)
    else:
        total += normal(p[18], 1.5) + normal(p[19], 0.3) + normal(p[22] + 1.5, 1.0)
    means = np.zeros(4)
    for value in movement:
        total += normal(value - (common * means).sum(), shock_sd)
        means += COMMON_GAINS * (value - means)
    ranks = np.tanh((sizes - sizes.mean()) / max(sizes.std(), 0.5)) / 2
    for n in range(count):
        weights = own + ranks[n] * by_size
        total += series_log_likelihood(
            counts,
            z[n],
            x[n],
            sizes[n],
            effects[n],
            weights,
            drift + movement,
            dispersions[n],
            p[21],
            p[22],
        )
    return total if total < np.inf else -np.inf


@numba.njit
def metropolis(walk, root, steps, rng, counts, z, x, sizes, scale):
    chain = np.empty((steps // THINNING, walk.size))
    height = density(walk, counts, z, x, sizes, scale)
    for i in range(steps):
        proposal = walk + root @ rng.standard_normal(walk.size)
        new = density(proposal, counts, z, x, sizes, scale)
        if new - height > -rng.exponential():
            walk, height = proposal, new
        chain[i // THINNING] = walk
    return chain


def simulated(counts, count, length, rng):
    x = rng.normal(size=(count, length)).round(2)
    effects = np.linspace(-1, 1, count)[:, None]
    common = rng.normal(size=length)
    if counts:
        means = np.geomspace(15, 80, count)[:, None] * np.exp(
            (0.2 * effects - 0.3) * x + 0.25 * common
        )
        return rng.negative_binomial(20, 20 / (20 + means)), x
    means = (1.5 * effects - 1) * x + 2 * common
    noise = rng.poisson(2 + np.maximum([means, -means], 0))
    return noise[0] - noise[1], x


def noise_sd(z):
    return math.sqrt((np.diff(z) ** 2).mean() / 2)


def reference(name):
    counts, (count, length), rng = name == "counts", CASES[name], np.random.default_rng(1)
    z, given = simulated(counts, count, length, rng)
    x = given - given.mean(axis=1, keepdims=True)
    extent = math.sqrt((x**4).sum() / (x**2).sum())
    if counts:
        sizes, scale = np.log((z.sum(axis=1) + 0.5) / length), 2 / extent
    else:
        rests = z - x * ((x * z).sum(axis=1) / (x * x).sum(axis=1))[:, None]
        sizes = 2 * np.log([noise_sd(rest) for rest in rests])
        scale = 8 * np.median([noise_sd(own) for own in z]) / extent
    names = [*SHARED, "power" if counts else "log_tails"]
    names += [f"{kind}[{n}]" for kind in ("exog[x]", "dispersion") for n in range(count)]
    size = len(names) + length - UNSCORED
    chain = rng.normal(0, 0.02, (1000, size))
    for steps in (*[40_000] * 6, 300_000, STEPS):
        covariance = np.cov(chain[len(chain) // 4 :].T) + 1e-6 * np.eye(size)
        root = np.linalg.cholesky(covariance * 3 / size)
        chain = metropolis(chain[-1], root, steps, rng, counts, z, x, sizes, scale)
    draws = np.array([from_walk(walk, sizes) for walk in chain])[:, : len(names)]
    means, sds = draws.mean(axis=0), draws.std(axis=0)
    errors = draws.reshape(BATCHES, -1, len(names)).mean(axis=1).std(axis=0) / BATCHES**0.5 / sds
    return {
        "posterior": {
            name: {"mean": float(f"{mean:.5g}"), "sd": float(f"{sd:.5g}")}
            for name, mean, sd in zip(names, means, sds, strict=True)
        },
        "worst_error_in_sds": round(errors.max(), 3),
        "y": z.tolist(),
        "x": given.tolist(),
    }


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        entries = [f' "{key}": {json.dumps(x)}' for key, x in reference(name).items()]
        path = Path(__file__).parent / "panel_posteriors" / f"{name}.json"
        path.write_text("{\n" + ",\n".join(entries) + "\n}\n")
