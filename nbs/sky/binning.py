# %% [markdown]
# # The mapping pass
#
# From the stream of a catalogue to sums in pixels. Each group's galaxies are prepared as in the fit, and given that
# group's weight and estimators. Where a bin has a layer of shapes, they go into that too. A group without polarization
# goes nowhere else.

# %%
#| default_exp sky._binning

# %%
#| export
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from radiolens.catalog._fields import Fields
from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._selection import Group
from radiolens.catalog._stream import Batch, Outcome, Stream, total_beside
from radiolens.population._estimator import Estimator, Linear
from radiolens.population._population import Population
from radiolens.population._preparation import Preparation
from radiolens.sky._geometry import Grid
from radiolens.sky._layout import Layout
from radiolens.sky._loops import turn_fields
from radiolens.sky._spectra import Components
from radiolens.sky._sums import Deferred, Packed, Rows, Sums

Found = list[tuple[int, Rows | Deferred]]  # the rows of a batch, each with the number of its field


def components_of(population: Population) -> Components:
    """The layers that a population needs."""
    own = {population.bins.index(group.bin) for group in population.shapes}
    apart = [i for i in sorted(own) if population.separated[i]]
    unaligned = any(fit.separated and "ia1" not in fit.values for fit in population.fits.values())
    crossed = any(group.unpolarized for group in population.shapes)
    return Components(population.separated, apart, crossed, hidden=["ia"] if unaligned else [])


def _by_field(fields: Fields, g: Galaxies) -> Iterator[tuple[int, Galaxies]]:
    if not fields.caps:
        yield 0, g
        return
    numbers = fields.numbers(g.ra, g.dec)
    for number in np.flatnonzero(np.bincount(numbers + 1)[1:]):
        yield int(number), g.take(numbers == number)


# %%
#| export
@dataclass(frozen=True)
class Binning:
    """All that a worker needs to turn galaxies into maps. It holds numbers only."""

    grids: Sequence[tuple[Grid, int]]  # of each field, with the levels of its cells
    preparation: Preparation
    estimators: Mapping[Group, Estimator]
    numbers: Sequence[int]  # of the bins, in the catalogue
    shapes: Mapping[Group, Estimator] = field(default_factory=dict)
    twins: Sequence[tuple[int, int]] = ()  # the two layers of each bin that has two
    fields: Fields = Fields()
    alter: Sequence[Callable[[Rows, Galaxies], None]] = ()  # for each field, makes a mock of the rows

    @classmethod
    def of(cls, population: Population, layout: Layout) -> "Binning":
        grids = [(plan.grid, plan.cell_levels) for plan in layout.plans]
        shapes = {group: fit.estimator for group, fit in population.shapes.items()}
        layers = population.bins, shapes, components_of(population).twins
        return cls(grids, population.preparation, population.estimators, *layers, layout.fields)

    def empty(self) -> list[Sums]:
        layers = len(self.numbers) + len(self.twins)
        return [
            Sums(layers, grid.size, grid.rescaled(levels).size, self.twins) for grid, levels in self.grids
        ]

    def rows(self, batch: Batch) -> Found:
        return [
            (number, self._rows(number, group, part))
            for group, g in self.preparation.groups(batch.galaxies, Counter())
            if group in self.estimators or group in self.shapes
            for number, part in _by_field(self.fields, g)
        ]

    def _values(self, group: Group, g: Galaxies) -> dict[int, np.ndarray]:
        """A group's rows in each layer that it belongs to."""
        index, found = self.numbers.index(group.bin), {}
        if group in self.estimators:
            found[index] = self.estimators[group].rows(g)
            if (
                g.undone is not None and not self.alter
            ):  # a rotation that was measured and undone is still part of α
                found[index][3] += found[index][0] * g.undone
        if (layer := dict(self.twins).get(index, index)) not in found:
            found[layer] = self.shapes[group].rows(g.as_shapes())
        return found

    def _rows(self, number: int, group: Group, g: Galaxies) -> Rows | Deferred:
        grid, levels = self.grids[number]
        where = grid.locate(g.ra, g.dec, levels)
        beyond = g.take(where.pixel < 0) if where.pixel.min() < 0 else None
        if isinstance(estimator := self.estimators.get(group), Linear) and not (self.twins or self.alter):
            return Deferred(self.numbers.index(group.bin), estimator, g, where, beyond)
        first, *second = layers = [Rows(*one, where) for one in self._values(group, g).items()]
        for rows in layers:
            if where.turn is not None:
                turn_fields(rows.values[1:], *where.turn)
            if self.alter:
                self.alter[number](rows, g)
        return first._replace(beyond=beyond, twin=second[0] if second else None)


# %% [markdown]
# The thread that has read a batch adds it too, while it is still in that core's cache. Small maps are kept twice and
# take the batches by turns, so that two threads can add at once. Each copy gets its batches in the order of the file,
# so the sums do not depend on the number of threads. On a cluster each worker has maps of its own.

# %%
#| export
_SMALL, _FEW = 2**19, 8  # pixels in all layers; pieces for which a second copy does not pay


def _add(sums: list[Sums], found: Found) -> None:
    for number, rows in found:
        sums[number].add_rows(rows)


def _merge(sums: list[Sums], parts: list[Packed]) -> None:
    for total, part in zip(sums, parts):
        total.add_packed(part)


def add_up_beside(
    binning: Binning,
    stream: Stream,
    label: str | None,
    work: Callable[[Batch], Outcome],
    rows: Callable[[Batch], Found],
) -> tuple[list[Sums], Outcome]:
    """Add the `rows` of each batch into the maps of each field, in this process, and sum `work` on the way."""
    copies = [binning.empty()]
    if len(stream.pieces) > _FEW and sum(one.maps[..., 0].size for one in copies[0]) <= _SMALL:
        copies.append(binning.empty())
    outcome = total_beside(stream, work, label, rows, [partial(_add, sums) for sums in copies])
    for sums in copies[1:]:
        _merge(copies[0], [one.packed() for one in sums])
    return copies[0], outcome


def add_up(binning: Binning, stream: Stream, label: str | None = None) -> list[Sums]:
    return add_up_beside(binning, stream, label, bool, binning.rows)[0]


def _packed(binning: Binning, stream: Stream) -> list[Packed]:
    return [sums.packed() for sums in add_up(binning, stream)]


def map_sums(binning: Binning, stream: Stream) -> list[Sums]:
    """Add a stream into the maps of each field, here or on its cluster."""
    if stream.client is None:
        return add_up(binning, stream, "mapping")
    sums = binning.empty()
    for parts in stream.shares(partial(_packed, binning), "mapping"):
        _merge(sums, parts)
    return sums


# %%
from radiolens.catalog._catalog import opened_of
from radiolens.sky._sphere import SphereGrid

stream = opened_of({"ra": [10, 200], "dec": [80, -80], "e1": [0.1, 0.3], "e2": [0.2, 0]}, {}).stream()
shapes = {Group(0, ""): Linear(2.0, np.eye(5)[[2, 3, 4, 0, 1]])}
binning = Binning([(SphereGrid(1), 0)], Preparation(), shapes, [0])
assert np.allclose(map_sums(binning, stream)[0].means()[0, :2], [0.2, -0.1])
