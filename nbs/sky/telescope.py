# %% [markdown]
# # Correcting a measurement for its templates
#
# [The deprojection](deprojection.ipynb), applied to the bandpowers and their covariance. The measured spectra stand in
# for the true ones. The shift is linear in them, so their noise does not bias it.

# %%
#| default_exp sky._telescope

# %%
#| export
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from radiolens.base._linalg import symmetric_power
from radiolens.population._population import Population
from radiolens.population._templates import TemplateFit
from radiolens.sky._bands import Bands
from radiolens.sky._deprojection import Deprojection, Sky, amplitude_covariance, deprojection, pattern_spectra
from radiolens.sky._edges import with_guards
from radiolens.sky._geometry import Grid
from radiolens.sky._measure import Measurement
from radiolens.sky._patches import Patch
from radiolens.sky._spectra import Component, Components

_TURNOVER = 15  # the multipole below which lensing spectra rise no further


def _among_all(components: Components, listed: np.ndarray) -> np.ndarray:
    """Listed spectra as matrices among `every`. A shape is crossed with other fields as the sum that it is."""
    count = len(components.every)
    found = np.zeros((listed.size // len(components.pairs), count, count))
    values = listed.reshape(len(components.pairs), -1).T
    found[:, components.first, components.second] = found[:, components.second, components.first] = values
    own, adding = (
        [components.every.index(field) for field in components.fields],
        components.extend @ components.observe,
    )
    found = adding @ found[:, own][:, :, own] @ adding.T
    found[:, components.first, components.second] = found[:, components.second, components.first] = values
    return found


# %%
components = Components([True])
listed = components.listed(np.diag([1.0, 0, 0, 2, 0])[None])
assert _among_all(components, listed)[0, 5].tolist() == [1, 0, 2, 0, 0, 3, 0]


# %% [markdown]
# The patterns are mapped on the largest field, with the coarsest pixels that carry the bands. Bands below the reported
# ones are added, since the patterns reach those too.

# %%
#| export
class _Setting(NamedTuple):
    grid: Grid
    edges: np.ndarray
    reported: slice
    sky: Sky


def _unmixing(patch: Patch, edges: np.ndarray) -> np.ndarray:
    """What undoes the mask's mixing of these bands, for EE + BB and for EE − BB. The last one stands for all above."""
    count, coupling = len(edges) - 1, patch.coupling
    if not np.array_equal(patch.plan.edges[: count + 1], edges):
        return np.array([np.eye(count)] * 2)
    mixing = np.add.reduceat(coupling.rows[0, 0][2:, :count], edges[:-1], axis=2)
    [empty] = np.nonzero(~mixing[0].any(axis=1))  # on the sphere, a band below ℓ = 2 has no spin-2 modes
    mixing[:, empty, empty] = 1
    return np.linalg.inv(mixing / mixing[0].sum(axis=1, keepdims=True))


def _setting(measurement: Measurement) -> _Setting:
    footprints, wanted = measurement.layout.footprints, measurement.combination.edges
    patch = max(measurement.patches, key=lambda one: (one.plan.own_edges[-1], footprints[one.number].area))
    grid, area = patch.plan.grid, footprints[patch.number].area
    while grid.rescaled(1).pixel * wanted[-1] < 2:
        grid = grid.rescaled(1)
    edges, reported = with_guards(wanted.tolist(), area, int(wanted[-1]))

    signal, noise = (_among_all(measurement.components, x) for x in (measurement.cl, measurement.noise))
    first, lowest = measurement.combination.ell[0], max(np.pi / np.sqrt(area), _TURNOVER)
    below = np.maximum((edges[1:] + edges[:-1])[: reported.start] / 2, lowest)
    signal = np.concatenate([np.maximum(first / below, 1)[:, None, None] * signal[0], signal])
    # The first band's signal may be low by its own error, which must not make an offset look significant.
    total = sum(footprints[one.number].area for one in measurement.patches)
    modes = np.diff(edges**2.0) * total / (4 * np.pi)
    doubt = np.sqrt(2 / modes[reported.start]) * noise[0]
    largest = max(first / lowest, 1) * (symmetric_power(signal[reported.start], 1) + doubt)
    white = noise[0] * patch.plan.grid.window(
        np.array([first])
    )  # the listed noise is divided by the pixels' window
    sky = Sky(measurement.components.every, signal, white, modes, largest, total, _unmixing(patch, edges))
    return _Setting(grid, edges, reported, sky)


# %% [markdown]
# Modes with more power scatter more. That adds to each band on its own.

# %%
#| export
def _widen(measurement: Measurement, found: Deprojection, setting: _Setting) -> None:
    """Add to the covariance in place, since it may take gigabytes."""
    i, j = measurement.components.first[:, None], measurement.components.second[:, None]
    count, sky = len(measurement.combination.ell), setting.sky
    for band, at in enumerate(range(setting.reported.start, setting.reported.stop)):
        total = symmetric_power(sky.signal[at] + sky.noise, 1)
        after, before, square = (
            x[i, i.T] * x[j, j.T] + x[i, j.T] * x[j, i.T]
            for x in (total + found.excess[at], total, found.excess[at])
        )
        added = (found.share[at] * (after - before - square) + found.gathered[at] * square) / sky.modes[at]
        measurement.covariance[band::count, band::count] += added
        measurement.blocks[:, band, band] += added.diagonal()


# %% [markdown]
# Each bin's fits then get the errors that the sky adds, and the false power that they removed.

# %%
#| export
class TemplateOutcome(NamedTuple):
    """Of the templates of one target in one bin."""

    bin: int
    fit: TemplateFit
    covariance: np.ndarray  # of the real and then the imaginary amplitudes
    to_shear: float  # the false shear that a unit of the target makes
    spectra: np.ndarray | None = None  # E modes of each pair of patterns, in errors of the shear's bands


def template_outcomes(population: Population) -> Iterator[TemplateOutcome]:
    """With the errors of the galaxies' own scatter alone."""
    for index, number in enumerate(population.bins):
        slopes = [fit.values["b_p"] for fit in population.fits_of(index).values() if "b_p" in fit.values]
        for fit in population.preparation.templates.get(number, ()):
            to_shear = 1.0 if fit.target == "shape" else 1 / np.mean(slopes) if slopes else 0.0
            yield TemplateOutcome(index, fit, np.kron(np.eye(2), fit.variance * fit.inverse), float(to_shear))


def _on_the_sky(
    outcome: TemplateOutcome, spectra: np.ndarray | None, setting: _Setting, measurement: Measurement
) -> TemplateOutcome:
    fields, sky = setting.sky.fields, setting.sky
    seen = Component("shape_E" if outcome.fit.target == "shape" else "ia_E", outcome.bin)
    if seen not in fields:
        return outcome
    added = amplitude_covariance(outcome.fit, spectra, sky, fields.index(seen)) / outcome.to_shear**2
    if spectra is not None:
        shear = next(
            one for name in ("gamma_E", "shape_E") if (one := Component(name, outcome.bin)) in fields
        )
        errors = np.sqrt(measurement.blocks[measurement.components.spectra.index((shear, shear))].diagonal())
        spectra = spectra[0, setting.reported] * sky.area * outcome.to_shear**2 / errors[:, None, None]
    return outcome._replace(covariance=outcome.covariance + added, spectra=spectra)


# %%
#| export
def with_templates(
    measurement: Measurement, population: Population
) -> tuple[Measurement, list[TemplateOutcome]]:
    """The measurement, corrected for what the templates took of the sky, and the errors of their amplitudes."""
    outcomes, setting, cl = list(template_outcomes(population)), _setting(measurement), measurement.cl
    spectra: dict[str, np.ndarray] = {}
    for fit in sorted((outcome.fit for outcome in outcomes), key=lambda fit: -fit.removed.sum()):
        if fit.removed.any() and fit.target not in spectra:
            bands = Bands(setting.grid.harmonics(setting.edges[-1]), setting.edges)
            spectra[fit.target] = pattern_spectra(fit, population.census.sample, setting.grid, bands)
            found, components = deprojection(fit, spectra[fit.target], setting.sky), measurement.components
            cl = cl - found.shift[setting.reported][:, components.first, components.second].T.ravel()
            _widen(measurement, found, setting)
    outcomes = [_on_the_sky(one, spectra.get(one.fit.target), setting, measurement) for one in outcomes]
    return replace(measurement, cl=cl), outcomes


# %% [markdown]
# With no template to remove, the bandpowers stay as they are. The sky's own mean still widens the error of an offset.

# %%
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.population._fitting import fit_catalog
from radiolens.population._settings import Corrections, ModelSettings
from radiolens.sky._measure import measure
from radiolens.sky._settings import SkySettings

table = dict(zip(["ra", "dec", "e1", "e2"], np.random.default_rng(0).normal(0, 0.3, (4, 5000))))
population = fit_catalog(opened_of(table, {}), Selection(), ModelSettings(), Corrections())
measured = measure(population, SkySettings())
corrected, [outcome] = with_templates(measured, population)
assert np.array_equal(corrected.cl, measured.cl) and outcome.covariance[0, 0] > 0.3**2 / 5000
