# %% [markdown]
# # What the templates take with them
#
# [A fit of templates](../population/templates.ipynb) removes all that follows their patterns, and by chance a little of
# the sky and of the noise does. A mosaic's pattern repeats at a few multipoles, so the loss is gathered in a few bands.
# It shifts them by about an error, the same way on every sky.
#
# The shift is linear in the spectra, and depends on the patterns alone. So it can be computed and taken off.
#
# *Checked against:* 2000 skies from which one wave is fitted and removed.

# %%
#| default_exp sky._deprojection

# %%
#| export
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radiolens.base._linalg import symmetric_power
from radiolens.catalog._galaxies import Galaxies
from radiolens.population._patterns import terms_of
from radiolens.population._templates import TemplateFit
from radiolens.sky._bands import Bands
from radiolens.sky._geometry import Grid
from radiolens.sky._spectra import Component

# %%
from radiolens.checks._samples import agree, quote


# %% [markdown]
# ## What is removed
#
# The fit of the polarization $P$ finds its part $\Pi P$ along the templates. The alignment estimate is
# $\hat\Gamma = -P/b_p$, so that loses $\Pi\hat\Gamma$, and the shear estimate $\hat\gamma$ gains it. The fit of the
# shape $\varepsilon$ takes $\Pi\varepsilon$ from the shape and from the shear. Either way the vector $f$ of all fields
# becomes
#
# $$ f' = f - A\,\Pi f , $$
#
# with a small matrix $A$ whose entries are 0 and $\pm1$.

# %%
#| export
def action(fields: Sequence[Component], target: str) -> np.ndarray:
    """A, among these fields."""
    entries = {("shape", "shape"): 1, ("gamma", "shape"): 1}
    if target == "polarization":
        entries = {("ia", "ia"): 1, ("gamma", "ia"): -1}
    parts = [(*field.name.partition("_")[::2], field.bin) for field in fields]
    return np.array([[entries.get((a[0], b[0]), 0) * (a[1:] == b[1:]) for b in parts] for a in parts], float)


# %%
fields = [Component(name, 0) for name in ("gamma_E", "ia_E", "shape_E")]
assert (np.array([1, 2, 3]) - action(fields, "polarization") @ [1, 2, 3]).tolist() == [3, 0, 3]


# %% [markdown]
# ## The patterns' own spectra
#
# Each term $t$ has a complex amplitude, so it stands for two spin-2 patterns, $t$ and $it$. We map them as if they were
# shear, from the sample of galaxies, and take their spectra without self-pairs. Divided by the survey's area, these are
# matrices $g_b$ for each band $b$, one for E and one for B. A pattern that is a single one of the $\nu_b$ modes of a
# band has $g_b = 1/\nu_b$.
#
# On a flat map a uniform field goes to [the guard bands](coupling.ipynb) and harms nothing, so each pattern's mean is
# taken off.

# %%
#| export
def _phases(fit: TemplateFit, sample: Galaxies) -> complex | np.ndarray:
    """What a unit amplitude has become after all derotation, for each galaxy."""
    angles = [x for x in (sample.derotation, sample.undone) if x is not None and fit.target != "shape"]
    return np.exp(2j * sum(angles))


def pattern_spectra(fit: TemplateFit, sample: Galaxies, grid: Grid, bands: Bands) -> np.ndarray:
    """g, of shape (E and B, bands, patterns, patterns). The grid may hold only one of several like fields."""
    harmonics, where = bands.harmonics, grid.locate(sample.ra, sample.dec)
    w, pixel = np.where(where.pixel < 0, 0, sample.weight), where.pixel.clip(0)
    phases = w * _phases(fit, sample) * (1 + 0j if where.turn is None else where.turn[0] + 1j * where.turn[1])
    terms, mask = terms_of(fit.templates, sample), np.bincount(pixel, w, grid.size)
    means = (
        terms @ phases.real + 1j * (terms @ phases.imag) if where.turn is not None else np.zeros(len(terms))
    )
    means = means / w.sum()

    def modes(term: np.ndarray, mean: complex) -> np.ndarray:
        parts = (phases.real, mean.real), (phases.imag, mean.imag)
        return harmonics.analyze(
            np.array([np.bincount(pixel, term * x, grid.size) - m * mask for x, m in parts])
        )

    e, b = np.swapaxes(list(map(modes, terms, means)), 0, 1)
    mixed = np.outer(terms @ (w * phases.real) + 1j * (terms @ (w * phases.imag)), means.conj())
    terms *= np.abs(phases)
    own = (terms @ terms.T - mixed - mixed.conj().T + np.outer(means, means.conj()) * (w @ w)) / 2
    self_pairs = np.block([[own.real, own.imag], [-own.imag, own.real]])
    spectra = np.array([bands.products([*e, *-b]), bands.products([*b, *e])]) * harmonics.area - self_pairs
    window = bands.averaging @ grid.window(harmonics.ell)
    return spectra / window[:, None, None] / (w.sum() * sample.weight.sum())


