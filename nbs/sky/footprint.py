# %% [markdown]
# # Where the galaxies are
#
# The geometry and the pixels are chosen before any map exists, from a sample of the positions.

# %%
#| default_exp sky._footprint

# %%
#| export
from dataclasses import dataclass, replace

import numpy as np

from radiolens.base._angles import positions, unit_vectors
from radiolens.base._arrays import count_distinct
from radiolens.base._healpix import pixel_index
from radiolens.sky._flat import project

WIDEST_FLAT = np.radians(25)  # from the centre of a flat map
_ROOM = 1.01  # for the galaxies beyond the edge of a sample


# %% [markdown]
# The area is that of the filled HEALPix pixels, at the finest level that still has eight galaxies in each. Pixels
# on the edge count whole, so it errs on the high side.

# %%
#| export
def _filled_area(ra: np.ndarray, dec: np.ndarray) -> float:
    nested, area = np.sort(pixel_index(2**20, "NEST", ra, dec)), 4 * np.pi
    distinct = count_distinct(nested)
    for level in range(1, 21):
        filled = count_distinct(nested >> 2 * (20 - level))
        if distinct < 8 * filled:
            break
        area = filled * np.pi / 3 / 4**level
    return area


# %%
ra, dec = np.radians(np.random.default_rng(0).uniform(-5, 5, (2, 100_000)))
assert 1 < _filled_area(ra, dec) / np.radians(10) ** 2 < 1.1


# %% [markdown]
# A sample may miss a few strays. The mapping pass finds them, and the footprint is then stretched to hold them.

# %%
#| export
@dataclass(frozen=True)
class Footprint:
    """Where the galaxies are. `half` is their reach in x and y on a flat map about `centre`."""

    centre: tuple[float, float]
    radius: float
    half: np.ndarray
    area: float
    elongation: float  # the ratio of its length to its width, in whichever direction it lies

    @classmethod
    def of(cls, ra: np.ndarray, dec: np.ndarray, *, complete: bool) -> "Footprint":
        """From all the positions, or from a sample that leaves out a few near the edge."""
        vectors = unit_vectors(ra, dec)
        middle_ra, middle_dec = positions(vectors.mean(axis=1))
        centre = float(middle_ra), float(middle_dec)
        radius = float(np.arccos(np.clip(unit_vectors(*centre) @ vectors, -1, 1).min()))
        plane = project(centre, ra, dec)[0]
        half, area = np.abs(plane).max(axis=1) * (1 if complete else _ROOM), _filled_area(ra, dec)
        if radius >= WIDEST_FLAT:
            return cls(centre, radius, half, area, 1.0)
        width, length = np.sqrt(np.linalg.eigvalsh(plane @ plane.T).clip(1e-30))
        return cls(centre, radius, half, min(area, 4 * half.prod()), length / width)

    def including(self, ra: np.ndarray, dec: np.ndarray) -> "Footprint":
        """The footprint, stretched to hold some more positions."""
        plane = project(self.centre, ra, dec)[0]
        radius = max(self.radius, float(2 * np.arctan(np.hypot(*plane).max() / 2)))
        return replace(self, radius=radius, half=np.maximum(self.half, np.abs(plane).max(axis=1)))

    def rounded(self, ra: np.ndarray, dec: np.ndarray) -> "Footprint":
        """With a centre and a reach in steps of at most an eighth of the radius, about a sample of the positions."""
        step = np.radians(2 ** np.floor(np.log2(np.degrees(self.radius) / 8)))
        middle_dec = step * round(self.centre[1] / step)
        ra_step = step * 2 ** np.floor(-np.log2(max(np.cos(middle_dec), step)))
        centre = float(ra_step * round(self.centre[0] % (2 * np.pi) / ra_step)), float(middle_dec)
        centre = (0.0, centre[1]) if centre[0] > 2 * np.pi - ra_step / 2 else centre
        half = np.abs(project(centre, ra, dec)[0]).max(axis=1) * _ROOM
        return replace(self, centre=centre, half=np.ceil(2 * half / step) * step / 2)


# %%
square = Footprint.of(ra, dec, complete=True)
assert np.isclose(np.degrees(square.radius), np.hypot(5, 5), rtol=0.01)
assert np.isclose(np.degrees(square.including(np.radians([12]), np.zeros(1)).radius), 12, rtol=0.01)

# %% [markdown]
# Rounded, the footprints of two samples are mostly the same.

# %%
first, second = (
    Footprint.of(*some, complete=False).rounded(*some) for some in np.split(np.array([ra, dec]), 2, 1)
)
assert first.centre == second.centre == (0, 0) and np.allclose(np.degrees([first.half, second.half]), 5.25)
