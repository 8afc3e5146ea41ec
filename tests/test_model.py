"""The estimators and the misalignment density, against closed forms and at their limits."""

import mpmath
import numpy as np
import pytest
from astropy import units
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import radiolens as rl
from tests.skies import (
    MODEL,
    assert_consistent,
    ensemble_pulls,
    plain_galaxies,
    ratio_tolerance,
    scatter_ratio,
)

models = st.builds(
    rl.GalaxyModel,
    sigma_p=st.floats(0.01, 0.3),
    sigma_e=st.floats(0.05, 0.5),
    delta=st.floats(0, 1.4),
    noise_p=st.floats(0, 0.1),
    noise_e=st.floats(0, 0.3),
    b_p=st.none() | st.floats(0.05, 2),
)


@given(models, st.floats(0, 0.1))
def test_noise_is_a_covariance_and_shear_plus_alignment_is_the_shape(model, alpha_rms):
    noise = model.noise_covariance(alpha_rms)
    assert np.allclose(noise, noise.T) and np.linalg.eigvalsh(noise)[0] > -1e-10 * noise.max()
    assert noise[0, 0] + 2 * noise[0, 3] + noise[3, 3] == pytest.approx(model.sigma_e**2 + model.noise_e**2)


@given(models, st.floats(-4, 4))
def test_estimates_turn_with_the_sky(model, angle):
    (q, u, e1, e2), phase = np.random.default_rng(0).normal(size=(4, 5)), np.exp(2j * angle)
    pol, shape = (q + 1j * u) * phase, (e1 + 1j * e2) * phase
    before = model.estimate(q=q, u=u, e1=e1, e2=e2)
    after = model.estimate(q=pol.real, u=pol.imag, e1=shape.real, e2=shape.imag)
    assert np.allclose(after.gamma1 + 1j * after.gamma2, (before.gamma1 + 1j * before.gamma2) * phase)
    assert np.allclose(after.ia1 + 1j * after.ia2, (before.ia1 + 1j * before.ia2) * phase)
    assert np.allclose(after.alpha, before.alpha)


def test_three_estimators_with_measurement_errors():
    rng = np.random.default_rng(1)
    galaxies = plain_galaxies(400_000, rng, noise_p=0.02, gamma=0.03 - 0.01j, alpha=0.005)
    found = np.transpose(MODEL.estimate_without_alignment(**galaxies)[:3]) - [0.03, -0.01, 0.005]
    assert_consistent(ensemble_pulls(found))
    unlensed = np.transpose(
        MODEL.estimate_without_alignment(**plain_galaxies(400_000, rng, noise_p=0.02))[:3]
    )
    assert_consistent(ensemble_pulls(unlensed**2 - MODEL.noise_covariance_without_alignment().diagonal()))


def test_perfect_alignment_has_no_shape_noise():
    model = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0)
    found = model.estimate(**plain_galaxies(10, np.random.default_rng(0), delta=0, gamma=0.02))
    assert np.allclose(found.gamma1, 0.02)
    assert np.allclose(model.noise_covariance(), np.diag([0, 0, 0, 0.26**2, 0.26**2]))


@pytest.mark.parametrize(("change", "words"), [({"delta": np.pi / 2}, "π/2"), ({"b_p": 0}, "b_p = 0")])
def test_singular_limits_are_refused(change, words):
    model = MODEL.replace(**change)
    for call in (model.noise_covariance, lambda: model.estimate(q=0.1, u=0, e1=0, e2=0)):
        with pytest.raises(rl.InputError, match=words):
            call()


@pytest.mark.parametrize(
    "change", [{"sigma_p": 0}, {"delta": 30}, {"noise_e": -1}, {"b_p": np.nan}, {"sigma_e": "1"}]
)
def test_impossible_parameters_are_refused(change):
    with pytest.raises(rl.InputError, match=next(iter(change))):
        MODEL.replace(**change)


@pytest.mark.parametrize("delta", [1e-3, 0.1, 1.0, np.pi / 2])
def test_density_against_the_printed_form_at_high_precision(delta):
    angles = [0, delta / 3, 0.01, 0.7, 1.5, np.pi / 2]
    with mpmath.workdps(60):
        ks = [mpmath.cos(2 * mpmath.mpf(angle)) * mpmath.cos(delta) for angle in angles]
        brackets = [(mpmath.pi - mpmath.acos(k)) * k / (1 - k**2) ** 1.5 + 1 / (1 - k**2) for k in ks]
        exact = [float(mpmath.sin(delta) ** 2 / mpmath.pi * bracket) for bracket in brackets]
    np.testing.assert_allclose(rl.misalignment_pdf(angles, delta), exact, rtol=1e-8)
    half = integrate.quad(
        rl.misalignment_pdf, 0, np.pi / 2, (delta,), points=[delta / 2, min(10 * delta, 1)]
    )[0]
    assert half == pytest.approx(0.5)


def test_density_at_zero_delta_is_refused():
    with pytest.raises(rl.InputError, match="no density"):
        rl.misalignment_pdf(0.1, 0)


@pytest.mark.parametrize("delta", [0.01, 0.5, 1.2])
def test_fit_of_delta_is_unbiased_with_the_right_error(delta):
    rng = np.random.default_rng(3)
    fits = [rl.fit_delta(rl.misalignment_angle(**plain_galaxies(2000, rng, delta=delta))) for _ in range(100)]
    values, errors = np.transpose(fits)
    assert_consistent((values.mean() - delta) / stats.sem(values), 99)
    assert abs(scatter_ratio(values[:, None], errors[:, None]) - 1) < ratio_tolerance(100, 1)


@pytest.mark.parametrize("angles", [[], [0.1, np.nan], [10.0, -45.0]])
def test_fit_of_delta_refuses_bad_angles(angles):
    with pytest.raises(rl.InputError):
        rl.fit_delta(angles)


@pytest.mark.parametrize(
    "column",
    [
        lambda values, unit, mask=False: MaskedColumn(values, unit=unit, mask=mask),
        lambda values, unit, mask=False: Masked(units.Quantity(values, unit), mask=mask),
    ],
)
def test_arrays_keep_their_units_and_masks(column):
    degrees, rest = [10.0, -25.0, 3.0], {"u": 0.01, "e1": 0.1, "e2": 0.2}
    for angles in (column(degrees, "deg"), degrees * units.deg):
        assert np.allclose(rl.misalignment_pdf(angles, 0.5), rl.misalignment_pdf(np.radians(degrees), 0.5))
        assert np.allclose(rl.fit_delta(angles), rl.fit_delta(np.radians(degrees)))
    model = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5)
    for function in (model.estimate, rl.misalignment_angle):
        found = np.array(function(q=column([5.0, -999.0], "%", [False, True]), **rest))
        assert np.allclose(found[..., 0], function(q=0.05, **rest)) and np.isnan(found[..., 1]).all()
    with pytest.raises(rl.InputError, match="q is in Jy"):
        model.estimate(q=column([5.0], "Jy"), **rest)
