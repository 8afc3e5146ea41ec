# %% [markdown]
# # What the user says about the maps
#
# One group of the keywords of `analyze`, and the limits of a map. They are checked before any large library is loaded.

# %%
#| default_exp sky._settings

# %%
#| export
from collections.abc import Sequence
from dataclasses import dataclass

from radiolens.base._errors import InputError, check_number, flag
from radiolens.sky._edges import MAX_BANDS, checked_edges

MAX_PIXELS = 2**26  # over all bins
FEWEST_REGIONS = 3  # of a jackknife, in one field


@dataclass(frozen=True, kw_only=True)
class SkySettings:
    """
    pixel, nside
        A flat map with pixels of so many arcminutes, or a HEALPix map. Chosen from the footprint unless given.
    ell_edges
        Edges of the bands. Chosen from the footprint and the pixels unless given.
    """

    pixel: float | None = None
    nside: int | None = None
    ell_edges: Sequence[float] | None = None

    def __post_init__(self) -> None:
        edges = checked_edges("ell_edges", self.ell_edges, MAX_BANDS, lowest=2, whole=True)
        object.__setattr__(self, "ell_edges", edges)
        if self.pixel is not None:
            check_number("pixel", self.pixel, at_least=0.05, at_most=600, hint="It is in arcminutes.")
            if self.nside is not None:
                raise InputError("Give --pixel for a flat map or --nside for the sphere, not both.")


# %%
#| export
def check_pixels(pixels: float, bins: int, remedy: str) -> None:
    if pixels * bins > MAX_PIXELS:
        raise InputError(
            f"{bins} maps of {pixels:,.0f} pixels are past the limit of {MAX_PIXELS:,} in all. "
            f"Give {remedy}, or fewer bins."
        )


def check_nside(nside: int | None, bins: int, *, most: int = 2048) -> None:
    if nside is not None:
        check_number("nside", nside, at_least=4, at_most=most, whole=True)
        if nside & (nside - 1):
            raise InputError(f"{flag('nside')} must be a power of two, not {nside}.")
        check_pixels(12 * nside**2, bins, "a smaller --nside")


# %%
from fastcore.test import test_fail

test_fail(lambda: check_nside(2048, bins=2), contains="a smaller --nside")
