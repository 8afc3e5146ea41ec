"""The paper's mocks, mock catalogues, and forecasts."""

import numpy as np
import pytest
from scipy import stats

import radiolens as rl
from radiolens.base._draws import generator, normals, stream_key
from radiolens.mock._galaxies import pixel_sums
from radiolens.mock._periodic import PeriodicMock
from radiolens.mock._rivals import rival_shear
from radiolens.mock._survey import PRESETS
from tests.skies import (
    FALSE_ALARM,
    MODEL,
    assert_consistent,
    ensemble_pulls,
    ratio_tolerance,
    scatter_ratio,
    sizes,
)

# The scatter of the top band's shear power, over the truth, in 40 to 100 plain NumPy mocks by another code.
TOP_BAND = {
    "fig1": (0.032, 0.059, 0.064),
    "fig2": (0.021, 0.049, 0.023),
    "fig3": (0.059, 0.34, 0.11),
    "fig4": (0.033, 0.083, 0.054),
}
NZ = (np.linspace(0, 2, 41), np.linspace(0, 2, 41) ** 2 * np.exp(-3 * np.linspace(0, 2, 41)))


def test_the_normals_against_plain_numpy():
    bits = np.uint64(1234567) + np.arange(200_000, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> shift)) * np.uint64(factor)
    high, low = (bits >> 32).astype(np.int32), bits.astype(np.int32)
    pairs = np.sqrt(-2 * np.log(0.5 + (high + 0.5) / 2**32)) * np.exp(2j * np.pi * low / 2**32)
    expected = pairs.view(float).reshape(-1, 4).T
    np.testing.assert_allclose(normals(np.uint64(1234567), 7, 99_993), expected[:, 7:], rtol=0, atol=1e-7)


def test_the_normals_are_gaussian_and_independent():
    draws = normals(stream_key(generator(0)), 0, 10**6)
    series = np.vstack([draws[:, 1:], draws[:, :-1]])  # each galaxy with the one before
    correlations = np.corrcoef([*series, *series**2])[np.triu_indices(16, 1)]
    assert_consistent(correlations * 1000)
    edges = stats.norm.ppf([0, 1e-5, 1e-4, 1e-3, *np.linspace(0.01, 0.99, 99), 0.999, 0.9999, 0.99999, 1])
    expected = draws.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > FALSE_ALARM


def test_the_fused_loop_against_plain_numpy():
    rng = np.random.default_rng(0)
    fields, counts = rng.normal(0, 0.05, (5, 32)), rng.poisson(20, 32)
    draws = normals(stream_key(generator(3)), 0, counts.sum())
    sigma, correlation = np.array([np.hypot(0.06, 0.02), 0.26]), -0.06 * np.cos(0.5) / np.hypot(0.06, 0.02)
    values, vectors = np.linalg.eigh([[1, correlation], [correlation, 1]])
    pol, shape = sigma[:, None] * (vectors * np.sqrt(values) @ vectors.T) @ (draws[::2] + 1j * draws[1::2])
    g1, g2, alpha, ia1, ia2 = fields.repeat(counts, axis=1)
    pol, shape = (
        (pol - MODEL.b_p * (ia1 + 1j * ia2)) * np.exp(-2j * alpha),
        shape + g1 + ia1 + 1j * (g2 + ia2),
    )
    r = (pol / abs(pol)) ** 2
    terms = [
        pol.real,
        pol.imag,
        shape.real,
        shape.imag,
        (shape.conj() * pol).imag,
        r.real,
        r.imag,
        (r * shape.conj()).real,
        (r * shape.conj()).imag,
    ]
    sums = pixel_sums(MODEL, fields, counts, 3)
    np.testing.assert_allclose(sums, np.add.reduceat(terms, np.cumsum(counts) - counts, axis=1), atol=1e-12)

    shear = rival_shear(sums / counts, 0.7).repeat(counts)
    residual = 0.7 * (shear - shape) - r * (shear - shape).conj()
    assert np.abs(np.add.reduceat(residual, np.cumsum(counts) - counts)).max() < 1e-10


