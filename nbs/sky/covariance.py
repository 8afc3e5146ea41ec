# %% [markdown]
# # Error bars: the Gaussian covariance
#
# How far would [the bandpowers](coupling.ipynb) move if we could observe another sky, with other galaxies?
#
# A band holds a finite number of modes, and its power is the variance of that small sample. So it is uncertain even
# with no noise at all, and noise adds to the power that scatters, although [its mean is removed](selfpairs.ipynb).
# On a periodic square with even depth, a band of $\nu$ real modes with signal $C$ and noise $N$ has
#
# $$ {\rm Var}\,\hat C = \frac{2}{\nu}\,(C + N)^2 . $$
#
# A survey changes this in two ways. The mask leaves fewer independent modes, and shares them between neighbouring
# bands. And where the depth is uneven, signal and noise lie differently on the sky.
#
# *Checked against:* that formula, the scatter of 600 skies and, in [the tests](../../docs/validation.md), larger
# ensembles.

# %%
#| default_exp sky._covariance

# %%
#| export
from functools import partial

import numpy as np

from radiolens.base._errors import InputError
from radiolens.base._linalg import symmetric_power
from radiolens.base._parallel import progress
from radiolens.population._moments import symmetric
from radiolens.sky._bands import Bands
from radiolens.sky._coupling import Coupling, own_and_mixed
from radiolens.sky._fiducial import SLOPES, power_laws, smooth_fields
from radiolens.sky._selfpairs import self_pair_cells, self_pair_patterns
from radiolens.sky._spectra import Components
from radiolens.sky._sums import Sums

# %%
from dataclasses import replace

from radiolens.checks._patch import GRID, add_up, errors_over_scatter, holed_patch, random_shear
from radiolens.report._style import BLUE, GREY, picture
from radiolens.sky._edges import with_guards
from radiolens.sky._flat import deproject
from radiolens.sky._selfpairs import pseudo_spectra


# %% [markdown]
# ## Power, place by place
#
# Think of the survey as many small patches, each even in itself. Around the point $\mathbf{x}$, the maps of the
# fields $i$ and $h$ have the cross-power
#
# $$ T_{ih}(\mathbf{x}) = W_i(\mathbf{x})\,W_h(\mathbf{x})\,C_{ih} + V_{ih}(\mathbf{x}) . $$
#
# $W_i$ is the sum of the weights per unit area in the layer of field $i$, $C_{ih}$ is the sky's spectrum, and
# $V_{ih}$ is the sum of the self-pairs per unit area, over the galaxies that the two fields share. Twice the galaxies
# give four times the signal and twice the noise.
#
# For Gaussian modes, a product of four averages to a sum of products of two. The pseudo-spectra of a band then have
#
# $$ {\rm Cov}\big(\tilde C_{ij}, \tilde C_{hk}\big) = \frac{1}{\nu}\,
#    \big\langle T_{ih}T_{jk} + T_{ik}T_{jh}\big\rangle_{\rm sky} . $$
#
# Whatever the spectra, this needs only the sky averages of $WW\cdot WW$, $WW\cdot V$ and $V\cdot V$. We take them
# over cells of some fifty galaxies: wherever signal matters, the modes are larger than that.

# %%
#| export
def _own_products(sums: Sums) -> np.ndarray:
    """The products of two self-pairs of one and the same galaxy, in the order of `self_pair_cells`."""
    first_shared = 5 * len(sums.products)
    own = np.zeros((first_shared + 4 * len(sums.shared),) * 2)
    pairs = [0, 1, 2, 3, 4, 6, 8, 9, 10, 11]  # the rows of `Shared.products` that are no weights
    for n, ((a, b), shared) in enumerate(sums.shared.items()):
        at = [*(5 * a + np.arange(5)), 5 * b, *(first_shared + 4 * n + np.arange(4))]
        own[np.ix_(at, at)] = symmetric(shared.products)[np.ix_(pairs, pairs)]
    for layer, products in enumerate(sums.products):
        own[5 * layer : 5 * layer + 5, 5 * layer : 5 * layer + 5] = symmetric(products[:5, :5])
    return own


