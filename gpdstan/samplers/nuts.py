"""``method="nuts"``: Stan samples each mode, and its draws are reweighted to the exact model."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from gpdstan.engines.base import Engine, NutsRun
from gpdstan.engines.output_files import prepared_folder, write_runs
from gpdstan.errors import InputError, SamplingError
from gpdstan.model.interface import Posterior
from gpdstan.runtime import progress
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.samplers.diagnostics import energy_bfmi
from gpdstan.samplers.draws import (
    MINOR_SHARE,
    SLIGHT_SHARE,
    Diagnostics,
    Draws,
    as_named,
    convergence_table,
    mixing_problems,
    picked,
    pilot_problems,
    weight_details,
    weight_problems,
)
from gpdstan.samplers.modes import merged
from gpdstan.samplers.pilot import WeightedSample, systematic_indices
from gpdstan.samplers.regions import Regions, run_chain_pilot
from gpdstan.samplers.sinh_arcsinh import SinhArcsinh
from gpdstan.samplers.stan_target import choose_smoothing, plan_for, sampler_data
from gpdstan.series.limits import MAX_DRAWS, whole_number

_USUAL_CHAINS = 4
_FIRST_DRAWS = 500
_USUAL_ACCEPTANCE = 0.9
_FIRST_DEPTH, _LAST_DEPTH = 8, 10
_MOST_ATTEMPTS = 4
_MOST_WORK = 1e8  # observations times gradients, past which a mode gets no further attempt
_MOST_WORK_IF_MINOR = 2e7
_MINOR_LENIENCY = 10  # a minor mode may have this many times the share of bad transitions
MOST_DIVERGENT = 0.002  # share of transitions
_MOST_AT_FULL_DEPTH = 0.01  # likewise
_LEAST_BFMI = 0.3
_LEAST_EFFICIENCY = 0.5  # of the correction's weights, below which Stan's target is made more exact
# Coarser nodes overstate the density in its tails, where a chain can then stay.
NODE_TOLERANCE = 0.05


@dataclass(frozen=True, kw_only=True)
class NutsSettings:
    """The options of NUTS; `GPDINGARCH.fit` documents them."""

    chains: int = _USUAL_CHAINS
    draws: int | None = None
    warmup: int = 100
    target_accept: float = _USUAL_ACCEPTANCE
    adapt_delta: float | None = None  # cmdstanpy's name for `target_accept`, which it sets
    max_treedepth: int | None = None
    output_dir: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        whole_number("chains", self.chains, 1, 64)
        whole_number("warmup", self.warmup, 10, MAX_DRAWS)
        if self.draws is not None:
            whole_number("draws", self.draws, 10, MAX_DRAWS // self.chains)
        if self.max_treedepth is not None:
            whole_number("max_treedepth", self.max_treedepth, 1, 20)
        if self.adapt_delta is not None:
            if self.target_accept not in (_USUAL_ACCEPTANCE, self.adapt_delta):
                raise InputError("adapt_delta is another name for target_accept: give only one")
            object.__setattr__(self, "target_accept", self.adapt_delta)
        if not 0 < self.target_accept < 1:
            name = "target_accept" if self.adapt_delta is None else "adapt_delta"
            raise InputError(f"{name} must be between 0 and 1, not {self.target_accept}")

    @property
    def iterations(self) -> int:
        """Of all the chains, at the first attempt."""
        return self.chains * (self.warmup + (self.draws or _FIRST_DRAWS))


@dataclass(frozen=True)
class _Attempt:
    """What is tightened when a run falls short."""

    draws: int
    target_accept: float
    max_depth: int
    efficiency: float = 0.85  # wanted of the reweighting
    most_smoothing: float = 1.0
    node_tolerance: float = NODE_TOLERANCE


def stricter_acceptance(target_accept: float) -> float:
    """Give the rate to aim at after divergences: a third as many rejections."""
    return 1 - (1 - target_accept) / 3


def typed_statistics(statistics: dict[str, Floats]) -> dict[str, np.ndarray]:
    """Give Stan's sampler columns the types that ArviZ expects."""
    kinds = {"tree_depth": int, "n_steps": int, "diverging": bool}
    return {name: array.astype(kinds.get(name, float)) for name, array in statistics.items()}


