# %% [markdown]
# # A sample of the galaxies
#
# Some questions need galaxies and not sums: where the footprint lies, or how the misalignments are distributed. For
# those we keep a sample of limited size.
#
# A galaxy joins it by a hash of its position. The choice is therefore the same however the rows are ordered or
# chunked, and rows that repeat a position join together.

# %%
#| default_exp population._sampling

# %%
#| export
import numpy as np
from numba import njit, uint64

from radiolens.base._angles import ARCMIN
from radiolens.base._compiling import kernel
from radiolens.base._draws import mix
from radiolens.catalog._galaxies import Galaxies

SAMPLE_ROWS = 2**18


def sampled_share(rows: int) -> float:
    """Of so many galaxies. It is a power of two, so that a few rows more or less give the same sample."""
    return min(1, 2 ** np.floor(np.log2(SAMPLE_ROWS / max(rows, 1))))


@njit(inline="always")
def _position_bits(ra: np.uint64, dec: np.uint64, seed: int) -> np.uint64:
    return mix(mix(ra ^ mix(uint64(seed) + uint64(1))) ^ dec) >> uint64(11)


@kernel()
def position_hash(ra: np.ndarray, dec: np.ndarray, seed: int) -> np.ndarray:
    """A number in [0, 1) for each position, as good as random."""
    first, second, result = ra.view(np.uint64), dec.view(np.uint64), np.empty(len(ra))
    for i in range(len(ra)):
        result[i] = _position_bits(first[i], second[i], seed) * 2.0**-53
    return result


@kernel()
def fair_rows(ra: np.ndarray, dec: np.ndarray, share: float) -> np.ndarray:
    """The rows whose hash is below the share."""
    first, second, rows, count = ra.view(np.uint64), dec.view(np.uint64), np.empty(len(ra), np.int64), 0
    for i in range(len(ra)):
        if _position_bits(first[i], second[i], 0) < np.uint64(share * 2.0**53):
            rows[count], count = i, count + 1
    return rows[:count]


def fair_sample(galaxies: Galaxies, share: float) -> Galaxies:
    """About this share of the galaxies, each chosen on its own."""
    if share == 1:
        return galaxies.without("sample")
    chosen = fair_rows(galaxies.ra, galaxies.dec, share)
    limit = int(4 * share * len(galaxies)) + 100  # reached only where most rows share one position
    return galaxies.without("sample").take(chosen[:limit])


# %%
from scipy import stats

lattice = np.arange(10_000.0)
assert stats.kstest(position_hash(lattice, lattice[::-1].copy(), 0), "uniform").pvalue > 1e-4
assert np.array_equal(
    fair_rows(lattice, lattice, 0.25), np.flatnonzero(position_hash(lattice, lattice, 0) < 0.25)
)

# %% [markdown]
# Questions about neighbours need both members of a pair. For those we choose whole cells of 2′ by their hash, with all
# the galaxies in them.

# %%
#| export
_CLUMP = 2 * ARCMIN


@njit(inline="always")
def _clump(ra: float, dec: float) -> np.int32:
    around = ra * (1 / (2 * np.pi))
    return np.int32(dec * (1 / _CLUMP) + 2701) * 10800 + np.int32((around - np.floor(around)) * 10800)


@njit(inline="always")
def _clump_bits(clump: np.int32) -> np.uint64:
    return mix(uint64(clump)) >> uint64(11)


@kernel()
def clump_hash(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each position, which all those in one cell share."""
    result = np.empty(len(ra))
    for i in range(len(ra)):
        result[i] = np.int64(_clump_bits(_clump(ra[i], dec[i]))) * 2.0**-53
    return result


@kernel()
def _clumped_rows(ra: np.ndarray, dec: np.ndarray, share: float) -> np.ndarray:
    """The rows whose cell has a hash below the share. The cells are found first, several at once."""
    rows, count = np.empty(len(ra), np.int32), 0
    for i in range(len(ra)):
        rows[i] = _clump(ra[i], dec[i])
    for i in range(len(ra)):
        if _clump_bits(rows[i]) < np.uint64(share * 2.0**53):
            rows[count], count = i, count + 1
    return rows[:count]


def clumped_sample(galaxies: Galaxies, share: float) -> Galaxies:
    """About this share of the galaxies, in whole cells. A batch that lies in a few cells is sampled fairly instead."""
    if share == 1 or all(np.ptp(x) < 2 * _CLUMP for x in (galaxies.ra[:1000], galaxies.dec)):
        return fair_sample(galaxies, share)
    return galaxies.without("sample").take(_clumped_rows(galaxies.ra, galaxies.dec, share))


# %%
ra, dec = np.radians(np.random.default_rng(0).uniform(0, 3, (2, 100_000)))
chosen = clumped_sample(Galaxies(ra, dec, *np.ones((5, 100_000))), 0.25)
assert abs(len(chosen) / 25_000 - 1) < 4 / np.sqrt(90**2 / 4) and np.all(
    clump_hash(chosen.ra, chosen.dec) < 0.25
)


# %% [markdown]
# A sample misses the three rows in a million that lie far from the rest. Those are the outermost in RA or in Dec, if
# RA is also taken from −180° to 180°.

# %%
#| export
def outermost(galaxies: Galaxies) -> np.ndarray:
    """RA and Dec of the galaxies at the edges of a batch, in two rows."""
    ra, dec = galaxies.ra, galaxies.dec
    rows = [ra.argmin(), ra.argmax(), dec.argmin(), dec.argmax()]
    if ra[rows[1]] - ra[rows[0]] > np.pi:
        from_opposite = np.abs(ra - np.pi)
        rows.append(from_opposite.argmin())
    return np.array([ra[rows], dec[rows]])


# %%
across_zero = Galaxies(np.array([0.01, 3, 6.27]), np.array([-0.01, 0, 0.01]), *np.ones((5, 3)))
assert 3 in outermost(across_zero)[0]
