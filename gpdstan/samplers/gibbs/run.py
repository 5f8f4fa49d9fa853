"""``method="gibbs"``: run chains in each mode until they hold enough effective draws."""

from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np

from gpdstan.errors import InputError
from gpdstan.model.families.differences import Difference
from gpdstan.model.ingarch.posterior import IngarchPosterior
from gpdstan.model.interface import Posterior
from gpdstan.runtime import progress
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import stream
from gpdstan.runtime.threads import thread_map
from gpdstan.samplers.draws import (
    MINOR_SHARE,
    SLIGHT_SHARE,
    Diagnostics,
    Draws,
    convergence_table,
    mixing_problems,
)
from gpdstan.samplers.gibbs.augmented import Confinement
from gpdstan.samplers.gibbs.chains import AdaptiveChain, Chain, PaperChain
from gpdstan.samplers.modes import merged
from gpdstan.samplers.pilot import systematic_indices
from gpdstan.samplers.regions import run_chain_pilot
from gpdstan.series.limits import MAX_DRAWS, MAX_POINTWISE_VALUES, whole_number

_FIRST_THINNING = 4
_STARTING_POOL = 500  # pilot points of a mode, from which its chains start


@dataclass(frozen=True, kw_only=True)
class GibbsSettings:
    """The options of the Gibbs sampler; `GPDINGARCH.fit` documents them."""

    proposals: Literal["adaptive", "paper"] = "adaptive"
    chains: int = 4
    draws: int = 1000
    warmup: int = 4000
    thin: int | None = None
    ess: int = 500
    max_sweeps: int = 1_024_000
    keep_latent: bool = False

    def __post_init__(self) -> None:
        if self.proposals not in ("adaptive", "paper"):
            raise InputError(f"proposals must be 'adaptive' or 'paper', not {self.proposals!r}")
        whole_number("chains", self.chains, 1, 64)
        whole_number("draws", self.draws, 10, MAX_DRAWS // self.chains)
        whole_number("warmup", self.warmup, 0)
        whole_number("thin", 1 if self.thin is None else self.thin, 1)
        whole_number("ess", self.ess, 1)
        whole_number("max_sweeps", self.max_sweeps, self.draws if self.thin is None else 1)


def _checked(given: Posterior, settings: GibbsSettings) -> IngarchPosterior:
    if given.model.samplers.checked_by != "gibbs" or not isinstance(given.family, Difference):
        raise InputError(
            f"the Gibbs sampler cannot fit {given.model!r}: it is the paper's, for GPDINGARCH"
            " with Poisson or generalized Poisson counts or their differences. Use method='nuts',"
            " and check that against method='importance'"
        )
    posterior = cast(IngarchPosterior, given)
    spec = posterior.model
    extended = spec.has_signed_coefficients or spec.variance != "proportional" or spec.zero_inflated
    if settings.proposals == "paper" and (extended or posterior.effects or posterior.table.stated):
        raise InputError(
            "the paper's proposals cover only its own model and its kind of priors: use"
            " proposals='adaptive'"
        )
    kept = settings.chains * settings.draws * posterior.z.size
    if settings.keep_latent and kept > MAX_POINTWISE_VALUES:
        raise InputError(f"keep_latent would hold {kept:,} counts: keep fewer draws")
    return posterior


def _collect(
    chains: list[Chain], draws: int, thin: int, keep_latent: bool, title: str
) -> list[Floats]:
    """Advance every chain; return their parameters and, if wanted, latent counts."""
    values = np.empty((len(chains), draws, len(chains[0].posterior.names)))
    latent = np.empty((len(chains), draws, chains[0].latent.size if keep_latent else 0))
    before = sum(chain.sweeps for chain in chains)

    def fill(c: int) -> None:
        for i in range(draws):
            chains[c].advance(thin)
            values[c, i], latent[c, i] = chains[c].values(), chains[c].latent[: latent.shape[2]]
            report(sum(chain.sweeps for chain in chains) - before)

    with progress.task(title, len(chains) * draws * thin) as report:
        thread_map(fill, range(len(chains)))
    return [values, latent]


def _sample_mode(
    posterior: Posterior, chains: list[Chain], settings: GibbsSettings, share: float
) -> Draws:
    names, draws = posterior.names, settings.draws
    if share < SLIGHT_SHARE:  # it needs only as many draws as it will contribute
        draws = min(draws, max(100, draws // 20))
    with progress.task("Gibbs burn-in"):
        chains[0].sweep(0, -1)  # compile on this thread, where Ctrl-C can stop it
        thread_map(lambda chain: chain.advance(settings.warmup, adapting=True), chains)
    thin = settings.thin or min(_FIRST_THINNING, settings.max_sweeps // draws)
    kept = _collect(chains, draws, thin, settings.keep_latent, "Gibbs")
    while True:
        values = kept[0]
        table = convergence_table(values)
        problems = mixing_problems(names, table, share)
        ess = float(np.nan_to_num(table[:, 0]).min())
        wanted = min(settings.ess, draws * len(chains) / 2) if share >= MINOR_SHARE else 0
        enough = not problems and ess >= wanted
        if enough or settings.thin or 2 * thin * draws > settings.max_sweeps:
            break
        # Doubling the run while dropping every other draw keeps the memory as it is.
        thin *= 2
        more = _collect(chains, draws // 2, thin, settings.keep_latent, f"Gibbs (ESS {ess:.0f})")
        older = [array[:, (draws + 1) % 2 :: 2] for array in kept]
        kept = [np.concatenate(pair, axis=1) for pair in zip(older, more, strict=True)]
    rates = sum(chain.accepted for chain in chains) / sum(chain.sweeps for chain in chains)
    acceptance = {
        step: round(float(x), 6)
        for step, x in zip(chains[0].steps, np.asarray(rates), strict=True)
        if x > 0
    }
    details = Diagnostics(sweeps=chains[0].sweeps, thin=thin, acceptance=acceptance)
    statistics = {"latent": kept[1]} if settings.keep_latent else {}
    return Draws(values, table, statistics, details, problems)


def sample_gibbs(posterior: Posterior, settings: GibbsSettings, seed: int) -> Draws:
    """Sample each mode's augmented posterior; the pilot gives the starts and the modes' shares."""
    posterior = _checked(posterior, settings)
    found = run_chain_pilot(posterior, seed, settings.chains * settings.draws)
    pilot, regions = found.pilot, found.regions
    weights = regions.weights_within(pilot)
    kind = PaperChain if settings.proposals == "paper" else AdaptiveChain
    modes = []
    for mode, within in enumerate(weights):
        confinement = Confinement(regions.centres, regions.whiteners, regions.log_heights, mode)
        chosen = systematic_indices(stream(seed, "starts", mode), within, _STARTING_POOL)
        pool = posterior.constrain(pilot.points[chosen])
        chains: list[Chain] = [
            kind(posterior, confinement, pool, stream(seed, "gibbs", mode, c))
            for c in range(settings.chains)
        ]
        modes.append(_sample_mode(posterior, chains, settings, within.sum()))
    details = found.details | {"proposals": settings.proposals} | modes[0].details
    draws = merged(modes, weights.sum(axis=1), details, stream(seed, "merge"))
    return replace(draws, problems=draws.problems + found.problems)