def transition_details(statistics: dict[str, Floats], max_depth: int) -> Diagnostics:
    """Measure Stan's transitions as they were run, before any resampling."""
    return {
        "transitions": statistics["diverging"].size,
        "divergences": int(statistics["diverging"].sum()),
        "max_depth": max_depth,
        "at_max_depth": int((statistics["tree_depth"] >= max_depth).sum()),
        "e_bfmi": float(energy_bfmi(statistics["energy"]).min()),
        "gradients": int(statistics["n_steps"].sum()),
    }


def transition_problems(details: Diagnostics, *, minor: bool) -> dict[str, str]:
    """Say which of the `transition_details` fall short, by their names there."""
    allowed = details["transitions"] * (_MINOR_LENIENCY if minor else 1)
    divergences, deep, bfmi = details["divergences"], details["at_max_depth"], details["e_bfmi"]
    problems = {}
    if divergences > MOST_DIVERGENT * allowed:
        problems["divergences"] = f"{divergences} transitions diverged"
    if deep > _MOST_AT_FULL_DEPTH * allowed:
        problems["at_max_depth"] = (
            f"{deep} transitions hit the tree depth of {details['max_depth']} (max_treedepth)"
        )
    if not bfmi >= _LEAST_BFMI:
        problems["e_bfmi"] = f"a chain's E-BFMI is {bfmi:.2f} (needs {_LEAST_BFMI})"
    return problems


