"""A real telescope's faults. Most tests analyze the same galaxies clean and spoiled, so that their noise cancels."""

from functools import cached_property

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import radiolens as rl
from radiolens.base._angles import unit_vectors
from radiolens.catalog._repeats import repeated_rows
from radiolens.population import _census
from radiolens.tables import _source
from radiolens.tables._write import write_catalog
from tests import skies
from tests.skies import (
    FALSE_ALARM,
    RADEC,
    assert_consistent,
    ensemble_pulls,
    plain_galaxies,
    scattered,
    sizes,
)
from tests.test_fit import summary
from tests.test_scale import assert_same

SQUARE = (0.299792458 / 1.4) ** 2
BANDS = {"ell_edges": [150, 350, 600, 900]}
B_P = 0.06 / 0.26 * np.cos(0.3)


class Mosaic:
    """A square of 5° with hexagonal pointings. Complex numbers are in the radec convention."""

    def __init__(self, seed=0, dec=-30.0, count=120_000, side=5.0, spacing=0.8, boost=1.0, **effects):
        self.rng = rng = np.random.default_rng(seed)
        self.x, self.y = rng.uniform(-side / 2, side / 2, (2, count))
        self.centre, self.count = SkyCoord(359, dec, unit="deg"), count
        i, j = np.mgrid[-20:21, -20:21].reshape(2, -1)
        grid = spacing * np.array([i + j % 2 / 2, j * np.sqrt(0.75)])
        self.pointing = KDTree(grid.T).query(np.c_[self.x, self.y])[1]
        self.places, self.centres = self.on_sky(self.x, self.y), self.on_sky(*grid)[self.pointing]
        shear, ia, _ = skies.flat_fields(self.x, self.y, rng, boost, domain=2.4 * side, size=256)
        drawn = plain_galaxies(count, rng, **{"delta": 0.3, "gamma": shear, "ia": ia, **effects})
        self.e, self.p = drawn["e1"] + 1j * drawn["e2"], drawn["q"] + 1j * drawn["u"]
        self.noise = rng.normal(0, 0.01, (count, 2)) @ [1, 1j]

    def on_sky(self, x, y):
        return self.centre.directional_offset_by(np.arctan2(x, y), np.radians(np.hypot(x, y)))

    def table(self, e=0, p=0, rm=0, **more):
        """With `e` and `p` added by the telescope, after a Faraday rotation. The noise turns too, and so cancels."""
        e, p = self.e + e, (self.p + self.noise) * np.exp(-2j * rm * SQUARE) + p
        position = {"ra": self.places.ra.deg, "dec": self.places.dec.deg}
        return {**position, "e1": e.real, "e2": e.imag, "q": p.real, "u": p.imag, **more}

    @cached_property
    def offset(self):
        """From the pointing's centre, east + i north at the galaxy, in degrees."""
        away = self.places.position_angle(self.centres).rad + np.pi
        return self.places.separation(self.centres).deg * 1j * np.exp(-1j * away)

    @property
    def pointings(self):
        return {"pointing_ra": self.centres.ra.deg, "pointing_dec": self.centres.dec.deg}

    def of_pointings(self, spread):
        return (self.rng.normal(0, spread, (41**2, 2)) @ [1, 1j])[self.pointing]

    def smooth(self, mean, spread):
        return mean + spread * 2 * np.sin(0.9 * self.x + 1) * np.cos(0.7 * self.y)

    @cached_property
    def clean(self):
        return analyze(self.table())


def analyze(table, **settings):
    return rl.analyze(table, **{**BANDS, **RADEC, **settings})


def largest_shift(result, clean):
    found, expected = (one.spectrum("gamma_E", "gamma_E") for one in (result, clean))
    return np.max(np.abs(found["cl"] - expected["cl"]) / expected["error"])


def assert_mended(result, clean, **bins):
    """A fit adds noise of its own to a band, as much as its error grows. Another σ/2 is left for what is not linear."""
    found, expected = (one.spectrum("gamma_E", "gamma_E", **bins) for one in (result, clean))
    added = np.sqrt((found["error"] ** 2 - expected["error"] ** 2).clip(0))
    assert np.all(np.abs(found["cl"] - expected["cl"]) < 4 * added + expected["error"] / 2)
    assert np.median(found["error"] / expected["error"]) < 1.15


