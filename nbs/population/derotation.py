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
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from numba import uint64

from radiolens.base._compiling import kernel
from radiolens.base._trigonometry import arctan2, fused_kernel, sin_cos
from radiolens.catalog._faraday import not_derotated
from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._stream import Batch, Outcome, Stream, total_beside
from radiolens.population._lattice import Lattice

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
# ## Counting the votes
#
# In place of a sum over pairs, we add the votes into cells of RA and Dec, a fifth of the width across, and smooth
# those.
#
# Rows that have been derotated by an RM of their own share no rotation with rows that have not. Where a catalogue has
# both kinds, each votes in a layer of its own. Three more votes, for the mean of its layer, keep a lonely galaxy from
# being turned at random.

# %%
#| export
_MEAN_VOTES = 3


def _places_of(lattice: Lattice, layers: int, galaxies: Galaxies) -> np.ndarray:
    cells = lattice.cells(galaxies)
    if layers == 1 or galaxies.derotation is None:
        return cells
    return cells + not_derotated(galaxies.derotation) * np.prod(lattice.shape)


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


def _filled(
    lattice: Lattice,
    layers: int,
    prepare: Prepare,
    work: Callable[[Batch], Outcome],
    label: str | None,
    stream: Stream,
) -> tuple[np.ndarray, np.ndarray, Outcome]:
    def ballots(batch: Batch) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(_places_of(lattice, layers, g), _votes(g)) for g in prepare(batch.galaxies, Counter())]

    def cast(found: list[tuple[np.ndarray, np.ndarray]]) -> None:
        for cells, votes in found:
            _add_votes(cells, votes, sums)

    sums = np.zeros(layers * np.prod(lattice.shape), complex)
    total = total_beside(stream, work, label, ballots, [cast])
    return np.flatnonzero(sums), sums[sums != 0], total


# %% [markdown]
# Once it is known where the galaxies lie, they can vote in a pass that is made for another purpose.

# %%
#| export
class Poll:
    """A stream that collects the votes of what `prepare` makes of each batch."""

    def __init__(self, stream: Stream, prepare: Prepare, lattice: Lattice, layers: int) -> None:
        self.stream, self.prepare, self.lattice = stream, prepare, lattice
        self.sums = np.zeros((layers, np.prod(lattice.shape)), complex)

    def total(self, work: Callable[[Batch], Outcome], label: str | None = None) -> Outcome:
        """As `Stream.total`. It leaves the votes in `sums`."""
        stream, totals, self.sums = self.stream, [], np.zeros(self.sums.shape, complex)
        count = partial(
            _filled, self.lattice, len(self.sums), self.prepare, work, None if stream.client else label
        )
        for cells, values, total in (
            stream.shares(count, label or "rotation") if stream.client else [count(stream)]
        ):
            self.sums.ravel()[cells] += values
            totals.append(total)
        return reduce(operator.add, totals)

    def held(self) -> "Poll":
        """After a pass of its own."""
        self.total(bool, "rotation")
        return self


def local_rotation(poll: Poll, sample: Galaxies, rows: Sequence[int]) -> LocalRotation:
    """From the votes, a fair sample of the voters, and their number in each layer that is to stay apart."""
    lattice, sums = poll.lattice, poll.sums if len(rows) > 1 else poll.sums.sum(axis=0, keepdims=True)
    mean = float(-np.angle(sums.sum()) / 2)
    sums = np.array(
        [_MEAN_VOTES * one.sum() / n + lattice.smoothed(one.copy()) for one, n in zip(sums, rows)]
    )
    counts = np.bincount(cells := lattice.cells(sample), minlength=sums.shape[1]).astype(float)
    neighbours = 2 * (np.mean(lattice.smoothed(counts)[cells]) - 1) * max(rows) / len(sample)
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
poll = Poll(opened.stream(), lambda some, _: [some], Lattice.around(galaxies.ra, galaxies.dec, width), 1)
local = local_rotation(poll.held(), galaxies, [count])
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
