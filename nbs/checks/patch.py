# %% [markdown]
# # A small survey to check against
#
# The pages on maps and spectra share one toy: a square of 2.7° with a cut corner, two holes and uneven depth. Its
# shear comes from NumPy's Fourier transform alone.

# %%
#| default_exp checks._patch

# %%
#| export
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from radiolens.base._angles import ARCMIN
from radiolens.report._style import Look, multipole_axis, panels
from radiolens.sky._flat import FlatGrid, deproject
from radiolens.sky._geometry import Located
from radiolens.sky._sums import Rows, Sums

GRID = FlatGrid((0.5, 0.0), 32, 32, 5 * ARCMIN)


# %% [markdown]
# The density of galaxies rises threefold from west to east.

# %%
#| export
def holed_patch(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """RA and Dec of galaxies on `GRID`, in radians."""
    x, y, chance = rng.uniform(-1, 1, (3, 4 * count + 100))
    holes = (np.hypot(x - 0.4, y - 0.3) < 0.25) | (np.hypot(x + 0.3, y + 0.5) < 0.15) | (y - x > 1.3)
    kept = np.flatnonzero(~holes & (np.abs(chance) < (2 + x) / 3))[:count]
    half = GRID.nx * GRID.pixel / 2
    return deproject(GRID.centre, half * x[kept], half * y[kept])


# %% [markdown]
# The shear is cut from a square four times as wide, so it is not periodic, and has modes larger than the patch. It is
# constant within a pixel, so it has no pixel window.

# %%
#| export
def random_shear(spectrum: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """γ₁ + iγ₂ in each pixel of `GRID`: Gaussian, pure E, and with no power that the pixels cannot carry."""
    steps = np.fft.fftfreq(4 * GRID.nx, GRID.pixel / (2 * np.pi))
    k = steps + 1j * steps[:, None]
    power = np.where((k != 0) & (np.abs(k) < GRID.highest), spectrum(np.abs(k)), 0)
    e_modes = np.fft.fft2(rng.standard_normal(k.shape)) * np.sqrt(power) / GRID.pixel
    return np.fft.ifft2(e_modes * np.exp(2j * np.angle(k)))[: GRID.ny, : GRID.nx].ravel()


# %% [markdown]
# All galaxies have the weight 1.

# %%
#| export
def add_up(where: Located, fields: np.ndarray, *, levels: int = 0) -> Sums:
    """The sums of galaxies that have the first few of γ₁, γ₂, α, Γ₁ and Γ₂. `levels` is that of `where`."""
    values = np.zeros((6, len(where.pixel)))
    values[0], values[1 : 1 + len(fields)] = 1, fields
    sums = Sums(1, GRID.size, GRID.rescaled(levels).size)
    sums.add_rows(Rows(0, values, where))
    return sums


# %% [markdown]
# A flat spectrum $C$ up to $\ell_{\max}$ has the variance $C\,\ell_{\max}^2/4\pi$.

# %%
from radiolens.checks._samples import agree

rng = np.random.default_rng(0)
variances = [np.mean(np.abs(random_shear(np.ones_like, rng)) ** 2) for _ in range(50)]
assert agree(variances, GRID.highest**2 / (4 * np.pi))
assert add_up(GRID.locate(*holed_patch(1000, rng)), np.ones((2, 1000))).maps[0, :, :3].sum() == 3000


# %% [markdown]
# Each way to find the errors is judged by one figure.

# %%
#| export
def errors_over_scatter(
    ell: np.ndarray, series: Sequence[tuple[Look, np.ndarray]], error: float = 0.0
) -> Figure:
    """Each series has its look, and its ratios for EE and for BB. `error` is their relative one."""
    figure, axes = panels(1, 2, size=(7.5, 3.4), sharey=True)
    for number, (panel, name) in enumerate(zip(axes, ("EE", "BB"))):
        for look, ratios in series:
            panel.errorbar(ell, ratios[number], error * ratios[number], markersize=4, linewidth=1, **look)
        panel.axhline(1, color="black", linewidth=0.5)
        panel.set(title=name)
        multipole_axis(panel)
        panel.set_xticks([300, 500, 1000])
    axes[0].set(ylabel="error / scatter between skies")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


# %%
assert len(errors_over_scatter(np.array([300, 900]), [({"label": "ours"}, np.ones((2, 2)))]).axes) == 2
