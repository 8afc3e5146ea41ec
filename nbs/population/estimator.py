# %% [markdown]
# # Estimators
#
# An estimator takes the prepared galaxies of one group to rows that can be added up: a weight, and the five fields
# times that weight. The maps know nothing more of it.

# %%
#| default_exp population._estimator

# %%
#| export
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numba import njit, uint64

from radiolens.base._kernels import BLOCK
from radiolens.base._trigonometry import fused_kernel
from radiolens.catalog._galaxies import Galaxies


class Estimator(Protocol):
    def rows(self, galaxies: Galaxies) -> np.ndarray:
        """w, and w times γ̂₁, γ̂₂, α̂, Γ̂₁ and Γ̂₂, of shape (6, galaxies). w is comparable between groups."""


# %% [markdown]
# Each estimate is linear in $q$, $u$, $\varepsilon_1$, $\varepsilon_2$ and $\varepsilon_1 u - \varepsilon_2 q$. The
# coefficients come from the derivation, and are passed in.

# %%
#| export
@njit(inline="always")
def fill_linear(
    columns: tuple[np.ndarray, ...],
    scale: float,
    coefficients: np.ndarray,
    start: int,
    count: int,
    rows: np.ndarray,
) -> None:
    """Fill the first `count` columns of `rows`, from the galaxies that begin at `start`."""
    (w, q, u, e1, e2), c = columns, coefficients
    for i in range(count):
        at = uint64(start + i)
        weight, a, b, x, y = scale * w[at], q[at], u[at], e1[at], e2[at]
        rows[0, i], cross = weight, x * b - y * a
        for k in range(5):
            rows[1 + k, i] = weight * (
                c[k, 0] * a + c[k, 1] * b + c[k, 2] * x + c[k, 3] * y + c[k, 4] * cross
            )


@fused_kernel
def _linear_rows(columns: tuple[np.ndarray, ...], scale: float, coefficients: np.ndarray) -> np.ndarray:
    total, own = len(columns[0]), coefficients.copy()
    rows, block = np.empty((6, total)), np.empty((6, BLOCK))
    for start in range(0, total, BLOCK):
        count = min(BLOCK, total - start)
        fill_linear(columns, scale, own, start, count, block)
        for k in range(6):
            for i in range(count):
                rows[k, uint64(start + i)] = block[k, i]
    return rows


# %%
#| export
@dataclass(frozen=True)
class Linear:
    """The paper's estimators, or the shape alone."""

    weight: float  # of the group
    coefficients: np.ndarray

    def arguments(self, g: Galaxies) -> tuple[tuple[np.ndarray, ...], float, np.ndarray]:
        """The first three of `fill_linear`."""
        return (g.weight, g.q, g.u, g.e1, g.e2), self.weight, self.coefficients

    def rows(self, galaxies: Galaxies) -> np.ndarray:
        return _linear_rows(*self.arguments(galaxies))


# %%
rng = np.random.default_rng(0)
(w, q, u, e1, e2), matrix = rng.random((5, 500)), rng.random((5, 5))
plain = 2 * w * (matrix @ [q, u, e1, e2, e1 * u - e2 * q])
assert np.allclose(Linear(2.0, matrix).rows(Galaxies(w, w, q, u, e1, e2, w)), [2 * w, *plain])