def said(result):
    return " ".join(result.summary["warnings"])


def amplitudes(result, index=0):
    return {entry["name"]: entry for entry in result.summary["templates"] if entry["bin"] == index}


def pull(entry, true):
    return (entry["value"] - true) / entry["error"]


@pytest.fixture(scope="module")
def sky():
    return Mosaic()


# Templates


@pytest.mark.parametrize(
    ("dec", "grid"), [(-30, {}), (87, {}), (-70, {"nside": 256, "ell_edges": [100, 250, 450]})]
)
def test_all_faults_at_once_in_two_bins(dec, grid):
    sky = Mosaic(1, dec, count=160_000, side=10, spacing=1)
    z, rm = sky.rng.uniform(0, 2, sky.count), sky.smooth(10, 12)
    model, beam = sky.of_pointings(0.004), 0.03 + sky.of_pointings(0.07)
    leak = (
        0.05 * sky.offset**2 + 0.01j * sky.offset.real + (0.004 - 0.002j) + np.where(z < 1, 0.6, 0.9) * model
    )
    common, settings = {"z": z, "rm": rm}, {"z_edges": [0, 1, 2], "frequency": 1.4e9, **grid}
    clean = analyze(sky.table(rm=rm) | common, **settings)
    columns = {"leak_q": model.real, "leak_u": model.imag, "psf_e1": beam.real, "psf_e2": beam.imag}
    table = sky.table(0.15 * beam + 0.01, leak, rm) | common
    assert largest_shift(analyze(table, **settings), clean) > 5
    found = analyze(table | columns | sky.pointings, remove_offsets=True, **settings)
    for index, scale in enumerate((0.6, 0.9)):
        assert_mended(found, clean, bin_a=index, bin_b=index)
        entries = amplitudes(found, index)
        true = {"leakage model": scale, "beam": 0.15, "mosaic": 0.05}
        pulls = [pull(entries[name]["amplitude"], value) for name, value in true.items()]
        offset = entries["polarization offset"]["terms"]["1"]
        assert_consistent(
            [*pulls, *pull({key: np.array(value) for key, value in offset.items()}, [0.004, -0.002])]
        )


def test_the_beam_of_a_source_finder_needs_no_flags(sky):
    ratio, pa = 1 - np.abs(sky.of_pointings(0.1)), sky.of_pointings(60).real
    beam = -(1 - ratio) / (1 + ratio) * np.exp(-2j * np.radians(pa))
    pa[:50] = np.nan  # a blank costs no row
    found = analyze(sky.table(0.2 * beam, beam_maj=np.full(sky.count, 20.0), beam_min=20 * ratio, beam_pa=pa))
    assert_mended(found, sky.clean)
    assert_consistent(pull(amplitudes(found)["beam"]["amplitude"], 0.2))
    assert found.summary["rows"]["used"] == sky.count


def test_each_of_two_fields_has_its_leakage_removed():
    parts = [Mosaic(seed, dec, count=60_000, side=6, spacing=1) for seed, dec in enumerate((-50, 20))]
    clean = analyze([one.table() for one in parts])
    found = analyze([one.table(p=0.03 * one.offset**2, **one.pointings) for one in parts])
    assert len(found.summary["geometry"]["fields"]) == 2
    assert_mended(found, clean)
    assert_consistent(pull(amplitudes(found)["mosaic"]["amplitude"], 0.03))


@pytest.mark.parametrize(
    "settings", [{"estimator": "adaptive"}, {"estimator": "three"}, {"keep_unpolarized": True}]
)
def test_templates_serve_every_estimator(sky, settings):
    blank = np.where(np.arange(sky.count) % 2 * ("keep_unpolarized" in settings), np.nan, 0)
    spoiled = sky.table(p=0.04 * sky.offset**2 + blank, **sky.pointings)
    found, clean = (analyze(table, **settings) for table in (spoiled, sky.table(p=blank)))
    found, clean = (one.spectrum("gamma_E", "gamma_E") for one in (found, clean))
    assert_consistent((found["cl"] - clean["cl"]) / found["error"])


def test_a_beam_that_never_changes_is_a_constant():
    table = {**scattered(3000, gamma=0.05), "beam_e1": np.full(3000, 0.1), "beam_e2": np.zeros(3000)}
    assert summary(table)["mean"] == summary(scattered(3000, gamma=0.05))["mean"]


