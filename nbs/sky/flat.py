# %% [markdown]
# # The flat sky
#
# Positions are projected stereographically about the centre of the patch. That projection keeps angles, so a
# galaxy's shape and polarization go over to the map by a plain rotation, anywhere on the sky and across a pole.
# It stretches lengths by $1/\cos^2(\theta/2)$: 0.2% at 5° from the centre, and 0.8% at 10°.
#
# The map's first axis points east and its second north, as in the `radec` convention.

# %%
#| default_exp sky._flat

# %%
#| export
from dataclasses import dataclass, replace

import numpy as np
from numba import uint64
from scipy import fft

from radiolens.base._angles import local_axes, positions
from radiolens.base._compiling import kernel
from radiolens.base._parallel import thread_count, thread_map
from radiolens.base._trigonometry import fused_kernel, sin_cos
from radiolens.sky._geometry import Cards, Grid, Harmonics, Located, pair_window


# %% [markdown]
# ## The projection
#
# It runs once for every galaxy, so it is compiled.

# %%
#| export
@fused_kernel
def _project(
    ra: np.ndarray, dec: np.ndarray, ra0: float, dec0: float, plane: np.ndarray, turn: np.ndarray, start: int
) -> None:
    """Fills `plane` from its beginning, and `turn` from `start`."""
    sin0, cos0 = sin_cos(dec0)
    for i in range(len(ra)):
        (sin_a, cos_a), (sin_d, cos_d) = sin_cos(ra[i] - ra0), sin_cos(dec[i])
        scale = 1 / (1 + sin0 * sin_d + cos0 * cos_d * cos_a)
        plane[0, i] = 2 * scale * cos_d * sin_a
        plane[1, i] = 2 * scale * (cos0 * sin_d - sin0 * cos_d * cos_a)
        cos_east, sin_east = (
            scale * (cos0 * cos_d + (1 + sin0 * sin_d) * cos_a),
            scale * (sin0 + sin_d) * sin_a,
        )
        turn[0, uint64(start + i)] = cos_east * cos_east - sin_east * sin_east
        turn[1, uint64(start + i)] = 2 * cos_east * sin_east


