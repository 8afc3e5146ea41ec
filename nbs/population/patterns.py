# %% [markdown]
# # The patterns that a telescope leaves
#
# Each *template* is a pair of numbers for each galaxy, some polynomial of which the telescope has added to the
# polarization or to the shape. The table at the end lists them.

# %%
#| default_exp population._patterns

# %%
#| export
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from radiolens.base._trigonometry import fused_kernel, sin_cos
from radiolens.catalog._galaxies import Galaxies
from radiolens.population._polynomials import Polynomial, all_terms, powers

Target = Literal["polarization", "shape"]


# %% [markdown]
# Leakage grows away from the centre of a pointing, and need not be round. So we take all polynomials to fourth order in
# the offset $(x, y)$ from that centre, in degrees. The offset points east and north *at the galaxy*, as its $q$ and $u$
# do. A radial pattern is then $(x + iy)^2$ at any declination.

# %%
#| export
@fused_kernel
def _offsets(ra: np.ndarray, dec: np.ndarray, centre_ra: np.ndarray, centre_dec: np.ndarray) -> np.ndarray:
    offsets = np.empty((2, len(ra)))
    for i in range(len(ra)):
        (sin_a, cos_a), (sin_d, cos_d) = sin_cos(ra[i] - centre_ra[i]), sin_cos(dec[i])
        sin_c, cos_c = sin_cos(centre_dec[i])
        offsets[0, i] = np.degrees(sin_a * cos_c)
        offsets[1, i] = np.degrees(sin_d * cos_c * cos_a - sin_c * cos_d)
    return offsets


def _mosaic(g: Galaxies) -> np.ndarray:
    assert g.pointing_ra is not None and g.pointing_dec is not None
    return _offsets(g.ra, g.dec, g.pointing_ra, g.pointing_dec)


# %%
from astropy.coordinates import SkyCoord

centre, galaxy = SkyCoord(10, -80, unit="deg"), SkyCoord([13], [-80.4], unit="deg")
outward = -galaxy.separation(centre).deg * np.exp(1j * galaxy.position_angle(centre).rad)
pointing = {"pointing_ra": centre.ra.rad * np.ones(1), "pointing_dec": centre.dec.rad * np.ones(1)}
one = Galaxies(galaxy.ra.rad, galaxy.dec.rad, *np.ones((5, 1)), **pointing)
assert np.allclose(_mosaic(one), [outward.imag, outward.real], rtol=1e-3)


# %% [markdown]
# Every term gets a complex amplitude, so it may feed either component. A model of the leakage that has the wrong sign
# in one component, or is turned, is therefore still removed. `expected` is the combination that the user will want to
# know.

# %%
#| export
class Template(NamedTuple):
    name: str
    target: Target
    needs: str  # a column of the galaxies
    terms: tuple[str, ...] = ("1",)
    order: int = 0  # 0 is the constant, which no other template has among its terms
    pair: Callable[[Galaxies], np.ndarray] | None = None  # unless the terms name two columns
    expected: tuple[complex, ...] = ()

    def polynomial(self, galaxies: Galaxies) -> Polynomial:
        x, y = self.pair(galaxies) if self.pair else (getattr(galaxies, name) for name in self.terms)
        return x, y, self.order


def polynomials_of(templates: Sequence[Template], galaxies: Galaxies) -> list[Polynomial]:
    """Of all but the constant."""
    return [template.polynomial(galaxies) for template in templates if template.order]


def terms_of(templates: Sequence[Template], galaxies: Galaxies) -> np.ndarray:
    """All terms for a few galaxies, with the constant first."""
    return all_terms(polynomials_of(templates, galaxies), len(galaxies))


# %%
#| export
_RADIAL = tuple({(2, 0): 1, (1, 1): 2j, (0, 2): -1}.get(power, 0) for power in powers(4))
_OF_OFFSET = tuple("x" * x + "y" * y for x, y in powers(4))
TEMPLATES = (
    Template("polarization offset", "polarization", "q"),
    Template("leakage model", "polarization", "leak_q", ("leak_q", "leak_u"), 1, expected=(1, 1j)),
    Template("mosaic", "polarization", "pointing_ra", _OF_OFFSET, 4, _mosaic, _RADIAL),
    Template("shape offset", "shape", "e1"),
    Template("beam", "shape", "beam_e1", ("beam_e1", "beam_e2"), 1, expected=(1, 1j)),
)

# %%
terms = terms_of([TEMPLATES[0], TEMPLATES[2]], one)
assert np.allclose(_RADIAL @ terms[1:], (outward.imag + 1j * outward.real) ** 2, rtol=1e-3)
