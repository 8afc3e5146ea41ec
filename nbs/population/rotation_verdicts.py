# %% [markdown]
# # What the fit has to say of the rotation
#
# A rotation that is left in costs noise, and leaks alignment into the shear. Each warning gives the size, the cost and
# the flag that undoes it.

# %%
#| default_exp population._rotation_verdicts

# %%
#| export
from collections.abc import Iterator

import numpy as np

from radiolens.population._fit import DETECTION, PARAMETERS, Fit
from radiolens.population._patches import patch_warnings
from radiolens.catalog._faraday import not_derotated
from radiolens.population._population import Population, mean_fields
from radiolens.theory._formulas import rotation_cost


def _cost(fit: Fit, coherence: float) -> str:
    """Of a rotation that has left this share of ⟨ε*P⟩ in a fit."""
    if not {"sigma_p", "b_p"} <= set(fit.values):
        return f"hides {1 - coherence:.0%} of the alignment"
    sigma_p, sigma_e, delta, noise_p, noise_e, b_p = map(fit.values.__getitem__, PARAMETERS)
    coherence = float(np.clip(coherence, np.cos(delta) / 0.999, 1))
    unrotated = (
        sigma_p,
        sigma_e,
        np.arccos(min(np.cos(delta) / coherence, 1)),
        noise_p,
        noise_e,
        b_p / coherence,
    )
    factor = rotation_cost(*unrotated, np.sqrt(-np.log(coherence) / 2))
    return f"raises the noise power of the shear {f'{factor:.3g} times' if factor >= 1.01 else 'by under 1%'}"


# %% [markdown]
# Rows without a rotation measure are presumably turned much as the others were.

# %%
#| export
def _not_derotated(population: Population) -> Iterator[str]:
    rows, undone = population.census.not_derotated, population.census.sample.derotation
    if not rows or undone is None or population.preparation.local:
        return
    share, known = np.mean(lacking := not_derotated(undone)), undone[~lacking]
    coherence = abs(1 - share + share * np.mean(np.exp(2j * known))) if len(known) else 1.0
    cost = (
        f" If theirs is like the others', that {_cost(population.overall, coherence)}." if len(known) else ""
    )
    yield f"{rows:,} rows have no rotation measure, and were not derotated.{cost} Give --rm-map, or --derotate."


# %% [markdown]
# The tests of the patches and of the pointings each raise a false alarm in one of 10,000 surveys.

# %%
#| export
def _varying(population: Population) -> Iterator[str]:
    if not (variation := population.variation):
        return
    yield from patch_warnings(variation.patches, rotation_varies=variation.varies)
    if variation.jumps:
        yield (
            f"Each pointing has a rotation of its own, of {np.degrees(variation.by_pointing.rms):.2g}° rms, as from "
            "the ionosphere. The spectrum of α holds that, and is no detection of a rotation on the sky. Calibrate "
            "the angle of each pointing; --derotate spares the shear."
        )
    elif variation.varies and not population.preparation.local:
        rms = variation.across_sky.rms
        yield (
            f"The rotation varies across the sky by {np.degrees(rms):.2g}° rms or more, as Faraday rotation does. "
            f"That {_cost(population.overall, np.exp(-2 * rms**2))} at least. "
            "Undo it with --derotate ARCMIN, or --rm-map."
        )


# %% [markdown]
# What `--derotate` undoes has an error of its own, which follows from how many neighbours each galaxy had.

# %%
#| export
def _derotated(population: Population) -> Iterator[str]:
    if not (local := population.preparation.local):
        return
    if abs(local.mean) > np.radians(65):
        yield (
            f"--derotate has undone a mean rotation of {np.degrees(local.mean):.0f}°. Near 90°, that may as "
            "well be B-vectors, or shapes with the wrong sign, which would reverse the shear. Check the signs."
        )
    if local.neighbours < 50:
        yield (
            f"--derotate has only about {local.neighbours:.0f} neighbours for each galaxy, so the angles that it "
            "undoes are noisy. Give a wider one."
        )


def _uniform(population: Population) -> Iterator[str]:
    alpha, preparation = mean_fields(population)["alpha"], population.preparation
    value, error = (alpha["value"] or 0.0) - preparation.rotation, alpha["error"] or np.inf
    if population.has_axes and not preparation.local and abs(value) > max(DETECTION * error, np.radians(1)):
        yield (
            f"The polarization is turned by about {np.degrees(value):.1f}° on average, which leaks "
            f"{2 * abs(value):.0%} of the alignment into the shear, turned by 45°. --remove-rotation undoes it first."
        )


def rotation_warnings(population: Population) -> Iterator[str]:
    for warnings in (_not_derotated, _varying, _derotated, _uniform):
        yield from warnings(population)


# %%
from radiolens.catalog._galaxies import Galaxies
from radiolens.checks._samples import plain_galaxies
from radiolens.population._fit import fit_group
from radiolens.population._moments import Moments

rng, ones = np.random.default_rng(0), np.ones(100_000)
fits = []
for alpha in (0, rng.normal(0, 0.3, 100_000)):
    moments = Moments.of(Galaxies(ones, ones, weight=ones, **plain_galaxies(100_000, rng, alpha=alpha)))
    fits.append(fit_group(moments, {}, polarized=True, separated=True))
factor = float(_cost(fits[1], np.exp(-2 * 0.3**2)).split()[-2])
assert abs(factor * fits[0].variance / fits[1].variance - 1) < 0.05
