# %% [markdown]
# # Choosing the estimator
#
# The fit ends with the paper's estimators. `with_estimator` is the step after it. It puts another in their place, at
# the cost of one more pass, or says what the adaptive one would gain.

# %%
#| default_exp population._choice

# %%
#| export
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from radiolens.catalog._galaxies import Galaxies, concatenate
from radiolens.catalog._selection import Group
from radiolens.catalog._stream import Batch
from radiolens.population._adaptive import fit_adaptive
from radiolens.population._estimator import Estimator
from radiolens.population._fit import MEANS, Fit
from radiolens.population._knot_sums import KnotSums
from radiolens.population._knots import Layout, make_layout, significance
from radiolens.population._laws import looks_gaussian
from radiolens.population._population import Population, group_name
from radiolens.population._preparation import Preparation
from radiolens.population._reweighting import reweighted
from radiolens.population._sampling import position_hash
from radiolens.population._three import Three
from radiolens.population._totals import Totals, refitted
from radiolens.theory._model import GalaxyModel, coefficients

Sums = TypeVar("Sums", KnotSums, Totals)


# %% [markdown]
# ## One more pass
#
# Each group has a function that takes its galaxies to sums.

# %%
#| export
@dataclass(frozen=True)
class _ByGroup(Generic[Sums]):
    sums: dict[Group, Sums]

    def __add__(self, other: "_ByGroup[Sums]") -> "_ByGroup[Sums]":
        both = {group: self.sums[group] + sums for group, sums in other.sums.items() if group in self.sums}
        return _ByGroup(self.sums | other.sums | both)


def _sum_batch(
    preparation: Preparation, adders: Mapping[Group, Callable[[Galaxies], Sums]], batch: Batch
) -> _ByGroup[Sums]:
    groups = preparation.groups(batch.galaxies, Counter())
    return _ByGroup({group: adders[group](galaxies) for group, galaxies in groups if group in adders})


def _sum_groups(
    population: Population, adders: Mapping[Group, Callable[[Galaxies], Sums]]
) -> dict[Group, Sums]:
    if not adders:
        return {}
    work = partial(_sum_batch, population.preparation, adders)
    return population.stream.total(work, "fitting the estimator").sums


# %% [markdown]
# Only groups that give a shear get another estimator. It brings its own means, errors, weights and n(z).

# %%
#| export
def _with_shear(population: Population) -> dict[Group, Fit]:
    return {group: fit for group, fit in population.fits.items() if "gamma1" in fit.values}


def _sample(population: Population, group: Group) -> Galaxies:
    return concatenate(population.census.kept[group])


def _exchanged(population: Population, group: Group, estimator: Estimator, fit: Fit) -> Population:
    census = population.census
    if group in census.nz:
        counts = reweighted(census.nz[group], _sample(population, group), estimator)
        census = replace(census, nz={**census.nz, group: counts})
    estimators, fits = {**population.estimators, group: estimator}, {**population.fits, group: fit}
    return replace(population, census=census, estimators=estimators, fits=fits)


# %% [markdown]
# ## Eq. 5.1
#
# Its model is the one that was fitted or given. The pass is for its means, of which the alignment is left out.

# %%
#| export
def _totals(estimator: Estimator, galaxies: Galaxies) -> Totals:
    return Totals.of(estimator.rows(galaxies))


def _model(fit: Fit) -> GalaxyModel:
    """The Gaussian model behind the fit's coefficients. Of angles alone, the fit reports another δ and no σ_p."""
    means, product = fit.moments.means, 1 / (4 * fit.coefficients[2, 4])  # σ_p σ_ε cos δ
    sigma_e, noise_e = fit.values.get("sigma_e", 1.0), fit.values.get("noise_e", 0.0)
    noise_p: float = fit.values.get("noise_p", means.pol_err2**0.5)
    spread: float = fit.values.get("sigma_p", max(means.variances()[0] - noise_p**2, 0) ** 0.5)
    sigma_p = max(spread, product / sigma_e)
    delta = np.arccos(min(product / sigma_e / sigma_p, 1))
    return GalaxyModel(sigma_p=sigma_p, sigma_e=sigma_e, delta=delta, noise_p=noise_p, noise_e=noise_e)


