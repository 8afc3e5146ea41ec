# %% [markdown]
# # What the user asks of a result
#
# The groups of the keywords of `analyze` that act after the measurement. Their docstrings become part of its own.

# %%
#| default_exp report._requests

# %%
#| export
import os
from dataclasses import dataclass, fields, replace

from radiolens.base._aliases import Json
from radiolens.base._errors import InputError, check_choice, check_number, flag
from radiolens.base._files import PathLike
from radiolens.theory._cosmology import Z_MAX, Cosmology
from radiolens.theory._redshifts import NEAREST

COSMOLOGY_KEYS = tuple(field.name for field in fields(Cosmology))


def cosmology_of(cosmology: Cosmology | None, changes: Json) -> Cosmology:
    """A cosmology, or Planck's, with those of `changes` that are not None."""
    if not isinstance(cosmology, Cosmology | None):
        raise InputError(f"cosmology must be a Cosmology, not {type(cosmology).__name__}.")
    for name in changes:
        check_choice("A parameter of the cosmology", name, COSMOLOGY_KEYS)
    return replace(
        cosmology or Cosmology(), **{key: value for key, value in changes.items() if value is not None}
    )


# %%
assert cosmology_of(Cosmology(h0=70), {"w": -0.9, "h0": None}) == Cosmology(h0=70, w=-0.9)


# %% [markdown]
# Mocks need the redshifts only roughly, and may put all bins at one. A fit may not.

# %%
#| export
def check_one_plane(bins: int) -> None:
    if bins > 1:
        raise InputError("One redshift (--z-source) cannot describe several bins. Give an n(z) for each.")


# %% [markdown]
# A cosmology without a fit would be ignored, so it is refused.

# %%
#| export
@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """
    fit
        Fit the amplitudes of shear, alignment and rotation, as `Result.fit` does, into `summary["amplitudes"]`.
    z_source
        For the fit and for lognormal mocks, one redshift for all the sources, in place of their n(z).
    cosmology, h0, ombh2, omch2, n_s, a_s, m_nu, w
        The fit's `Cosmology`, whole or by parameter. Planck 2018 unless given.
    """

    fit: bool = False
    z_source: float | None = None
    cosmology: Cosmology | None = None
    h0: float | None = None
    ombh2: float | None = None
    omch2: float | None = None
    n_s: float | None = None
    a_s: float | None = None
    m_nu: float | None = None
    w: float | None = None

    def __post_init__(self) -> None:
        check_choice(flag("fit"), self.fit, (True, False))
        given = [name for name in ("cosmology", *COSMOLOGY_KEYS) if getattr(self, name) is not None]
        if given and not self.fit:
            raise InputError(f"{flag(given[0])} is used only by the fit. Add --fit, or leave it out.")
        if self.z_source is not None:
            check_number("z_source", self.z_source, at_least=NEAREST, at_most=Z_MAX)
        whole = cosmology_of(self.cosmology, {name: getattr(self, name) for name in COSMOLOGY_KEYS})
        object.__setattr__(self, "cosmology", whole)

    @property
    def record(self) -> Json:
        if self.fit:
            return {"fit": True, "z_source": self.z_source, **vars(self.cosmology)}
        return {} if self.z_source is None else {"z_source": self.z_source}


# %%
from fastcore.test import test_fail

assert FitSettings(fit=True, h0=70).record["h0"] == 70
test_fail(lambda: FitSettings(h0=70), contains="Add --fit")


# %% [markdown]
# Of these, only the smoothing is recorded. A run that is repeated from its settings should not write over a file.

# %%
#| export
def check_smoothing(smoothing: float | None) -> None:
    if smoothing is not None:
        check_number("smoothing", smoothing, at_least=0, at_most=3600, hint="It is in arcminutes.")


@dataclass(frozen=True, kw_only=True)
class Products:
    """
    smoothing
        The full width at half maximum of the mass map's Gaussian, in arcminutes. Chosen from the density unless given.
    galaxies, overwrite
        A file for each used galaxy's estimates, with the signs of GalSim and TreeCorr, and whether it may be replaced.
    """

    smoothing: float | None = None
    galaxies: PathLike | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        check_smoothing(self.smoothing)
        if not isinstance(self.galaxies, str | os.PathLike | None):
            raise InputError(f"galaxies must be the name of a file, not {self.galaxies!r}.")


# %%
test_fail(lambda: Products(smoothing=-1), contains="arcminutes")
