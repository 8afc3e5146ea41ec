# %% [markdown]
# # Placing the maps
#
# From a fitted population and the user's settings to what [the layout](layout.ipynb) needs to know.

# %%
#| default_exp sky._placing

# %%
#| export
from contextlib import suppress
from dataclasses import replace

import numpy as np

from radiolens.base._errors import InputError
from radiolens.population._population import Population
from radiolens.sky._binning import components_of
from radiolens.sky._layout import Regions, Request, lay_out
from radiolens.sky._plan import MIN_ROWS, NoMaps
from radiolens.sky._settings import SkySettings

MANY_ROWS = 20_000_000  # from which it pays to guess the layout


def request_of(population: Population, settings: SkySettings) -> Request:
    edges = None if settings.ell_edges is None else list(map(int, settings.ell_edges))
    return Request(components_of(population), settings.pixel, settings.nside, edges)


def _effective_rows(population: Population) -> float:
    """The median over the bins of the number of equal weights, unless a bin has too few galaxies."""
    bins = [population.moments_of(index) for index in range(len(population.bins))]
    for index, moments in enumerate(bins):
        if moments.rows < MIN_ROWS:
            where = f" in redshift bin {index}" if len(bins) > 1 else ""
            raise NoMaps(
                f"The rows{where} are too few for maps and spectra: {moments.rows:,}, where {MIN_ROWS:,} are needed."
            )
    return float(np.median([moments.effective_rows for moments in bins]))


# %% [markdown]
# A flat map is centred on all the rows, so that no result depends on their order. For very many rows with the pixels
# given, its centre and size are rounded, so that [a few pieces of the file](early.ipynb) can foretell them. That adds a
# thin, empty margin, unless the larger map would be refused or refined less.

# %%
#| export
def regions_of(population: Population, request: Request, share: float = 1.0) -> Regions:
    """Of a catalogue, of which the population is this share."""
    census, rows = population.census, _effective_rows(population) / share
    polarized, complete = (census.sample.ra, census.sample.dec), len(census.positions[0]) == sum(census.sizes)
    exact = Regions.of(population.fields, census.positions, polarized, rows, complete)
    if request.pixel is None or exact.parts or population.rows < MANY_ROWS * share:
        return exact
    with suppress(InputError, NoMaps):
        [plan], footprint = lay_out(exact, request).plans, exact.whole.footprint.rounded(*census.positions)
        rounded = replace(exact, whole=exact.whole._replace(footprint=footprint))
        if lay_out(rounded, request).plans[0].map_levels == plan.map_levels:
            return rounded
    return exact


# %%
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.population._fitting import fit_catalog
from radiolens.population._settings import Corrections, ModelSettings

ra, dec, e1, e2 = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 50_000))
opened = opened_of({"ra": 30 + 4 * ra, "dec": 4 * dec, "e1": e1, "e2": e2}, {})
population = fit_catalog(opened, Selection(), ModelSettings(), Corrections())
request = request_of(population, SkySettings(pixel=4))
few, many = (np.degrees(regions_of(population, request, x).whole.footprint.centre) for x in (1, 1e-4))
assert np.allclose(many, [30, 0], rtol=0, atol=1e-9) and 1e-9 < np.abs(few - many).max() < 0.03
