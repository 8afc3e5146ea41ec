# %% [markdown]
# # What to expect: Limber's spectra
#
# A measured spectrum means little until there is a prediction beside it. What spectra of shear and alignment does a
# given universe make?
#
# Both fields are the same matter, seen in projection. Shear is made by everything between us and a galaxy, and most
# by what lies half way. Alignment is made by the tides where the galaxy sits. So each is a sum over shells of
# matter, with weights of its own. On small angles, different shells are unrelated, and their powers simply add.
# That is Limber's approximation.
#
# *Checked against:* a universe with a closed form and, in [the tests](../../docs/validation.md), CAMB and CCL.

# %%
#| default_exp theory._limber

# %%
#| export
from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from radiolens.base._errors import InputError, check_number
from radiolens.base._splines import interpolating
from radiolens.theory._cosmology import Z_MAX, Cosmology, Universe, universe
from radiolens.theory._redshifts import NEAREST, Bin, checked_nz, count_below, shell_edges

# %%
from radiolens.report._style import BLUE, GREY, POWER, RED, multipole_axis, panels, picture, scaled

# %% [markdown]
# ## The two kernels
#
# Let $\chi$ be the comoving distance to the redshift $z$ in a flat universe, and $n(\chi)\,d\chi$ the share of a
# bin's galaxies in a shell. A field is $\int d\chi\,W(\chi)\,\delta_m$, where $\delta_m$ is the contrast of the
# matter's density. For shear the kernel is
#
# $$ W_\gamma(\chi) = \frac{3\Omega_m H_0^2}{2c^2}\,(1+z)\,\chi
#    \int_\chi^\infty d\chi'\,n(\chi')\,\Big(1 - \frac{\chi}{\chi'}\Big) , $$
#
# with $\Omega_m$ the density of matter and $H_0$ Hubble's constant. In the *nonlinear alignment model*, galaxies are
# stretched by the tidal field in which they formed:
#
# $$ W_\Gamma(\chi) = -A_{\rm IA}\,C_1\rho_c\,\frac{\Omega_m}{D(z)}\;n(\chi) . $$
#
# $D$ is the linear growth of structure, which is 1 today. By convention $C_1\rho_c = 0.0139$, so that the amplitude
# $A_{\rm IA}$ is near 1. The sign says that galaxies point towards a mass, while lensing draws them around it.
#
# We cut the line of sight into thin shells and count the galaxies in each, so sharp edges and single planes need no
# special care.

# %%
#| export
_SPEED_OF_LIGHT = 299792.458  # km/s
_C1_RHO = 5e-14 * 2.77536627e11  # C₁ in Mpc³/M☉h², times the critical density in M☉h²/Mpc³


