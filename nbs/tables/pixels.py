# %% [markdown]
# # Maps of the sky
#
# A mask or a map of rotation measure is looked up at each galaxy, in the map's own pixels and its own frame. Its
# resolution therefore has nothing to do with that of the analysis. [Another notebook](skymap.ipynb) reads the
# files.

# %%
#| default_exp tables._pixels

# %%
#| export
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import ducc0
import numpy as np

from radiolens.base._frames import ICRS, Frame, from_icrs, rotation_to
from radiolens.base._healpix import nested_index, pixel_index, pixel_positions


# %% [markdown]
# HEALPix's pixels lie on $4N - 1$ rings of equal latitude. Ring $i$ has $4\min(i, N, 4N - i)$ of them.

# %%
#| export
def _ring(nside: int, ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first pixel of each ring, in RING order, and its number of pixels. Rings count from 1."""
    from_pole = np.minimum(ring, 4 * nside - ring)
    quarter = np.minimum(from_pole, nside)
    before, count = 2 * quarter * (quarter - 1) + 4 * nside * (from_pole - quarter), 4 * quarter
    return np.where(ring <= 2 * nside, before, 12 * nside**2 - before - count), count


def _ring_above(nside: int, lat: np.ndarray) -> np.ndarray:
    """The nearest ring to the north, or 0 if there is none."""
    z = np.sin(lat)
    in_cap = nside * np.sqrt(6) * np.sin((np.pi / 2 - np.abs(lat)) / 2)
    from_pole = np.where(np.abs(z) <= 2 / 3, nside * (2 - 1.5 * np.abs(z)), in_cap)
    return np.where(z >= 0, from_pole, 4 * nside - from_pole).astype(np.int64).clip(0, 4 * nside - 1)


# %%
first, count = _ring(2, np.arange(1, 8))
assert count.tolist() == [4, 8, 8, 8, 8, 8, 4] and np.array_equal(first + count, np.cumsum(count))


# %% [markdown]
# Interpolation is linear along the rings on either side of a position, and then between them. Beyond the last ring,
# the pole stands in for the other, with the mean of its four pixels. This is HEALPix's own scheme, and the tests
# compare it with healpy.

# %%
#| export
def _neighbours(nside: int, lon: np.ndarray, lat: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pixels in RING order, with weights that add up to 1."""
    above = _ring_above(nside, lat)
    sides = []
    for ring, pole in ((above, np.pi / 2), (above + 1, -np.pi / 2)):
        is_pole = (ring == 0) | (ring == 4 * nside)
        first, count = _ring(nside, ring.clip(1, 4 * nside - 1))
        first_lon, ring_lat = pixel_positions(nside, first)
        sides.append(
            (
                first,
                count,
                (lon - first_lon) / (2 * np.pi) * count,
                np.where(is_pole, pole, ring_lat),
                is_pole,
            )
        )
    southward = ((sides[0][3] - lat) / (sides[0][3] - sides[1][3])).clip(0, 1)
    for (first, count, steps, _, is_pole), share in zip(sides, (1 - southward, southward)):
        west, beyond = np.floor(steps).astype(np.int64), steps % 1
        weights = [1 - beyond, beyond, 0, 0] if is_pole.any() else [1 - beyond, beyond]
        for step, weight in enumerate(weights):
            yield first + (west + step) % count, share * np.where(is_pole, 1 / 4, weight)


# %%
assert np.allclose(sum(weight for _, weight in _neighbours(4, np.ones(3), np.array([-1.57, 0.3, 1.5]))), 1)


# %% [markdown]
# A map of a small field at high resolution would not fit in memory as a whole sky. It is kept as *runs* of pixels
# with one value, and a gap between them is a run of NaN.

# %%
#| export
@dataclass(frozen=True, eq=False)
class SkyMap:
    """A HEALPix map. Positions are ICRS, in radians, and NaN marks what is unseen."""

    nside: int
    ordering: str  # "RING" or "NEST"
    values: np.ndarray  # of each pixel, or of each run
    starts: np.ndarray | None = None  # the first pixel of each run, rising from 0
    frame: Frame | None = (
        None  # None if neither the file nor the user names one; it is then looked up as ICRS
    )
    unit: str = ""
    paths: tuple[Path, ...] = ()

    def nearest(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """The value of the pixel that holds each position."""
        if self.ordering == "NEST" and self.nside <= 2**16:
            return self._at(nested_index(self.nside, ra, dec, rotation_to(self.frame or ICRS)))
        return self._at(pixel_index(self.nside, self.ordering, *from_icrs(self.frame or ICRS, ra, dec)))

    def nested(self) -> "SkyMap":
        """In NEST order where that is possible, which is the faster to look up."""
        if self.ordering == "NEST" or self.starts is not None or self.nside & (self.nside - 1):
            return self
        rings = ducc0.healpix.Healpix_Base(self.nside, "NEST").nest2ring(np.arange(len(self.values)))
        return replace(self, ordering="NEST", values=self.values[rings])

    def interpolated(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """Bilinear among the neighbours that are seen, and NaN where the position's own pixel is not."""
        lon, lat = from_icrs(self.frame or ICRS, ra, dec)
        grid, total, weights = ducc0.healpix.Healpix_Base(self.nside, self.ordering), 0.0, 0.0
        for pixels, weight in _neighbours(self.nside, lon, lat):
            values = self._at(pixels if self.ordering == "RING" else grid.ring2nest(pixels))
            total = total + np.nan_to_num(values) * weight
            weights = weights + ~np.isnan(values) * weight
        own = self._at(pixel_index(self.nside, self.ordering, lon, lat)).astype(float)
        return np.divide(total, weights, out=own, where=~np.isnan(own) & (weights > 0))

    def _at(self, pixels: np.ndarray) -> np.ndarray:
        return self.values.take(
            pixels if self.starts is None else np.searchsorted(self.starts, pixels, "right") - 1
        )


# %%
ra, dec = np.array([1.0, 2.0]), np.array([0.5, -0.5])
latitudes = SkyMap(16, "RING", pixel_positions(16, np.arange(3072))[1])
assert np.allclose(latitudes.interpolated(ra, dec), dec)
north = SkyMap(2**20, "RING", np.array([1, np.nan]), starts=np.array([0, 6 * 4**20]))
assert np.array_equal(north.nearest(ra, dec), [1, np.nan], equal_nan=True)