def _three(population: Population, group: Group) -> Three:
    preparation = population.preparation
    term = preparation.treatment(group).terms["shape"] if "e_err" in preparation.weighing else None
    return Three(_model(population.fits[group]), term)


# %%
#| export
def _with_three(population: Population) -> Population:
    threes = {group: _three(population, group) for group in _with_shear(population)}
    found = _sum_groups(population, {group: partial(_totals, three) for group, three in threes.items()})
    for group, three in threes.items():
        fit = population.fits[group]
        fit = refitted(fit, found[group], np.diag([0, fit.calibration[1, 1]]), MEANS[:3])
        fit = replace(fit, coefficients=np.vstack([coefficients(three.model, 3), np.zeros((2, 5))]))
        population = _exchanged(population, group, three, fit)
    return population


# %% [markdown]
# ## The adaptive estimator
#
# It has up to forty coefficients for each class, so it needs galaxies enough, and an alignment that is well measured.

# %%
#| export
_FEWEST, _WEAKEST = 2000, 20.0


def _obstacle(fit: Fit, sample: Galaxies) -> str | None:
    moments = fit.moments
    if round(moments.effective_rows) < _FEWEST:
        return f"it has {moments.effective_rows:,.0f} galaxies in effect, and {_FEWEST:,} are needed"
    if len(sample) < 100:
        return "it is too small a part of the catalogue. Analyze it alone (--where)"
    if abs(np.angle(-moments.means.correlations()[0])) > np.pi / 4:
        return "its polarization is turned by more than 22°. Give --remove-rotation"
    if (sigma := significance(sample, moments.effective_rows)) < _WEAKEST:
        return f"the directions of its polarizations show the alignment at {sigma:.0f}σ, and {_WEAKEST:g}σ is needed"
    return None


# %% [markdown]
# The census's sample settles the classes, the knots and the laws before the pass. Shear that varies over the sky
# scatters the shapes as an error does, and is taken out with the errors.

# %%
#| export
@dataclass(frozen=True)
class _Plan:
    """What is settled about a group before its pass."""

    layout: Layout
    gaussian: bool
    mean_shear: complex
    noise_e: float
    sky: float  # the variance of the shear, which the fit has left out of σ_ε²

    @classmethod
    def of(cls, fit: Fit, sample: Galaxies, rows: float, given: Mapping[str, float]) -> "_Plan":
        layout = make_layout(sample, round(rows))
        mean_shear = complex(fit.values["gamma1"], fit.values["gamma2"])
        noise_e, sigma_e = fit.values["noise_e"], fit.values["sigma_e"]
        sky = (
            0.0
            if "sigma_e" in given
            else round(fit.moments.means.variances()[1] - sigma_e**2 - noise_e**2, 9)
        )
        return cls(layout, looks_gaussian(sample, layout.classes(sample)), mean_shear, noise_e, max(sky, 0.0))

    def sums(self, galaxies: Galaxies) -> KnotSums:
        e_err = self.noise_e if galaxies.e_err is None else galaxies.e_err
        return KnotSums.of(galaxies, self.layout, self.mean_shear, np.sqrt(e_err**2 + self.sky))


def _shear_error(fit: Fit) -> float:
    return float(np.hypot(fit.errors["gamma1"], fit.errors["gamma2"]) / np.sqrt(2))


# %% [markdown]
# A group's weight rises from the paper's by as much as its variance falls. Where the variance rises instead, by more
# than a tenth, the paper's estimator stays.

