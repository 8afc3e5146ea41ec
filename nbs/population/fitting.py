# %% [markdown]
# # Fitting a whole catalogue
#
# The steps of `population`, in order: count the galaxies, check them, correct them, and fit each group. A clean
# catalogue takes one pass. Whatever changes the galaxies or their weights takes one more.

# %%
#| default_exp population._fitting

# %%
#| export
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from radiolens.catalog._galaxies import Galaxies, concatenate
from radiolens.catalog._opened import Opened
from radiolens.catalog._selection import Selection
from radiolens.catalog._stream import Pass, Stream
from radiolens.population._angles import with_delta_of_angles, without_axes
from radiolens.population._checks import check_count
from radiolens.population._correcting import correct
from radiolens.population._counting import Counted, first_count
from radiolens.population._fit import Fit
from radiolens.population._fitter import settled
from radiolens.population._population import Population
from radiolens.population._settings import Corrections, ModelSettings
from radiolens.population._verdicts import fit_warnings

if TYPE_CHECKING:
    from distributed import Client


def _as_far_as_known(fit: Fit, counted: Counted, pieces: tuple[Galaxies, ...]) -> Fit:
    """A fit without the numbers that angles alone cannot give."""
    opened = counted.opened
    if not opened.has("axes"):
        return without_axes(fit, concatenate(pieces))
    if fit.separated and not opened.has("polarized fractions") and "delta" not in counted.given:
        return with_delta_of_angles(fit, concatenate(pieces))
    return fit


# %%
#| export
def fit_catalog(
    opened: Opened,
    selection: Selection,
    model: ModelSettings,
    corrections: Corrections,
    client: "Client | None" = None,
    beside: Callable[[Stream], Pass] | None = None,
) -> Population:
    """Check, correct and fit every group of a catalogue."""
    counted = first_count(opened, selection, model.given, corrections, client, beside)
    warnings = list(check_count(counted, corrections))
    corrected, fitter, variation = correct(counted, corrections)
    final, fits = settled(corrected, fitter, corrections.remove_rotation)
    census = corrected.census
    found = Population(
        stream=final.stream,
        preparation=final.preparation,
        census=final.census,
        fields=final.fields,
        fits={group: _as_far_as_known(fit, final, final.census.kept[group]) for group, fit in fits.items()},
        estimators={group: fit.estimator for group, fit in fits.items()},
        shapes=fitter.shapes(final.census, fits),
        significance={group: m.significance() for group, m in census.groups.items() if opened.polarized},
        overall=_as_far_as_known(fitter.overall(fits), final, (final.census.sample,)),
        overall_significance=census.total.significance() if opened.polarized else None,
        variation=variation,
        uncorrected=counted.census.total,
        recounted=final.recounted,
    )
    return replace(found, warnings=(*warnings, *fit_warnings(found, final.given)))


# %% [markdown]
# These shapes respond to only 70% of the shear, and say so.

# %%
import numpy as np

from radiolens.catalog._catalog import opened_of
from radiolens.checks._samples import plain_galaxies
from radiolens.population._population import mean_fields

rng, response = np.random.default_rng(0), np.full(50_000, 0.7)
table = plain_galaxies(50_000, rng, gamma=0.05, ia=0.05)
table |= {"e1": response * table["e1"], "e2": response * table["e2"], "R11": response, "R22": response}
table |= {"ra": rng.random(50_000), "dec": rng.random(50_000)}
opened = opened_of(table, {"shape_convention": "radec", "pol_convention": "radec"})
gamma1 = mean_fields(fit_catalog(opened, Selection(), ModelSettings(), Corrections()))["gamma1"]
assert abs(gamma1["value"] - 0.05) < 4 * gamma1["error"]
