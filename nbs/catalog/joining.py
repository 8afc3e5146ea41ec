# %% [markdown]
# # The table of a match
#
# Once the pairs are known, the shapes get their partners' columns: all at once, or a batch at a time.

# %%
#| default_exp catalog._joining

# %%
#| export
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._opened import Opened, load
from radiolens.catalog._output import table_of
from radiolens.catalog._roles import ROLES

if TYPE_CHECKING:
    from astropy.table import Table

_UNMATCHED = "unmatched"  # the sample of a shape that has no partner to take one from


# %% [markdown]
# Each column comes from the side that it belongs to. A redshift, a bin or a sample may come from either.

# %%
#| export
def _joined(shapes: Galaxies, radio: Galaxies, rows: np.ndarray) -> Galaxies:
    """`rows` are those of the shapes that the radio sources belong to."""
    own = {name for name in shapes.columns() if ROLES[name].part != "polarization"}
    taken = {"weight": shapes.weight.copy()}
    taken["weight"][rows] *= radio.weight
    for name, column in radio.columns().items():
        if name not in own:
            taken[name] = (
                np.full(len(shapes), _UNMATCHED, object) if name == "sample" else np.full(len(shapes), np.nan)
            )
            taken[name][rows] = column
    return replace(shapes, **{name: x.astype(str) if name == "sample" else x for name, x in taken.items()})


# %%
shapes = Galaxies(*np.ones((7, 3)))
radio = Galaxies(*np.full((7, 1), 0.5), sample=np.array(["jet"]))
joined = _joined(shapes, radio, np.array([1]))
assert joined.weight.tolist() == [1, 0.5, 1] and joined.sample.tolist() == ["unmatched", "jet", "unmatched"]


# %% [markdown]
# All rows of a file have one size. So the longest label, in bytes, must be known before the first is written.

# %%
#| export
def _label_bytes(galaxies: Galaxies) -> int:
    labels = () if galaxies.sample is None else np.unique(galaxies.sample)
    return max((len(label.encode()) for label in labels), default=0)


# %%
assert _label_bytes(replace(radio, sample=np.array(["Å"]))) == 2 and _label_bytes(shapes) == 0


# %% [markdown]
# Only the pairs are held. The shapes that have no partner are read again when they are wanted.

# %%
#| export
@dataclass(frozen=True)
class Join:
    """The pairs of a match, in the order of the shapes."""

    optical: Opened
    radio: Opened
    rows: np.ndarray  # of each pair's shape, among all usable shapes
    shapes: Galaxies
    sources: Galaxies
    separations: np.ndarray  # in arcseconds

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.optical.paths + self.radio.paths

    def table(self, keep_unmatched: bool) -> "Table":
        if keep_unmatched:
            return self._table(load(self.optical)[0], self.rows, slice(None))
        return self._table(self.shapes, np.arange(len(self.rows)), slice(None))

    def tables(self, keep_unmatched: bool) -> Iterator["Table"]:
        """The same in chunks, for a file."""
        if not keep_unmatched:
            yield self.table(keep_unmatched)
            return
        start, width = 0, self._label_width()
        for shapes in filter(len, self.optical.stream().each(lambda batch: batch.galaxies, "writing")):
            pairs = slice(*np.searchsorted(self.rows, [start, start + len(shapes)]))
            table = self._table(shapes, self.rows[pairs] - start, pairs)
            if "sample" in table.colnames:
                table["sample"] = np.char.encode(table["sample"].value).astype(f"S{width}")
            start += len(shapes)
            yield table

    def _table(self, shapes: Galaxies, rows: np.ndarray, pairs: slice) -> "Table":
        table = table_of(_joined(shapes, self.sources.take(pairs), rows), self.optical, self.radio)
        table["separation"] = np.full(len(shapes), np.nan)
        table["separation"][rows], table["separation"].unit = self.separations[pairs], "arcsec"
        return table

    def _label_width(self) -> int:
        if self.optical.has("sample"):
            return max(1, *self.optical.stream().each(lambda batch: _label_bytes(batch.galaxies), "labels"))
        return max(len(_UNMATCHED), _label_bytes(self.sources))


# %%
from radiolens.catalog._columns import Needs
from radiolens.catalog._opened import open_catalog
from radiolens.catalog._reading import Reading

opened = open_catalog(dict.fromkeys(["ra", "dec", "e1", "e2"], np.full(400_000, 0.1)), Reading(), Needs())
join = Join(opened, opened, np.array([300_000]), shapes.take([0]), radio, np.array([0.3]))
chunks = [table["separation"] for table in join.tables(keep_unmatched=True)]
assert len(chunks) > 1 and np.nanargmax(np.concatenate(chunks)) == 300_000
