# %% [markdown]
# # A covariance from mocks
#
# Each mock keeps the catalogue's own positions and weights. Its noise is the catalogue's own galaxies, each turned
# by a random angle and mirrored at random, shape and polarization together. That erases the sky's signal and keeps
# whatever is not Gaussian about the galaxies. (Turning alone would leave $\hat\alpha$ as it is.) Gaussian fields with
# the smoothed measured spectra are then added, or [lognormal ones](lenses.ipynb).
#
# A galaxy's random angle is a hash of its position and the mock's number, so chunks and workers cannot change it, and
# it is the same in both layers of a bin. The layer of shapes sees the sum of that mock's shear and alignment.

# %%
#| default_exp mock._ensemble

# %%
#| export
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from scipy import sparse

from radiolens.base._files import FORMAT, staged_file
from radiolens.base._linalg import covariance_root
from radiolens.base._cluster import cluster_map
from radiolens.base._parallel import progress
from radiolens.base._draws import generator
from radiolens.catalog._stream import Stream
from radiolens.mock._settings import ErrorSettings
from radiolens.population._sampling import position_hash
from radiolens.catalog._galaxies import Galaxies
from radiolens.mock._lenses import Lens, Sources, lens_warnings, lenses_of
from radiolens.mock._lognormal import LognormalFields
from radiolens.sky._measure import Measurement, add_modes
from radiolens.sky._bands import Bands
from radiolens.sky._combining import Combination
from radiolens.sky._patches import Patch
from radiolens.sky._selfpairs import pseudo_spectra
from radiolens.sky._spectra import Components
from radiolens.sky._binning import Binning, add_up
from radiolens.sky._loops import turn_fields
from radiolens.sky._sums import Rows, Sums
from radiolens.sky._uniform import take_out_means


def _randomize(maps: Mapping[int, np.ndarray], key: int, rows: Rows, galaxies: Galaxies) -> None:
    draw, fields = position_hash(galaxies.ra, galaxies.dec, key), rows.values[1:]
    fields[[1, 2, 4]] *= np.where(draw < 0.5, -1, 1)
    turn_fields(fields, np.cos(4 * np.pi * draw), np.sin(4 * np.pi * draw))
    if rows.layer in maps:
        fields[: len(maps[rows.layer])] += rows.values[0] * maps[rows.layer][:, rows.where.pixel]


# %% [markdown]
# A mock is then one more pass over the catalogue, and one more set of transforms. Each field has a sky of its own.

# %%
#| export
def _spectra(patch: Patch, ell: np.ndarray) -> np.ndarray:
    """ℓC is interpolated between the bands and held beyond them. The fields are averages over pixels."""
    centres = patch.coupling.bands.ell[patch.plan.reported]
    shares = np.array([np.interp(np.log(ell.clip(1)), np.log(centres), row) for row in np.diag(centres)])
    shares *= patch.plan.grid.window(ell) * (ell >= 1) / ell.clip(1)
    return np.tensordot(shares.T, patch.signal, 1)


def _lensing_spectra(patch: Patch, lenses: Sequence[Lens], ell: np.ndarray) -> np.ndarray:
    """The same, but beyond the bands the E modes go on as lensing does."""
    first, last = patch.coupling.bands.ell[patch.plan.reported][[0, -1]]
    beyond = np.sqrt([lens.beyond(ell, first, last) for lens in lenses])
    fields = patch.components.fields
    scales = np.transpose([beyond[f.bin] if f.name.endswith("_E") else np.ones(len(ell)) for f in fields])
    return _spectra(patch, ell) * scales[:, :, None] * scales[:, None]


Draw = Callable[[np.random.Generator], list[np.ndarray]]  # of the modes of each field


def _drawing(patch: Patch, survey: Components, lenses: Sequence[Lens]) -> Draw:
    """Lognormal fields if the survey's bins have `lenses`, and otherwise Gaussian ones."""
    components, harmonics = patch.components, patch.coupling.bands.harmonics
    if not lenses:
        return partial(
            harmonics.random_modes, covariance_root(_spectra(patch, harmonics.ell)), components.widths
        )
    own = [lenses[index] for index in survey.bins_of(patch.layers[: len(components.separated)])]
    spectra = partial(_lensing_spectra, patch, own)
    return LognormalFields(harmonics, components, spectra, [lens.shift for lens in own]).draw


