# %% [markdown]
# # From galaxies to maps
#
# [The estimators](../paper/05_estimators.ipynb) turn one galaxy into five numbers: two of shear, one of rotation
# and two of alignment. Each is almost all noise, and a survey has a hundred million sets of them. How do they
# become a picture of the sky?
#
# The paper's mocks are pixel means on a periodic square, with the same noise everywhere. A survey has edges, holes
# and uneven depth, and some of its pixels hold one galaxy or none. So we keep *sums*. A sum is simply zero where
# nothing was seen and large where the survey is deep, and the sums of two halves of a catalogue add up to those of
# the whole.
#
# *Checked against:* NumPy's histogram, a sky of known waves, and the closed form of a pixel's blur.

# %%
#| default_exp sky._sums

# %%
#| export
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from radiolens.catalog._galaxies import Galaxies
from radiolens.population._estimator import Linear
from radiolens.sky._geometry import Grid, Located
from radiolens.sky._loops import Layer, add_galaxies, add_linear, add_shared_pairs

# %%
import radiolens as rl
from radiolens.checks._patch import GRID, holed_patch
from radiolens.checks._samples import agree, plain_galaxies
from radiolens.report._style import BLUE, GREY, panels, picture
from radiolens.sky._flat import project


# %% [markdown]
# ## One row for each galaxy
#
# Galaxy $g$ has a weight $w_g$, which never depends on its measured shape, and an estimate $\hat f_g$ of each field
# $f$: the shear $\gamma_1, \gamma_2$, the rotation $\alpha$ and the alignment $\Gamma_1, \Gamma_2$. It becomes the
# row
#
# $$ w_g\,\big(1,\ \hat\gamma_1,\ \hat\gamma_2,\ \hat\alpha,\ \hat\Gamma_1,\ \hat\Gamma_2\big)_g . $$

# %%
#| export
class Rows(NamedTuple):
    """Galaxies of one redshift bin, ready to be added to the maps of one of its layers."""

    layer: int
    values: np.ndarray  # of shape (6, galaxies)
    where: Located
    beyond: Galaxies | None = None  # those that fall off the grid
    twin: "Rows | None" = None  # the same galaxies in the layer of shapes

    def add_to(self, layer: Layer) -> None:
        add_galaxies(self.values, self.where[:2], layer)


# %% [markdown]
# Our example is a patch of 2.7° with holes, three times as deep in the east as in the west. Its shear is a wave
# that runs from west to east, and its alignment is a wave that runs from south to north.

# %%
rng, count = np.random.default_rng(0), 300_000
ra, dec = holed_patch(count, rng)
x, y = project(GRID.centre, ra, dec)[0]
side = GRID.nx * GRID.pixel
shear, alignment = 0.04 * np.cos(4 * np.pi * x / side), 0.04 * np.cos(6 * np.pi * y / side)

model = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5)
estimates = model.estimate(**plain_galaxies(count, rng, gamma=shear, ia=alignment))
w = rng.uniform(0.5, 1.5, count)
rows = Rows(0, w * np.array([np.ones(count), *estimates]), GRID.locate(ra, dec))


# %% [markdown]
# ## Sums in pixels
#
# Adding the rows of the galaxies in pixel $p$ gives a map of weights, and a map for each field:
#
# $$ W(p) = \sum_{g\in p} w_g , \qquad S_f(p) = \sum_{g\in p} w_g\,\hat f_g . $$
#
# $W$ is the survey's mask, and no other is needed. On average $S_f = W f$: the sky, seen through the mask.
#
# The same pass adds up the products of each row with itself, in coarser *cells*. These are
# [the self-pairs](selfpairs.ipynb), which hold the noise. On a cluster, each worker sends back its filled pixels
# alone.
#
# Where galaxies differ in how well their polarization is measured, the weight that is best for the shear wastes good
# shapes. The shapes then get a second *layer* of maps, with weights $v_g$ of their own. A galaxy that is in both
# layers pairs with itself across them.

# %%
#| export
class Deferred(NamedTuple):
    """`Rows` of a linear estimator, which are quicker to make while they are added."""

    layer: int
    estimator: Linear
    galaxies: Galaxies
    where: Located
    beyond: Galaxies | None = None

    def add_to(self, layer: Layer) -> None:
        undone = np.empty(0) if self.galaxies.undone is None else self.galaxies.undone
        turn = np.empty((2, 0)) if self.where.turn is None else self.where.turn
        add_linear(*self.estimator.arguments(self.galaxies), undone, turn, self.where[:2], layer)


class Shared(NamedTuple):
    """Sums over the galaxies that are in both layers of a bin."""

    cells: np.ndarray  # (cells, 5), of the four self-pairs between the layers, and wv
    products: (
        np.ndarray
    )  # a lower triangle, among: five self-pairs, w², the shape's self-pair, v², and those five
    firsts: np.ndarray  # Σwvf, of the five fields and the two components of the shape


