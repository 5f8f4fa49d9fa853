"""A mixture of multivariate t distributions, the importance sampler's proposal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from gpdstan.runtime.arrays import Floats, Ints

EM_STEPS = 6
_DEGREES = 6.0
_WIDE, _LONG = 0.07, 0.21  # the shares of the two kinds of guard
_STRETCH = 4.0  # of a long guard, along its one coordinate
_SPLIT = 0.6  # standard deviations, by which the halves of a component are moved each way
_LEAST_SHARE = 0.02  # which keeps a light mode explored, and so weighed accurately
_ANCHOR = 4  # effective points for each dimension that a component's present shape is worth
_POINTS_PER_DIMENSION = 12  # effective points that a component needs


def log_sum(log_terms: Floats) -> Floats:
    """Sum exponentials down the first axis, in a tenth of the time that SciPy takes."""
    top = log_terms.max(axis=0)
    result: Floats = top + np.log(np.exp(log_terms - top).sum(axis=0))
    return result


def weighted_moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Compute a weighted sample's mean and covariance."""
    mean = weights @ points / weights.sum()
    return mean, ((points - mean).T * weights) @ (points - mean) / weights.sum()


@dataclass(frozen=True)
class Mixture:
    """Components with a weight, centre and scale matrix, and the mode that each came from."""

    weights: Floats
    centres: Floats
    scales: Floats
    modes: Ints

    @property
    def degrees(self) -> float:
        """Degrees of freedom. In many dimensions, few would waste most of the draws."""
        return max(_DEGREES, self.centres.shape[1])

    @cached_property
    def _factors(self) -> Floats:
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _whiteners(self) -> Floats:
        return np.linalg.inv(self._factors)

    @cached_property
    def _log_heights(self) -> Floats:
        size, degrees = self.centres.shape[1], self.degrees
        constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2)
        constant += np.log(self.weights) - size / 2 * np.log(degrees * np.pi)
        result: Floats = constant + np.log(np.einsum("kii->ki", self._whiteners)).sum(axis=1)
        return result

    @property
    def _widening(self) -> float:
        return 1 + 2.5 / math.sqrt(self.centres.shape[1])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw independent points, of which the guards take their share.

        Wide copies give moderate weights to tails that the fit missed. The usual one is a long
        tail in a single coordinate, such as λ's towards zero, so some copies of the heaviest
        component are longer only along one.
        """
        size = self.centres.shape[1]
        heaviest = self.weights.argmax()
        kind = rng.random(count)
        chosen = np.where(
            kind < _LONG, heaviest, rng.choice(len(self.weights), count, p=self.weights)
        )
        noise = rng.standard_normal((count, size))
        noise[kind > 1 - _WIDE] *= self._widening
        long = np.flatnonzero(kind < _LONG)
        axes = self._factors[heaviest][rng.integers(size, size=long.size)]
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        noise[long] += (_STRETCH - 1) * (noise[long] * axes).sum(axis=1, keepdims=True) * axes
        noise /= np.sqrt(rng.chisquare(self.degrees, (count, 1)) / self.degrees)
        for k, factor in enumerate(self._factors):
            noise[chosen == k] = self.centres[k] + noise[chosen == k] @ factor.T
        return noise

    def _distances(self, points: Floats) -> Floats:
        whitened = self._whiteners @ (points.T - self.centres[:, :, None])
        result: Floats = np.einsum("kdn,kdn->kn", whitened, whitened)
        return result

    def _falls(self, distances: Floats) -> Floats:
        power: float = (self.degrees + self.centres.shape[1]) / 2
        return power * np.log(1 + distances / self.degrees)

    def _log_terms(self, points: Floats) -> tuple[Floats, Floats]:
        distances = self._distances(points)
        return self._log_heights[:, None] - self._falls(distances), distances

    def _log_density(self, points: Floats) -> Floats:
        size = points.shape[1]
        k = self.weights.argmax()
        distances = self._distances(points)
        along = ((points - self.centres[k]) ** 2 / np.diag(self.scales[k])).T
        heights = self._log_heights + math.log(1 - _WIDE - _LONG)
        wide = self._log_heights + math.log(_WIDE) - size * math.log(self._widening)
        long = self._log_heights[k] + math.log(_LONG / size / _STRETCH / self.weights[k])
        every = [
            distances,
            distances / self._widening**2,
            distances[k] - (1 - _STRETCH**-2) * along,
        ]
        heights = np.concatenate([heights, wide, np.full(size, long)])
        return log_sum(heights[:, None] - self._falls(np.vstack(every)))

    def log_density(self, points: Floats) -> Floats:
        """Compute the log density of `draw` at each row."""
        return np.concatenate(
            [self._log_density(points[i : i + 1024]) for i in range(0, len(points), 1024)]
        )

    def likeliest_mode(self, points: Floats) -> Ints:
        """Say which mode's component is densest at each row."""
        result: Ints = self.modes[self._log_terms(points)[0].argmax(axis=0)]
        return result

    def widened(self, factor: float) -> "Mixture":
        """Multiply every standard deviation."""
        return Mixture(self.weights, self.centres, self.scales * factor**2, self.modes)

    def loosened(self, share: float) -> "Mixture":
        """Keep only this `share` of the precision that is beyond a standard normal's.

        Tails are missed along the directions that the data narrow. Along the rest the posterior
        is much like the prior, and widening would only waste draws.
        """
        variances, directions = np.linalg.eigh(self.scales)
        variances = np.maximum(variances, 1 / (1 - share + share / variances))
        scales = (directions * variances[:, None]) @ directions.transpose(0, 2, 1)
        return Mixture(self.weights, self.centres, scales, self.modes)

    def with_heaviest_split(self, points: Floats, weights: Floats) -> "Mixture":
        """Halve the heaviest component along the direction in which its points are skewed."""
        k = int(self.weights.argmax())
        size = points.shape[1]
        if self.weights[k] / (weights**2).sum() < 2 * _POINTS_PER_DIMENSION * size:
            return self
        factor = self._factors[k]
        terms, distances = self._log_terms(points)
        whitened = np.linalg.solve(factor, (points - self.centres[k]).T)
        skew = whitened @ (weights * np.exp(terms[k] - log_sum(terms)) * distances[k])
        shift = _SPLIT * factor @ skew / np.linalg.norm(skew)
        order = np.append(np.arange(self.weights.size), k)
        shares, centres, scales = self.weights[order], self.centres[order], self.scales[order]
        shares[[k, -1]] /= 2
        centres[[k, -1]] += [shift, -shift]
        scales[[k, -1]] -= np.outer(shift, shift)
        return Mixture(shares, centres, scales, self.modes[order])

    def refitted(self, points: Floats, weights: Floats, steps: int = EM_STEPS) -> "Mixture":
        """Fit to points with normalised weights by EM, shrunk towards the present shape."""
        size, fitted = points.shape[1], self
        anchor = _ANCHOR * size
        for _ in range(steps):
            terms, distances = fitted._log_terms(points)
            own = weights * np.exp(terms - log_sum(terms)) + 1e-100
            shares = own.sum(axis=1)
            evidence = np.minimum(shares**2 / (own**2).sum(axis=1), shares / (weights**2).sum())
            trust = evidence / (evidence + anchor)
            own *= (self.degrees + size) / (self.degrees + distances)
            centres, scales = self.centres.copy(), self.scales.copy()
            for k in range(shares.size):
                mean, covariance = weighted_moments(points, own[k])
                centres[k] += evidence[k] / (evidence[k] + 2) * (mean - centres[k])
                scales[k] += trust[k] * (covariance - scales[k])
            shares = np.maximum(shares, _LEAST_SHARE)
            fitted = Mixture(shares / shares.sum(), centres, scales, self.modes)
        return fitted
