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
@fused_kernel
def _linear_rows(
    w: np.ndarray,
    q: np.ndarray,
    u: np.ndarray,
    e1: np.ndarray,
    e2: np.ndarray,
    scale: float,
    coefficients: np.ndarray,
) -> np.ndarray:
    rows, scaled = np.empty((6, len(w))), scale * coefficients
    for start in range(0, len(w), BLOCK):
        W, Q, U, E1, E2 = w[start : start + BLOCK], q[start:], u[start:], e1[start:], e2[start:]
        row = rows[0, start:]
        for i in range(len(W)):
            row[i] = scale * W[i]
        for field in range(5):
            row, (a, b, c, d, e) = rows[1 + field, start:], scaled[field]
            for i in range(len(W)):
                row[i] = W[i] * (
                    a * Q[i] + b * U[i] + c * E1[i] + d * E2[i] + e * (E1[i] * U[i] - E2[i] * Q[i])
                )
    return rows


# %%
#| export
@dataclass(frozen=True)
class Linear:
    """The paper's estimators, or the shape alone."""

    weight: float  # of the group
    coefficients: np.ndarray

    def rows(self, galaxies: Galaxies) -> np.ndarray:
        g = galaxies
        return _linear_rows(g.weight, g.q, g.u, g.e1, g.e2, self.weight, self.coefficients)


# %%
rng = np.random.default_rng(0)
(w, q, u, e1, e2), matrix = rng.random((5, 500)), rng.random((5, 5))
plain = 2 * w * (matrix @ [q, u, e1, e2, e1 * u - e2 * q])
assert np.allclose(Linear(2.0, matrix).rows(Galaxies(w, w, q, u, e1, e2, w)), [2 * w, *plain])
