# %% [markdown]
# # From maps to bandpowers
#
# The spectrum of a map of sums is a sum over pairs of galaxies. Taking out each galaxy's pair with itself
# removes the noise exactly, with no model of it, and doing the same for the weights leaves the mask's true
# coupling. Inverting that coupling, band by band, gives the bandpowers.
#
# The bands that are solved for reach beyond those that are reported. These *guard bands* take up the power that
# the mask moves in from other scales. The lowest holds $\ell = 0$ alone.

# %%
#| default_exp sky._spectra

# %%
#| export
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from radiolens.base._errors import InputError
from radiolens.base._parallel import progress
from radiolens.sky._geometry import Harmonics
from radiolens.sky._sums import SELF_PAIRS, Sums

MEASURED = ("gamma_E", "gamma_B", "alpha", "ia_E", "ia_B")  # in the order of the maps
SHAPES = ("shape_E", "shape_B")
NAMES = ("gamma_E", "gamma_B", "ia_E", "ia_B", "alpha", *SHAPES)  # in the order of the results


class Component(NamedTuple):
    name: str
    bin: int

    @property
    def spin2(self) -> bool:
        return self.name != "alpha"


class Components:
    """The fields of all bins, and the pairs of them whose spectra are reported.

    `measured` are those that have maps. `every` adds the average shape, γ + Γ, where the two are separate, and
    `extend` is the matrix from the first list to the second.
    """

    def __init__(self, separated: Sequence[bool]) -> None:
        self.separated = list(separated)
        bins = list(enumerate(separated))
        self.measured = [Component(name, i) for i, both in bins for name in (MEASURED if both else SHAPES)]
        self.every = [Component(name, i) for i, both in bins for name in (NAMES if both else SHAPES)]
        self.extend = np.array([[self._is_part(a, b) for a in self.measured] for b in self.every], float)
        self.pairs = [
            (i, j)
            for (i, a), (j, b) in combinations_with_replacement(enumerate(self.every), 2)
            if {a, b} <= set(self.measured) or {a.name, b.name} <= set(SHAPES)
        ]
        self.first, self.second = np.transpose(self.pairs)

    @staticmethod
    def _is_part(part: Component, whole: Component) -> bool:
        summed = whole.name in SHAPES and part.bin == whole.bin and part.name[-2:] == whole.name[-2:]
        return part == whole or summed

    @property
    def widths(self) -> list[int]:
        """How `measured` divides into fields: 2 components for spin 2, and 1 for a scalar."""
        return [width for both in self.separated for width in ((2, 1, 2) if both else (2,))]

    def of_bin(self, index: int) -> np.ndarray:
        return np.flatnonzero([component.bin == index for component in self.measured])

    def listed(self, matrices: np.ndarray) -> np.ndarray:
        """Matrices over `measured`, with bands first, as an array of shape (pairs, bands)."""
        return (self.extend @ matrices @ self.extend.T)[:, self.first, self.second].T

    def matrices(self, spectra: Mapping[Any, Any], length: int) -> np.ndarray:
        """Spectra given by (a, b) or (a, b, bin_a, bin_b), as an array (length, measured, measured).

        Those that are not given are zero. Where only shapes are measured, shear and alignment add up to them.
        """
        bins = range(len(self.separated))
        sources = [
            Component(name, i)
            for i, both in enumerate(self.separated)
            for name in MEASURED + SHAPES * (not both)
        ]
        full = np.zeros((length, len(sources), len(sources)))
        for key, cl in spectra.items():
            whole: Any = (*key, 0, 0)[:4] if len(key) in (2, 4) else (None,) * 4
            a, b, bin_a, bin_b = whole
            if Component(a, bin_a) not in sources or Component(b, bin_b) not in sources:
                raise InputError(
                    f"{key!r} is not a spectrum of these fields. A key is (a, b) or (a, b, bin_a, bin_b), with a and "
                    f"b among {', '.join(MEASURED)} and bins from 0 to {bins[-1]}. Shapes follow from those."
                )
            i, j = sources.index(Component(a, bin_a)), sources.index(Component(b, bin_b))
            full[:, i, j] = full[:, j, i] = cl
        adding = np.array(
            [[self._is_part(part, whole) for part in sources] for whole in self.measured], float
        )
        return adding @ full @ adding.T

    def partner(self, pair: int) -> tuple[int, int]:
        """The pair with E and B exchanged in both fields, and the sign with which it leaks into this one."""
        step = [1 if self.every[i].name.endswith("E") else -1 for i in self.pairs[pair]]
        i, j = sorted(np.add(self.pairs[pair], step).tolist())
        return self.pairs.index((i, j)), step[0] * step[1]

    def self_pairs(self, index: int) -> np.ndarray:
        """Where each of a bin's five self-pairs goes in a matrix over `measured`."""
        at, patterns = self.of_bin(index), np.zeros((5, len(self.measured), len(self.measured)))
        patterns[:, at[:, None], at] = SELF_PAIRS[:, : len(at), : len(at)]
        return patterns


