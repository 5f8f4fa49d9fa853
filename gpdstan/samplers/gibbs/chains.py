"""One Gibbs chain's state, under either set of proposals."""

import time

import numpy as np

from gpdstan.model.coordinates import constrain
from gpdstan.model.dynamics import ALPHA, ALPHA0, EXCESS, LAM, filter_means, rates
from gpdstan.model.posterior import Posterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.threads import checkpoint
from gpdstan.samplers.gibbs import adaptive, paper
from gpdstan.samplers.gibbs.augmented import Confinement, update_latent

_LATENT_SETTLING = 100
_FIRST_LAM_WIDTH = 0.1
_SECONDS_PER_CALL = 0.1


class Chain:
    """The latent counts, the random stream and the bookkeeping that both kinds share."""

    steps: tuple[str, ...]

    def __init__(
        self,
        posterior: Posterior,
        confinement: Confinement,
        start: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.rng, self.dynamics = rng, posterior.dynamics
        self.space, self.confinement = posterior.space, confinement
        self.accepted, self.sweeps, self._batch = np.zeros(len(self.steps)), 0, 1
        z, means = self.dynamics.z, filter_means(self.dynamics, start)[0]
        self.latent = np.round(np.minimum(*rates(z, start, means, 0.0)) / (1 - start[LAM]))
        for _ in range(0 if self.dynamics.counts else _LATENT_SETTLING):
            checkpoint()
            update_latent(rng, z, self.latent, start, means)

    def sweep(self, count: int, age: int) -> Floats:
        """Run compiled sweeps, which adapt unless `age` is negative; return summed acceptances."""
        raise NotImplementedError

    def parameters(self) -> Floats:
        """Return the present parameter vector."""
        raise NotImplementedError

    def advance(self, count: int, *, adapting: bool = False) -> None:
        """Run sweeps in calls short enough for Ctrl-C."""
        done = 0
        while done < count:
            checkpoint()
            # A sweep's cost varies a thousandfold with λ. How they are grouped changes no draw.
            started, size = time.perf_counter(), min(self._batch, count - done)
            accepted = self.sweep(size, done if adapting else -1)
            self.accepted += 0 if adapting else accepted
            if time.perf_counter() - started > _SECONDS_PER_CALL:
                self._batch = max(1, size // 2)
            elif size == self._batch:
                self._batch *= 2
            done += size
        self.sweeps += 0 if adapting else count


class AdaptiveChain(Chain):
    """Moves all parameters at once, in the samplers' common coordinates."""

    steps = adaptive.STEPS

    def __init__(
        self, posterior: Posterior, confinement: Confinement, pool: Floats, rng: np.random.Generator
    ) -> None:
        start = pool[rng.integers(len(pool))]
        super().__init__(posterior, confinement, start, rng)
        self.u = posterior.coordinates(start[None])[0]
        factor = 0.3 * np.linalg.inv(confinement.whiteners[confinement.mode])
        self.factors = factor.copy(), factor.copy(), np.full((1, 1), _FIRST_LAM_WIDTH)

    def sweep(self, count: int, age: int) -> Floats:
        state = self.u, self.latent, self.factors
        return adaptive.adaptive_sweeps(
            self.rng, self.dynamics, self.space, self.confinement, *state, count, age
        )

    def parameters(self) -> Floats:
        return constrain(self.dynamics, self.space, self.u)[0]


class PaperChain(Chain):
    """Moves the parameters one group at a time, by the paper's proposals."""

    steps = paper.STEPS

    def __init__(
        self, posterior: Posterior, confinement: Confinement, pool: Floats, rng: np.random.Generator
    ) -> None:
        self.values = pool[rng.integers(len(pool))].copy()
        super().__init__(posterior, confinement, self.values, rng)
        free, spec = self.space.slot >= 0, posterior.spec
        slack_weight, *weights = posterior.priors.concentration
        counts = [len(spec.alpha_lags), len(spec.beta_lags)]
        self.prior_weights = np.append(np.repeat(weights, counts), slack_weight)
        # The paper does not give its Dirichlet proposal: this one has the pilot's means, and
        # at least its variances.
        pieces = np.column_stack([pool[:, ALPHA:] * free[ALPHA:], 1 - pool[:, ALPHA:].sum(axis=1)])
        pieces /= pieces.sum(axis=1, keepdims=True)
        mean, variance = pieces.mean(axis=0), pieces.var(axis=0)
        precisions = (mean * (1 - mean))[variance > 1e-20] / variance[variance > 1e-20] - 1
        self.proposal_weights = np.maximum(mean * precisions.min(initial=1e6), 1.0)
        moved = [0, free[ALPHA:].any(), free[EXCESS], free[LAM], free[ALPHA0]]
        self.widths = np.where(np.array(moved), [0, 1, 0.05, 0.03, 0.1 * pool[:, ALPHA0].std()], 0)

    def sweep(self, count: int, age: int) -> Floats:
        state = self.values, self.latent, self.widths, self.prior_weights, self.proposal_weights
        return paper.paper_sweeps(
            self.rng, self.dynamics, self.space, self.confinement, *state, count, age
        )

    def parameters(self) -> Floats:
        return self.values.copy()