class Packed(NamedTuple):
    """`Sums` without their empty pixels, to be sent over a network."""

    filled: tuple[np.ndarray, ...]
    maps: np.ndarray
    cells: np.ndarray
    products: np.ndarray
    firsts: np.ndarray
    shared: dict[tuple[int, int], Shared]
    counts: np.ndarray
    beyond: list[tuple[np.ndarray, np.ndarray]]


# %%
#| export
class Sums:
    """For each layer: `maps` (pixels, 6) of the rows, and `cells` (cells, 7) of w, w² and the five self-pairs.

    `products` is the lower triangle of the summed products of the five self-pairs and w², and `firsts` is Σw²f.
    """

    def __init__(self, layers: int, pixels: int, cells: int, twins: Sequence[tuple[int, int]] = ()) -> None:
        self.maps, self.cells = np.zeros((layers, pixels, 6)), np.zeros((layers, cells, 7))
        self.products, self.firsts = np.zeros((layers, 6, 6)), np.zeros((layers, 5))
        self.shared = {pair: Shared(np.zeros((cells, 5)), np.zeros((13, 13)), np.zeros(7)) for pair in twins}
        self.counts = np.zeros(layers, int)
        self.beyond: list[tuple[np.ndarray, np.ndarray]] = []

    def add_rows(self, rows: Rows | Deferred) -> None:
        at = rows.layer
        rows.add_to((self.maps[at], self.cells[at], self.products[at], self.firsts[at]))
        self.counts[at] += len(rows.where.pixel)
        if isinstance(rows, Rows) and (twin := rows.twin):
            self.add_rows(twin)
            add_shared_pairs(rows.values, twin.values, rows.where.cell, *self.shared[at, twin.layer])
        if rows.beyond:
            self.beyond.append((rows.beyond.ra, rows.beyond.dec))

    def packed(self) -> Packed:
        filled, small = np.nonzero(self.maps[..., 0]), (self.cells, self.products, self.firsts, self.shared)
        return Packed(filled, self.maps[filled], *small, self.counts, self.beyond)

    def add_packed(self, part: Packed) -> None:
        self.maps[part.filled] += part.maps
        self.cells += part.cells
        self.products += part.products
        self.firsts += part.firsts
        self.counts += part.counts
        self.beyond += part.beyond
        for pair, shared in self.shared.items():
            for total, more in zip(shared, part.shared[pair]):
                total += more

    def of_layers(self, layers: list[int]) -> "Sums":
        """Some of the layers, in this order. If that is all of them, nothing is copied."""
        if layers == list(range(len(self.maps))):
            return self
        part = copy(self)
        part.maps, part.cells, part.counts = self.maps[layers], self.cells[layers], self.counts[layers]
        part.products, part.firsts = self.products[layers], self.firsts[layers]
        kept = [(a, b) for a, b in self.shared if a in layers and b in layers]
        part.shared = {(layers.index(a), layers.index(b)): self.shared[a, b] for a, b in kept}
        return part

    def shot(self, a: int, b: int) -> np.ndarray:
        """In each cell, the product of a galaxy's weights in two layers, summed over those that are in both."""
        if (a, b) in self.shared:
            return self.shared[a, b].cells[:, 4]
        return self.cells[a, :, 1] if a == b else np.zeros(self.cells.shape[1])

    def means(self) -> np.ndarray:
        """Of each field in each layer."""
        totals = np.ones(self.maps.shape[1]) @ self.maps
        return totals[:, 1:] / totals[:, :1]


# %% [markdown]
# Each map is a weighted histogram of the positions.

# %%
sums = Sums(layers=1, pixels=GRID.size, cells=GRID.size)
sums.add_rows(rows)

steps = np.linspace(-side / 2, side / 2, GRID.nx + 1)
histograms = [np.histogram2d(y, x, steps, weights=row)[0].ravel() for row in rows.values]
assert np.allclose(sums.maps[0].T, histograms)


# %% [markdown]
# ## Maps to look at
#
# The spectra are taken from the sums. For the eye we divide by the weight,
#
# $$ \bar f(p) = \frac{S_f(p)}{W(p)} , $$
#
# and leave empty pixels blank. The average shape, which is all that a survey without polarization has, is
# $\bar\gamma + \bar\Gamma$.

# %%
#| export
def _layer_maps(maps: np.ndarray, grid: Grid, levels: int, full: bool) -> dict[str, np.ndarray]:
    coarse, weight = grid.rescaled(levels), grid.degrade(maps[:, 0], levels)
    divisor = np.where(weight > 0, weight, np.nan)
    columns = {"alpha": [3], "gamma1": [1], "gamma2": [2], "ia1": [4], "ia2": [5]} if full else {}
    means = {
        name: coarse.export(
            sum(grid.degrade(maps[:, k], levels) for k in parts) / divisor, spin2=name != "alpha"
        )
        for name, parts in {**columns, "shape1": [1, 4], "shape2": [2, 5]}.items()
    }
    return {**means, "weight": coarse.export(weight, spin2=False)}


