"""One model for each option, with true parameters from which to simulate."""

import numpy as np
import pandas as pd
from scipy import stats

import gpdstan as gs
from gpdstan.series.observations import Observations

MEAN = {"alpha0": 1.5, "alpha": 0.3, "beta": 0.3}
PAPER = MEAN | {"lam": 0.3, "phi": 6}
SIGNED = {"alpha0": 0.5, "alpha": -0.5, "beta": 0.6, "lam": 0.2, "phi": 3, "omega": 6}
AFFINE = {"signed": True, "variance": "affine"}

VARIANTS = {
    "paper": ({}, PAPER),
    "skellam, zero presample": (
        {"family": "skellam", "presample": "zero", "q": 0},
        {"alpha0": -2, "alpha": 0.3, "phi": 4},
    ),
    "order (2, 2), paper priors": (
        {"p": 2, "q": 2, "priors": gs.Priors.paper()},
        {"alpha0": 4, "alpha": [0.2, 0.15], "beta": [0.15, 0.1], "lam": 0.3, "phi": 12},
    ),
    "fixed phi and beta": ({"fixed": {"phi": 6, "beta[1]": 0.3}}, PAPER),
    "fixed lam and alpha0": ({"fixed": {"lam": 0.3, "alpha0": 1.5}}, PAPER),
    "signed": ({"signed": True}, {"alpha0": 8, "alpha": -0.3, "beta": 0.4, "lam": 0.2, "phi": 4}),
    "affine": (AFFINE, SIGNED),
    "signed order 2": (AFFINE | {"p": 2, "q": 0}, SIGNED | {"alpha": [-0.5, -0.3], "beta": []}),
    "garch": (
        {"variance": "garch"},
        MEAN | {"lam": 0.1, "omega": 2, "garch_a": 0.25, "garch_b": 0.5},
    ),
    "lag list": ({"p": [1, 7], "q": 0}, PAPER | {"alpha0": 3, "alpha": [0.2, 0.4], "beta": []}),
    "signed lag lists": (
        AFFINE | {"p": [1, 4], "q": [2]},
        SIGNED | {"alpha": [-0.3, 0.2], "beta": 0.2},
    ),
    "season dummies": ({"season": 3}, PAPER | {"alpha0": 4, "season[1]": 3, "season[2]": -2}),
    "fourier": (AFFINE | {"season": 20.5, "harmonics": 1}, SIGNED | {"sin[1]": 3, "cos[1]": -1}),
    "regressor": (AFFINE, SIGNED | {"exog[x]": 2}),
    "interventions": (
        AFFINE | {"level_shifts": [40], "pulses": [20]},
        SIGNED | {"shift[40]": 5, "pulse[20]": 25},
    ),
    "zero inflated": ({"zero_inflated": True}, PAPER | {"alpha0": 3, "zero_prob": 0.3}),
    "gp": ({"family": "gp", "season": 2}, MEAN | {"lam": 0.3, "season[1]": 0.4}),
    "poisson": (
        {"family": "poisson", "zero_inflated": True},
        MEAN | {"alpha0": 3, "zero_prob": 0.2, "exog[x]": 0.3},
    ),
    "negbin": ({"family": "negbin"}, MEAN | {"alpha0": 3, "size": 4}),
    "negbin, loglinear": (
        {"family": "negbin", "link": "log", "season": 2},
        {"alpha0": 1.5, "alpha": 0.5, "beta": -0.2, "size": 6, "season[1]": 0.3},
    ),
    "loglinear": (
        {"family": "gp", "link": "log", "season": 2},
        {"alpha0": 1.2, "alpha": 0.6, "beta": -0.3, "lam": 0.2, "season[1]": 0.3},
    ),
    "loglinear, missing": (
        {"family": "poisson", "link": "log", "p": 2, "q": 0, "zero_inflated": True},
        {"alpha0": 1.5, "alpha": [-0.3, 0.4], "zero_prob": 0.15, "exog[x]": 0.3},
    ),
    "fixed effect": (
        {"family": "gp", "season": 3, "fixed": {"season[1]": 0.3}},
        MEAN | {"lam": 0.2, "season[1]": 0.3, "season[2]": -0.4},
    ),
    "priors by name": (
        {
            "priors": {
                "alpha0": stats.t(4, 1, 2),
                "alpha[1]": stats.beta(2, 4),
                "lam": stats.beta(2, 5),
                "phi": stats.gamma(3, scale=2),
                "exog[x]": stats.lognorm(0.8, scale=0.5),
            }
        },
        PAPER | {"alpha0": 3, "exog[x]": 0.5},
    ),
    "signed priors by name": (
        AFFINE
        | {"priors": {"alpha[1]": stats.uniform(-1, 1), "omega": stats.invgamma(3, scale=12)}},
        SIGNED,
    ),
    "count priors by name": (
        {
            "family": "gp",
            "season": 3,
            "priors": {
                "alpha0": stats.halfnorm(0, 3),
                "alpha[1]": stats.beta(2, 3),
                "beta[1]": stats.truncnorm(-1, 3, 0.2, 0.2),
                "season[2]": stats.truncnorm(-np.inf, 0),
            },
        },
        MEAN | {"lam": 0.2, "season[1]": 0.3, "season[2]": -0.4},
    ),
    "missing": (
        {"variance": "garch", "season": 2, "zero_inflated": True},
        MEAN
        | {
            "lam": 0.1,
            "omega": 2,
            "garch_a": 0.2,
            "garch_b": 0.4,
            "season[1]": 1,
            "zero_prob": 0.2,
        },
    ),
}


def simulated(name, length, seed=1):
    """Return a variant's model, its named truth, a series from it, and its regressors."""
    options, params = VARIANTS[name]
    model, rng = gs.GPDINGARCH(**options), np.random.default_rng(seed)
    exog = pd.DataFrame({"x": rng.normal(size=length)}) if "exog[x]" in params else None
    y = model.simulate(length, params, seed=seed, exog=exog).astype(float)
    if name.endswith("missing"):
        y.iloc[rng.choice(length - 1, length // 15, replace=False)] = np.nan
    return model, pd.Series(model.named_values(params)).drop(list(model.fixed)), y, exog


def posterior_at_truth(name, length):
    """Return the posterior of a variant's simulated series, and its truth as a row of values."""
    model, truth, y, exog = simulated(name, length)
    posterior = model.posterior(Observations.of(y, 0, exog))
    return posterior, posterior.checked_values(truth)
