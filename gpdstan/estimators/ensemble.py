"""`Ensemble`, and the fitting of any ensemble's candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import pandas as pd

from gpdstan.errors import GpdstanError, InputError
from gpdstan.estimators.base import AnyModel, Candidate, Estimator, model_from_record, model_record
from gpdstan.estimators.panel.spec import PanelSpec
from gpdstan.model.describing import FrozenValues
from gpdstan.results.averaged import AveragedFit, absence
from gpdstan.results.fit import Fit
from gpdstan.results.weighing import Roles
from gpdstan.runtime.records import Record, SavedRecord
from gpdstan.samplers.choice import Options, sample
from gpdstan.series.inputs import Moment, Seasons
from gpdstan.series.observations import Observations
from gpdstan.series.spans import Span

_ROUGHEST = {"ess": 50, "checks": "weights"}  # which forecast as well as 200, on real series


def fitted_candidates(
    candidates: list[Candidate], method: str | None, engine: str, seed: int, options: Options
) -> tuple[list[Fit], Roles]:
    """Fit those that can be. It is an error only if none can that the `method` is for."""
    fits: dict[Candidate, Fit] = {}
    errors: dict[str, GpdstanError] = {}
    for candidate in candidates:
        asked, own = ("importance", _ROUGHEST) if candidate.unasked else (method, options)
        try:
            posterior = candidate.posterior()
            fits[candidate] = Fit(posterior, *sample(posterior, asked, engine, seed, **own))
        except GpdstanError as error:
            if not candidate.unasked:
                errors[candidate.name] = error
    if all(candidate.unasked for candidate in fits):
        raise next(iter(errors.values()))
    left_out = [absence(name, error) for name, error in errors.items()]
    unasked = [x.name for x in fits if x.unasked]
    roles = Roles([x.name for x in fits], [x.usual for x in fits], left_out, unasked)
    return list(fits.values()), roles


@dataclass(frozen=True, repr=False)
class Ensemble(Estimator[AveragedFit]):
    """Several models of one series, each of which draws a share of the forecast's paths.

    The shares come from how the members forecast the latest values, several steps ahead, and
    stay near equal where that record is short. docs/ensembles.md has the rule. A member that
    cannot be fitted to a series is left out, with a warning.

    Parameters
    ----------
    models : dict
        Any models, by name; for many series, one can be a `PanelINGARCH`. Values that one of them
        ignores are missing for all.

    Examples
    --------
    >>> y = gs.datasets.load("wildlife_strikes")
    >>> models = {"gp": gs.GPDINGARCH(family="gp"), "structural": gs.StructuralINGARCH()}
    >>> fit = gs.Ensemble(models).fit(y, method="importance", seed=1)
    >>> fit.members[0].model
    StructuralINGARCH()
    """

    kind: ClassVar[str] = "Ensemble"

    models: Mapping[str, AnyModel]

    def __post_init__(self) -> None:
        given = self.models if isinstance(self.models, Mapping) else {}
        if not given or not all(isinstance(x, Estimator) for x in given.values()):
            raise InputError("give models by name, such as {'a': gs.StructuralINGARCH(), 'b': ...}")
        models = given.values()
        spans = tuple(dict.fromkeys(span for x in models for span in x.ignore))
        last = max(x.ignore_last for x in models)
        capacities = [x.capacity for x in models if x.capacity is not None]
        # What the members say together of a series.
        shared = {
            "models": FrozenValues({str(k): x.ignoring(spans, last) for k, x in given.items()}),
            "ignore": spans,
            "ignore_last": last,
            "capacity": max(capacities) if len(capacities) == len(given) else None,
            "season": next((x.season for x in models if x.season), None),
            "holidays": next((x.holidays for x in models if x.holidays), self._first.holidays),
            "dated_by": next((x.dated_by for x in models if x.dated_by != "auto"), "auto"),
            "level_shifts": tuple(dict.fromkeys(at for x in models for at in x.level_shifts)),
            "pulses": tuple(dict.fromkeys(at for x in models for at in x.pulses)),
        }
        for name, value in shared.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"Ensemble({self.models!r})"

    @property
    def _first(self) -> AnyModel:
        return next(iter(self.models.values()))

    @property
    def checked_by(self) -> str:
        raise InputError("samplers are compared on one model: give each member in turn")

    def record(self) -> Record:
        return {name: model_record(model) for name, model in self.models.items()}

    @classmethod
    def from_record(cls, record: SavedRecord) -> Self:
        return cls({name: model_from_record(own) for name, own in record.items()})

    def split(self) -> tuple[AnyModel | None, PanelSpec | None]:
        halves = {name: model.split() for name, model in self.models.items()}
        panels = [panel for _, panel in halves.values() if panel]
        if len(panels) > 1:
            raise InputError("an ensemble can have only one panel model")
        alone = {name: model for name, (model, _) in halves.items() if model}
        return Ensemble(alone) if alone else None, next(iter(panels), None)

    def ignoring(self, spans: tuple[Span, ...], last: int) -> Self:
        return replace(self, models={k: x.ignoring(spans, last) for k, x in self.models.items()})

    def with_automatic_season(self, season: Seasons) -> Self:
        models = {name: x.with_automatic_season(season) for name, x in self.models.items()}
        return replace(self, models=models)

    def within(self, index: pd.Index) -> tuple[Self, list[Moment]]:
        found = {name: x.within(index) for name, x in self.models.items()}
        absent = dict.fromkeys(when for _, outside in found.values() for when in outside)
        return replace(self, models={name: x for name, (x, _) in found.items()}), list(absent)

    def values_to_score(self, data: Observations, first: int) -> pd.Series:
        each = [x.values_to_score(data, first) for x in self.models.values()]
        return data.y.mask(pd.concat(each, axis=1).isna().any(axis=1))

    def candidates(self, data: Observations) -> list[Candidate]:
        data = self.without_ignored(data)
        found = []
        for name, model in self.models.items():
            first, *others = model.candidates(data)
            total = first.usual + sum(x.usual for x in others)
            found.append(replace(first, name=name, usual=first.usual / total))
            found += [replace(x, name=f"{name}: {x.name}", usual=x.usual / total) for x in others]
        return found

    def fit_observations(
        self, data: Observations, method: str | None, engine: str, seed: int, **options: object
    ) -> AveragedFit:
        fits, roles = fitted_candidates(self.candidates(data), method, engine, seed, options)
        return AveragedFit.weighed(fits, roles).heaviest_first()
