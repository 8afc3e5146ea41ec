# %% [markdown]
# # Trigonometry for compiled loops
#
# The C library takes one angle at a time, and a sine then costs more than reading a row of a catalogue. A polynomial
# runs on several angles at once, about ten times as fast, and is as exact.

# %%
#| default_exp base._trigonometry

# %%
#| export
from math import factorial

import numpy as np
from numba import njit
from numpy.polynomial import Chebyshev, Polynomial

from radiolens.base._compiling import kernel

fused_kernel = kernel(error_model="numpy", fastmath={"contract"})  # multiplies and adds in one step


@njit(inline="always")
def polynomial(coefficients: np.ndarray, x: float) -> float:
    """The highest power comes first."""
    total = 0.0
    for k in range(len(coefficients)):
        total = total * x + coefficients[k]
    return total


# %% [markdown]
# A Taylor series is needlessly exact near zero. Cutting it short among Chebyshev's polynomials spreads the error
# evenly, and saves a third of the terms.

# %%
#| export
def _shortened(series: list[float], reach: float, terms: int) -> np.ndarray:
    """Of a series in x², for |x| up to `reach`."""
    short = Polynomial(series).convert([0, reach**2], Chebyshev).truncate(terms)
    return short.convert(kind=Polynomial).coef[::-1].copy()


_SINE = _shortened([(-1) ** n / factorial(2 * n + 1) for n in range(12)], np.pi / 2, 8)
_COSINE = _shortened([(-1) ** n / factorial(2 * n) for n in range(12)], np.pi / 2, 9)
_ARCTAN = _shortened([(-1) ** n / (2 * n + 1) for n in range(21)], np.tan(np.pi / 8), 11)

# %%
assert abs(np.polyval(_COSINE, 1.5**2) - np.cos(1.5)) < 1e-15


# %% [markdown]
# Half turns change only the sign.

# %%
#| export
@njit(inline="always")
def sin_cos(angle: float) -> tuple[float, float]:
    half_turns = np.floor(angle * (1 / np.pi) + 0.5)
    x, sign = angle - half_turns * np.pi, 1 - 2 * half_turns + 4 * np.floor(half_turns / 2)
    return sign * x * polynomial(_SINE, x * x), sign * polynomial(_COSINE, x * x)


# %% [markdown]
# A shape and a polarization both have spin 2: turning one by an angle turns its two components by twice that.

# %%
#| export
@njit(inline="always")
def turn_pair(first: float, second: float, angle: float) -> tuple[float, float]:
    sine, cosine = sin_cos(2 * angle)
    return first * cosine - second * sine, first * sine + second * cosine


@fused_kernel
def _turned(first: np.ndarray, second: np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    real, imaginary = np.empty(len(angle)), np.empty(len(angle))
    for i in range(len(angle)):
        real[i], imaginary[i] = turn_pair(first[i], second[i], angle[i])
    return real, imaginary


def turned(
    first: float | np.ndarray, second: float | np.ndarray, angle: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(first + i second) exp(2i angle), as two components."""
    shape = np.broadcast(first, second, angle).shape
    whole = (x if np.shape(x) == shape else np.full(shape, x) for x in (first, second, angle))
    real, imaginary = _turned(*(np.require(x, float, ["C", "W"]).reshape(-1) for x in whole))
    return real.reshape(shape), imaginary.reshape(shape)


# %%
angles = np.append(np.linspace(-7, 7, 10_001), np.nan)
assert np.allclose(turned(1, 0, angles / 2), [np.cos(angles), np.sin(angles)], 0, 1e-15, equal_nan=True)
assert np.allclose(turned(0.3, 0.4, np.pi / 4), (-0.4, 0.3))


# %% [markdown]
# Mirrors and a turn by 45° bring any direction within 22.5° of the first axis.

# %%
#| export
@njit(inline="always")
def arctan2(y: float, x: float) -> float:
    steep = abs(y) > abs(x)
    low, high = (abs(x), abs(y)) if steep else (abs(y), abs(x))
    far = low > 0.41421356 * high
    ratio = (low - high if far else low) / (low + high if far else high + 1e-300)
    angle = ratio * polynomial(_ARCTAN, ratio * ratio) + (np.pi / 4 if far else 0.0)
    angle = np.pi / 2 - angle if steep else angle
    return np.copysign(np.pi - angle if x < 0 else angle, y)


# %%
found = njit(lambda ys, xs: [arctan2(y, x) for y, x in zip(ys, xs)])
y, x = np.append(np.random.default_rng(0).normal(size=(2, 1000)), [[0, 0, 1], [0, -1, 0]], axis=1)
assert np.allclose(found(y, x), np.arctan2(y, x), 0, 1e-15)
