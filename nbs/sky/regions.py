# %% [markdown]
# # Cutting a map into regions
#
# [The jackknife](jackknife.ipynb) needs compact regions of equal weight, which are the same however the rows are
# ordered or chunked. So they are cut from the sums, and not from the galaxies, and each is a set of whole cells. Users
# know them as patches. Here that word is taken by [the sky of one map](patches.ipynb).

# %%
#| default_exp sky._regions

# %%
#| export
from collections.abc import Iterator, Sequence
from copy import copy

import ducc0
import numpy as np

from radiolens.base._errors import InputError
from radiolens.sky._flat import FlatGrid
from radiolens.sky._geometry import Grid
from radiolens.sky._settings import FEWEST_REGIONS
from radiolens.sky._sphere import SphereGrid
from radiolens.sky._sums import Sums


# %% [markdown]
# Several fields share out the regions by their rows.

# %%
#| export
def share_out(count: int, rows: Sequence[int]) -> list[int]:
    if count < FEWEST_REGIONS * len(rows):
        raise InputError(
            f"Each of these {len(rows)} fields needs {FEWEST_REGIONS} patches. "
            f"Give a --jackknife of {FEWEST_REGIONS * len(rows)} or more."
        )
    regions = np.full(len(rows), FEWEST_REGIONS)
    while regions.sum() < count:
        regions[np.argmax(np.divide(rows, regions))] += 1
    return regions.tolist()


# %%
assert share_out(33, [2000, 1000, 10]) == [20, 10, 3]


# %% [markdown]
# A set of cells is cut across its longest side, where the weight divides as the regions that are still to be made.

# %%
#| export
def cut(places: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The region of each point. `places` has the shape (coordinates, points)."""
    if count == 1:
        return np.zeros(len(weights), int)
    offsets = places - np.average(places, axis=1, weights=weights, keepdims=True)
    spreads = offsets**2 @ weights
    axis = np.argmax(spreads > 0.999 * spreads.max())  # so that rounding never chooses between equal sides
    order, first = np.argsort(places[axis], kind="stable"), count // 2
    middle = np.searchsorted(np.cumsum(weights[order]), weights.sum() * (first / count - 1e-9))
    low, high = np.split(order, [np.clip(middle, first, len(order) - (count - first))])
    numbers = np.empty(len(weights), int)
    numbers[low] = cut(places[:, low], weights[low], first)
    numbers[high] = first + cut(places[:, high], weights[high], count - first)
    return numbers


# %%
points = np.random.default_rng(0).random((2, 7000))
numbers = cut(points, np.ones(7000), 7)
assert np.abs(np.bincount(numbers) - 1000).max() <= 3 and np.ptp(points[:, numbers == 3], axis=1).max() < 0.6


# %% [markdown]
# That needs the place of each cell, and the cell of each pixel.

# %%
#| export
def _places(grid: Grid, numbers: np.ndarray) -> np.ndarray:
    if isinstance(grid, FlatGrid):
        return np.array(np.divmod(numbers, grid.nx))
    assert isinstance(grid, SphereGrid)
    return ducc0.healpix.Healpix_Base(grid.nside, "NEST").pix2vec(numbers).T


def _cells_of(grid: Grid, levels: int, pixels: np.ndarray) -> np.ndarray:
    if isinstance(grid, FlatGrid):
        row, column = np.divmod(pixels, grid.nx)
        return (row >> levels) * grid.rescaled(levels).nx + (column >> levels)
    return pixels >> 2 * levels


# %%
ra, dec = 0.1 * points - 0.05
for grid in (FlatGrid((0.0, 0.0), 30, 22, 0.005), SphereGrid(64)):
    where = grid.locate(ra, dec, levels=2)
    assert (_cells_of(grid, 2, where.pixel) == where.cell).all()


# %%
#| export
def split_sums(sums: Sums, grid: Grid, levels: int, count: int) -> Iterator[Sums]:
    """The maps and the cells of each region in turn. The maps are zero outside it."""
    weights = sums.cells[..., 0]
    weights = (weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
    if len(cells := np.flatnonzero(weights)) < 4 * count:
        raise InputError(
            f"A map with {len(cells):,} filled cells is too coarse for {count} patches. "
            "Give a lower --jackknife, or a smaller --pixel or larger --nside."
        )
    regions = np.full(len(weights), -1)
    regions[cells] = cut(_places(grid.rescaled(levels), cells), weights[cells], count)
    pixels = np.flatnonzero(sums.maps[..., 0].any(axis=0))
    of_pixels = regions[_cells_of(grid, levels, pixels)]
    for region in range(count):
        part, inside, own = copy(sums), pixels[of_pixels == region], regions == region
        part.maps, part.cells = np.zeros(sums.maps.shape), sums.cells[:, own]
        part.maps[:, inside] = sums.maps[:, inside]
        part.shared = {pair: shared._replace(cells=shared.cells[own]) for pair, shared in sums.shared.items()}
        yield part


# %%
from radiolens.checks._patch import GRID, add_up, holed_patch

rng = np.random.default_rng(0)
sums = add_up(GRID.locate(*holed_patch(5000, rng), levels=1), rng.normal(size=(2, 5000)), levels=1)
parts = list(split_sums(sums, GRID, 1, 5))
assert np.allclose(sum(part.maps for part in parts), sums.maps)
assert all(part.maps[0, :, 0].sum() == part.cells[0, :, 0].sum() > 900 for part in parts)
