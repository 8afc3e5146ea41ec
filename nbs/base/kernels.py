# %% [markdown]
# # Parts of compiled loops
#
# The moments, the templates and the maps all add up products of a few numbers for each galaxy.

# %%
#| default_exp base._kernels

# %%
#| export
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.core import cgutils
from numba.core.typing import Signature
from numba.extending import intrinsic

from radiolens.base._compiling import kernel

BLOCK = 240  # galaxies at a time, so that their products stay in the fastest cache


# %% [markdown]
# NumPy's `@` starts threads of its own, which then spin while ours need the cores. So a pass never uses it.

# %%
#| export
@kernel(fastmath=True)
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Over the length of the first."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


# %%
assert dot(np.arange(3.0), np.arange(5.0)) == 5


# %% [markdown]
# A single dot product waits for two numbers at each step. Nine of them, among three rows and three others, need only
# six, and take half as long.

# %%
#| export
@kernel(fastmath=True)
def add_products(block: np.ndarray, count: int, total: np.ndarray) -> None:
    """Add the dot products of the first `count` columns of the rows of `block` to the lower triangle of `total`."""
    last = len(total) - 1
    for row in range(0, last + 1, 3):
        r0, r1, r2 = uint64(row), uint64(min(row + 1, last)), uint64(min(row + 2, last))
        for column in range(0, row + 1, 3):
            c0, c1, c2 = uint64(column), uint64(min(column + 1, last)), uint64(min(column + 2, last))
            ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            for i in range(count):
                a, b, c = block[r0, i], block[r1, i], block[r2, i]
                x, y, z = block[c0, i], block[c1, i], block[c2, i]
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
                cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
            tile = ax, ay, az, bx, by, bz, cx, cy, cz
            for at in range(9):
                if column + at % 3 <= row + at // 3 <= last:
                    total[uint64(row + at // 3), uint64(column + at % 3)] += tile[at]


# %%
for rows in range(1, 9):
    block, total = np.random.default_rng(0).random((rows, 10)), np.zeros((rows, rows))
    add_products(block, 7, total)
    assert np.allclose(total, np.tril(block[:, :7] @ block[:, :7].T))


# %% [markdown]
# Adding a galaxy to a large map is mostly a wait for memory. Asking for a pixel some galaxies early hides that wait.
# The request is only a hint to the processor, and is harmless at any address.

# %%
#| export
def _prefetch_code(_: object, address: types.Type) -> tuple[Signature, Callable]:
    def generate(
        context: object, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> None:
        pointer, word = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return types.void(types.intp), generate


_prefetch: Callable = intrinsic(_prefetch_code)


@kernel()
def prefetch_row(array: np.ndarray, row: int | np.integer) -> None:
    """Start loading a row of up to 64 bytes, which may straddle two cache lines."""
    start = np.intp(array.ctypes.data) + row * array.strides[0]
    _prefetch(start)
    _prefetch(start + array.strides[0] - 1)


# %%
before = total.copy()
prefetch_row(total, -1)
assert np.array_equal(total, before)


# %% [markdown]
# The compiler would add a galaxy's numbers to its pixel one by one, in case the arrays overlap. Ours never do.

# %%
#| export
def _add_code(_: object, address: types.Type, numbers: types.UniTuple) -> tuple[Signature, Callable]:
    def generate(
        context: object, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> None:
        vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(numbers)), None)
        for k, number in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            vector = builder.insert_element(vector, number, ir.IntType(32)(k))
        row = builder.inttoptr(arguments[0], vector.type.as_pointer())
        builder.store(builder.fadd(builder.load(row, align=8), vector), row, align=8)

    return types.void(types.intp, numbers), generate


_add: Callable = intrinsic(_add_code)


@kernel()
def add_to_row(array: np.ndarray, row: int, numbers: tuple[float, ...]) -> None:
    """`array[row] += numbers`, for contiguous float64."""
    _add(np.intp(array.ctypes.data) + row * array.strides[0], numbers)


# %%
table = np.ones((2, 3))
add_to_row(table, 1, (1.0, 2.0, 3.0))
assert table.tolist() == [[1, 1, 1], [2, 3, 4]]
