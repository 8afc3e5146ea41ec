# %% [markdown]
# # The summary of the galaxies
#
# The entries of summary.json that come from the fitted population.

# %%
#| default_exp report._summary

# %%
#| export

import numpy as np

from radiolens.base._aliases import Json
from radiolens.base._angles import positions
from radiolens.catalog._redshifts import Redshifts
from radiolens.population._angles import mean_cosine
from radiolens.population._fit import DETECTION, PARAMETERS, Fit
from radiolens.population._moments import Moments
from radiolens.population._population import Population, group_name, mean_fields, redshifts
from radiolens.population._preparation import Treatment
from radiolens.report._estimator_summary import mean_error
from radiolens.theory._misalignment import misalignment_angle


# %% [markdown]
# Each group has its model, and all together have a histogram of misalignments.

# %%
#| export
def _misalignment(population: Population) -> Json:
    """The histogram of the sampled galaxies, and the Gaussian model with the same second moments."""
    g = population.census.sample
    angles = misalignment_angle(q=g.q, u=g.u, e1=g.e1, e2=g.e2)
    counts = np.histogram(angles, 60 if len(g) > 5000 else 18, (-np.pi / 2, np.pi / 2))[0]
    if not (any(population.separated) or population.detected):
        return {"counts": counts, "delta_observed": None, "centre": None}
    # Each galaxy counts once here, as in the histogram.
    product = np.mean(-g.polarization * g.shape.conj())
    cosine = abs(product) / max(np.sqrt(np.mean(g.q**2 + g.u**2) * np.mean(g.e1**2 + g.e2**2)), 1e-300)
    delta = np.arccos(min(cosine, 1))
    if "sigma_p" not in population.overall.values:  # of angles alone, whose δ is fitted to this histogram
        delta = population.overall.values.get("delta", delta)
    return {"counts": counts, "delta_observed": delta, "centre": np.angle(product) / 2}


def _model(fit: Fit | None) -> Json:
    values, errors = (fit.values, fit.errors) if fit else ({}, {})
    return {
        "model": {name: values.get(name) for name in PARAMETERS},
        "model_error": {name: errors.get(name) for name in PARAMETERS},
    }


def _treatment(treatment: Treatment) -> Json:
    evolution = treatment.evolution
    return {
        "response": treatment.response,
        "pol_err_scale": treatment.error_scale,
        "evolution": evolution and {"z_edges": evolution.edges[:-1], "b_p_ratio": evolution.ratios[:-1]},
    }


def _groups(population: Population) -> list[Json]:
    return [
        {
            "name": group_name(group, population.census),
            "bin": population.bins.index(group.bin),
            "sample": group.sample,
            "rows": moments.rows,
            "used": group in population.fits or group in population.shapes,
            "significance": population.significance.get(group),
            **_model(population.fits.get(group) or population.shapes.get(group)),
            **_treatment(population.preparation.treatment(group)),
        }
        for group, moments in population.census.every.items()
    ]


# %% [markdown]
# A calibrated n(z) takes the place of the catalogue's own. The noise of a bin's mean sets that of its mass map.

# %%
#| export
def _mean_noise(population: Population, index: int, name: str) -> float | None:
    """The error of one component of a bin's mean, from the scatter of its galaxies alone."""
    fits = {**population.fits, **population.shapes} if name == "shape" else population.fits
    own = [fit for group, fit in fits.items() if group.bin == population.bins[index]]
    return mean_error(own, name)


def _bin(population: Population, index: int, calibrated: Redshifts | None) -> Json:
    edges = population.preparation.selection.z_edges
    nz = redshifts(population, index)
    if calibrated:
        z, density = calibrated.bins[index]
        nz = z, density / np.trapezoid(density, z)
    return {
        "z_min": edges[index] if edges else None,
        "z_max": edges[index + 1] if edges else None,
        "separated": population.separated[index],
        "mean": mean_fields(population, index),
        "nz": dict(zip(("z", "nz"), nz)) if nz else None,
        "number": population.bins[index],
        "mean_noise": {name: _mean_noise(population, index, name) for name in ("gamma", "shape")},
    }


# %% [markdown]
# Position angles alone are usually judged by the mean of cos 2Δ, so we give that beside our own statistic.

# %%
#| export
def _alignment(population: Population) -> Json:
    found: Json = {"detected": population.detected, "significance": population.overall_significance}
    if not population.has_axes:
        found["mean_cosine"] = dict(zip(("value", "error"), mean_cosine(population.census.total)))
    return found


def _shear_noise(moments: Moments) -> float | None:
    """The scatter of one galaxy's shear estimate, with the slope of these moments."""
    (of_p, of_e), product = moments.means.variances(), abs(moments.means.correlations()[0]) / 2
    return (
        np.sqrt(max(of_e**2 * of_p / product**2 - of_e, 0)) if moments.significance() >= DETECTION else None
    )


def _rotation(population: Population) -> Json | None:
    if not (variation := population.variation):
        return None
    patches, local = variation.patches, population.preparation.local
    ra, dec = np.degrees(positions(patches.centres)).round(4)
    return {
        "across_sky": {**variation.across_sky._asdict(), "detected": variation.varies},
        "by_pointing": {**variation.by_pointing._asdict(), "detected": variation.jumps},
        "patches": {
            "ra": ra,
            "dec": dec,
            "alpha": patches.rotation.round(5),
            "error": patches.rotation_error.round(5),
        },
        "shear_noise": {
            "before": _shear_noise(population.uncorrected),
            "after": _shear_noise(population.census.total),
        },
        "not_derotated": population.census.not_derotated,
        "undone": local and {"mean": local.mean, "neighbours": local.neighbours},
    }


def population_entries(population: Population, nz: Redshifts | None) -> Json:
    """What needs no map: the rows, the model, the means, and the same for each bin and group."""
    dropped = population.dropped
    return {
        "rows": {"read": population.rows + dropped.total(), "used": population.rows, "dropped": dropped},
        **_model(population.overall),
        "alignment": _alignment(population),
        "mean": mean_fields(population),
        "rotation_removed": population.preparation.rotation,
        "groups": _groups(population),
        "bins": [_bin(population, index, nz) for index in range(len(population.bins))],
        "misalignment": _misalignment(population) if population.significance else None,
        "rotation": _rotation(population),
    }


# %%
assert _model(None)["model_error"] == dict.fromkeys(PARAMETERS)
