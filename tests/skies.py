"""Mock skies and statistics for the tests. Nothing here uses the library's own simulation or geometry."""

import ducc0
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from scipy import ndimage, stats

import radiolens as rl
from radiolens.checks._samples import plain_galaxies

MODEL = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5, noise_p=0.02)
RADEC = {"shape_convention": "radec", "pol_convention": "radec"}
FALSE_ALARM = 1e-3  # of each statistical assertion, over all the numbers that it covers


def scattered(count, seed=0, side=2.0, **effects):
    """Galaxies in the radec convention, spread over a square near the equator."""
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(-side / 2, side / 2, (2, count))
    return {"ra": 30 + ra, "dec": dec, **plain_galaxies(count, rng, **effects)}


def spectra(boost=1.0, bins=1):
    """Lensing-like spectra, as `Result.predict` takes them. Bins see one field, ever more strongly."""

    def at(ell):
        shear = boost * 2e-8 * (ell >= 2) / (1 + ell / 60) ** 1.3
        found = {}
        for i, j in np.ndindex(bins, bins):
            found["gamma_E", "gamma_E", i, j] = (1 + i) * (1 + j) * shear
            found["gamma_E", "ia_E", i, j] = -0.3 * (1 + i) * shear
            found["ia_E", "ia_E", i, j] = 0.5 * shear
            found["alpha", "alpha", i, j] = 0.6 * shear
        return found

    return at


def _mix(first, second, third):
    """Three independent fields with the shear's spectrum, as the shear, alignment and rotation of `spectra`."""
    return first, -0.3 * first + np.sqrt(0.5 - 0.09) * second, np.sqrt(0.6) * third.real


def flat_fields(x, y, rng, boost=1.0, domain=12.0, size=512):
    """Complex shear and alignment, and rotation, at offsets in degrees, interpolated from a fine grid."""
    k = 2 * np.pi * np.fft.fftfreq(size, np.radians(domain) / size)
    k = k + 1j * k[:, None]
    amplitude = np.sqrt(spectra(boost)(abs(k))["gamma_E", "gamma_E", 0, 0]) * size / np.radians(domain)
    fields = []
    for spin in (2, 2, 0):
        modes = np.fft.fft2(rng.normal(size=k.shape)) * amplitude * np.exp(1j * spin * np.angle(k))
        where = np.array([y, x]) * size / domain
        fields.append(ndimage.map_coordinates(np.fft.ifft2(modes), where, order=3, mode="grid-wrap"))
    return _mix(*fields)


