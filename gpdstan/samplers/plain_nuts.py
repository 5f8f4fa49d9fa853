"""NUTS on a plain Stan program: a small model's own, or one that was exported."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from gpdstan.engines.base import Engine, NutsOutput, NutsRun, StanData
from gpdstan.engines.choice import stans_coordinates
from gpdstan.engines.output_files import prepared_folder, write_runs
from gpdstan.errors import EngineError, InputError, ProgramError, SamplingError, UnsupportedError
from gpdstan.model.forecast_origin import ForecastOrigin
from gpdstan.model.interface import Posterior, StanProgram
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.progress import long_task
from gpdstan.runtime.seeds import derive_seed, stream
from gpdstan.samplers.draws import Draws, convergence_table, mixing_problems
from gpdstan.samplers.importance import ImportanceSettings, sample_importance
from gpdstan.samplers.nuts import (
    NutsSettings,
    stricter_acceptance,
    transition_details,
    transition_problems,
    typed_statistics,
)

ACCEPTANCE = 0.95  # higher than a tuned program's, whose coordinates are made to suit the posterior
METRIC_DRAWS = 2000
_DRAWS_FOR_A_METRIC = 5  # distinct ones for each parameter, or their covariance would mislead
_PILOT = ImportanceSettings(ess=400, checks="weights")
_DRAWS, _DEPTH = 500, 10
_WARMUP_OF_THE_STEP_SIZE, _WARMUP_OF_THE_METRIC = 100, 400
_MOST_FOR_A_DENSE_METRIC = 12  # parameters: with more, that warm-up is too short to learn one
_ATTEMPTS = 3


@dataclass(frozen=True)
class PlainProgram:
    """A program and its data, with what is known of its posterior."""

    code: str
    data: StanData
    starts: list[StanData]
    inverse_metric: Floats | None
    edited: bool  # since those two were found
    columns: dict[str, str]  # Stan's names for the model's parameters, by ours
    added: list[str]  # the variables of the parameters block that are not the model's


def inverse_metric(program: StanProgram, values: Sequence[StanData]) -> Floats | None:
    """Give some draws' covariance in Stan's own coordinates, if there are enough of them."""
    points = stans_coordinates(program.code, program.data, list(values))
    if points is None or len(np.unique(points, axis=0)) <= _DRAWS_FOR_A_METRIC * points.shape[1]:
        return None
    covariance = np.atleast_2d(np.cov(points.T))
    symmetric: Floats = (covariance + covariance.T) / 2
    return symmetric


def _first_run(
    program: PlainProgram, settings: NutsSettings, given: Collection[str], seed: int
) -> NutsRun:
    """Keep the fit's metric if nothing was edited. Otherwise it is only where warm-up starts."""
    metric = program.inverse_metric
    keeps = metric is not None and not program.edited
    dense = keeps or len(program.columns) + len(program.added) <= _MOST_FOR_A_DENSE_METRIC
    accept_is_given = "adapt_delta" in given or "target_accept" in given
    usual_warmup = _WARMUP_OF_THE_STEP_SIZE if keeps else _WARMUP_OF_THE_METRIC
    return NutsRun(
        list(islice(cycle(program.starts or [{}]), settings.chains)),
        settings.warmup if "warmup" in given else usual_warmup,
        settings.draws or _DRAWS,
        derive_seed(seed, "exported"),
        settings.target_accept if accept_is_given else ACCEPTANCE,
        settings.max_treedepth or _DEPTH,
        "dense_e" if dense else "diag_e",
        metric if dense or metric is None else np.diag(metric),
        keeps,
    )


def _sampled(engine: Engine, program: PlainProgram, run: NutsRun) -> NutsOutput:
    with long_task("Sampling", len(run.starts) * (run.warmup + run.draws)) as report:
        try:
            return engine.sample(program.code, program.data, run, report)
        except EngineError as error:
            if isinstance(error, ProgramError | UnsupportedError) or not program.edited:
                raise
        # An edit, such as a narrower constraint, can rule out the exported starting values.
        afresh = replace(run, starts=[{}] * len(run.starts), inverse_metric=None)
        return engine.sample(program.code, program.data, afresh, report)