@pytest.mark.parametrize("fault", [{"p": 0.003j}, {"e": -0.02}])
def test_an_offset_gets_a_warning_until_it_is_removed(sky, fault):
    assert "--remove-offsets" in said(analyze(sky.table(**fault))) and "--remove-offsets" not in said(
        sky.clean
    )
    assert "--remove-offsets" not in said(analyze(sky.table(**fault), remove_offsets=True))


# Faraday rotation


@pytest.mark.parametrize(("dec", "mean"), [(-30, 10), (89, 33)])
def test_neighbours_undo_a_rotation_that_varies(dec, mean):
    sky = Mosaic(2, dec)
    rm = sky.smooth(mean, 8)
    if mean > 30:
        with pytest.raises(rl.InputError, match="Faraday.*--derotate"):
            analyze(sky.table(rm=rm))
    else:
        assert "--derotate" in said(analyze(sky.table(rm=rm)))
    found = analyze(sky.table(rm=rm), derotate=20)
    assert_mended(found, sky.clean)
    assert ("B-vectors" in said(found)) == (mean > 30)
    alpha = found.summary["mean"]["alpha"]
    assert_consistent((np.angle(np.exp(2j * (alpha["value"] - SQUARE * rm.mean()))) / 2) / alpha["error"])
    assert np.nanstd(found.maps[0]["alpha"]) > 0.9 * SQUARE * rm.std()


def test_rows_with_their_own_rotation_measure_are_not_turned_twice(sky):
    rm, own = sky.smooth(10, 8), sky.rng.random(sky.count) < 0.15
    found = analyze(sky.table(rm=rm) | {"rm": np.where(own, rm, np.nan)}, frequency=1.4e9, derotate=20)
    assert_mended(found, sky.clean)


def test_a_wild_rotation_is_named_where_it_hides_the_alignment(sky):
    result = analyze(sky.table(rm=np.pi / SQUARE * sky.x / 2.5), convention_check=False)
    assert not result.summary["alignment"]["detected"] and "--derotate" in said(result)


def test_derotation_makes_no_alignment_out_of_none():
    found = rl.analyze(scattered(20_000, delta=np.pi / 2), derotate=2, **RADEC).summary
    assert not found["alignment"]["detected"] and any("wider" in text for text in found["warnings"])


def test_a_map_gives_the_rotation_measures_that_are_blank(sky, tmp_path):
    healpy = pytest.importorskip("healpy")
    lon, lat = healpy.pix2ang(64, np.arange(12 * 64**2), lonlat=True)
    healpy.write_map(path := tmp_path / "rm.fits", 20 + 3 * (lat + 78) + 0 * lon, dtype=float)
    rm = 20 + 3 * (sky.places.galactic.b.deg + 78)
    own = sky.rng.random(sky.count) < 0.3
    table = sky.table(rm=rm + 15 * own) | {"rm": np.where(own, rm + 15, np.nan)}
    assert f"{(~own).sum():,} rows have no rotation measure" in said(analyze(table, frequency=1.4e9))
    for settings, words in (
        ({"frequency": 1.4e9}, "--rm-map-frame"),
        ({"rm_map_frame": "galactic"}, "--frequency"),
    ):
        with pytest.raises(rl.InputError, match=words):
            analyze(table, rm_map=path, **settings)
    found = rl.analyze(
        rl.read_catalog(table, **RADEC), rm_map=path, rm_map_frame="G", frequency=1.4e9, **BANDS
    )
    assert_mended(found, sky.clean)


def test_poor_rotation_measures_lose_their_weight_and_leak_nothing():
    rng, error = np.random.default_rng(0), np.resize([0.5, 12], 200_000)
    table = scattered(200_000, delta=0.3, ia=0.2 * (error > 1), alpha=SQUARE * rng.normal(0, error))
    table |= {"rm": np.zeros(200_000), "frequency": np.full(200_000, 1.4e9)}
    weighed, plain = (summary(one)["mean"]["gamma1"] for one in ({**table, "rm_err": error}, table))
    assert_consistent(pull(weighed, 0))
    assert pull(plain, 0) > 10 and weighed["error"] < plain["error"] / 1.5


