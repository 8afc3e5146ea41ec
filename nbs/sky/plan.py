# %% [markdown]
# # Choosing the geometry and the pixels
#
# The choices come from a sample of the positions, and every limit is checked here, before any map is allocated.
#
# A real sky has structure inside pixels, which aliases to lower multipoles. For a lensing spectrum that adds 0.3%
# at $\ell\,\theta_{\rm pix} = 0.8$, but some 15% at $\ell = 2\,n_{\rm side}$. So the spectra are measured on pixels
# up to four times finer than those of the maps, as far as memory allows.

# %%
#| default_exp sky._plan

# %%
#| export
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from radiolens.base._angles import ARCMIN
from radiolens.base._errors import InputError
from radiolens.sky._edges import SMALLEST_AREA, check_band_widths, check_size, default_edges, with_guards
from radiolens.sky._flat import FlatGrid
from radiolens.sky._footprint import WIDEST_FLAT, Footprint
from radiolens.sky._geometry import Grid
from radiolens.sky._settings import check_pixels
from radiolens.sky._spectra import Components
from radiolens.sky._sphere import SphereGrid

MIN_ROWS = 1000  # in each bin, for maps and spectra
MAX_SIDE = 2048  # pixels across a flat map
_FLAT_RADIUS = np.radians(10)
_FINE_PIXELS, _FINE_SIDE = 12 * 1024**2, 1024  # how far pixels are refined
_CLEAN, _ALIASED = 0.8, 1.1  # ℓ times the pixel size: aliasing is below 0.3%, and above 1%
_PER_PIXEL, _PER_CELL = 10, 50
CLEAR_GAIN = 1.5  # in the highest multipole, for which the plainest map is given up


# %% [markdown]
# A request that is too large is an error. A catalogue that is too small is not: it still has its means.

# %%
#| export
class NoMaps(Exception):
    """The catalogue allows means, and no maps or spectra. The message says why."""


# %% [markdown]
# A flat map gets a round number of arcminutes for its pixels, and some 32 to 256 of them on a side.

