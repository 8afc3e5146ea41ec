# %% [markdown]
# # Fields, and rows that belong to none
#
# A deep survey is one or a few small fields. Three rows whose position failed, and fell to the pole or to (0, 0), would
# stretch it over the whole sphere and ruin its resolution. So we find the fields first, and leave out the *strays*.

# %%
#| default_exp catalog._fields

# %%
#| export
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radiolens.base._angles import unit_vectors
from radiolens.catalog._pairs import group_numbers

FLAT_RADIUS = np.radians(10)  # of the widest field that gets a flat map of its own accord
_CELL, _GAP = np.radians(1), np.radians(5)  # a wider gap than that parts two fields
_MOST_FIELDS, _FEWEST_ROWS, _STRAY_SHARE = 16, 1000, 0.002


class Field(NamedTuple):
    """A cap that holds one field, with room to spare."""

    centre: np.ndarray  # a unit vector
    radius: float


@dataclass(frozen=True)
class Fields:
    """The small fields that a survey consists of. A wide survey has none."""

    caps: tuple[Field, ...] = ()

    def numbers(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """The field of each position, or −1 for a stray."""
        centres, radii = map(np.array, zip(*self.caps))
        depth = (1 - np.einsum("fk,kn->fn", centres, unit_vectors(ra, dec))) / (1 - np.cos(radii))[:, None]
        return np.where(depth.min(axis=0) <= 1, depth.argmin(axis=0), -1)


# %%
assert Fields((Field(np.array([1, 0, 0]), 0.1),)).numbers(np.array([0.05, 0.2]), np.zeros(2)).tolist() == [
    0,
    -1,
]


# %% [markdown]
# Galaxies belong together if a chain of short steps links them. We link the cells that they fill, which are far fewer.

# %%
#| export
def _linked(vectors: np.ndarray) -> np.ndarray:
    """The number of each direction's group."""
    from scipy.spatial import KDTree

    x, y, z = np.floor(vectors / _CELL).astype(int) + 64
    cell = (x * 128 + y) * 128 + z
    filled = np.flatnonzero(np.bincount(cell))
    corners = _CELL * np.column_stack(np.unravel_index(filled, (128,) * 3))
    groups = group_numbers(len(filled), KDTree(corners).query_pairs(_GAP, output_type="ndarray"))
    return groups[np.searchsorted(filled, cell)]


def _cap(vectors: np.ndarray, few: int) -> Field | None:
    """Of a group, or None if it is wide. A few of its rows may be strays themselves."""
    centre = np.median(vectors[:, :: 1 + vectors.shape[1] // 2000], axis=1)
    centre /= np.linalg.norm(centre) + 1e-300
    cosines = np.partition(centre @ vectors, [0, few])
    farthest, core = np.arccos(cosines[[0, few]].clip(-1, 1))
    return Field(centre, max(min(3 * core, farthest + _GAP / 2), 1e-4)) if core <= 1.2 * FLAT_RADIUS else None


# %% [markdown]
# Strays are a few rows in a thousand at most. If more than that lie outside the large groups, the survey is simply
# sparse, and is left whole.

# %%
#| export
def find_fields(ra: np.ndarray, dec: np.ndarray) -> Fields:
    """The fields of a survey, from a fair sample of its positions."""
    if len(ra) < _FEWEST_ROWS:
        return Fields()
    vectors, few = unit_vectors(ra, dec), max(10, int(_STRAY_SHARE * len(ra)))
    groups = _linked(vectors)
    sizes = np.bincount(groups)
    small = sizes <= few
    if sizes[small].sum() > few or np.count_nonzero(~small) > _MOST_FIELDS:
        return Fields()
    members = [vectors if len(sizes) == 1 else vectors[:, groups == n] for n in np.flatnonzero(~small)]
    caps = [_cap(one, min(few, one.shape[1] // 50)) for one in members]
    return Fields() if None in caps else Fields(tuple(filter(None, caps)))


# %%
ra, dec = np.radians(np.random.default_rng(0).uniform(-1, 1, (2, 5000)))
ra[:2000] += 2
dec[-3:] = -np.pi / 2
assert np.bincount(find_fields(ra, dec).numbers(ra, dec) + 1).tolist() in ([3, 2000, 2997], [3, 2997, 2000])
assert not find_fields(50 * ra[2000:], 50 * dec[2000:].clip(-0.02)).caps
