"""`fit_exported`."""

import os
import time
from typing import Any

from gpdstan.engines.choice import citing, get_engine
from gpdstan.errors import ConvergenceWarning, warn
from gpdstan.estimators.exported_folder import ExportedFolder
from gpdstan.results.exported_fit import ExportedFit, variables_of
from gpdstan.runtime.progress import reporting_progress
from gpdstan.runtime.seeds import resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import sampler_settings
from gpdstan.samplers.nuts import NutsSettings
from gpdstan.samplers.plain_nuts import run_plain_program


def fit_exported(
    folder: str | os.PathLike[str],
    *,
    engine: str = "auto",
    seed: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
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
        With stanc's own message, if the program does not compile; or if the embedded engine
        cannot compute all that it declares.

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
    stan = get_engine(engine)
    with using_cores(cores), reporting_progress(progress), citing(read.path):
        names, draws, output = run_plain_program(read, settings, options, seed, stan)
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
