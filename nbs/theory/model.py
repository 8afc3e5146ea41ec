# %% [markdown]
# # The galaxy model, as numbers
#
# `GalaxyModel` holds the parameters and evaluates the expressions that the paper notebooks derive. It contains
# no formula of its own. Each derivation runs once, when it is first needed.

# %%
#| default_exp theory._model

# %%
#| export
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from radiolens.base._arrays import as_floats
from radiolens.base._errors import InputError, check_number
from radiolens.theory import _algebra as symbols
from radiolens.theory._effects import MEAN, natural_bias
from radiolens.theory._estimators import STATISTICS, coefficients
from radiolens.theory._noise import (
    noise_covariance,
    noisy_covariance,
    observed_correlation,
    rotation_noise_from_shifts,
)

_PARAMETERS = (symbols.sigma_p, symbols.sigma_e, symbols.delta, symbols.n_p, symbols.n_e, symbols.b_p)
_DERIVATIONS: dict[str, Callable[[], Any]] = {
    "bias": natural_bias,
    "correlation": observed_correlation,
    "covariance": noisy_covariance,
    "shift": lambda: MEAN.jacobian(symbols.THETA),
    "coefficients 3": lambda: coefficients(noisy_covariance(), 3),
    "coefficients 5": lambda: coefficients(noisy_covariance(), 5),
    "noise 3": lambda: noise_covariance(3),
    "noise 5": lambda: noise_covariance(5),
    "rotation noise": rotation_noise_from_shifts,
}
_LIMITS: dict[str, dict[str, Any]] = {
    "sigma_p": {"above": 0},
    "sigma_e": {"above": 0},
    "delta": {"at_least": 0, "at_most": np.pi / 2, "hint": "It is in radians."},
    "noise_p": {"at_least": 0},
    "noise_e": {"at_least": 0},
    "b_p": {},
}
_TINY = 1e-12  # cos(π/2) is 6e-17 in floating point, and must count as zero


@cache
def _compiled(name: str) -> Callable[..., Any]:
    return symbols.numeric([*_PARAMETERS, symbols.alpha_rms], _DERIVATIONS[name]())


@cache
def _statistics() -> Callable[..., Any]:
    return symbols.numeric(list(symbols.X), list(STATISTICS))


def check_parameters(**parameters: float | None) -> None:
    """Refuse an impossible value of any parameter of the model. None stands for one that is not given."""
    for name, value in parameters.items():
        if value is not None:
            check_number(name, value, **_LIMITS[name])


class Estimates(NamedTuple):
    """The five estimates for each galaxy: shear, rotation in radians, and intrinsic alignment."""

    gamma1: np.ndarray
    gamma2: np.ndarray
    alpha: np.ndarray
    ia1: np.ndarray
    ia2: np.ndarray