class Bands:
    """Bands of multipoles on some harmonics, and the mean products of modes in each."""

    def __init__(self, harmonics: Harmonics, edges: np.ndarray) -> None:
        self.harmonics, self.edges = harmonics, edges
        rings, counts = np.arange(harmonics.reach), harmonics.modes_in_ring
        self.member = (rings >= edges[:-1, None]) & (rings < edges[1:, None])
        if not (totals := self.member @ harmonics.ring_weight).all():
            empty = int(np.argmin(totals))
            raise InputError(
                f"No mode has {edges[empty]} ≤ ℓ < {edges[empty + 1]}. Widen that band (--ell-edges)."
            )
        self.averaging = self.member * harmonics.ring_weight / totals[:, None]
        self.ell = self.averaging @ harmonics.ell
        self.modes = 1 / (self.averaging**2 @ (1 / counts.clip(1)))  # so many equal modes scatter as much
        scale = np.sqrt(
            (self.averaging.sum(axis=0) / counts.clip(1))[harmonics.ring] * harmonics.multiplicity
        )
        self._indices = [np.flatnonzero(row[harmonics.ring]) for row in self.member]
        self._scales = [scale[index] for index in self._indices]

    def products(self, modes: Sequence[np.ndarray]) -> np.ndarray:
        """The spectra among sets of modes, of shape (bands, sets, sets)."""
        scaled = (
            np.array([m[index] * s for m in modes]).view(float)
            for index, s in zip(self._indices, self._scales)
        )
        return np.array([block @ block.T for block in scaled])


