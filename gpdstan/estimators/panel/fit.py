"""Sample the panel's posterior, and keep what its series and its user need of that."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gpdstan.engines.choice import get_engine
from gpdstan.errors import InputError, SamplingError
from gpdstan.estimators.panel.building import Request, approximated
from gpdstan.estimators.panel.laplace import Approximation
from gpdstan.estimators.panel.member import MemberPosterior
from gpdstan.estimators.panel.placed import Placed
from gpdstan.estimators.panel.population import DRAWS, Population
from gpdstan.estimators.panel.programs import PanelProgram, paths_program
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.model.interface import StanProgram
from gpdstan.results.fit import Fit
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.progress import task
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import Options, Run
from gpdstan.samplers.draws import Draws
from gpdstan.samplers.nuts import NutsSettings
from gpdstan.samplers.plain_nuts import PlainProgram, inverse_metric, run_plain_program
from gpdstan.version import __version__

LAPLACE = "laplace"
_CHAINS = 4  # independent draws have none, but ArviZ and the diagnostics expect some
# The most values of counts, and of signed series, that NUTS samples in about a minute.
_MOST_FOR_NUTS = {True: 4000, False: 60}
_METRIC_DRAWS_EACH = 12  # for each parameter
_ACCEPTANCE = 0.85


class Estimate(NamedTuple):
    """A series' `MemberPosterior.own_record`, its values, and their `Draws.convergence`."""

    record: SavedRecord
    values: Floats
    convergence: Floats


def _independent(count: int) -> Floats:
    return np.tile([DRAWS, DRAWS, np.nan], (count, 1))


@dataclass(frozen=True, eq=False)
class Lender:
    """All that a worker needs of a panel's fit."""

    model: PanelSpec
    population: Population
    run: Run
    problems: list[str]

    def fit_of(self, series: Placed, estimate: Estimate | None) -> Fit:
        """Give a series' part, which is estimated now if it was not in the sample."""
        if estimate is None:
            design, values = self.population.estimated(series)
            posterior = MemberPosterior(self.model, self.population, design)
            convergence = _independent(values.shape[1])
        else:
            record, values, convergence = estimate
            posterior = MemberPosterior.from_own_record(
                self.model, self.population, series.data, record
            )
        draws = Draws(
            values.reshape(_CHAINS, -1, values.shape[1]), convergence, {}, {}, self.problems
        )
        return Fit(
            posterior, draws, replace(self.run, seed=derive_seed(self.run.seed, series.label))
        )

    def paths_in_stan(
        self, fits: Mapping[str, Fit], horizon: int, count: int, seed: int, engine: str
    ) -> dict[str, Ints]:
        """Draw series' joint paths in generated quantities, but for any without a future."""
        inputs = {}
        for label, fit in fits.items():
            posterior: MemberPosterior = fit.posterior  # type: ignore[assignment]
            with suppress(InputError):
                future = fit.futures(horizon)[0][fit]
                inputs[label] = posterior.future_inputs(fit.sample.rows, future, np.arange(DRAWS))
        if not inputs:
            return {}
        program = paths_program(self.population.layout.counts, list(inputs.values()))
        drawn = get_engine(engine).generate(
            program.code, program.data, count, derive_seed(seed, "joint")
        )
        paths = drawn.reshape(count, len(inputs), -1).astype(np.int64)
        ends = (x.effects.shape[1] for x in inputs.values())
        return {
            x: paths[:, n, end - horizon : end]
            for n, (x, end) in enumerate(zip(inputs, ends, strict=True))
        }


