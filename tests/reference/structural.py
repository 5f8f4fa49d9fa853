"""The structural model by the formulas of docs/structural.md, and its reference posteriors.

Usage: python tests/reference/structural.py [CASE ...]

The likelihood and the random-walk Metropolis sampler use no code of the package. Only the numbers
that a fit takes from its series do: `stan_data` gives the scales, the priors and the effects'
columns. If those change, the references must be made again.
"""

import json
import math
import sys
from pathlib import Path

import numba
import numpy as np
from scipy.special import expit

sys.path.insert(0, str(Path(__file__).parent))
from metropolis import BATCHES, metropolis, pmf

NAMES = [
    "start", "alpha", "rho", "alpha_slow", "pull", "trend", "damping", "omega", "kappa", "lam",
    "shock", "shock_memory", "zero_enter", "zero_stay", "outlier_prob", "outlier_scale", "jump",
    "jump_slow", "gamma", "season_pull",
]  # fmt: skip
PARAMETERS = np.dtype([(name, float) for name in NAMES])
LENGTH, STEPS = 80, 600_000


@numba.njit
def past(x, threshold):
    return max(x, 0) ** 4 / (max(x, 0) ** 4 + threshold**4)


@numba.njit
def student_cdf(x):
    """With 4 degrees of freedom."""
    sine = x / math.sqrt(4 + x * x)
    return 0.5 + sine * (3 - sine * sine) / 4


@numba.njit
def outlier_pmf(counts, z, mu, scale):
    below = 0.0 if counts and z == 0 else student_cdf((z - 0.5 - mu) / scale)
    chance = student_cdf((z + 0.5 - mu) / scale) - below
    if not counts:
        return chance
    x = mu / scale
    density = 12 / (4 + x * x) ** 2.5
    floored_mean = (mu + scale * (x * x + 2) / math.sqrt(4 + x * x)) / 2 - density / scale / 24
    kept = mu / floored_mean
    return kept * chance + (1 - kept) * (z == 0)


@numba.njit
def cut(error, v, earlier):
    limit = 3.5 * math.sqrt(v + 1) + 2 * earlier
    return min(max(error, -limit), limit)


@numba.njit
def toward(counts, level, value, s, gain):
    if counts:
        return gain * (value - level * s) / (gain * s + 1 - gain)
    return gain * (value - s - level)


