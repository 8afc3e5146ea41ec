"""Real catalogues."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import radiolens as rl
from tests import skies
from tests.skies import MODEL, RADEC, assert_consistent, sizes

POSSUM = "catalogs/possum_pilot_Vanderwoude2024.fits"


def test_possum_with_no_flags(cli, data):
    printed = cli("analyze", data / POSSUM, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["rows"] == {"read": 831, "used": 642, "dropped": {"zero or negative size": 189}}
    assert not summary["alignment"]["detected"] and summary["mean"]["gamma1"]["value"] is None
    for words in (
        "decon_maj_axis_sourcefinder",
        "cannot be separated",
        "too few",
        "looks cut",
        "removed with rm",
    ):
        assert words in printed


def test_possums_two_routes_to_the_intrinsic_angle_agree(data):
    """The file rounds Q and U to 10⁻⁵ Jy, which turns P by up to 0.71 × 10⁻⁵/|P|. Its angles add 0.05°."""
    stokes, angle = (
        rl.read_catalog(data / POSSUM, columns=c).to_table() for c in ({}, {"pol_angle": "derot_polangle"})
    )
    difference = np.angle((stokes["q"] + 1j * stokes["u"]) / (angle["q"] + 1j * angle["u"])) / 2
    raw = fits.getdata(data / POSSUM)
    rounding = 0.71e-5 / np.hypot(raw["stokesQ"], raw["stokesU"])[raw["decon_min_axis_sourcefinder"] > 0] / 2
    print(f"median difference {np.degrees(np.median(np.abs(difference))):.2f}°")
    assert np.all(np.abs(difference) < rounding + np.radians(0.05))


def test_mightee_is_refused_with_what_it_lacks(cli, data):
    message = cli("analyze", data / "catalogs/mightee_pol_Taylor2024.fits", "--out", "out", status=2)
    assert "no shapes" in message and "without any values of pol_angle" in message


def test_pybdsf_text_and_fits_agree(data):
    text, binary = (
        rl.analyze(data / "catalogs" / name).summary for name in ("pybdsf_pol.srl", "pybdsf_pol.srl.FITS")
    )
    assert text["rows"] == binary["rows"] and text["rows"]["read"] == 43
    assert text["alignment"]["significance"] == pytest.approx(binary["alignment"]["significance"], rel=1e-6)
    assert text["mean"]["shape2"] == pytest.approx(binary["mean"]["shape2"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "major", "rows"),
    [
        ("racs_gaussians_1237+12A.fits", "DC_Maj", 3),
        ("selavy_components.xml", "maj_axis_deconv", 4),
        ("aegean_1904_comp.fits", "a", 51),
    ],
)
def test_source_finders_need_no_flags(data, name, major, rows):
    catalog = rl.read_catalog(data / "catalogs" / name)
    assert catalog.columns["major"] == major and rl.analyze(catalog).summary["rows"]["read"] == rows
    assert any("beam" in warning for warning in catalog.warnings) == (major == "a")


@pytest.fixture(scope="module")
def cosmos(data):
    files = {"ra": "ra", "dec": "dec", "e1": "e1", "e2": "e2", "weight": "nhweight_int"}
    return {role: fits.getdata(data / "catalogs" / "cosmos" / f"{name}.fits") for role, name in files.items()}


def test_cosmos_has_e_modes_and_hardly_any_b(cosmos):
    def amplitudes(**settings):
        result = rl.analyze(cosmos, ell_edges=[1000, 8000], **settings)
        return [result.spectrum(name, name)[0] for name in ("shape_E", "shape_B")]

    (e, b), (mirrored_e, mirrored_b) = amplitudes(), amplitudes(shape_convention="radec")
    print(f"E = {e['cl']:.3g} ± {e['error']:.2g}, B = {b['cl']:.3g} ± {b['error']:.2g}")
    assert e["cl"] > 5 * e["error"] and abs(b["cl"]) < e["cl"] / 4
    assert mirrored_b["cl"] > mirrored_e["cl"] / 2


@pytest.mark.parametrize("mocks", sizes(4, 100))
def test_injected_spectra_come_back_from_cosmos_galaxies(cosmos, mocks):
    """Real positions, weights and sizes of shapes. Each is turned at random, which erases the real lensing."""
    x, y = (cosmos["ra"] - 150.1) * np.cos(np.radians(2.2)), cosmos["dec"] - 2.2
    theory, residuals, errors, signals = skies.spectra(1), [], [], []
    for seed in range(mocks):
        rng = np.random.default_rng(seed)
        shear, ia, alpha = skies.flat_fields(x, y, rng, 1, domain=3)
        own = np.hypot(cosmos["e1"], cosmos["e2"]) * np.exp(2j * np.pi * rng.random(len(x))) + ia
        pol = (-MODEL.b_p * own + rng.normal(0, 0.03, (len(x), 2)) @ [1, 1j]) * np.exp(-2j * alpha)
        table = {**cosmos, "e1": (own + shear).real, "e2": (own + shear).imag, "q": pol.real, "u": pol.imag}
        result = rl.analyze(table, pixel=1, ell_edges=[700, 1500, 2500, 4000], **RADEC)
        residuals.append(result.spectra["cl"] - result.predict(theory))
        errors.append(result.spectra["error"])
        signals.append(
            [
                np.sum((s := result.spectrum(n, n))["cl"] / s["error"]) / 3**0.5
                for n in ("gamma_E", "ia_E", "alpha")
            ]
        )
    pulls = np.sum(residuals, axis=0) / np.linalg.norm(errors, axis=0)
    print(
        f"signal-to-noise of one mock {np.mean(signals, axis=0).round(1)}; largest pull {np.abs(pulls).max():.1f}"
    )
    assert np.all(np.mean(signals, axis=0) * np.sqrt(mocks) > 5)
    assert_consistent(pulls)
