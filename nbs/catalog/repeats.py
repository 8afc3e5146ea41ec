# %% [markdown]
# # Sources that are listed twice
#
# Where pointings overlap, a source is often listed once for each, a fraction of an arcsecond apart. Its noise then
# correlates with itself, and passes for signal. `--deduplicate` keeps the first row of each such group.
#
# The two rows may lie anywhere in the files, so this is the one step that holds something of every row: some 35 bytes
# while it searches, and afterwards only the numbers of the rows to leave out.

# %%
#| default_exp catalog._repeats

# %%
#| export
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numba import njit, uint64

from radiolens.base._angles import ARCMIN
from radiolens.base._compiling import kernel
from radiolens.base._draws import mix
from radiolens.base._errors import InputError
from radiolens.base._kernels import BLOCK, prefetch_row
from radiolens.base._parallel import thread_map
from radiolens.catalog._opened import Opened
from radiolens.catalog._roles import OF_TELESCOPE
from radiolens.catalog._stream import Batch, Repeats

if TYPE_CHECKING:
    from distributed import Client

_ROW_BITS = 28
_CROWD = 200  # rows of one cell that each is compared with


# %% [markdown]
# A tree would take ten times as long as a sort. So we cut the sky into strips of declination, and those into cells of
# at least twice the radius. Four such grids, shifted by half a cell, put any close pair into one cell of one of them.
# A shifted grid needs only the rows near the middle of its cells, where the edges of the first grid run.
# Each row becomes one integer, a hash of its cell and then its own number, and sorting brings each cell together.

# %%
#| export
@kernel(error_model="numpy")
def _cell_keys(
    ra: np.ndarray, dec: np.ndarray, size: float, radius: float, shift: tuple[float, float], keys: np.ndarray
) -> np.ndarray:
    """`keys` has room for all rows, and its filled part is returned."""
    edges = (np.arange(int(np.pi / size) + 3) - shift[0]) * size - np.pi / 2
    narrowest = np.cos(np.minimum(np.maximum(np.abs(edges[:-1]), np.abs(edges[1:])), np.pi / 2))
    counts = np.maximum(np.floor(2 * np.pi * narrowest / size) - 4, 1)  # a chord is shorter than its arc
    count, (up, across) = 0, [1.0001 * radius / size if shifted else 1.0 for shifted in shift]
    strips, cells, chosen = np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.uint32)
    lengths = np.empty(BLOCK)
    for start in range(0, len(ra), BLOCK):
        some_ra, some_dec = ra[start : start + BLOCK], dec[start:]
        for i in range(len(some_ra)):
            height = (some_dec[i] + np.pi / 2) * (1 / size) + shift[0]
            strips[i] = np.int32(min(max(height, 0.0), len(counts) - 1.0))
            chosen[i] = abs(height - np.floor(height) - 0.5) <= up
        for i in range(len(some_ra)):
            lengths[i] = counts[strips[i]]
        for i in range(len(some_ra)):
            around, many = some_ra[i] * (0.5 / np.pi), lengths[i]
            along = (around - np.floor(around)) * many + shift[1]
            cells[i] = np.int32(along - many if along >= many else along)
            chosen[i] &= abs(along - np.floor(along) - 0.5) <= across
        for i in range(len(some_ra)):
            cell = mix(uint64(strips[i]) << uint64(32) | uint64(cells[i]))
            keys[uint64(count)], count = cell << uint64(_ROW_BITS) | uint64(start + i), count + chosen[i]
    return keys[:count]


# %% [markdown]
# Most rows are alone in their cell, and need no sorting. Two bits for each value of the hash's leading part tell
# whether it has been met once, and twice.

# %%
#| export
@kernel()
def _not_alone(keys: np.ndarray, met: np.ndarray, bits: int) -> np.ndarray:
    """Moves to the front every key whose first `bits` bits are another's too. `met` holds twice 2**bits zero bits."""
    word, place, count = uint64(70 - bits), uint64(64 - bits), 0
    for marking in (True, False):
        for i, key in enumerate(keys):
            prefetch_row(met, np.int64(keys[min(i + 32, len(keys) - 1)] >> word))
            at, bit = key >> word, uint64(1) << (key >> place & uint64(63))
            if marking:
                met[at, 1] |= met[at, 0] & bit
                met[at, 0] |= bit
            else:
                keys[count], count = key, count + (met[at, 1] & bit > 0)
    return keys[:count]


# %%
keys = np.array([1 << 60, 2 << 60, (1 << 60) + 5, 1 << 56], np.uint64)
assert _not_alone(keys, np.zeros((4, 2), np.uint64), 8).tolist() == [1 << 60, (1 << 60) + 5]


