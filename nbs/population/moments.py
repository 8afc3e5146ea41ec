# %% [markdown]
# # Moments of a sample
#
# The model fit, the mean fields and the check of conventions all follow from the weighted means of thirteen
# numbers for each galaxy. Their errors follow from the scatter of the same numbers, so they hold for galaxies
# that are not Gaussian. Moments of different chunks merge by addition.

# %%
#| default_exp population._moments

# %%
#| export
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import ArrayLike

from radiolens.base._compiling import kernel
from radiolens.base._kernels import BLOCK, add_products
from radiolens.base._linalg import covariance_root
from radiolens.catalog._galaxies import Galaxies


class Means(NamedTuple):
    """Weighted means. Those from q to cross are the five numbers in which the estimators are linear."""

    one: float
    q: float
    u: float
    e1: float
    e2: float
    cross: float  # ε₁u − ε₂q
    p2: float  # q² + u²
    e2_total: float  # ε₁² + ε₂²
    e1q: float
    e2u: float
    mixed: float  # ε₁u + ε₂q
    pol_err2: float
    e_err2: float

    def variances(self) -> tuple[float, float]:
        """Of one component of the measured polarization, and of the shape."""
        return (self.p2 - self.q**2 - self.u**2) / 2, (self.e2_total - self.e1**2 - self.e2**2) / 2

    def correlations(self) -> tuple[complex, complex]:
        """⟨ε* P⟩ and ⟨ε P⟩, about the means."""
        shape, polarization = complex(self.e1, self.e2), complex(self.q, self.u)
        return (
            complex(self.e1q + self.e2u, self.cross) - shape.conjugate() * polarization,
            complex(self.e1q - self.e2u, self.mixed) - shape * polarization,
        )


# %%
assert Means(1, 0.1, 0, 0, 0, 0, 0.03, 0.08, 0, 0, 0, 0, 0).variances()[1] == 0.04


# %% [markdown]
# One compiled loop forms the thirteen numbers for a block of galaxies, and adds up their products. A row of ones in
# front gives their plain sums too. Errors that no galaxy has are left out.

# %%
#| export
@kernel(fastmath=True)
def _sum_moments(
    w: np.ndarray,
    q: np.ndarray,
    u: np.ndarray,
    e1: np.ndarray,
    e2: np.ndarray,
    pol_err: np.ndarray,
    e_err: np.ndarray,
) -> np.ndarray:
    used = 14 if len(pol_err) or len(e_err) else 12
    total, block = np.zeros((used, used)), np.zeros((14, BLOCK))
    block[0] = 1
    for start in range(0, len(w), BLOCK):
        count = min(BLOCK, len(w) - start)
        for i in range(count):
            at = uint64(start + i)
            weight, a, b, x, y = w[at], q[at], u[at], e1[at], e2[at]
            block[1, i] = weight
            block[2, i], block[3, i] = weight * a, weight * b
            block[4, i], block[5, i] = weight * x, weight * y
            block[6, i] = weight * (x * b - y * a)
            block[7, i], block[8, i] = weight * (a * a + b * b), weight * (x * x + y * y)
            block[9, i], block[10, i] = weight * x * a, weight * y * b
            block[11, i] = weight * (x * b + y * a)
        for i in range(min(count, len(pol_err))):
            block[12, i] = block[1, i] * pol_err[uint64(start + i)] ** 2
        for i in range(min(count, len(e_err))):
            block[13, i] = block[1, i] * e_err[uint64(start + i)] ** 2
        add_products(block, count, total)
    return total


def symmetric(lower: np.ndarray) -> np.ndarray:
    return lower + np.tril(lower, -1).swapaxes(-1, -2)


# %% [markdown]
# Any function of the means gets its error by steps of one standard error along each direction of their scatter.

# %%
#| export
@dataclass(frozen=True)
class Moments:
    """The number of galaxies, Σ w m and Σ w² m mᵀ, for the numbers m of `Means`."""

    rows: int
    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, g: Galaxies) -> "Moments":
        pol_err, e_err = (np.empty(0) if column is None else column for column in (g.pol_err, g.e_err))
        found, total = _sum_moments(g.weight, g.q, g.u, g.e1, g.e2, pol_err, e_err), np.zeros((14, 14))
        total[: len(found), : len(found)] = found
        return cls(len(g), total[1:, 0], symmetric(total[1:, 1:]))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.rows + other.rows, self.first + other.first, self.second + other.second)

    def scaled(self, factor: float) -> "Moments":
        """The same galaxies with every weight multiplied by `factor`."""
        return Moments(self.rows, factor * self.first, factor**2 * self.second)

    @property
    def means(self) -> Means:
        return Means(*(self.first / self.first[0]).tolist())

    @property
    def effective_rows(self) -> float:
        """The number of equal weights that would average as well."""
        return self.first[0] ** 2 / self.second[0, 0]

    def propagate(self, function: Callable[[Means], ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
        """A function of the means, and its covariance, from steps of one standard error to either side."""
        mean = np.array(self.means)
        centring = np.eye(13) - np.outer(mean, np.eye(13)[0])
        covariance = centring @ self.second @ centring.T / self.first[0] ** 2
        covariance /= max(1 - 1 / self.effective_rows, 1e-12)
        steps = covariance_root(covariance).T
        up, down = (np.array([function(Means(*(mean + sign * step))) for step in steps]) for sign in (1, -1))
        return np.asarray(function(self.means)), (up - down).T @ (up - down) / 4

    def significance(self, which: int = 0) -> float:
        """|⟨ε* P⟩|, or with `which=1` |⟨ε P⟩|, over the error that each of its parts would have if it were zero."""
        value, covariance = self.propagate(lambda m: np.array([m.correlations()[which]]).view(float))
        variance = (covariance.trace() + value @ value / self.effective_rows) / 2
        return float(np.sqrt(value @ value / variance)) if variance > 0 and self.rows > 2 else 0.0


def pooled(parts: Iterable[Moments]) -> Moments:
    """The sum of several moments."""
    return sum(parts, Moments(0, np.zeros(13), np.zeros((13, 13))))


# %%
rng = np.random.default_rng(0)
galaxies = Galaxies(*rng.normal(size=(6, 1000)), np.ones(1000))
value, variance = Moments.of(galaxies).propagate(lambda m: [m.e1])
assert np.allclose([*value, *variance[0]], [galaxies.e1.mean(), galaxies.e1.var(ddof=1) / 1000])
