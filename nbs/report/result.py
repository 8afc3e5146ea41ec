# %% [markdown]
# # The result of an analysis
#
# A `Result` holds exactly what its files hold. One that was read back can therefore do all that a fresh one can.

# %%
#| default_exp report._result

# %%
#| export
import json
from collections.abc import Iterable, Sequence
from copy import copy
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from radiolens.base._aliases import Json
from radiolens.base._errors import InputError
from radiolens.base._files import PathLike, check_format, real_path
from radiolens.catalog._redshifts import read_nz
from radiolens.report._amplitudes import amplitudes, sources_of
from radiolens.report._bandpowers import Bandpowers, Theory
from radiolens.report._findings import Finding, as_text, findings
from radiolens.report._folder import replacing
from radiolens.report._map_plots import plot_maps, plot_mass
from radiolens.report._mass import highest_peak, mass_maps, smoothing_of
from radiolens.report._page import drawing, figures, render
from radiolens.report._plots import plot_misalignment, plot_spectra
from radiolens.report._requests import COSMOLOGY_KEYS, check_one_plane, check_smoothing, cosmology_of
from radiolens.report._sacc_files import all_fields, shear_alone
from radiolens.report._storage import (
    Maps,
    Windows,
    fields_of,
    read_covariance,
    read_maps,
    write_covariance,
    write_maps,
)
from radiolens.report._tables import as_summary, rows_of, write_summary
from radiolens.sky._spectra import Component, Components
from radiolens.tables._formats import readable
from radiolens.theory._cosmology import Cosmology
from radiolens.theory._redshifts import Bin

if TYPE_CHECKING:
    from astropy.table import Table
    from sacc import Sacc

# %% [markdown]
# Every result has a summary and a report. The other files need maps, and the SACC files need the package sacc too.

# %%
#| export
_ALWAYS = ("summary.json", "report.html")
FILES = (
    "summary.json", "spectra.ecsv", "maps.fits", "mass.fits", "covariance.fits", "spectra.sacc", "shear.sacc",
    "report.html",
)  # fmt: skip


def _names(has_maps: bool) -> Sequence[str]:
    if not has_maps:
        return _ALWAYS
    return [name for name in FILES if find_spec("sacc") or not name.endswith(".sacc")]


def _write_data(
    folder: Path, summary: Json, bandpowers: Bandpowers, maps: Sequence[Maps], mass: Sequence[Maps]
) -> None:
    headers = [field["header"] for field in fields_of(summary["geometry"])]
    bandpowers.table.write(folder / "spectra.ecsv")
    write_maps(folder / "maps.fits", maps, headers)
    width = {"FWHM": smoothing_of(summary)}
    write_maps(folder / "mass.fits", mass, [{**header, **width} for header in headers])
    write_covariance(folder / "covariance.fits", bandpowers.covariance, bandpowers.windows)
    if find_spec("sacc"):
        all_fields(summary, bandpowers).save_fits(str(folder / "spectra.sacc"))
        shear_alone(summary, bandpowers).save_fits(str(folder / "shear.sacc"))


# %%
assert set(_names(has_maps=False)) < set(_names(has_maps=True))


# %% [markdown]
# A sampler calls `predict` at every step, so the list of fields is worked out only once.

# %%
#| export
@cache
def _components(
    separated: tuple[bool, ...],
    apart: tuple[int, ...] = (),
    crossed: bool = False,
    hidden: tuple[str, ...] = (),
) -> Components:
    return Components(separated, apart, crossed, hidden)


# %%
assert _components((True, False)) is _components((True, False))


# %% [markdown]
# A fit is made against what it is given, or else against the run's own redshifts and cosmology.

# %%
#| export
def _sources(summary: Json, nz: object, z_source: float | None) -> Sequence[Bin]:
    if nz is not None:
        if z_source is not None:
            raise InputError("Give nz or z_source, not both.")
        return read_nz(nz).bins
    plane = summary["settings"].get("z_source") if z_source is None else z_source
    if plane is None:
        return sources_of(summary)
    check_one_plane(len(summary["bins"]))
    return [plane]


def _fit(
    summary: Json, bandpowers: Bandpowers, sources: Sequence[Bin], cosmology: Cosmology | None, changes: Json
) -> Json:
    of_run = cosmology_of(None, {name: summary["settings"].get(name) for name in COSMOLOGY_KEYS})
    found = amplitudes(summary, bandpowers, sources, cosmology_of(cosmology or of_run, changes))
    return as_summary(amplitudes=found)["amplitudes"]


# %%
assert _sources({"settings": {"z_source": 1.0}, "bins": [{}]}, None, 2.0) == [2.0]


