# %% [markdown]
# # `forecast`
#
# Expected spectra and errors by counting modes, with no simulation. A survey over a share $f$ of the sky has
# $f\,(2\ell+1)$ modes at each multipole, each with the covariance of signal plus noise. A signal-to-noise is that of
# the amplitude of a field's E-mode spectra among all bins.

# %%
#| default_exp _forecast

# %%
#| export
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from radiolens.base._aliases import Json
from radiolens.base._angles import ARCMIN, SQUARE_DEGREE
from radiolens.base._errors import InputError, check_number
from radiolens.base._files import PathLike
from radiolens.mock._survey import Survey, area_of, bins_of, faults_of, input_files, resolve, settings_of
from radiolens.report._folder import replacing
from radiolens.report._tables import as_summary, spectra_table, write_summary
from radiolens.sky._edges import MAX_BANDS, check_band_widths, check_size, checked_edges, default_edges
from radiolens.sky._joint import ASSUMPTION, JOINT_SPECTRA, joint_noise
from radiolens.sky._spectra import Components
from radiolens.theory._gain import noise_gain
from radiolens.theory._model import GalaxyModel, measured_covariance

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

FILES = ("summary.json", "spectra.ecsv", "optical.ecsv", "forecast.png", "forecast.pdf")
_NODES = 32  # multipoles at which a wide band is sampled


# %% [markdown]
# The polarized sample and the optical one differ only in their fields and their noise, so one class serves both.