@pytest.mark.validate
@pytest.mark.parametrize("name", PRESETS)
def test_the_papers_scenarios(name):
    mock = PeriodicMock(PRESETS[name], ell_edges=np.geomspace(20, 740, 7).round() if name == "fig3" else None)
    ensemble, (i, j) = mock.ensemble(200), np.triu_indices(5)
    residuals, errors = (
        part[..., i, j].swapaxes(1, 2) for part in (ensemble["new"].cl - mock.true.cl, ensemble["new"].error)
    )
    pulls, ratios = ensemble_pulls(residuals), scatter_ratio(residuals, errors)
    print(
        f"pulls: rms {pulls.std():.2f}, largest {np.abs(pulls).max():.1f}; "
        f"Fisher / scatter {ratios.min():.2f} to {ratios.max():.2f}"
    )
    assert_consistent(pulls, 199)
    assert np.abs(ratios - 1).max() < 0.1

    true, survey = mock.true.pick("gamma_E", "gamma_E")[0], mock.survey
    shear = {
        estimator: spectra.pick("gamma_E", "gamma_E")[0] / true for estimator, spectra in ensemble.items()
    }
    left = 1 - (0.06 * np.cos(mock.model.delta)) ** 2 / (0.06**2 + 0.02**2)  # of the alignment, by BB11
    for estimator, kept in {"shape": 1, "wbb15": 0, "bb11": left}.items():
        bias = shear[estimator] - (1 + kept**2 * survey.r1 + 2 * kept * survey.r2)
        fisher = scatter_ratio(bias, ensemble[estimator].pick("gamma_E", "gamma_E")[1] / true)
        print(
            f"{estimator}: largest pull {np.abs(ensemble_pulls(bias)).max():.1f}, Fisher / scatter {fisher:.2f}"
        )
        assert_consistent(ensemble_pulls(bias), 199)
        assert abs(fisher - 1) < 0.1
    scatter = np.array([shear[estimator][:, -1].std(ddof=1) for estimator in ("new", "shape", "wbb15")])
    print(f"top band {scatter.round(3)}, against {TOP_BAND[name]}")
    assert_consistent(np.log(scatter / TOP_BAND[name]) / np.hypot(0.1, 1 / np.sqrt(2 * 199)))


@pytest.mark.parametrize("mocks", sizes(30, 200))
@pytest.mark.parametrize("name", ["fig3", "fig4"])
def test_forecast_errors_match_the_scatter_of_mocks(name, mocks):
    mock = PeriodicMock(PRESETS[name])
    ensemble, table = (
        mock.ensemble(mocks, ["new"])["new"],
        rl.forecast(name, ell_edges=mock.bands.edges).spectra,
    )
    pairs = [(a, b) for a, b in dict.fromkeys(zip(table["a"], table["b"])) if "shape" not in a]
    errors = table["error"][: 6 * len(pairs)].reshape(1, -1, 6)
    ratios = scatter_ratio(np.stack([ensemble.pick(*pair)[0] for pair in pairs], axis=1), errors)
    print(f"forecast / scatter {ratios.min():.2f} to {ratios.max():.2f}")
    assert np.abs(ratios - 1).max() < 0.1 + (mocks < 200) * ratio_tolerance(mocks, 6, len(pairs))


def test_forecast_against_closed_forms():
    found = rl.forecast(area=1000, density=1, noise_p=0, alpha0=0, r1=0, ell_edges=[1000, 1010])
    noise, shear = (
        (0.26 * np.tan(0.5)) ** 2 * np.radians(1 / 60) ** 2,
        rl.limber_spectra(1004.5, [1.0]).gg.item(),
    )
    error = (shear + noise) * np.sqrt(2 / (2010 * 10 * 1000 / 41253))
    assert (found.spectra["error"][0], found.spectra["noise"][0]) == pytest.approx((error, noise), rel=1e-4)
    assert found.summary["signal_to_noise"] == pytest.approx(
        {"shear": shear / error, "alignment": 0, "rotation": 0}, rel=1e-4
    )
    assert found.summary["rotation_error"] == pytest.approx(np.tan(0.5) / np.sqrt(8 * 3.6e6))
    assert found.summary["noise_gain"] == pytest.approx(1 / np.tan(0.5)) and found.summary["pays"]
    assert "does not pay" in rl.forecast(delta=0.9, r1=0).summary["verdict"]


