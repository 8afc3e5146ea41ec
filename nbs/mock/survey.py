# %% [markdown]
# # A survey that does not exist yet
#
# `Survey` describes the sky and the galaxies for both `simulate` and `forecast`, and knows their true spectra. The
# presets are the paper's four figures. The paper gives no value for $\alpha_0$; half a degree is our choice.

# %%
#| default_exp mock._survey

# %%
#| export
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from radiolens.base._angles import SQUARE_DEGREE
from radiolens.base._errors import InputError, check_choice, check_number
from radiolens.base._files import PathLike
from radiolens.catalog._redshifts import Curve, Redshifts, read_nz
from radiolens.mock._discs import DiscModel
from radiolens.mock._faults import FAULTS, check_faults
from radiolens.catalog._roles import MAX_BINS
from radiolens.sky._edges import checked_edges
from radiolens.tables._choice import split_choice
from radiolens.sky._settings import check_nside
from radiolens.theory._cosmology import Z_MAX, Cosmology
from radiolens.theory._limber import limber_spectra
from radiolens.theory._redshifts import count_below
from radiolens.theory._model import GalaxyModel, given_parameters

WHOLE_SKY = 4 * np.pi / SQUARE_DEGREE
_PAPER_MODEL = GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5, noise_p=0.02)


Spectra = dict[tuple[str, str, int, int], np.ndarray]


# %% [markdown]
# The class is a plain description. What follows from it is worked out by the functions below.

# %%
#| export
@dataclass(frozen=True, kw_only=True, eq=False)
class _Parameters:
    area: float | None = None
    density: float = 10.0
    model: GalaxyModel | DiscModel = _PAPER_MODEL
    z_source: float = 1.0
    nz: PathLike | Sequence[ArrayLike] | None = None
    z_edges: ArrayLike | None = None
    r1: float = 0.1
    r2: float = 0.0
    a_ia: float | None = None
    alpha0: float = float(np.radians(0.5))
    cosmology: Cosmology = Cosmology()
    ra: float = 180.0
    dec: float = 0.0
    nside: int | None = None
    mask: PathLike | ArrayLike | None = None
    lognormal: bool = False
    pointing_spacing: float | None = None
    leakage: float | None = None
    feed_leakage: float | None = None
    constant_leakage: float | None = None
    beam_residual: float | None = None
    ionosphere: float | None = None
    rm_mean: float | None = None
    rm_scatter: float | None = None
    rm_share: float | None = None
    rm_err: float | None = None
    frequency: float | None = None
    faint_noise: float | None = None
    pol_err_scale: float | None = None
    evolution: float | None = None
    mirrored: float | None = None
    duplicates: float | None = None
    unpolarized: float | None = None

    @cached_property
    def _redshifts(self) -> Redshifts | None:
        return None if self.nz is None else read_nz(self.nz)


# %% [markdown]
# The public class describes and checks them.

# %%
#| export
@dataclass(frozen=True, kw_only=True, eq=False)
class Survey(_Parameters):
    """A sky and its galaxies. The defaults are those of the paper's first figure.

    Parameters
    ----------
    area
        In square degrees: 100 unless given, or the whole sky if there is a mask.
    density
        Galaxies per square arcminute, over all redshift bins.
    model
        A `GalaxyModel`, or for `simulate` a `DiscModel`.
    z_source, nz, z_edges
        The sources lie on the plane `z_source`, unless `nz` gives a file or a pair of arrays z and n(z). `z_edges` cuts
        that into bins. Or `nz` has an n(z) for each bin, and their integrals share out the galaxies.
    r1, r2
        The toy alignment of Eq. 7.2: its spectrum, and its cross-spectrum with shear, over the shear's.
    a_ia
        If given, the amplitude of the nonlinear alignment model, which replaces `r1` and `r2`.
    alpha0
        Amplitude of the scale-invariant rotation of Eq. 7.1, in radians. All bins see one rotation field.
    cosmology
        Planck 2018 unless given.
    ra, dec
        Centre of the mock, in degrees.
    nside
        Makes the mock a cap on the curved sky, with multipoles up to 3 nside. An area above 1000 square degrees,
        or a mask, does so with nside 256. Otherwise the mock is a flat square.
    mask
        A HEALPix, MOC or HealSparse file, or an array in RING order. The density is multiplied by it, over its maximum.
    lognormal
        Makes the convergence a shifted lognormal field. This and the faults below are for `simulate` alone.
    pointing_spacing
        Of the mosaic, in degrees: 1 unless given. It adds the columns pointing_ra and pointing_dec, as do `leakage`,
        `feed_leakage`, `beam_residual` and `ionosphere`.
    leakage, feed_leakage, constant_leakage
        Fractions of Stokes I that leak into the polarization. The first is radial, has this size in a pointing's
        corner, and is listed in leak_q and leak_u. The second is fixed to the feeds and not round. The third adds to q.
    beam_residual
        The share of the beam's ellipticity that stays in the shapes. The beam is listed in beam_e1 and beam_e2, and
        scatters by 0.05 between pointings.
    ionosphere
        The scatter of a rotation that each pointing has of its own, in radians.
    rm_mean, rm_scatter, frequency
        The Milky Way's smooth rotation measure in rad/m², which is listed in true_rm, and the frequency in Hz: 1.4e9
        unless given.
    rm_share, rm_err
        The share of the galaxies, from the brightest, that have a value in the column rm, and its error.
    faint_noise, pol_err_scale
        More noise in q and u, from none for the brightest galaxy to `faint_noise` for the faintest. The column pol_err
        quotes the whole error times `pol_err_scale`.
    evolution
        Within a bin, the alignment and the polarization, with the model's `noise_p`, go as this power of 1 + z.
    mirrored, duplicates, unpolarized
        The share of the area in which u has the wrong sign, that of the galaxies that are listed again 0.3″ away, and
        that of the galaxies, from the faintest, whose polarization is blank.
    """

    def __post_init__(self) -> None:
        _check(self)

    def spectra(self, ell: ArrayLike) -> Spectra:
        """The true spectra that are not zero, by (a, b, bin_a, bin_b). `Result.predict` takes this method."""
        return _true_spectra(self, ell)