# %%
#| export
class Overlaps:
    """Sky averages of W W for each pair of layers, and of products of two of all the W W and V."""

    def __init__(self, sums: Sums, components: Components, cell_area: float, area: float) -> None:
        self.components, pairs = components, components.layer_pairs
        filled, w = sums.cells[..., 0].any(axis=0), sums.cells[..., 0]
        weights = [(w[a] * w[b] - sums.shot(a, b))[filled] / cell_area**2 for a, b in pairs]
        templates = np.array(weights + [cells[filled] / cell_area for cells in self_pair_cells(sums)])
        self.products = templates @ templates.T * cell_area / area
        # A galaxy's pair with itself is not in the spectra.
        self.products[len(pairs) :, len(pairs) :] -= _own_products(sums) / (cell_area * area)

        self.weight = np.zeros((len(w), len(w)))
        for (a, b), template in zip(pairs, weights):
            self.weight[a, b] = self.weight[b, a] = template.sum() * cell_area / area
            if self.weight[a, b] <= 0:
                first, second = components.bins_of((a, b))
                raise InputError(
                    f"Redshift bins {first} and {second} do not overlap on the sky. Analyze them apart."
                )
        autos = [pairs.index((a, a)) for a in range(len(w))]
        self.sky_share = self.weight.diagonal() ** 2 / self.products.diagonal()[autos]

    def per_weight(self, pseudo: np.ndarray) -> np.ndarray:
        """Pseudo-spectra over the measured components, in the units of true spectra."""
        layers = self.components.layers
        return pseudo / self.weight[layers[:, None], layers]


# %% [markdown]
# `sky_share` is $\langle W^2\rangle^2/\langle W^4\rangle$, the share of the modes that the signal keeps. Our patch
# with holes covers 87% of its square. Its uneven depth makes it worth much less.

# %%
rng, area, count = np.random.default_rng(0), GRID.size * GRID.pixel**2, 10_000
cell_area = GRID.rescaled(1).pixel ** 2
where = GRID.locate(*holed_patch(count, rng), levels=1)
weights = add_up(where, np.zeros((2, count)), levels=1)
components = Components([False])  # one spin-2 field: EE, EB and BB
print(f"The patch is worth {Overlaps(weights, components, cell_area, area).sky_share[0]:.0%} of its square.")


# %% [markdown]
# Each $T$ is a sum of those few maps, with the spectra as coefficients. So the average for all pairs of spectra in
# a band is a product of small matrices.