def _judged(program: PlainProgram, output: NutsOutput, run: NutsRun) -> tuple[list[str], Draws]:
    """Pick out the parameters, by the names that users know, and check their chains."""
    at = {column: j for j, column in enumerate(output.columns)}
    chosen = {name: at[column] for name, column in program.columns.items() if column in at}
    # One that an edit made a constant is no longer a parameter.
    stuck = np.ptp(output.values, axis=(0, 1)) == 0
    chosen = {name: j for name, j in chosen.items() if not stuck[j] or stuck.all()}
    for column, j in at.items():
        if column.partition("[")[0] in program.added and j not in chosen.values():
            chosen[column] = j
    if not chosen:
        raise InputError("the program has no parameters, so there is nothing to fit")
    names = list(chosen)
    values = output.values[..., list(chosen.values())]
    table = convergence_table(values)
    details = transition_details(output.statistics, run.max_depth)
    problems = [
        *mixing_problems(names, table, 1.0),
        *transition_problems(details, minor=False).values(),
    ]
    return names, Draws(values, table, typed_statistics(output.statistics), details, problems)


def _harder(run: NutsRun, names: list[str], draws: Draws, settings: NutsSettings) -> NutsRun | None:
    """Change what may mend a run's problems, unless nothing that is left open would."""
    harder = run
    if "divergences" in transition_problems(draws.details, minor=False):
        harder = replace(harder, target_accept=stricter_acceptance(run.target_accept))
    if settings.draws is None and mixing_problems(names, draws.convergence, 1.0):
        harder = replace(harder, draws=2 * run.draws)
    return None if harder is run else replace(harder, seed=derive_seed(run.seed, "again"))


def run_plain_program(
    program: PlainProgram,
    settings: NutsSettings,
    given: Collection[str],
    seed: int,
    engine: Engine,
    *,
    for_stan_fit: bool = False,
) -> tuple[list[str], Draws, NutsOutput]:
    """Sample, trying harder if the checks fail. `given` names the settings that the user chose.

    Return the parameters' names, their draws, and all that Stan wrote.
    """
    folder = None if settings.output_dir is None else prepared_folder(settings.output_dir)
    run = _first_run(program, settings, given, seed)
    run = replace(run, keeps_files=folder is not None or for_stan_fit)
    for _ in range(_ATTEMPTS):
        output = _sampled(engine, program, run)
        names, draws = _judged(program, output, run)
        if (harder := _harder(run, names, draws, settings)) is None:
            break
        run = harder
    if folder is not None:
        write_runs(folder, [output.files], seed)
    return names, draws, output


def sample_plain_program(
    posterior: Posterior, settings: NutsSettings, given: Collection[str], seed: int, engine: Engine
) -> Draws:
    """Sample a model that has no tuned program. A pilot gives only the starts and the metric."""
    pilot = sample_importance(posterior, _PILOT, derive_seed(seed, "pilot"))
    own = posterior.plain_program(ForecastOrigin.of(posterior.data, 0))
    # Forecasts come later, from the stored draws.
    code = own.code.partition("\ngenerated quantities {")[0] + "\n"
    starts = posterior.initial_values(stream(seed, "inits").choice(pilot.rows, settings.chains))
    metric = inverse_metric(own, posterior.initial_values(pilot.spread_rows(METRIC_DRAWS)))
    columns = posterior.table.stan_columns()
    program = PlainProgram(code, own.data, [*starts], metric, False, columns, [])
    names, draws, output = run_plain_program(
        program, settings, given, seed, engine, for_stan_fit=engine.gives_stan_fit
    )
    if stuck := [name for name in posterior.names if name not in names]:
        raise SamplingError(f"NUTS never moved {stuck[0]}: try method='importance'")
    return replace(draws, stan_files=[output.files if engine.gives_stan_fit else {}])
