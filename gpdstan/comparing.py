"""`compare_samplers`, for one series or for a collection."""

from typing import Any

from gpdstan.batch.loading import AnyFit
from gpdstan.batch.many import fit_many
from gpdstan.errors import InputError
from gpdstan.estimators.base import AnyModel, Estimator
from gpdstan.estimators.panel.fit import LAPLACE
from gpdstan.evaluate.samplers import SamplerComparison
from gpdstan.runtime.progress import showing_progress
from gpdstan.runtime.seeds import derive_seed, resolve_seed
from gpdstan.runtime.threads import using_cores
from gpdstan.samplers.choice import sampler_settings
from gpdstan.series.inputs import SeriesLike, TableLike
from gpdstan.series.observations import Observations


def compare_samplers(
    model: AnyModel | AnyFit,
    y: Any,
    *,
    diff: int = 0,
    exog: TableLike | None = None,
    exposure: SeriesLike | None = None,
    seed: int | None = None,
    engine: str = "auto",
    nuts: dict[str, Any] | None = None,
    gibbs: dict[str, Any] | None = None,
    importance: dict[str, Any] | None = None,
    cores: int | None = None,
    progress: bool = False,
    **table_options: Any,
) -> SamplerComparison:
    """Check Stan's posterior against another sampler's.

    For the paper's model that is the data-augmented Gibbs sampler. For the others,
    which it cannot fit, it is importance sampling, or for a `PanelINGARCH` its quick approximation.

    Parameters
    ----------
    model : any single model, AutoGPDINGARCH, Fit, ExportedFit or ManyFit
        The model to fit twice, or the first of two fits.
    y : series, table, Fit, ExportedFit or ManyFit
        The series, or for a `PanelINGARCH` the table, to fit `model` to; or two fits already made,
        by any methods, which must not come from one run.
    diff, exog, exposure, seed, engine, cores, progress
        As in `GPDINGARCH.fit`.
    nuts, gibbs, importance : dict, optional
        Options for each sampler, as in `GPDINGARCH.fit`.
    **table_options
        For a table: ``group``, ``column`` and so on, as in `fit_many`. `exog` then names columns.

    Returns
    -------
    SamplerComparison

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> gs.compare_samplers(gs.GPDINGARCH(q=0, family="gp"), y[:200], seed=1).verdict
    'agree'
    """
    if isinstance(model, AnyFit) and isinstance(y, AnyFit):
        return SamplerComparison(model, y)
    if not isinstance(model, Estimator) or isinstance(y, AnyFit):
        raise InputError("give a model and a series, or two fits")
    seed = resolve_seed(seed)
    if model.split()[0] is None:
        if gibbs or importance:
            raise InputError("the panel model is checked against an approximation, with no options")
        shared: dict[str, Any] = {
            "exog": exog,
            "exposure": exposure,
            "diff": diff,
            "engine": engine,
            "workers": 1,
        }
        shared |= {"progress": progress, **table_options}
        with using_cores(cores):
            quick = fit_many(y, model, method=LAPLACE, seed=derive_seed(seed, LAPLACE), **shared)
            exact = fit_many(y, model, method="nuts", seed=seed, **shared, **(nuts or {}))
        return SamplerComparison(exact, quick)
    if table_options:
        raise TypeError(f"compare_samplers() got an unexpected keyword {min(table_options)!r}")
    data = Observations.of(y, diff, exog, exposure=exposure)
    other = model.checked_by
    unused = "importance" if other == "gibbs" else "gibbs"
    methods = {"nuts": nuts or {}, "gibbs": gibbs or {}, "importance": importance or {}}
    if methods.pop(unused):
        raise InputError(f"this model is checked against {other}, so {unused} takes no options")
    for method, options in methods.items():
        sampler_settings(method, options)
    with using_cores(cores), showing_progress(progress):
        # Separate seeds give separate mode searches, so a mode that one misses shows.
        # NUTS goes last, since the other is quicker, and Gibbs may refuse the model.
        second, first = (
            model.fit_observations(
                data, method, engine, derive_seed(seed, method), **methods[method]
            )
            for method in (other, "nuts")
        )
    return SamplerComparison(first, second)
