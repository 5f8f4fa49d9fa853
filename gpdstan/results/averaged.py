"""The fit of an ensemble: one model, or a few whose paths are mixed."""

import math
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpdstan.errors import GpdstanError, ModelWarning, warn
from gpdstan.model.describing import listed
from gpdstan.results import storage
from gpdstan.results.fit import Fit
from gpdstan.results.selection import Selection, score_table, weights_in_words
from gpdstan.results.verdicts.grading import as_sentence
from gpdstan.results.weighing import Roles, TrackRecord, best_weights, own_record
from gpdstan.runtime.arrays import Floats
from gpdstan.runtime.records import Record, SavedRecord

_LEAST_USUAL = 0.05  # of a member that was added, so that an update can still move its weight


def absence(name: str, why: object) -> str:
    """Say that a member is left out."""
    return f"the member {name!r} is left out: {why}"


class AveragedFit(Fit):
    """The `Fit` of `AutoGPDINGARCH`, or of an `Ensemble`.

    All that is about predictions describes the members' mixture: `forecast`, `fitted`,
    `residuals`, `residual_acf` and `plot_checks`. `save` and `update` cover every member. What
    needs one model's parameters is of the first: `summary`, `draws`, `priors`, `components`,
    `anomalies`, `to_arviz` and `export`. Its tables name that model in ``attrs["model"]``.

    Attributes
    ----------
    members : list of Fit
        The first is the structural model of `AutoGPDINGARCH`, or else had the most weight.
    weights : list of float
        Each member's share of the paths. It is 0 for one that is far behind, or did not converge.
    selection : Selection
        What was found, in its ``reason``, and the ``table`` of scores.

    Examples
    --------
    >>> fit = gs.AutoGPDINGARCH().fit(gs.datasets.load("wildlife_strikes"), seed=1)
    >>> fit.weights
    [1.0]
    """

    def __init__(
        self,
        members: list[Fit],
        weights: list[float],
        selection: Selection | None,
        *,
        roles: Roles | None = None,
        record: TrackRecord | None = None,
    ) -> None:
        lead = members[0]
        super().__init__(lead.posterior, lead.sample, lead.run)
        self.members, self.weights = members, weights
        self._selection, self._roles, self._record = selection, roles, record
        used = dict.fromkeys([lead, *(x for x, _ in self.weighted_members)])
        self.problems = [f"{x.description}: {text}" for x in used for text in x.problems]
        self.converged = not self.problems
        self.seconds = sum(x.seconds for x in members)

    @classmethod
    def weighed(cls, members: list[Fit], roles: Roles) -> "AveragedFit":
        """Weigh members by their record. This and the next are for the package."""
        # After an update, the first may have met corrections, which the others would believe.
        lead = members[0]
        is_special = np.isnan(lead.one_step.modelled).sum() > lead.one_step.observed.isna().sum()
        barred = roles.unasked if is_special else []
        able = [n for n, x in enumerate(members) if x.converged and roles.names[n] not in barred]
        # Members that were not asked for pass a far lower bar, so they alone cannot oust the first.
        if all(roles.names[n] in roles.unasked for n in able):
            able = sorted({0, *able})
        names = [roles.names[n] for n in able]
        record = None
        if len(able) > 1:
            parts = [(members[n].posterior, members[n].sample) for n in able]
            record = own_record(names, parts, lead.seed)
        weights = np.zeros(len(members))
        usual = [roles.usual[n] for n in able]
        weights[able] = best_weights(names, usual, [record] if record else [])
        return cls(members, weights.tolist(), None, roles=roles, record=record)

    def heaviest_first(self) -> "AveragedFit":
        """Let the member with the most weight lead."""
        assert self._roles is not None
        order = np.argsort(-np.array(self.weights), kind="stable").tolist()
        return AveragedFit(
            [self.members[n] for n in order],
            [self.weights[n] for n in order],
            None,
            roles=self._roles.of_members(order),
            record=self._record,
        )

    @cached_property
    def selection(self) -> Selection:  # type: ignore[override]
        """Made when it is first read, since one series among many never is."""
        if self._selection is not None:
            return self._selection
        parts = [(x.posterior, x.sample) for x in self.members]
        said = [self.posterior.in_words()]
        if self._roles is None or len(parts) == 1:
            return Selection(score_table(parts, self.weights), " ".join(said + self._absences()))
        names, record = self._roles.names, self._record
        scores = dict(zip(record.names, record.products.diagonal(), strict=True)) if record else {}
        own = [float(scores.get(name, math.nan)) for name in names]
        said.append(weights_in_words(names, self.weights, record))
        if failed := [repr(x) for x, fit in zip(names, self.members, strict=True) if fit.problems]:
            said.append(f"{listed(failed)} did not converge.")
        table = score_table(parts, self.weights, member=names, record=own)
        return Selection(table, " ".join(said + self._absences()))

    def _absences(self) -> list[str]:
        return list(map(as_sentence, self._roles.left_out)) if self._roles else []

    @property
    def lead(self) -> Fit:
        return self.members[0]

    @property
    def weighted_members(self) -> list[tuple[Fit, float]]:
        return [(x, weight) for x, weight in zip(self.members, self.weights, strict=True) if weight]

    @property
    def description(self) -> str:
        if len(used := self.weighted_members) == 1:
            return used[0][0].description
        return " + ".join(f"{weight:.0%} {fit.description}" for fit, weight in used)

    def in_brief(self) -> str:
        first, *others = np.flatnonzero(self.weights)
        names = [self._roles.names[n] for n in others] if self._roles else []
        return self.members[first].in_brief() + (f" + {listed(names)}" if names else "")

    def misfits(self, errors: Floats | None = None) -> list[str]:
        said = []
        if roles := self._roles:
            said = [
                absence(name, f"it has not converged: {x.problems[0]}")
                for name, x, weight in zip(roles.names, self.members, self.weights, strict=True)
                if x.problems and not weight and x is not self.lead and name not in roles.unasked
            ]
            said += roles.left_out
        return [*said, *super().misfits(errors)]

    def _parts(self) -> list[storage.Part]:
        return [part for x in self.members for part in x._parts()]

    def _with_members(self, members: list[Fit | GpdstanError]) -> "AveragedFit":
        fits = [x for x in members if isinstance(x, Fit)]
        errors = {n: x for n, x in enumerate(members) if isinstance(x, GpdstanError)}
        if roles := self._roles:
            lost = {roles.names[n]: error for n, error in errors.items()}
            said = [
                absence(name, error) for name, error in lost.items() if name not in roles.unasked
            ]
            for text in said:
                warn(text, ModelWarning)
            kept = roles.of_members([n for n in range(len(members)) if n not in errors])
            return self.weighed(fits, replace(kept, left_out=roles.left_out + said))
        if errors:
            raise errors[min(errors)]
        selection = self.selection  # of a format that kept no roles, or of a choice for Gibbs
        if len(fits) == 1:
            selection = Selection(selection.table, fits[0].posterior.in_words())
        return AveragedFit(fits, self.weights, selection)

    def _with_same_weights(self, members: list[Fit]) -> "AveragedFit":
        roles, record = self._roles, self._record
        selection = None if roles else self.selection
        return AveragedFit(members, self.weights, selection, roles=roles, record=record)

    def _choice_record(self, *, brief: bool = False) -> Record:
        found: Record = {
            "weights": self.weights,
            "roles": asdict(self._roles) if self._roles else None,
            "record": self._record.record() if self._record else None,
        }
        if brief and self._roles:  # the selection is slow to make, and these are enough to
            return found
        table = {str(name): column.tolist() for name, column in self.selection.table.items()}
        return found | {"reason": self.selection.reason, "table": table}

    @classmethod
    def from_record(cls, members: list[Fit], record: SavedRecord) -> "AveragedFit":
        """Put a saved ensemble together again."""
        selection = None
        if "table" in record:
            selection = Selection(pd.DataFrame(record["table"]), record["reason"])
        roles = Roles(**record["roles"]) if record.get("roles") else None
        track = TrackRecord.from_record(record["record"]) if record.get("record") else None
        return cls(members, record["weights"], selection, roles=roles, record=track)

    @classmethod
    def joined(cls, own: Fit, other: Fit, name: str, weight: float) -> "AveragedFit":
        """Add a member, with this weight, to a fit or to an ensemble."""
        members, weights, roles = own.as_ensemble()
        share = sum(roles.usual) * max(weight, _LEAST_USUAL) / max(1 - weight, _LEAST_USUAL)
        roles = replace(roles, names=[*roles.names, name], usual=[*roles.usual, share])
        weights = [*((1 - weight) * x for x in weights), weight]
        return cls([*members, other], weights, None, roles=roles)

    def as_ensemble(self) -> tuple[list[Fit], list[float], Roles]:
        plain = Roles([x.model.kind for x in self.members], self.weights)
        return self.members, self.weights, self._roles or plain
