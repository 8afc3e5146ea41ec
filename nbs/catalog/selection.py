# %% [markdown]
# # Which galaxies are used, and in which group
#
# A *group* is one sample in one redshift bin. Each gets its own calibration and its own model. A `Selection` sorts a
# batch of galaxies into groups, and counts those that it leaves out.

# %%
#| default_exp catalog._selection

# %%
#| export
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from radiolens.base._errors import InputError
from radiolens.catalog._fields import Fields
from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._roles import MAX_BINS, MAX_SAMPLES, ROLES

_POLARIZED = [name for name, role in ROLES.items() if role.part == "polarization"]
STRAY = "far from the field"


class Group(NamedTuple):
    bin: int  # the survey's own number, where it has bins
    sample: str
    unpolarized: bool = False  # galaxies that count in the shapes alone


def check_groups(groups: Iterable[Group]) -> None:
    """Refuse more samples or bins than we can handle."""
    bins, samples, _ = (set(values) for values in zip(*groups, Group(0, "")))
    for role, values, most in (("sample", samples - {""}, MAX_SAMPLES), ("bin", bins - {0}, MAX_BINS)):
        if len(values) > most:
            raise InputError(
                f"The {role} column has more than {most} different values, which is the limit. "
                f"Group them, or ignore the column with --column {role}=none."
            )


# %% [markdown]
# A bin holds $z_{\min} \le z < z_{\max}$. Redshifts often lie on a grid, and a float32 0.7 is a little below 0.7. So
# the edges are lowered by the precision of a float32.

# %%
#| export
def _by_redshift(
    galaxies: Galaxies, edges: Sequence[float], dropped: Counter[str]
) -> Iterable[tuple[int, Galaxies]]:
    assert galaxies.z is not None
    index = np.searchsorted(np.multiply(edges, 1 - 2.0**-23), galaxies.z, "right") - 1
    unknown, count = np.isnan(galaxies.z), len(edges) - 1
    dropped["no redshift"] += int(unknown.sum())
    dropped["outside the redshift bins"] += int((~unknown & ((index < 0) | (index >= count))).sum())
    return ((number, galaxies.take(index == number)) for number in range(count))


def _by_number(galaxies: Galaxies, numbers: np.ndarray) -> Iterable[tuple[int, Galaxies]]:
    whole = numbers.astype(int)
    if (whole != numbers).any():
        raise InputError(
            f"The bin column holds {numbers[whole != numbers][0]:g}, and bins are whole numbers. "
            "To cut redshifts into bins, use --z-edges."
        )
    return ((int(number), galaxies.take(whole == number)) for number in np.unique(whole))


def _by_polarization(galaxies: Galaxies) -> Iterable[tuple[bool, Galaxies]]:
    blank = np.isnan(galaxies.q)
    rest = galaxies.without(*(name for name in _POLARIZED if name not in ("q", "u"))).take(blank)
    return [
        (False, galaxies.take(~blank)),
        (True, replace(rest, q=np.zeros(len(rest)), u=np.zeros(len(rest)))),
    ]


def _keep(galaxies: Galaxies, rows: np.ndarray, dropped: Counter[str], reason: str) -> Galaxies:
    dropped[reason] += int((~rows).sum())
    return galaxies if rows.all() else galaxies.take(rows)


# %%
#| export
@dataclass(frozen=True)
class Selection:
    """The cuts of an analysis."""

    z_edges: Sequence[float] | None = None
    mask: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    within: Fields | None = None  # where there are strays
    unpolarized: bool = False  # whether some galaxies may have no polarization

    def groups(self, galaxies: Galaxies, dropped: Counter[str]) -> Iterator[tuple[Group, Galaxies]]:
        """The galaxies of each group. Those left out are counted in `dropped`."""
        if self.mask:
            galaxies = replace(galaxies, weight=galaxies.weight * self.mask(galaxies.ra, galaxies.dec))
            galaxies = _keep(galaxies, galaxies.weight > 0, dropped, "outside the mask")
        if self.within:
            galaxies = _keep(galaxies, self.within.numbers(galaxies.ra, galaxies.dec) >= 0, dropped, STRAY)
        for number, in_bin in self._bins(galaxies, dropped):
            names = [""] if in_bin.sample is None else np.unique(in_bin.sample).tolist()
            check_groups(Group(number, name) for name in names)
            for name in names:
                members = in_bin if len(names) == 1 else in_bin.take(np.asarray(in_bin.sample == name))
                for unpolarized, some in (
                    _by_polarization(members) if self.unpolarized else [(False, members)]
                ):
                    if len(some):
                        yield Group(number, name, unpolarized), some

    def _bins(self, galaxies: Galaxies, dropped: Counter[str]) -> Iterable[tuple[int, Galaxies]]:
        if galaxies.bin is not None:
            return _by_number(galaxies, galaxies.bin)
        return [(0, galaxies)] if self.z_edges is None else _by_redshift(galaxies, self.z_edges, dropped)


# %%
redshifts = np.array([0.5, 0.7, 1.2, np.nan], "f4").astype(float)
galaxies, dropped = Galaxies(*np.ones((7, 4)), z=redshifts), Counter()
found = {group.bin: len(members) for group, members in Selection([0.4, 0.7, 1]).groups(galaxies, dropped)}
assert found == {0: 1, 1: 1} and dropped == {"no redshift": 1, "outside the redshift bins": 1}
