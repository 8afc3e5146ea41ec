"""Result files: what they hold, who can read them, and how they survive failures."""

import copy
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
from hypothesis import given
from hypothesis import strategies as st

import radiolens as rl
from radiolens.base._files import check_destination, staged
from radiolens.report import _result
from radiolens.report._folder import earlier_files
from radiolens.report._paper_figures import write_paper
from radiolens.report._sacc_files import on_one_grid, shear_alone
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


@pytest.fixture(scope="module")
def eleven_bins():
    table = {**scattered(13_200), "z": np.linspace(0, 2.2, 13_200, endpoint=False)}
    return rl.analyze(table, z_edges=np.linspace(0, 2.2, 12), pixel=10, ell_edges=[200, 350, 500], **RADEC)


def test_sacc_with_eleven_bins_keeps_data_and_covariance_aligned(eleven_bins, tmp_path):
    result = eleven_bins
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


def true_shear(ell, i, j):
    """A theory that differs for every pair of bins."""
    return 1e-7 * (1 + i * j + 0.1 * (i + j)) / (1 + ell / 60)


def chi2_as_a_likelihood_code_finds_it(data):
    """CosmoSIS lists its predictions type by type and pair by pair, and takes the data as they stand."""
    theory = []
    for kind in data.get_data_types():
        for pair in data.get_tracer_combinations(kind):
            bins, points = [int(name.split("_")[-1]) for name in pair], data.get_data_points(kind, pair)
            window = points[0]["window"]
            assert all(point["window"] is window for point in points)
            weights = window.weight[:, [point["window_ind"] for point in points]]
            as_firecrown_asks = data.get_bandpower_windows(data.indices(kind, pair))
            assert np.array_equal(as_firecrown_asks.weight, weights)
            true = true_shear(window.values, *bins) if kind == "galaxy_shear_cl_ee" else 0 * window.values
            theory += list(true @ weights / weights.sum(axis=0))
    residual = data.get_mean() - theory
    return residual @ np.linalg.solve(data.covariance.dense, residual)


def chi2_from_the_table(result):
    fields = ["gamma" if entry["separated"] else "shape" for entry in result.summary["bins"]]
    rows, residual = [], []
    for n, (a, b, i, j, cl) in enumerate(result.spectra.iterrows("a", "b", "bin_a", "bin_b", "cl")):
        if a.startswith(fields[i]) and b.startswith(fields[j]):
            rows.append(n)
            if a.endswith("E") and b.endswith("E"):
                ell, window = result.window(a, b, bin_a=i, bin_b=j)
                cl -= window[n % len(window)] @ true_shear(ell, i, j) / window[n % len(window)].sum()
            residual.append(cl)
    return residual @ np.linalg.solve(result.covariance[np.ix_(rows, rows)], residual)


def checked_shear(result, path):
    data = sacc.Sacc.load_fits(str(path))
    assert chi2_as_a_likelihood_code_finds_it(data) == pytest.approx(chi2_from_the_table(result), rel=1e-9)
    assert list(data.tracers) == [f"source_{i}" for i in range(len(result.maps))]
    assert {tracer.quantity for tracer in data.tracers.values()} == {"galaxy_shear"}
    ordered = data.copy()
    ordered.to_canonical_order()
    assert np.array_equal(ordered.mean, data.mean)
    return data


def test_shear_of_eleven_bins_reads_as_likelihood_codes_read_it(eleven_bins, tmp_path):
    shear_alone(eleven_bins.summary, eleven_bins._bandpowers()).save_fits(str(tmp_path / "shear.sacc"))
    tracers = checked_shear(eleven_bins, tmp_path / "shear.sacc").tracers.values()
    assert len({tuple(tracer.z) for tracer in tracers}) == 1
    means = [np.average(tracer.z, weights=tracer.nz) for tracer in tracers]
    assert means == pytest.approx(0.1 + 0.2 * np.arange(11), abs=2e-4)  # the redshifts are 1.7e-4 apart


def test_shear_without_redshifts_has_no_made_up_nz(result, written):
    data = checked_shear(result, written / "shear.sacc")
    assert data.tracers["source_0"].type_name == "Misc" and data.metadata["radiolens_mocks"] == 0


def test_shear_says_which_bins_are_shapes_and_how_many_mocks_there_were(tmp_path):
    table = {**scattered(3000), "z": np.repeat([0.5, 1.5], 1500)}
    for name in "qu":
        table[name][1500:] = np.random.default_rng(1).permutation(table[name][1500:])
    result = rl.analyze(table, z_edges=[0, 1, 2], pixel=10, ell_edges=[200, 500], mocks=14, **RADEC)
    result.write(tmp_path)
    data = checked_shear(result, tmp_path / "shear.sacc")
    assert (data.metadata["radiolens_fields"], data.metadata["radiolens_mocks"]) == ("gamma shape", 14)
    assert [tracer.metadata["field"] for tracer in data.tracers.values()] == ["gamma", "shape"]