# %%
#| export
def _with_adaptive(population: Population, given: Mapping[str, float]) -> Population:
    plans, obstacles = {}, {}
    for group, fit in _with_shear(population).items():
        sample = _sample(population, group)
        if obstacle := _obstacle(fit, sample):
            obstacles[group] = obstacle
        else:
            plans[group] = _Plan.of(fit, sample, fit.moments.effective_rows, given)

    found = _sum_groups(population, {group: plan.sums for group, plan in plans.items()})
    for group, plan in plans.items():
        fit = population.fits[group]
        scale = _shear_error(fit) ** 2 * fit.weighted.first[0]
        estimator, totals, calibration = fit_adaptive(found[group], plan.layout, plan.gaussian, scale)
        better = refitted(fit, totals, calibration)
        if _shear_error(better) ** 2 < 1.1 * _shear_error(fit) ** 2:
            population = _exchanged(population, group, estimator, better)
        else:
            obstacles[group] = "the adaptive one would have more noise"

    warnings = [
        f"The adaptive estimator falls back on the paper's for {group_name(group, population.census)}: {obstacle}."
        for group, obstacle in sorted(obstacles.items())
    ]
    return replace(population, warnings=(*population.warnings, *warnings))


# %% [markdown]
# ## What a plain run would gain
#
# Both estimators are tried on up to 30,000 galaxies of each of the heaviest groups, which tells the ratio of their
# noise to about 1%.

# %%
#| export
def _trial_ratio(population: Population, group: Group, given: Mapping[str, float]) -> float:
    """The adaptive estimator's noise over the paper's."""
    fit, sample = population.fits[group], _sample(population, group)
    sample = sample.take(position_hash(sample.ra, sample.dec, 2) * len(sample) < 30_000)
    if len(sample) < _FEWEST or _obstacle(fit, sample):
        return 1.0
    plan = _Plan.of(fit, sample, fit.moments.effective_rows * len(sample) / fit.moments.rows, given)
    _, totals, _ = fit_adaptive(plan.sums(sample), plan.layout, plan.gaussian, 1.0)
    return totals.shear_error / max(_totals(population.estimators[group], sample).shear_error, 1e-12)


def _advice(population: Population, given: Mapping[str, float]) -> Iterator[str]:
    weights = {group: fit.weighted.first[0] for group, fit in _with_shear(population).items()}
    if not (tried := sorted(weights, key=weights.__getitem__)[-4:]):
        return
    ratios = np.array([_trial_ratio(population, group, given) for group in tried])
    gain = 1 - np.average(ratios**-2, weights=[weights[group] for group in tried]) ** -0.5
    if gain >= 0.1:
        yield (
            f"These galaxies are not Gaussian: --estimator adaptive would lower the noise of the shear by about "
            f"{gain:.0%}."
        )


# %%
#| export
def with_estimator(population: Population, name: str, given: Mapping[str, float]) -> Population:
    """The fitted population with the estimator of this name. `given` has the parameters that the user set."""
    if name == "paper":
        return replace(population, warnings=(*population.warnings, *_advice(population, given)))
    warnings = list(population.warnings)
    if not _with_shear(population):
        warnings.append(f"--estimator {name} was not used, since no shear is measured.")
    elif unused := sorted(
        set(given) - {"noise_p", "noise_e"} if name == "adaptive" else set(given) & {"b_p"}
    ):
        warnings.append(f"The estimator {name!r} has no use for the given {', '.join(unused)}.")
    population = replace(population, warnings=tuple(warnings))
    return _with_three(population) if name == "three" else _with_adaptive(population, given)


# %% [markdown]
# On discs, the gain that a plain run announces is the one that the adaptive estimator then makes.

# %%
import radiolens as rl
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.population._fitting import fit_catalog
from radiolens.population._settings import Corrections, ModelSettings

opened = opened_of(rl.simulate(area=4, density=4, model=rl.DiscModel()), {})
paper = fit_catalog(opened, Selection(), ModelSettings(), Corrections())
[group] = paper.fits
ratio = _shear_error(with_estimator(paper, "adaptive", {}).fits[group]) / _shear_error(paper.fits[group])
assert "--estimator adaptive" in with_estimator(paper, "paper", {}).warnings[-1]
assert abs(_trial_ratio(paper, group, {}) - ratio) < 0.04