class _ModeSampler:
    """Samples one mode, trying harder until the checks pass or the budget is spent."""

    def __init__(
        self, posterior: Posterior, pilot: WeightedSample, regions: Regions, mode: int, seed: int
    ) -> None:
        self.posterior, self.pilot, self.regions, self.mode = posterior, pilot, regions, mode
        self.rng = stream(seed, "nuts", mode)
        weights = regions.weights_within(pilot)[mode]
        self.share = float(weights.sum())
        self.weights = weights / weights.sum()
        self.whitened = (pilot.points - regions.centres[mode]) @ regions.whiteners[mode].T
        self.transform = SinhArcsinh.fitted(self.whitened, self.weights)
        self.files: dict[str, bytes] = {}  # of the last attempt, if they are to be kept

    def _run(self, engine: Engine, settings: NutsSettings, attempt: _Attempt) -> Draws:
        posterior, pilot, regions, mode = self.posterior, self.pilot, self.regions, self.mode
        shares = regions.log_shares(pilot.points)[mode]
        smoothing = choose_smoothing(posterior, pilot, shares, attempt.efficiency)
        smoothing = min(smoothing, attempt.most_smoothing)
        plan = plan_for(
            posterior, pilot.points, self.weights, smoothing, attempt.node_tolerance, self.rng
        )
        starts = self.whitened[systematic_indices(self.rng, self.weights, settings.chains)]
        keeps_files = engine.gives_stan_fit or settings.output_dir is not None
        run = NutsRun(
            [{"whitened": start} for start in self.transform.undo(starts)],
            settings.warmup,
            attempt.draws,
            derive_seed(int(self.rng.integers(2**31))),
            attempt.target_accept,
            attempt.max_depth,
            keeps_files=keeps_files,
        )
        # Names cost the embedded engine time, and only files and `Fit.stan_fit` show them.
        program = posterior.tuned_program(named=keeps_files)
        assert program is not None
        data = program.data | sampler_data(
            posterior, plan, smoothing, regions, mode, self.transform
        )
        title = f"Sampling mode {mode + 1}" if len(regions.centres) > 1 else "Sampling"
        with progress.long_task(title, settings.chains * (run.warmup + run.draws)) as report:
            output = engine.sample(program.code, data, run, report)

        whitened = output.values[..., : len(posterior.names)]
        statistics = output.statistics
        sampled = np.concatenate(whitened)
        points = regions.centres[mode] + self.transform.apply(sampled) @ regions.spreads[mode].T
        exact = posterior.log_density(points) + regions.log_shares(points)[mode]
        exact += self.transform.log_slopes(sampled)
        log_weights = np.nan_to_num(exact - statistics["lp"].ravel(), nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(log_weights.max()):
            raise SamplingError("Stan's draws have no exact probability; try variance='affine'")
        chosen = systematic_indices(self.rng, softmax(log_weights), len(points))
        details = weight_details(log_weights) | transition_details(statistics, attempt.max_depth)
        details |= {
            "draws": attempt.draws,
            "target_accept": attempt.target_accept,
            "smoothing": smoothing,
            "nodes": plan.nodes.shape[1],
            "moving_rows": plan.steps.size - len(plan.nodes),
        }
        self.files = output.files
        typed = typed_statistics(statistics)
        files = [output.files if engine.gives_stan_fit else {}]
        values = as_named(posterior, points).reshape(whitened.shape)
        ran = Draws(values, np.empty(0), typed, details, weight_problems(log_weights), files)
        kept = picked(ran, chosen.reshape(whitened.shape[:2]))
        return replace(kept, convergence=convergence_table(kept.values))

    def sample(self, engine: Engine, settings: NutsSettings, pilot_values: Floats) -> Draws:
        names = self.posterior.names
        minor = self.share < MINOR_SHARE
        in_all = _USUAL_CHAINS * _FIRST_DRAWS / (2 if minor else 1)
        draws = settings.draws or math.ceil(in_all / min(settings.chains, _USUAL_CHAINS))
        attempt = _Attempt(draws, settings.target_accept, settings.max_treedepth or _FIRST_DEPTH)
        work = 0.0
        most_work = _MOST_WORK_IF_MINOR if minor else _MOST_WORK
        for _ in range(_MOST_ATTEMPTS):
            result = self._run(engine, settings, attempt)
            details = result.details
            inexact = result.problems + pilot_problems(names, result, pilot_values, self.weights)
            mixing = mixing_problems(names, result.convergence, self.share)
            stuck = transition_problems(details, minor=minor)
            problems = [*mixing, *stuck.values(), *inexact] if self.share >= SLIGHT_SHARE else []
            work += details["gradients"] * self.posterior.z.size
            if settings.max_treedepth:  # a limit that the user set is not raised
                stuck.pop("at_max_depth", None)
            mendable = bool(stuck) or (bool(mixing or inexact) and not settings.draws)
            if not problems or work > most_work or not mendable:
                break
            if "divergences" in stuck:
                attempt = replace(attempt, target_accept=stricter_acceptance(attempt.target_accept))
            if "at_max_depth" in stuck:
                attempt = replace(attempt, max_depth=_LAST_DEPTH)
            if inexact or details["efficiency"] < _LEAST_EFFICIENCY:
                attempt = replace(attempt, node_tolerance=attempt.node_tolerance / 4)
            if result.problems or details["efficiency"] < _LEAST_EFFICIENCY:
                attempt = replace(attempt, most_smoothing=details["smoothing"] / 2.5)
            if (mixing or inexact) and not settings.draws:
                attempt = replace(attempt, draws=2 * attempt.draws)
        return replace(result, problems=problems)


def sample_nuts(posterior: Posterior, settings: NutsSettings, seed: int, engine: Engine) -> Draws:
    """Find the modes, sample each with Stan, and weigh them by their mass."""
    folder = None if settings.output_dir is None else prepared_folder(settings.output_dir)
    found = run_chain_pilot(posterior, seed, settings.chains * (settings.draws or _FIRST_DRAWS))
    pilot, regions = found.pilot, found.regions
    samplers = [
        _ModeSampler(posterior, pilot, regions, m, seed) for m in range(len(regions.centres))
    ]
    pilot_values = as_named(posterior, pilot.points)
    modes = [sampler.sample(engine, settings, pilot_values) for sampler in samplers]
    if folder is not None:
        write_runs(folder, [sampler.files for sampler in samplers], seed)
    details = found.details | {
        "divergences": sum(mode.details["divergences"] for mode in modes),
        "at_max_depth": sum(mode.details["at_max_depth"] for mode in modes),
        "e_bfmi": min(mode.details["e_bfmi"] for mode in modes),
        "efficiency": min(mode.details["efficiency"] for mode in modes),
        "pareto_k": max(mode.details["pareto_k"] for mode in modes),
    }
    shares = np.array([sampler.share for sampler in samplers])
    draws = merged(modes, shares, details, stream(seed, "merge"))
    return replace(draws, problems=draws.problems + found.problems)
