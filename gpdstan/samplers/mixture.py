"""A mixture of multivariate t distributions, the importance sampler's proposal."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gpdstan.runtime.arrays import Floats, Ints

_DEGREES = 6.0
_POINTS_PER_DIMENSION = 12  # effective points that a component needs


def log_sum(log_terms: Floats) -> Floats:
    """Sum exponentials down the first axis, in a tenth of the time that SciPy takes."""
    top = log_terms.max(axis=0)
    return top + np.log(np.exp(log_terms - top).sum(axis=0))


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

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw independent points."""
        chosen = rng.choice(self.weights.size, count, p=self.weights)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(self.degrees, (count, 1)) / self.degrees)
        for k, factor in enumerate(np.linalg.cholesky(self.scales)):
            noise[chosen == k] = self.centres[k] + noise[chosen == k] @ factor.T
        return noise

    def _log_terms(self, points: Floats) -> tuple[Floats, Floats]:
        size, degrees = points.shape[1], self.degrees
        inverse = np.linalg.inv(np.linalg.cholesky(self.scales))
        whitened = inverse @ (points.T - self.centres[:, :, None])
        distances = np.einsum("kdn,kdn->kn", whitened, whitened)
        constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2)
        constant += np.log(self.weights) - size / 2 * np.log(degrees * np.pi)
        constant += np.log(np.einsum("kii->ki", inverse)).sum(axis=1)
        return constant[:, None] - (degrees + size) / 2 * np.log1p(distances / degrees), distances

    def log_density(self, points: Floats) -> Floats:
        """Compute the normalised log density at each row."""
        return np.concatenate(
            [log_sum(self._log_terms(points[i : i + 4096])[0]) for i in range(0, len(points), 4096)]
        )

    def likeliest_mode(self, points: Floats) -> Ints:
        """Say which mode's component is densest at each row."""
        return self.modes[self._log_terms(points)[0].argmax(axis=0)]

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """Give `share` of the weight to another mixture."""
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.scales, other.scales]),
            np.concatenate([self.modes, other.modes]),
        )

    def widened(self, factor: float) -> "Mixture":
        """Multiply every standard deviation."""
        return Mixture(self.weights, self.centres, self.scales * factor**2, self.modes)

    def stretched(self, factor: float) -> "Mixture":
        """Copy the heaviest component once for each coordinate, longer only along that one."""
        k, size = int(self.weights.argmax()), self.centres.shape[1]
        scale = self.scales[k]
        along = scale[:, :, None] * scale[:, None, :] / np.diag(scale)[:, None, None]
        copies = np.full(size, k)
        scales = scale + (factor**2 - 1) * along
        return Mixture(np.full(size, 1 / size), self.centres[copies], scales, self.modes[copies])

    def with_heaviest_split(self, points: Floats, weights: Floats) -> "Mixture":
        """Halve the heaviest component along the direction in which its points are skewed."""
        k, size = int(self.weights.argmax()), points.shape[1]
        if self.weights[k] / (weights**2).sum() < 2 * _POINTS_PER_DIMENSION * size:
            return self
        factor = np.linalg.cholesky(self.scales[k])
        terms, distances = self._log_terms(points)
        whitened = np.linalg.solve(factor, (points - self.centres[k]).T)
        skew = whitened @ (weights * np.exp(terms[k] - log_sum(terms)) * distances[k])
        shift = 0.6 * factor @ skew / np.linalg.norm(skew)
        order = np.append(np.arange(self.weights.size), k)
        shares, centres, scales = self.weights[order], self.centres[order], self.scales[order]
        shares[[k, -1]] /= 2
        centres[[k, -1]] += [shift, -shift]
        scales[[k, -1]] -= np.outer(shift, shift)
        return Mixture(shares, centres, scales, self.modes[order])

    def refitted(self, points: Floats, weights: Floats, iterations: int = 6) -> "Mixture":
        """Fit to points with normalised weights by EM, shrunk towards the present shape."""
        size, fitted = points.shape[1], self
        anchor = size + 3.0  # what the present shape is worth, in points
        for _ in range(iterations):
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
            # A floor keeps a light mode explored, and so weighed accurately.
            shares = np.maximum(shares, 0.02)
            fitted = Mixture(shares / shares.sum(), centres, scales, self.modes)
        return fitted
