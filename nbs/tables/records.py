# %% [markdown]
# # From rows of bytes to columns
#
# A FITS table is stored row by row, with the highest byte of each number first. Turning that into columns is the
# largest part of reading it, so the loop is compiled.

# %%
#| default_exp tables._records

# %%
#| export
import sys
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.core.typing import Signature
from numba.extending import intrinsic

from radiolens.base._compiling import kernel

_RUN = 64  # rows of one field at a time. In longer runs the other columns wait for memory


# %% [markdown]
# numba has no word for a number that begins at an odd address, or for swapping its bytes. Each is one instruction.

# %%
#| export
def _big_endian_code(_: object, address: types.Type, like: types.Array) -> tuple[Signature, Callable]:
    def generate(
        context: object, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        kind = ir.IntType(np.dtype(str(like.dtype)).itemsize * 8)
        word = builder.load(builder.inttoptr(arguments[0], kind.as_pointer()), align=1)
        return builder.bswap(word) if sys.byteorder == "little" else word

    return like.dtype(types.intp, like), generate


_big_endian: Callable = intrinsic(_big_endian_code)


# %%
#| export
@kernel()
def copy_fields(rows: np.ndarray, starts: np.ndarray, columns: np.ndarray, at: int) -> None:
    """Copy the fields that begin at the bytes `starts` of each row to `columns[:, at:]`, which are unsigned words."""
    step = rows.strides[0]
    for first in range(0, len(rows), _RUN):
        for number in range(len(starts)):
            address = np.intp(rows.ctypes.data) + first * step + starts[number]
            for i in range(min(_RUN, len(rows) - first)):
                columns[number, uint64(at + first + i)] = _big_endian(address + i * step, columns)


# %%
table = np.zeros(500, "u1,>f8,>i2,>f8")
table["f1"], table["f2"], table["f3"] = np.random.default_rng(0).normal(0, 99, (3, 500))
rows, floats, shorts = table.view("u1").reshape(500, -1), np.zeros((2, 501)), np.zeros((1, 500), "i2")
copy_fields(rows, np.array([11, 1]), floats.view("u8"), 1)
copy_fields(rows, np.array([9]), shorts.view("u2"), 0)
assert np.array_equal(floats[:, 1:], [table["f3"], table["f1"]]) and np.array_equal(shorts[0], table["f2"])
