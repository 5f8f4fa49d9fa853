"""Give each whitened coordinate a sinh-arcsinh transform, so that NUTS sees normal tails.

A skewed coordinate forces short steps on its steep side, which then crawl along its long one.
With h = asinh(w), the transform of w is

    shift + scale · ((exp(right · h) - 1) / right - (exp(-left · h) - 1) / left) / 2,

which grows as w to the power `right` above and `left` below. The posterior stays as it is,
whatever those are. `bent_lp` in stan/functions/priors.stan is its twin.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gpdstan.runtime.arrays import Floats

_POWERS = np.arange(0.6, 2.45, 0.1)
_LEVELS = (np.arange(100) + 0.5) / 100
_LEAST_SCALE = 0.1  # whitened points are narrower only if a few of them hold all the weight
_STIFFNESS = 0.002  # in squared sds for a power that is out by 1: keeps noise from being fitted


def _curve(w: Floats, right: Floats, left: Floats) -> Floats:
    h = np.arcsinh(w)
    return (np.expm1(right * h) / right - np.expm1(-left * h) / left) / 2


class SinhArcsinh(NamedTuple):
    """One transform for each coordinate."""

    shift: Floats
    scale: Floats
    right: Floats
    left: Floats

    @classmethod
    def none(cls, size: int) -> "SinhArcsinh":
        """Leave every coordinate as it is."""
        return cls(np.zeros(size), np.ones(size), np.ones(size), np.ones(size))

    @classmethod
    def fitted(cls, points: Floats, weights: Floats) -> "SinhArcsinh":
        """Match the quantiles of weighted, whitened points, by least squares over a grid."""
        quantiles = np.quantile(points, _LEVELS, axis=0, weights=weights, method="inverted_cdf")
        right, left = (grid.reshape(-1, 1) for grid in np.meshgrid(_POWERS, _POWERS))
        curves = _curve(ndtri(_LEVELS), right, left)
        centred = curves - curves.mean(axis=1, keepdims=True)
        squares = (centred**2).mean(axis=1, keepdims=True)
        scales = centred @ quantiles / _LEVELS.size / squares
        best = (scales**2 * squares - _STIFFNESS * ((right - 1) ** 2 + (left - 1) ** 2)).argmax(0)
        scale = scales[best, np.arange(best.size)]
        if not scale.min() > _LEAST_SCALE:
            return cls.none(best.size)
        shift = quantiles.mean(axis=0) - scale * curves[best].mean(axis=1)
        return cls(shift, scale, right[best, 0], left[best, 0])

    def apply(self, w: Floats) -> Floats:
        """Transform rows of coordinates."""
        return self.shift + self.scale * _curve(w, self.right, self.left)

    def log_slopes(self, w: Floats) -> Floats:
        """Compute each row's log Jacobian, but for a constant."""
        h = np.arcsinh(w)
        slopes = (np.exp(self.right * h) + np.exp(-self.left * h)) / np.cosh(h) / 2
        result: Floats = np.log(slopes).sum(axis=-1)
        return result

    def undo(self, points: Floats) -> Floats:
        """Invert `apply`, closely enough for a starting point."""
        grid = np.linspace(-8, 8, 801)
        columns = zip(points.T, self.apply(grid[:, None]).T, strict=True)
        return np.column_stack([np.interp(x, curve, grid) for x, curve in columns])