def pseudo_spectra(
    sums: Sums, components: Components, bands: Bands, label: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra of the maps less their self-pairs, and the self-pairs, over the measured components."""
    harmonics = bands.harmonics
    spans = [
        (i, span)
        for i, both in enumerate(components.separated)
        for span in ((1, 3), (3, 4), (4, 6))[: 3 if both else 1]
    ]
    transforms = (
        harmonics.analyze(sums.maps[i, :, low:high].T)
        for i, (low, high) in (progress(spans, label) if label else spans)
    )
    total = bands.products([mode for field in transforms for mode in field])

    noise = sum(
        np.tensordot(cells[:, 2:].sum(axis=0), components.self_pairs(i), 1)
        for i, cells in enumerate(sums.cells)
    )
    with_spin = bands.averaging[:, harmonics.lowest_spin2 :].sum(axis=1)[:, None, None]
    spin2 = np.array([component.spin2 for component in components.measured])
    noise = np.where(spin2, with_spin, 1) * noise / harmonics.area
    return total - noise, noise


# %% [markdown]
# For two spin-2 fields the mask mixes EE with BB, and EB with BE. Their sum and their difference do not mix, so
# four small matrices for each pair of bins do all the work.

# %%
#| export
class Coupling:
    """How the masks of each pair of bins couple the bands, and linear maps that are built on that."""

    def __init__(self, sums: Sums, components: Components, bands: Bands, window: np.ndarray) -> None:
        self.components, self.bands, self.window = components, bands, window
        harmonics = bands.harmonics
        masks = [harmonics.mask_modes(maps[:, 0]) for maps in progress(sums.maps, "masks")]
        # Scalar, mixed, EE + BB and EE − BB, of shape (4, bands, rings).
        self.rows: dict[tuple[int, int], np.ndarray] = {}
        for a, b in progress(list(combinations_with_replacement(range(len(masks)), 2)), "coupling"):
            shot = sums.cells[a, :, 1].sum() if a == b else 0.0
            scalar, mixed, same, other = harmonics.coupling(masks[a], masks[b], shot, bands.edges)
            self.rows[a, b] = np.array([scalar, mixed, same + other, same - other])
        self.inverses = {bins: self._invert(bins) for bins in self.rows}

    def _invert(self, bins: tuple[int, int]) -> np.ndarray:
        matrices = self.rows[bins] * self.window @ self.bands.member.T
        kind, band = np.nonzero(~matrices.any(axis=2))  # on the sphere, spin 2 has no modes below ℓ = 2
        matrices[kind, band, band] = np.abs(matrices).max() or 1
        if len(kind) > 6 or np.linalg.cond(matrices).max() > 1e12:
            raise InputError(
                f"The footprint of redshift bins {bins[0]} and {bins[1]} cannot tell these bands apart. "
                "Use wider bands (--ell-edges), and bins that overlap on the sky."
            )
        return np.linalg.inv(matrices)

    def kind(self, pair: int) -> tuple[tuple[int, int], int]:
        """The bins of a pair of components, and how many of the two have spin 2."""
        a, b = (self.components.every[index] for index in self.components.pairs[pair])
        return (a.bin, b.bin), a.spin2 + b.spin2

    def operator(self, matrices: Callable[[tuple[int, int]], np.ndarray]) -> sparse.csr_array:
        """The linear map on all (pair, band) that acts as the four `matrices` of each pair of bins."""
        count, found = len(self.components.pairs), {bins: matrices(bins) for bins in self.rows}
        blocks, columns, starts = [], [], [0]
        for pair in range(count):
            bins, spins = self.kind(pair)
            blocks.append(own_and_mixed(found[bins])[spins])
            columns.append(pair)
            if spins == 2:
                partner, sign = self.components.partner(pair)
                blocks.append(sign * own_and_mixed(found[bins])[3])
                columns.append(partner)
            starts.append(len(columns))
        shape = count * np.array(blocks[0].shape)
        return sparse.bsr_array((np.array(blocks), columns, starts), shape=tuple(shape)).tocsr()

    def decoupling(self, reported: slice) -> sparse.csr_array:
        """The linear map from pseudo-spectra in all bands to bandpowers in the reported ones."""
        return self.operator(lambda bins: self.inverses[bins][:, reported])

    def windows(self, bins: tuple[int, int], reported: slice) -> np.ndarray:
        """The response of the bandpowers to each ring, for the four kinds of `Harmonics.coupling`."""
        return own_and_mixed(self.inverses[bins][:, reported] @ self.rows[bins] * self.window)


def own_and_mixed(four: np.ndarray) -> np.ndarray:
    """From scalar, mixed, EE + BB and EE − BB, back to scalar, mixed, EE from EE and EE from BB."""
    return np.array([four[0], four[1], (four[2] + four[3]) / 2, (four[2] - four[3]) / 2])


# %% [markdown]
# The guard band removes a uniform field's power, but not its beat with the noise, which can swamp the lowest bands.
# Taking out the mean cures that. It also takes a little of the largest real modes, in a way that the windows do not
# hold: up to half an error, for a scale-invariant field at the fundamental mode. So it is done only where the mean
# gives over a third of some band's pseudo-spectrum. On the sphere only the rotation can be uniform.

# %%
#| export
def uniform_power(sums: Sums, coupling: Coupling) -> np.ndarray:
    """What the mean fields add to the pseudo-spectra, with E and B taking equal shares."""
    components, harmonics = coupling.components, coupling.bands.harmonics
    means = np.concatenate(
        [mean[: 5 if both else 2] for mean, both in zip(sums.means(), components.separated)]
    )
    kinds = np.array([component.name[-1] for component in components.measured])
    products = np.outer(*[means * (kinds == "a")] * 2)
    if harmonics.lowest_spin2 == 0:
        e, b = np.flatnonzero(kinds == "E"), np.flatnonzero(kinds == "B")
        products[e[:, None], e] = products[b[:, None], b] = (
            np.outer(means[e], means[e]) + np.outer(means[b], means[b])
        ) / 2
    bins = [component.bin for component in components.measured]
    response = np.array([[coupling.rows[min(i, j), max(i, j)][0, :, 0] for j in bins] for i in bins])
    return response.T * products * harmonics.area


def uniform_fields(components: Components, uniform: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Which means to take out, of shape (bins, 5). `total` is the pseudo-spectra with their self-pairs."""
    found, uniform, total = (
        np.zeros((len(components.separated), 5), bool),
        uniform.T.diagonal(),
        total.T.diagonal(),
    )
    for index in range(len(found)):
        at = components.of_bin(index)
        for field in ([0, 1], [2], [3, 4])[: 3 if len(at) == 5 else 1]:
            found[index, field] = np.any(
                3 * uniform[:, at[field]].sum(axis=1) > total[:, at[field]].sum(axis=1)
            )
    return found


# %%
components = Components([True, False])
# The measured ones, then the shapes of bin 0 with all shapes.
assert len(components.pairs) == 7 * 8 // 2 + 3 + 4
assert components.partner(components.pairs.index((0, 3))) == (components.pairs.index((1, 2)), -1)