def test_a_rotation_of_each_pointing_is_no_detection(sky):
    found = analyze(sky.table(rm=sky.of_pointings(np.radians(3) / SQUARE).real, **sky.pointings))
    scatter = found.summary["rotation"]["by_pointing"]
    assert "Each pointing has a rotation" in said(found) and scatter["detected"]
    assert_consistent((np.degrees(scatter["rms"]) - 3) / (3 / np.sqrt(2 * len(set(sky.pointing)))))
    smooth = analyze(sky.table(rm=sky.smooth(0, 1), **sky.pointings))
    assert "Each pointing" not in said(smooth) and "varies across the sky" in said(smooth)


@pytest.mark.parametrize(
    ("factors", "words"), [((1, -1), "handedness"), ((-1, 1), "handedness"), ((-1, -1), "90°")]
)
def test_a_part_of_the_survey_that_disagrees_is_located(sky, factors, words):
    table, block = sky.table(), (sky.x > 1.4) & (sky.y > 1.4)
    for name, factor in zip("qu", factors):
        table[name] = np.where(block, factor * table[name], table[name])
    [warning] = [text for text in analyze(table).summary["warnings"] if "part of" in text]
    ra, dec = (float(warning.split(key)[1].split("°")[0]) for key in ("RA ", "Dec "))
    assert words in warning and SkyCoord(ra, dec, unit="deg").separation(sky.on_sky(1.95, 1.95)).deg < 0.8


# Weights and the population


@pytest.mark.parametrize("misquoted", [0.7, 1.1, 2])
@pytest.mark.parametrize("count", [400, 60_000])
def test_misquoted_errors_cost_little(misquoted, count):
    """Where the scale cannot be measured, the weights must still do better than none."""
    errors = 0.17 * np.random.default_rng(0).random(count) ** 0.8
    table = scattered(count, delta=0.3, noise_p=errors, gamma=0.02)
    right, found = (summary({**table, "pol_err": k * errors}) for k in (1, misquoted))
    even = summary({**table, "pol_err": np.full(count, np.sqrt(np.mean(errors**2)))})
    bound = 1.02 * right["mean"]["gamma1"]["error"] if count > 400 else even["mean"]["gamma1"]["error"]
    assert found["mean"]["gamma1"]["error"] < bound
    if count > 400:
        assert_consistent((found["groups"][0]["pol_err_scale"] * misquoted - 1) * np.sqrt(count))
        assert right["groups"][0]["pol_err_scale"] == 1 and any(
            "scaled" in text for text in found["warnings"]
        )


def test_a_cut_on_signal_to_noise_does_not_pass_for_misquoted_errors():
    errors = 0.04 * np.random.default_rng(0).random(20_000)
    table = Table({**scattered(20_000, noise_p=errors), "pol_err": errors})
    found = summary(table[np.hypot(table["q"], table["u"]) > 5 * errors])
    assert found["groups"][0]["pol_err_scale"] == 1 and "looks cut" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    "slope", [lambda z: 1.6 - 0.6 * z, lambda z: np.where(z < 0.7, 1.4, 0.7), lambda z: 1 / (1 + z**3)]
)
def test_polarization_that_evolves_leaks_no_alignment(slope):
    z = np.random.default_rng(0).uniform(0, 2, 200_000)
    table = scattered(200_000, sigma_p=0.06 * slope(z), noise_p=0.01, ia=0.2 * (z < 0.5))
    z[::50] = np.nan
    assert pull(summary(table)["mean"]["gamma1"], 0) < -10
    assert_consistent(pull(summary({**table, "z": z})["mean"]["gamma1"], 0))


def test_the_shears_own_variance_is_taken_out_of_the_fit():
    table = scattered(200_000, side=3)
    wave = 0.05 * np.exp(4j * np.pi * table["dec"])
    found = rl.analyze(
        {**table, "e1": table["e1"] + wave.real, "e2": table["e2"] + wave.imag}, **RADEC
    ).summary
    true, error = skies.MODEL.b_p, found["model_error"]["b_p"]
    assert_consistent((found["model"]["b_p"] - true) / error)
    assert true * 0.05**2 / 2 / 0.26**2 > 8 * error  # or the test would not see it


# Sources listed twice