# %% [markdown]
# The class only hands its parts on, and is built in three steps. The first has the bandpowers.

# %%
#| export
class _WithSpectra:
    summary: Json
    spectra: "Table | None" = None
    covariance: np.ndarray | None = None
    maps: list[Maps]
    _windows: Windows | None = None
    _inputs: tuple[Path, ...] = ()

    def rows(self, a: str, b: str, *, bin_a: int = 0, bin_b: int = 0) -> np.ndarray:
        """The indices of one spectrum in `spectra` and in `covariance`."""
        return rows_of(self._table(), a, b, bin_a, bin_b)

    def spectrum(self, a: str, b: str, *, bin_a: int = 0, bin_b: int = 0) -> "Table":
        """The rows of one spectrum as a Table, as in `spectrum("gamma_E", "gamma_E")`."""
        return self._table()[self.rows(a, b, bin_a=bin_a, bin_b=bin_b)]

    def window(self, a: str, b: str, *, bin_a: int = 0, bin_b: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Multipoles, and the matrix (bands, multipoles) that takes a true spectrum on them to its bandpowers."""
        self.rows(a, b, bin_a=bin_a, bin_b=bin_b)  # refuses a spectrum that is not there
        bandpowers = self._bandpowers()
        return bandpowers.windows.ell, bandpowers.window(Component(a, bin_a), Component(b, bin_b))

    def predict(self, spectra: Theory) -> np.ndarray:
        """The expected `cl` of every row for a theory, through the windows, with the leakage between E and B.

        `spectra(ell)` gives the true spectra by (a, b) or (a, b, bin_a, bin_b), as `Survey.spectra` does. Those
        that it leaves out are zero, and those of the average shape follow from shear and alignment.
        """
        return self._bandpowers().predict(spectra)

    def _table(self) -> "Table":
        if self.spectra is None:
            raise InputError(f"This result has no maps or spectra. {self.summary['warnings'][-1]}")
        return self.spectra

    def _bandpowers(self) -> Bandpowers:
        table, separated = self._table(), tuple(entry["separated"] for entry in self.summary["bins"])
        apart, hidden = (
            tuple(self.summary["geometry"].get(key, ())) for key in ("shape_layers", "unmeasured")
        )
        assert self.covariance is not None and self._windows is not None
        components = _components(separated, apart, self._windows.joint is not None, hidden)
        return Bandpowers(table, self.covariance, self._windows, components)


# %% [markdown]
# The second has what follows from those and from the maps.

# %%
#| export
class _WithAnswers(_WithSpectra):
    def fit(
        self,
        *,
        cosmology: Cosmology | None = None,
        nz: PathLike | ArrayLike | None = None,
        z_source: float | None = None,
        **parameters: float,
    ) -> Json:
        """The amplitudes of `shear`, `alignment`, `rotation` and `shapes_alone`, with their covariance and χ².

        The dict is what `--fit` puts in `summary["amplitudes"]`. `cosmology` is the run's, or Planck 2018, and
        `parameters` such as h0 change it. `nz` or one redshift `z_source` replaces the result's own n(z).
        """
        return _fit(
            self.summary, self._bandpowers(), _sources(self.summary, nz, z_source), cosmology, parameters
        )

    def mass_map(self, *, bin: int = 0, smoothing: float | None = None) -> Maps:
        """One bin's `kappa_e`, `kappa_b` and their `noise`, laid out as `maps` are. This is what mass.fits holds.

        A separated bin also has `shape_kappa_e` and so on, from its shapes alone. `smoothing` is the Gaussian's
        full width at half maximum in arcminutes: the run's, unless given.
        """
        check_smoothing(smoothing)
        maps = self._maps_of(bin)
        return mass_maps(
            self.summary, maps, bin, smoothing_of(self.summary) if smoothing is None else smoothing
        )

    @cached_property
    def _mass(self) -> list[Maps]:
        return [self.mass_map(bin=index) for index in range(len(self.maps))]

    def _findings(self) -> list[Finding]:
        if self.spectra is None:
            return findings(self.summary, None, None)
        peak = highest_peak(self.summary["geometry"], self._mass, smoothing_of(self.summary))
        return findings(self.summary, self._bandpowers(), peak)

    def _maps_of(self, bin: int) -> Maps:
        self.rows("shape_E", "shape_E", bin_a=bin, bin_b=bin)  # refuses a bin that is not there
        return self.maps[bin]


# %% [markdown]
# The last draws and writes.

# %%
#| export
class Result(_WithAnswers):
    """What `analyze` has measured, or `read_result` has read back.

    Attributes
    ----------
    summary : dict
        The content of summary.json.
    spectra : astropy.table.Table or None
        The bandpowers, one row for each spectrum and band. None if the catalogue allowed none.
    covariance : numpy.ndarray or None
        Of the column `cl`, in the order of the rows.
    maps : list of dict
        For each redshift bin, the maps by name, as maps.fits holds them. Empty pixels are NaN. A second
        field's have names like `gamma1_field1`.
    """

    def plot(self) -> Figure:
        """A matplotlib figure of the spectra, or of the misalignment angles if there are no spectra."""
        if self.spectra is None and self.summary["misalignment"]:
            return plot_misalignment(self.summary["misalignment"])
        return plot_spectra(self._table(), self.summary.get("amplitudes"))

    def plot_maps(self, *, bin: int = 0) -> Figure:
        """A matplotlib figure of one redshift bin's maps in every field, smoothed for display."""
        return plot_maps(self._maps_of(bin), self.summary["geometry"])

    def plot_mass(self, *, bin: int = 0, smoothing: float | None = None) -> Figure:
        """A matplotlib figure of `mass_map`."""
        return plot_mass(self.mass_map(bin=bin, smoothing=smoothing), self.summary["geometry"])

    def to_sacc(self) -> "Sacc":
        """The spectra, n(z), windows and covariance as a `sacc.Sacc`."""
        return all_fields(self.summary, self._bandpowers())

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write all result files, or none. The SACC files are among them if sacc is installed."""
        bandpowers = None if self.covariance is None else self._bandpowers()
        with (
            replacing(folder, _names(bandpowers is not None), overwrite, inputs=self._inputs) as draft,
            drawing(figures(self.summary, bandpowers, self.maps, self._mass)) as pictures,
        ):
            write_summary(self.summary, draft / "summary.json")
            if bandpowers is not None:
                _write_data(draft, self.summary, bandpowers, self.maps, self._mass)
            (draft / "report.html").write_bytes(render(self.summary, self._findings(), pictures()))

    def __repr__(self) -> str:
        return as_text(self.summary, self._findings())


# %% [markdown]
# A result is built in one place, and whole.

# %%
#| export
def make_result(
    summary: Json,
    *,
    spectra: "Table | None" = None,
    covariance: np.ndarray | None = None,
    maps: Sequence[Maps] = (),
    windows: Windows | None = None,
    inputs: Iterable[PathLike] = (),
) -> Result:
    """A result, whole. `inputs` are the files and folders that it was made from, which `write` will not replace."""
    result = Result()
    result.summary, result.spectra, result.covariance, result.maps = summary, spectra, covariance, list(maps)
    result._windows, result._inputs = windows, tuple(map(real_path, inputs))
    return result


# %%
from fastcore.test import test_fail

bare = make_result({"warnings": ["Too few galaxies."]})
test_fail(bare.to_sacc, contains="no maps or spectra. Too few galaxies.")


# %% [markdown]
# A fit that cannot be made does not cost the measurement.

# %%
#| export
def with_amplitudes(result: Result) -> Result:
    """A copy with the fit in its summary, or with a warning that says why there is none."""
    if result.spectra is None:
        return result
    fitted = copy(result)
    try:
        fitted.summary = {**result.summary, "amplitudes": result.fit()}
    except InputError as error:
        warnings = [*result.summary["warnings"], f"No amplitudes were fitted. {error}"]
        fitted.summary = {**result.summary, "warnings": warnings}
    return fitted


# %%
assert with_amplitudes(bare) is bare


# %% [markdown]
# The summary says which other files belong to it.

# %%
#| export
def read_result(folder: PathLike) -> Result:
    """Read back, whole, the folder that `Result.write` or `radiolens analyze` has written."""
    from astropy.table import Table

    folder = Path(folder).expanduser()
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} has no summary.json. Give the folder that an analysis was written to.")
    with readable(f"the result in {folder}"):
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        check_format(folder / "summary.json", summary.get("format"))
        if "rows" not in summary:
            raise InputError(f"{folder} holds a forecast. Read its summary.json and spectra.ecsv directly.")
        if not summary["geometry"]:
            return make_result(summary)
        spectra = Table.read(folder / "spectra.ecsv", format="ascii.ecsv")
        maps = read_maps(folder / "maps.fits")
        covariance, windows = read_covariance(folder / "covariance.fits")
    return make_result(summary, spectra=spectra, covariance=covariance, maps=maps, windows=windows)


# %%
test_fail(lambda: read_result("nowhere"), contains="has no summary.json")