# %% [markdown]
# Rows that are close join one group, which goes by the number of its first row.

# %%
#| export
@njit(inline="always")
def _first(back: np.ndarray, row: int) -> int:
    """`back` holds how far before each row there is another of its group, or 0."""
    while back[row]:
        back[row] += back[row - back[row]]
        row -= back[row]
    return row


@kernel()
def _join(keys: np.ndarray, ra: np.ndarray, dec: np.ndarray, radius: float, back: np.ndarray) -> None:
    bits, row_of = uint64(_ROW_BITS), uint64(2**_ROW_BITS - 1)
    for at in range(1, len(keys)):
        for before in range(at - 1, max(at - _CROWD, -1), -1):
            if keys[before] >> bits != keys[at] >> bits:
                break
            i, j = int(np.int64(keys[at] & row_of)), int(np.int64(keys[before] & row_of))
            a, b = _first(back, i), _first(back, j)
            if a == b or abs(dec[i] - dec[j]) > radius:
                continue
            across = 4 * np.cos(dec[i]) * np.cos(dec[j]) * np.sin((ra[i] - ra[j]) / 2) ** 2
            if (dec[i] - dec[j]) ** 2 + across <= radius**2:
                back[max(a, b)] = abs(a - b)


def repeated_rows(ra: np.ndarray, dec: np.ndarray, radius: float) -> np.ndarray:
    """The rows that are linked to an earlier one by steps of at most `radius`. All are in radians."""
    size = max(2.001 * radius, float(np.clip(8 * radius, ARCMIN / 30, ARCMIN / 10)))

    def in_order(shift: tuple[float, float]) -> np.ndarray:
        keys = _cell_keys(ra, dec, size, radius, shift, np.empty(len(ra), np.uint64))
        bits = (4 * len(keys) + 64).bit_length()
        return np.sort(_not_alone(keys, np.zeros((2 ** (bits - 6), 2), np.uint64), bits))

    back = np.zeros(len(ra), np.int32)
    for keys in thread_map(in_order, [(0.0, 0.0), (0.0, 0.5), (0.5, 0.0), (0.5, 0.5)]):
        _join(keys, ra, dec, radius, back)
    return np.flatnonzero(back != 0)


# %%
ra, dec = np.radians([[0, 10, -0.0001, 360.0001, 0, 180], [5, 5, 5, 5, 89.9999, 89.9999]])
assert repeated_rows(ra, dec, ARCMIN / 60).tolist() == [2, 3, 5]


# %% [markdown]
# The stream itself then leaves those rows out, so no later step needs to know of them.

# %%
#| export
def _positions(batch: Batch) -> list[tuple[tuple[int, int], np.ndarray]]:
    return [(batch.place, np.array([batch.galaxies.ra, batch.galaxies.dec]))]


def find_repeats(opened: Opened, arcsec: float, client: "Client | None" = None) -> tuple[Repeats, np.ndarray]:
    """All but the first of each group of rows that are this close together, and RA and Dec of all rows."""
    if opened.rows > 2**_ROW_BITS:
        raise InputError(f"--deduplicate takes up to {2**_ROW_BITS:,} rows. Remove the repeats beforehand.")
    stream = opened.stream(client, OF_TELESCOPE | {"rm", "rm_err", "frequency"})
    every, places, starts = np.empty((2, opened.rows)), [], [0]
    for place, some in chain.from_iterable(stream.subtotals(_positions, "close pairs")):
        places.append(place)
        starts.append(starts[-1] + some.shape[1])
        every[:, starts[-2] : starts[-1]] = some
    repeated = repeated_rows(every[0, : starts[-1]], every[1, : starts[-1]], arcsec * ARCMIN / 60)
    repeats: dict[int, dict[int, np.ndarray]] = {}
    for (piece, chunk), start, found in zip(
        places, starts, np.split(repeated, np.searchsorted(repeated, starts[1:]))
    ):
        if len(found):
            repeats.setdefault(piece, {})[chunk] = (found - start).astype(np.int32)
    return repeats, every[:, : starts[-1]]


# %%
from radiolens.catalog._catalog import opened_of

table = {"ra": [10, 20, 10.0001], "dec": [0, 0, 0], "e1": [0.1, 0.2, 0.3], "e2": [0.1] * 3}
opened = opened_of(table, {})
[batch] = opened.stream().without(find_repeats(opened, 1)[0]).each(lambda batch: batch)
assert batch.galaxies.e1.tolist() == [0.1, 0.2] and batch.tally.dropped == {"listed twice": 1}