@given(st.lists(st.tuples(st.floats(1e-5, 0.7), st.floats(0.01, 9)), min_size=2, max_size=12))
def test_resampling_keeps_the_mean_of_any_nz(points):
    steps, density = np.transpose(points)
    z = 0.4 + np.cumsum(steps)
    fine = np.unique(np.linspace(z[:-1], z[1:], 2000))
    counts = np.interp(fine, z, density)
    mean = np.trapezoid(fine * counts, fine) / np.trapezoid(counts, fine)
    found, nothing, other = on_one_grid([{"z": z, "nz": density}, None, {"z": [0, 1], "nz": [0, 1]}])
    assert nothing is None and np.array_equal(found["z"], other["z"]) and found["nz"].min() >= 0
    assert np.trapezoid(found["nz"], found["z"]) == pytest.approx(1)
    assert np.trapezoid(found["z"] * found["nz"], found["z"]) == pytest.approx(mean, abs=1e-6)


def test_a_report_shows_missing_numbers_as_dashes(result, tmp_path):
    blank = copy.deepcopy(result)
    for test in blank.summary["null_tests"] + blank.summary["detections"]:
        test.update(chi2=None, p_value=None)
    blank.summary["mean"]["gamma1"]["error"] = blank.summary["misalignment"]["centre"] = None
    blank.spectra["error"][0] = blank.spectra["cl"][1] = np.nan
    blank.write(tmp_path)
    assert "<td>—</td><td>2</td>" in (tmp_path / "report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def sets(written, tmp_path_factory):
    """For each kind of run, a function that writes it, and a folder that holds it."""
    few, expected = rl.analyze(scattered(200), **RADEC), rl.forecast(area=100)
    small = {"seed": 0, "pixels": 32, "ell_edges": None, "density": 0.05}
    writers = {
        "analysis": rl.read_result(written).write,
        "no maps": few.write,
        "forecast": expected.write,
        "paper": lambda folder, overwrite: write_paper(folder, print, overwrite=overwrite, **small),
    }
    folders = {kind: tmp_path_factory.mktemp("set") for kind in writers}
    for kind, write in writers.items():
        write(folders[kind], overwrite=False)
    return {kind: (writers[kind], folders[kind]) for kind in writers}


@pytest.mark.parametrize("later", ["analysis", "no maps", "forecast", "paper"])
def test_no_stale_file_stays_beside_new_ones(sets, later, tmp_path):
    write, alone = sets[later]
    staying = set(os.listdir(alone))
    for kind, (_, earlier) in sets.items():
        assert sorted(earlier_files(earlier)) == sorted(os.listdir(earlier))
        if (kind == "paper") == (later == "paper"):
            with pytest.raises(rl.InputError, match="--overwrite"):
                write(earlier, overwrite=False)
        else:
            staying |= set(os.listdir(earlier))
        if kind != later:
            shutil.copytree(earlier, tmp_path, dirs_exist_ok=True)
    write(tmp_path, overwrite=later != "paper")
    assert set(os.listdir(tmp_path)) == staying


def test_a_users_files_are_not_ours_whatever_their_names(sets, tmp_path):
    for name in ("fig1.png", "forecast.pdf", "shear.sacc", "optical.ecsv"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "covariance.fits").touch()
    Table({"x": [1]}).write(tmp_path / "fig1.ecsv")
    rl.simulate_file(tmp_path / "maps.fits", area=1, density=0.1)
    mine, (write, _) = contents(tmp_path), sets["no maps"]
    for overwrite in (False, True):
        write(tmp_path, overwrite=overwrite)
        assert mine.items() <= contents(tmp_path).items()


def test_earlier_sacc_files_go_when_sacc_is_not_installed(result, written, tmp_path, monkeypatch):
    monkeypatch.setattr(_result, "find_spec", lambda name: None)
    result.write(folder := shutil.copytree(written, tmp_path / "out"), overwrite=True)
    assert sorted(os.listdir(folder)) == sorted(n for n in os.listdir(written) if not n.endswith(".sacc"))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    "folder, given",
    [
        ("out", "out/maps.fits"),
        ("out", "soft.fits"),
        ("out", "hard.fits"),
        ("out", "~/out/maps.fits"),
        ("~/out", "out/maps.fits"),
        ("absent/../out", "out/maps.fits"),
        ("linked", "out/maps.fits"),
        ("out", "linked/../out/maps.fits"),
        ("out", "set"),
        ("set", "set"),
        ("linked/new", "out"),
    ],
)
def test_an_input_is_known_by_any_of_its_names(folder, given, overwrite, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("out", "set"):
        Path(name).mkdir()
    (catalogue := tmp_path / "out/maps.fits").touch()
    for link, target in (("soft.fits", catalogue), ("linked", catalogue.parent), ("set/part", catalogue)):
        Path(link).symlink_to(target)
    Path("hard.fits").hardlink_to(catalogue)
    with pytest.raises(rl.InputError, match="is an input"):
        check_destination(folder, ["maps.fits"], overwrite, inputs=[given])
    check_destination("elsewhere", ["maps.fits"], overwrite, inputs=[given])


def test_an_input_is_not_removed_as_a_stale_file(sets, written, tmp_path, monkeypatch):
    folder = shutil.copytree(written, tmp_path / "out")
    monkeypatch.chdir(folder)
    few = _result.make_result(rl.read_result(sets["no maps"][1]).summary, inputs=["maps.fits"])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rl.InputError, match="is an input"):
        few.write(folder, overwrite=True)
    assert contents(folder) == contents(written)


