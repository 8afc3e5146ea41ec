# %% [markdown]
# # Leakage and the beam
#
# The shear estimate is $\hat\gamma = \varepsilon + P/b_p$, and $b_p$ is about 0.2. So if a telescope turns 0.2% of a
# galaxy's intensity into polarization, it makes a false shear of 1%, which is as large as the signal. Every radio
# telescope has such *leakage*. Its *beam*, the image that it makes of a point, also leaves a trace in the shapes.
#
# We seldom know how large these faults are, but we know their *pattern*. A survey is a *mosaic* of many *pointings*
# of the telescope. Leakage repeats in each, and the trace of the beam follows the beam. The sky knows nothing of
# either. So whatever part of the data follows such a pattern is the telescope's, and a regression finds it. We call
# the pattern a *template*.
#
# *Checked against:* NumPy's least squares, and a mosaic with a known leakage.

# %%
#| default_exp population._templates

# %%
#| export
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from radiolens.base._trigonometry import turned
from radiolens.catalog._galaxies import Galaxies
from radiolens.population._moments import Means, Moments, symmetric
from radiolens.population._patterns import Target, Template, polynomials_of
from radiolens.population._polynomials import subtract, weighted_products

# %%
from radiolens.checks._samples import plain_galaxies
from radiolens.population._patterns import TEMPLATES, terms_of
from radiolens.report._style import panels, picture

# %% [markdown]
# Our example is a mosaic of nine pointings, 1° apart. Intensity leaks radially, by 1% at a distance of 1° from each
# centre. Shear and alignment are zero.

# %%
rng, count = np.random.default_rng(0), 1_000_000
x, y = rng.uniform(-1.5, 1.5, (2, count))
leak = 0.01 * (x - x.round() + 1j * (y - y.round())) ** 2
clean = Galaxies(*np.radians([x, y]), weight=np.ones(count), **plain_galaxies(count, rng, delta=0.2))
pointings = {"pointing_ra": np.radians(x.round()), "pointing_dec": np.radians(y.round())}
spoiled = replace(clean, q=clean.q + leak.real, u=clean.u + leak.imag, **pointings)


# %% [markdown]
# ## The regression
#
# Write the terms of all templates as real numbers $t_k$ for each galaxy, the first being 1. The data $y$, which are $P$
# or $\varepsilon$, hold $\sum_k a_k t_k$ with complex amplitudes $a_k$. The best amplitudes solve
#
# $$ \sum_l F_{kl}\,a_l = \sum_g w_g\,t_k\,y , \qquad F_{kl} = \sum_g w_g\,t_k\,t_l . $$
#
# Both sides are sums over galaxies $g$, so they are added up in the first pass, in chunks. The polarization is taken
# *as observed*: a constant that has been turned by each galaxy's Faraday rotation is no longer a constant.

# %%
#| export
def _observed(galaxies: Galaxies, target: Target) -> tuple[np.ndarray, np.ndarray]:
    if target == "shape":
        return galaxies.e1, galaxies.e2
    if galaxies.derotation is None:
        return galaxies.q, galaxies.u
    return turned(galaxies.q, galaxies.u, -galaxies.derotation)


# %%
#| export
@dataclass(frozen=True)
class TemplateSums:
    """Of one target in one bin."""

    rows: int
    normal: np.ndarray  # F
    data: np.ndarray  # Σ w t y, with the two components of y last
    scatter: float  # Σ w² |y|² / 2

    @classmethod
    def of(cls, templates: Sequence[Template], galaxies: Galaxies) -> "TemplateSums":
        observed = _observed(galaxies, templates[0].target)
        lower, scatter = weighted_products(polynomials_of(templates, galaxies), galaxies.weight, observed)
        return cls(len(galaxies), symmetric(lower[:-2, :-2]), lower[-2:, :-2].T, scatter / 2)

    @classmethod
    def of_constant(cls, moments: Moments, target: Target) -> "TemplateSums":
        """Where a constant is the only template, the moments hold all that is needed."""
        names = ("e1", "e2", "e2_total") if target == "shape" else ("q", "u", "p2")
        *pair, square = map(Means._fields.index, names)
        return cls(
            moments.rows, moments.first[None, :1], moments.first[None, pair], moments.second[0, square] / 2
        )

    def __add__(self, other: "TemplateSums") -> "TemplateSums":
        return TemplateSums(*(own + more for own, more in zip(vars(self).values(), vars(other).values())))


# %%
templates = [TEMPLATES[0], TEMPLATES[2]]
sums = TemplateSums.of(templates, spoiled)

# %% [markdown]
# A term that the earlier ones nearly explain cannot be measured, and is left out. A beam that is the same everywhere is
# such a term, since it cannot be told from a constant. A small catalogue keeps only as many terms as it can pay for.

