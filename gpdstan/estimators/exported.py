"""`fit_exported`."""

import os
import time
from collections.abc import Collection
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np

from gpdstan.engines.base import Engine, NutsOutput, NutsRun
from gpdstan.engines.choice import get_engine
from gpdstan.engines.output_files import as_files, prepared_folder, write_runs
from gpdstan.errors import ConvergenceWarning, EngineError, InputError, ProgramError, warn
from gpdstan.estimators.exported_folder import ExportedFolder
from gpdstan.estimators.fitting import sampler_settings
from gpdstan.results.export import ACCEPTANCE
from gpdstan.results.exported_fit import ExportedFit, variables_of
from gpdstan.runtime.progress import showing_progress, task
from gpdstan.runtime.seeds import derive_seed, resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.draws import Draws, convergence_table, mixing_problems
from gpdstan.samplers.nuts import (
    NutsSettings,
    stricter_acceptance,
    transition_details,
    transition_problems,
    typed_statistics,
)

_DRAWS, _DEPTH = 500, 10
_WARMUP_OF_THE_STEP_SIZE, _WARMUP_OF_THE_METRIC = 100, 400
_MOST_FOR_A_DENSE_METRIC = 12  # parameters: with more, that warm-up is too short to learn one
_ATTEMPTS = 3


def _first_run(
    folder: ExportedFolder, settings: NutsSettings, given: Collection[str], seed: int
) -> NutsRun:
    """Keep the fit's metric if nothing was edited. Otherwise it is only where warm-up starts."""
    metric = folder.inverse_metric
    keeps = metric is not None and not folder.edited
    dense = keeps or len(folder.columns) + len(folder.added) <= _MOST_FOR_A_DENSE_METRIC
    accept_is_given = "adapt_delta" in given or "target_accept" in given
    usual_warmup = _WARMUP_OF_THE_STEP_SIZE if keeps else _WARMUP_OF_THE_METRIC
    return NutsRun(
        list(islice(cycle(folder.starts or [{}]), settings.chains)),
        settings.warmup if "warmup" in given else usual_warmup,
        settings.draws or _DRAWS,
        derive_seed(seed, "exported"),
        settings.target_accept if accept_is_given else ACCEPTANCE,
        settings.max_treedepth or _DEPTH,
        "dense_e" if dense else "diag_e",
        metric if dense or metric is None else np.diag(metric),
        keeps,
    )


def _sampled(engine: Engine, folder: ExportedFolder, run: NutsRun) -> NutsOutput:
    with task("Sampling", len(run.starts) * (run.warmup + run.draws)) as report:
        try:
            return engine.sample(folder.code, folder.data, run, report)
        except EngineError as error:
            if isinstance(error, ProgramError) or not folder.edited:
                raise
        # An edit, such as a narrower constraint, can rule out the exported starting values.
        afresh = replace(run, starts=[{}] * len(run.starts), inverse_metric=None)
        return engine.sample(folder.code, folder.data, afresh, report)


def _judged(folder: ExportedFolder, output: NutsOutput, run: NutsRun) -> tuple[list[str], Draws]:
    """Pick out the parameters, by the names that users know, and check their chains."""
    at = {column: j for j, column in enumerate(output.columns)}
    chosen = {name: at[column] for name, column in folder.columns.items() if column in at}
    # One that an edit made a constant is no longer a parameter.
    stuck = np.ptp(output.values, axis=(0, 1)) == 0
    chosen = {name: j for name, j in chosen.items() if not stuck[j] or stuck.all()}
    for column, j in at.items():
        if column.partition("[")[0] in folder.added and j not in chosen.values():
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


def fit_exported(
    folder: str | os.PathLike[str],
    *,
    engine: str = "auto",
    seed: int | None = None,
    cores: int | None = None,
    progress: bool = False,
    **options: Any,
) -> ExportedFit:
    """Run an exported Stan program by NUTS, with any changes that you have made to it.

    Parameters
    ----------
    folder : str or Path
        One that `Fit.export` or ``gpdstan export`` wrote. Its ``model.stan`` and ``data.json``
        may have been edited, and the program may ``#include`` files beside it.
    engine, seed, cores, progress
        As in `GPDINGARCH.fit`.
    **options
        Those of NUTS in `GPDINGARCH.fit`. Here ``adapt_delta`` is 0.95 and ``max_treedepth`` 10.
        ``warmup`` is 100, and 400 after an edit, since the metric must then be learnt again.

    Returns
    -------
    ExportedFit

    Raises
    ------
    EngineError
        With stanc's own message, if the program does not compile.

    Warns
    -----
    ConvergenceWarning
        If the checks still fail after two further attempts.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")[:100]
    >>> gs.GPDINGARCH(q=0, family="gp").fit(y, method="importance", seed=1).export("strikes")
    >>> list(gs.fit_exported("strikes", seed=1).summary().index)
    ['alpha0', 'alpha[1]', 'lam']
    """
    started = time.perf_counter()
    seed = resolve_seed(seed)
    sampler_settings("nuts", options)
    settings = NutsSettings(**options)
    read = ExportedFolder.read(folder)
    kept = None if settings.output_dir is None else prepared_folder(settings.output_dir)
    stan = get_engine(engine)
    run = _first_run(read, settings, options, seed)
    with using_cores(cores), showing_progress(progress):
        for _ in range(_ATTEMPTS):
            output = _sampled(stan, read, run)
            names, draws = _judged(read, output, run)
            if (harder := _harder(run, names, draws, settings)) is None:
                break
            run = harder
    if kept is not None:
        write_runs(kept, [as_files(output)], seed)
    if draws.problems:
        warn(
            f"the fit has not converged, so do not rely on it: {'; '.join(draws.problems[:4])}."
            " To mend it, raise draws, warmup or adapt_delta",
            ConvergenceWarning,
        )
    return ExportedFit(
        names,
        draws,
        variables_of(output),
        read.series,
        description=read.description,
        edited=read.edited,
        engine=stan.name,
        seed=seed,
        seconds=time.perf_counter() - started,
    )