@given(st.integers(0, 1000), st.sampled_from([0.0, 47.0, -89.9995]), st.sampled_from([0.5, 3, 8]))
def test_repeats_against_brute_force(seed, dec, arcsec):
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(0, 2 * np.pi, 150), np.radians(30 / 3600) * np.sqrt(rng.random(150))
    places = SkyCoord(0, dec, unit="deg").directional_offset_by(*offsets)
    vectors = unit_vectors(places.ra.rad, places.dec.rad).T
    near = np.linalg.norm(vectors[:, None] - vectors, axis=2) < np.radians(arcsec / 3600)
    firsts = np.unique(connected_components(near)[1], return_index=True)[1]
    assert set(repeated_rows(places.ra.rad, places.dec.rad, np.radians(arcsec / 3600))) == set(
        range(150)
    ) - set(firsts)


@pytest.mark.parametrize(("share", "apart"), [(0.2, 0.3), (0.02, 1.5)])
def test_sources_listed_twice_are_noticed_and_removed(sky, monkeypatch, share, apart):
    monkeypatch.setattr(_census, "SAMPLE_ROWS", 2**15)
    table, count = sky.table(), int(share * sky.count)
    again = {name: column[:count] + (name == "dec") * apart / 3600 for name, column in table.items()}
    radius = float(said(analyze([table, again])).split("--deduplicate ")[1].split()[0].rstrip("."))
    found = analyze([table, again], deduplicate=radius)
    chance = sky.count**2 * np.pi * (radius / 3600) ** 2 / 25 / 2 * (1 + share) ** 2
    assert apart < radius < 3 * apart and "--deduplicate" not in said(found)
    assert (
        0 <= found.summary["rows"]["dropped"]["listed twice"] - count < stats.poisson.isf(FALSE_ALARM, chance)
    )


def test_rows_that_a_cut_leaves_out_do_not_count_as_lacking_a_rotation_measure():
    """They would outnumber the used rows, and those with and without an RM would then vote together."""
    sky = Mosaic(5, count=20_000, side=2)
    rm, z = sky.smooth(-3, 3).round(), sky.rng.uniform(0, 2, sky.count)
    table = Table(sky.table(rm=rm, z=z) | {"rm": np.where(sky.rng.random(sky.count) < 0.3, rm, np.nan)})
    settings = {"frequency": 1.4e9, "derotate": 30, "z_edges": [0, 1]}
    cut, alone = (analyze(one, **settings).summary for one in (table, table[z < 1]))
    assert (table["rm"] == 0).any()
    assert cut["rotation"]["not_derotated"] == np.isnan(table["rm"][z < 1]).sum()
    assert cut["model"]["b_p"] == pytest.approx(alone["model"]["b_p"], rel=1e-9)


def test_a_file_without_rotation_measures_is_derotated_apart_from_one_that_has_them():
    sky = Mosaic(6, count=20_000, side=2)
    table = Table(sky.table(rm=(rm := sky.smooth(10, 3))) | {"rm": rm})
    without, settings = table[5000:].copy(), {"frequency": 1.4e9, "derotate": 30}
    del without["rm"]
    table["rm"][5000:] = np.nan
    two, one = (analyze(source, **settings).summary for source in ([table[:5000], without], table))
    assert two["rotation"]["not_derotated"] == one["rotation"]["not_derotated"] == 15_000
    assert two["model"]["b_p"] == pytest.approx(one["model"]["b_p"], rel=1e-9)


# All together


def test_chunks_and_a_cluster_give_one_answer(tmp_path, monkeypatch):
    sky = Mosaic(3, count=20_000, side=2)
    beam = sky.of_pointings(0.05)
    table = Table(sky.table(rm=sky.smooth(5, 5), beam_e1=beam.real, beam_e2=beam.imag, **sky.pointings))
    table[np.arange(21_000) % 20_000].write(path := tmp_path / "a.fits")
    settings = {"derotate": 20, "remove_offsets": True, "deduplicate": 1, "ell_edges": [300, 900]}
    whole = analyze(path, **settings)
    monkeypatch.setattr(_source, "CHUNK_ROWS", 3000)
    with Client(
        processes=False, protocol="inproc://", dashboard_address=None, set_as_default=False
    ) as client:
        assert_same(analyze(path, client=client, **settings), whole)