# %%
#| export
_ROWS_PER_TERM, _OWN_SHARE = 20, 1e-3


def _measurable(sums: TemplateSums) -> list[int]:
    kept: list[int] = []
    for term, row in enumerate(sums.normal):
        explained = row[kept] @ np.linalg.solve(sums.normal[np.ix_(kept, kept)], row[kept])
        if not kept or (
            row[term] - explained > _OWN_SHARE * row[term] and sums.rows >= _ROWS_PER_TERM * (len(kept) + 1)
        ):
            kept.append(term)
    return kept


# %% [markdown]
# The constant is always fitted, so that the sky's own mean cannot pass for a pattern. It is *removed* only with
# `--remove-offsets`, because the mean shear and alignment of the field go with it.

# %%
#| export
@dataclass(frozen=True)
class TemplateFit:
    """The amplitudes of the templates of one target in one bin."""

    templates: tuple[Template, ...]
    amplitudes: np.ndarray  # complex; zero for a term that could not be measured
    products: np.ndarray  # the means of the products of the terms, F/Σw
    inverse: np.ndarray  # of those, among the terms that were measured
    variance: float  # of one component of the mean of y, from the galaxies' own scatter
    removed: np.ndarray  # which terms are taken off

    @property
    def target(self) -> Target:
        return self.templates[0].target

    def subtracted(self, galaxies: Galaxies) -> Galaxies:
        if not self.removed.any():
            return galaxies
        g, removing = galaxies, (polynomials_of(self.templates, galaxies), self.amplitudes * self.removed)
        if self.target == "shape":
            e1, e2 = subtract(*removing, (g.e1, g.e2), None)
            return replace(g, e1=e1, e2=e2)
        q, u = subtract(*removing, (g.q, g.u), g.derotation)
        return replace(g, q=q, u=u)

    @property
    def added_variance(self) -> float:
        """What the errors of the amplitudes add to that of the mean of y."""
        means = self.products[0] * self.removed
        return 0.0 if self.removed[0] else float(self.variance * means @ self.inverse @ means)


def fit_templates(templates: Sequence[Template], sums: TemplateSums, *, remove_offset: bool) -> TemplateFit:
    """Solve for the amplitudes. The first template is the constant."""
    total, kept = sums.normal[0, 0], _measurable(sums)
    products, inverse = sums.normal / total, np.zeros_like(sums.normal)
    inverse[np.ix_(kept, kept)] = np.linalg.inv(products[np.ix_(kept, kept)])
    removed = np.isin(np.arange(len(products)), kept if remove_offset else kept[1:])
    amplitudes = inverse @ sums.data @ [1, 1j] / total
    return TemplateFit(tuple(templates), amplitudes, products, inverse, sums.scatter / total**2, removed)


# %%
fit = fit_templates(templates, sums, remove_offset=False)
terms = terms_of(templates, spoiled)
assert np.allclose(fit.amplitudes, np.linalg.lstsq(terms.T, spoiled.polarization)[0])
mended = fit.subtracted(spoiled)

# %% tags=["hide-input"]
figure, both = panels(1, 2, size=(7.5, 3.5), sharey=True)
for axes, galaxies, title in zip(both, (spoiled, mended), ("as observed", "with the templates removed")):
    shear = galaxies.e1 + galaxies.q / (0.06 / 0.26 * np.cos(0.2))
    total, *edges = np.histogram2d(y, x, 30, weights=shear)
    image = axes.pcolormesh(*edges, total / (count / 900), cmap="RdBu_r", vmin=-0.012, vmax=0.012)
    axes.set(title=title, xlabel="east [deg]", aspect=1)
both[0].set_ylabel("north [deg]")
figure.colorbar(image, ax=both, label=r"shear $\hat\gamma_1$")
figure.set_layout_engine("compressed")
picture(
    figure, "The observed shear map repeats a pattern in each of nine pointings. The mended map is noise."
)

# %% [markdown]
# A radial leakage (left) looks like a mass at the centre of each pointing. It is a pure E mode, so no null test would
# have caught it. After the fit (right) the map shows only noise. Of the leakage there remains the error of fourteen
# amplitudes, those of a polynomial of fourth order in the offset from the pointing:

# %%
left = (mended.polarization - clean.polarization).std() / np.sqrt(2 * fit.variance)
assert abs(left**2 - 14) < 4 * np.sqrt(14)

# %% [markdown]
# ## Where this stops holding
#
# - **The fit also takes what chance has put into those patterns,** of the noise and of the sky.
#   [The spectra are corrected](../sky/deprojection.ipynb) for that.
# - **One set of amplitudes serves a whole redshift bin.** Leakage that differs from beam to beam, or from night to
#   night, needs a model from the observatory, as `leak_q` and `leak_u`.
# - **The fault must add.** A beam that is too wide also shrinks the shapes, which is a matter of calibration.
