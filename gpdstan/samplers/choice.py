"""Choose a sampler, and run it. docs/fitting.md has the rule as a table."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Literal

from gpdstan.engines.choice import get_engine
from gpdstan.errors import InputError, SamplingError
from gpdstan.model.interface import Posterior, SamplerPolicy
from gpdstan.runtime.records import Record
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.draws import Draws
from gpdstan.samplers.gibbs.run import GibbsSettings, sample_gibbs
from gpdstan.samplers.importance import ImportanceSettings, sample_importance
from gpdstan.samplers.nuts import NutsSettings, sample_nuts
from gpdstan.samplers.plain_nuts import sample_plain_program
from gpdstan.version import __version__

Method = Literal["nuts", "gibbs", "importance"]
Options = Mapping[str, object]

# What can be asked for in place of a method, beside None: importance sampling, and then NUTS.
DEFAULT = "default"  # NUTS, wherever it is bearable
QUICK = "auto"  # NUTS, wherever it takes only seconds
ROUGH = "rough"  # no more than a forecast needs

ROUGH_OPTIONS: Record = {"ess": 200, "checks": "weights"}
_SETTINGS = {"nuts": NutsSettings, "gibbs": GibbsSettings, "importance": ImportanceSettings}


@dataclass(frozen=True)
class Run:
    """How a fit was made."""

    method: str
    engine: str
    engine_version: str
    seed: int
    seconds: float
    options: Record  # the sampler's settings
    version: str


def sampler_settings(
    method: str, options: Options
) -> NutsSettings | GibbsSettings | ImportanceSettings:
    """Check a method's name and options."""
    if method not in _SETTINGS:
        raise InputError(f"method must be 'nuts', 'gibbs' or 'importance', not {method!r}")
    known = [field.name for field in fields(_SETTINGS[method])]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"method={method!r} has no option {unknown[0]!r}; it has {', '.join(known)}"
        )
    settings: NutsSettings | GibbsSettings | ImportanceSettings = _SETTINGS[method](**options)
    return settings


def attempts(
    policy: SamplerPolicy, length: int, asked: str | None, options: Options
) -> list[tuple[str, Options]]:
    """List the methods to try on a series, with their options, until one passes its checks."""
    if policy.only:
        return [(policy.only, {})]
    if asked not in (None, DEFAULT, QUICK, ROUGH):
        return [(asked, options)]
    if set(options) - {field.name for field in fields(ImportanceSettings)}:
        return [("nuts", options)]
    longest = {DEFAULT: policy.longest_for_nuts, QUICK: policy.longest_for_quick_nuts}
    if length <= longest.get(str(asked), 0):
        return [("nuts", options)]
    if asked == ROUGH and policy.rough_will_do:
        options = ROUGH_OPTIONS
    # A rough fit, as of one series among many, would take as long by NUTS as hundreds of others.
    if options.get("checks") == "weights" or length > policy.longest_for_nuts:
        return [("importance", options)]
    return [("importance", options), ("nuts", {})]


def _run(
    posterior: Posterior, method: str, engine: str, seed: int, options: Options
) -> tuple[Draws, Run]:
    started = time.perf_counter()
    acceptance = posterior.model.samplers.acceptance
    if method == "nuts" and acceptance and "adapt_delta" not in options:
        options = {"target_accept": acceptance, **options}
    settings = sampler_settings(method, options)
    stan = get_engine(engine)
    if isinstance(settings, ImportanceSettings):
        draws = sample_importance(posterior, settings, seed)
    elif isinstance(settings, GibbsSettings):
        draws = sample_gibbs(posterior, settings, seed)
    elif settings.iterations * posterior.z.size > posterior.model.samplers.most_nuts_steps:
        raise SamplingError(
            f"NUTS would take most of an hour, or more, on {posterior.z.size:,} values of this"
            " model: use method='importance', fewer draws, or only the latest values"
        )
    elif posterior.tuned_program(named=False) is None:
        draws = sample_plain_program(posterior, settings, options, seed, stan)
    else:
        draws = sample_nuts(posterior, settings, seed, stan)
    seconds = time.perf_counter() - started
    # A saved or updated fit does not write to the folder again.
    kept = {name: x for name, x in asdict(settings).items() if name != "output_dir"}
    return draws, Run(method, stan.name, stan.version, seed, seconds, kept, __version__)


def sample(
    posterior: Posterior, asked: str | None, engine: str, seed: int, **options: object
) -> tuple[Draws, Run]:
    """Sample by the `attempts`, leaving it to the caller to warn of problems."""
    if not posterior.names:
        raise InputError("every parameter is fixed, so there is nothing to fit: use simulate")
    policy = posterior.model.samplers
    for method, own in attempts(policy, len(posterior.data.y), asked, options):
        with using_cores(None):
            draws, run = _run(posterior, method, engine, seed, own)
        if not draws.problems:
            break
    if draws.problems and method == "importance" != asked:
        draws.problems.append("NUTS was not tried, since it would take far longer")
    return draws, run