# %%
#| export
class _Expected:
    """The bandpowers of one sample of galaxies, whose noise for one galaxy per steradian is `noise`."""

    def __init__(self, survey: Survey, edges: Sequence[int], noise: np.ndarray, density: float) -> None:
        shares = [share for share, _ in bins_of(survey)]
        self.components = components = Components([len(noise) == 5] * len(shares))
        self.edges = np.array(edges)
        self.noise = np.kron(np.diag(1 / np.array(shares)), noise * ARCMIN**2 / density)
        cuts = np.array([np.linspace(low, high, _NODES + 1).round() for low, high in zip(edges, edges[1:])])
        self.ell = (cuts[:, 1:] + cuts[:, :-1] - 1) / 2
        counts = np.diff(cuts**2)  # Σ(2ℓ + 1) between the cuts
        self.modes = counts.sum(axis=1) * area_of(survey) * SQUARE_DEGREE / (4 * np.pi)
        self.shares = counts / counts.sum(axis=1, keepdims=True)
        signal = components.matrices(survey.spectra(self.ell.ravel()), self.ell.size)
        self.cl = (components.listed(signal).reshape(-1, *self.ell.shape) * self.shares).sum(axis=2)
        self.totals = (components.extend @ (signal + self.noise) @ components.extend.T).reshape(
            *self.ell.shape, *[len(components.every)] * 2
        )

    def covariance(self, i: np.ndarray, j: np.ndarray, h: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Of the spectra (i, j) and (h, k), in each band."""
        t = self.totals
        products = t[:, :, i, h] * t[:, :, j, k] + t[:, :, i, k] * t[:, :, j, h]
        return np.einsum("bn,bn...->b...", self.shares / self.modes[:, None], products)

    def errors(self) -> np.ndarray:
        """In the order (pair, band)."""
        i, j = self.components.first, self.components.second
        return np.sqrt(self.covariance(i, j, i, j)).T

    def table(self) -> "Table":
        noise = self.components.listed(self.noise[None]).repeat(len(self.modes), axis=1)
        values = {"cl": self.cl, "error": self.errors(), "noise": noise}
        return spectra_table(self.components, self.edges, (self.ell * self.shares).sum(axis=1), **values)

    def of(self, name: str) -> list[int]:
        every = self.components.every
        return [n for n, (i, j) in enumerate(self.components.pairs) if every[i].name == every[j].name == name]

    def amplitude(self, name: str, template: np.ndarray | None = None) -> tuple[float, float]:
        """The signal-to-noise of a template fitted to a field's spectra, and the amplitude that the fit expects."""
        rows = self.of(name)
        template = self.cl[rows] if template is None else template
        i, j = self.components.first[rows, None], self.components.second[rows, None]
        weights = np.linalg.solve(self.covariance(i, j, i.T, j.T), template.T[..., None])[..., 0].T
        information = np.sum(weights * template)
        amplitude = np.sum(weights * self.cl[rows]) / information if information else 1.0
        return float(np.sqrt(information)), float(amplitude)


# %%
silent = _Expected(Survey(), [100, 101], np.zeros((2, 2)), 1.0)  # one multipole, and no noise
assert np.isclose(silent.amplitude("shape_E")[0], np.sqrt(201 * 100 / 41252.96 / 2))


# %% [markdown]
# Polarization can pay in two ways: by less noise, or by removing a bias that is larger than the noise it adds.

# %%
#| export
def _verdict(ours: float, theirs: float, bias: float, density: float) -> tuple[bool, str]:
    """From the relative errors of the shear amplitude, with polarization and from optical shapes."""
    facts = (
        f"It measures the shear power to {ours:.1%}. Optical shapes at {density:g} per arcmin² give {theirs:.1%}, "
        f"with a bias of {bias:+.1%} if their alignment is not modelled."
    )
    if ours < theirs:
        return True, f"Polarization pays. {facts}"
    if ours < np.hypot(theirs, bias):
        return True, f"Polarization does not pay in noise, only by removing the bias from alignment. {facts}"
    return False, f"Polarization does not pay for shear here. {facts}"


# %%
assert [_verdict(0.02, 0.01, bias, 10)[0] for bias in (0.0, 0.05)] == [False, True]


# %% [markdown]
# A forecast holds what its files hold, and the model, for the plot of the gain. Its tables are made on first use,
# because importing astropy's takes longer than the rest of a forecast whose cosmology is cached.

# %%
#| export
class Forecast:
    """What `forecast` expects.

    Attributes
    ----------
    summary : dict
        The signal-to-noise of each field, the error of a uniform rotation, the comparison with optical shapes,
        and what the two samples gain jointly.
    spectra : astropy.table.Table
        The expected bandpowers and errors, with the columns and rows that `analyze` gives.
    optical : astropy.table.Table
        The same for the average shape of the optical sample.
    """

    summary: Json
    _radio: _Expected
    _optical: _Expected
    _model: GalaxyModel
    _inputs: tuple[Path, ...] = ()

    @cached_property
    def spectra(self) -> "Table":
        return self._radio.table()

    @cached_property
    def optical(self) -> "Table":
        return self._optical.table()

    def plot(self) -> "Figure":
        """A matplotlib figure: the signals, the comparison with optical shapes, and the gain over δ and n_p."""
        from radiolens.report._forecast_plots import plot_forecast

        ratio = self.summary["optical"]["density"] / self.summary["settings"]["density"]
        return plot_forecast(self.spectra, self.optical, self._model, ratio)

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write summary.json, spectra.ecsv, optical.ecsv and the plot, all or none."""
        from radiolens.report._style import save

        with replacing(folder, FILES, overwrite, inputs=self._inputs) as draft:
            write_summary(self.summary, draft / "summary.json")
            self.spectra.write(draft / "spectra.ecsv")
            self.optical.write(draft / "optical.ecsv")
            save(self.plot(), draft / "forecast", 150)

    def __repr__(self) -> str:
        ratios = ", ".join(f"{name} {value:.1f}" for name, value in self.summary["signal_to_noise"].items())
        rotation = np.degrees(self.summary["rotation_error"])
        lines = [
            "{area:g} deg² at {density:g} per arcmin², of {}.".format(
                self._model, **self.summary["settings"]
            ),
            f"Signal-to-noise: {ratios}.",
            f"A uniform rotation is measured to {rotation:.2g}°.",
        ]
        if joint := self.summary["joint"]:
            gains = "{shear:.2f} for γγ, {cross:.2f} for γΓ and {alignment:.2f} for ΓΓ"
            lines += ["Using all the optical shapes (--keep-unpolarized) lowers the errors"]
            lines += [f"  of three amplitudes fitted together by {gains.format(**joint['amplitude_gain'])},"]
            lines += [f"  and of a typical band by {gains.format(**joint['gain'])}."]
            lines += [f"That assumes {joint['assumes']}."]
        return "\n".join([*lines, self.summary["verdict"].replace(". ", ".\n")])


# %%
#| export
def _make_forecast(
    summary: Json, radio: _Expected, optical: _Expected, model: GalaxyModel, inputs: tuple[Path, ...]
) -> Forecast:
    whole = Forecast()
    whole.summary, whole._radio, whole._optical = summary, radio, optical
    whole._model, whole._inputs = model, inputs
    return whole


# %% [markdown]
# The bands obey the same limits as those of `analyze`, so that a forecast can be set beside a measurement.

# %%
#| export
def _bands(survey: Survey, ell_edges: Sequence[float] | None) -> list[int]:
    area, pairs = area_of(survey) * SQUARE_DEGREE, len(Components([True] * len(bins_of(survey))).pairs)
    edges = checked_edges("ell_edges", ell_edges, MAX_BANDS, lowest=2, whole=True)
    edges = edges or default_edges(area, max(2000, 80 / np.sqrt(area)), pairs)
    check_band_widths(edges, area)
    check_size(pairs, len(edges) - 1)
    return edges


# %%
assert _bands(Survey(), [100, 300.0]) == [100, 300]


# %% [markdown]
# Where the optical sample is the denser, the polarized galaxies are taken to be among its own, and
# [all its shapes](../sky/joint.ipynb) lower the noise. The `gain` is that of the median band, as `analyze` gives it.
# The `amplitude_gain` is that of three amplitudes fitted to all bands.

# %%
#| export
def _three_errors(sample: _Expected) -> np.ndarray:
    """Of the amplitudes of γγ, γΓ and ΓΓ when they are fitted together, each with the shear's spectra."""
    components = sample.components
    kinds = [(min(a.name, b.name), max(a.name, b.name)) for a, b in components.spectra]
    rows = [n for n, kind in enumerate(kinds) if kind in JOINT_SPECTRA.values()]
    shear = {
        (a.bin, b.bin): cl
        for (a, b), cl in zip(components.spectra, sample.cl)
        if a.name == b.name == "gamma_E"
    }
    templates = np.zeros((len(sample.modes), len(rows), 3))
    for at, n in enumerate(rows):
        a, b = components.spectra[n]
        templates[:, at, list(JOINT_SPECTRA.values()).index(kinds[n])] = shear[a.bin, b.bin]
    i, j = components.first[rows, None], components.second[rows, None]
    weights = np.linalg.solve(sample.covariance(i, j, i.T, j.T), templates)
    return np.sqrt(np.linalg.inv(np.einsum("bri,brj->ij", templates, weights)).diagonal())


# %%
#| export
def _joint(survey: Survey, radio: _Expected, noise: np.ndarray, optical_density: float) -> Json | None:
    if optical_density <= survey.density:
        return None
    noise = joint_noise(noise, survey.density / optical_density)
    joint = _Expected(survey, radio.edges.tolist(), noise, survey.density)
    lowered, gain = radio.errors() / joint.errors(), {}
    for key, names in JOINT_SPECTRA.items():
        rows = [a.bin == b.bin and (a.name, b.name) == names for a, b in radio.components.spectra]
        gain[key] = np.median(lowered[rows])
    ratios = {"shear": joint.amplitude("gamma_E")[0], "alignment": joint.amplitude("ia_E")[0]}
    together = dict(zip(JOINT_SPECTRA, _three_errors(radio) / _three_errors(joint)))
    return {"gain": gain, "amplitude_gain": together, "signal_to_noise": ratios, "assumes": ASSUMPTION}


# %% [markdown]
# The optical sample is fitted with the spectra of the shear alone. What its amplitude exceeds 1 by is its bias.

# %%
#| export
def _compare(survey: Survey, model: GalaxyModel, edges: list[int], optical_density: float) -> Forecast:
    alpha_rms = survey.alpha0 * np.sqrt(np.log(edges[-1]))  # each e-fold adds α₀² of variance
    noise = model.noise_covariance(alpha_rms)
    radio = _Expected(survey, edges, noise, survey.density)
    optical = _Expected(survey, edges, measured_covariance(model)[2:, 2:], optical_density)
    fields = {"shear": "gamma_E", "alignment": "ia_E", "rotation": "alpha"}
    ratios = {words: radio.amplitude(name)[0] for words, name in fields.items()}
    optical_ratio, amplitude = optical.amplitude("shape_E", radio.cl[radio.of("gamma_E")])
    pays, verdict = _verdict(1 / ratios["shear"], 1 / optical_ratio, amplitude - 1, optical_density)

    summary = as_summary(
        signal_to_noise=ratios,
        rotation_error=np.sqrt(noise[2, 2] / (survey.density * area_of(survey) * 3600)),
        optical={"density": optical_density, "signal_to_noise": optical_ratio, "bias": amplitude - 1},
        noise_gain=noise_gain(model, optical_density / survey.density),
        joint=_joint(survey, radio, noise, optical_density),
        pays=pays,
        verdict=verdict,
        settings={**settings_of(survey), "ell_edges": edges, "optical_density": optical_density},
    )
    return _make_forecast(summary, radio, optical, model, input_files(survey))


# %% [markdown]
# `forecast` itself only checks the request.

# %%
#| export
def forecast(
    survey: Survey | str | None = None,
    *,
    ell_edges: Sequence[float] | None = None,
    optical_density: float | None = None,
    **changes: Any,
) -> Forecast:
    """Expected spectra, errors and signal-to-noise, and whether polarization pays.

    Parameters
    ----------
    survey
        A `Survey`, or one of the presets "fig1" (the default) to "fig4".
    ell_edges
        Edges of the bands. By default they run from twice the fundamental mode to ℓ = 2000.
    optical_density
        Galaxies per square arcminute of the optical sample to compare with, which has the same area, redshifts and
        shapes. By default it is as dense as the polarized one. If it is denser, the gain from using both is given.
    changes
        Any parameter of the `Survey`, of its model or of its cosmology, as in `area=5000, density=0.5, delta=0.3`.
    """
    survey = resolve(survey, changes)
    model = survey.model
    if not isinstance(model, GalaxyModel) or survey.mask is not None:
        raise InputError(
            "A forecast takes a GalaxyModel and an area. For discs or a mask, simulate and analyze."
        )
    if survey.lognormal or faults_of(survey):
        names = ", ".join(faults_of(survey)) or "lognormal"
        raise InputError(
            f"A forecast is for Gaussian fields and a perfect telescope. For {names}, simulate and analyze."
        )
    optical_density = survey.density if optical_density is None else optical_density
    check_number(
        "optical_density", optical_density, above=0, at_most=1000, hint="It is per square arcminute."
    )
    return _compare(survey, model, _bands(survey, ell_edges), optical_density)


# %% [markdown]
# With the toy alignment, the average shape is biased by $r_1 + 2r_2$ on all scales.

# %%
assert np.isclose(forecast("fig4").summary["optical"]["bias"], 2 - 2 * 0.2)