# %% [markdown]
# ## The shift
#
# Let $H$ be the matrix that takes the data's products with the patterns to the amplitudes that are removed, and $C_b$
# the fields' spectra with their noise. The amplitudes pick up the sky and the noise of every band that their patterns
# reach. Their covariance, times the area, is $AKA^{\sf T}$ with
#
# $$ K = H\,\Big(\sum_{b'} \nu_{b'}\,g_{b'}\,C_{b'}\Big)\,H^{\sf T} . $$
#
# Squaring $f'$ then gives two terms, what is lost and what the wrong amplitudes put back:
#
# $$ \Delta C_b = -{\rm tr}(H g_b)\,\big(A\,C_b + C_b\,A^{\sf T}\big) + A\;{\rm tr}(K g_b)\,A^{\sf T} . $$
#
# Here $g_b$ is [decoupled](coupling.ipynb) from the mask, as the bandpowers are.

# %%
#| export
@dataclass(frozen=True)
class Sky:
    """The spectra that a fit of templates meets. Bands come first in each array."""

    fields: Sequence[Component]
    signal: np.ndarray  # among the fields
    noise: np.ndarray  # the same in all bands
    modes: np.ndarray  # ν
    largest: np.ndarray  # the signal on the scale of the whole survey
    area: float
    unmixing: np.ndarray  # of the bands, for EE + BB and for EE − BB

    def decoupled(self, spectra: np.ndarray) -> np.ndarray:
        e, b = spectra
        total, difference = (np.tensordot(m, x, 1) for m, x in zip(self.unmixing, (e + b, e - b)))
        return np.array([total + difference, total - difference]) / 2

    def of_kind(self, matrices: np.ndarray) -> np.ndarray:
        """For E and for B patterns, the spectra of the modes that they are."""
        kinds = np.array([field.name[-1] for field in self.fields])
        e, b = np.flatnonzero(kinds == "E"), np.flatnonzero(kinds == "B")
        found = np.zeros((2, *matrices.shape))
        for own, kind in zip(found, (e, b)):
            own[..., e[:, None], e] = own[..., b[:, None], b] = matrices[..., kind[:, None], kind]
        return found


class Deprojection(NamedTuple):
    """For each band."""

    shift: np.ndarray  # of the spectra among the fields
    share: np.ndarray  # of the modes that the templates stand for
    gathered: np.ndarray  # the same with each mode's part squared, which is less where they spread over bands
    excess: np.ndarray  # how much more power those modes have than the others


# %%
#| export
def deprojection(fit: TemplateFit, spectra: np.ndarray, sky: Sky) -> Deprojection:
    """What a fit does to a sky, given the spectra of its patterns."""
    solver, act = np.kron(np.eye(2), fit.removed[:, None] * fit.inverse), action(sky.fields, fit.target)
    products, means = (
        np.kron(np.eye(2), x) for x in (fit.products, np.outer(fit.products[0], fit.products[0]))
    )
    decoupled = sky.decoupled(spectra)
    seen = solver.T @ decoupled @ solver  # so that tr(K g) is a plain product with each term of K
    put_back = np.einsum("sbjk,jk,xy->sbxy", seen, products, sky.noise)
    put_back += np.einsum("sbjk,jk,xy->sbxy", seen, means, sky.of_kind(sky.largest).mean(axis=0))
    overlaps = np.einsum("sbjk,tcjk,c->sbtc", seen, spectra, sky.modes)
    put_back += np.einsum("sbtc,tcxy->sbxy", overlaps, sky.of_kind(sky.signal))
    is_b = np.array([field.name.endswith("B") for field in sky.fields])
    alike = is_b[:, None] == is_b

    total, share = sky.signal + sky.noise, np.einsum("jk,bkj->b", solver, decoupled[0])
    shift = act @ (np.where(is_b, put_back[1], put_back[0]) * alike) @ act.T
    shift -= share[:, None, None] * (act @ total + total @ act.T)
    left = np.eye(len(act)) - act
    gathered = sky.modes * np.einsum("bjk,bkj->b", parts := solver @ decoupled[0], parts)
    share, excess = share.clip(0, 0.5), symmetric_power(left @ total @ left.T - total, 1)
    return Deprojection(shift, share, gathered.clip(0, share), excess)


