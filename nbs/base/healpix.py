# %% [markdown]
# # HEALPix pixels
#
# Masks, maps and the curved sky all go between positions and pixels, which ducc0 does for us. Angles are in radians.

# %%
#| default_exp base._healpix

# %%
#| export
import ducc0
import numpy as np
from numba import njit

from radiolens.base._kernels import BLOCK
from radiolens.base._parallel import thread_count
from radiolens.base._trigonometry import arctan2, fused_kernel, sin_cos


def pixel_index(nside: int, ordering: str, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """The HEALPix pixel of each position, in "RING" or "NEST" order."""
    angles = np.empty((len(ra), 2))
    np.clip(np.pi / 2 - dec, 0, np.pi, out=angles[:, 0])
    angles[:, 1] = ra
    return ducc0.healpix.Healpix_Base(nside, ordering).ang2pix(angles)


def pixel_positions(nside: int, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA and Dec of the centres of pixels in RING order."""
    colatitude, ra = ducc0.healpix.Healpix_Base(nside, "RING").pix2ang(pixels, nthreads=thread_count()).T
    return ra, np.pi / 2 - colatitude


# %%
assert pixel_index(4, "RING", *pixel_positions(4, np.arange(192))).tolist() == list(range(192))


# %% [markdown]
# Within one of the twelve base pixels, a NESTED index interleaves the bits of the column and the row.

# %%
#| export
@njit(inline="always")
def _every_other_bit(x: int | np.integer) -> int | np.integer:
    x = (x | x << 8) & 0x00FF00FF
    x = (x | x << 4) & 0x0F0F0F0F
    x = (x | x << 2) & 0x33333333
    return (x | x << 1) & 0x55555555


# %% [markdown]
# The two families of pixel edges are those of Górski et al. (2005). `rising` and `falling` count them, in units of a
# base pixel. A latitude $\delta$ enters as its *depth* below the nearer pole, $1 - |\sin\delta|$, with its own sign.

# %%
#| export
@fused_kernel
def _fill_pixels(nside: int, lon: np.ndarray, depths: np.ndarray, pixel: np.ndarray) -> None:
    for i in range(len(pixel)):
        around, depth, side = lon[i] * (2 / np.pi), abs(depths[i]), np.copysign(1.0, depths[i])
        around = min(around - 4 * np.floor(around / 4), 4 - 1e-15)
        quarter, polar = np.floor(around), depth < 1 / 3
        width = min(np.sqrt(3 * depth), 1.0)  # towards a pole, each quarter narrows about its middle
        x = quarter + 0.5 + (around - quarter - 0.5) * width
        y = side * (1 - width / 2 if polar else 0.75 * (1 - depth))
        rising, falling = 0.5 + x - y, 0.5 + x + y
        a = quarter + (1 - side) / 2 if polar else np.floor(rising)
        b = quarter + (1 + side) / 2 if polar else np.floor(falling)
        face = (np.int32(min(a, b)) & 3) + 4 * np.int32(min(max(1 + a - b, 0.0), 2.0))
        column = np.int32(min(max((falling - b) * nside, 0.0), nside - 1.0))
        row = nside - 1 - np.int32(min(max((rising - a) * nside, 0.0), nside - 1.0))
        pixel[i] = face * nside * nside + _every_other_bit(column) + 2 * _every_other_bit(row)


# %% [markdown]
# A map may be in another frame than the galaxies. Several short loops over a block are faster than one long one.

# %%
#| export
@fused_kernel
def _fill_rotated(
    matrix: np.ndarray, ra: np.ndarray, dec: np.ndarray, lon: np.ndarray, depths: np.ndarray
) -> None:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix[0], matrix[1], matrix[2]
    x, y = np.empty(len(ra)), np.empty(len(ra))
    for i in range(len(ra)):
        y[i], x[i] = sin_cos(ra[i])
    for i in range(len(ra)):
        c, across = sin_cos(dec[i])
        a, b = across * x[i], across * y[i]
        x[i], y[i], depths[i] = xx * a + xy * b + xz * c, yx * a + yy * b + yz * c, zx * a + zy * b + zz * c
    for i in range(len(ra)):
        lon[i] = arctan2(y[i], x[i])
        depths[i] = np.copysign((x[i] * x[i] + y[i] * y[i]) / (1 + abs(depths[i])), depths[i])


@fused_kernel
def nested_index(
    nside: int, ra: np.ndarray, dec: np.ndarray, rotation: np.ndarray | None = None
) -> np.ndarray:
    """`pixel_index` up to nside 2¹⁶, for the passes over all rows, which would spend a third of their time in ducc0's.

    `rotation` is a matrix that takes the positions to the frame of the pixels.
    """
    pixel, lon, depths = np.empty(len(ra), np.int64), np.empty(BLOCK), np.empty(BLOCK)
    for start in range(0, len(ra), BLOCK):
        some_ra, some_dec = ra[start : start + BLOCK], dec[start : start + BLOCK]
        if rotation is None:
            for i in range(len(some_ra)):
                lon[i] = some_ra[i]
                depths[i] = np.copysign(2 * sin_cos(np.pi / 4 - abs(some_dec[i]) / 2)[0] ** 2, some_dec[i])
        else:
            _fill_rotated(rotation, some_ra, some_dec, lon, depths)
        _fill_pixels(nside, lon, depths, pixel[start : start + BLOCK])
    return pixel


# %%
from radiolens.base._angles import local_axes, positions, unit_vectors

ra, dec = np.random.default_rng(0).uniform([-7, -1.57], [7, 1.57], (5000, 2)).T.copy()
assert (nested_index(64, ra, dec) == pixel_index(64, "NEST", ra, dec)).all()
rotated = positions(local_axes(1, 0.5) @ unit_vectors(ra, dec))
assert (nested_index(64, ra, dec, local_axes(1, 0.5)) == pixel_index(64, "NEST", *rotated)).all()
