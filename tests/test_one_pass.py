"""A large catalogue with the model and the pixels given is read once, and gives what two passes give."""

import numpy as np
import pytest
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

import radiolens as rl
from radiolens import _analyze
from radiolens.catalog._recipe import Recipe
from radiolens.population import _census
from radiolens.sky import _early, _placing, _plan
from radiolens.sky._flat import FlatGrid, deproject
from radiolens.sky._footprint import Footprint
from radiolens.tables import _source
from tests.skies import MODEL, RADEC, assert_same, scattered

ROWS = 80_000
FLAT = {"model": MODEL, "pixel": 6, "ell_edges": [300, 600, 900], **RADEC}
SPHERE = {"model": MODEL, "nside": 32, "ell_edges": [30, 60], **RADEC}


@pytest.fixture
def passes(monkeypatch):
    """Makes 80,000 rows a large catalogue of 100 pieces. Gives an `analyze` that also tells how often it read them."""
    for module in (_early, _placing):
        monkeypatch.setattr(module, "MANY_ROWS", ROWS // 2)
    monkeypatch.setattr(_source, "CHUNK_ROWS", ROWS // 100)
    monkeypatch.setattr(_census, "SAMPLE_ROWS", 8192)
    read, apply = [], Recipe.apply
    monkeypatch.setattr(Recipe, "apply", lambda self, chunk: read.append(1) or apply(self, chunk))

    def analyze(table, settings, *, guessing=True):
        read.clear()
        with monkeypatch.context() as patch:
            if not guessing:
                patch.setattr(_analyze, "rehearse", lambda *_: None)
            return rl.analyze(table, **settings), len(read) // 100

    return analyze


def in_order(table, rows):
    return {name: column[rows] for name, column in table.items()}


def assert_identical(found, expected):
    np.testing.assert_equal((found.maps, found.covariance), (expected.maps, expected.covariance))
    assert np.array_equal(found.spectra["cl"], expected.spectra["cl"]) and found.summary == expected.summary


@pytest.mark.parametrize(("settings", "side"), [(FLAT, 3), ({**FLAT, "z_edges": [0, 1, 2]}, 3), (SPHERE, 40)])
def test_one_pass_gives_what_two_give(passes, settings, side):
    table = scattered(ROWS, side=side) | {"z": np.random.default_rng(1).uniform(0, 2, ROWS)}
    (found, once), (expected, twice) = passes(table, settings), passes(table, settings, guessing=False)
    assert (once, twice) == (1, 2)
    assert_identical(found, expected)


def test_neither_the_order_of_the_rows_nor_the_threads_matter(passes, monkeypatch):
    table, runs = scattered(ROWS, side=3), []
    for threads in "14":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(passes(table, FLAT)[0])
    assert_identical(*runs)
    found, count = passes(in_order(table, np.argsort(table["dec"])), FLAT)
    assert count == 1
    assert_same(found, runs[0])


@pytest.mark.parametrize("column", ["dec", "z", "leak_q"])
def test_what_the_rehearsal_misses_costs_only_time(passes, column):
    """Pieces 2 to 8 are not rehearsed. They alone reach farther north, fill a bin, or have a leakage."""
    table, unseen = scattered(ROWS, side=3), slice(2 * ROWS // 100, 9 * ROWS // 100)
    extra = {"z": {"bin": np.zeros(ROWS)}, "leak_q": dict.fromkeys(["leak_q", "leak_u"], np.zeros(ROWS))}
    table |= {name: zeros.copy() for name, zeros in extra.get(column, {}).items()}
    if column == "leak_q":
        table["leak_q"][unseen] = np.random.default_rng(2).normal(0, 0.05, 7 * ROWS // 100)
        table["q"] += table["leak_q"]
    else:
        table["bin" if column == "z" else column][unseen] += 1
    settings = FLAT | ({"columns": {"bin": "bin"}} if column == "z" else {})
    (found, count), (expected, least) = passes(table, settings), passes(table, settings, guessing=False)
    assert count == least >= 2
    assert_identical(found, expected)


def test_a_fault_in_the_rehearsal_is_reported_for_the_whole_catalogue(passes):
    with pytest.raises(rl.InputError, match="80,000 not chosen"):
        passes(scattered(ROWS, side=3), FLAT | {"where": "dec > 80"})


def test_rounding_never_makes_a_map_too_large(passes, monkeypatch):
    table = scattered(ROWS, side=3)
    rounded = passes(table, FLAT)[0].maps[0]["weight"]
    monkeypatch.setattr(_plan, "MAX_SIDE", max(rounded.shape) - 1)
    exact = passes(table, FLAT)[0].maps[0]["weight"]
    assert exact.size < rounded.size and exact.sum() == pytest.approx(rounded.sum(), rel=1e-12)


@given(st.floats(-360, 360), st.floats(-90, 90), st.floats(0.05, 15), st.floats(0.1, 1))
def test_a_rounded_footprint_holds_its_galaxies_where_astropy_puts_them(ra, dec, half, ratio):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 500)) * np.radians([[half], [half * ratio]])
    positions = deproject(np.radians([ra, dec]), x, y)
    exact = Footprint.of(*positions, complete=False)
    rounded = exact.rounded(*positions)
    # The centre moves by up to a step, the reach is rounded up by half of one, and the axes may turn.
    assert rounded.half.max() < 1.05 * (1 + 3 / 16) * exact.radius and 0 <= rounded.centre[0] < 2 * np.pi
    pixel = exact.radius / 20
    grid = FlatGrid(rounded.centre, *(2 * int(reach / pixel) + 2 for reach in rounded.half), pixel)
    column, row = WCS(grid.header()).world_to_pixel_values(*np.degrees(positions))
    assert np.array_equal(grid.locate(*positions).pixel, row.round() * grid.nx + column.round())