def mean_maps(sums: Sums, grid: Grid, levels: int, separated: Sequence[bool]) -> list[dict[str, np.ndarray]]:
    """For each bin the weighted mean of each field in pixels 2**levels times as wide, and the weight."""
    result = [_layer_maps(maps, grid, levels, both) for maps, both in zip(sums.maps, separated)]
    for index, layer in sums.shared:
        shapes = _layer_maps(sums.maps[layer], grid, levels, full=False)
        shapes["shape_weight"] = shapes.pop("weight")
        result[index] |= shapes
    return result


# %%
[maps] = mean_maps(sums, GRID, levels=0, separated=[True])

# %% tags=["hide-input"]
figure, axes = panels(2, 2, size=(7.5, 5.6), sharex=True, sharey=True)
titles = {"weight": "weight $W$", "shape1": r"average shape $\bar\gamma_1 + \bar\Gamma_1$"}
titles |= {"gamma1": r"shear $\bar\gamma_1$", "ia1": r"alignment $\bar\Gamma_1$"}
for panel, (name, title) in zip(axes.flat, titles.items()):
    colours = {"cmap": "Greys"} if name == "weight" else {"cmap": "RdBu_r", "vmin": -0.1, "vmax": 0.1}
    figure.colorbar(panel.pcolormesh(np.degrees(steps), np.degrees(steps), maps[name], **colours))
    panel.set(title=title, aspect=1, facecolor="0.6", xlabel="east [deg]", ylabel="north [deg]")
    panel.label_outer()
figure.set_layout_engine("compressed")
picture(
    figure, "The average shape is a plaid. The shear has its upright stripes, the alignment its level ones."
)

# %% [markdown]
# The average shape shows both waves, as a plaid. The polarization pulls them apart. The shear map has all of its
# own wave and none of the other, and so has the alignment's:

# %%
for name, own, other in (("gamma1", shear, alignment), ("ia1", alignment, shear)):
    truths = [np.histogram2d(y, x, steps, weights=w * wave)[0] for wave in (own, other)]
    filled = maps["weight"] > 0
    residual = maps[name][filled] - truths[0][filled] / maps["weight"][filled]
    assert all(agree(residual * truth[filled], 0) for truth in truths)

# %% [markdown]
# ## What pixels do
#
# A footprint within 10° of its centre gets a flat map, padded with zeros so that its opposite edges do not meet. A
# wider one gets HEALPix, which cuts the sphere into $12\,n_{\rm side}^2$ equal pixels. On either, a pixel of width
# $\theta$ forgets where in it a galaxy was. A wave of multipole $\ell$ along an axis of the map keeps the share
#
# $$ \frac{\sin(\ell\theta/2)}{\ell\theta/2} $$
#
# of its amplitude. The square of this, averaged over directions and over the pixels' shapes, is the *pixel window*,
# which [the coupling](coupling.ipynb) undoes. But a wave that is shorter than two pixels does not vanish. What is
# left of it poses as a longer wave, of multipole $2\pi/\theta - \ell$: it is *aliased*.

# %%
along = (np.arange(32 * 200) + 0.5) / 200  # galaxies along one row of the map, in pixels
centres, phase = np.arange(32) + 0.5, 2 * np.pi * 28 / 32  # ℓθ of a wave with 28 crests
where = GRID.locate((along - 16) * GRID.pixel + GRID.centre[0], np.full(along.size, 1e-6))
line = Sums(1, GRID.size, GRID.size)
line.add_rows(Rows(0, np.array([np.ones(along.size), *[np.cos(phase * along)] * 5]), where))
seen = mean_maps(line, GRID, 0, [True])[0]["alpha"][16]
assert np.allclose(seen, np.sin(phase / 2) / (phase / 2) * np.cos(phase * centres), atol=phase / 200)

# %% tags=["hide-input"]
figure, axes = panels(size=(7.5, 2.6))
axes.plot(along, np.cos(phase * along), color=GREY, linewidth=0.5, label="the sky: 28 crests")
axes.stairs(seen, np.arange(33), color=BLUE, linewidth=2, baseline=None, label="the map: 4 crests")
axes.set(xlabel="position [pixels]", ylabel="field")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
picture(figure, "A wave with 28 crests across 32 pixels appears in the map as a weak wave with 4 crests.")

# %% [markdown]
# **Aliasing.** A wave of 28 crests, seen through 32 pixels, comes out as a weak wave of 4.
#
# ## Where this stops holding
#
# - **Aliasing cannot be undone.** It raises a lensing spectrum by 0.3% at $\ell\theta = 0.8$, and by some 15% at
#   $\ell = 2\,n_{\rm side}$. So spectra are measured on pixels up to four times finer than the maps that are
#   written, as far as nside 1024, or 1024 pixels on a side, for one bin. Bands that still alias by 1% get a
#   warning.
# - **A flat map stretches the sky,** by 0.2% at 5° from its centre and 0.8% at 10°. Its projection keeps angles, so
#   shapes and polarizations need only be turned to its axes.
# - **$S_f = Wf$ needs weights that know nothing of the field.** Weighting or selecting galaxies by their observed
#   shape breaks it.
