# %% [markdown]
# # The population
#
# What the fit hands on to the maps: the galaxies as a stream, the way to prepare them, and each group's estimators.

# %%
#| default_exp population._population

# %%
#| export
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from radiolens.catalog._fields import Fields
from radiolens.catalog._selection import Group
from radiolens.catalog._stream import Stream
from radiolens.population._angles import ANGLE_DETECTION
from radiolens.population._census import Census
from radiolens.population._estimator import Estimator
from radiolens.population._fit import DETECTION, MEANS, Fit
from radiolens.population._moments import Moments, pooled
from radiolens.population._preparation import Preparation
from radiolens.population._redshifts import redshift_density
from radiolens.population._variation import Variation


# %%
#| export
@dataclass(frozen=True)
class Population:
    """A catalogue's galaxies, grouped, fitted and weighted."""

    stream: Stream
    preparation: Preparation
    census: Census
    fields: Fields
    fits: Mapping[Group, Fit]  # of the groups that are used
    estimators: Mapping[Group, Estimator]
    shapes: Mapping[Group, Fit]  # of the shapes alone, in the bins where those are not weighted as γ̂ + Γ̂ is
    significance: Mapping[Group, float]  # of the alignment in every group; empty without polarization
    overall: Fit  # of all used galaxies as one group
    overall_significance: float | None
    variation: Variation | None  # of the rotation, if there is polarization
    uncorrected: Moments  # of all polarized galaxies, as they were read
    recounted: bool  # whether they are prepared otherwise than in the first count
    warnings: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return sum(fit.moments.rows for fit in {**self.fits, **self.shapes}.values())

    @property
    def dropped(self) -> Counter[str]:
        unaligned = sum(self.census.sizes) - self.rows
        return self.census.tally.dropped + Counter({"in a sample with no detected alignment": unaligned})

    @property
    def has_axes(self) -> bool:
        return not self.preparation.angles_alone

    @property
    def detected(self) -> bool:
        """Whether the polarization of any group is aligned with its shapes."""
        needed = DETECTION if self.has_axes else ANGLE_DETECTION
        return any(sigma >= needed for sigma in self.significance.values())

    @property
    def bins(self) -> list[int]:
        """The numbers of the bins in the catalogue. In a result, bins count from 0."""
        return sorted({group.bin for group in self.fits})

    def fits_of(self, index: int | None) -> dict[Group, Fit]:
        """Those in one bin, or in all."""
        return {
            group: fit for group, fit in self.fits.items() if index is None or group.bin == self.bins[index]
        }

    @property
    def separated(self) -> list[bool]:
        """For each bin, whether shear and alignment can be told apart."""
        return [any(fit.separated for fit in self.fits_of(index).values()) for index in range(len(self.bins))]

    def moments_of(self, index: int) -> Moments:
        return pooled(fit.weighted for fit in self.fits_of(index).values())


# %% [markdown]
# Groups are combined by inverse variance, in the means as in the maps. A rotation that was undone is added back.

# %%
#| export
def _shares(population: Population, index: int | None, name: str) -> dict[Group, tuple[float, Fit]]:
    fits = {**population.fits, **population.shapes} if name.startswith("shape") else population.fits
    numbers = population.bins if index is None else [population.bins[index]]
    used = {group: fit for group, fit in fits.items() if group.bin in numbers and name in fit.values}
    total = sum(fit.weighted.first[0] for fit in used.values())
    return {group: (fit.weighted.first[0] / total, fit) for group, fit in used.items()}


def _undone(population: Population, group: Group) -> float:
    local = population.census.undone.get(group, 0.0) / population.census.every[group].first[0]
    return population.preparation.rotation + local


def _row(fit: Fit, name: str) -> np.ndarray:
    return np.vstack([fit.coefficients, np.eye(5)[2:4]])[MEANS.index(name)]


def _template_variance(population: Population, shares: Mapping[Group, tuple[float, Fit]], name: str) -> float:
    """A template that has a mean moves the mean fields by the error of its amplitude."""
    variance = 0.0
    for number, templates in population.preparation.templates.items():
        own = [share * _row(fit, name) for group, (share, fit) in shares.items() if group.bin == number]
        of_q, of_u, of_e1, of_e2, _ = sum(own, np.zeros(5)) ** 2
        variance += sum(
            fit.added_variance * (of_e1 + of_e2 if fit.target == "shape" else of_q + of_u)
            for fit in templates
        )
    return variance


# %%
#| export
def mean_fields(population: Population, index: int | None = None) -> dict[str, dict[str, float | None]]:
    """The mean fields in one bin, or in all, with their errors."""
    result: dict[str, dict[str, float | None]] = {}
    for name in MEANS:
        shares, value, variances = _shares(population, index, name), 0.0, []
        for group, (share, fit) in shares.items():
            value += share * (fit.values[name] + (_undone(population, group) if name == "alpha" else 0))
            variances += [(share * fit.errors[name]) ** 2] if name in fit.errors else []
        error = np.sqrt(sum(variances) + _template_variance(population, shares, name))
        result[name] = {
            "value": float(value) if shares else None,
            "error": float(error) if variances else None,
        }
    return result


def scale_covariance(population: Population, index: int) -> np.ndarray:
    """The covariance of the relative errors in the scales of a bin's Γ̂ and α̂."""
    shares = _shares(population, index, "gamma1").values()
    return sum((share**2 * fit.calibration for share, fit in shares), np.zeros((2, 2)))


def redshifts(population: Population, index: int) -> tuple[np.ndarray, np.ndarray] | None:
    """z and the weighted n(z) of a bin, if it has redshifts."""
    nz = population.census.nz
    parts = [nz[group] / fit.variance for group, fit in population.fits_of(index).items() if group in nz]
    return redshift_density(np.sum(parts, axis=0)) if np.any(parts) else None


# %% [markdown]
# Messages name a bin only where there are several.

# %%
#| export
def group_name(group: Group, census: Census) -> str:
    """A group as messages call it."""
    words = [f"redshift bin {group.bin}"] if any(other.bin for other in census.kept) else []
    words += [f"sample {group.sample!r}"] if group.sample else []
    words += ["without polarization"] if group.unpolarized else []
    return ", ".join(words) or "the catalogue"


# %%
groups = [Group(0, "AGN"), Group(1, "")]
assert group_name(groups[0], Census(kept=dict.fromkeys(groups, ()))) == "redshift bin 0, sample 'AGN'"