# %% [markdown]
# The simplest example has one wave as its template, in a band of 20 modes. Shear, alignment and noise all have power in
# it. The simulated shift is that of the formula, and far from zero.

# %%
from radiolens.population._patterns import TEMPLATES

rng, adding = np.random.default_rng(0), np.array([[1, 0], [0, 1], [1, 1]])
signal, noise = (adding @ np.array(c) @ adding.T for c in ([[2, -0.5], [-0.5, 1]], [[1, -1], [-1, 4]]))
skies = rng.multivariate_normal(np.zeros(3), signal + noise, (2000, 20))
fitted = skies.copy()
fitted[:, 0] -= skies[:, 0] @ action(fields, "polarization").T
shifts = (np.einsum("nmx,nmy->nxy", fitted, fitted) - np.einsum("nmx,nmy->nxy", skies, skies)) / 20

fields += [Component(name, 0) for name in ("gamma_B", "ia_B", "shape_B")]
wave = TemplateFit(TEMPLATES[:2], np.zeros(2), np.eye(2), np.eye(2), 0, np.array([False, True]))
spectra = np.zeros((2, 1, 4, 4))
spectra[0, 0, 1, 1] = spectra[1, 0, 3, 3] = 1 / 20  # the wave is an E mode, and i times it a B mode
sky = Sky(
    fields,
    np.kron(np.diag([1, 0]), signal)[None],
    np.kron(np.eye(2), noise),
    np.array([20]),
    np.zeros((6, 6)),
    1,
    np.ones((2, 1, 1)),
)
expected = deprojection(wave, spectra, sky).shift[0, :2, :2]
print(f"the shear's band moves by {quote(shifts[:, 0, 0], 3)}; predicted: {expected[0, 0]:.3f}")
assert agree(shifts[:, :2, :2], expected) and not agree(shifts[:, 0, 0], 0)


# %% [markdown]
# ## The errors
#
# In the modes of the templates, the shear has the noise of the shapes alone, which is several times its own. With
# such an excess $x$ over a power $C$, the variance $2C^2/\nu_b$ of a band gains
# $4Cx\,{\rm tr}(Hg_b)/\nu_b + 2x^2\,{\rm tr}(Hg_bHg_b)$.
#
# The same $K$ gives the errors of the amplitudes. The sky has its part in them: a beam that changes from pointing to
# pointing is matched by the cosmic shear about as well as by the noise.

# %%
#| export
def amplitude_covariance(fit: TemplateFit, spectra: np.ndarray | None, sky: Sky, field: int) -> np.ndarray:
    """What the sky adds to that of the real and then the imaginary amplitudes, in the units of one of its fields."""
    means = np.kron(np.eye(2), np.outer(fit.products[0], fit.products[0]))
    picked = means * sky.of_kind(sky.largest)[:, field, field].mean().clip(0)
    if spectra is not None:
        power = sky.of_kind(sky.signal)[..., field, field].clip(0)
        picked = picked + symmetric_power(np.einsum("sbjk,sb->jk", spectra, power * sky.modes), 1)
    inverse = np.kron(np.eye(2), fit.inverse)
    return inverse @ picked @ inverse / sky.area


# %%
assert np.allclose(amplitude_covariance(wave, spectra, sky, 1).diagonal(), [0, 1, 0, 0])

# %% [markdown]
# ## Where this stops holding
#
# - **Below the first band the spectra are not measured.** We continue them as $1/\ell$, down to the scale of the survey
#   or to $\ell = 15$.
# - **The correction is of first order in the share of modes.** With a single pointing, the templates are most of the
#   largest modes, and the lowest band is not to be trusted.
# - **All bins are taken to have the same footprint,** and the formulas are those of the paper's estimator.