# %%
#| export
def _amplitudes(
    components: Components, overlaps: Overlaps, signal: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """⟨T_ih T_jk + T_ik T_jh⟩ in one band, for all reported pairs (i, j) and (h, k).

    `signal` is the mean over the band's modes, and `spread` the root mean square about that.
    """
    layers, (rows, columns) = components.layers, np.triu_indices(len(components.every))
    low, high = np.minimum.outer(layers, layers), np.maximum.outer(layers, layers)
    between = np.array([(low == a) & (high == b) for a, b in components.layer_pairs])

    def mean_products(terms: np.ndarray) -> np.ndarray:
        coefficients = (components.extend @ terms @ components.extend.T)[:, rows, columns]
        return coefficients.T @ overlaps.products[: len(terms), : len(terms)] @ coefficients

    means = mean_products(np.concatenate([signal * between, self_pair_patterns(components)]))
    means += mean_products(spread * between)
    entry = np.zeros((len(components.every),) * 2, int)
    entry[rows, columns] = entry[columns, rows] = np.arange(len(rows))
    i, j = components.first[:, None], components.second[:, None]
    return means[entry[i, i.T], entry[j, j.T]] + means[entry[i, j.T], entry[j, i.T]]


# %% [markdown]
# ## Which signal?
#
# The formula needs the true $C$, and we have only the measured one. Used as it is, it would give a small error to
# each band that happened to fall low, and any fit would be pulled down. So we use a smoothed copy: a power law
# times a gentle function of $\ln\ell$, in which a band with few modes leans on its neighbours. Where the shapes
# have a layer of their own, their smooth signal is still the sum of the shear's and the alignment's.
#
# It is the pseudo-spectra that scatter, and in those a power law is no longer one. The mask adds to the lowest bands
# what it takes from the longer waves, and the pixels lower the highest. So the power laws go through both.

# %%
#| export
def _coupled_laws(coupling: Coupling) -> np.ndarray:
    """Of shape (slopes, bands). They level off for waves that are much longer than the map."""
    harmonics, layer = coupling.bands.harmonics, coupling.components.shape_layers[0]
    laws = power_laws(np.hypot(harmonics.ell, np.pi / np.sqrt(harmonics.area))) * coupling.window
    return laws[:, 1:] @ coupling.rows[layer, layer][0, :, 1:].T


# %% [markdown]
# A steep spectrum also changes within a band, and the variance goes with the mean of its square. For $\ell^{-2}$ across
# a factor of two, that is 17% above the square of its mean. We take each field's slope from the neighbouring bands.

# %%
#| export
def _within_bands(bands: Bands, slopes: np.ndarray) -> np.ndarray:
    """Of a power law, over its bandpower: the mean and the spread that count for the variance of each band.

    `slopes` has the shape (bands, fields), and the result (2, bands, fields).
    """
    found, harmonics = np.empty((2, *slopes.shape)), bands.harmonics
    counts = harmonics.modes_in_ring
    for band, averaging in enumerate(bands.averaging):
        rings = np.flatnonzero(averaging)
        laws = harmonics.ell[rings, None].clip(1) ** slopes[band]
        laws /= averaging[rings] @ laws
        shares = averaging[rings] ** 2 / counts[rings] * bands.modes[band]
        found[:, band] = shares @ laws, np.sqrt(shares @ (laws - shares @ laws) ** 2)
    return found


# %%
octave = Bands(replace(GRID, nx=256, ny=256).harmonics(2000), np.array([1000, 2000]))
mean, spread = _within_bands(octave, np.array([[-2.0]])).ravel()
assert np.isclose(mean, 1) and np.isclose(1 + spread**2, 9 / (16 * np.log(2) ** 2), rtol=1e-3)


# %%
#| export
def _signal(
    coupling: Coupling, overlaps: Overlaps, pseudo: np.ndarray, noise: np.ndarray, reported: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth, positive spectra in all bands, still coupled by the mask, and their spread within each."""
    components, bands = coupling.components, coupling.bands
    signal, level = overlaps.per_weight(pseudo), overlaps.per_weight(noise[-1])
    modes, above = np.outer(overlaps.sky_share, bands.modes), bands.edges[:-1] > 0
    ell, laws = bands.ell[above], _coupled_laws(coupling)[:, above]
    smooth = smooth_fields(components, ell, signal[above], level, modes[:, above], laws)

    slopes, guards = np.zeros((len(above), len(components.fields))), np.ones(len(above), bool)
    if len(ell) > 1:
        powers = smooth.diagonal(axis1=1, axis2=2).clip(1e-300)
        slopes[above] = np.gradient(np.log(powers), np.log(ell), axis=0).clip(SLOPES.min(), 0)
    guards[reported] = False
    slopes[guards] = 0
    scaled = components.observe * np.sqrt(_within_bands(bands, slopes))[:, above, None]
    spread = np.zeros_like(signal)
    signal[above], spread[above] = scaled @ smooth @ scaled.swapaxes(2, 3)
    signal[~above] = symmetric_power(signal[~above], 1)  # the mean fields follow no power law
    return signal, spread


# %% [markdown]
# ## From one band to all
#
# The mask shares a band's scatter among its neighbours, much as it shares its power. With $M$ the
# [matrix of the coupling](coupling.ipynb), let
#
# $$ K_{bb'} = \sqrt{\frac{\nu_b}{\nu_{b'}}}\;\frac{M_{bb'}}{\langle WW\rangle_{\rm sky}} , $$
#
# made symmetric and with no pixel window. Its square root spreads each band's scatter, and $M^{-1}$ then takes
# pseudo-spectra to bandpowers:
#
# $$ {\rm Cov}(\hat C) = L\;\big\langle TT + TT\big\rangle_{\rm sky}\,L^{\sf T} , \qquad
#    L = M^{-1}\,\nu^{-1/2}\,K^{1/2} . $$
#
# The middle factor and $\nu$ are diagonal in the bands. This is a *narrow-kernel approximation*: it takes the
# spectrum for constant over the range of multipoles that the mask mixes.

# %%
#| export
def _sharing(coupling: Coupling, overlaps: Overlaps, reported: slice, layers: tuple[int, int]) -> np.ndarray:
    """L, for the four kinds of spectrum of a pair of layers."""
    bands = coupling.bands
    root = np.sqrt(bands.modes)
    shared = root[:, None] * (coupling.rows[layers] @ bands.member.T) / root / overlaps.weight[layers]
    symmetrical = (shared + shared.swapaxes(1, 2)) / 2
    return coupling.inverses[layers][:, reported] / root @ symmetric_power(symmetrical, 0.5)


# %%
#| export
def gaussian_covariance(
    coupling: Coupling, overlaps: Overlaps, pseudo: np.ndarray, noise: np.ndarray, reported: slice
) -> np.ndarray:
    """The covariance of the reported bandpowers, in the order (pair, band)."""
    components, signal = coupling.components, list(zip(*_signal(coupling, overlaps, pseudo, noise, reported)))
    amplitudes = [_amplitudes(components, overlaps, *one) for one in progress(signal, "covariance")]
    spread = coupling.operator(partial(_sharing, coupling, overlaps, reported))
    pairs, solved = len(components.pairs), len(signal)
    count = spread.shape[0] // pairs
    covariance = np.empty((pairs * count, pairs * count))
    for band in range(count):  # spread · amplitudes · spreadᵀ, without holding all of the middle product
        rows = spread[band::count].tocsc()
        middle = np.stack(
            [(rows[:, source::solved] @ one).T for source, one in enumerate(amplitudes)], axis=1
        )
        covariance[band::count] = (spread @ middle.reshape(pairs * solved, pairs)).T
    return covariance


# %% [markdown]
# To weigh several fields against each other, the diagonal for one spectrum is enough.

# %%
#| export
def band_variances(
    coupling: Coupling, overlaps: Overlaps, reported: slice, layers: tuple[int, int], signal: np.ndarray
) -> np.ndarray:
    """Roughly, of the first spectrum between two layers. `signal` is that of each layer, in the reported bands."""
    pairs, powers = coupling.components.layer_pairs, np.zeros((2, len(overlaps.products), signal.shape[1]))
    for power, layer in zip(powers, layers):
        power[pairs.index((layer, layer))], power[len(pairs) + 5 * layer] = signal[layer], 1
    amplitude = (powers[0] * (overlaps.products @ powers[1])).sum(axis=0) * (1 + (layers[0] == layers[1]))
    return amplitude * (own_and_mixed(_sharing(coupling, overlaps, reported, layers))[2:] ** 2).sum(
        axis=(0, 2)
    )


# %% [markdown]
# On a periodic square with no signal, $n$ galaxies per steradian of variance $\sigma^2$ have $N = \sigma^2/n$, and
# we must get the formula at the top of the page. We do, to within the shot noise of the positions.

# %%
wanted = [270, 410, 560, 730, 920, 1140, 1400]

even = GRID.locate(*deproject(GRID.centre, *rng.uniform(-0.5, 0.5, (2, count)) * area**0.5), levels=1)
sums = add_up(even, rng.choice([-0.2, 0.2], (2, count)), levels=1)
bands = Bands(replace(GRID, periodic=True).harmonics(wanted[-1]), np.array(wanted))
_, noise = pseudo_spectra(sums, components, bands)
coupling = Coupling(sums, components, bands, np.ones(wanted[-1]))
found = gaussian_covariance(
    coupling, Overlaps(sums, components, cell_area, area), 0 * noise, noise, slice(None)
)

textbook = 2 / bands.modes * (0.2**2 * area / count) ** 2
assert np.allclose(found.diagonal()[:6] / textbook, 1, atol=4 / np.sqrt(count))


# %% [markdown]
# Now the patch with holes, and a signal that outweighs the noise in the lowest bands and falls below it in the
# highest. We observe 600 skies, and ask the first 40 what they take their own errors to be.

# %%
def spectrum(ell):
    return 5e-8 / (1 + (ell / 400) ** 2)


edges, reported = with_guards(wanted, area, GRID.highest)
bands = Bands(GRID.harmonics(edges[-1]), edges)
coupling = Coupling(weights, components, bands, np.ones(edges[-1]))
decoupling, bandpowers, covariances = coupling.decoupling(reported), [], []
for sky in range(600):
    shear = random_shear(spectrum, rng)[where.pixel]
    sums = add_up(where, rng.normal([shear.real, shear.imag], 0.2), levels=1)
    pseudo, noise = pseudo_spectra(sums, components, bands)
    bandpowers.append(decoupling @ components.listed(pseudo).ravel())
    if sky < 40:
        overlaps = Overlaps(sums, components, cell_area, bands.harmonics.area)
        covariances.append(gaussian_covariance(coupling, overlaps, pseudo, noise, reported))

# %% [markdown]
# We allow the approximation a tenth, beyond the chance of 600 skies. Beside the quoted errors we draw the formula
# for an even survey of the same area and number of galaxies.

# %%
scatter = np.std(bandpowers, axis=0, ddof=1).reshape(3, -1)
quoted = np.sqrt(np.mean(covariances, axis=0).diagonal()).reshape(3, -1)
chance = 1 / np.sqrt(2 * 600)
assert np.abs(quoted / scatter - 1).max() < 0.1 + 4 * chance

ell, covered = bands.ell[reported], 0.87 * area
modes = np.diff(np.square(wanted)) * covered / (4 * np.pi)
even_errors = [np.sqrt(2 / modes) * (signal + 0.2**2 * covered / count) for signal in (spectrum(ell), 0)]

# %% tags=["hide-input"]
even = {"color": GREY, "marker": "s", "label": "as if the survey were even"}, even_errors / scatter[::2]
ours = {"color": BLUE, "marker": "o", "label": "Gaussian covariance"}, (quoted / scatter)[::2]
figure = errors_over_scatter(ell, [even, ours], chance)
picture(
    figure,
    "The Gaussian covariance follows the scatter. The formula for an even survey gives too small errors.",
)


# %% [markdown]
# The formula for an even survey is too hopeful everywhere, and by more than a factor of two for the longest B
# modes, which inherit scatter from E. Ours is within about 15%. This small, ragged patch is a hard case for it,
# because the mask's kernel is as wide as the bands: the errors come out low in some bands of E, and high in the
# last of B.
#
# ## The error of the model
#
# The estimators depend on $b_p$, the response of the polarization to alignment, which is fitted and has an error.
# If that makes $\hat\Gamma$ too large by a share $\eta$, it makes $\hat\gamma$ too small by $\eta\Gamma$, since
# their sum is the average shape. To first order,
#
# $$ \Delta C^{\gamma\gamma} = -2\eta\,C^{\gamma\Gamma} , \qquad \Delta C^{\Gamma\Gamma} = 2\eta\,C^{\Gamma\Gamma} , $$
#
# $$ \Delta C^{\gamma\Gamma} = \eta\,\big(C^{\gamma\Gamma} - C^{\Gamma\Gamma}\big) , $$
#
# in all bands at once. The scale of $\hat\alpha$ has a like error. Each redshift bin adds these two modes to the
# covariance.

# %%
#| export
def calibration_modes(components: Components, signal: np.ndarray, index: int) -> np.ndarray:
    """The change in the listed spectra for a unit relative error in the scale of a bin's Γ̂, and of its α̂."""
    change, at = np.zeros((2, *signal.shape[1:])), components.of_layer(index)
    if components.separated[index]:
        change[0, at[3:], at[3:]], change[0, at[:2], at[3:]], change[1, at[2], at[2]] = 1, -1, 1
    return np.array([components.listed(one @ signal + signal @ one.T).ravel() for one in change])


# %% [markdown]
# With $C^{\gamma\gamma} = 5$, $C^{\Gamma\Gamma} = 2$ and $C^{\gamma\Gamma} = -1$, these three spectra move as the
# formulas say. The average shape's does not move at all.

# %%
components, signal = Components([True]), np.diag([5.0, 0, 3, 2, 0])
signal[0, 3] = signal[3, 0] = -1
names = [tuple(components.every[k].name for k in pair) for pair in components.pairs]
moved = {
    name: value for name, value in zip(names, calibration_modes(components, signal[None], 0)[0]) if value
}
assert moved == {("gamma_E", "gamma_E"): 2, ("ia_E", "ia_E"): 4, ("gamma_E", "ia_E"): -3}

# %% [markdown]
# ## A covariance from mocks
#
# `--mocks N` replaces the approximation with an experiment. Each mock turns and mirrors the catalogue's own
# galaxies at random, which erases the sky's signal, and adds Gaussian fields with the smoothed spectra. That keeps
# the positions, the weights and whatever is not Gaussian about the galaxies.
#
# The result is the plain sample covariance. An inverse of it needs more mocks than bandpowers, and the usual
# correction for their number. The error of the model is added to either covariance. The null tests always use the
# Gaussian one.
#
# ## Where this stops holding
#
# - **The fields are taken for Gaussian.** Real matter is clumped, which adds to the errors of small, deep fields, and
#   so do the modes that are larger than the survey. See [which errors to use](../mock/errors.ipynb).
# - **The smoothed signal is itself measured,** so the errors vary from sky to sky, most where the modes are few.
