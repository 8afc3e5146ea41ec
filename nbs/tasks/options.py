# %% [markdown]
# # Options that commands share
#
# Each is defined once, with its help. The first are those that say how a table is read.

# %%
#| default_exp _options

# %%
#| export
import click

from radiolens._flags import Decorator, Numbers, by_role, number, options, text, whole

READING_KEYS = ("columns", "units", "table", "where", "frame")
CONVENTION_KEYS = ("shape_convention", "pol_convention", "ellipticity", "pol_vector", "faraday")
FARADAY_KEYS = ("frequency", "rm_map", "rm_map_frame")


def reading(prefix: str = "", of: str = "") -> Decorator:
    """The options that pick a table's columns. `match` has one set for each side."""
    name = prefix.replace("-", "_")
    return options(
        by_role(
            f"{prefix}column",
            f"{name}columns",
            "NAME",
            f"The column{of} for a role, by name or by position from 1; 'none' ignores it. Repeatable.",
        ),
        by_role(
            f"{prefix}unit",
            f"{name}units",
            "UNIT",
            f"The unit of a role{of}, as in pa=rad or pol_fraction=%. Repeatable.",
        ),
        click.option(
            f"--{prefix}table", metavar="NAME", help=f"The HDU or path{of}, if a file holds several tables."
        ),
        click.option(
            f"--{prefix}where",
            multiple=True,
            metavar="CONDITION",
            help=f"Use only the rows{of} that meet it, as in 'flags == 0'. Repeatable.",
        ),
        click.option(
            f"--{prefix}frame",
            metavar="NAME",
            help=f"The frame{of}, in place of the file's: icrs, B1950, galactic.",
        ),
    )


# %%
#| export
_CONVENTION = click.Choice(["iau", "galsim", "healpix", "radec"], case_sensitive=False)
CONVENTIONS = options(
    click.option(
        "--shape-convention",
        type=_CONVENTION,
        help="Default: the header's, or galsim for e1, e2 and iau for pa.",
    ),
    click.option("--pol-convention", type=_CONVENTION, help="Default: the header's, or iau."),
    click.option(
        "--ellipticity",
        type=click.Choice(["epsilon", "distortion"]),
        help="What e1, e2 hold. Default: epsilon.",
    ),
    click.option(
        "--pol-vector",
        type=click.Choice(["E", "B"], case_sensitive=False),
        metavar="[E|B]",
        help="Default: E.",
    ),
    click.option(
        "--faraday/--no-faraday",
        default=True,
        help="Remove Faraday rotation where rm and frequency are known. Default: on.",
    ),
)
FARADAY = options(
    number("frequency", "Of the polarization, for a catalogue with no such column.", "HZ"),
    text("rm-map", "A HEALPix map of rotation measure, for rows that have none. FILE[3] chooses an HDU."),
    text("rm-map-frame", "Its frame, if it names none: galactic or icrs.", "NAME"),
)

# %% [markdown]
# The rest describe galaxies, a universe and a survey.

# %%
#| export
MODEL = options(
    number("sigma-p", "Intrinsic spread of q or u."),
    number("sigma-e", "Intrinsic spread of e1 or e2."),
    number("delta", "Quality of the alignment: 0 is perfect, π/2 is none.", "RAD"),
    number("noise-p", "Measurement error of q or u."),
    number("noise-e", "Measurement error of e1 or e2."),
    number("b-p", "Response of the polarization to alignment. Default: Eq. 3.3."),
)
ALPHA0 = number("alpha0", "Amplitude of the scale-invariant rotation. Default: 0.0087, half a degree.", "RAD")
COSMOLOGY = options(
    number("h0", "Hubble constant in km/s/Mpc. This and the next six default to Planck 2018."),
    number("ombh2", "Baryon density Ωh²."),
    number("omch2", "Cold dark matter density Ωh²."),
    number("n-s", "Primordial tilt."),
    number("a-s", "Primordial amplitude."),
    number("m-nu", "Sum of the neutrino masses in eV."),
    number("w", "Equation of state of dark energy."),
)
ELL_EDGES = click.option(
    "--ell-edges", type=Numbers(), help="Edges of the bands. Default: from the footprint."
)
Z_EDGES = click.option("--z-edges", type=Numbers(), help="Edges of the redshift bins.")
SEED = whole("seed", "The same seed gives the same result.", default=0)
OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
OUT = options(
    click.option("--out", required=True, metavar="DIR", help="The folder for the results."), OVERWRITE
)

# %%
#| export
SURVEY = options(
    click.option(
        "--preset",
        type=click.Choice(["fig1", "fig2", "fig3", "fig4"]),
        help="Start from this figure of the paper. Default: fig1.",
    ),
    number("area", "Area in square degrees.", "DEG2"),
    number("density", "Galaxies per square arcminute.", "PER_ARCMIN2"),
    MODEL,
    number("z-source", "Redshift of the source plane. Default: 1.", "Z"),
    click.option(
        "--nz", metavar="FILE", help="A table of z and n(z), or of an n(z) for each bin, in place of a plane."
    ),
    Z_EDGES,
    number("r1", "Toy alignment: its spectrum over the shear's."),
    number("r2", "Toy alignment: its cross-spectrum with shear over the shear's."),
    number("a-ia", "Amplitude of the nonlinear alignment model, in place of r1 and r2."),
    ALPHA0,
    COSMOLOGY,
)

# %%
command = click.command()(reading("pol-")(lambda: None))
assert [option.name for option in command.params] == [f"pol_{key}" for key in READING_KEYS]
