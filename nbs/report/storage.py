# %% [markdown]
# # Maps and covariance on disk
#
# The two FITS files of a result, and the way back from them. The manual's page on files describes both.

# %%
#| default_exp report._storage

# %%
#| export
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radiolens.base._files import check_format
from radiolens.report._tables import provenance

_UNSEEN = np.float32(-1.6375e30)  # HEALPix's mark for a pixel with no value


class Windows(NamedTuple):
    """`values` has the shape (pairs of bins, 4, bands, multipoles), with the kinds of `Harmonics.coupling`."""

    ell: np.ndarray
    values: np.ndarray


def _start(path: Path, convention: str) -> None:
    from astropy.io import fits

    cards = {"RLFORMAT": provenance()["format"], "RLVERS": provenance()["version"], "CONVENTN": convention}
    fits.PrimaryHDU(header=fits.Header(cards)).writeto(path)


def write_maps(path: Path, bins: Sequence[Mapping[str, np.ndarray]], cards: Mapping[str, Any]) -> None:
    """Flat maps as one image each; HEALPix maps as one table for each bin."""
    from astropy.io import fits

    _start(path, cards["CONVENTN"])
    for index, maps in enumerate(bins):
        header = fits.Header({**cards, "BIN": index})
        if "NSIDE" in cards:
            records = np.empty(len(maps["weight"]), [(name.upper(), ">f4") for name in maps])
            for name, values in maps.items():
                records[name.upper()] = np.where(np.isnan(values), _UNSEEN, values)
            hdus = [fits.BinTableHDU(records, header, name="MAPS", ver=index + 1)]
        else:
            hdus = [
                fits.ImageHDU(values, header, name=name.upper(), ver=index + 1)
                for name, values in maps.items()
            ]
        with fits.open(path, mode="append") as file:
            for hdu in hdus:
                if hdu.name == "ALPHA":
                    hdu.header["BUNIT"] = "rad"
                file.append(hdu)


def _native(values: np.ndarray) -> np.ndarray:
    return values.astype(values.dtype.newbyteorder("="))


def read_maps(path: Path) -> list[dict[str, np.ndarray]]:
    from astropy.io import fits

    bins: dict[int, dict[str, np.ndarray]] = {}
    with fits.open(path, memmap=False) as hdus:
        check_format(path, hdus[0].header.get("RLFORMAT"))
        for hdu in hdus[1:]:
            is_table = isinstance(hdu, fits.BinTableHDU)
            for name in hdu.columns.names if is_table else [hdu.name]:
                values = _native(hdu.data[name] if is_table else hdu.data)
                values[values == _UNSEEN] = np.nan
                bins.setdefault(hdu.header["BIN"], {})[name.lower()] = values
    return list(bins.values())


def write_covariance(path: Path, covariance: np.ndarray, windows: Windows) -> None:
    from astropy.io import fits

    _start(path, "radec")
    with fits.open(path, mode="append") as file:
        for name, values in (
            ("COVARIANCE", covariance),
            ("WINDOW_ELL", windows.ell),
            ("WINDOWS", windows.values),
        ):
            file.append(fits.ImageHDU(values, name=name))


def read_covariance(path: Path) -> tuple[np.ndarray, Windows]:
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        check_format(path, hdus[0].header.get("RLFORMAT"))
        covariance, ell, values = (
            _native(hdus[name].data) for name in ("COVARIANCE", "WINDOW_ELL", "WINDOWS")
        )
    return covariance, Windows(ell, values)


# %%
from tempfile import TemporaryDirectory

from radiolens.sky._sphere import SphereGrid

maps = {"shape1": np.array([np.nan, *range(11)], "f4"), "weight": np.arange(12, dtype="f4")}
with TemporaryDirectory() as folder:
    write_maps(Path(folder, "maps.fits"), [maps, maps], SphereGrid(1).header())
    np.testing.assert_equal(read_maps(Path(folder, "maps.fits")), [maps, maps])
