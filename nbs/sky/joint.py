# %% [markdown]
# # All the shapes
#
# An optical survey has shapes for twenty galaxies in each square arcminute, and a radio survey has polarizations for
# one in forty of them. The paper's estimators use those few. The other shapes measure the sum
# $\varepsilon = \gamma + \Gamma$ very well, and nothing else. What are they worth?
#
# With `--keep-unpolarized` they join [the layer of shapes](sums.ipynb). We then have six E-mode spectra, among
# $\hat\gamma$, $\hat\Gamma$ and $\varepsilon$, where the sky has three.
#
# *Checked against:* a Fisher matrix of the shapes and polarizations themselves and, in
# [the tests](../../docs/validation.md), ensembles of surveys.

# %%
#| default_exp sky._joint

# %%
#| export
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radiolens.sky._spectra import Component, Components

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ASSUMPTION = "that the galaxies with and without polarization have the same n(z) and the same alignment"
JOINT_SPECTRA = {"shear": ("gamma_E", "gamma_E"), "cross": ("gamma_E", "ia_E"), "alignment": ("ia_E", "ia_E")}

# %%
import radiolens as rl
from radiolens.checks._proofs import table
from radiolens.report._style import BLUE, GREY, SKY, multipole_axis, panels, picture


# %% [markdown]
# ## Three spectra that should be zero
#
# If the polarized galaxies are a fair sample of all, both see one sky. Then these hold only noise:
#
# $$ r = \begin{pmatrix}
#    \hat C^{\varepsilon\gamma} - \hat C^{\gamma\gamma} - \hat C^{\gamma\Gamma} \\
#    \hat C^{\varepsilon\Gamma} - \hat C^{\gamma\Gamma} - \hat C^{\Gamma\Gamma} \\
#    \hat C^{\varepsilon\varepsilon} - \hat C^{\gamma\gamma} - 2\hat C^{\gamma\Gamma} - \hat C^{\Gamma\Gamma}
#    \end{pmatrix} . $$
#
# There is one such residual for every spectrum that has a layer of shapes in it, B modes and pairs of bins included.

# %%
#| export
def _residuals(components: Components) -> tuple[np.ndarray, np.ndarray]:
    """The spectra of spin 2 with a layer of shapes, and the matrix from all spectra to their residuals."""
    rows = [
        n
        for n, (a, b) in enumerate(components.spectra)
        if a.spin2 and b.spin2 and not {a, b} <= set(components.fields)
    ]
    matrix = np.eye(len(components.pairs))[rows]
    for column in components.estimated:
        matrix[:, column] -= components.response(*components.spectra[column])[rows]
    return np.array(rows), matrix


# %%
components = Components([True], apart=[0], crossed=True)
names = [f"{a.name} {b.name}" for a, b in components.spectra]
rows, matrix = _residuals(components)
last = dict(zip(names, matrix[list(rows).index(names.index("shape_E shape_E"))]))
assert {name: factor for name, factor in last.items() if factor} == {
    "gamma_E gamma_E": -1, "gamma_E ia_E": -2, "ia_E ia_E": -1, "shape_E shape_E": 1,
}  # fmt: skip

# %% [markdown]
# ## The joint estimate
#
# That noise is partly the noise of the polarized galaxies' own spectra $x = (\hat C^{\gamma\gamma}, \hat
# C^{\gamma\Gamma}, \hat C^{\Gamma\Gamma})$. So we take out of $x$ what $r$ predicts of it:
#
# $$ \hat x = x - {\rm Cov}(x, r)\;{\rm Cov}(r, r)^{-1}\,r . $$
#
# This is generalised least squares over the six spectra, written so that it stays well behaved where few shapes are
# added and $r$ all but vanishes. The covariance is [the Gaussian one](covariance.ipynb), with its smooth signal, and
# each band is solved on its own. The result is linear in the bandpowers, so its covariance and its windows follow from
# theirs, and `Result.predict` is exact for it.

# %%
#| export
_DAMPING = (
    1e-3  # of a spectrum's variance. A residual with less than this is beyond the covariance's accuracy.
)


def joint_weights(components: Components, covariance: np.ndarray) -> np.ndarray:
    """From all spectra to the joint ones, of shape (bands, joint, all). `covariance` is (bands, all, all)."""
    rows, residuals = _residuals(components)
    own = np.eye(len(components.pairs))[components.estimated]
    among = residuals @ covariance @ residuals.T
    among += _DAMPING * np.eye(len(rows)) * covariance[:, rows, rows, None]
    predicted = np.linalg.solve(among, residuals @ covariance @ own.T)
    return own - predicted.swapaxes(1, 2) @ residuals


def with_joint(weights: np.ndarray) -> "csr_array":
    """The matrix that appends the joint bandpowers to the others, in the order (pair, band)."""
    from scipy import sparse

    bands, joint, pairs = weights.shape
    band, row, column = np.indices(weights.shape).reshape(3, -1)
    places = row * bands + band, column * bands + band
    matrix = sparse.csr_array((weights.ravel(), places), shape=(joint * bands, pairs * bands))
    return sparse.vstack([sparse.eye_array(pairs * bands), matrix], format="csr")