# %%
#| export
def area_of(survey: Survey) -> float:
    """In square degrees."""
    if survey.area is not None:
        return survey.area
    return 100.0 if survey.mask is None else WHOLE_SKY


def faults_of(survey: Survey) -> dict[str, float]:
    """The telescope's faults that were given."""
    return {name: getattr(survey, name) for name in FAULTS if getattr(survey, name) is not None}


# %% [markdown]
# ## Redshift bins
#
# One n(z) is cut at `z_edges`, into bins that do not overlap.

# %%
#| export
def _cut(nz: Curve, edges: Sequence[float]) -> list[Curve]:
    z, density = nz
    counts, curves = np.diff(count_below(nz, edges)), []
    for index, (low, high) in enumerate(zip(edges, edges[1:])):
        if counts[index] <= 0:
            raise InputError(f"Redshift bin {index}, {low:g} ≤ z < {high:g}, is empty. Change --z-edges.")
        nodes = np.unique(np.clip([*z, low, high], max(low, z[0]), min(high, z[-1])))
        curves.append((nodes, np.interp(nodes, z, density)))
    return curves


# %%
[(z, density)] = _cut((np.array([0.0, 2]), np.array([0.0, 1])), [1, 3])
assert z.tolist() == [1, 2] and density.tolist() == [0.5, 1]


# %% [markdown]
# A real survey's bins do overlap, and it gives an n(z) for each. Either way, a bin's share of the galaxies is that of
# its integral.

# %%
#| export
class Bin(NamedTuple):
    """A bin's share of the galaxies, and its plane or its n(z)."""

    share: float
    source: float | Curve


def bins_of(survey: Survey) -> list[Bin]:
    edges = checked_edges("z_edges", survey.z_edges, MAX_BINS, lowest=0, whole=False)
    if survey._redshifts is None:
        if edges:
            raise InputError("Redshift bins (--z-edges) need an n(z) to cut (--nz).")
        return [Bin(1.0, float(survey.z_source))]
    curves = list(survey._redshifts.bins)
    if len(curves) > MAX_BINS:
        raise InputError(f"The n(z) has {len(curves)} bins, and the limit is {MAX_BINS}. Merge some.")
    if edges and len(curves) > 1:
        raise InputError(f"The n(z) has {len(curves)} bins of its own. Leave out --z-edges.")
    if edges:
        curves = _cut(curves[0], edges)
    counts = np.array([np.trapezoid(density, z) for z, density in curves])
    return [Bin(share, curve) for share, curve in zip(counts / counts.sum(), curves)]


# %% [markdown]
# A survey is checked as it is made, so that no work starts on one that cannot be.

# %%
#| export
def _check(survey: Survey) -> None:
    check_number(
        "area", area_of(survey), at_least=0.01, at_most=np.ceil(WHOLE_SKY), hint="It is in square degrees."
    )
    check_number("density", survey.density, above=0, at_most=1000, hint="It is per square arcminute.")
    check_number("z_source", survey.z_source, at_least=0.01, at_most=Z_MAX)
    check_number("r1", survey.r1, at_least=0)
    check_number("r2", survey.r2)
    if survey.r2**2 > survey.r1 * (1 + 1e-12):
        raise InputError(
            f"r2² = {survey.r2**2:g} exceeds r1 = {survey.r1:g}: no two fields correlate more than fully. "
            "Lower --r2, or raise --r1."
        )
    if survey.a_ia is not None:
        check_number("a_ia", survey.a_ia)
    check_number("alpha0", survey.alpha0, at_least=0, at_most=0.2, hint="It is in radians.")
    check_number("ra", survey.ra, at_least=-360, at_most=360)
    check_number("dec", survey.dec, at_least=-90, at_most=90)
    if not isinstance(survey.model, GalaxyModel | DiscModel) or not isinstance(survey.cosmology, Cosmology):
        raise InputError("model must be a GalaxyModel or a DiscModel, and cosmology a Cosmology.")
    bins = len(bins_of(survey))
    check_nside(survey.nside, bins)
    if not isinstance(survey.lognormal, bool | np.bool_):
        raise InputError(f"lognormal must be True or False, not {survey.lognormal!r}.")
    check_faults(faults_of(survey), has_nz=survey.nz is not None)


