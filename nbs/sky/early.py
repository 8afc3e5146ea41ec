# %% [markdown]
# # Maps in the first pass
#
# The maps need the estimators and the grid, and those are known only after the first count. But where the user gives
# the model and the pixels, a rehearsal on a few pieces of the file mostly finds the same ones. The first count then
# fills the maps as well.
#
# They are used only if the guess proves exactly right. So a wrong guess costs time, and never changes a result.

# %%
#| default_exp sky._early

# %%
#| export
from collections.abc import Callable
from dataclasses import replace

from radiolens.base._errors import InputError
from radiolens.catalog._opened import Opened
from radiolens.catalog._selection import Selection
from radiolens.catalog._stream import Batch, Outcome, Stream
from radiolens.population._estimator import Linear
from radiolens.population._fitting import fit_catalog
from radiolens.population._population import Population
from radiolens.population._settings import Corrections, ModelSettings
from radiolens.sky._binning import Binning, Found, add_up_beside
from radiolens.sky._layout import lay_out
from radiolens.sky._placing import MANY_ROWS, regions_of, request_of
from radiolens.sky._plan import NoMaps
from radiolens.sky._settings import SkySettings
from radiolens.sky._sums import Sums

_MOST_PIECES, _LARGEST_SHARE = 12, 0.1  # of a rehearsal


def _essence(population: Population, binning: Binning) -> object:
    """What makes two binnings of one catalogue the same. None for those that a rehearsal cannot foretell."""
    linear = {
        g: (e.weight, e.coefficients.tolist()) for g, e in binning.estimators.items() if isinstance(e, Linear)
    }
    if population.recounted or binning.shapes or binning.fields.caps or len(linear) < len(binning.estimators):
        return None
    return binning.grids, linear


# %% [markdown]
# One galaxy beyond the map shows that the guess was wrong, and the mapping stops there.

# %%
#| export
class EarlyMaps:
    """A pass that fills the maps of a guessed binning on the way."""

    stream: Stream
    missed = False

    def __init__(self, rehearsed: Population, binning: Binning) -> None:
        self.binning, self.essence = binning, _essence(rehearsed, binning)
        self.sums: list[Sums] = []

    def beside(self, stream: Stream) -> "EarlyMaps":
        self.stream = stream
        return self

    def total(self, work: Callable[[Batch], Outcome], label: str | None = None) -> Outcome:
        sums, outcome = add_up_beside(self.binning, self.stream, label, work, self._rows)
        self.sums = [] if self.missed else sums
        return outcome

    def _rows(self, batch: Batch) -> Found:
        found = [] if self.missed else self.binning.rows(batch)
        if any(rows.beyond for _, rows in found):
            self.missed = True
        return found

    def handed_over(self, population: Population, binning: Binning) -> list[Sums]:
        """The sums if the guess was right, and otherwise none. They are not kept."""
        sums, self.sums = self.sums, []
        return sums if _essence(population, binning) == self.essence else []


# %% [markdown]
# What stops the rehearsal is left for the whole catalogue to confirm and report.

# %%
#| export
def rehearse(
    opened: Opened, selection: Selection, model: ModelSettings, corrections: Corrections, sky: SkySettings
) -> EarlyMaps | None:
    """None where a guess would be hopeless, or would not pay."""
    given = {"sigma_p", "sigma_e"} <= set(model.given) and {"delta", "b_p"} & set(model.given)
    searching = corrections.derotate or corrections.deduplicate is not None
    if searching or not (given and (sky.pixel or sky.nside) and opened.rows >= MANY_ROWS):
        return None
    pieces = len(opened.stream().pieces)
    if (count := min(_MOST_PIECES, int(_LARGEST_SHARE * pieces))) < 2:
        return None
    try:
        population = fit_catalog(replace(opened, share=count / pieces), selection, model, corrections)
        request = request_of(population, sky)
        layout = lay_out(regions_of(population, request, count / pieces), request)
    except (InputError, NoMaps):
        return None
    early = EarlyMaps(population, Binning.of(population, layout))
    return early if early.essence else None


# %% [markdown]
# Here the guess is made from the whole of a small catalogue. Its sums are those of a pass of their own.

# %%
import numpy as np

from radiolens.catalog._catalog import opened_of
from radiolens.mock._simulate import simulate
from radiolens.sky._binning import map_sums

given = opened_of(simulate(area=4, density=1), {}), Selection(), ModelSettings(), Corrections()
population = fit_catalog(*given)
request = request_of(population, SkySettings(pixel=4))
binning = Binning.of(population, lay_out(regions_of(population, request), request))
early = EarlyMaps(population, binning)
[sums] = early.handed_over(fit_catalog(*given, beside=early.beside), binning)
assert np.array_equal(sums.maps, map_sums(binning, population.stream)[0].maps)
