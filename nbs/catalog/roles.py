# %% [markdown]
# # Roles
#
# A *role* is what a column means: `ra`, `e1`, `rm` and so on. All that radiolens knows of a role stands in one entry
# of one table: its other names, its unit, its ordinary values, and what a blank cell in it costs.

# %%
#| default_exp catalog._roles

# %%
#| export
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

HUGE = 1e19
MAX_SAMPLES, MAX_BINS = 64, 20  # different values in those columns
OFF_SKY, SWAPPED = "position off the sky", "minor axis above major"
_POSITIVE = (np.nextafter(0, 1), HUGE)


@dataclass(frozen=True)
class Kind:
    """A kind of quantity."""

    unit: str | None = ""  # that we compute in; None where only ratios matter
    assumed: str = ""  # where the file names none
    ordinary: tuple[float, float] = (-9, 9)  # angles in degrees
    too_low: str = ""  # why a row below that range is dropped; it is kept if there is no reason
    too_high: str = ""
    limits: bool = False  # whether a cell may hold a limit, as in "<54"


_NUMBER, _ANY = Kind(), Kind(None, ordinary=(-HUGE, HUGE))
_RA = Kind("rad", "deg", (-360, 720), OFF_SKY, OFF_SKY)
_DEC = replace(_RA, ordinary=(-90, 90))
_ANGLE = Kind("rad", "deg", (-90, 360))
_ANGLE_ERROR = Kind("rad", "deg", (0, 360), "negative error")
_SIZE = Kind(None, ordinary=_POSITIVE, too_low="zero or negative size", limits=True)
_AXIS_RATIO = replace(_SIZE, ordinary=(_POSITIVE[0], 1), too_high=SWAPPED)
_STOKES = Kind(None, ordinary=(-98, HUGE), limits=True)
_INTENSITY = Kind(None, ordinary=_POSITIVE, too_low="I ≤ 0", limits=True)
_POLARIZED = Kind(None, ordinary=(0, HUGE), too_low="negative polarized intensity", limits=True)
_FRACTION = replace(_POLARIZED, unit="", ordinary=(0, 9))
_ERROR = Kind(ordinary=(0, 9), too_low="negative error")
_LARGE_ERROR = replace(_ERROR, unit=None, ordinary=(0, HUGE))
_RM = Kind("rad/m2", "rad/m2", (-998, 9998))
_FREQUENCY = Kind("Hz", "Hz", _POSITIVE, "zero or negative frequency")
_WEIGHT = Kind(None, ordinary=_POSITIVE, too_low="zero or negative weight")
_RESPONSE = Kind(ordinary=(-98, 98))  # that of a single galaxy is very noisy


# %% [markdown]
# A row is dropped for a blank in a column that it cannot do without. An `optional` role is one that a row can do
# without: its blank becomes NaN, and the step that uses it knows what to do.

# %%
#| export
@dataclass(frozen=True)
class Role:
    """What a column can mean."""

    kind: Kind
    aliases: str = ""  # in any letter case, with or without separators
    part: Literal["position", "shape", "polarization", "other"] = "other"
    optional: bool = False
    like: str = ""  # the role whose unit it shares
    on_request: bool = False  # its name is too common to be trusted, so it needs --column


