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
from numba import uint64

from radiolens.base._compiling import kernel
from radiolens.base._kernels import BLOCK, add_products, add_to_row, dot, prefetch_row

_AHEAD = 24  # galaxies by which the request for a pixel runs ahead of its use


# %% [markdown]
# A flat map measures directions from its own axes, so the two spin-2 fields are turned. The rotation is a scalar.

# %%
#| export
@kernel()
def turn_fields(fields: np.ndarray, cosine: np.ndarray, sine: np.ndarray) -> None:
    """Multiply the shear and the alignment in an array of shape (5, galaxies) by cosine + i sine."""
    for first in (0, 3):
        real, imaginary = fields[first], fields[first + 1]
        for i in range(len(real)):
            x, y = real[i], imaginary[i]
            real[i], imaginary[i] = x * cosine[i] - y * sine[i], x * sine[i] + y * cosine[i]


# %%
fields = np.array([[1.0], [0], [7], [0], [2]])
turn_fields(fields, np.zeros(1), np.ones(1))
assert fields.ravel().tolist() == [0, 1, 7, -2, 0]


# %% [markdown]
# The self-pairs are formed for a block of galaxies at a time, so that they stay in the processor's cache.

# %%
#| export
@kernel(fastmath=True)
def _form_pairs(rows: np.ndarray, start: int, count: int, pairs: np.ndarray) -> None:
    """Fill the first six rows of `pairs` with the five self-pairs and w²."""
    w, g1, g2 = rows[0, start:], rows[1, start:], rows[2, start:]
    alpha, a1, a2 = rows[3, start:], rows[4, start:], rows[5, start:]
    for i in range(count):
        pairs[0, i] = (g1[i] * g1[i] + g2[i] * g2[i]) / 2
        pairs[1, i] = (a1[i] * a1[i] + a2[i] * a2[i]) / 2
        pairs[2, i] = (g1[i] * a1[i] + g2[i] * a2[i]) / 2
        pairs[3, i] = (g1[i] * a2[i] - g2[i] * a1[i]) / 2
        pairs[4, i] = alpha[i] * alpha[i]
        pairs[5, i] = w[i] * w[i]


# %% [markdown]
# Adding rows to pixels and to cells is `np.bincount` for many rows at once, into maps that exist already.

# %%
#| export
@kernel(fastmath=True)
def add_galaxies(
    rows: np.ndarray,
    pixel: np.ndarray,
    cell: np.ndarray,
    maps: np.ndarray,
    cells: np.ndarray,
    products: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """Add to one layer of the arrays of `Sums`. A pixel of −1 gets nothing."""
    pairs = np.empty((6, BLOCK))
    for start in range(0, len(cell), BLOCK):
        count = min(BLOCK, len(cell) - start)
        w, g1, g2 = rows[0, start : start + count], rows[1, start:], rows[2, start:]
        alpha, a1, a2 = rows[3, start:], rows[4, start:], rows[5, start:]
        _form_pairs(rows, start, count, pairs)
        add_products(pairs, count, products)
        for j in range(5):
            firsts[j] += dot(w, rows[1 + j, start:])
        pixels, places, last = pixel[start:], cell[start:], len(cell) - start - 1
        for i in range(count):
            prefetch_row(maps, pixels[uint64(min(i + _AHEAD, last))])
            if pixels[i] >= 0:
                add_to_row(maps, pixels[i], (w[i], g1[i], g2[i], alpha[i], a1[i], a2[i]))
        for i in range(count):
            prefetch_row(cells, places[uint64(min(i + _AHEAD, last))])
            sums = w[i], pairs[5, i], pairs[0, i], pairs[1, i], pairs[2, i], pairs[3, i], pairs[4, i]
            add_to_row(cells, places[i], sums)


# %%
rng = np.random.default_rng(0)
rows, pixel, maps = rng.random((6, 500)), rng.integers(0, 8, 500), np.zeros((8, 6))
cells, products, firsts = np.zeros((4, 7)), np.zeros((6, 6)), np.zeros(5)
add_galaxies(rows, pixel, pixel // 2, maps, cells, products, firsts)
assert np.allclose(maps.T, [np.bincount(pixel, row) for row in rows])
assert np.allclose(cells[:, 6], np.bincount(pixel // 2, rows[3] ** 2)) and np.allclose(
    firsts, rows[1:] @ rows[0]
)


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
