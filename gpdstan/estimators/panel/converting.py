"""A panel's fit for other tools: ArviZ's groups, and the files of a plain Stan program."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpdstan.errors import InputError
from gpdstan.estimators.panel.building import Request, approximated
from gpdstan.estimators.panel.design import SeriesDesign
from gpdstan.estimators.panel.fit import PanelFit, plain_program
from gpdstan.estimators.panel.laplace import Approximation
from gpdstan.estimators.panel.likelihood import conditionals_of
from gpdstan.estimators.panel.posterior import PanelPosterior
from gpdstan.estimators.panel.programs import PanelProgram
from gpdstan.results.export import program_files
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.seeds import stream
from gpdstan.series.limits import MAX_POINTWISE_VALUES
from gpdstan.series.observations import Observations


def _built_again(fit: PanelFit, request: Request) -> Approximation:
    """Make the regression that was sampled, which is far larger than the data that give it."""
    found, _ = approximated(request)
    if found.posterior.names != fit.names:
        raise InputError("this version would choose other values to fit: update the fit first")
    return found


def _pointwise(posterior: PanelPosterior, values: Floats, seed: int) -> dict[str, np.ndarray]:
    likelihood, rng = posterior.likelihood, stream(seed, "replicates")
    if len(values) * likelihood.z.size > MAX_POINTWISE_VALUES:
        raise InputError("too many draws × values for pointwise arrays: pass pointwise=False")
    logs = np.empty((len(values), likelihood.z.size))
    replicates = np.empty(logs.shape, np.int64)
    for s, x in enumerate(values - posterior.means_of(values)):
        predictors = posterior.form.predictors(x)[:, None]
        conditionals = conditionals_of(likelihood.counts, predictors, likelihood.sizes)
        logs[s], replicates[s] = conditionals.logpmf(likelihood.z), conditionals.draw(rng)
    return {"log_likelihood": logs, "posterior_predictive": replicates}


def to_arviz(fit: PanelFit, request: Request, *, pointwise: bool) -> Any:
    """Convert its draws."""
    import xarray as xr

    from gpdstan.results import inference_data as convert

    posterior, values, seed = (
        _built_again(fit, request).posterior,
        fit.sample.values,
        fit.lender.run.seed,
    )
    layout, blocks, shape = posterior.layout, posterior.blocks, values.shape[:2]
    labels = np.array([design.series.label for design in posterior.designs])
    times, dimensions = convert.as_times(request.steps), ["chain", "draw"]
    found = convert.by_variable(layout.names, values)
    found["series_dispersion"] = [*dimensions, "series"], values[..., blocks["dispersion_sd"]]
    found["movement"] = [*dimensions, "time"], values[..., blocks["shock_sd"]]
    if layout.varying:
        effects = np.stack([values[..., blocks[f"sd[{name}]"]] for name in layout.varying], -1)
        found["series_exog"] = [*dimensions, "series", "sd_term"], effects
    found = found.assign_coords(series=labels, time=times[posterior.steps])

    rng = stream(seed, "prior")
    prior = [law.quantiles(rng.random(math.prod(shape))) for law in layout.laws.values()]
    places = {
        "series": ("value", labels[posterior.series]),
        "time": ("value", times[posterior.rows.steps]),
    }
    groups = convert.sample_stats(fit.sample) | {
        "posterior": found,
        "prior": convert.by_variable(layout.names, np.column_stack(prior)[None]),
        "observed_data": xr.Dataset({"z": ("value", posterior.rows.z.astype(np.int64))}, places),
    }
    for group, array in (_pointwise(posterior, fit.sample.rows, seed) if pointwise else {}).items():
        variables = {"z": ([*dimensions, "value"], array.reshape(*shape, -1))}
        groups[group] = convert.on_chains(variables, shape).assign_coords(places)
    return convert.gathered(groups)


def _to_the_end(design: SeriesDesign, data: Observations, steps: pd.Index) -> SeriesDesign:
    """Run a series to the calendar's end, under the plan that its `data` have."""
    series = design.series
    y = series.data.y.reindex(steps[series.start :])
    return replace(design, series=replace(series, data=replace(series.data, y=y, exog=data.exog)))


def stan_files(
    fit: PanelFit, request: Request, planned: Mapping[str, Observations], horizon: int
) -> dict[str, str]:
    """Give each file's text, by its name."""
    lender = fit.lender
    program = PanelProgram(repr(lender.model), _built_again(fit, request))
    sample = program.posterior.designs
    designs = [_to_the_end(x, planned[x.series.label], request.steps) for x in sample]
    most = math.inf if lender.model.capacity is None else lender.model.capacity
    whole = program.with_forecast(designs, horizon, lender.population.movement_limit, most)
    plain = plain_program(program, whole, lender.run.seed)
    about = {"model": repr(lender.model), "columns": plain.columns}
    variables = [*program.posterior.layout.variables, "effects"]
    files = program_files(whole, about, plain.starts, plain.inverse_metric, variables)  # type: ignore[arg-type]
    names = pd.Series([x.series.label for x in sample], range(1, len(sample) + 1), name="series")
    return files | {"series.csv": names.to_csv(index_label="number", lineterminator="\n")}
