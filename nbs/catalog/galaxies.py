# %% [markdown]
# # Galaxies
#
# Whatever a file held, the rest of radiolens sees this one value: columns of usable galaxies, in ICRS, in radians and
# in the `radec` convention. Each column is named after its role, so a table of them reads back as it was written.

# %%
#| default_exp catalog._galaxies

# %%
#| export
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from radiolens.base._compiling import kernel
from radiolens.base._trigonometry import turned


# %% [markdown]
# Only the first seven columns are always there.

# %%
#| export
@dataclass(frozen=True)
class _Columns:
    ra: np.ndarray
    dec: np.ndarray
    q: np.ndarray
    u: np.ndarray
    e1: np.ndarray
    e2: np.ndarray
    weight: np.ndarray
    e_err: np.ndarray | None = None
    pol_err: np.ndarray | None = None
    z: np.ndarray | None = None
    sample: np.ndarray | None = None
    bin: np.ndarray | None = None
    r11: np.ndarray | None = None  # the shapes are still to be divided by the means of these,
    r22: np.ndarray | None = None
    m: np.ndarray | None = None  # and by 1 + the mean of this
    ncomp: np.ndarray | None = None
    derotation: np.ndarray | None = None  # the Faraday rotation that has been undone
    derotation_err: np.ndarray | None = None
    # What the telescope may have added, as observed. They are NaN where that is not known.
    pointing_ra: np.ndarray | None = None
    pointing_dec: np.ndarray | None = None
    leak_q: np.ndarray | None = None
    leak_u: np.ndarray | None = None
    beam_e1: np.ndarray | None = None
    beam_e2: np.ndarray | None = None
    # These two are no roles. The fit adds them.
    shape_weight: np.ndarray | None = None  # for the shapes alone, where that is not `weight`
    undone: np.ndarray | None = None  # the rotation that was measured from the neighbours


# %%
#| export
@dataclass(frozen=True)
class Galaxies(_Columns):
    """Usable galaxies.

    Without weights, they are one. In a catalogue without polarization q and u are zero, and for single galaxies NaN.
    """

    def __len__(self) -> int:
        return len(self.ra)

    @property
    def shape(self) -> np.ndarray:
        """ε = e1 + i e2."""
        return self.e1 + 1j * self.e2

    @property
    def polarization(self) -> np.ndarray:
        """P = q + i u."""
        return self.q + 1j * self.u

    def columns(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in vars(self).items() if column is not None}

    def take(self, rows: np.ndarray | slice) -> "Galaxies":
        rows = np.flatnonzero(rows) if isinstance(rows, np.ndarray) and rows.dtype == bool else rows
        return Galaxies(**{name: column[rows] for name, column in self.columns().items()})

    def without(self, *names: str) -> "Galaxies":
        return Galaxies(**{name: column for name, column in vars(self).items() if name not in names})

    def as_shapes(self) -> "Galaxies":
        """With the weights of the shapes alone."""
        return self if self.shape_weight is None else replace(self, weight=self.shape_weight)

    def turned(self, alpha: float | np.ndarray) -> "Galaxies":
        """With a rotation α of the polarization undone."""
        q, u = turned(self.q, self.u, alpha)
        return replace(self, q=q, u=u)


# %% [markdown]
# To leave a few rows out, we move the runs between them. That is several times as fast as taking the others one by one.

# %%
#| export
@kernel()
def _close_up(column: np.ndarray, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
    start = 0
    for gone in range(len(rows) + 1):
        stop = rows[gone] if gone < len(rows) else len(column)
        run, place = column[start:stop], kept[start - gone :]
        for i in range(len(run)):
            place[i] = run[i]
        start = stop + 1
    return kept[: len(column) - len(rows)]


def leaving_out(galaxies: Galaxies, rows: np.ndarray, *, in_place: bool) -> Galaxies:
    """Without these rows, whose numbers must rise."""
    columns = galaxies.columns()
    distinct = {x.ctypes.data: x for x in columns.values()}  # two roles may share one column
    kept = {
        at: _close_up(x, rows, x if in_place else np.empty_like(x))
        if x.dtype == float
        else np.delete(x, rows)
        for at, x in distinct.items()
    }
    return Galaxies(**{name: kept[x.ctypes.data] for name, x in columns.items()})


def concatenate(pieces: Sequence[Galaxies]) -> Galaxies:
    names = pieces[0].columns()
    return Galaxies(**{name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in names})


# %%
galaxies = Galaxies(*np.random.default_rng(0).random((7, 5)))
for angle in (0.3, np.pi / 2, -40):
    assert np.allclose(galaxies.turned(angle).polarization, galaxies.polarization * np.exp(2j * angle))
assert concatenate([galaxies, galaxies.take(galaxies.ra > 0.5)]).ra.size == 5 + sum(galaxies.ra > 0.5)
for in_place in (False, True):
    left = leaving_out(Galaxies(*[np.arange(5.0)] * 7), np.array([0, 1, 4]), in_place=in_place)
    assert left.ra.tolist() == left.q.tolist() == [2, 3]
