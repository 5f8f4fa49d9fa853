"""Convergence diagnostics on plain arrays of shape (chain, draw).

R-hat, the effective sample sizes and Pareto k follow Vehtari and others (2021, 2024). They
are here, and tested against ArviZ, because every fit needs them and ArviZ takes seconds to
import.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import ndtri, softmax

from gpdstan.runtime.arrays import Floats


def autocovariance(x: Floats) -> Floats:
    """Compute the autocovariances along the last axis, at every lag."""
    n = x.shape[-1]
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(x - x.mean(axis=-1, keepdims=True), size)
    result: Floats = fft.irfft(abs(spectrum) ** 2, size)[..., :n] / n
    return result


def long_run_variance(x: Floats, lags: int) -> float:
    """Sum a series' autocovariances with Bartlett's weights, which keep the total positive."""
    covariances = autocovariance(x)[: lags + 1]
    return float(2 * (1 - np.arange(lags + 1) / (lags + 1)) @ covariances - covariances[0])


def _inefficiencies(chains: Floats) -> Floats:
    """Do `inefficiency` along the last two axes."""
    count, n = chains.shape[-2:]
    size = fft.next_fast_len(2 * n, real=True)
    means = chains.mean(axis=-1, keepdims=True)
    spectrum = fft.rfft(chains - means, size)
    covariances = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=-2), size)[..., :n] / n
    pooled = covariances[..., :1] + (means.var(axis=-2, ddof=1) if count > 1 else 0)
    if n < 4:
        return np.full(chains.shape[:-2], np.nan)
    pooled = np.where(pooled > 0, pooled, np.nan)
    correlations = 1 - (covariances[..., :1] * n / (n - 1) - covariances) / pooled
    correlations[..., 0] = 1
    lags = (n - 1) // 2 * 2
    even = correlations[..., :lags:2]
    pairs = even + correlations[..., 1:lags:2]
    ends = pairs <= 0
    ends[..., -1] = True  # as in Stan: the longest lags rest on too few products
    ended = np.cumsum(ends, axis=-1)
    kept = np.where(ended == 0, np.minimum.accumulate(pairs, axis=-1), 0).sum(axis=-1)
    beyond = np.where((ended == 1) & ends, np.maximum(even, 0), 0).sum(axis=-1)
    result: Floats = np.maximum(2 * kept - 1 + beyond, 1 / math.log10(count * n))
    return result


def inefficiency(chains: Floats) -> float:
    """Compute 1 + 2 Σ ρ(k), cut off by Geyer's monotone rule; chains that differ raise it."""
    return float(_inefficiencies(chains))


def _halves(chains: Floats) -> Floats:
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


def _normal_scores(chains: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank, or of its ties' average rank."""
    flat = chains.reshape(-1, size := chains.shape[-2] * chains.shape[-1])
    quantiles = ndtri((np.arange(2 * size) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    for row, out in zip(flat, scores, strict=True):
        order = row.argsort()
        edges = np.concatenate([[0], np.flatnonzero(np.diff(row[order])) + 1, [size]])
        out[order] = np.repeat(quantiles[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(chains.shape)


def ess_mean(chains: Floats) -> float:
    """Compute the effective sample size of the mean."""
    halves = _halves(np.asarray(chains, dtype=float))
    return halves.size / inefficiency(halves)


def _split_r_hats(halves: Floats) -> Floats:
    n = halves.shape[-1]
    within = halves.var(axis=-1, ddof=1).mean(axis=-1)
    between = halves.mean(axis=-1).var(axis=-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(within > 0, np.sqrt((n - 1) / n + between / within), np.inf)


def convergence(chains: Floats) -> Floats:
    """Compute the bulk ESS, tail ESS and rank-normalised split R-hat, along a new first axis.

    Any axes before the last two are parameters.
    """
    halves = _halves(chains)
    both = (-2, -1)
    scores = _normal_scores(halves)
    folded = _normal_scores(abs(halves - np.median(halves, both, keepdims=True)))
    tails = halves <= np.quantile(chains, [0.05, 0.95], both, keepdims=True)
    factors = _inefficiencies(np.concatenate([scores[None], tails]))
    sizes = halves.shape[-2] * halves.shape[-1] / factors
    r_hats = np.maximum(_split_r_hats(scores), _split_r_hats(folded))
    return np.array([sizes[0], sizes[1:].min(axis=0), r_hats])


def geweke(chain: Floats, first: float = 0.1, last: float = 0.5) -> float:
    """Compare the means of a chain's start and end: standard normal if it is stationary."""
    parts = chain[: max(4, int(first * chain.size))], chain[-int(last * chain.size) :]
    variance = sum(part.var() * inefficiency(part[None]) / part.size for part in parts)
    return float((parts[0].mean() - parts[1].mean()) / math.sqrt(variance))


def energy_bfmi(energy: Floats) -> Floats:
    """Compute each chain's E-BFMI: how far a transition moves the energy, against its spread."""
    result: Floats = (np.diff(energy, axis=1) ** 2).mean(axis=1) / energy.var(axis=1)
    return result


def weights_ess(log_weights: Floats) -> float:
    """Compute the effective size of a weighted sample."""
    return float(1 / (softmax(log_weights) ** 2).sum()) if np.isfinite(log_weights).any() else 0.0


def pareto_k(log_weights: Floats) -> float:
    """Estimate the shape of the weights' tail, by Zhang and Stephens' method."""
    count = math.ceil(min(log_weights.size / 5, 3 * math.sqrt(log_weights.size)))
    largest = np.exp(np.sort(log_weights, axis=None)[-count - 1 :] - log_weights.max())
    excess = largest[1:] - largest[0]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if count < 5 or not quartile > 0:
        return -math.inf if largest[0] > 0.5 else math.inf
    size = 30 + int(math.sqrt(count))
    grid = 1 / excess[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    grid = grid[grid != 0]  # which tied weights can hit, and where the likelihood is 0 / 0
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    rate = grid @ softmax(count * (np.log(-grid / shapes) - shapes - 1))
    return float((count * np.log1p(-rate * excess).mean() + 5) / (count + 10))
