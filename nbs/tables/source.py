# %% [markdown]
# # A table that is read in chunks
#
# Every format is opened as a `Source`: its column names, and a way to read some of the columns a chunk at a
# time. Nothing outside this package knows about formats.
#
# A source divides into *parts*, which can be pickled and sent to a cluster. A part yields *loaders*, which can
# run on any thread. Most parts have one loader; a Parquet row group has one for each batch.

# %%
#| default_exp tables._source

# %%
#| export
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

CHUNK_ROWS = 250_000  # with a power of two, all columns would compete for the same places in the cache
_WIDEST_CHUNK = 2**26  # bytes


class Chunk(NamedTuple):
    """Some rows of the columns that were asked for. A null is masked or NaN, and text may hold numbers."""

    columns: Sequence[np.ndarray]
    places: Sequence[int]  # each row's number, or its line in a text file, from 1
    commented: int = 0  # rows of a text file that a # has turned into comments
    disposable: bool = False  # whether the columns were made for this chunk, and may be overwritten


Loader = Callable[[], Chunk]
Part = Callable[[], Iterator[Loader]]
Parts = Callable[[Sequence[int], Sequence[int]], list[Part]]


# %% [markdown]
# What a file says of its columns is passed on in the file's own words, for the caller to interpret.

# %%
#| export
class About(NamedTuple):
    """What a file says about one column, beyond its name and unit."""

    description: str = ""
    ucd: str = ""
    frame: str = ""  # of a coordinate, in the file's own word: "eq_FK4", "galactic", "icrs" and so on
    equinox: str = ""


@dataclass(frozen=True)
class Source:
    """An open table. `parts(columns, text)` takes column positions, and those of them that hold labels.

    The chunks hold the same rows, whichever columns are asked for.
    """

    label: str
    names: list[str]
    rows: int  # of a text file, an upper limit
    parts: Parts
    units: Mapping[int, str] = field(default_factory=dict)
    meta: Mapping[str, object] = field(default_factory=dict)
    place_word: str = "row"
    decimal: str = "."
    about: Mapping[int, About] = field(default_factory=dict)
    vectors: Mapping[int, tuple[int, ...]] = field(
        default_factory=dict
    )  # the shape of a cell, if not a scalar
    paths: tuple[Path, ...] = ()  # every file and folder of the user's that is read
    scratch: object = None  # a temporary folder that must last as long as the source

    def chunks(self, columns: Sequence[int], text: Sequence[int] = ()) -> Iterator[Chunk]:
        return (load() for part in self.parts(columns, text) for load in part())

    def whole(self, column: int) -> np.ndarray:
        """All of one column, for a table that fits in memory."""
        return np.ma.concatenate([chunk.columns[0] for chunk in self.chunks([column])] or [np.empty(0)])


# %% [markdown]
# Most formats can be entered at any row. A table with very wide rows gets shorter chunks.

# %%
#| export
def row_ranges(rows: int, row_bytes: int = 1) -> list[range]:
    """The rows of each chunk."""
    size = max(1, min(CHUNK_ROWS, _WIDEST_CHUNK // max(row_bytes, 1)))
    return [range(start, min(start + size, rows)) for start in range(0, rows, size)]


def numbered(columns: Sequence[np.ndarray], rows: range) -> Chunk:
    """A chunk of a table that counts its rows from 0."""
    return Chunk(columns, range(rows.start + 1, rows.stop + 1))


def single(function: Callable[..., Chunk], *arguments: object) -> Part:
    """A part with one loader."""
    return partial(iter, [partial(function, *arguments)])


# %%
def counting(columns, text):
    return [single(numbered, [np.array(rows)], rows) for rows in row_ranges(600_000)]


source = Source("a count", ["n"], 600_000, counting)
assert len(source.parts([0], [])) == 3 and source.whole(0).tolist() == list(range(600_000))


# %% [markdown]
# A further step can be put behind a part. It runs in the loader, so on the worker and on its threads.

# %%
#| export
def _load_then(load: Loader, step: Callable[[Chunk], Chunk]) -> Chunk:
    return step(load())


def _loaders_then(part: Part, step: Callable[[Chunk], Chunk]) -> Iterator[Loader]:
    return (partial(_load_then, load, step) for load in part())


def then(parts: Sequence[Part], step: Callable[[Chunk], Chunk]) -> list[Part]:
    """Parts whose chunks pass through `step`, which must pickle."""
    return [partial(_loaders_then, part, step) for part in parts]


# %%
[first, *_] = then(source.parts([0], []), lambda chunk: chunk._replace(commented=1))
assert [load().commented for load in first()] == [1]


# %% [markdown]
# A table in memory is a source too. Its [notebook](memory.ipynb) builds on this one, and so is imported late.

# %%
#| export
def from_memory(table: object, label: str = "the table") -> Source:
    """A source for a table of astropy, pandas, pyarrow or polars, a structured array or a dict of arrays."""
    from radiolens.tables._memory import open_memory

    return open_memory(table, label)