# %%
for given in ({"nz": ([0, 2], [0, 1]), "z_edges": [0, 1, 2]}, {"nz": ([0, 2], [1, 1], [3, 3])}):
    assert np.allclose([share for share, _ in bins_of(Survey(**given))], [0.25, 0.75])


# %% [markdown]
# ## What a survey implies
#
# Shear comes from the Limber integral. Alignment is a multiple of it unless `a_ia` is given, and the rotation is
# scale-invariant.

# %%
#| export
def _true_spectra(survey: Survey, ell: ArrayLike) -> Spectra:
    ell, sources = np.atleast_1d(np.asarray(ell, dtype=float)), [source for _, source in bins_of(survey)]
    gg, gi, ii = limber_spectra(ell, sources, a_ia=survey.a_ia or 0.0, cosmology=survey.cosmology)
    if survey.a_ia is None:
        gi, ii = survey.r2 * gg, survey.r1 * gg
    rotation = np.where(ell >= 1, 2 * np.pi * survey.alpha0**2 / (ell * (ell + 1)).clip(1), 0)
    blocks = {("gamma_E", "gamma_E"): gg, ("gamma_E", "ia_E"): gi, ("ia_E", "ia_E"): ii}
    blocks["alpha", "alpha"] = np.broadcast_to(rotation, gg.shape)
    return {(a, b, i, j): cl[i, j] for (a, b), cl in blocks.items() for i, j in np.ndindex(gg.shape[:2])}


# %% [markdown]
# Results record the survey that they describe. An n(z) goes in as numbers, since its file may change.

# %%
#| export
def settings_of(survey: Survey) -> dict[str, object]:
    """The spectra and the galaxies as plain values, for a header or a summary."""
    model = given_parameters(survey.model) if isinstance(survey.model, GalaxyModel) else vars(survey.model)
    own = {name: value for name, value in vars(survey).items() if isinstance(value, Real)}
    own = {name: value for name, value in own.items() if name not in ("lognormal", *FAULTS)}
    found = {**own, "area": area_of(survey), **model, **vars(survey.cosmology)}
    if survey._redshifts is not None:
        curves = [np.array(curve).tolist() for curve in survey._redshifts.bins]
        found["nz"] = curves[0] if len(curves) == 1 else curves
    if survey.z_edges is not None:
        found["z_edges"] = np.array(survey.z_edges, float).tolist()
    return {name: value for name, value in found.items() if value is not None}


def input_files(survey: Survey) -> tuple[Path, ...]:
    """The files that a survey reads, which no result may replace."""
    files = survey._redshifts.paths if survey._redshifts else ()
    if isinstance(survey.mask, str | os.PathLike):
        files += (Path(split_choice(survey.mask)[0]).expanduser().absolute(),)
    return files


# %%
assert settings_of(Survey(nz=([0, 2], [0, 1])))["nz"] == [[0, 2], [0, 1]]
assert input_files(Survey(mask="mask.fits[2]")) == (Path("mask.fits").absolute(),)

# %% [markdown]
# ## Presets
#
# A change goes to the survey, to its model or to its cosmology, whichever has a parameter of that name.

# %%
#| export
_TIGHT = _PAPER_MODEL.replace(delta=0.1)
PRESETS = {
    "fig1": Survey(),
    "fig2": Survey(model=_TIGHT),
    "fig3": Survey(model=_TIGHT, area=900.0, density=0.3),
    "fig4": Survey(r1=2.0, r2=-0.2),
}


def resolve(survey: Survey | str | None, changes: dict[str, Any]) -> Survey:
    """A survey or a preset, with changes to its own parameters, its model's or its cosmology's."""
    if not isinstance(survey, Survey):
        check_choice("The preset", survey or "fig1", PRESETS)
        survey = PRESETS[survey or "fig1"]
    own = {field.name for field in fields(Survey)}
    survey = replace(survey, **{name: value for name, value in changes.items() if name in own})
    gaussian = isinstance(survey.model, GalaxyModel)
    of_model, of_cosmology = [name.lstrip("_") for name in vars(survey.model)], list(vars(survey.cosmology))
    for name in changes:
        check_choice(
            f"A parameter of a survey of {'Gaussian galaxies' if gaussian else 'discs'}",
            name,
            [*sorted(own), *of_model, *of_cosmology],
        )
    model, cosmology = (
        {name: changes[name] for name in names if name in changes} for names in (of_model, of_cosmology)
    )
    changed = (
        survey.model.replace(**model)
        if isinstance(survey.model, GalaxyModel)
        else replace(survey.model, **model)
    )
    return replace(survey, model=changed, cosmology=replace(survey.cosmology, **cosmology))


# %%
survey = resolve("fig4", {"delta": 0.2, "h0": 70})
assert (survey.r1, survey.model.delta, survey.cosmology.h0) == (2, 0.2, 70)
