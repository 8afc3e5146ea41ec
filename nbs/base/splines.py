# %% [markdown]
# # Cubic splines
#
# Importing SciPy's splines takes half of a forecast whose cosmology is cached. These are the two that it needs.

# %%
#| default_exp base._splines

# %%
#| export
from collections.abc import Callable

import numpy as np


# %% [markdown]
# At any point, four cubic B-splines are not zero. De Boor's recursion builds them up from a step. Beyond the knots, the
# outermost pieces go on.

# %%
#| export
def _basis(knots: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The number of the first of the four at each x, and their values."""
    at, values = (np.searchsorted(knots, x, "right") - 1).clip(3, len(knots) - 5), [np.ones(np.shape(x))]
    for degree in (1, 2, 3):
        raised = [np.zeros(np.shape(x))]
        for k, value in enumerate(values):
            low, high = knots[at + k + 1 - degree], knots[at + k + 1]
            rising = value * (x - low) / (high - low)
            raised[-1:] = raised[-1] + value - rising, rising
        values = raised
    return at - 3, values


def bicubic(
    knots: tuple[np.ndarray, np.ndarray], coefficients: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """A spline of two variables, which keeps its value beyond the knots."""
    (row, of_x), (column, of_y) = (
        _basis(own, np.clip(at, own[0], own[-1])) for own, at in zip(knots, (x, y))
    )
    return np.asarray(
        sum(a * b * coefficients[row + i, column + j] for i, a in enumerate(of_x) for j, b in enumerate(of_y))
    )


# %%
from scipy.interpolate import CubicSpline, RectBivariateSpline

rng = np.random.default_rng(0)
nodes, table, (x, y) = np.sort(rng.random(9)), rng.random((9, 9)), rng.uniform(-0.1, 1.1, (2, 500))
theirs = RectBivariateSpline(nodes, nodes, table)
assert np.allclose(bicubic(theirs.get_knots(), theirs.get_coeffs().reshape(9, 9), x, y), theirs.ev(x, y))


# %% [markdown]
# The spline through given values has a knot at each node but the second and the last but one.

# %%
#| export
def interpolating(nodes: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The cubic spline through values whose last axis runs over the nodes."""
    knots, matrix = (
        np.concatenate([nodes[[0] * 4], nodes[2:-2], nodes[[-1] * 4]]),
        np.zeros((len(nodes),) * 2),
    )
    first, weights = _basis(knots, nodes)
    matrix[np.arange(len(nodes)), first + np.arange(4)[:, None]] = weights
    coefficients = np.linalg.solve(matrix, values.reshape(-1, len(nodes)).T).T.reshape(values.shape)

    def spline(x: np.ndarray) -> np.ndarray:
        first, weights = _basis(knots, np.asarray(x, float))
        return np.asarray(sum(weight * coefficients[..., first + k] for k, weight in enumerate(weights)))

    return spline


# %%
assert np.allclose(interpolating(nodes, table)(x), CubicSpline(nodes, table, axis=1)(x))