# %%
#| export
def _round_pixel(pixel: float) -> float:
    """In arcminutes, from radians."""
    arcmin = pixel / ARCMIN
    decade = 10 ** np.floor(np.log10(arcmin))
    return max(
        next(decade * n for n in (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if decade * n >= arcmin), 0.05
    )


def _flat_grid(footprint: Footprint, pixel: float | None, wanted: float, bins: int) -> FlatGrid:
    side = 2 * footprint.half.max()
    if pixel is None:
        pixel = _round_pixel(np.clip(wanted, side / 256, side / 32))
    nx, ny = (2 * int(half / (pixel * ARCMIN)) + 2 for half in footprint.half)
    if max(nx, ny) > MAX_SIDE:
        raise InputError(
            f"Pixels of {pixel:g} arcmin make a map of {nx:,} × {ny:,}, and the limit is {MAX_SIDE} on a side. "
            f"Give a --pixel of {side / ARCMIN / (MAX_SIDE - 4) * 1.01:.3g} or more."
        )
    check_pixels(nx * ny, bins, "a larger --pixel")
    return FlatGrid(footprint.centre, nx, ny, pixel * ARCMIN)


# %% [markdown]
# Unless the user chooses, the footprint's radius decides the geometry, and a pixel holds about ten galaxies.

# %%
#| export
def _wanted(footprint: Footprint, rows: float) -> float:
    return np.sqrt(_PER_PIXEL * footprint.area / rows)


def _map_grid(
    footprint: Footprint, rows: float, bins: int, pixel: float | None, nside: int | None, top: int
) -> Grid:
    wanted = _wanted(footprint, rows)
    if pixel is not None and footprint.radius > WIDEST_FLAT:
        raise NoMaps(
            f"The footprint reaches {np.degrees(footprint.radius):.0f}° from its centre, too wide for a flat map "
            f"({np.degrees(WIDEST_FLAT):.0f}°). Leave out --pixel, or give --nside, to use the sphere."
        )
    if nside is None and (pixel is not None or footprint.radius <= _FLAT_RADIUS):
        needed = np.pi / top / ARCMIN * 0.999 if top else np.inf
        grid = _flat_grid(footprint, pixel, wanted, bins)
        return grid if pixel or top <= grid.highest else _flat_grid(footprint, needed, wanted, bins)
    if nside is None:
        level = np.clip(np.floor(-np.log2(min(wanted, np.sqrt(footprint.area) / 32))), 4, 9)
        nside = int(2 ** max(level, np.ceil(np.log2(max(top, 1) / 2))))
        if nside > 2048:
            raise InputError(
                f"ℓ = {top} is past the limit of the sphere's pixels. Lower the last of --ell-edges."
            )
        check_pixels(12 * nside**2, bins, "lower --ell-edges")
    return SphereGrid(nside)


# %%
positions = np.radians(np.random.default_rng(0).uniform(-5, 5, (2, 100_000)))
square, wide = (Footprint.of(*positions * stretch, complete=True) for stretch in (1, 4))
grid = _map_grid(square, 100_000, 1, None, None, 0)
assert isinstance(grid, FlatGrid) and 10 <= 100_000 / grid.size < 20  # the pixel's size is rounded up
assert isinstance(_map_grid(wide, 100_000, 1, None, None, 0), SphereGrid)


# %% [markdown]
# A stripe is mostly length, and 256 pixels along it would be far coarser than those of a square with its area and its
# galaxies. It can have that square's pixels, as long as its transforms cost no more than the largest square's.

# %%
#| export
def _square_pixel(footprint: Footprint, rows: float) -> float:
    side = np.sqrt(footprint.area)
    return np.clip(_wanted(footprint, rows), side / 256, side / 32)


def _finest_pixel(footprint: Footprint) -> float:
    """That can still be halved once."""
    short, long = np.sort(2 * footprint.half)
    return np.sqrt(long * max(short, long / 4)) / (_FINE_SIDE / 2 - 6)


def _stripe_grid(footprint: Footprint, rows: float, bins: int) -> FlatGrid:
    pixel = _round_pixel(max(_square_pixel(footprint, rows), _finest_pixel(footprint)))
    return replace(_flat_grid(footprint, pixel, 0, bins), oblong=True)


# %% [markdown]
# Several fields share the finest pixel that any of the main ones wants, as far as the largest can afford it.

# %%
#| export
def common_grids(
    footprints: Sequence[Footprint], rows: Sequence[float], bins: int, pixel: float | None, top: int
) -> list[FlatGrid]:
    """A flat grid for each field, which carries multipoles up to `top` unless the pixel is given."""
    if pixel is None:
        main = [_square_pixel(f, n) for f, n in zip(footprints, rows) if n >= max(rows) / 5 and f.area]
        pixel = _round_pixel(max(min(main, default=ARCMIN), *map(_finest_pixel, footprints)))
        pixel = min(pixel, np.pi / max(top, 1) / ARCMIN * 0.999)
    grids = [replace(_flat_grid(footprint, pixel, 0, bins), oblong=True) for footprint in footprints]
    check_pixels(sum(grid.size for grid in grids), bins, "a larger --pixel")
    return grids


# %%
stripe = Footprint.of(*positions * [[1.8], [0.1]], complete=True)
assert _stripe_grid(stripe, 100_000, 1).pixel < _map_grid(stripe, 100_000, 1, None, None, 0).pixel / 1.5
assert [g.pixel for g in common_grids([square, stripe], [1e5, 1e5], 1, None, 0)] == [3 * ARCMIN] * 2


# %% [markdown]
# The pixels are halved, at most twice, until the highest band is clear of aliasing.

# %%
#| export
def _affordable(grid: Grid, bins: float) -> bool:
    too_long = isinstance(grid, FlatGrid) and np.prod(grid.domain) > _FINE_SIDE**2
    return grid.size * bins <= _FINE_PIXELS and not too_long


def _refinement(grid: Grid, top: float, bins: float) -> int:
    for levels in range(2):
        if top * grid.rescaled(-levels).pixel <= _CLEAN or not _affordable(grid.rescaled(-levels - 1), bins):
            return levels
    return 2


# %%
assert [_refinement(SphereGrid(nside), 500, 1) for nside in (256, 512, 1024)] == [2, 1, 0]


# %% [markdown]
# The covariance averages over cells of some fifty galaxies, with at least eight cells across the footprint.

# %%
#| export
def _cell_levels(grid: Grid, footprint: Footprint, rows: float) -> int:
    cell = min(np.sqrt(_PER_CELL * footprint.area / rows), np.sqrt(footprint.area) / 8)
    levels = max(int(np.ceil(np.log2(cell / grid.pixel))), 0)
    while grid.rescaled(levels).size > (2**12 if isinstance(grid, FlatGrid) else 2**18):
        levels += 1
    return levels


# %%
assert 100_000 / grid.rescaled(_cell_levels(grid, square, 100_000)).size >= _PER_CELL


# %% [markdown]
# The user may choose what we would not, and is told the price.

# %%
#| export
def _warnings(grid: Grid, footprint: Footprint, top: float) -> list[str]:
    warnings = []
    if top * grid.pixel > _ALIASED:
        warnings.append(
            f"Above ℓ = {_ALIASED / grid.pixel:.0f}, structure inside the pixels aliases into the bands and raises "
            "a lensing spectrum by 1% or more. Use finer pixels, or lower bands."
        )
    if isinstance(grid, FlatGrid) and footprint.radius > _FLAT_RADIUS:
        warnings.append(
            f"The flat map stretches its edge by {np.tan(footprint.radius / 2) ** 2:.1%}. --nside would use the sphere."
        )
    return warnings


# %%
assert "aliases" in _warnings(grid, square, grid.highest)[0]


# %% [markdown]
# The plan holds all of these choices.

# %%
#| export
@dataclass(frozen=True)
class Plan:
    """`grid` is the one that is added up. Maps are coarser by 2**map_levels, and cells by 2**cell_levels."""

    grid: Grid
    map_levels: int
    cell_levels: int
    edges: np.ndarray
    reported: slice
    warnings: list[str]

    @property
    def own_edges(self) -> np.ndarray:
        """Those of the reported bands."""
        return self.edges[self.reported.start : self.reported.stop + 1]


# %%
#| export
def plan_on(
    coarse: Grid,
    footprint: Footprint,
    rows: float,
    components: Components,
    edges: list[int] | None,
    copies: float = 1,
) -> Plan:
    """The plan for maps on a grid, when all fields together have `copies` times its pixels. `edges` may be empty."""
    if edges == []:
        return Plan(coarse, 0, 0, np.empty(0, int), slice(0, 0), [])
    _check_area(footprint)
    flat = isinstance(coarse, FlatGrid)
    top = edges[-1] if edges else coarse.highest * (1 / 2 if flat else 2 / 3)
    if top > coarse.highest:
        raise InputError(
            f"These pixels carry multipoles up to {coarse.highest}, and the bands reach {top}. "
            f"Lower the last of --ell-edges, or give a {'smaller --pixel' if flat else 'larger --nside'}."
        )
    levels = _refinement(coarse, top, len(components.separated) * copies)
    grid = coarse.rescaled(-levels)
    if edges is None:
        top = top if top * grid.pixel <= _ALIASED else 2 ** int(np.log2(_ALIASED / grid.pixel))
        if not (edges := default_edges(footprint.area, int(top), len(components.reported))):
            raise NoMaps(
                "The footprint spans too few pixels for a spectrum. Give a smaller --pixel or a larger --nside."
            )
    check_band_widths(edges, footprint.area)
    check_size(len(components.reported), len(edges) - 1)
    reach = grid.highest if flat else min(2 * edges[-1], grid.highest)
    solved, reported = with_guards(edges, footprint.area, reach)
    return Plan(
        grid, levels, _cell_levels(grid, footprint, rows), solved, reported, _warnings(grid, footprint, top)
    )


def _check_area(footprint: Footprint) -> None:
    if footprint.area < SMALLEST_AREA:
        raise NoMaps("The footprint is too small for a map. Check the ra and dec columns and their unit.")


# %%
#| export
def make_plan(
    footprint: Footprint,
    rows: float,
    components: Components,
    pixel: float | None,
    nside: int | None,
    edges: list[int] | None,
) -> Plan:
    """Plan one map and its spectra for `rows` galaxies, or their equal in weight, in each bin."""
    bins = len(components.separated)
    _check_area(footprint)
    coarse = _map_grid(footprint, rows, bins, pixel, nside, edges[-1] if edges else 0)
    if isinstance(coarse, FlatGrid) and pixel is None and edges is None and footprint.elongation > 2.5:
        stripe = _stripe_grid(footprint, rows, bins)
        if CLEAR_GAIN * stripe.pixel < coarse.pixel * 0.999 and _affordable(stripe.rescaled(-1), bins):
            coarse = stripe
    return plan_on(coarse, footprint, rows, components, edges)


# %%
plan = make_plan(square, 100_000, Components([True]), None, None, None)
assert plan.edges[plan.reported.stop] * plan.grid.pixel <= _CLEAN and not plan.warnings
