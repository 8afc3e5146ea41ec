# %% [markdown]
# # The cosmology
#
# Distances, growth and the nonlinear matter power spectrum of a flat universe, from CAMB with the halofit of
# Takahashi et al. (2012). Lengths are in Mpc.

# %%
#| default_exp theory._cosmology

# %%
#| export
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from functools import lru_cache, partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from radiolens.base._cache import Arrays, cached, installed
from radiolens.base._errors import InputError, check_number
from radiolens.base._splines import bicubic, interpolating

Z_MAX = 6.0
_K_MAX = 1e5
_RANGES = {
    "h0": (20, 150), "ombh2": (0.005, 0.1), "omch2": (0.01, 0.9), "n_s": (0.5, 1.5),
    "a_s": (1e-10, 2e-8), "m_nu": (0, 3), "w": (-3, -0.35),
}  # fmt: skip


# %% [markdown]
# A cosmology is frozen, so that it can be the key under which CAMB's results are kept.

# %%
#| export
@dataclass(frozen=True, kw_only=True)
class Cosmology:
    """A flat cosmology. The defaults are those of Planck 2018.

    Parameters
    ----------
    h0
        Hubble constant, in km/s/Mpc.
    ombh2, omch2
        Physical densities Ωh² of baryons and of cold dark matter.
    n_s, a_s
        Tilt and amplitude of the primordial spectrum, at 0.05/Mpc.
    m_nu
        Sum of the neutrino masses, in eV.
    w
        Equation of state of dark energy.
    """

    h0: float = 67.36
    ombh2: float = 0.02237
    omch2: float = 0.12
    n_s: float = 0.9649
    a_s: float = 2.1e-9
    m_nu: float = 0.06
    w: float = -1.0

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            check_number(name, getattr(self, name), at_least=low, at_most=high)


# %%
from fastcore.test import test_fail

test_fail(lambda: Cosmology(h0=0.67), contains="h0")


# %% [markdown]
# The rest of the library sees only a `Universe`, so a check can put a toy one in CAMB's place.

# %%
#| export
class Universe(NamedTuple):
    """What a Limber integral needs of a cosmology."""

    omega_m: float
    h0: float
    distance: Callable[[np.ndarray], np.ndarray]  # comoving, of z
    growth: Callable[[np.ndarray], np.ndarray]  # linear, of z, 1 today
    power: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of z and k, which broadcast


# %% [markdown]
# Everything is tabulated at once, and CAMB is never called again. That goes for the distances too: asked for a list of
# redshifts, CAMB puts the first at a distance of zero if it is below $10^{-6}$. The power spectrum goes to
# $k = 20$/Mpc, and continues as a power law.

# %%
#| export
_REDSHIFTS = np.expm1(np.linspace(0, np.log1p(Z_MAX), 40))  # of the power spectrum
_STEPS = np.expm1(np.linspace(0, np.log1p(Z_MAX), 400))  # of the distances
_SETTINGS = {"tau": 0.0544, "halofit_version": "takahashi", "WantCls": False, "kmax": 20}


def _run_camb(c: Cosmology) -> Arrays:
    import camb

    settings = dict(_SETTINGS)
    kmax = settings.pop("kmax")
    try:
        parameters = camb.set_params(
            H0=c.h0, ombh2=c.ombh2, omch2=c.omch2, ns=c.n_s, As=c.a_s, mnu=c.m_nu, w=c.w, **settings
        )
        parameters.set_matter_power(redshifts=_REDSHIFTS[::-1], kmax=kmax, nonlinear=True, silent=True)
        results = camb.get_results(parameters)
    except (camb.CAMBError, camb.CAMBValueError) as error:
        raise InputError(f"CAMB cannot compute {c}: {error}. Choose other parameters.") from error
    power = results.get_matter_power_interpolator(hubble_units=False, k_hunit=False, extrap_kmax=_K_MAX)
    z_knots, log_k_knots = power.get_knots()
    return {
        "omega_m": np.array(parameters.omegam),
        "distance": results.comoving_radial_distance(_STEPS),
        "sigma8": results.get_sigma8()[::-1],
        "z_knots": z_knots,
        "log_k_knots": log_k_knots,
        "log_power": power.get_coeffs().reshape(len(z_knots) - 4, -1),  # of a bicubic spline
    }


# %% [markdown]
# Those arrays are all that a universe is made of, whether they come from CAMB or from the disk.

# %%
#| export
def _interpolated(tables: Arrays, h0: float) -> Universe:
    knots, sigma8 = (tables["z_knots"], tables["log_k_knots"]), tables["sigma8"]

    def power(z: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.where(k < _K_MAX, np.exp(bicubic(knots, tables["log_power"], z, np.log(k))), 0)

    return Universe(
        float(tables["omega_m"]),
        h0,
        interpolating(_STEPS, tables["distance"]),
        lambda z: 1 / np.interp(z, _REDSHIFTS, sigma8[0] / sigma8),
        power,
    )


# %% [markdown]
# CAMB takes seconds, so its tables are [kept on disk](../base/cache.ipynb). They are used again only for the same
# parameters and the same CAMB. People build CAMB with changes of their own and leave its version as it is, so its files
# count as well.

# %%
#| export
def _key(cosmology: Cosmology) -> str:
    parameters = [float(value) for value in astuple(cosmology)]
    grids = Z_MAX, _K_MAX, len(_REDSHIFTS), len(_STEPS)
    return repr((parameters, _SETTINGS, grids, installed("camb"), version("radiolens")))


# %%
assert _key(Cosmology(h0=70)) == _key(Cosmology(h0=np.float64(70))) != _key(Cosmology(h0=70 + 1e-12))


# %% [markdown]
# CAMB uses OpenMP, which keeps a team of threads for each thread that has called it. A forked process inherits the
# record of that team without its threads, and waits for them for ever. A new thread has no such record, and leaves none
# behind. So CAMB runs on a new thread each time, and it does not matter who used it before a fork or uses it after.

# %%
#| export
def _on_new_thread(cosmology: Cosmology) -> Arrays:
    with ThreadPoolExecutor(1) as new_thread:
        return new_thread.submit(_run_camb, cosmology).result()


@lru_cache(maxsize=4)
def universe(cosmology: Cosmology) -> Universe:
    """Distances, growth and the matter power spectrum, from CAMB."""
    return _interpolated(cached(_key(cosmology), partial(_on_new_thread, cosmology)), cosmology.h0)


# %% [markdown]
# The defaults give Planck's derived $\Omega_m$, and Hubble's law holds however near the source.

# %%
planck, z = universe(Cosmology()), np.geomspace(1e-12, 1e-6, 7)
assert abs(planck.omega_m - 0.3153) < 5e-4
assert np.allclose(planck.distance(z) / z, 299792.458 / planck.h0, rtol=1e-6)
