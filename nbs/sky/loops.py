# %% [markdown]
# # The compiled loops of the maps
#
# These run once for every galaxy, and only multiply and add. [The maps](sums.ipynb) and
# [the self-pairs](selfpairs.ipynb) say what the sums are for.

# %%
#| default_exp sky._loops

# %%
#| export
import numpy as np
from numba import njit, uint64

from radiolens.base._compiling import kernel
from radiolens.base._kernels import BLOCK, add_products, add_to_row, dot, prefetch_row
from radiolens.population._estimator import fill_linear

_AHEAD = 24  # galaxies by which the request for a pixel runs ahead of its use
_CACHED = 2**12  # so many cells stay in the cache, and need no request


# %% [markdown]
# A flat map measures directions from its own axes, so the two spin-2 fields are turned. The rotation is a scalar.

# %%
#| export
@njit(inline="always")
def _turn(rows: np.ndarray, shear: int, count: int, cosine: np.ndarray, sine: np.ndarray, start: int) -> None:
    """`shear` is the row of γ₁, and `start` the first galaxy's place among the angles."""
    for first in (shear, shear + 3):
        for i in range(count):
            x, y, c, s = (
                rows[first, i],
                rows[first + 1, i],
                cosine[uint64(start + i)],
                sine[uint64(start + i)],
            )
            rows[first, i], rows[first + 1, i] = x * c - y * s, x * s + y * c


@kernel()
def turn_fields(fields: np.ndarray, cosine: np.ndarray, sine: np.ndarray) -> None:
    """Multiply the shear and the alignment in an array of shape (5, galaxies) by cosine + i sine."""
    _turn(fields, 0, fields.shape[1], cosine, sine, 0)


# %%
fields = np.array([[1.0], [0], [7], [0], [2]])
turn_fields(fields, np.zeros(1), np.ones(1))
assert fields.ravel().tolist() == [0, 1, 7, -2, 0]


# %% [markdown]
# The self-pairs are formed for a block of galaxies at a time, so that they stay in the processor's cache.

# %%
#| export
@njit(inline="always")
def _form_pairs(rows: np.ndarray, start: int, count: int, pairs: np.ndarray) -> tuple[float, ...]:
    """Fill the first six rows of `pairs` with the five self-pairs and w². Returns Σw²f for each field."""
    f0 = f1 = f2 = f3 = f4 = 0.0
    for i in range(count):
        at = uint64(start + i)
        w, g1, g2, alpha, a1, a2 = (
            rows[0, at],
            rows[1, at],
            rows[2, at],
            rows[3, at],
            rows[4, at],
            rows[5, at],
        )
        pairs[0, i] = (g1 * g1 + g2 * g2) / 2
        pairs[1, i] = (a1 * a1 + a2 * a2) / 2
        pairs[2, i] = (g1 * a1 + g2 * a2) / 2
        pairs[3, i] = (g1 * a2 - g2 * a1) / 2
        pairs[4, i] = alpha * alpha
        pairs[5, i] = w * w
        f0, f1, f2, f3, f4 = f0 + w * g1, f1 + w * g2, f2 + w * alpha, f3 + w * a1, f4 + w * a2
    return f0, f1, f2, f3, f4


# %% [markdown]
# Adding rows to pixels and to cells is `np.bincount` for many rows at once, into maps that exist already. Indices are
# unsigned, so that numba need not test them for a sign.

# %%
#| export
Places = tuple[np.ndarray, np.ndarray]  # each galaxy's pixel, which gets nothing if it is −1, and its cell
Layer = tuple[np.ndarray, ...]  # its part of the maps, cells, products and firsts of `Sums`


@njit(inline="always")
def _add_block(r: np.ndarray, start: int, count: int, p: np.ndarray, places: Places, layer: Layer) -> None:
    """The rows `r` are those of the galaxies from `start` on, and `p` is room for their self-pairs."""
    (pixel, cell), (maps, cells, products, firsts) = places, layer
    for j, total in enumerate(_form_pairs(r, 0, count, p)):
        firsts[j] += total
    add_products(p, count, products)
    lead = uint64(min(_AHEAD, len(cell) - start - count))
    for i in range(count):
        prefetch_row(maps, pixel[uint64(start + i) + lead])
        if pixel[uint64(start + i)] >= 0:
            add_to_row(maps, pixel[uint64(start + i)], (r[0, i], r[1, i], r[2, i], r[3, i], r[4, i], r[5, i]))
    for i in range(count):
        if len(cells) > _CACHED:
            prefetch_row(cells, cell[uint64(start + i) + lead])
        add_to_row(
            cells, cell[uint64(start + i)], (r[0, i], p[5, i], p[0, i], p[1, i], p[2, i], p[3, i], p[4, i])
        )


