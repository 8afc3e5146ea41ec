# %% [markdown]
# # Error bars from the survey itself: the jackknife
#
# [The Gaussian covariance](covariance.ipynb) is a model, and so is a mock. The jackknife needs neither. It cuts the
# survey into $N$ patches, and asks how much the answer depends on each. So it sees whatever varies from place to place:
# clusters, a bad pointing, a leak. It cannot see what all the patches share.
#
# *Checked against:* the scatter of 400 skies and, in [the tests](../../docs/validation.md), an analysis that leaves
# out a patch, the Gaussian covariance, and lognormal skies.

# %%
#| default_exp sky._jackknife

# %%
#| export
from dataclasses import replace

import numpy as np

from radiolens.base._errors import InputError
from radiolens.base._parallel import progress
from radiolens.sky._bands import Bands
from radiolens.sky._binning import map_sums
from radiolens.sky._geometry import Grid
from radiolens.sky._measure import Measurement, add_modes
from radiolens.sky._patches import Patch
from radiolens.sky._regions import share_out, split_sums
from radiolens.sky._selfpairs import measured_modes, self_pair_spectra
from radiolens.sky._sums import Sums
from radiolens.sky._uniform import take_out_means

# %%
from radiolens.checks._patch import GRID, add_up, errors_over_scatter, holed_patch, random_shear
from radiolens.report._style import BLUE, GREY, SKY, picture
from radiolens.sky._edges import with_guards
from radiolens.sky._patches import measure_patch
from radiolens.sky._plan import Plan
from radiolens.sky._selfpairs import pseudo_spectra
from radiolens.sky._spectra import Components


# %% [markdown]
# ## Pairs that straddle two patches
#
# [A pseudo-spectrum is a sum over pairs](selfpairs.ipynb) of galaxies. Let $P_{pq}$ be the part with one galaxy in
# patch $p$ and the other in $q$, so that $\tilde C = \sum_{pq} P_{pq}$. Give each patch its own pairs, and $c$ times
# its half of those that it shares:
#
# $$ X_p = P_{pp} + c \sum_{q\ne p} P_{pq} , \qquad
#    \widehat{\rm Cov} = \frac{N}{N-1}\sum_p \Delta_p\Delta_p^{\sf T} , \qquad
#    \Delta_p = X_p - s_p \sum_q X_q . $$
#
# Here $s_p$ is the patch's share of the survey's close pairs, and so of the signal. Leaving a patch out takes away all
# of its shared pairs, so the textbook jackknife has $c = 2$. But each shared pair is then left out twice.
#
# Suppose that the $P_{pq}$ are uncorrelated, as they are for noise, and that the shared pairs give $\tilde C$ the
# variance $V$. They give $\sum_p X_p$ the variance $c^2V$, and the variances of the $X_p$ add up to $c^2V/2$. So the
# estimate of $V$ has the mean
#
# $$ \frac{N}{N-1}\Big(\frac12 - \frac1N\Big)\,c^2\,V , \qquad\text{which is } V \text{ for }\quad
#    c^2 = 2\,\frac{N-1}{N-2} . $$
#
# The textbook jackknife doubles the variance of waves that are longer than a patch, and $c = 1$ halves it.

# %%
#| export
def _sharing(count: int) -> float:
    return np.sqrt(2 * (count - 1) / (count - 2))


# %%
rng = np.random.default_rng(0)
shared = np.triu(rng.standard_normal((20_000, 5, 5)), 1)
shared += shared.swapaxes(1, 2)
estimates = 5 * np.var(_sharing(5) * shared.sum(axis=2), axis=1, ddof=1)
assert abs(estimates.mean() - 4 * 10) < 4 * estimates.std() / np.sqrt(20_000)  # ten terms of 2 P_pq


# %% [markdown]
# ## One transform for each patch
#
# The product of a patch's modes with themselves is $P_{pp}$, and with the whole map's it is $\sum_q P_{pq}$. The
# [decoupling](coupling.ipynb) is linear, and takes each $\Delta_p$ to bandpowers. So the catalogue is read once more,
# whatever $N$, and no coupling is computed again. Most modes lie in the highest guard bands, whose scatter hardly
# reaches the reported ones, and we leave those out.

# %%
#| export
def _close_pairs(part: Sums, patch: Patch) -> np.ndarray:
    """The weight of the pairs of galaxies that share a cell, for each pair of measured components."""
    weights, layers = part.cells[..., 0], patch.components.layers
    pairs = weights @ weights.T
    for a, b in patch.components.layer_pairs:
        pairs[a, b] = pairs[b, a] = max(pairs[a, b] - part.shot(a, b).sum(), 1e-300)
    return pairs[layers[:, None], layers]


def _deviations(patch: Patch, sums: Sums, levels: int, count: int, sharing: float) -> np.ndarray:
    """D of shape (regions, bandpowers), with DᵀD the covariance of one map's bandpowers."""
    components, width, edges = patch.components, len(patch.components.measured), patch.plan.edges
    near = edges[: patch.plan.reported.stop + 3]
    bands = Bands(patch.plan.grid.harmonics(near[-1]), near)
    whole, parts, pairs = list(measured_modes(sums, components, bands.harmonics)), [], []
    for part in progress(split_sums(sums, patch.plan.grid, levels, count), "jackknife", count):
        products = bands.products([*measured_modes(part, components, bands.harmonics), *whole])
        own, with_all = products[:, :width, :width], products[:, :width, width:]
        shared = (with_all + with_all.swapaxes(1, 2)) / 2 - own
        parts.append(own - self_pair_spectra(part, components, bands) + sharing * shared)
        pairs.append(_close_pairs(part, patch))
    shares = np.array(pairs) / np.sum(pairs, axis=0)
    deviations = np.array(parts) - shares[:, None] * np.sum(parts, axis=0)
    deviations = np.pad(deviations, [(0, 0), (0, len(edges) - len(near)), (0, 0), (0, 0)])
    listed = np.array([components.listed(one).ravel() for one in deviations])
    return np.sqrt(count / (count - 1)) * listed @ patch.coupling.decoupling(patch.plan.reported).T


