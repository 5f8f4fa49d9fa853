"""Convergence diagnostics on plain arrays of shape (chain, draw).

R-hat, the effective sample sizes and Pareto k follow Vehtari and others (2021, 2024). They
are here, and tested against ArviZ, because every fit needs them and ArviZ takes seconds to
import.
"""

import math

import numpy as np
from scipy import fft
from scipy.special import ndtri, softmax
from scipy.stats import rankdata

from gpdstan.runtime.arrays import Floats


def autocovariance(x: Floats) -> Floats:
    """Compute the autocovariances along the last axis, at every lag."""
    n = x.shape[-1]
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(x - x.mean(axis=-1, keepdims=True), size)
    return fft.irfft(abs(spectrum) ** 2, size)[..., :n] / n


def long_run_variance(x: Floats, lags: int) -> float:
    """Sum a series' autocovariances with Bartlett's weights, which keep the total positive."""
    covariances = autocovariance(x)[: lags + 1]
    return float(2 * (1 - np.arange(lags + 1) / (lags + 1)) @ covariances - covariances[0])


def inefficiency(chains: Floats) -> float:
    """Compute 1 + 2 Σ ρ(k), cut off by Geyer's monotone rule; chains that differ raise it."""
    count, n = chains.shape
    covariances = autocovariance(chains).mean(axis=0)
    pooled = covariances[0] + (chains.mean(axis=1).var(ddof=1) if count > 1 else 0)
    if n < 4 or not pooled > 0:
        return math.nan
    correlations = 1 - (covariances[0] * n / (n - 1) - covariances) / pooled
    correlations[0] = 1
    pairs = correlations[: n // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else pairs.size
    beyond = max(correlations[2 * kept], 0) if kept < pairs.size else 0
    total = 2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + beyond
    return max(float(total), 1 / math.log10(count * n))


def _halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    return ndtri((rankdata(chains).reshape(chains.shape) - 3 / 8) / (chains.size + 1 / 4))


def ess_mean(chains: Floats) -> float:
    """Compute the effective sample size of the mean."""
    halves = _halves(np.asarray(chains, dtype=float))
    return halves.size / inefficiency(halves)


def _split_r_hat(halves: Floats) -> float:
    n, within = halves.shape[1], halves.var(axis=1, ddof=1).mean()
    between = halves.mean(axis=1).var(ddof=1)
    return math.sqrt((n - 1) / n + between / within) if within > 0 else math.inf


def convergence(chains: Floats) -> tuple[float, float, float]:
    """Compute the bulk and tail effective sample sizes, and rank-normalised split R-hat."""
    halves = _halves(chains)
    scores = _normal_scores(halves)
    folded = _normal_scores(abs(halves - np.median(halves)))
    tail = np.min([ess_mean(chains <= edge) for edge in np.quantile(chains, [0.05, 0.95])])
    r_hat = max(_split_r_hat(scores), _split_r_hat(folded))
    return halves.size / inefficiency(scores), float(tail), r_hat


def geweke(chain: Floats, first: float = 0.1, last: float = 0.5) -> float:
    """Compare the means of a chain's start and end: standard normal if it is stationary."""
    parts = chain[: max(4, int(first * chain.size))], chain[-int(last * chain.size) :]
    variance = sum(part.var() * inefficiency(part[None]) / part.size for part in parts)
    return float((parts[0].mean() - parts[1].mean()) / math.sqrt(variance))


def energy_bfmi(energy: Floats) -> Floats:
    """Compute each chain's E-BFMI: how far a transition moves the energy, against its spread."""
    return (np.diff(energy, axis=1) ** 2).mean(axis=1) / energy.var(axis=1)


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
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    rate = grid @ softmax(count * (np.log(-grid / shapes) - shapes - 1))
    return float((count * np.log1p(-rate * excess).mean() + 5) / (count + 10))