# %%
#| export
ROLES = {
    "ra": Role(_RA, "ra_deg raj2000 ra_icrs ra_deg_cont alpha_j2000 alphawin_j2000 right_ascension ra2000 rab1950 "
               "ra1950 alpha_b1950 ra_hours ra_hr", "position"),
    "dec": Role(_DEC, "dec_deg dedeg dej2000 decj2000 de_icrs dec_icrs dec_deg_cont delta_j2000 deltawin_j2000 "
                "declination decl de de2000 dec2000 deb1950 decb1950 de1950 dec1950 delta_b1950", "position"),
    "e1": Role(_NUMBER, "e1 g1 eps1 epsilon1 ellip1 ellipticity1", "shape"),
    "e2": Role(_NUMBER, "e2 g2 eps2 epsilon2 ellip2 ellipticity2", "shape"),
    "major": Role(_SIZE, "maj major_axis maj_axis semi_major", "shape"),
    "minor": Role(_SIZE, "min minor_axis min_axis semi_minor", "shape", like="major"),
    "axis_ratio": Role(_AXIS_RATIO, "axis_ratio axial_ratio b/a ba b_over_a", "shape"),
    "pa": Role(_ANGLE, "position_angle pos_angle pos_ang", "shape"),
    "q": Role(_NUMBER, "q_frac frac_q q/i", "polarization"),
    "u": Role(_NUMBER, "u_frac frac_u u/i", "polarization"),
    "stokes_i": Role(_INTENSITY, "stokes_i flux_i i_flux", "polarization"),
    "stokes_q": Role(_STOKES, "stokes_q flux_q q_flux", "polarization", like="stokes_i"),
    "stokes_u": Role(_STOKES, "stokes_u flux_u u_flux", "polarization", like="stokes_i"),
    "pol_fraction": Role(_FRACTION, "frac_pol pol_frac polarization_fraction", "polarization"),
    "pol_intensity": Role(_POLARIZED, "pol_int pol_flux polarized_intensity", "polarization", like="stokes_i"),
    "pol_angle": Role(_ANGLE, "pol_angle pol_ang evpa polarization_angle pol_pa pol_angle_fit_deg pol_ang_ref",
                      "polarization"),
    "derot_polangle": Role(_ANGLE, "derot_polangle pol_angle0_fit_deg pol_ang_zero pol_angle_0 evpa_0 "
                           "pol_angle_derot", "polarization", optional=True),
    "rm": Role(_RM, "rotation_measure faraday_depth phi_peak_pi_fit_rm2", "polarization", optional=True),
    "rm_err": Role(replace(_RM, ordinary=(0, 998), too_low="negative error"), "rm_err e_rm rm_error err_rm "
                   "dphi_peak_pi_fit_rm2", "polarization", optional=True, like="rm"),
    "frequency": Role(_FREQUENCY, "freq reffreq_pol freq0_hz", "polarization", optional=True),
    "derotation": Role(replace(_ANGLE, ordinary=(-HUGE, HUGE)), "", "polarization", optional=True),
    "derotation_err": Role(replace(_ANGLE_ERROR, ordinary=(0, HUGE)), "", "polarization", optional=True),
    "ncomp": Role(_ANY, "ncomp", "polarization", optional=True),
    "e_err": Role(_ERROR, "e_error ellip_err shape_err", "shape"),
    "e1_err": Role(_ERROR, "e1_err e1_error err_e1 e_e1 g1_err", "shape"),
    "e2_err": Role(_ERROR, "e2_err e2_error err_e2 e_e2 g2_err", "shape"),
    "major_err": Role(_LARGE_ERROR, "", "shape", optional=True, like="major"),
    "minor_err": Role(_LARGE_ERROR, "", "shape", optional=True, like="minor"),
    "axis_ratio_err": Role(_LARGE_ERROR, "", "shape", optional=True, like="axis_ratio"),
    "pa_err": Role(_ANGLE_ERROR, "", "shape", optional=True, like="pa"),
    "pol_err": Role(_ERROR, "pol_error qu_err fracpol_err pol_fraction_err", "polarization", like="q pol_fraction"),
    "q_err": Role(_ERROR, "q_err q_error err_q", "polarization", like="q"),
    "u_err": Role(_ERROR, "u_err u_error err_u", "polarization", like="q"),
    "stokes_q_err": Role(_LARGE_ERROR, "stokes_q_err flux_q_err e_stokes_q", "polarization", like="stokes_i"),
    "stokes_u_err": Role(_LARGE_ERROR, "stokes_u_err flux_u_err e_stokes_u", "polarization", like="stokes_i"),
    "r11": Role(_RESPONSE, "r11 mcal_r11 metacal_r11 r[0,0]", "shape"),
    "r22": Role(_RESPONSE, "r22 mcal_r22 metacal_r22 r[1,1]", "shape"),
    "m": Role(_NUMBER, "", "shape", on_request=True),
    "c1": Role(_NUMBER, "c1", "shape"),
    "c2": Role(_NUMBER, "c2", "shape"),
    "pointing_ra": Role(_RA, "pointing_ra ra_pointing ra_pnt", "polarization", optional=True),
    "pointing_dec": Role(_DEC, "pointing_dec dec_pointing dec_pnt", "polarization", optional=True),
    "leak_q": Role(_NUMBER, "leak_q leakage_q q_leakage", "polarization", optional=True),
    "leak_u": Role(_NUMBER, "leak_u leakage_u u_leakage", "polarization", optional=True),
    "beam_e1": Role(_NUMBER, "beam_e1 psf_e1 e1_psf psf_g1 mcal_psf_g1", "shape", optional=True),
    "beam_e2": Role(_NUMBER, "beam_e2 psf_e2 e2_psf psf_g2 mcal_psf_g2", "shape", optional=True),
    "beam_major": Role(_SIZE, "beam_major beam_maj bmaj psf_a psf_maj psf_major", "shape", optional=True),
    "beam_minor": Role(_SIZE, "beam_minor beam_min bmin psf_b psf_min psf_minor", "shape", optional=True,
                       like="beam_major"),
    "beam_pa": Role(_ANGLE, "beam_pa bpa psf_pa", "shape", optional=True),
    "weight": Role(_WEIGHT, "w wt weights wgt"),
    "z": Role(Kind(ordinary=(0, 9)), "redshift z_phot photo_z z_spec z_b", optional=True),
    "bin": Role(Kind(None, ordinary=(0, 98), too_low="in no bin"), on_request=True),
    "sample": Role(_ANY, "sub_sample"),
}  # fmt: skip
OF_TELESCOPE = frozenset(role for role in ROLES if role.startswith(("pointing_", "leak_", "beam_")))

# %% [markdown]
# A shape or a polarization can be given in several *forms*. They stand in order of preference.

# %%
#| export
Form = tuple[str, ...]
AXES: Form = ("major", "minor", "pa")
SHAPE_FORMS: tuple[Form, ...] = (("e1", "e2"), AXES, ("axis_ratio", "pa"))
POL_FORMS: tuple[Form, ...] = (
    ("q", "u"),
    ("stokes_q", "stokes_u", "stokes_i"),
    ("pol_fraction", "pol_angle"),
    ("pol_intensity", "pol_angle", "stokes_i"),
)
ANGLE_ALONE: Form = ("pa",)  # the last resorts
POL_ANGLE_ALONE: Form = ("pol_angle",)
PAIRED_ERRORS = {"e_err": ("e1_err", "e2_err"), "pol_err": ("q_err", "u_err")}

# %%
assert {role for form in SHAPE_FORMS + POL_FORMS for role in form} <= set(ROLES)
assert {other for role in ROLES.values() for other in role.like.split()} <= set(ROLES)