# %% [markdown]
# Here is the patch with holes of [the Gaussian covariance](covariance.ipynb), cut into 16. We observe 400 skies, and
# jackknife the first 30 with each of the three weights.

# %%
def spectrum(ell):
    return 2e-8 / (1 + ell / 300)


where, components = GRID.locate(*holed_patch(10_000, rng), levels=1), Components([False])
edges, reported = with_guards([270, 410, 560, 730, 920, 1140, 1400], GRID.size * GRID.pixel**2, GRID.highest)
skies = []
for _ in range(400):
    shear = random_shear(spectrum, rng)[where.pixel]
    skies.append(add_up(where, rng.normal([shear.real, shear.imag], 0.2), levels=1))

patch = measure_patch(0, Plan(GRID, 0, 1, edges, reported, []), skies[0], components, [0])
bands, decoupling = patch.coupling.bands, patch.coupling.decoupling(reported)
bandpowers = [
    decoupling @ components.listed(pseudo_spectra(sky, components, bands)[0]).ravel() for sky in skies
]
scatter, ratios = np.std(bandpowers, axis=0, ddof=1), {}
for c in (2, _sharing(16), 1):
    variances = [(_deviations(patch, sky, 1, 16, c) ** 2).sum(axis=0) for sky in skies[:30]]
    ratios[c] = (np.sqrt(np.mean(variances, axis=0)) / scatter).reshape(3, -1)

chance = np.sqrt(1 / (2 * 400) + 1 / (2 * 30 * 15))
assert np.abs(ratios[_sharing(16)] - 1).max() < 4 * chance
assert ratios[2].mean() > 1 + 4 * chance and ratios[1].mean() < ratios[_sharing(16)].mean()

# %% tags=["hide-input"]
looks = (GREY, "s", "leave one out, c = 2"), (BLUE, "o", "ours"), (SKY, "^", "c = 1")
series = [(dict(zip(("color", "marker", "label"), look)), x[::2]) for look, x in zip(looks, ratios.values())]
figure = errors_over_scatter(bands.ell[reported], series)
picture(
    figure,
    "Our jackknife follows the scatter. Leaving a patch out gives too large errors, and c = 1 too small.",
)

# %% [markdown]
# ## A whole survey
#
# The second pass keeps the self-pairs in finer cells, so that the patches can be even. A cell still holds a few
# galaxies of the sparsest layer, where it can, for the count of close pairs.

# %%
#| export
_PER_CELL, _CELLS_PER_PATCH, _MOST_CELLS, _ROWS_PER_PATCH = 4, 16, 2**20, 20


def _cell_levels(grid: Grid, area: float, rows: int, count: int) -> int:
    cell = np.sqrt(area / max(rows / _PER_CELL, count * _CELLS_PER_PATCH))
    levels = max(int(np.log2(cell / grid.pixel)), 0)
    while grid.rescaled(levels).size > _MOST_CELLS:
        levels += 1
    return levels


def _check_rows(measurement: Measurement, count: int) -> None:
    rows = np.sum(measurement.counts, axis=0).min()
    if rows < _ROWS_PER_PATCH * count:
        raise InputError(
            f"{count} patches are too many for a bin of {rows:,} rows. "
            f"Give a --jackknife of at most {rows // _ROWS_PER_PATCH}."
        )


# %% [markdown]
# Fields are independent, so each has patches of its own, and their covariances add up. The fitted model and templates
# are those of the whole survey in every patch, and [the error of the model](covariance.ipynb) is added afterwards.

# %%
#| export
def with_jackknife(measurement: Measurement, count: int) -> Measurement:
    """The measurement with the covariance from so many patches, if any are asked for."""
    if not count:
        return measurement
    _check_rows(measurement, count)
    patches, grids = measurement.patches, list(measurement.binning.grids)
    rows = [measurement.counts[patch.number][patch.layers] for patch in patches]
    regions = share_out(count, [layers.sum() for layers in rows])
    for patch, layers, own in zip(patches, rows, regions):
        grid, area = patch.plan.grid, measurement.layout.footprints[patch.number].area
        grids[patch.number] = grid, _cell_levels(grid, area, layers.min(), own)

    sums = map_sums(replace(measurement.binning, grids=grids), measurement.stream)
    modes = [measurement.model_errors]
    for patch, own, matrix in zip(patches, regions, measurement.combination.matrices):
        field = sums[patch.number].of_layers(patch.layers)
        take_out_means(field, patch.centred)
        modes.append(_deviations(patch, field, grids[patch.number][1], own, _sharing(own)) @ matrix.T)
    covariance = add_modes(np.zeros(measurement.covariance.shape), np.concatenate(modes))
    return replace(measurement, covariance=covariance, jackknife=count)

# %% [markdown]
# ## Where this stops holding
#
# - **What all patches share is missed.** On a small field that is most of the error:
#   see [which errors to use](../mock/errors.ipynb).
# - **The covariance is noisy,** like one from $N$ mocks. Each error is good to about $1/\sqrt{2N}$, and no more than
#   $N - 1$ bandpowers can be inverted together.
# - **Each patch costs a transform of the whole map.** That is little on a flat map, and much on a fine sphere.
