# %% [markdown]
# # Undoing a rotation that varies
#
# Most galaxies are too faint for a rotation measure of their own, and maps of the Milky Way's are coarse. Left in, a
# rotation of tens of degrees [multiplies the noise of the shear](../theory/rotation.ipynb).
#
# But the galaxies can measure it. Each points along its minor axis, give or take, so a few hundred neighbours show how
# far they have all been turned. `--derotate` undoes that.
#
# *Checked against:* a sum over all pairs of galaxies, and a sky with a known rotation.

# %%
#| default_exp population._derotation

# %%
#| export
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from numba import uint64

from radiolens.base._compiling import kernel
from radiolens.base._errors import InputError
from radiolens.base._kernels import BLOCK
from radiolens.base._trigonometry import arctan2, fused_kernel, sin_cos
from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._stream import Batch, Stream

# %%
from radiolens.checks._samples import plain_galaxies
from radiolens.report._style import BLUE, GREY, panels, picture


# %% [markdown]
# ## Each galaxy's vote
#
# A rotation $\alpha$ takes the polarization $P$ to $Pe^{-2i\alpha}$, and leaves the shape $\varepsilon$ alone. So the
# product $z = -\varepsilon^* P$ has, on average, the phase $-2\alpha$. It has no direction on the sky, and can be added
# between galaxies anywhere. Around galaxy $g$,
#
# $$ \alpha_g = -\tfrac12\arg\sum_{h\ne g} w_h\,z_h\,e^{-\theta_{gh}^2/2s^2} , $$
#
# where $\theta_{gh}$ is the angle between two galaxies and $2.355\,s$ the full width that the user gives. The galaxy
# itself is left out. Otherwise it would be turned towards its own shape, and seem better aligned than it is. The weight
# $w$ is halved at a polarization error of 0.03, or at a wild polarization of 0.5. A leakage needs no correction here,
# because it knows nothing of the galaxy's shape and averages out.

# %%
#| export
@kernel(error_model="numpy")
def _products(
    w: np.ndarray, q: np.ndarray, u: np.ndarray, e1: np.ndarray, e2: np.ndarray, errors: np.ndarray | None
) -> np.ndarray:
    votes = np.empty((2, len(w)))
    for i in range(len(w)):
        noise = 0.0 if errors is None else errors[i] * errors[i] * 0.03**-2
        weight = -w[i] / (1 + (q[i] * q[i] + u[i] * u[i]) * 4 + noise)
        votes[0, i] = weight * (e1[i] * q[i] + e2[i] * u[i])
        votes[1, i] = weight * (e1[i] * u[i] - e2[i] * q[i])
    return votes


def _votes(g: Galaxies) -> np.ndarray:
    return _products(g.weight, g.q, g.u, g.e1, g.e2, g.pol_err)


# %% [markdown]
# ## A lattice in place of pairs
#
# We add the votes into cells of RA and Dec, a fifth of the width across, and smooth those. Only the rows and columns
# near the survey are kept, so two small fields cost no more for being far apart.

