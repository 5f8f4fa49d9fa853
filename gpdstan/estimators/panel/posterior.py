"""The posterior of some series together: a regression with three linear predictors.

Its `values` are the shared parameters, each series' varying effects, each one's dispersion, and
the common movement at each step. In its `coordinates`, the middle two are departures from the
population's means, and so every predictor is linear in them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gpdstan.estimators.panel.design import Rows, SeriesDesign, rank_of
from gpdstan.estimators.panel.likelihood import Likelihood
from gpdstan.estimators.panel.parameters import Layout
from gpdstan.runtime.arrays import Floats, Ints
from gpdstan.runtime.jit import compiled

MEAN, DISPERSION, SHAPE = range(3)


@compiled
def _products(
    owners: Ints, columns: Ints, factors: Floats, information: Floats, size: int
) -> Floats:
    result = np.zeros((size, size))
    for n in range(len(columns)):
        for a in range(owners.size):
            for b in range(owners.size):
                term = factors[n, a] * factors[n, b] * information[n, owners[a], owners[b]]
                result[columns[n, a], columns[n, b]] += term
    return result


class LinearForm(NamedTuple):
    """Each value has the same terms: a factor times one coordinate, in its owner's predictor."""

    offsets: Floats  # (predictor, value)
    owners: Ints
    columns: Ints  # (value, term)
    factors: Floats
    size: int

    def changes(self, coordinates: Floats) -> Floats:
        """Give (predictor, value), but for the offsets."""
        result: Floats = np.eye(3)[:, self.owners] @ (self.factors * coordinates[self.columns]).T
        return result

    def predictors(self, coordinates: Floats) -> Floats:
        """Give (predictor, value)."""
        return self.offsets + self.changes(coordinates)

    def score(self, scores: Floats) -> Floats:
        """Carry scores over from the predictors to the coordinates."""
        terms = self.factors * scores[self.owners].T
        return np.bincount(self.columns.ravel(), terms.ravel(), self.size).astype(float)

    def information(self, information: Floats) -> Floats:
        """Carry information over, likewise."""
        by_value = np.ascontiguousarray(information.transpose(2, 0, 1))
        return _products(self.owners, self.columns, self.factors, by_value, self.size)


@dataclass(frozen=True, eq=False)
class PanelPosterior:
    """The columns are those under the `pilot`, which is one row of the shared values."""

    layout: Layout
    designs: list[SeriesDesign]
    steps: range  # of the calendar, at which the movement is a parameter
    pilot: Floats
    weights: Floats | None = None

    @cached_property
    def rows(self) -> Rows:
        """Every series', one after another."""
        each = [design.rows(self.layout, self.pilot) for design in self.designs]
        return Rows(*map(np.concatenate, zip(*each, strict=True)))

    @cached_property
    def series(self) -> Ints:
        """The series that each value is of."""
        return np.repeat(np.arange(len(self.designs)), [x.scored.size for x in self.designs])

    @cached_property
    def sizes(self) -> Floats:
        return np.array([design.size for design in self.designs])

    @cached_property
    def smoothness(self) -> Floats:
        return np.array([design.smoothness for design in self.designs])

    @cached_property
    def moments(self) -> Ints:
        """Each value's place in the `steps`, or -1 if it is outside them."""
        places = self.rows.steps - self.steps.start
        return np.where((places >= 0) & (places < len(self.steps)), places, -1)

    @cached_property
    def likelihood(self) -> Likelihood:
        weights = np.ones(self.series.size) if self.weights is None else self.weights
        return Likelihood(
            self.layout.counts, self.rows.z, self.series, self.sizes[self.series], weights
        )

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The coordinates that each standard deviation governs."""
        count, start = len(self.designs), len(self.layout.names)
        lengths = {f"sd[{name}]": count for name in self.layout.varying}
        found = {}
        for name, length in (
            lengths | {"dispersion_sd": count, "shock_sd": len(self.steps)}
        ).items():
            found[name] = slice(start, start + length)
            start += length
        return found

    @property
    def size(self) -> int:
        return int(self.blocks["shock_sd"].stop)

    @cached_property
    def names(self) -> list[str]:
        labels = [design.series.label for design in self.designs]
        own = [*(f"exog[{name}]" for name in self.layout.varying), "dispersion"]
        return [
            *self.layout.names,
            *(f"{name}[{label}]" for name in own for label in labels),
            *(f"movement[{step + 1}]" for step in self.steps),
        ]

    @cached_property
    def form(self) -> LinearForm:
        layout, rows, series, blocks = self.layout, self.rows, self.series, self.blocks
        at = layout.by_variable(np.arange(len(layout.names)))  # type: ignore[arg-type]
        sizes = self.sizes[series]
        ranks = rank_of(sizes, layout)
        varying = [layout.regressors.index(name) for name in layout.varying]
        moved = self.moments >= 0
        terms = [
            *((MEAN, j, x) for j, x in zip(at["exog"], rows.regressors.T, strict=True)),
            *((MEAN, j, x) for j, x in zip(at["own"], rows.moves.T, strict=True)),
            *((MEAN, j, ranks * x) for j, x in zip(at["by_size"], rows.moves.T, strict=True)),
            *(
                (MEAN, blocks[f"sd[{name}]"].start + series, rows.regressors[:, j])
                for name, j in zip(layout.varying, varying, strict=True)
            ),
            (MEAN, at["drift"], rows.loadings),
            (MEAN, blocks["shock_sd"].start + self.moments * moved, rows.loadings * moved),
            (DISPERSION, at["dispersion_mean"], 1.0),
            (DISPERSION, at["dispersion_by_size"], sizes - layout.centre),
            (DISPERSION, blocks["dispersion_sd"].start + series, 1.0),
            (DISPERSION, at["volatility"], rows.volatilities),
            (SHAPE, at[layout.shape], self.smoothness[series]),
        ]
        owners, columns, factors = zip(*terms, strict=True)
        table = [np.column_stack(np.broadcast_arrays(*x)) for x in (columns, factors)]
        offsets = np.outer(np.arange(3) == MEAN, rows.offsets)
        return LinearForm(offsets, np.array(owners), table[0], table[1], self.size)

    def means_of(self, values: Floats) -> Floats:
        """Give what the `values` exceed the coordinates by, from rows of either."""
        layout, means = self.layout, np.zeros(values.shape)
        named = layout.by_variable(values)
        for name in layout.varying:
            means[..., self.blocks[f"sd[{name}]"]] = named["exog"][
                ..., [layout.regressors.index(name)]
            ]
        by_size = named["dispersion_by_size"][..., None] * (self.sizes - layout.centre)
        means[..., self.blocks["dispersion_sd"]] = named["dispersion_mean"][..., None] + by_size
        return means

    def own_places(self, n: int) -> list[int]:
        """Find a series' dispersion, and all its regressors' effects, among the values."""
        at = {f"sd[{name}]": j for j, name in enumerate(self.layout.regressors)}
        own = [self.blocks["dispersion_sd"].start + n]
        own += [self.blocks[x].start + n if x in self.blocks else j for x, j in at.items()]
        return own

    def about(self, coordinates: Floats) -> Self:
        """Take the columns again under a better estimate, and weigh down what it finds wild."""
        values = coordinates + self.means_of(coordinates)
        designs = [
            x.with_slopes(values[self.own_places(n)[1:]]) for n, x in enumerate(self.designs)
        ]
        weights = self.likelihood.robust_weights(self.form.predictors(coordinates))
        pilot = values[: len(self.layout.names)]
        return replace(self, designs=designs, pilot=pilot, weights=weights)
