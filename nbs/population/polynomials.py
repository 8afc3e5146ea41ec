# %% [markdown]
# # Polynomials of two numbers
#
# The terms of [a template](patterns.ipynb) are the powers of two numbers $x$ and $y$ that each galaxy has: $x$, $y$,
# $x^2$, $xy$, $y^2$ and so on, up to some order. There may be twenty terms in all, so a pass does not store them. It
# makes them for a block of galaxies at a time.

# %%
#| default_exp population._polynomials

# %%
#| export
from collections.abc import Sequence

import numpy as np

from radiolens.base._compiling import kernel
from radiolens.base._kernels import BLOCK, add_products
from radiolens.base._trigonometry import fused_kernel, turn_pair

Columns = tuple[np.ndarray, ...]
Polynomial = tuple[np.ndarray, np.ndarray, int]  # x, y and the order


def powers(order: int) -> list[tuple[int, int]]:
    """Of x and y in each term but the constant."""
    return [(degree - y, y) for degree in range(1, order + 1) for y in range(degree + 1)]


def _packed(
    leading: Sequence[np.ndarray], polynomials: Sequence[Polynomial]
) -> tuple[Columns, np.ndarray, int]:
    """Some columns and then every x and y, the orders, and the number of terms with the constant."""
    columns = [*leading, *(column for *pair, _ in polynomials for column in pair)]
    orders = np.array([order for *_, order in polynomials], np.int64)
    terms = 1 + sum(len(powers(order)) for order in orders)
    return tuple(np.require(column, float, ["C", "W"]) for column in columns), orders, terms


# %% [markdown]
# The terms of one degree are $x$ times each of the degree below, and $y$ times the last. So a factor in the first row
# carries over to all. A blank $x$ or $y$ counts as zero.

# %%
#| export
@fused_kernel
def _fill_terms(columns: Columns, orders: np.ndarray, start: int, count: int, block: np.ndarray) -> None:
    row = 1
    for number, order in enumerate(orders):
        lower, x_at = 0, len(columns) - 2 * (len(orders) - number)
        for degree in range(1, order + 1):
            for k in range(degree + 1):
                factor, term = columns[x_at + (k == degree)][start:], block[lower + min(k, degree - 1)]
                higher = block[row + k]
                for i in range(count):
                    higher[i] = term[i] * (0.0 if np.isnan(factor[i]) else factor[i])
            lower, row = row, row + degree + 1


def all_terms(polynomials: Sequence[Polynomial], count: int) -> np.ndarray:
    """For a sample of so many galaxies, with the constant first."""
    columns, orders, terms = _packed([], polynomials)
    block = np.ones((terms, count))
    if polynomials:
        _fill_terms(columns, orders, 0, count, block)
    return block


# %%
(x, y, w, *data), rng = np.random.default_rng(0).random((5, 500)), np.random.default_rng(1)
x[7], polynomials = np.nan, [(x, y, 3), (y, w, 1)]
terms = np.array([np.ones(500), *(np.nan_to_num(x) ** i * y**j for i, j in powers(3)), y, w])
assert np.allclose(all_terms(polynomials, 500), terms)


# %% [markdown]
# A fit needs the weighted products of the terms with each other, and with the two components of the data.

# %%
#| export
@kernel(fastmath={"contract", "reassoc"}, error_model="numpy")
def _products(columns: Columns, orders: np.ndarray, terms: int) -> tuple[np.ndarray, float]:
    block, total, scatter = np.empty((terms + 2, BLOCK)), np.zeros((terms + 2, terms + 2)), 0.0
    for start in range(0, len(columns[0]), BLOCK):
        w, first, second = columns[0][start : start + BLOCK], columns[1][start:], columns[2][start:]
        roots, of_first, of_second = block[0], block[terms], block[terms + 1]
        for i in range(len(w)):
            roots[i] = root = np.sqrt(w[i])
            of_first[i], of_second[i] = root * first[i], root * second[i]
            scatter += w[i] * w[i] * (first[i] * first[i] + second[i] * second[i])
        _fill_terms(columns, orders, start, len(w), block)
        add_products(block, len(w), total)
    return total, scatter


def weighted_products(
    polynomials: Sequence[Polynomial], weight: np.ndarray, data: Sequence[np.ndarray]
) -> tuple[np.ndarray, float]:
    """The lower triangle of Σ w a b, among 1, the terms and the two rows of `data`. Also Σ w² |data|²."""
    return _products(*_packed([weight, *data], polynomials))


# %%
total, scatter = weighted_products(polynomials, w, data)
assert np.allclose(total, np.tril(np.vstack([terms, data]) * w @ np.vstack([terms, data]).T))
assert np.isclose(scatter, np.sum(np.square(w * data)))


# %% [markdown]
# To remove what was fitted, we add the terms up with their complex amplitudes. If the data have been turned since the
# telescope saw them, so is that sum.

# %%
#| export
@fused_kernel
def _subtract(columns: Columns, orders: np.ndarray, amplitudes: np.ndarray, angle: np.ndarray) -> np.ndarray:
    block, left = np.ones((len(amplitudes), BLOCK)), np.empty((2, len(columns[0])))
    for start in range(0, left.shape[1], BLOCK):
        real, imaginary = left[0, start : start + BLOCK], left[1, start : start + BLOCK]
        first, second, turn = columns[0][start:], columns[1][start:], angle[start : start + BLOCK]
        _fill_terms(columns, orders, start, len(real), block)
        real[:], imaginary[:] = amplitudes[0].real, amplitudes[0].imag
        for k in range(1, len(amplitudes), 4):
            (a, b, c, d), (r, s, t, u) = (
                amplitudes[k : k + 4],
                (block[k], block[k + 1], block[k + 2], block[k + 3]),
            )
            for i in range(len(real)):
                x = a.real * r[i] + b.real * s[i] + c.real * t[i] + d.real * u[i]
                y = a.imag * r[i] + b.imag * s[i] + c.imag * t[i] + d.imag * u[i]
                real[i], imaginary[i] = real[i] + x, imaginary[i] + y
        for i in range(len(turn)):
            real[i], imaginary[i] = turn_pair(real[i], imaginary[i], turn[i])
        for i in range(len(real)):
            real[i], imaginary[i] = first[i] - real[i], second[i] - imaginary[i]
    return left


def subtract(
    polynomials: Sequence[Polynomial],
    amplitudes: np.ndarray,
    data: Sequence[np.ndarray],
    angle: np.ndarray | None,
) -> np.ndarray:
    """Both parts of data − exp(2i angle) Σ a t. The first amplitude is the constant's."""
    columns, orders, _ = _packed(data, polynomials)
    in_fours = np.append(
        amplitudes, np.zeros((1 - len(amplitudes)) % 4, complex)
    )  # the loop takes four at a time
    return _subtract(columns, orders, in_fours, np.empty(0) if angle is None else angle)


# %%
amplitudes = rng.normal(size=(12, 2)) @ [1, 1j]
for angle, phase in ((None, 1), (w, np.exp(2j * w))):
    assert np.allclose(
        [1, 1j] @ (data - subtract(polynomials, amplitudes, data, angle)), phase * (amplitudes @ terms)
    )