@numba.njit(error_model="numpy")
def log_pmfs(counts, p, scales, values, effects, spreads, slot_of_step):
    """Each value's log probability, which is 0 where it is missing."""
    first, centre, unit, typical, _, _, period = scales
    m = slow = first * math.exp(unit * p.start) if counts else first + unit * p.start
    g, h, q, found = 0.0, 1.0, p.zero_enter / (p.zero_enter + 1 - p.zero_stay), 0 * effects
    odd = bias = echo = idle = miss = restart = 0.0
    slots = np.full(int(period), 1.0 if counts else 0.0)
    biases, misses = 0 * slots, 0 * slots
    for t, z in enumerate(values):
        k, seen = slot_of_step[t], not math.isnan(z)
        s = math.exp(effects[t]) * slots[k] / slots.mean() if counts else effects[t] + slots[k]
        mu = m * s if counts else m + s
        if counts:
            v = mu * (1 + p.omega * h * (1 + p.kappa * (mu / typical - 1)))
            lam, rough_zero = 1 - math.sqrt(mu / v), math.exp(-mu * math.sqrt(mu / v))
        else:
            v, lam = math.hypot(mu / (1 - p.lam) ** 2, p.omega * spreads[t] * h), p.lam
            width = 1 + 2 * math.pi * v
            rough_zero = math.exp(-math.pi * mu**2 / width) / math.sqrt(width)
        off = q
        if seen:
            wild = p.outlier_prob + (1 - p.outlier_prob) * odd / 2
            wide = outlier_pmf(counts, z, mu, (1 + p.outlier_scale) * math.sqrt(v + 1))
            usual = pmf(int(z), mu, v, lam, 0.0, "gp" if counts else "gpd")
            found[t] = math.log(q * (z == 0) + (1 - q) * ((1 - wild) * usual + wild * wide))
            off = q / (q + (1 - q) * rough_zero) if z == 0 and q > 0 else 0.0
        else:
            z = mu
        x = (z - mu) / math.sqrt(1 + (v * (z + v / mu) / (mu + v / mu) if counts else v))
        o, u, active = past(abs(x), 4), x / math.sqrt(1 + x**2 / 16), seen * (1 - off)
        weight, e = active * (1 - o), cut(z - mu, v, 0)

        m = slow + p.rho / max(1, 1 - p.alpha) * (m - slow)
        fast = weight * toward(counts, m, mu + e, s, p.alpha)
        d = weight * toward(counts, slow, mu + e, s, p.alpha_slow)
        if counts:
            fast += fast**2 / (2 * (m + v / mu + abs(fast)))
            d += d**2 / (2 * (slow + v / mu + abs(d)))
        g = p.damping * g + p.trend * d / (slow + d + 1 if counts else 1)
        g = min(max(g, -0.5), 0.5) if counts else g
        m, slow = m + fast, (1 - p.pull) * (slow + d) + p.pull * centre
        m += g * (m if counts else 1)
        slow += g * (slow if counts else 1)
        b = p.shock + (1 - p.shock) * p.shock_memory
        h = min(1 - b + h * (b + weight * p.shock * (e**2 - v) / (v + 0.01)), 100)

        broken = active * past(bias * u, 9)
        j = p.jump * broken
        restart = j + (1 - j) * restart / (1 + active * restart)
        gain, goal = j + weight * (restart - j), mu + cut(z - mu, v, miss)
        m += toward(counts, m, goal, s, gain)
        slow += toward(counts, slow, goal, s, p.jump_slow * gain)
        g *= 1 - j

        goal = mu + cut(z - mu, v, miss + misses[k])
        miss = misses[k] = abs(z - mu)
        if period > 1:
            idle = off * (idle + 1 / period)
            heard, own = seen * (1 - off * past(idle, 1)), u - bias / 2
            again = biases[k] * own
            echo += heard * (again - echo) / period
            by_season = past(echo, 1.5) * (1 - o * (1 - past(again, 1.5)))
            leap = heard * (1 - broken) * (1 - (1 - past(again, 6)) * (1 - by_season))
            biases[k] += heard * (own - biases[k]) / 2
            before, bare = slots.mean(), mu / slots[k] if counts else mu - slots[k]
            if counts:
                slots[k] += weight * p.gamma * e / (bare + v / mu)
                slots[k] += leap * (goal - bare * slots[k]) / (bare + v / mu)
                slots[k] += p.season_pull * (before - slots[k])
                m, slow = m * slots.mean() / before, slow * slots.mean() / before
            else:
                slots[k] += weight * p.gamma * e
                slots[k] += leap * (goal - bare - slots[k])
                slots[k] *= 1 - p.season_pull
        bias, odd = bias + 0.3 * active * (u - bias), active * o
        q = p.zero_enter + off * (p.zero_stay - p.zero_enter)
    return found


def likelihood(data):
    """Return a function from named values, and the effects, to each value's log probability."""
    z = np.where(data["seen"], data["z"], np.nan)
    r, w, scales = (np.array(data[name], float) for name in ("r", "w", "scales"))
    regressors, slots = np.reshape(data["regressors"], (-1, z.size)), np.array(data["slot"]) - 1
    early = regressors[:, ~np.isnan(z)][:, :8].mean(axis=1)

    def at(named, effects):
        p = np.array([tuple(named.get(name, 0.0) for name in NAMES)], PARAMETERS)[0]
        p["start"] -= early @ (effects - data["estimate"]) / scales[2]
        return log_pmfs(bool(data["counts"]), p, scales, z, r + effects @ regressors, w, slots)

    return at