# %%
#| export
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
        return cls(rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows[-1] + 1, self.columns[-1] + 1

    def cells(self, galaxies: Galaxies) -> np.ndarray:
        return _cells(galaxies.ra, galaxies.dec, self.rows, self.columns, self.shape[1])

    def smoothed(self, sums: np.ndarray, width: float) -> np.ndarray:
        """The Gaussian is 1 at its centre, so each galaxy is in its own cell's sum exactly once."""
        from scipy.ndimage import convolve1d

        def gaussian(step: float, most: int) -> np.ndarray:
            reach = min(int(_REACH * width / 2.355 / step), (most - 1) // 2)
            return np.exp(-((np.arange(-reach, reach + 1) * step * 2.355 / width) ** 2) / 2)

        sums, height = sums.reshape(self.shape), np.pi / len(self.rows)
        for row, step in enumerate(np.searchsorted(self.rows, np.arange(len(sums)))):
            step = np.searchsorted(self.rows, 1) - 1 if row == 0 else step
            across = np.sin((step + 0.5) * height) * 2 * np.pi / len(self.columns)
            sums[row] = convolve1d(sums[row], gaussian(across, self.shape[1]), mode="wrap")
        return convolve1d(sums, gaussian(height, 2 * len(sums)), axis=0, mode="constant").ravel()


# %% [markdown]
# Rows that have been derotated by an RM of their own share no rotation with rows that have not. Where a catalogue has
# both kinds, each votes in a layer of its own. Three more votes, for the mean of its layer, keep a lonely galaxy from
# being turned at random.

# %%
#| export
_MEAN_VOTES = 3


def _places_of(lattice: Lattice, layers: int, galaxies: Galaxies) -> np.ndarray:
    cells = lattice.cells(galaxies)
    return cells if layers == 1 else cells + (galaxies.derotation == 0) * np.prod(lattice.shape)


@kernel()
def _without_own(sums: np.ndarray, places: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """The votes are overwritten."""
    for i in range(len(places)):
        total = sums[uint64(places[i])]
        votes[0, i], votes[1, i] = total.real - votes[0, i], total.imag - votes[1, i]
    return votes


@fused_kernel
def _angles(others: np.ndarray, mean: float) -> np.ndarray:
    sine, cosine = sin_cos(2 * mean)
    alpha = np.empty(others.shape[1])
    for i in range(len(alpha)):
        x, y = others[0, i], others[1, i]
        alpha[i] = mean - arctan2(x * sine + y * cosine, x * cosine - y * sine) / 2
    return alpha


# %% [markdown]
# What is undone is kept with each galaxy, and added back to its $\hat\alpha$. So the maps and spectra of α still hold
# the whole rotation. An angle is known only to within 180°, and we take the value nearest to the survey's mean.

# %%
#| export
@dataclass(frozen=True)
class LocalRotation:
    """The smoothed votes of all galaxies."""

    lattice: Lattice
    sums: np.ndarray  # of shape (layers, cells)
    mean: float
    neighbours: float  # about how many galaxies vote around each

    def of_neighbours(self, galaxies: Galaxies) -> np.ndarray:
        """Both parts of the sum of the others' votes around each galaxy, which must be as it was when it voted."""
        return _without_own(
            self.sums.ravel(), _places_of(self.lattice, len(self.sums), galaxies), _votes(galaxies)
        )

    def angles(self, galaxies: Galaxies) -> np.ndarray:
        return _angles(self.of_neighbours(galaxies), self.mean)


# %%
#| export
Prepare = Callable[[Galaxies, Counter[str]], Iterable[Galaxies]]


@kernel()
def _add_votes(cells: np.ndarray, votes: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(cells)):
        sums[uint64(cells[i])] += complex(votes[0, i], votes[1, i])


def _filled(lattice: Lattice, layers: int, prepare: Prepare, stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    def ballots(batch: Batch) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(_places_of(lattice, layers, g), _votes(g)) for g in prepare(batch.galaxies, Counter())]

    sums = np.zeros(layers * np.prod(lattice.shape), complex)
    for cells, votes in chain.from_iterable(stream.each(ballots)):
        _add_votes(cells, votes, sums)
    return np.flatnonzero(sums), sums[sums != 0]


def measure_rotation(
    stream: Stream, prepare: Prepare, sample: Galaxies, rows: Sequence[int], width: float
) -> LocalRotation:
    """One pass over what `prepare` makes of each batch, given a fair sample and the rows of each layer."""
    lattice = Lattice.around(sample.ra, sample.dec, width)
    sums = np.zeros((len(rows), np.prod(lattice.shape)), complex)
    count = partial(_filled, lattice, len(rows), prepare)
    for cells, values in stream.shares(count, "rotation") if stream.client else [count(stream)]:
        sums.ravel()[cells] += values
    mean = float(-np.angle(sums.sum()) / 2)
    for layer, voters in zip(sums, rows):
        layer[:] = _MEAN_VOTES * layer.sum() / voters + lattice.smoothed(layer, width)
    counts = np.bincount(cells := lattice.cells(sample), minlength=sums.shape[1]).astype(float)
    neighbours = 2 * (np.mean(lattice.smoothed(counts, width)[cells]) - 1) * max(rows) / len(sample)
    return LocalRotation(lattice, sums, mean, float(neighbours))


# %% [markdown]
# Our example lies at Dec −70°, across RA 0, with two galaxies per square arcminute. The rotation swings by ±30° about
# a mean of 20°.

# %%
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._opened import load

rng, count, width = np.random.default_rng(0), 60_000, np.radians(12 / 60)
ra, dec = rng.uniform(-6, 6, count), rng.uniform(-71, -69, count)
true = np.radians(20 + 30 * np.sin(ra / 2))
table = {"ra": ra, "dec": dec, **plain_galaxies(count, rng, alpha=true)}
opened = opened_of(table, {"shape_convention": "radec", "pol_convention": "radec"})
galaxies = load(opened)[0]
local = measure_rotation(opened.stream(), lambda some, _: [some], galaxies, [count], width)
alpha = local.angles(galaxies)
mended = galaxies.turned(alpha)

# %% [markdown]
# The lattice gives the sum over pairs, to within the blur of its cells.

# %%
from radiolens.base._angles import unit_vectors

vectors, votes = unit_vectors(galaxies.ra, galaxies.dec), [1, 1j] @ _votes(galaxies)
squares = 2 - 2 * vectors[:, :50].T @ vectors
pairs = np.exp(-squares / (2 * (width / 2.355) ** 2)) @ votes - votes[:50]
assert np.abs([1, 1j] @ local.of_neighbours(galaxies)[:, :50] / pairs - 1).mean() < 0.05

# %% tags=["hide-input"]
figure, (left, right) = panels(1, 2, size=(7.5, 3.1))
left.plot(ra[:3000], np.degrees(alpha[:3000]), ".", color=BLUE, markersize=2, label="from the neighbours")
left.plot(np.sort(ra), np.degrees(true[np.argsort(ra)]), color="black", linewidth=1, label="true")
left.set(xlabel="RA [deg]", ylabel=r"rotation $\alpha$ [deg]")
left.legend(markerscale=4, loc="upper left", fontsize=8)
for some, colour, label in ((galaxies, GREY, "as observed"), (mended, BLUE, "derotated")):
    angles = np.degrees(np.angle(-some.polarization * some.shape.conj())) / 2
    right.hist(angles, 60, density=True, histtype="step", color=colour, label=label)
right.set(xlabel="angle from the minor axis [deg]", ylabel="probability per degree")
right.legend(fontsize=8)
picture(
    figure,
    "The neighbours' rotation follows the true one, and undoing it restores the peak of the alignment.",
)

# %% [markdown]
# The neighbours follow the rotation to about a degree (left). With it undone, the polarizations gather at the minor
# axis again (right).

# %%
residual = -mended.polarization * mended.shape.conj()
assert abs(residual.real.mean() - 2 * 0.06 * 0.26 * np.cos(0.5)) < 4 * residual.real.std() / np.sqrt(count)

# %% [markdown]
# ## Where this stops holding
#
# - **The width is a trade.** $N$ neighbours leave an error of $\tan\tilde\delta/\sqrt{8N}$, where $\tilde\delta$ is the
#   misalignment with errors included. What varies within the width stays in. A run warns if the neighbours are too few.
# - **The rotation must be the same for all galaxies in a direction.** That of each galaxy's own disc is not, and stays
#   as scatter.
# - **A rotation of 90° cannot be told from a wrong sign.** The galaxies can then no longer check that convention.
# - **Within one width of a pole,** the cells no longer follow a Gaussian on the sphere. The average is still local.