@kernel(fastmath=True)
def add_galaxies(rows: np.ndarray, places: Places, layer: Layer) -> None:
    block, pairs = np.empty((6, BLOCK)), np.empty((6, BLOCK))
    for start in range(0, rows.shape[1], BLOCK):
        count = min(BLOCK, rows.shape[1] - start)
        for k in range(6):
            for i in range(count):
                block[k, i] = rows[k, uint64(start + i)]
        _add_block(block, start, count, pairs, places, layer)


# %%
rng = np.random.default_rng(0)
rows, pixel, maps = rng.random((6, 500)), rng.integers(0, 8, 500), np.zeros((8, 6))
cells, products, firsts = np.zeros((4, 7)), np.zeros((6, 6)), np.zeros(5)
add_galaxies(rows, (pixel, pixel // 2), (maps, cells, products, firsts))
assert np.allclose(maps.T, [np.bincount(pixel, row) for row in rows])
assert np.allclose(cells[:, 6], np.bincount(pixel // 2, rows[3] ** 2)) and np.allclose(
    firsts, rows[1:] @ rows[0]
)


# %% [markdown]
# Writing the rows of a whole batch to memory and reading them back takes longer than making them. So those of a linear
# estimator are made here, block by block.

# %%
#| export
@kernel(fastmath=True)
def add_linear(
    columns: tuple[np.ndarray, ...],
    scale: float,
    coefficients: np.ndarray,
    undone: np.ndarray,
    turn: np.ndarray,
    places: Places,
    layer: Layer,
) -> None:
    """`undone` is added to α, and `turn` has the cosines and sines of `turn_fields`. Either may be empty."""
    block, pairs, own = np.empty((6, BLOCK)), np.empty((6, BLOCK)), coefficients.copy()
    cosine, sine = turn[0], turn[1]
    for start in range(0, len(places[0]), BLOCK):
        count = min(BLOCK, len(places[0]) - start)
        fill_linear(columns, scale, own, start, count, block)
        for i in range(count if len(undone) else 0):
            block[3, i] += block[0, i] * undone[uint64(start + i)]
        _turn(block, 1, count if len(cosine) else 0, cosine, sine, start)
        _add_block(block, start, count, pairs, places, layer)


# %%
same, none = tuple(np.zeros_like(x) for x in (maps, cells, products, firsts)), np.empty((2, 0))
shapes_only = np.eye(5)[[2, 3, 4, 0, 1]]
add_linear(tuple(rows[:5]), 2.0, shapes_only, none[0], none, (pixel, pixel // 2), same)
assert np.allclose(same[0][:, 1], np.bincount(pixel, 2 * rows[0] * rows[3]))


# %% [markdown]
# A galaxy in both layers of a bin has self-pairs between them too: of its shape with its shear and with its alignment.

# %%
#| export
@kernel(fastmath=True)
def add_shared_pairs(
    rows: np.ndarray,
    shapes: np.ndarray,
    cell: np.ndarray,
    cells: np.ndarray,
    products: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """Add to the arrays of `Shared`, from the same galaxies' rows in the two layers."""
    pairs = np.empty((13, BLOCK))
    for start in range(0, len(cell), BLOCK):
        count = min(BLOCK, len(cell) - start)
        w, v, e1, e2 = rows[0, start:], shapes[0, start:], shapes[1, start:], shapes[2, start:]
        _form_pairs(rows, start, count, pairs)
        for i in range(count):
            pairs[6, i], pairs[7, i] = (e1[i] * e1[i] + e2[i] * e2[i]) / 2, v[i] * v[i]
            pairs[12, i] = w[i] * v[i]
        for row, field in ((8, 1), (10, 4)):
            f1, f2 = rows[field, start:], rows[field + 1, start:]
            for i in range(count):
                pairs[row, i] = (f1[i] * e1[i] + f2[i] * e2[i]) / 2
                pairs[row + 1, i] = (f1[i] * e2[i] - f2[i] * e1[i]) / 2
        add_products(pairs, count, products)
        for j in range(5):
            firsts[j] += dot(v[:count], rows[1 + j, start:])
        firsts[5] += dot(w[:count], e1)
        firsts[6] += dot(w[:count], e2)
        for i in range(count):
            at = uint64(cell[start + i])
            for j in range(5):
                cells[at, j] += pairs[8 + j, i]


# %%
shapes, cells, firsts = rng.random((6, 500)), np.zeros((8, 5)), np.zeros(7)
add_shared_pairs(rows, shapes, pixel, cells, np.zeros((13, 13)), firsts)
product = (rows[4] - 1j * rows[5]) * (shapes[1] + 1j * shapes[2]) / 2
assert np.allclose(cells[:, 3], np.bincount(pixel, product.imag)) and np.isclose(
    firsts[6], rows[0] @ shapes[2]
)
