# %% [markdown]
# # Finding the corrections
#
# From the first count to a preparation that undoes what the telescope and the Milky Way have done. The templates come
# from that count's sums, and the local rotation may take a pass of its own. All the rest is tried out on the sample, in
# memory.

# %%
#| default_exp population._correcting

# %%
#| export
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from radiolens.base._errors import InputError
from radiolens.catalog._galaxies import Galaxies, concatenate
from radiolens.catalog._roles import OF_TELESCOPE
from radiolens.catalog._selection import Group
from radiolens.population._counting import Counted, poll_of, templates_of
from radiolens.population._derotation import LocalRotation, local_rotation
from radiolens.population._diagnose import cut_warnings
from radiolens.population._errorbars import error_scale
from radiolens.population._evolution import find_evolution
from radiolens.population._fit import Known
from radiolens.population._fitter import Fitter, with_responses
from radiolens.population._moments import Moments
from radiolens.population._preparation import Preparation, Treatment
from radiolens.population._settings import Corrections
from radiolens.population._skyvariance import shear_variance
from radiolens.population._templates import TemplateFit, fit_templates
from radiolens.population._variation import Variation

_INSPECTED = 2**17  # galaxies, at most, in the tests of the patches


def _templates(counted: Counted, remove_offsets: bool) -> dict[int, tuple[TemplateFit, ...]]:
    found: dict[int, tuple[TemplateFit, ...]] = {}
    for (number, target), sums in sorted(counted.census.templates.items()):
        own = [template for template in templates_of(counted.opened) if template.target == target]
        found[number] = (*found.get(number, ()), fit_templates(own, sums, remove_offset=remove_offsets))
    return found


def _local(counted: Counted, arcmin: float) -> LocalRotation:
    opened, census, poll = counted.opened, counted.census, counted.poll
    if poll is None:
        stream = opened.stream(counted.stream.client, OF_TELESCOPE).without(counted.repeats)
        poll = poll_of(
            opened, stream, counted.preparation, census.sample.ra, census.sample.dec, arcmin
        ).held()
    rows, left = census.total.rows, census.not_derotated
    return local_rotation(poll, census.sample, [rows - left, left] if 0 < left < rows else [rows])


def _variation(preparation: Preparation, samples: Mapping[Group, Galaxies]) -> Variation:
    step = 1 + sum(map(len, samples.values())) // _INSPECTED
    thinned = {group: sample.take(slice(None, None, step)) for group, sample in samples.items()}
    return Variation.of(concatenate([preparation.prepared(group, some) for group, some in thinned.items()]))


# %% [markdown]
# The errors come first, since all else is weighted by them. After a cut on signal-to-noise, the polarization grows
# with its error for another reason, and the scale cannot be checked.

# %%
#| export
def _with_errors(preparation: Preparation, group: Group, sample: Galaxies) -> Treatment:
    treatment, galaxies = preparation.treatment(group), preparation.prepared(group, sample)
    square, error = error_scale(galaxies)
    if abs(square - 1) > 4 * error and not any(cut_warnings(galaxies)):
        treatment = replace(treatment, error_scale=float(np.sqrt(np.clip(square, 0.1, 10))))
    if galaxies.derotation_err is not None:
        means = Moments.of(galaxies).means
        total = means.variances()[0]
        own = max(total - treatment.error_scale**2 * means.pol_err2, 0.1 * total)
        treatment = replace(treatment, sigma_p=float(np.sqrt(own)))
    return treatment


# %% [markdown]
# Then a rehearsal of the fit, which saves passes, and the two things that a single slope leaves out. A model that the
# user gave is left as it is.

# %%
#| export
def _learn(
    preparation: Preparation, fitter: Fitter, group: Group, sample: Galaxies
) -> tuple[Treatment, Known]:
    def under(treatment: Treatment) -> Galaxies:
        return replace(preparation, treatments={group: treatment}).prepared(group, sample)

    treatment = (
        _with_errors(preparation, group, sample)
        if "pol_err" in fitter.weighing
        else preparation.treatment(group)
    )
    galaxies = under(treatment)
    least = {name: float(np.quantile(getattr(galaxies, name), 0.05)) for name in fitter.weighing}
    known, moments = Known(least_errors=least), Moments.of(galaxies)
    if len(galaxies) < 500 or not fitter.is_aligned(moments):
        return treatment, known
    for _ in range(2 if fitter.weighing else 0):
        fit = replace(fitter, known={group: known}).one(Moments.of(galaxies), True, group)
        galaxies = under(treatment := replace(treatment, terms=fit.error_terms))
    if {"delta", "b_p", "sigma_e"} & set(fitter.given):
        return treatment, known
    noise_e = fitter.given.get("noise_e", 0.0)
    if evolution := find_evolution(galaxies, noise_e):
        galaxies = under(treatment := replace(treatment, evolution=evolution))
    return treatment, known._replace(shear=shear_variance(galaxies, noise_e))


# %%
#| export
def correct(counted: Counted, corrections: Corrections) -> tuple[Counted, Fitter, Variation | None]:
    """The count under all corrections, the way to fit it, and how its rotation varied before them."""
    opened, census, before = counted.opened, counted.census, counted.preparation
    preparation = replace(with_responses(counted), templates=_templates(counted, corrections.remove_offsets))
    fitter = Fitter(counted.given, opened.polarized, opened.has("axes"), before.weighing)
    samples = {group: sample for group, sample in census.clumps_by_group.items() if opened.polarized}
    variation = _variation(preparation, samples) if samples else None
    if corrections.derotate:
        if not samples:
            raise InputError(f"--derotate needs polarization, and {opened.label} has none.")
        preparation = replace(preparation, local=_local(counted, corrections.derotate))

    learnt = {group: _learn(preparation, fitter, group, sample) for group, sample in samples.items()}
    treatments = {**preparation.treatments, **{group: treatment for group, (treatment, _) in learnt.items()}}
    preparation = replace(preparation, treatments=treatments)
    fitter = replace(fitter, known={group: known for group, (_, known) in learnt.items()})
    removes = any(fit.removed.any() for fits in preparation.templates.values() for fit in fits)
    if (
        removes
        or preparation.local
        or any(one.evolution or one != Treatment() for one in treatments.values())
    ):
        return counted.again(preparation), fitter, variation
    return replace(counted, preparation=preparation), fitter, variation


# %%
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.checks._samples import plain_galaxies
from radiolens.population._counting import first_count

rng, wanted = np.random.default_rng(0), Corrections(remove_offsets=True)
table = {"ra": rng.random(2000), "dec": rng.random(2000), **plain_galaxies(2000, rng, ia=0.1)}
opened = opened_of(table, {"shape_convention": "radec", "pol_convention": "radec"})
counted, _, _ = correct(first_count(opened, Selection(), {}, wanted, None), wanted)
assert np.allclose(counted.census.total.means[1:5], 0)