def test_a_survey_keeps_its_mask_and_its_nz(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Table({"z": [0.5, 1.0, 1.5], "nz": [0.0, 1.0, 0.0]}).write("optical.ecsv")
    Table({"T": np.ones(48)}, meta={"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": 2}).write("mask.fits")
    before = contents(tmp_path)
    for write in (
        lambda: rl.forecast(area=100, nz="optical.ecsv").write(".", overwrite=True),
        lambda: rl.simulate_file("optical.ecsv", area=1, nz="optical.ecsv", overwrite=True),
        lambda: rl.simulate_file("mask.fits", density=1e-5, nside=4, mask="mask.fits", overwrite=True),
    ):
        with pytest.raises(rl.InputError, match="is an input"):
            write()
    assert contents(tmp_path) == before


def test_earlier_results_are_replaced_whole_and_only_on_request(written, tmp_path):
    folder = shutil.copytree(written, tmp_path / "out")
    (folder / "notes.txt").write_text("mine")
    few = rl.analyze(scattered(200), **RADEC)
    with pytest.raises(rl.InputError, match="--overwrite"):
        few.write(folder)
    few.write(folder, overwrite=True)
    assert sorted(os.listdir(folder)) == ["notes.txt", "report.html", "summary.json"]


@pytest.mark.parametrize("step", range(0, 14, 2))
def test_ctrl_c_while_swapping_harms_no_earlier_result(written, tmp_path, monkeypatch, step):
    folder, moves, replace = shutil.copytree(written, tmp_path / "out"), iter(range(99)), Path.replace

    def interrupted(source, target):
        replace(source, target)
        if next(moves) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), staged(folder, _result.FILES, True) as draft:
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
    assert sorted(earlier_files(folder)) == sorted(os.listdir(folder))
    loaded.write(tmp_path / "again")
    tracer = checked_shear(loaded, tmp_path / "again/shear.sacc").tracers["source_0"]
    nz = loaded.summary["bins"][0]["nz"]
    assert np.average(tracer.z, weights=tracer.nz) == pytest.approx(np.average(nz["z"], weights=nz["nz"]))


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


def test_the_files_that_are_new_in_0_2_still_open(tmp_path):
    """Two fields, with templates, a layer of shapes, joint spectra, mass maps and amplitudes."""
    folder = RELEASED / "format-1" / "0.2.0"
    loaded = rl.read_result(folder / "fields")
    assert loaded.summary == json.loads((folder / "fields/summary.json").read_text())
    assert sorted(earlier_files(folder / "fields")) == sorted(os.listdir(folder / "fields"))
    flat = loaded.predict(lambda ell: {("gamma_E", "gamma_E"): 1 + 0 * ell})
    assert flat[loaded.rows("joint_gamma_E", "joint_gamma_E")] == pytest.approx(1)
    shear = loaded.summary["amplitudes"]["shear"]
    assert loaded.fit()["shear"]["value"] == pytest.approx(shear["value"], abs=0.05 * shear["error"])
    stored = fits.getdata(folder / "fields/mass.fits", "KAPPA_E_FIELD1")
    assert np.allclose(loaded.mass_map()["kappa_e_field1"], stored, atol=1e-6, equal_nan=True)
    loaded.write(tmp_path / "again")
    sacc = pytest.importorskip("sacc").Sacc.load_fits(str(folder / "fields/shear.sacc"))
    joint = loaded.spectrum("joint_gamma_E", "joint_gamma_E")["cl"]
    assert np.allclose(sacc.get_mean("galaxy_shear_cl_ee"), joint, atol=0)

    galaxies = Table.read(folder / "galaxies.fits")
    assert galaxies.colnames[:9] == ["ra", "dec", "gamma1", "gamma2", "ia1", "ia2", "alpha", "weight", "bin"]
    catalog = rl.read_catalog(folder / "faults.ecsv")
    assert {"pointing_ra", "leak_q", "beam_e1", "rm_err"} <= set(catalog.columns)
    assert len(catalog.to_table()) == len(Table.read(folder / "faults.ecsv"))