def series(case):
    """Return a case's options, values, regressors and effects. None is from the model itself."""
    rng, t = np.random.default_rng(1), np.arange(LENGTH)
    walk = rng.normal(0, 0.06, LENGTH).cumsum()
    if case == "regressor":
        x = np.convolve(rng.normal(size=LENGTH + 4), np.ones(5) / 5**0.5, "valid").round(2)
        y = rng.negative_binomial(30, 30 / (30 + 15 * np.exp(walk + 0.3 * x)))
        return {}, y.tolist(), {"x": x.tolist()}, ["exog[x]"]
    if case == "season_and_zeros":
        y = rng.poisson(12 * np.exp(walk + np.array([0.4, 0, -0.3, -0.1])[t % 4]))
        y[30:36], y[60] = 0, 55
        return {"season": 4}, y.tolist(), None, ["cos[4, 1]", "sin[4, 1]", "cos[4, 2]"]
    y = rng.poisson(4 + 3 * (t >= 45) + 3 * np.exp(walk)) - rng.poisson(8, LENGTH)
    return {"level_shifts": [45], "zero_runs": False}, y.tolist(), None, ["shift[45]"]


def reference(case):
    import gpdstan as gs

    options, y, exog, effects = series(case)
    future = exog and {"x": [*exog["x"], 0, 0]}
    data = gs.StructuralINGARCH(**options).stan_data(y, exog=future, horizon=2)
    assert not np.any(data["information"]) and min(data["weights"]) == 1
    lacking = ["lam"] if data["counts"] else ["kappa"]
    lacking += ["zero_enter", "zero_stay"] * (not data["zero_runs"])
    lacking += ["gamma", "season_pull"] * (data["P"] == 1)
    names = [name for name in NAMES if name not in lacking]
    priors = [data[f"{name}_prior"] for name in names]
    means, sds = np.array([*priors, *zip(data["effects_mean"], data["effects_sd"], strict=True)]).T
    is_log = np.isin(names + effects, ["omega", "outlier_scale"])
    is_share = ~is_log & ~np.isin(names + effects, ["start", *effects])
    least = np.isin(names + effects, ["alpha"]) * (data["counts"] - 1)
    at = likelihood(data)

    def values(x):
        return np.where(is_log, np.exp(x), np.where(is_share, least + (1 - least) * expit(x), x))

    def density(x):
        row = values(x)
        total = at(dict(zip(names, row, strict=False)), row[len(names) :]).sum()
        return total - (((x - means) / sds) ** 2).sum() / 2 if total < 0 else -math.inf

    rng, start = np.random.default_rng(2), np.append(means[: len(names)], data["estimate"])
    chain = np.vstack([rng.normal(start, 0.03, (200, start.size)), start])
    for steps in (5000, 10_000, 20_000, 50_000, STEPS):
        chain = metropolis(density, chain[-1], np.cov(chain.T), steps, rng)
    draws = values(chain)
    errors = draws.reshape(BATCHES, -1, start.size).mean(axis=1).std(axis=0) / BATCHES**0.5
    return {
        "options": options,
        "posterior": {
            name: {"mean": float(f"{x.mean():.5g}"), "sd": float(f"{x.std():.5g}")}
            for name, x in zip(names + effects, draws.T, strict=True)
        },
        "worst_error_in_sds": round((errors / draws.std(axis=0)).max(), 3),
        "y": y,
        "exog": exog,
    }


if __name__ == "__main__":
    for name in sys.argv[1:] or ["regressor", "season_and_zeros", "signed_shift"]:
        entries = [f' "{key}": {json.dumps(x)}' for key, x in reference(name).items()]
        path = Path(__file__).parent / "structural_posteriors" / f"{name}.json"
        path.write_text("{\n" + ",\n".join(entries) + "\n}\n")
