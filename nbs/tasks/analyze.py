# %% [markdown]
# # `analyze`
#
# From a catalogue to a result in four steps: open, fit, measure, summarise. Each takes the value of the one before.

# %%
#| default_exp _analyze

# %%
#| export
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from radiolens._settings import Settings, settings_of, with_settings
from radiolens.base._errors import InputError
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._opened import Opened, describe
from radiolens.catalog._redshifts import Redshifts, read_nz
from radiolens.catalog._selection import Selection
from radiolens.mock._ensemble import with_mocks
from radiolens.mock._lenses import Sources
from radiolens.population._choice import with_estimator
from radiolens.population._fitting import fit_catalog
from radiolens.population._population import Population, redshifts
from radiolens.report._amplitudes import NO_REDSHIFTS
from radiolens.report._estimator_summary import estimator_entry
from radiolens.report._galaxy_file import check_galaxy_file, write_galaxies
from radiolens.report._requests import check_one_plane
from radiolens.report._result import Result, make_result, with_amplitudes
from radiolens.report._sky_summary import bandpowers_of, maps_of, sky_entries, sky_warnings
from radiolens.report._summary import population_entries
from radiolens.report._tables import as_summary
from radiolens.report._telescope_summary import offset_warnings, template_entries
from radiolens.sky._telescope import TemplateOutcome, template_outcomes, with_templates
from radiolens.sky._early import EarlyMaps, rehearse
from radiolens.sky._jackknife import with_jackknife
from radiolens.sky._mask import read_mask
from radiolens.sky._measure import Measurement, measure
from radiolens.sky._plan import NoMaps

if TYPE_CHECKING:
    from distributed import Client


# %% [markdown]
# All files are opened first, so that a fault in any of them stops the run before its long passes.

# %%
#| export
@dataclass(frozen=True)
class _Inputs:
    catalog: Opened
    selection: Selection
    nz: Redshifts | None
    paths: tuple[Path, ...]


def _open(catalog: object, settings: Settings) -> _Inputs:
    opened, cuts = opened_of(catalog, settings.reading), settings.cuts
    if cuts.z_edges and opened.has("bin"):
        raise InputError("Give --z-edges to cut bins or --column bin=NAME for the survey's own, not both.")
    if cuts.z_edges and not opened.has("z"):
        raise InputError(
            f"--z-edges needs redshifts, and {opened.label} has none. Name them with --column z=NAME."
        )
    if settings.fitting.fit and not (opened.has("z") or settings.fitting.z_source) and cuts.nz is None:
        raise InputError(NO_REDSHIFTS)
    mask = None if cuts.mask is None else read_mask(cuts.mask)
    nz = None if cuts.nz is None else read_nz(cuts.nz)
    paths = (*opened.paths, *(mask.paths if mask else ()), *(nz.paths if nz else ()))
    if galaxies := settings.products.galaxies:
        check_galaxy_file(galaxies, settings.products.overwrite, paths)
        paths += (Path(galaxies),)  # which the result's own files must not replace
    return _Inputs(opened, Selection(cuts.z_edges, mask), nz, paths)


# %% [markdown]
# A catalogue that allows no maps still gets its means, and the reason.

# %%
#| export
@dataclass(frozen=True)
class _Measured:
    sky: Measurement | NoMaps
    templates: list[TemplateOutcome]


def _mock_sources(population: Population, inputs: _Inputs, settings: Settings) -> Sequence[Sources]:
    if settings.fitting.z_source is not None:
        return [float(settings.fitting.z_source)] * len(population.bins)
    return inputs.nz.bins if inputs.nz else [redshifts(population, n) for n in range(len(population.bins))]


def _measure(
    population: Population, inputs: _Inputs, settings: Settings, early: EarlyMaps | None
) -> _Measured:
    if inputs.nz and len(inputs.nz.bins) != len(population.bins):
        raise InputError(
            f"--nz has {len(inputs.nz.bins)} distributions, and the catalogue {len(population.bins)} bins. "
            "Give one n(z) for each bin."
        )
    if settings.fitting.fit and settings.fitting.z_source is not None:
        check_one_plane(len(population.bins))
    if not population.has_axes:
        return _Measured(NoMaps("Position angles alone give no maps or spectra."), [])
    try:
        sky = with_mocks(
            measure(population, settings.sky, early),
            settings.errors,
            _mock_sources(population, inputs, settings),
        )
    except NoMaps as reason:
        return _Measured(reason, list(template_outcomes(population)))
    sky, templates = with_templates(sky, population)
    return _Measured(with_jackknife(sky, settings.errors.jackknife), templates)


# %%
#| export
def _summarise(
    inputs: _Inputs, fitted: Population, population: Population, found: _Measured, settings: Settings
) -> Result:
    measured = found.sky if isinstance(found.sky, Measurement) else None
    entries, templates = sky_entries(measured), template_entries(found.templates)
    warnings = [*inputs.catalog.warnings, *population.warnings, *offset_warnings(templates)]
    summary = as_summary(
        label=inputs.catalog.label,
        reading=describe(inputs.catalog),
        warnings=[*warnings, *sky_warnings(found.sky, entries["null_tests"], entries["detections"])],
        **population_entries(population, inputs.nz),
        estimator=estimator_entry(settings.method.estimator, fitted, population),
        templates=templates,
        **entries,
        amplitudes=None,
        settings={**inputs.catalog.settings, **settings.record},
    )
    if measured is None:
        return make_result(summary, inputs=inputs.paths)
    bandpowers = bandpowers_of(measured)
    return make_result(
        summary,
        spectra=bandpowers.table,
        covariance=bandpowers.covariance,
        maps=maps_of(measured),
        windows=bandpowers.windows,
        inputs=inputs.paths,
    )


# %%
#| export
@with_settings
def analyze(catalog: Any, *, client: "Client | None" = None, **keywords: Any) -> Result:
    """Measure shear, intrinsic alignment and polarization rotation: their means, maps and spectra.

    Parameters
    ----------
    catalog
        A `Catalog`, or whatever `read_catalog` takes.
    {settings}
    client
        A `distributed.Client`, to spread the rows and the mocks over. Its workers must see the same files.
    reading
        Keyword arguments of `read_catalog`.
    """
    settings = settings_of(keywords)
    inputs = _open(catalog, settings)
    to_fit = inputs.catalog, inputs.selection, settings.model, settings.corrections
    early = (
        rehearse(*to_fit, settings.sky) if client is None and settings.method.estimator == "paper" else None
    )
    fitted = fit_catalog(*to_fit, client, early.beside if early else None)
    population = with_estimator(fitted, settings.method.estimator, settings.model.given)
    sky = _measure(population, inputs, settings, early)
    if settings.products.galaxies:
        write_galaxies(population, settings.products.galaxies, settings.products.overwrite)
    result = _summarise(inputs, fitted, population, sky, settings)
    return with_amplitudes(result) if settings.fitting.fit else result


# %%
from radiolens.mock._simulate import simulate

result = analyze(simulate(area=4, density=2))
assert result.summary["alignment"]["detected"] and len(result.spectra) == len(result.covariance)