# %%
#| export
@dataclass(frozen=True, init=False, repr=False)
class GalaxyModel:
    """Gaussian shapes and polarizations, and the estimators that follow from them.

    Parameters
    ----------
    sigma_p, sigma_e
        Intrinsic spread of one component of the fractional polarization, and of the ellipticity.
    delta
        Quality of the alignment, in radians: 0 is perfect, π/2 is none (Eq. 2.6).
    noise_p, noise_e
        Measurement error of one component (Eqs. 6.1, 6.2).
    b_p
        Response of the mean polarization to intrinsic alignment. Eq. 3.3 unless given.
    """

    sigma_p: float
    sigma_e: float
    delta: float
    noise_p: float
    noise_e: float
    _b_p: float | None

    def __init__(
        self,
        *,
        sigma_p: float,
        sigma_e: float,
        delta: float,
        noise_p: float = 0.0,
        noise_e: float = 0.0,
        b_p: float | None = None,
    ) -> None:
        given = {
            "sigma_p": sigma_p,
            "sigma_e": sigma_e,
            "delta": delta,
            "noise_p": noise_p,
            "noise_e": noise_e,
        }
        for name, value in given.items():
            check_number(name, value, **_LIMITS[name])
            object.__setattr__(self, name, float(value))
        check_parameters(b_p=b_p)
        object.__setattr__(self, "_b_p", None if b_p is None else float(b_p))

    def __repr__(self) -> str:
        given = (f"{name}={value:g}" for name, value in self._given().items() if value is not None)
        return f"GalaxyModel({', '.join(given)})"

    @property
    def b_p(self) -> float:
        """The b_p that was given, or else that of Eq. 3.3."""
        return float(self._evaluate("bias", b_p=0.0)) if self._b_p is None else self._b_p

    def replace(self, **changes: float | None) -> "GalaxyModel":
        """A copy with some parameters changed. A b_p that was not given follows the new values."""
        return GalaxyModel(**{**self._given(), **changes})

    def estimate(self, *, q: ArrayLike, u: ArrayLike, e1: ArrayLike, e2: ArrayLike) -> Estimates:
        """Shear, rotation and alignment from each galaxy (Eq. 5.3). Average them over galaxies.

        The four arrays must be in one frame, with the polarization along the minor axis. The results are in
        that frame, and `alpha` has the sign of Eq. 4.5. No convention is converted here.
        """
        return Estimates(*self._apply(5, q, u, e1, e2))

    def estimate_without_alignment(
        self, *, q: ArrayLike, u: ArrayLike, e1: ArrayLike, e2: ArrayLike
    ) -> Estimates:
        """Shear and rotation, with the alignment held at zero (Eq. 5.1). Any true alignment biases the shear."""
        gamma1, gamma2, alpha = self._apply(3, q, u, e1, e2)
        return Estimates(gamma1, gamma2, alpha, np.zeros_like(alpha), np.zeros_like(alpha))

    def noise_covariance(self, alpha_rms: float = 0.0) -> np.ndarray:
        """The 5×5 covariance of one galaxy's `estimate`, about its mean (Eqs. 6.8 to 6.11, as derived).

        The order is that of `Estimates`. `alpha_rms` is the spread of the rotation in radians, and enters to
        second order. Shear is taken as zero; one of 0.01 adds about 10⁻⁴ to the variance of `alpha`.
        """
        return self._noise(5, alpha_rms)

    def noise_covariance_without_alignment(self, alpha_rms: float = 0.0) -> np.ndarray:
        """The 3×3 covariance of gamma1, gamma2 and alpha from `estimate_without_alignment` (Eq. 5.2)."""
        return self._noise(3, alpha_rms)

    def _given(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def _evaluate(self, name: str, *, alpha_rms: float = 0.0, b_p: float | None = None) -> np.ndarray:
        values = (self.sigma_p, self.sigma_e, self.delta, self.noise_p, self.noise_e)
        return np.asarray(_compiled(name)(*values, self.b_p if b_p is None else b_p, alpha_rms), dtype=float)

    def _require_alignment(self, effects: int) -> None:
        if np.cos(self.delta) < _TINY:
            raise InputError(
                "At delta = π/2 polarization says nothing about shape, so the estimators do not exist. "
                "Give a smaller delta (--delta), or use the average shape."
            )
        if effects == 5 and abs(self.b_p) < _TINY * self.sigma_p / self.sigma_e:
            raise InputError(
                "At b_p = 0 shear and alignment cannot be separated. Give another b_p (--b-p), or none."
            )

    def _coefficients(self, effects: int = 5) -> np.ndarray:
        self._require_alignment(effects)
        return self._evaluate(f"coefficients {effects}")

    def _noise(self, effects: int, alpha_rms: float) -> np.ndarray:
        check_number("alpha_rms", alpha_rms, at_least=0)
        self._require_alignment(effects)
        covariance = self._evaluate(f"noise {effects}", alpha_rms=alpha_rms)
        np.fill_diagonal(covariance, covariance.diagonal().clip(0))  # δ = 0 may round to just below zero
        return covariance

    def _apply(self, effects: int, *columns: ArrayLike) -> np.ndarray:
        arrays = list(map(as_floats, ("q", "u", "e1", "e2"), columns))
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError as error:
            raise InputError(f"q, u, e1, e2 must have one shape, not {[a.shape for a in arrays]}.") from error
        return np.tensordot(self._coefficients(effects), _statistics()(*arrays), axes=1)


# %%
model = GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5)
assert np.isclose(model.noise_covariance()[0, 0], (0.26 * np.tan(0.5)) ** 2)
assert model.replace(delta=0.1).b_p > model.b_p
