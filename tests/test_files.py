"""Result files: what they hold, who can read them, and how they survive failures."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import radiolens as rl
from radiolens.report import _result
from tests import skies
from tests.skies import MODEL, RADEC, scattered

RELEASED = Path(__file__).with_name("released")


@pytest.fixture(scope="module")
def result():
    return rl.analyze(scattered(3000), pixel=10, ell_edges=[200, 400, 700], **RADEC)


@pytest.fixture(scope="module")
def written(result, tmp_path_factory):
    result.write(folder := tmp_path_factory.mktemp("result") / "out")
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_result_loads_back_whole(result, written):
    loaded = rl.read_result(written)
    assert loaded.summary == result.summary and np.all(loaded.spectra == result.spectra)
    np.testing.assert_equal([loaded.maps, loaded.covariance], [result.maps, result.covariance])
    assert np.array_equal(loaded.window("ia_E", "alpha")[1], result.window("ia_E", "alpha")[1])
    np.testing.assert_allclose(
        *(r.predict(skies.spectra()) for r in (loaded, result)), rtol=1e-12, atol=1e-25
    )
    assert loaded.spectra.colnames == [
        "a",
        "b",
        "bin_a",
        "bin_b",
        "ell_min",
        "ell_max",
        "ell",
        "cl",
        "error",
        "noise",
    ]


def test_flat_maps_put_each_galaxy_where_the_wcs_says(written):
    table, (image, header) = scattered(3000), fits.getdata(written / "maps.fits", "SHAPE1", header=True)
    row, column = WCS(header).world_to_array_index_values(table["ra"], table["dec"])
    sums, counts = (np.bincount(row * image.shape[1] + column, w, image.size) for w in (table["e1"], None))
    assert header["CONVENTN"] == "radec" and np.array_equal(np.isnan(image).ravel(), counts == 0)
    assert np.allclose(
        image.ravel()[counts > 0], sums[counts > 0] / counts[counts > 0], atol=5e-4
    )  # meridians turn by 0.01°


def test_healpix_maps_open_in_healpy_with_positive_e(tmp_path):
    healpy = pytest.importorskip("healpy")
    rng = np.random.default_rng(0)
    kappa = healpy.almxfl(rng.normal(size=(66, 2)) @ [1, 1j], 0.003 * (np.arange(11) >= 2))
    kappa[:11] = kappa[:11].real
    _, q, u = healpy.alm2map([0 * kappa, kappa, 0 * kappa], 32)
    ra, dec = healpy.pix2ang(32, np.arange(len(q)), lonlat=True)
    table = {"ra": ra[20:], "dec": dec[20:], "e1": q[20:], "e2": u[20:], "q": 0 * q[20:], "u": 0 * q[20:]}
    result = rl.analyze(table, nside=32, model=MODEL, shape_convention="healpix", ell_edges=[2, 11, 20])
    result.write(tmp_path / "out")
    maps, header = healpy.read_map(tmp_path / "out/maps.fits", (0, 1, 2), h=True)
    assert dict(header)["POLCCONV"] == "COSMO" and np.all(maps[:, :20] == healpy.UNSEEN)
    assert np.allclose(maps[1:, 20:], [q[20:], u[20:]], atol=1e-7)
    ee, bb = (result.spectrum(name, name)["cl"][0] for name in ("gamma_E", "gamma_B"))
    assert ee == pytest.approx(healpy.alm2cl(kappa)[2:].mean(), rel=0.03) and abs(bb) < 0.02 * ee


def test_sacc_with_eleven_bins_keeps_data_and_covariance_aligned(tmp_path):
    table = {**scattered(13_200), "z": np.linspace(0, 2.2, 13_200, endpoint=False)}
    result = rl.analyze(table, z_edges=np.linspace(0, 2.2, 12), pixel=10, ell_edges=[200, 350, 500], **RADEC)
    result.to_sacc().save_fits(str(tmp_path / "a.sacc"))
    data = sacc.Sacc.load_fits(str(tmp_path / "a.sacc"))

    index = {(r["a"], r["bin_a"], r["b"], r["bin_b"], r["ell"]): n for n, r in enumerate(result.spectra)}
    rows = []
    for point in data.data:
        ends = [
            (f"{t.split('_')[0]}_{x.upper()}".removesuffix("_0"), int(t.split("_")[1]))
            for t, x in zip(point.tracers, point.data_type[-2:])
        ]
        rows.append(
            index.get((*ends[0], *ends[1], point["ell"]), index.get((*ends[1], *ends[0], point["ell"])))
        )
    assert len(rows) == 55 * 56 and rows == sorted(rows)
    assert np.array_equal(data.mean, result.spectra["cl"][rows])
    assert np.array_equal(data.covariance.dense, result.covariance[np.ix_(rows, rows)])

    tracer = data.tracers["gamma_10"]
    assert tracer.metadata["spin"] == 2 and np.average(tracer.z, weights=tracer.nz) == pytest.approx(
        2.1, abs=1e-3
    )
    window = data.get_bandpower_windows(data.indices("cl_0e", ("alpha_10", "ia_2")))
    assert np.array_equal(window.weight.T, result.window("ia_E", "alpha", bin_a=2, bin_b=10)[1])


def test_earlier_results_are_replaced_whole_and_only_on_request(written, tmp_path):
    folder = shutil.copytree(written, tmp_path / "out")
    (folder / "notes.txt").write_text("mine")
    few = rl.analyze(scattered(200), **RADEC)
    with pytest.raises(rl.InputError, match="--overwrite"):
        few.write(folder)
    few.write(folder, overwrite=True)
    assert sorted(os.listdir(folder)) == ["notes.txt", "report.html", "summary.json"]


@pytest.mark.parametrize("step", range(0, 12, 2))
def test_ctrl_c_while_swapping_harms_no_earlier_result(written, tmp_path, monkeypatch, step):
    folder, moves, replace = shutil.copytree(written, tmp_path / "out"), iter(range(99)), Path.replace

    def interrupted(source, target):
        replace(source, target)
        if next(moves) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), _result.staged(folder, _result.FILES, True) as draft:
        for name in _result.FILES:
            (draft / name).write_text("new")
    assert contents(folder) == contents(written)


@pytest.mark.parametrize("limit", [1000, 30_000, 100_000])
def test_a_full_disk_harms_no_earlier_result(result, written, tmp_path, limit):
    resource = pytest.importorskip("resource")
    folder, usual = shutil.copytree(written, tmp_path / "out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    writes = [lambda: result.write(folder, overwrite=True), lambda: result.write(tmp_path / "new")]
    writes += [
        lambda s=s: rl.simulate_file(tmp_path / f"a.{s}", area=1, density=1)
        for s in ("fits", "h5", "parquet")
        if limit == 1000
    ]
    for write in writes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
        try:
            with pytest.raises(rl.InputError, match="Nothing was changed"):
                write()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents(folder) == contents(written) and os.listdir(tmp_path) == ["out"]


def test_markup_in_names_shows_as_text(tmp_path):
    markup = "<img src=x onerror=document.title=1>"
    table = Table({**scattered(300), "sample": ["<script>alert(1)</script>"] * 300})
    table.rename_column("e1", "<b>e1</b>")
    table.write(path := tmp_path / f"{markup}.csv")
    rl.analyze(path, columns={"e1": "<b>e1</b>"}, **RADEC).write(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    if browser := shutil.which("chromium"):  # what the browser has parsed, where there is one
        flags = [
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
        ]
        flags += [
            "--disable-sync",
            "--disable-quic",
            f"--user-data-dir={tmp_path / 'browser'}",
            *["--no-sandbox"] * (os.geteuid() == 0),
        ]
        uri = (tmp_path / "out/report.html").as_uri()
        page = subprocess.run(
            [browser, *flags, "--dump-dom", uri], capture_output=True, text=True, timeout=120
        ).stdout
    assert all(text in page for text in ("&lt;img src=x onerror", "&lt;b&gt;e1&lt;/b&gt;", "&lt;script&gt;"))
    assert not any(text in page for text in ("<img src=x", "<b>", "<script", "http:", "https:"))


@pytest.mark.parametrize("name", ["flat", "sphere"])
def test_format_1_results_still_open(name, tmp_path):
    """tests/released holds files as a release wrote them. Never write them again."""
    folder = RELEASED / "format-1" / name
    loaded = rl.read_result(folder)
    assert loaded.summary == json.loads((folder / "summary.json").read_text())
    assert np.allclose(loaded.covariance.diagonal(), loaded.spectra["error"] ** 2, atol=0)
    assert loaded.predict(lambda ell: {("gamma_E", "gamma_E"): 1 + 0 * ell})[0] == pytest.approx(1)
    assert list(loaded.maps[0]) == ["alpha", "gamma1", "gamma2", "ia1", "ia2", "shape1", "shape2", "weight"]
    loaded.write(tmp_path / "again")


@pytest.mark.parametrize("suffix", ["fits", "csv", "ecsv", "parquet", "h5"])
def test_format_1_catalogues_still_open(suffix):
    found, stored = (
        rl.read_catalog(RELEASED / f"format-1/mock.{suffix}").to_table(),
        fits.getdata(RELEASED / "format-1/mock.fits"),
    )
    assert all(np.allclose(found[name], stored[name]) for name in ("ra", "dec", "q", "u", "e1", "e2", "z"))


def test_files_from_a_later_release_are_refused(written, tmp_path):
    folder = shutil.copytree(written, tmp_path / "out")
    fits.setval(folder / "maps.fits", "RLFORMAT", value=2)
    with pytest.raises(rl.InputError, match="Upgrade radiolens"):
        rl.read_result(folder)
    with pytest.raises(rl.InputError, match="Upgrade radiolens"):
        rl.read_catalog(Table(scattered(9), meta={"RLFORMAT": 2}))
