# %% [markdown]
# # Measuring the sky
#
# The steps of `sky`, in order: lay out the maps, add up, find the bandpowers of each map, and combine them.

# %%
#| default_exp sky._measure

# %%
#| export
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from radiolens.base._errors import InputError
from radiolens.base._linalg import covariance_root
from radiolens.catalog._stream import Stream
from radiolens.population._population import Population, scale_covariance
from radiolens.sky._binning import Binning, map_sums
from radiolens.sky._combining import Combination, combine
from radiolens.sky._early import EarlyMaps
from radiolens.sky._placing import regions_of, request_of
from radiolens.sky._joint import Joint, joint_of
from radiolens.sky._layout import Layout, Request, lay_out
from radiolens.sky._patches import Patch, measure_patch
from radiolens.sky._plan import NoMaps
from radiolens.sky._settings import SkySettings
from radiolens.sky._spectra import Components
from radiolens.sky._sums import Sums, mean_maps

_FIELD_ROWS = 100  # of a bin in one of several fields, for that field to count in its spectra


# %% [markdown]
# The outcome holds the bandpowers, and what is needed to repeat them on a mock.

# %%
#| export
@dataclass(frozen=True)
class Measurement:
    """Bandpowers in the order (pair, band)."""

    stream: Stream
    binning: Binning
    components: Components
    layout: Layout
    maps: list[list[dict[str, np.ndarray]]]  # for each field and bin
    counts: list[np.ndarray]  # of the rows in each field and layer
    patches: list[Patch]  # of the fields that have spectra
    combination: Combination
    cl: np.ndarray
    noise: np.ndarray
    blocks: np.ndarray  # the Gaussian covariance of each spectrum on its own, for tests of zero
    model_errors: np.ndarray  # ways in which the error of the fitted model moves all bandpowers
    covariance: np.ndarray
    joint: Joint | None  # where there are shapes without polarization
    warnings: list[str]
    mocks: int = 0
    resumed: int = 0  # how many of the mocks were found already done
    lognormal: bool = False  # whether their fields were
    jackknife: int = 0  # the number of its patches

    def windows(self) -> tuple[np.ndarray, np.ndarray]:
        return self.combination.windows(self.patches, self.components)