# %%
#| export
@dataclass(frozen=True)
class _MockPatch:
    """As much of a `Patch` as a worker needs."""

    number: int
    layers: list[int]
    components: Components
    bands: Bands
    decoupling: sparse.csr_array
    draw: Draw
    centred: np.ndarray

    @classmethod
    def of(cls, patch: Patch, draw: Draw) -> "_MockPatch":
        spectra = patch.components, patch.coupling.bands, patch.coupling.decoupling(patch.plan.reported)
        return cls(patch.number, patch.layers, *spectra, draw, patch.centred)

    def sky(self, rng: np.random.Generator) -> dict[int, np.ndarray]:
        """Random maps for each of the survey's layers that the patch has."""
        components, harmonics = self.components, self.bands.harmonics
        maps = np.concatenate([harmonics.synthesize(field) for field in self.draw(rng)])
        layers = np.split(
            maps, [components.of_layer(index)[0] for index in range(1, len(components.separated))]
        )
        layers += [layers[index][:2] + layers[index][3:] for index in components.apart]
        return dict(zip(self.layers, layers))

    def bandpowers(self, sums: Sums) -> np.ndarray:
        sums = sums.of_layers(self.layers)
        take_out_means(sums, self.centred)
        pseudo, _ = pseudo_spectra(sums, self.components, self.bands)
        return self.decoupling @ self.components.listed(pseudo).ravel()


# %%
#| export
@dataclass(frozen=True)
class _Mock:
    """Called with a mock's number, gives its bandpowers."""

    stream: Stream
    binning: Binning
    patches: Sequence[_MockPatch]
    combination: Combination
    seed: int

    def __call__(self, number: int) -> np.ndarray:
        rng = generator(self.seed, 2, number)
        skies, key = {patch.number: patch.sky(rng) for patch in self.patches}, int(rng.integers(2**62))
        alter = [partial(_randomize, skies.get(field, {}), key) for field in range(len(self.binning.grids))]
        sums = add_up(replace(self.binning, alter=alter), self.stream)
        return self.combination.mean(patch.bandpowers(sums[patch.number]) for patch in self.patches)


# %% [markdown]
# With a checkpoint folder, each mock is saved as it finishes. It is saved with the catalogue's own bandpowers, and
# is used again only by a run that measures the same ones. Lognormal mocks have names of their own, and are
# saved with their lenses too.

# %%
#| export
def remove_checkpoint(folder: Path) -> None:
    """Delete the mocks and whatever a killed run left of one, and the folder if that empties it."""
    for path in folder.glob("mock-*-*.npz"):
        path.unlink()
    for path in folder.glob(".radiolens-*"):
        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        folder.rmdir()


def _saved(path: Path, measured: np.ndarray, error: np.ndarray, lenses: np.ndarray) -> np.ndarray | None:
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
        same_sky = np.all(np.abs(file["measured"] - measured) <= 1e-6 * error)
        theirs = file.get("lenses", np.empty(0))
        if (
            file["format"] == FORMAT
            and same_sky
            and theirs.shape == lenses.shape
            and np.allclose(theirs, lenses)
        ):
            return file["mock"]
    return None


# %%
#| export
def with_mocks(measurement: Measurement, settings: ErrorSettings, sources: Sequence[Sources]) -> Measurement:
    """The measurement with the covariance of its bandpowers over mocks, if any are asked for."""
    if not (count := settings.mocks):
        return measurement
    stream, lenses = measurement.stream, lenses_of(measurement, sources) if settings.lognormal else []
    patches = [
        _MockPatch.of(one, _drawing(one, measurement.components, lenses)) for one in measurement.patches
    ]
    mock = _Mock(stream.local, measurement.binning, patches, measurement.combination, settings.seed)

    kind, marks = "mock-lognormal" if lenses else "mock", np.ravel(lenses)
    names = (f"{kind}-{settings.seed}-{number:06d}.npz" for number in range(count))
    paths = [Path(settings.checkpoint, name) for name in names] if settings.checkpoint else []
    error = np.sqrt(measurement.covariance.diagonal().clip(0))
    done = {
        n: found
        for n, path in enumerate(paths)
        if (found := _saved(path, measurement.cl, error, marks)) is not None
    }
    waiting = [number for number in range(count) if number not in done]
    for bandpowers, number in zip(
        progress(cluster_map(mock, waiting, stream.client), "mocks", len(waiting)), waiting
    ):
        done[number] = bandpowers
        if paths:
            with staged_file(paths[number], overwrite=True) as draft:
                np.savez(draft, format=FORMAT, measured=measurement.cl, lenses=marks, mock=bandpowers)
    scatter = np.atleast_2d(np.cov([done[number] for number in range(count)], rowvar=False))
    covariance = add_modes(scatter, measurement.model_errors)
    return replace(
        measurement,
        covariance=covariance,
        mocks=count,
        resumed=count - len(waiting),
        lognormal=bool(lenses),
        warnings=[*measurement.warnings, *lens_warnings(lenses)],
    )


# %% [markdown]
# Randomizing keeps each galaxy's size and the angle between its two estimates, and removes every mean.

# %%
from radiolens.checks._samples import agree
from radiolens.sky._geometry import Located

ra, dec = np.random.default_rng(0).random((2, 10_000))
values, first = np.ones((6, 10_000)), np.zeros(10_000, int)
rows = Rows(0, values, Located(first, first, None), None)
_randomize({}, 1, rows, Galaxies(ra, dec, *[None] * 5))
assert (
    agree(values[1:].T, 0)
    and np.allclose(values[1:3], values[4:6])
    and np.allclose(np.hypot(*values[1:3]), 2**0.5)
)