def project(centre: tuple[float, float], ra: np.ndarray, dec: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(x, y) in radians, and (cos 2ψ, sin 2ψ) for the angle ψ from the x axis to local east."""
    plane, turn = np.empty((2, len(ra))), np.empty((2, len(ra)))
    _project(ra, dec, float(centre[0]), float(centre[1]), plane, turn, 0)
    return plane, turn


# %% [markdown]
# Mocks and figures go the other way.

# %%
#| export
def deproject(centre: tuple[float, float], x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA and Dec of points in the plane."""
    return positions(local_axes(*centre).T @ np.array([x, y, 1 - (x * x + y * y) / 4]))


# %%
centre, plane = (6.27, -1.5), np.random.default_rng(0).uniform(-0.07, 0.07, (2, 500))  # across a pole
ra, dec = deproject(centre, *plane)
assert np.allclose(project(centre, ra, dec)[0], plane)

# %% [markdown]
# ## The pixels
#
# Pixels are numbered row by row. A galaxy beyond the edge gets −1, so that the caller can make a larger map.

# %%
#| export
_RUN = 1000  # galaxies at a time, so that their places in the plane stay in the cache


@kernel()
def _locate(
    ra: np.ndarray, dec: np.ndarray, ra0: float, dec0: float, per_radian: float, nx: int, ny: int, levels: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    pixel, cell, turn = np.empty(len(ra), np.int32), np.empty(len(ra), np.int32), np.empty((2, len(ra)))
    plane, cells_in_row, shrink = np.empty((2, _RUN)), ((nx - 1) >> levels) + 1.0, 0.5**levels
    for start in range(0, len(ra), _RUN):
        _project(ra[start : start + _RUN], dec[start:], ra0, dec0, plane, turn, start)
        for i in range(min(_RUN, len(ra) - start)):
            x, y = plane[0, i] * per_radian + nx / 2, plane[1, i] * per_radian + ny / 2
            inside = (x >= 0) & (x < nx) & (y >= 0) & (y < ny)
            in_map, in_cells = (
                np.floor(y) * nx + np.floor(x),
                np.floor(y * shrink) * cells_in_row + np.floor(x * shrink),
            )
            pixel[uint64(start + i)] = np.int32(in_map if inside else -1.0)
            cell[uint64(start + i)] = np.int32(in_cells if inside else 0.0)
    return pixel, cell, turn


# %% [markdown]
# Along each axis, two points in a square pixel differ by a triangle law.

# %%
#| export
def _square_window(side: float, ell: np.ndarray) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(16)
    step, share = (nodes + 1) / 2, weights * (1 - nodes)
    return pair_window(side * np.hypot.outer(step, step).ravel(), np.outer(share, share).ravel(), ell)


# %% [markdown]
# The grid's header describes the same projection to any FITS reader.

# %%
#| export
@dataclass(frozen=True)
class FlatGrid(Grid):
    """`nx` by `ny` square pixels about a centre. A map is zero-padded unless it is periodic.

    The padded map is square, unless it is `oblong`.
    """

    centre: tuple[float, float]
    nx: int
    ny: int
    pixel: float
    periodic: bool = False
    oblong: bool = False

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.nx * self.ny

    @property
    def highest(self) -> int:
        return int(np.pi / self.pixel + 1e-9)

    def locate(self, ra: np.ndarray, dec: np.ndarray, levels: int = 0) -> Located:
        ra0, dec0 = map(float, self.centre)
        return Located(*_locate(ra, dec, ra0, dec0, 1 / self.pixel, self.nx, self.ny, levels))

    def rescaled(self, levels: int) -> "FlatGrid":
        nx, ny = (int(np.ceil(n / 2.0**levels)) for n in (self.nx, self.ny))
        return replace(self, nx=nx, ny=ny, pixel=self.pixel * 2.0**levels)

    def degrade(self, sums: np.ndarray, levels: int) -> np.ndarray:
        blocks = sums.reshape(self.ny >> levels, 1 << levels, self.nx >> levels, 1 << levels)
        return blocks.sum(axis=(1, 3)).ravel()

    def window(self, ell: np.ndarray) -> np.ndarray:
        return _square_window(self.pixel, ell)

    @property
    def domain(self) -> tuple[int, int]:
        """Half of the padded shape. A square spreads the modes evenly in angle; 4 to 1 does above the lowest."""
        least = max(self.nx, self.ny) // (4 if self.oblong else 1)
        return max(self.ny, least), max(self.nx, least)

    def harmonics(self, reach: int) -> "FlatHarmonics":
        shape = (self.ny, self.nx)
        padded = shape if self.periodic else tuple(2 * fft.next_fast_len(n, real=True) for n in self.domain)
        return FlatHarmonics(shape, padded, (self.pixel, self.pixel), reach)

    def export(self, values: np.ndarray, *, spin2: bool) -> np.ndarray:
        return values.reshape(self.ny, self.nx)

    def header(self) -> Cards:
        cards: Cards = {"CONVENTN": "radec", "RADESYS": "ICRS", "LONPOLE": 180.0}
        for axis, (name, angle, count) in enumerate(
            zip(("RA---STG", "DEC--STG"), self.centre, (self.nx, self.ny)), 1
        ):
            keys: Cards = {"CTYPE": name, "CUNIT": "deg", "CRPIX": (count + 1) / 2}
            keys.update(CRVAL=float(np.degrees(angle)), CDELT=float(np.degrees(self.pixel)))
            cards.update({f"{key}{axis}": value for key, value in keys.items()})
        return cards


# %% [markdown]
# astropy, given only the header, puts each galaxy in the same pixel.

# %%
from astropy.wcs import WCS

grid = FlatGrid(centre, 40, 30, 0.005)
column, row = WCS(grid.header()).world_to_pixel_values(np.degrees(ra), np.degrees(dec))
assert (grid.locate(ra, dec).pixel == row.round() * 40 + column.round()).all()


# %% [markdown]
# ## Modes and their coupling
#
# A mask with power $|W|^2$ moves power from $\mathbf{k}'$ to $\mathbf{k}$ in proportion to
# $|W(\mathbf{k}-\mathbf{k}')|^2$, times $1$, $\cos 2\Delta\phi$, $\cos^2 2\Delta\phi$ or $\sin^2 2\Delta\phi$ for
# the four kinds of spectrum. Summed over a band, each is a convolution. Bands are symmetric under reflection in
# either axis, so the mask's power can be made so too, and the convolutions then need only cosine and sine
# transforms of one quadrant.

# %%
#| export
def _coupling(
    power: np.ndarray, wavevectors: np.ndarray, kept: np.ndarray, edges: np.ndarray, reach: int
) -> np.ndarray:
    """`Harmonics.coupling`, from the mask's power on the half plane of a real Fourier transform."""
    rows, columns = len(power) // 2 + 1, power.shape[1]
    pairs = fft.dctn((power[:rows] + np.roll(power[::-1], 1, axis=0)[:rows]) / 2, 1)
    kept = kept[:rows]
    k = wavevectors[:rows][kept]
    ring, angle = (np.abs(k) + 1e-7).astype(int), np.angle(k)
    count = np.where(k.real > 0, 2, 1) * np.where(k.imag > 0, 2, 1)
    waves = [np.ones(len(k)), np.cos(2 * angle), np.sin(2 * angle), np.cos(4 * angle), np.sin(4 * angle)]

    def one_band(band: tuple[int, int]) -> np.ndarray:
        member, received = (ring >= band[0]) & (ring < band[1]), []
        for index, wave in enumerate(waves):
            image = np.zeros((rows, columns))
            image[kept] = member * wave
            if index in (2, 4):  # odd in both axes
                image[1:-1, 1:-1] = fft.idstn(fft.dstn(image[1:-1, 1:-1], 1) * pairs[1:-1, 1:-1], 1)
            else:
                image = fft.idctn(fft.dctn(image, 1) * pairs, 1)
            received.append(np.bincount(ring, count * wave * image[kept], reach))
        zero, two, four = received[0], received[1] + received[2], received[3] + received[4]
        return np.array([zero, two, (zero + four) / 2, (zero - four) / 2]) / max(count @ member, 1)

    return np.stack(list(thread_map(one_band, zip(edges[:-1], edges[1:]))), axis=1)


# %% [markdown]
# A wavevector is held as the complex number $k_x + ik_y$. Turning the two components by twice its angle gives E and
# B.

# %%
#| export
class FlatHarmonics(Harmonics):
    """Fourier modes of a map of `shape`, zero-padded to `padded`. Pairs are in the order (y, x)."""

    lowest_spin2 = 0

    def __init__(
        self, shape: tuple[int, int], padded: tuple[int, ...], pixel: tuple[float, float], reach: int
    ) -> None:
        self.shape, self.padded, self.reach = shape, padded, reach
        self.area = float(np.prod(padded) * np.prod(pixel))
        ky, kx = (
            fft.fftfreq(padded[0], pixel[0] / (2 * np.pi)),
            fft.rfftfreq(padded[1], pixel[1] / (2 * np.pi)),
        )
        self._k = kx + 1j * ky[:, None]
        # The small step keeps a mode on an edge in the upper band.
        self._kept = np.abs(self._k) + 1e-7 < reach
        k = self._k[self._kept]
        self.ring = (np.abs(k) + 1e-7).astype(int)
        self.multiplicity = np.where(k.real > 0, 2.0, 1.0)
        self._phase = np.exp(2j * np.angle(k))
        counts, sums = self.modes_in_ring, np.bincount(self.ring, self.multiplicity * np.abs(k), reach)
        self.ell = np.where(counts > 0, sums / counts.clip(1), np.arange(reach))
        self.ring_weight = counts

    def _transform(self, maps: np.ndarray) -> np.ndarray:
        return fft.rfft2(maps.reshape(-1, *self.shape), self.padded, workers=thread_count()) / np.sqrt(
            self.area
        )

    def _turn(self, modes: np.ndarray, sign: int) -> np.ndarray:
        if len(modes) == 1:
            return modes
        cosine, sine = self._phase.real, sign * self._phase.imag
        return np.array([modes[0] * cosine + modes[1] * sine, modes[1] * cosine - modes[0] * sine])

    def analyze(self, maps: np.ndarray) -> np.ndarray:
        return self._turn(self._transform(maps)[:, self._kept], 1)

    def synthesize(self, modes: np.ndarray) -> np.ndarray:
        full = np.zeros((len(modes), *self._kept.shape), complex)
        full[:, self._kept] = self._turn(modes, -1) / np.sqrt(self.area)
        maps = fft.irfft2(full, self.padded, norm="forward", workers=thread_count())
        return maps[:, : self.shape[0], : self.shape[1]].reshape(len(modes), -1)

    def white(self, rng: np.random.Generator) -> np.ndarray:
        return fft.rfft2(rng.standard_normal(self.padded), norm="ortho")[self._kept]

    def mask_modes(self, weights: np.ndarray) -> np.ndarray:
        return self._transform(weights)[0]

    def coupling(self, first: np.ndarray, second: np.ndarray, shot: float, edges: np.ndarray) -> np.ndarray:
        power = ((first * second.conj()).real - shot / self.area) / self.area
        return _coupling(power, self._k, self._kept, edges, self.reach)


# %% [markdown]
# A shear that stretches along its own wavevector is pure E. A periodic map with no mask couples nothing.

# %%
harmonics = FlatGrid(centre, 16, 16, 0.01, periodic=True).harmonics(300)
e, b = harmonics.analyze(np.array([np.tile(np.cos(np.arange(16) * np.pi / 4), 16), np.zeros(256)]))
assert np.abs(b).max() < 1e-12 * np.abs(e).max()

everywhere, edges = harmonics.mask_modes(np.full(256, 0.01**2)), np.array([0, 100, 200, 300])
between_bands = harmonics.coupling(everywhere, everywhere, 0, edges).reshape(4, 3, 3, 100).sum(axis=3)
assert np.allclose(between_bands, [np.eye(3), np.eye(3), np.eye(3), np.zeros((3, 3))])