# %% [markdown]
# ## What it gains
#
# On an even survey the answer has a closed form. Let $N$ be the noise of the five estimates from the $n_{\rm pol}$
# polarized galaxies, $c$ its covariance with their mean shape, and $N_\varepsilon$ that shape's own noise. With $n$
# shapes in all, the difference between the two mean shapes is pure noise. Taking out what it predicts leaves
#
# $$ N' = N - \Big(1 - \frac{n_{\rm pol}}{n}\Big)\,\frac{c\,c^{\sf T}}{N_\varepsilon} . $$
#
# `forecast` uses this.

# %%
#| export
def joint_noise(noise: np.ndarray, polarized_share: float) -> np.ndarray:
    """The noise of (γ₁, γ₂, α, Γ₁, Γ₂), where these galaxies are only a share of those with shapes."""
    shape = Components([True], apart=[0]).observe[5:]
    with_shape = noise @ shape.T
    return noise - (1 - polarized_share) * with_shape @ np.linalg.solve(shape @ with_shape, with_shape.T)


# %% [markdown]
# We check both against a calculation that knows nothing of the estimators. A mode of the sky is seen in three ways: in
# the shapes of the unpolarized galaxies, and in the shapes and polarizations of the others. The Fisher matrix of those
# three numbers gives the least errors that any method can have.

# %%
survey = rl.Survey(area=5000, density=0.5)
ell, per_arcmin2 = np.geomspace(10, 2000, 60), np.radians(1 / 60) ** 2
theory = survey.spectra(ell)
sky = Components([True]).matrices(theory, len(ell))


def fisher(model, polarized, unpolarized):
    """Of γγ, γΓ and ΓΓ from one mode, of shape (multipoles, 3, 3)."""
    shape, pol, both = model.sigma_e**2, model.sigma_p**2, -model.b_p * model.sigma_e**2
    noise = np.array([[shape, 0, 0], [0, shape, both], [0, both, pol]])
    noise = noise + np.diag([model.noise_e, model.noise_e, model.noise_p]) ** 2
    noise *= per_arcmin2 / np.array([[unpolarized], [polarized], [polarized]])
    sees = np.array([[1, 1], [1, 1], [0, -model.b_p]])
    inverse = np.linalg.inv(sees @ sky[:, [[0], [3]], [0, 3]] @ sees.T + noise)
    slopes = [
        inverse @ sees @ np.array(one) @ sees.T
        for one in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
    ]
    return np.einsum("alij,blji->lab", slopes, slopes) / 2


def fisher_errors(*samples):
    return np.sqrt(np.linalg.inv(fisher(*samples)).diagonal(axis1=1, axis2=2))


def mode_covariance(total):
    """Of all spectra, from one mode with this covariance of the measured components."""
    t = components.extend @ total @ components.extend.T
    i, j = components.first[:, None], components.second[:, None]
    return t[:, i, i.T] * t[:, j, j.T] + t[:, i, j.T] * t[:, j, i.T]


# %%
model = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5, noise_p=0.02, noise_e=0.1)
own = model.noise_covariance() * per_arcmin2 / 0.5
least = fisher_errors(model, 0.5, 19.5)

total = sky + joint_noise(own, 0.5 / 20)
assert np.allclose(np.sqrt(2) * total[:, [0, 3], [0, 3]], least[:, [0, 2]], atol=0)

noise = components.observe @ own @ components.observe.T * 0.5 / 20  # the layers share one galaxy in forty
noise[:5, :5] = own
covariance = mode_covariance(components.observe @ sky @ components.observe.T + noise)
weights = joint_weights(components, covariance)
wanted = [
    components.estimated.index(names.index(n)) for n in ("gamma_E gamma_E", "gamma_E ia_E", "ia_E ia_E")
]
errors = np.sqrt(np.einsum("bij,bjk,bik->bi", weights, covariance, weights))[:, wanted]
assert np.all(
    (least <= errors) & (errors < 1.01 * least)
)  # the damping costs a little, on the largest scales

# %% [markdown]
# The *gain* is a spectrum's error without the other shapes, over its error with them. Here it is for 0.5 polarized
# galaxies among 20 in each square arcminute. It does not depend on the area.

# %% tags=["hide-input"]
figure, both = panels(1, 2, size=(7.5, 3.2), sharey=True)
for axes, noise_e in zip(both, (0, 0.15)):
    galaxies = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5, noise_e=noise_e)
    gains = fisher_errors(galaxies, 0.5, 1e-9) / fisher_errors(galaxies, 0.5, 19.5)
    labels = (r"$\gamma\gamma$", r"$\gamma\Gamma$", r"$\Gamma\Gamma$")
    for gain, colour, line, label in zip(gains.T, (BLUE, GREY, SKY), ("-", "--", "-."), labels):
        axes.plot(ell, gain, line, color=colour, label=label)
    axes.set(title=f"shape errors of {noise_e:g}")
    multipole_axis(axes)