def radial_kernels(
    edges: np.ndarray, sources: Sequence[Bin], cosmos: Universe, alignment: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """W per Mpc in the shells between redshifts `edges`: of every bin's shear, and then of each one's alignment.

    `alignment` gives the factor in front of n(χ), as a function of z.
    """
    z = (edges[1:] + edges[:-1]) / 2
    chi, depth = cosmos.distance(z), np.diff(cosmos.distance(edges))
    efficiency, density = np.zeros((2, len(sources), len(z)))
    for index, source in enumerate(sources):
        if isinstance(source, tuple):
            counts = np.diff(count_below(source, edges))
            share, behind = counts / counts.sum(), chi
            density[index] = share / depth
        else:
            share, behind = np.ones(1), cosmos.distance(np.array([source], dtype=float))
        efficiency[index] = share @ (1 - chi / behind[:, None]).clip(0)
    lensing = 1.5 * cosmos.omega_m * (cosmos.h0 / _SPEED_OF_LIGHT) ** 2 * (1 + z) * chi * efficiency
    return np.concatenate([lensing, alignment(z) * density])


def _tidal_response(cosmos: Universe, a_ia: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda z: -a_ia * _C1_RHO * cosmos.omega_m / cosmos.growth(z)


# %% [markdown]
# Here are the kernels of a near bin and a far one, in Planck's universe.

# %%
z = np.linspace(0, 1.6, 161)
near, far = ((z, np.exp(-(((z - centre) / 0.1) ** 2) / 2)) for centre in (0.45, 1.2))
planck, middles = universe(Cosmology()), (z[1:] + z[:-1]) / 2
kernels = 1e6 * radial_kernels(z, [near, far], planck, _tidal_response(planck, 1))

# %% tags=["hide-input"]
figure, axes = panels(size=(7, 3.4))
for index, (name, style) in enumerate((("near", "--"), ("far", "-"))):
    axes.plot(middles, kernels[index], style, color=BLUE, label=f"shear, {name} bin")
    axes.plot(middles, kernels[2 + index], style, color=RED, label=f"alignment, {name} bin")
axes.set(xlabel="redshift $z$", ylabel=r"kernel $W$ [$10^{-6}$ / Mpc]")
axes.legend(frameon=False)
picture(
    figure, "Shear's kernel is broad and positive, in front of a bin. Alignment's is narrow and negative."
)


# %% [markdown]
# The near bin's galaxies sit in the very matter that lenses the far bin. That overlap is what makes alignment
# dangerous: it correlates the shapes of galaxies that are gigaparsecs apart.
#
# ## Adding up the shells
#
# At the distance $\chi$, the multipole $\ell$ picks out the wavenumber $k = (\ell + 1/2)/\chi$. With $P(k, z)$ the
# spectrum of the matter, two fields $a$ and $b$ have
#
# $$ C^{ab}_\ell = s_\ell \int\frac{d\chi}{\chi^2}\,W_a W_b\,P\Big(\frac{\ell+1/2}{\chi}, z\Big) , $$
#
# $$ s_\ell = \frac{(\ell+2)(\ell+1)\,\ell\,(\ell-1)}{(\ell+1/2)^4} . $$
#
# The factor $s_\ell$ belongs to spin-2 fields on a sphere, and is within 1% of 1 from $\ell = 16$ on.

# %%
#| export
def integrate(
    ell: np.ndarray, sources: Sequence[Bin], cosmos: Universe, alignment: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Limber integrals, without the factor in ℓ, among the shear of every bin and then the alignment of each."""
    edges = shell_edges(sources)
    z = (edges[1:] + edges[:-1]) / 2
    chi, depth = cosmos.distance(z), np.diff(cosmos.distance(edges))
    kernels = radial_kernels(edges, sources, cosmos, alignment) * np.sqrt(depth) / chi
    wavenumber = (ell[:, None] + 0.5) / chi
    power = cosmos.power(z, wavenumber)
    return (kernels[:, None] * kernels) @ power.T


# %% [markdown]
# A toy universe can be done by hand. Take $\chi = cz/H_0$ and $P = k^{-1}(1+z)^{-2}$, with all sources at $\chi_s$.
# The integrand is then $\chi\,(1-\chi/\chi_s)^2$ times a constant, and
#
# $$ \frac{C^{\gamma\gamma}_\ell}{s_\ell} = \Big(\frac{3\Omega_m H_0^2}{2c^2}\Big)^2
#    \frac{\chi_s^2}{12\,(\ell+1/2)} . $$

# %%
radius, ell = _SPEED_OF_LIGHT / 70, np.array([10, 1000])
toy = Universe(0.3, 70, lambda z: radius * z, np.ones_like, lambda z, k: 1 / (k * (1 + z) ** 2))
for plane in (0.01, 0.3, 2.0):
    by_hand = (1.5 * 0.3 / radius**2) ** 2 * (radius * plane) ** 2 / (12 * (ell + 0.5))
    assert np.allclose(integrate(ell, [plane], toy, np.zeros_like)[0, 0] / by_hand, 1, atol=1e-4)


# %% [markdown]
# ## The spectra of a survey
#
# For the real universe, $P$ is CAMB's, with the halofit of Takahashi et al. (2012). There are three kinds of
# spectrum.

# %%
#| export
class LimberSpectra(NamedTuple):
    """E-mode spectra, each of shape (bins, bins, multipoles).

    `gg` is shear with shear, `ii` alignment with alignment, and `gi[i, j]` the shear of bin i with the
    alignment of bin j.
    """

    gg: np.ndarray
    gi: np.ndarray
    ii: np.ndarray


# %% [markdown]
# A single plane of sources will do for shear. It will not for alignment, whose spectrum grows without limit as a
# bin gets thinner, because less of it averages away.

# %%
#| export
Sources = float | tuple[ArrayLike, ArrayLike]  # the redshift of a plane, or z and n(z)


def _checked_bins(sources: Sequence[Sources], a_ia: float) -> list[Bin]:
    if isinstance(sources, Real) or not len(sources):
        raise InputError("sources must be a list with one entry for each bin, as in [1.0] or [(z, nz)].")
    planes = [source for source in sources if isinstance(source, Real)]
    for plane in planes:
        check_number("z_source", plane, at_least=NEAREST, at_most=Z_MAX)
    if planes and a_ia:
        raise InputError("The alignment model (--a-ia) diverges for a single plane. Give an n(z) (--nz).")
    return [float(source) if isinstance(source, Real) else checked_nz(source) for source in sources]


# %% [markdown]
# The spectra are smooth, so we integrate at 160 multipoles and interpolate between them.

# %%
#| export
def limber_spectra(
    ell: ArrayLike, sources: Sequence[Sources], *, a_ia: float = 0.0, cosmology: Cosmology | None = None
) -> LimberSpectra:
    """Shear and alignment spectra of one or more redshift bins.

    Parameters
    ----------
    ell
        The multipoles, from 0 to 10⁶. They need not be whole.
    sources
        One entry for each bin: a redshift for a single plane, or a pair of arrays z and n(z).
    a_ia
        Amplitude of the nonlinear alignment model, with C₁ρ_c = 0.0139. It needs an n(z) in every bin.
    cosmology
        Planck 2018 unless given.
    """
    ell = np.atleast_1d(np.asarray(ell, dtype=float))
    if ell.ndim != 1 or not np.all((ell >= 0) & (ell <= 1e6)):
        raise InputError("ell must be a list of multipoles between 0 and 1,000,000.")
    check_number("a_ia", a_ia)
    bins = _checked_bins(sources, a_ia)

    cosmos = universe(cosmology or Cosmology())
    nodes = np.geomspace(1, 1e6, 160)
    table = integrate(nodes, bins, cosmos, _tidal_response(cosmos, a_ia))
    at = ell.clip(1)
    spin_factor = (at + 2) * (at + 1) * at * (at - 1) / (at + 0.5) ** 4
    cl = interpolating(np.log(nodes), table * nodes)(np.log(at)) / at * spin_factor
    n = len(bins)
    return LimberSpectra(cl[:n, :n], cl[:n, n:], cl[n:, n:])


# %%
ell = np.geomspace(20, 5000, 60)
gg, gi, ii = limber_spectra(ell, [near, far], a_ia=1)

# %% tags=["hide-input"]
figure, axes = panels(1, 2, size=(7.5, 3.6), sharey=True)
for panel, (i, j), title in zip(axes, ((0, 0), (1, 0)), ("near bin with itself", "far bin with near bin")):
    panel.plot(ell, scaled(ell, gg[i, j]), color=BLUE, label=r"$\gamma\gamma$")
    panel.plot(
        ell, scaled(ell, -gi[i, j] - gi[j, i]), "--", color=GREY, label=r"$-(\gamma\Gamma + \Gamma\gamma)$"
    )
    panel.plot(ell, scaled(ell, ii[i, j]), ":", color=RED, label=r"$\Gamma\Gamma$")
    panel.set(title=title, yscale="log", ylim=(1e-8, 2e-4))
    multipole_axis(panel)
axes[0].set(ylabel=POWER)
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
picture(figure, "The cross term takes power away, most of all between the two bins.")

# %% [markdown]
# Shapes alone measure $\gamma\gamma + \gamma\Gamma + \Gamma\gamma + \Gamma\Gamma$. Within the near bin the two
# kinds of alignment term partly cancel. Between the bins only the negative one is left, and it takes away a good
# part of the signal. The polarization measures each curve by itself.
#
# Two more checks: a thin bin is a plane, and a foreground's alignment anticorrelates with the shear behind it, but
# not the reverse.

# %%
spectra = limber_spectra([100, 1000], [([0.3, 0.5], [1, 1]), ([0.999, 1.001], [1, 1])], a_ia=1)
assert np.allclose(spectra.gg[1, 1] / limber_spectra([100, 1000], [1.0]).gg[0, 0], 1, atol=1e-3)
assert (spectra.gi[1, 0] < 0).all() and (spectra.gi[0, 1] == 0).all()

# %% [markdown]
# ## Mocks and forecasts
#
# Both use these spectra. Unless $A_{\rm IA}$ is given, their alignment is the paper's toy,
# $C^{\Gamma\Gamma} = r_1 C^{\gamma\gamma}$ and $C^{\gamma\Gamma} = r_2 C^{\gamma\gamma}$, with two constants.
#
# [A forecast](../guides/forecast.ipynb) counts $f_{\rm sky}(2\ell+1)$ Gaussian modes at each multipole, where
# $f_{\rm sky}$ is the share of the sky that is surveyed. With $N$ [the derived noise](../paper/06_noise.ipynb) of one
# galaxy over the number of galaxies per steradian,
#
# $$ {\rm Var}\,\hat C_\ell = \frac{2\,(C_\ell + N)^2}{f_{\rm sky}\,(2\ell+1)} . $$
#
# Polarization "pays" where its error on the amplitude of the shear spectrum is below that of the optical shapes,
# with their bias from unmodelled alignment added in quadrature.
#
# ## Where this stops holding
#
# - **On the largest angles,** a wave is as long as a kernel is deep, and shells are no longer unrelated. That comes
#   sooner for alignment in a thin bin than for shear.
# - **On the smallest,** halofit is a fit to simulations without gas or stars, and beyond $k = 20$/Mpc we continue
#   it as a power law. Near sources reach those scales at low multipoles.
# - **The universe is flat,** sources end at $z = 6$, and a plane lies at $z = 0.01$ or more.
# - **The alignment model is a convention.** It was made for elliptical galaxies, and discs need not follow it. The
#   estimators do not assume it.