def add_modes(covariance: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Add modesᵀ modes to a covariance in place. That may take gigabytes, so no second one is made."""
    for start in range(0, len(covariance), 512):
        covariance[start : start + 512] += modes[:, start : start + 512].T @ modes
    return covariance


# %% [markdown]
# The grids are planned from the sample of positions. If that missed some galaxies at an edge, the pass is repeated on
# wider ones.

# %%
#| export
def _add_up(
    population: Population, request: Request, early: EarlyMaps | None
) -> tuple[Layout, Binning, list[Sums]]:
    regions = regions_of(population, request)
    while True:
        layout = lay_out(regions, request)
        binning = Binning.of(population, layout)
        sums = (early and early.handed_over(population, binning)) or map_sums(binning, population.stream)
        beyond = {n: np.concatenate(one.beyond, axis=1) for n, one in enumerate(sums) if one.beyond}
        if not beyond:
            return layout, binning, sums
        regions = regions.including(beyond, apart=len(sums) > 1)


# %% [markdown]
# A field may be too small for the bands, or have a handful of galaxies in some bin. It still has its maps, and we say
# what the spectra leave out.

# %%
#| export
def _patch(number: int, layout: Layout, sums: Sums, components: Components) -> tuple[Patch | None, str]:
    """The patch of one of several fields, and what it leaves out."""
    plan, present = layout.plans[number], np.flatnonzero(sums.counts >= _FIELD_ROWS).tolist()
    rows = sums.counts[components.shape_layers].sum()
    left_out = f"Its {rows:,} rows are in the means and the maps, and not in the spectra."
    if not len(plan.edges):
        return None, f"is too small for these bands. {left_out}"
    if not present:
        return None, f"has too few galaxies. {left_out}"
    try:
        patch = measure_patch(number, plan, sums, components, present)
    except InputError as error:
        return None, f"gives no spectra. {error} {left_out}"
    few = [
        f"{count} {'polarized ' if layer in components.apart else ''}rows in bin {components.bins_of([layer])[0]}"
        for layer, count in enumerate(sums.counts)
        if 0 < count < _FIELD_ROWS
    ]
    return patch, f"has {' and '.join(few)}, too few to count in the spectra." if few else ""


def _patches(layout: Layout, sums: list[Sums], components: Components) -> tuple[list[Patch], list[str]]:
    if len(sums) == 1:
        return [measure_patch(0, layout.plans[0], sums[0], components, range(len(components.full)))], []
    patches, warnings = [], []
    for number, footprint in enumerate(layout.footprints):
        patch, words = _patch(number, layout, sums[number], components)
        ra, dec = np.degrees(footprint.centre)
        patches += [patch] if patch else []
        warnings += [f"Field {number}, at RA {ra:.1f}° and Dec {dec:.1f}°, {words}"] if words else []
    if not patches:
        raise NoMaps(" ".join(["No field allows spectra.", *warnings]))
    return patches, warnings


def _unmapped(population: Population, counts: list[np.ndarray], components: Components) -> Iterator[str]:
    if lost := population.rows - np.sum(counts, axis=0)[components.shape_layers].sum():
        yield f"{lost:,} rows lie in none of the fields, and are in the means only. Check their ra and dec."


# %% [markdown]
# The model is fitted to all fields at once, so its error moves them all together.

# %%
#| export
def _model_errors(population: Population, patches: list[Patch], combination: Combination) -> np.ndarray:
    modes = [
        covariance_root(scale_covariance(population, index)).T
        @ combination.mean(patch.calibration(index).T for patch in patches).T
        for index in range(len(population.bins))
    ]
    return np.concatenate(modes)


# %%
#| export
def measure(population: Population, settings: SkySettings, early: EarlyMaps | None = None) -> Measurement:
    """Maps, bandpowers and their Gaussian covariance. Raises `NoMaps` where the catalogue allows none."""
    request = request_of(population, settings)
    components, (layout, binning, sums) = request.components, _add_up(population, request, early)
    counts = [one.counts for one in sums]
    maps = [mean_maps(one, p.grid, p.map_levels, components.separated) for one, p in zip(sums, layout.plans)]
    patches, left_out = _patches(layout, sums, components)
    del sums

    combination = combine(patches, components, layout.edges, every=request.edges is not None)
    covariance, pairs = combination.covariance(patches), len(components.pairs)
    blocks = np.einsum("pbpc->pbc", covariance.reshape(pairs, len(combination.ell), pairs, -1)).copy()
    cl, errors = (
        combination.mean(patch.cl for patch in patches),
        _model_errors(population, patches, combination),
    )
    joint = joint_of(components, cl, covariance) if components.crossed else None
    return Measurement(
        stream=population.stream,
        binning=binning,
        components=components,
        layout=layout,
        maps=maps,
        counts=counts,
        patches=patches,
        combination=combination,
        cl=cl,
        noise=combination.mean(patch.noise for patch in patches),
        blocks=blocks,
        model_errors=errors,
        covariance=add_modes(covariance, errors),
        joint=joint,
        warnings=[*layout.warnings, *left_out, *_unmapped(population, counts, components)],
    )


# %%
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.population._fitting import fit_catalog
from radiolens.population._settings import Corrections, ModelSettings

table = dict(zip(["ra", "dec", "e1", "e2"], np.random.default_rng(0).normal(0, 0.3, (4, 5000))))
table["ra"][:2000] += 90
population = fit_catalog(opened_of(table, {}), Selection(), ModelSettings(), Corrections())
measured = measure(population, SkySettings())
assert len(measured.patches) == 2 and np.allclose(measured.windows()[1][0].sum(axis=2), [[1], [1], [1], [0]])
