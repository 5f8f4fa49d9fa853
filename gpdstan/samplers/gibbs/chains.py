"""One Gibbs chain's state, under either set of proposals."""

import time

import numpy as np

from gpdstan.model.families.differences import rate_arrays
from gpdstan.model.ingarch.posterior import IngarchPosterior
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.threads import checkpoint
from gpdstan.samplers.gibbs import adaptive, paper
from gpdstan.samplers.gibbs.augmented import Confinement, Rates, update_latent

_LATENT_SETTLING = 100
_FIRST_LAM_WIDTH = 0.1
_SECONDS_PER_CALL = 0.1


class Chain:
    """The latent counts, the random stream and the bookkeeping that both kinds share."""

    steps: tuple[str, ...]

    def __init__(
        self,
        posterior: IngarchPosterior,
        confinement: Confinement,
        start: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.rng, self.posterior = rng, posterior
        self._model = posterior.table.encoded, posterior.recursion, confinement
        self.accepted = np.zeros(len(self.steps))
        self.sweeps = 0
        self._batch = 1
        mean, extra, lam, zero_prob = posterior.conditionals(start[None]).arguments[:4, 0]
        rates = Rates(*rate_arrays(mean, extra, lam), lam[0], zero_prob[0])
        self.latent = np.round(np.minimum(rates.theta1, rates.theta2) / (1 - lam))
        if posterior.family.counts:  # whose smaller count is always 0
            return
        for _ in range(_LATENT_SETTLING):
            checkpoint()
            update_latent(rng, posterior.recursion.z, self.latent, rates)

    def sweep(self, count: int, age: int) -> Floats:
        """Run compiled sweeps, which adapt unless `age` is negative; return summed acceptances."""
        raise NotImplementedError

    def values(self) -> Floats:
        """Return the free parameters' present values."""
        raise NotImplementedError

    def advance(self, count: int, *, adapting: bool = False) -> None:
        """Run sweeps in calls short enough for Ctrl-C."""
        done = 0
        while done < count:
            checkpoint()
            # A sweep's cost varies a thousandfold with λ. How they are grouped changes no draw.
            started = time.perf_counter()
            size = min(self._batch, count - done)
            accepted = self.sweep(size, done if adapting else -1)
            if not adapting:
                self.accepted += accepted
            if time.perf_counter() - started > _SECONDS_PER_CALL:
                self._batch = max(1, size // 2)
            elif size == self._batch:
                self._batch *= 2
            done += size
        if not adapting:
            self.sweeps += count


class AdaptiveChain(Chain):
    """Moves all parameters at once, in the samplers' common coordinates."""

    steps = adaptive.STEPS

    def __init__(
        self,
        posterior: IngarchPosterior,
        confinement: Confinement,
        pool: Floats,
        rng: np.random.Generator,
    ) -> None:
        start = pool[rng.integers(len(pool))]
        super().__init__(posterior, confinement, start, rng)
        self.u = posterior.unconstrain(start[None])[0]
        factor = 0.3 * np.linalg.inv(confinement.whiteners[confinement.mode])
        self.factors = factor.copy(), factor.copy(), np.full((1, 1), _FIRST_LAM_WIDTH)

    def sweep(self, count: int, age: int) -> Floats:
        state = self.u, self.latent, self.factors
        return adaptive.adaptive_sweeps(self.rng, *self._model, *state, count, age)

    def values(self) -> Floats:
        result: Floats = self.posterior.constrain(self.u[None])[0]
        return result


class PaperChain(Chain):
    """Moves the parameters one group at a time, by the paper's proposals."""

    steps = paper.STEPS

    def __init__(
        self,
        posterior: IngarchPosterior,
        confinement: Confinement,
        pool: Floats,
        rng: np.random.Generator,
    ) -> None:
        start = pool[rng.integers(len(pool))]
        table = posterior.table
        spec = posterior.model
        super().__init__(posterior, confinement, start, rng)
        self.vector = table.vectors(start[None])[0]
        slack_weight, *weights = posterior.priors.concentration
        counts = [len(spec.alpha_lags), len(spec.beta_lags)]
        self.prior_weights = np.append(np.repeat(weights, counts), slack_weight)
        # The paper does not give its Dirichlet proposal: this one has the pilot's means, and
        # at least its variances.
        drawn = table.by_variable(pool)
        coefficients = np.hstack([drawn["alpha"], drawn["beta"]])
        free = np.isin(spec.alpha_names + spec.beta_names, posterior.names)
        pieces = np.column_stack([np.where(free, coefficients, 0), 1 - coefficients.sum(axis=1)])
        pieces /= pieces.sum(axis=1, keepdims=True)
        mean, variance = pieces.mean(axis=0), pieces.var(axis=0)
        precisions = (mean * (1 - mean))[variance > 1e-20] / variance[variance > 1e-20] - 1
        self.proposal_weights = np.maximum(mean * precisions.min(initial=1e6), 1.0)
        # The random walks' first scales, which burn-in adapts.
        first = {"phi": 0.05, "lam": 0.03, "alpha0": 0.1 * drawn["alpha0"].std()}
        widths = {name: width for name, width in first.items() if name in posterior.names}
        if free.any():
            widths["coefficients"] = 1.0  # which only says that the step is taken
        self.widths = np.array([widths.get(step, 0.0) for step in paper.STEPS])

    def sweep(self, count: int, age: int) -> Floats:
        state = self.vector, self.latent, self.widths, self.prior_weights, self.proposal_weights
        return paper.paper_sweeps(self.rng, *self._model, *state, count, age)

    def values(self) -> Floats:
        return self.posterior.table.values(self.vector)