@dataclass(frozen=True, eq=False)
class PanelFit:
    """The joint posterior of the shared parameters and of those of the series in the sample."""

    lender: Lender
    names: list[str]
    sample: Draws
    records: dict[str, SavedRecord]  # by label
    places: dict[str, list[int]]  # of each one's own values, among the names

    @property
    def reported(self) -> Draws:
        """The sample without the common movement, which comes last."""
        count, sample = len(self.names) - len(self.lender.population.steps), self.sample
        return replace(
            sample, values=sample.values[..., :count], convergence=sample.convergence[:count]
        )

    def estimate_of(self, label: str) -> Estimate | None:
        """Give that of a series, if it was in the sample."""
        if label not in self.places:
            return None
        own = self.places[label]
        values = _kept(self.sample.values[..., own])
        return Estimate(self.records[label], values, self.sample.convergence[own])

    def record(self) -> Record:
        """Describe it in plain numbers, lists, text and arrays."""
        lender, sample = self.lender, self.sample
        return {
            "model": lender.model.record(),
            "population": lender.population.record(),
            "run": asdict(lender.run),
            "sample": {name: x for name, x in vars(sample).items() if name != "stan_files"},
            **{name: getattr(self, name) for name in ("names", "records", "places")},
        }

    @classmethod
    def from_record(cls, record: SavedRecord, kind: type[PanelSpec]) -> Self:
        """Invert `record`."""
        sample = Draws(**record["sample"])
        population = Population.from_record(record["population"])
        model, run = kind.from_record(record["model"]), Run(**record["run"])
        lender = Lender(model, population, run, sample.problems)
        return cls(lender, record["names"], sample, record["records"], record["places"])


def _kept(values: Floats) -> Floats:
    """Take `DRAWS` rows, evenly spaced, from (chain, draw, parameter)."""
    rows = values.reshape(-1, values.shape[-1])
    result: Floats = rows[np.linspace(0, len(rows) - 1, DRAWS).round().astype(int)]
    return result


def plain_program(program: PanelProgram, own: StanProgram, seed: int) -> PlainProgram:
    """Give starting values and a metric to one of its forms, from the approximation."""
    count = _METRIC_DRAWS_EACH * program.posterior.size
    starts = program.initial_values(program.approximation.draw(stream(seed, "pilot"), count))
    metric = inverse_metric(own, starts)
    return PlainProgram(
        own.code, own.data, [*starts[:_CHAINS]], metric, False, program.columns(), []
    )


def _by_nuts(program: PanelProgram, engine: str, seed: int, options: Options) -> Draws:
    options = (
        {"target_accept": _ACCEPTANCE} | dict(options) if "adapt_delta" not in options else options
    )
    plain = plain_program(program, program.without_forecast(), seed)
    settings = NutsSettings(**options)  # type: ignore[arg-type]
    names, draws, _ = run_plain_program(plain, settings, options, seed, get_engine(engine))
    if stuck := [name for name in program.posterior.names if name not in names]:
        raise SamplingError(f"NUTS never moved {stuck[0]}: try method='laplace'")
    return draws


def _by_laplace(found: Approximation, seed: int) -> Draws:
    values = found.draw(stream(seed, LAPLACE), DRAWS).reshape(_CHAINS, DRAWS // _CHAINS, -1)
    return Draws(values, _independent(values.shape[-1]), {}, {}, found.problems)


def fit_panel_model(
    request: Request, method: str | None, engine: str, seed: int, options: Options
) -> PanelFit:
    """Sample by "nuts" or "laplace", or by default by the first where it is quick enough."""
    started = time.perf_counter()
    with using_cores(None), task("Finding what the series share"):
        found, own_prior = approximated(request)
        posterior = found.posterior
        if method is None:
            is_small = posterior.rows.z.size <= _MOST_FOR_NUTS[request.counts]
            method = "nuts" if is_small or options else LAPLACE
        if method == "nuts":
            sample = _by_nuts(PanelProgram(repr(request.model), found), engine, seed, options)
        elif options:
            raise InputError(f"method={method!r} has no option {next(iter(options))!r}")
        else:
            sample = _by_laplace(found, seed)
    values = _kept(sample.values)
    population = Population.of(posterior, own_prior, values, seed)
    records, places = {}, {}
    for n, design in enumerate(posterior.designs):
        own = places[design.series.label] = posterior.own_places(n)
        design = design.with_slopes(values[:, own[1:]].mean(axis=0))
        records[design.series.label] = MemberPosterior(
            request.model, population, design
        ).own_record()
    stan = get_engine(engine)
    kept: Record = {k: x for k, x in options.items() if k != "output_dir"}  # type: ignore[misc]
    seconds = time.perf_counter() - started
    run = Run(method, stan.name, stan.version, seed, seconds, kept, __version__)
    lender = Lender(request.model, population, run, sample.problems)
    return PanelFit(lender, posterior.names, sample, records, places)  # type: ignore[arg-type]
