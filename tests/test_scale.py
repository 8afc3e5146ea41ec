"""Whole, chunked, threaded and distributed runs give one answer, and the kernels agree with plain NumPy."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path

import ducc0
import numpy as np
import pytest
from astropy.table import Table
from distributed import Client, LocalCluster, WorkerPlugin
from hypothesis import given
from hypothesis import strategies as st

import radiolens as rl
from radiolens.base._angles import unit_vectors
from radiolens.base._healpix import pixel_index
from radiolens.base._trigonometry import arctan2, turned
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._opened import load
from radiolens.population import _census
from radiolens.population._estimator import Linear
from radiolens.population._moments import Moments
from radiolens.sky._geometry import Located
from radiolens.sky._sphere import SphereGrid
from radiolens.sky._sums import Deferred, Rows, Sums
from radiolens.sky._uniform import take_out_means
from radiolens.tables import _source
from tests.skies import RADEC, assert_same, scattered

SETTINGS = {"z_edges": [0, 1, 2], "ell_edges": [200, 400, 600], "pixel": 8, "mocks": 6, **RADEC}


def test_the_sums_against_plain_numpy():
    rng = np.random.default_rng(0)
    values, pixel = rng.normal(size=(6, 1000)), rng.integers(-1, 20, 1000)
    sums = Sums(1, 20, 5)
    sums.add_rows(Rows(0, values, Located(pixel, pixel.clip(0) // 4, None), []))
    w, shear, alpha, ia = values[0], values[1] + 1j * values[2], values[3], values[4] + 1j * values[5]
    pairs = np.array(
        [
            abs(shear) ** 2 / 2,
            abs(ia) ** 2 / 2,
            (shear.conj() * ia).real / 2,
            (shear.conj() * ia).imag / 2,
            alpha**2,
        ]
    )
    assert np.allclose(sums.maps[0].T, [np.bincount(pixel + 1, row)[1:] for row in values])
    assert np.allclose(sums.cells[0].T, [np.bincount(pixel.clip(0) // 4, row) for row in (w, w**2, *pairs)])
    assert np.allclose(sums.products[0, :5, :5], np.tril(pairs @ pairs.T))


@given(st.integers(1, 1000), st.booleans(), st.booleans())
def test_deferred_rows_against_plain_numpy(count, turning, derotated):
    rng = np.random.default_rng(count)
    (w, q, u, e1, e2, undone, angle), matrix = rng.random((7, count)), rng.normal(size=(5, 5))
    g1, g2, alpha, a1, a2 = matrix @ [q, u, e1, e2, e1 * u - e2 * q]
    shear, ia = np.array([g1 + 1j * g2, a1 + 1j * a2]) * np.exp(1j * angle * turning)
    values = 2 * w * [np.ones(count), shear.real, shear.imag, alpha + undone * derotated, ia.real, ia.imag]
    pixel = rng.integers(-1, 20, count)
    where = Located(pixel, pixel.clip(0) // 4, np.array([np.cos(angle), np.sin(angle)]) if turning else None)
    galaxies = Galaxies(w, w, q, u, e1, e2, w, undone=undone if derotated else None)
    found, expected = Sums(1, 20, 5), Sums(1, 20, 5)
    found.add_rows(Deferred(0, Linear(2.0, matrix), galaxies, where))
    expected.add_rows(Rows(0, values, where))
    for name in ("maps", "cells", "products", "firsts", "counts"):
        assert np.allclose(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("nside", [4, 64, 2048])
def test_healpix_pixels_against_ducc0(nside):
    rng, grid = np.random.default_rng(0), SphereGrid(nside)
    ra, dec = rng.uniform(-2 * np.pi, 2 * np.pi, 300_000), np.arcsin(rng.uniform(-1, 1, 300_000))
    dec[:1000] = rng.choice([-1, 1], 1000) * (np.pi / 2 - 10 ** rng.uniform(-6, -2, 1000))
    assert np.array_equal(grid.locate(ra, dec).pixel, pixel_index(nside, "NEST", ra, dec))

    # On an edge either pixel will do, so it is enough that its centre is near.
    edges = np.array([0, 1e-17, np.arcsin(2 / 3), np.pi / 2, np.float32(np.pi / 2)])
    ra, dec = np.reshape(np.meshgrid([-1e-20, *np.arange(-8, 9) * np.pi / 4], [*edges, *-edges]), (2, -1))
    centres = ducc0.healpix.Healpix_Base(nside, "NEST").pix2vec(grid.locate(ra, dec).pixel)
    assert np.linalg.norm(centres - unit_vectors(ra, dec).T, axis=1).max() < 1.1 * grid.pixel


def test_centring_the_sums_is_centring_the_galaxies():
    rng = np.random.default_rng(0)
    w, fields, pixel = rng.random(1000), rng.normal(0.5, 1, (5, 1000)), rng.integers(0, 20, 1000)
    late, early = Sums(1, 20, 1), Sums(1, 20, 1)
    for sums, values in ((late, fields), (early, fields - (fields @ w / w.sum())[:, None])):
        sums.add_rows(Rows(0, np.vstack([w, w * values]), Located(pixel, 0 * pixel, None), []))
    take_out_means(late, np.ones((1, 5), bool))
    assert np.allclose(late.maps, early.maps) and np.allclose(late.cells, early.cells)


def test_the_moments_against_plain_numpy():
    q, u, e1, e2, w, a, b = np.random.default_rng(0).random((7, 1000))
    m = np.array(
        [
            0 * q + 1,
            q,
            u,
            e1,
            e2,
            e1 * u - e2 * q,
            q * q + u * u,
            e1 * e1 + e2 * e2,
            e1 * q,
            e2 * u,
            e1 * u + e2 * q,
            b * b,
            a * a,
        ]
    )
    moments = Moments.of(Galaxies(w, w, q, u, e1, e2, w, e_err=a, pol_err=b))
    assert np.allclose(moments.first, m @ w) and np.allclose(moments.second, (m * w**2) @ m.T)


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.01, 0.05, 20_000)
    table = Table(
        {
            **scattered(20_000, noise_p=errors),
            "pol_err": errors,
            "z": rng.uniform(0, 2.1, 20_000),
            "sample": rng.integers(0, 2, 20_000),
        }
    )
    table["e1"][::97] = np.nan
    table.write(path := tmp_path_factory.mktemp("scale") / "catalogue.fits")
    return path


@pytest.fixture(autouse=True)
def partial_sample(monkeypatch):
    monkeypatch.setattr(_census, "SAMPLE_ROWS", 8192)


def test_chunks_and_threads(catalogue, monkeypatch):
    whole, runs = rl.analyze(Table.read(catalogue), **SETTINGS), []
    monkeypatch.setattr(_source, "CHUNK_ROWS", 1700)
    for threads in "14":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(rl.analyze(catalogue, **SETTINGS))
        assert_same(runs[-1], whole)
    np.testing.assert_equal(runs[0].maps, runs[1].maps)


@dataclass
class Fuse(WorkerPlugin):
    """Kills the first worker process that begins its `after`-th task from now, with no chance to say goodbye."""

    marker: Path
    after: int

    def transition(self, key, start, finish, **_):
        self.after -= finish == "executing"
        if self.after == 0:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


def test_a_cluster_that_loses_a_worker(catalogue, monkeypatch, tmp_path, cli):
    expected = rl.analyze(catalogue, **SETTINGS)
    monkeypatch.setattr(_source, "CHUNK_ROWS", 1700)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for name, after in (("fitting", 3), ("mapping", 14)):
            client.register_plugin(Fuse(tmp_path / name, after), name=name)
            assert_same(rl.analyze(catalogue, client=client, **SETTINGS), expected)
            assert (tmp_path / name).exists()
            client.wait_for_workers(2)
        cli(
            "analyze",
            catalogue,
            "--out",
            "out",
            "--scheduler",
            cluster.scheduler_address,
            "--shape-convention",
            "radec",
            "--pol-convention",
            "radec",
        )
    assert rl.read_result("out").summary["rows"]["read"] == 20_000


def test_local_workers_from_the_command_line(cli):
    rl.simulate_file("a.parquet", area=1, density=0.1)
    cli("analyze", "a.parquet", "--out", "out", "--workers", 1)
    assert rl.read_result("out").summary == rl.analyze("a.parquet").summary


def test_an_unreachable_scheduler_is_refused(cli, catalogue):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "No Dask scheduler answers" in cli(
            "analyze", catalogue, "--out", "out", "--scheduler", address, status=2
        )


@pytest.mark.parametrize("address", ["tcp://127.0.0.1", "tcp://127.0.0.1:port", "tpc://127.0.0.1:8786"])
def test_a_malformed_address_is_refused_before_a_client_starts(cli, catalogue, monkeypatch, address):
    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("a client was started"))
    assert "tcp://HOST:8786" in cli("analyze", catalogue, "--out", "out", "--scheduler", address, status=2)


def test_a_checkpoint_of_other_data_is_not_used(tmp_path):
    settings = {"pixel": 10, "ell_edges": [200, 500], "mocks": 3, "checkpoint": tmp_path, **RADEC}
    counts = [
        rl.analyze(scattered(1500, seed), **settings).summary["covariance"]["resumed"] for seed in (0, 0, 1)
    ]
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    assert (
        counts == [0, 3, 0]
        and rl.analyze(scattered(1500, 1), **settings).summary["covariance"]["resumed"] == 2
    )


@given(st.floats(-50, 50), st.floats(-1e6, 1e6), st.floats(-1e6, 1e6))
def test_our_trigonometry_is_numpys(angle, x, y):
    found = np.ravel(turned(1, 0, angle / 2)[::-1])
    assert np.allclose(found, [np.sin(angle), np.cos(angle)], 0, 2e-16 * (4 + abs(angle)))
    assert np.hypot(x, y) < 1e-280 or abs(arctan2(y, x) - np.arctan2(y, x)) < 1e-15


def test_a_column_with_two_roles_is_scaled_once_for_each(tmp_path):
    table = Table(scattered(50))
    table["q"] *= 100
    table.write(path := tmp_path / "shared.fits")
    reading = {"columns": {"q": "q", "u": "q"}, "units": {"q": "%", "u": "%"}, **RADEC}
    galaxies = load(opened_of(path, reading))[0]
    assert np.allclose([galaxies.q, galaxies.u], table["q"] / 100) and np.allclose(
        galaxies.ra, np.radians(table["ra"])
    )