def sphere_fields(ra, dec, rng, lmax, boost=1.0):
    """The same on the sphere, at positions in degrees, in the radec convention."""
    ell = np.concatenate([np.arange(m, lmax + 1) for m in range(lmax + 1)])
    amplitude = np.sqrt(spectra(boost)(ell)["gamma_E", "gamma_E", 0, 0])
    options = {"loc": np.radians([90 - dec, ra % 360]).T, "lmax": lmax, "epsilon": 1e-6}
    fields = []
    for spin in (2, 2, 0):
        alm = rng.normal(size=2 * len(ell)).view(complex) * np.sqrt(0.5)
        alm[: lmax + 1] = np.sqrt(2) * alm[: lmax + 1].real
        alm = np.array([alm * amplitude, 0 * alm])[: 1 + spin // 2]
        values = ducc0.sht.synthesis_general(alm=alm, spin=spin, **options)
        fields.append(-(values[0] + 1j * values[1]) if spin else values[0])
    return _mix(*fields)


def holed_patch(count, rng, side=5.0):
    """Offsets in degrees, with round holes and a density that changes threefold across the patch."""
    x, y = rng.uniform(-side / 2, side / 2, (2, int(count * 1.7)))
    keep = rng.random(len(x)) < (2 + np.sin(4 * x / side + 2 * y / side)) / 3
    for hx, hy, radius in (
        np.random.default_rng(0).uniform([-0.5, -0.5, 0.01], [0.5, 0.5, 0.06], (30, 3)) * side
    ):
        keep &= np.hypot(x - hx, y - hy) > radius
    return x[keep], y[keep]


def holed_cap(count, rng):
    """A cap of 55° about Dec −65, so over the south pole, with holes and a density that changes threefold."""
    distance = np.arccos(rng.uniform(np.cos(np.radians(55)), 1, int(count * 1.7)))
    centre = SkyCoord(40, -65, unit="deg")
    places = centre.directional_offset_by(
        rng.uniform(0, 2 * np.pi, len(distance)) * units.rad, distance * units.rad
    )
    vectors = places.cartesian.xyz.value
    keep = rng.random(len(distance)) < (2 + np.sin(3 * vectors[0] + vectors[1])) / 3
    for angle, far, radius in np.random.default_rng(0).uniform([0, 10, 1], [360, 52, 5], (30, 3)):
        hole = centre.directional_offset_by(angle * units.deg, far * units.deg).cartesian.xyz.value
        keep &= hole @ vectors < np.cos(np.radians(radius))
    return places.ra.deg[keep], places.dec.deg[keep]


def moved(table, rotation):
    """A radec catalogue carried over the sphere by a scipy Rotation, with astropy's position angles."""
    before = SkyCoord(table["ra"], table["dec"], unit="deg")

    def carry(places):
        vectors = rotation.apply(places.cartesian.xyz.value.T).T
        return SkyCoord(np.arctan2(vectors[1], vectors[0]), np.arcsin(vectors[2].clip(-1, 1)), unit="rad")

    after = carry(before)
    gained = after.position_angle(carry(before.directional_offset_by(0 * units.deg, 0.01 * units.deg))).rad
    result = {**table, "ra": after.ra.deg, "dec": after.dec.deg}
    for first, second in (("e1", "e2"), ("q", "u")):
        turned = (table[first] + 1j * table[second]) * np.exp(-2j * gained)
        result[first], result[second] = turned.real, turned.imag
    return result


def assert_same(found, expected):
    assert found.summary["rows"] == expected.summary["rows"]
    assert found.summary["mean"]["gamma1"] == pytest.approx(expected.summary["mean"]["gamma1"], rel=1e-9)
    for ours, theirs in zip(found.maps, expected.maps, strict=True):
        np.testing.assert_allclose(list(ours.values()), list(theirs.values()), rtol=1e-9, atol=1e-11)
    error = np.asarray(expected.spectra["error"])
    assert np.abs((found.spectra["cl"] - expected.spectra["cl"]) / error).max() < 1e-8
    assert np.abs((found.covariance - expected.covariance) / np.outer(error, error)).max() < 1e-7


def assert_consistent(pulls, dof=np.inf):
    """No pull is larger than the largest of so many would be by chance."""
    assert np.abs(pulls).max() < stats.t.isf(FALSE_ALARM / 2 / np.size(pulls), dof)


def ensemble_pulls(residuals):
    """The mean of each column over its standard error."""
    return np.mean(residuals, axis=0) / stats.sem(residuals, axis=0)


def scatter_ratio(residuals, errors):
    """The predicted errors over the scatter, as a root mean square over the last axis."""
    return np.sqrt(np.mean(np.mean(np.square(errors), axis=0) / np.var(residuals, axis=0, ddof=1), axis=-1))


def ratio_tolerance(mocks, bands, spectra=1):
    """How far `scatter_ratio` strays from 1 by chance."""
    return stats.norm.isf(FALSE_ALARM / 2 / spectra) / np.sqrt(2 * (mocks - 1) * bands)


def sizes(quick, full):
    """Parameters for an ensemble that runs small in `make test` and whole in `make validate`."""
    return [quick, pytest.param(full, marks=pytest.mark.validate)]


def cluster(centre, radius, count, *, size=0.1, noise=0.26, seed=0, aligned=None):
    """Galaxies in a disc of so many degrees, with the default signs, and the place of a mass that is off its centre.

    The mass is a Gaussian of `size` times the radius, with a peak κ of 0.4. With `aligned`, the galaxies are polarized,
    and point at the mass by that many times the shear.
    """
    rng, middle = np.random.default_rng(seed), SkyCoord(*centre, unit="deg")
    angle, distance = rng.uniform(0, 360, count), radius * np.sqrt(rng.random(count))
    places = middle.directional_offset_by(angle * units.deg, distance * units.deg)
    place = middle.directional_offset_by(65 * units.deg, 0.3 * radius * units.deg)
    tangential = gaussian_shear(places.separation(place).deg / (size * radius))
    across = tangential * np.exp(2j * (places.position_angle(place).rad + np.pi / 2))  # in the IAU's signs
    found = plain_galaxies(count, rng, gamma=across, ia=-(aligned or 0) * across, sigma_e=noise)
    table = {"ra": places.ra.deg, "dec": places.dec.deg, "e1": -found["e1"], "e2": -found["e2"]}
    return table if aligned is None else {**table, "q": found["q"], "u": found["u"]}, place


def gaussian_shear(distance):
    """The tangential shear of that mass, at distances in units of its size."""
    u = distance**2 / 2
    return 0.4 * (-np.expm1(-u) / u - np.exp(-u))
