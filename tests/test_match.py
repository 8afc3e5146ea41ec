"""Matching two catalogues."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import radiolens as rl
from tests.skies import assert_consistent, scattered


def shapes(ra, dec):
    return {"ra": ra, "dec": dec, "e1": np.arange(len(ra)) * 1e-6, "e2": 0 * ra}


def polarizations(ra, dec):
    return {"ra": ra, "dec": dec, "u": np.arange(len(ra)) * 1e-6, "q": np.resize([-0.1, 0.1], len(ra))}


@given(st.integers(0, 1000), st.sampled_from([0.0, -89.999]))
def test_against_brute_force(seed, dec):
    rng = np.random.default_rng(seed)
    left, right = (rng.uniform(0, 5 / 3600, (2, n)) + [[-2 / 3600], [dec]] for n in (15, 12))
    separations = SkyCoord(*left, unit="deg")[:, None].separation(SkyCoord(*right, unit="deg")).arcsec
    expected = []
    while separations.min() <= 1.5:
        i, j = np.unravel_index(separations.argmin(), separations.shape)
        expected.append((i, j, separations[i, j]))
        separations[i], separations[:, j] = np.inf, np.inf
    table = rl.match(shapes(*left), polarizations(*right), radius=1.5).table
    np.testing.assert_allclose(
        np.transpose([table["e1"] * 1e6, table["u"] * 1e6, table["separation"]]), sorted(expected), atol=1e-6
    )


def test_the_share_of_chance_matches():
    rng = np.random.default_rng(0)
    left, right = rng.uniform(0, 0.5, (2, 50_000)), rng.uniform(0, 0.5, (2, 20_000))
    right[:, :8000] = left[:, :8000] + rng.normal(0, 0.05 / 3600, (2, 8000))
    found = rl.match(shapes(*left), polarizations(*right))
    chance = np.sum(np.abs(found.table["e1"] - found.table["u"]) > 1e-7)
    assert_consistent(
        (found.summary["chance_share"] * found.summary["matched"] - chance) / np.sqrt(chance * 9 / 8)
    )


@pytest.mark.parametrize("out", ["joined.fits", "joined.csv", "joined.parquet", "joined.h5"])
def test_the_command_gives_what_analyze_takes(cli, out):
    table = Table(scattered(900))
    table["kind"] = "=Ångström, <b>"
    table["ra", "dec", "e1", "e2"].write("optical.csv")
    table["ra", "dec", "q", "u", "kind"][::-1].write("radio.ecsv")
    conventions = ["--shape-convention", "radec", "--pol-convention", "radec"]
    printed = cli("match", "optical.csv", "radio.ecsv", out, *conventions, "--pol-column", "sample=kind")
    assert "900 matched" in printed and "chance matches: 0.00%" in printed
    joined = rl.read_catalog(out).to_table()
    assert all(np.allclose(joined[name], table[name]) for name in ("q", "u", "e1", "e2"))
    assert joined["sample"][0] == "'" * out.endswith("csv") + "=Ångström, <b>"


def test_catalogues_that_do_not_meet_are_refused():
    with pytest.raises(rl.InputError, match="larger --radius"):
        rl.match(shapes(np.zeros(1), np.zeros(1)), polarizations(np.ones(1), np.ones(1)))
