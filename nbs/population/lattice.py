# %% [markdown]
# # A lattice in place of pairs
#
# [The local rotation](derotation.ipynb) is a sum over each galaxy's neighbours. We add the galaxies into cells of RA
# and Dec, a fifth of the width across, and smooth those. Only the rows and columns near the survey are kept, so two
# small fields cost no more for being far apart.

# %%
#| default_exp population._lattice

# %%
#| export
from dataclasses import dataclass

import numpy as np

from radiolens.base._compiling import kernel
from radiolens.base._errors import InputError
from radiolens.base._kernels import BLOCK
from radiolens.catalog._galaxies import Galaxies

_CELLS_PER_WIDTH, _REACH, _MOST_CELLS = 5, 3.5, 2**25  # the reach is in units of s


@kernel()
def _cells(ra: np.ndarray, dec: np.ndarray, rows: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    row, column, cells = np.empty(BLOCK, np.uint32), np.empty(BLOCK, np.uint32), np.empty(len(ra), np.int64)
    for start in range(0, len(ra), BLOCK):
        some_ra, some_dec, found = ra[start : start + BLOCK], dec[start:], cells[start:]
        for i in range(len(some_ra)):
            around, height = some_ra[i] * (0.5 / np.pi), some_dec[i] * (1 / np.pi) + 0.5
            column[i] = np.int32(min((around - np.floor(around)) * len(columns), len(columns) - 1.0))
            row[i] = np.int32(min(max(height * len(rows), 0.0), len(rows) - 1.0))
        for i in range(len(some_ra)):
            found[i] = rows[row[i]] * width + columns[column[i]]
    return cells


def _places(filled: np.ndarray, count: int, margin: float) -> np.ndarray:
    """For each of `count` steps around a circle, its place among those that are within `margin` of a filled one."""
    from scipy.ndimage import maximum_filter1d

    marks = np.bincount((filled * count).astype(int) % count, minlength=count) > 0
    return (np.cumsum(maximum_filter1d(marks, min(2 * int(margin) + 3, count), mode="wrap")) - 1).clip(0)


# %%
#| export
@dataclass(frozen=True)
class Lattice:
    """`rows` and `columns` take each step of Dec and of RA on the whole sky to one that is kept."""

    rows: np.ndarray
    columns: np.ndarray
    width: float

    @classmethod
    def around(cls, ra: np.ndarray, dec: np.ndarray, width: float) -> "Lattice":
        """For a sample of a survey's positions, and a full width, in radians."""
        step, margin = width / _CELLS_PER_WIDTH, _REACH * _CELLS_PER_WIDTH / 2.355
        widest, narrowest = np.cos([np.abs(dec).min(), np.abs(dec).max()]).clip(step)
        rows = _places(dec.clip(max=np.pi / 2 - 1e-9) / np.pi + 0.5, int(np.pi / step) + 1, margin)
        columns = _places(
            ra / (2 * np.pi) % 1, int(2 * np.pi * widest / step) + 1, margin * widest / narrowest
        )
        if (cells := (rows[-1] + 1) * (columns[-1] + 1)) > _MOST_CELLS:
            least = 60 * np.degrees(width) * np.sqrt(cells / _MOST_CELLS) * 1.05
            raise InputError(
                f"--derotate is too narrow for so wide a survey. Give {least:.2g} arcmin or more."
            )
        return cls(rows, columns, width)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows[-1] + 1, self.columns[-1] + 1

    def cells(self, galaxies: Galaxies) -> np.ndarray:
        return _cells(galaxies.ra, galaxies.dec, self.rows, self.columns, self.shape[1])

    def smoothed(self, sums: np.ndarray) -> np.ndarray:
        """The Gaussian is 1 at its centre, so each galaxy is in its own cell's sum exactly once."""
        from scipy.ndimage import convolve1d

        def gaussian(step: float, most: int) -> np.ndarray:
            reach = min(int(_REACH * self.width / 2.355 / step), (most - 1) // 2)
            return np.exp(-((np.arange(-reach, reach + 1) * step * 2.355 / self.width) ** 2) / 2)

        sums, height = sums.reshape(self.shape), np.pi / len(self.rows)
        for row, step in enumerate(np.searchsorted(self.rows, np.arange(len(sums)))):
            step = np.searchsorted(self.rows, 1) - 1 if row == 0 else step
            across = np.sin((step + 0.5) * height) * 2 * np.pi / len(self.columns)
            sums[row] = convolve1d(sums[row], gaussian(across, self.shape[1]), mode="wrap")
        return convolve1d(sums, gaussian(height, 2 * len(sums)), axis=0, mode="constant").ravel()


# %%
ra, dec = np.radians(np.random.default_rng(0).uniform(0, 2, (2, 5000)))
ra[:2000] += 2
lattice = Lattice.around(ra, dec, np.radians(0.25))
cells = lattice.cells(Galaxies(ra, dec, *np.ones((5, 5000))))
assert lattice.shape[1] < 3 * 2 / 0.05 and not set(cells[:2000]) & set(cells[2000:])
assert lattice.smoothed(1.0 * (np.arange(np.prod(lattice.shape)) == cells[0]))[cells[0]] == 1