def test_a_forecast_has_the_rows_of_an_analysis():
    survey, edges = rl.Survey(area=4, density=2, nz=NZ, z_edges=[0, 0.8, 2], a_ia=1), [400, 900, 1500]
    measured = rl.analyze(rl.simulate(survey), z_edges=survey.z_edges, ell_edges=edges).spectra
    expected = rl.forecast(survey, ell_edges=edges).spectra
    assert measured.colnames == expected.colnames and np.all(
        measured[measured.colnames[:6]] == expected[expected.colnames[:6]]
    )
    # A band Δℓ wide on a patch L across shares about 2π/(L Δℓ) of its modes with its neighbours.
    cost = 2 * np.pi / (np.radians(2) * np.diff(edges).min())
    assert 1 < np.median(measured["error"] / expected["error"]) < 1 + cost


@pytest.mark.parametrize("mocks", sizes(3, 100))
@pytest.mark.parametrize(
    ("sky", "grid"),
    [
        (
            {"area": 16, "density": 2, "dec": -85, "r1": 2, "r2": -0.9},
            {"pixel": 4, "ell_edges": [200, 450, 800, 1300]},
        ),
        (
            {
                "area": 3000,
                "density": 0.01,
                "dec": 70,
                "nside": 32,
                "nz": NZ,
                "z_edges": [0.1, 0.6, 2],
                "a_ia": 8,
            },
            {"nside": 32, "ell_edges": [12, 30, 60]},
        ),
    ],
    ids=["flat", "curved"],
)
def test_mock_catalogues_have_their_surveys_spectra(sky, grid, mocks):
    """The galaxies are nearly noiseless, so that a few per cent of the signal would show."""
    model = rl.GalaxyModel(sigma_p=0.002, sigma_e=0.01, delta=0.1)
    survey, residuals, errors = rl.Survey(model=model, **sky), [], []
    for seed in range(mocks):
        table = rl.simulate(survey, seed=seed)
        result = rl.analyze(table, model=model, z_edges=survey.z_edges, **grid)
        rows = np.flatnonzero(
            [a[-1] == b[-1] == "E" for a, b in zip(result.spectra["a"], result.spectra["b"])]
        )
        residuals.append((result.spectra["cl"] - result.predict(survey.spectra))[rows])
        errors.append(result.spectra["error"][rows])
    assert_consistent(np.sum(residuals, axis=0) / np.linalg.norm(errors, axis=0), 10 * mocks)
    found = model.estimate(**{name: table[name] for name in ("q", "u", "e1", "e2")})
    assert np.corrcoef(found.gamma2, table["true_gamma2"])[0, 1] > 0.5


def test_mock_galaxies_follow_the_true_fields_and_the_redshifts():
    table = rl.simulate(area=25, density=3, nz=([0, 2], [0, 1]), z_edges=[0, 1, 2], alpha0=0.02, r1=4)
    found = MODEL.estimate(**{name: table[name] for name in ("q", "u", "e1", "e2")})
    for name, estimate in found._asdict().items():
        true = np.asarray(table[f"true_{name}"])
        fit = stats.linregress(np.sin(2 * true) / 2 if name == "alpha" else true, estimate)
        assert_consistent([(fit.slope - 1) / fit.stderr] * 5)
    assert stats.kstest(table["z"], lambda z: z**2 / 4).pvalue > FALSE_ALARM


def test_the_same_seed_gives_the_same_mock_on_any_number_of_threads(monkeypatch):
    runs = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(
            (
                rl.simulate(area=25, density=4, seed=4).as_array(),
                PeriodicMock(PRESETS["fig3"]).run(4, ["new"])["new"].cl,
            )
        )
    assert all(map(np.array_equal, *runs))
    assert rl.simulate(area=1, density=1, seed=5)["e1"][0] != rl.simulate(area=1, density=1, seed=6)["e1"][0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"r1": 0.1, "r2": 0.4}, "exceeds r1"),
        ({"a_ia": 1}, "single plane"),
        ({"z_edges": [0, 1]}, "need an n"),
        ({"nz": NZ, "z_edges": [3, 4]}, "is empty"),
        ({"nz": ([1, 0], [1, 1])}, "rise"),
        ({"alpha0": 0.5}, "radians"),
        ({"area": 40_000}, "simulate_file"),
        ({"h0": 0.7}, "h0"),
        ({"model": rl.DiscModel(), "delta": 0.2}, "survey of discs"),
        ({"model": rl.DiscModel(), "r1": 1000, "area": 1}, "Tilting"),
        ({"area": 1, "nside": 4, "mask": np.arange(48) < 4}, "no galaxies"),
        ({"seed": -1}, "seed"),
    ],
)
def test_impossible_surveys_are_refused(changes, words):
    with pytest.raises(rl.InputError, match=words):
        rl.simulate(**changes)