both[0].set(ylabel="error without / with all shapes", ylim=(0.8, None))
both[0].legend(frameon=False)
picture(figure, "All the shapes lower the alignment's errors severalfold, and the shear's hardly at all.")

# %% [markdown]
# The alignment gains most. Its noise was the intrinsic shapes of a few galaxies, and is now that of the shear, since
# $\Gamma = \varepsilon - \gamma$ with $\varepsilon$ known.
#
# A band of the shear gains *nothing* where the shapes are measured exactly. Its estimate $\varepsilon + P/b_p$ has
# already cancelled the intrinsic shape. What noise is left is the polarization's own, of which no other galaxy's shape
# can tell. Only the errors of measuring the shapes are in both, so the shear's entry of $c$ is their variance. These
# are the gains at $\ell = 2000$:

# %%
found = []
for noise_e in (0, 0.05, 0.1, 0.15):
    galaxies = rl.GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5, noise_e=noise_e)
    gains = (fisher_errors(galaxies, 0.5, 1e-9) / fisher_errors(galaxies, 0.5, 19.5))[-1]
    assert np.isclose(gains[0], 1) == (noise_e == 0)
    found.append([f"{noise_e:g}", *(f"{gain:.2f}" for gain in gains)])
table(["shape errors", *labels], found)

# %% [markdown]
# A fit gains a little more than a band. Give each of the three spectra the shape of the shear's, and fit three
# amplitudes. The shear's noise is correlated with the others', so what all bands together say about $C^{\gamma\Gamma}$
# and $C^{\Gamma\Gamma}$ now helps with $C^{\gamma\gamma}$ too. `forecast` gives both kinds of gain.

# %%
modes = ell * (2 * ell + 1) * np.gradient(np.log(ell))
before, after = (
    np.linalg.inv(np.tensordot(modes * sky[:, 0, 0] ** 2, fisher(survey.model, 0.5, more), 1)).diagonal()
    for more in (1e-9, 19.5)
)
expected = rl.forecast(survey, optical_density=20).summary["joint"]
assert np.allclose(list(expected["amplitude_gain"].values()), np.sqrt(before / after), rtol=0.03)

kinds = {"three amplitudes": "amplitude_gain", "the median band": "gain"}
table(
    ["5000 deg²", *labels],
    [[name, *(f"{x:.2f}" for x in expected[key].values())] for name, key in kinds.items()],
)


# %% [markdown]
# ## Do the two samples agree?
#
# Radio galaxies may lie at other redshifts than optical ones, or be aligned in another way. Then $r$ is not zero, and
# the joint estimate is biased. So each bin is tested: the spectrum of all shapes should equal their cross-spectrum with
# the shapes of the polarized galaxies.

# %%
#| export
class Joint(NamedTuple):
    weights: np.ndarray
    chi2: dict[int, float]  # of the disagreement in each bin, with one degree of freedom for each band


def _disagreement(components: Components, index: int, cl: np.ndarray, covariance: np.ndarray) -> float:
    from scipy import sparse

    shape, factors = Component("shape_E", index), np.zeros(len(components.pairs))
    for name, factor in (("shape_E", 1), ("gamma_E", -1), ("ia_E", -1)):
        if components.shows(name):
            factors[components.spectra.index((Component(name, index), shape))] = factor
    matrix = sparse.kron(factors[None], sparse.eye_array(len(cl) // len(factors)), format="csr")
    residual, among = matrix @ cl, matrix @ (matrix @ covariance).T
    own = covariance.diagonal().reshape(len(factors), -1)[factors.argmax()]
    return float(residual @ np.linalg.solve(among + _DAMPING * np.diag(own), residual))


def joint_of(components: Components, cl: np.ndarray, covariance: np.ndarray) -> Joint:
    """From bandpowers in the order (pair, band), and their Gaussian covariance."""
    pairs = len(components.pairs)
    in_bands = np.einsum("pbqb->bpq", covariance.reshape(pairs, len(cl) // pairs, pairs, -1))
    chi2 = {index: _disagreement(components, index, cl, covariance) for index in components.apart}
    return Joint(joint_weights(components, in_bands), chi2)


# %%
one_sky = components.listed(components.observe @ sky[:1] @ components.observe.T).ravel()
assert np.isclose(joint_of(components, one_sky, covariance[0]).chi2[0], 0)
assert np.allclose(
    (with_joint(weights[:1]) @ one_sky)[len(one_sky) :], one_sky[components.estimated], atol=1e-20
)

# %% [markdown]
# ## Where this stops holding
#
# - **Both samples must have the same $n(z)$ and the same alignment,** in each bin. The test above finds only
#   differences that are larger than the noise of the polarized sample. `gamma_E` and `ia_E` assume neither.
# - **Both must have calibrated shapes.** A multiplicative bias between them acts like a difference in $n(z)$.
# - **The two layers have different windows.** A joint bandpower therefore responds a little to the slopes of the other
#   spectra within the bands. `Result.predict` has that, and a single window, as in SACC, does not.