@pytest.mark.parametrize("suffix", [None, ".fits", ".parquet", ".h5", ".csv"])
def test_deduplicating_is_the_same_as_listing_each_source_once(suffix, tmp_path, monkeypatch):
    """The passes read different columns, and the votes for the rotation are taken in another one."""
    sky = Mosaic(4, count=6000, side=2)
    beam = sky.of_pointings(0.05)
    table = Table(sky.table(rm=sky.smooth(5, 5), beam_e1=beam.real, beam_e2=beam.imag, **sky.pointings))
    table["rm"] = sky.smooth(5, 5)
    table["rm"][::3], table["beam_e1"][::7], table["e1"][::50] = np.nan, -999, np.nan
    listed = table[np.sort(np.append(np.arange(6000), sky.rng.integers(0, 6000, 400)))]
    before, source = listed.copy(), listed
    if suffix:
        write_catalog(source := tmp_path / f"a{suffix}", [listed], False)
    settings = {"derotate": 30, "frequency": 1.4e9, "ell_edges": [300, 900], "where": "dec > -90"}
    once = analyze(table, **settings)
    monkeypatch.setattr(_source, "CHUNK_ROWS", 1000)
    found = analyze(source, deduplicate=0.01, **settings)
    assert found.summary["rows"]["used"] == once.summary["rows"]["used"] == 5880
    assert np.allclose((found.spectra["cl"] - once.spectra["cl"]) / once.spectra["error"], 0, atol=1e-6)
    assert all(np.array_equal(listed[name], before[name], equal_nan=True) for name in before.colnames)


@pytest.mark.parametrize("count", sizes(4, 200))
def test_the_corrections_do_no_harm_on_clean_skies(count):
    """The stated rates of false alarms add up to under one in 500 runs."""
    shifts, residuals, errors, pulls, alarms = [], [], [], [], []
    for seed in range(count):
        sky = Mosaic(seed, dec=0, count=40_000, side=10, spacing=1)
        model, beam = sky.of_pointings(0.004), sky.of_pointings(0.07)
        columns = {"leak_q": model.real, "leak_u": model.imag, "beam_e1": beam.real, "beam_e2": beam.imag}
        table = sky.table(**columns, **sky.pointings, z=sky.rng.random(sky.count))
        found = analyze(table, derotate=90, remove_offsets=True, deduplicate=0.5)
        shifts.append((found.spectra["cl"] - sky.clean.spectra["cl"]) / sky.clean.spectra["error"])
        theory = {
            key: cl
            for key, cl in skies.spectra()(found.window("ia_E", "ia_E")[0]).items()
            if "alpha" not in key
        }
        residuals.append(found.spectra["cl"] - found.predict(lambda ell, theory=theory: theory))
        errors.append(found.spectra["error"])
        pulls.append(
            [pull(entry["amplitude"], 0) for entry in amplitudes(found).values() if entry["amplitude"]]
        )
        alarms += [
            text for one in (found, sky.clean) for text in one.summary["warnings"] if "null test" not in text
        ]
    shift, uncertain = np.abs(np.mean(shifts, axis=0)), stats.sem(shifts, axis=0)
    ratios = skies.scatter_ratio(*(np.reshape(x, (count, -1, 3)) for x in (residuals, errors)))
    for row in np.argsort(-shift)[:3]:
        print(*found.spectra["a", "b", "ell_min"][row], f"moves by {shift[row]:.3f} ± {uncertain[row]:.3f}")
    print(f"{len(alarms)} alarms {alarms[:3]}")
    print(
        f"errors / scatter {ratios.min():.2f} to {ratios.max():.2f}; rms pulls {np.std(pulls, axis=0).round(2)}"
    )
    assert np.all(shift < 0.1 + stats.t.isf(FALSE_ALARM / 2 / shift.size, count - 1) * uncertain)
    assert len(alarms) <= stats.poisson.isf(FALSE_ALARM, 2 * count / 500)
    assert_consistent(ensemble_pulls(pulls), count - 1)
    if count >= 100:
        assert np.abs(np.log(ratios)).max() < np.log(1.15) + skies.ratio_tolerance(count, 3, len(ratios))
        assert np.abs(np.log(np.std(pulls, axis=0))).max() < np.log(1.15) + skies.ratio_tolerance(count, 1, 3)
