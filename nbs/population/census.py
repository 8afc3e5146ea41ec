# %% [markdown]
# # The census
#
# One pass over the catalogue adds up all that the fit needs of each group: its moments, its response and its
# redshifts. It also keeps the sample. Everything in a `Census` merges by addition, so batches can be counted apart.

# %%
#| default_exp population._census

# %%
#| export
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from radiolens.base._errors import InputError
from radiolens.base._kernels import dot
from radiolens.catalog._faraday import not_derotated
from radiolens.catalog._galaxies import Galaxies, concatenate
from radiolens.catalog._recipe import NOT_CHOSEN, Tally
from radiolens.catalog._roles import OFF_SKY, SWAPPED
from radiolens.catalog._selection import Group, check_groups
from radiolens.catalog._stream import Batch, Pass
from radiolens.population._calibration import response_sums
from radiolens.population._moments import Moments, pooled
from radiolens.population._patterns import Target, Template
from radiolens.population._preparation import Preparation
from radiolens.population._redshifts import redshift_counts
from radiolens.population._sampling import SAMPLE_ROWS, clumped_sample, fair_sample, outermost, sampled_share
from radiolens.population._templates import TemplateSums


# %%
#| export
@dataclass(frozen=True)
class _Sums:
    tally: Tally = Tally()
    moments: Mapping[tuple[Group, int], Moments] = field(default_factory=dict)  # by group and file
    unpolarized: Mapping[Group, Moments] = field(default_factory=dict)  # the groups that are not among those
    shapes: Mapping[Group, Moments] = field(default_factory=dict)  # where those have weights of their own
    responses: Mapping[Group, np.ndarray] = field(default_factory=dict)
    undone: Mapping[Group, float] = field(default_factory=dict)  # Σ w times the local rotation
    not_derotated: int = 0  # polarized galaxies without a rotation measure, where others have one
    nz: Mapping[Group, np.ndarray] = field(default_factory=dict)
    kept: Mapping[Group, tuple[Galaxies, ...]] = field(default_factory=dict)  # a fair sample, as prepared
    share: tuple[float, ...] = ()  # that is sampled, of the polarized galaxies and of the others
    # Only the first count has these.
    clumps: Mapping[Group, tuple[Galaxies, ...]] = field(default_factory=dict)  # a clumped sample, as read
    templates: Mapping[tuple[int, Target], TemplateSums] = field(default_factory=dict)  # by bin and target
    edges: tuple[np.ndarray, ...] = ()  # the outermost positions

    def __add__(self, other: "_Sums") -> "_Sums":
        merged: list = []
        for name in _Sums.__dataclass_fields__:
            own, more = getattr(self, name), getattr(other, name)
            if not (own and more):
                merged.append(own or more)
            elif isinstance(own, dict):
                merged.append({**own, **{key: own[key] + x if key in own else x for key, x in more.items()}})
            else:
                merged.append(own + more)
        total = _Sums(*merged)
        check_groups(total.kept)
        return total

    @cached_property
    def groups(self) -> dict[Group, Moments]:
        keys = sorted({group for group, _ in self.moments})
        return {key: pooled(m for (group, _), m in self.moments.items() if group == key) for key in keys}

    @property
    def every(self) -> dict[Group, Moments]:
        return dict(sorted({**self.groups, **self.unpolarized}.items()))

    @property
    def files(self) -> dict[int, Moments]:
        keys = sorted({file for _, file in self.moments})
        return {key: pooled(m for (_, file), m in self.moments.items() if file == key) for key in keys}

    @property
    def total(self) -> Moments:
        return pooled(self.moments.values())

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of polarized galaxies, and of the others."""
        return self.total.rows, pooled(self.unpolarized.values()).rows


# %% [markdown]
# The samples stay in their pieces until they are needed. Galaxies without polarization are sampled more thinly, and
# serve only for the footprint.

# %%
#| export
@dataclass(frozen=True)
class Census(_Sums):
    """What one pass has found."""

    @cached_property
    def sample(self) -> Galaxies:
        return concatenate([piece for group in self.groups for piece in self.kept[group]])

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """RA and Dec of a fair sample of all galaxies."""
        if not self.unpolarized:
            return self.sample.ra, self.sample.dec
        pieces = [fair_sample(piece, min(self.share)) for group in self.every for piece in self.kept[group]]
        return np.concatenate([piece.ra for piece in pieces]), np.concatenate([piece.dec for piece in pieces])

    @cached_property
    def clumps_by_group(self) -> dict[Group, Galaxies]:
        found = {group: concatenate(self.clumps[group]) for group in self.groups}
        return {group: sample for group, sample in found.items() if len(sample)}

    @property
    def clumped(self) -> Galaxies:
        return concatenate(list(self.clumps_by_group.values()) or [self.sample])


# %% [markdown]
# The first count takes some `Extras`, which the corrections are made from.

# %%
#| export
class Extras(NamedTuple):
    templates: tuple[Template, ...]

    def of(self, group: Group, read: Galaxies, ready: Galaxies, sums: _Sums, share: float) -> _Sums:
        found: dict[tuple[int, Target], TemplateSums] = {}
        for target in {template.target for template in self.templates} - (
            {"polarization"} if group.unpolarized else set()
        ):
            own = [template for template in self.templates if template.target == target]
            moments = sums.shapes.get(group) if target == "shape" else None
            if len(own) > 1 or (target == "polarization" and read.derotation is not None):
                found[group.bin, target] = TemplateSums.of(own, ready.as_shapes() if moments else ready)
            else:
                found[group.bin, target] = TemplateSums.of_constant(moments or sums.every[group], target)
        clumps = {} if group.unpolarized else {group: (clumped_sample(read, share),)}
        return _Sums(clumps=clumps, templates=found, edges=(outermost(read),))


def _of_group(group: Group, file: int, galaxies: Galaxies, share: float) -> _Sums:
    moments, uncalibrated = Moments.of(galaxies), galaxies.r11 is not None or galaxies.m is not None
    return _Sums(
        moments={} if group.unpolarized else {(group, file): moments},
        unpolarized={group: moments} if group.unpolarized else {},
        shapes={} if galaxies.shape_weight is None else {group: Moments.of(galaxies.as_shapes())},
        responses={group: response_sums(galaxies)} if uncalibrated else {},
        undone={} if galaxies.undone is None else {group: dot(galaxies.weight, galaxies.undone)},
        not_derotated=0
        if galaxies.derotation is None
        else int(np.count_nonzero(not_derotated(galaxies.derotation))),
        nz={} if galaxies.z is None else {group: redshift_counts(galaxies.z, galaxies.weight)},
        kept={group: (fair_sample(galaxies, share),)},
    )


def _count(preparation: Preparation, shares: tuple[float, ...], extras: Extras | None, batch: Batch) -> _Sums:
    dropped, parts = Counter[str](), []
    for group, read in preparation.selection.groups(batch.galaxies, dropped):
        ready, share = preparation.prepared(group, read), shares[group.unpolarized]
        parts.append(sums := _of_group(group, batch.file, ready, share))
        if extras:
            parts.append(extras.of(group, read, ready, sums, share))
    return sum(parts, _Sums(batch.tally + Tally(+dropped)))


# %% [markdown]
# Many rows lost in one of these ways mean a wrong column or setting, not a few bad rows.

# %%
#| export
def _refuse_misread(label: str, rows: int, dropped: Counter[str]) -> None:
    if dropped[OFF_SKY] > max(3, 0.05 * rows):
        remedy = "Check that ra and dec are not swapped (--column), and their unit (--unit)."
    elif dropped[SWAPPED] > rows:
        remedy = "Check that major and minor are not swapped, and that axis_ratio is b/a (--column)."
    elif rows:
        return
    elif dropped["outside the mask"] and not dropped["outside the redshift bins"]:
        remedy = "The mask misses the catalogue: check the frame and the ORDERING in its header."
    elif dropped["outside the redshift bins"] or dropped["no redshift"]:
        remedy = "Check --z-edges against the z column."
    elif dropped[NOT_CHOSEN]:
        remedy = "Check --where against the values in the catalogue."
    else:
        remedy = "Check that the right columns were chosen (--column ROLE=NAME)."
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
    raise InputError(f"{label} has {rows:,} usable rows ({reasons or 'it is empty'}). {remedy}")


# %% [markdown]
# The share that is sampled follows from the number of rows. If far fewer turn out to be used, we count again.

# %%
#| export
def take_census(
    stream: Pass,
    preparation: Preparation,
    label: str,
    sizes: tuple[int, int],
    extras: Extras | None = None,
) -> Census:
    """One pass over a catalogue, in which about so many galaxies with and without polarization are expected."""
    shares = tuple(map(sampled_share, sizes))
    sums = stream.total(partial(_count, preparation, shares, extras), "fitting")
    census = replace(Census(*(getattr(sums, part.name) for part in fields(sums))), share=shares)
    if sum(census.sizes) and not census.moments:
        raise InputError(
            f"No row of {label} has a polarization. To use the shapes alone: --column q=none --column u=none."
        )
    _refuse_misread(label, sum(census.sizes), census.tally.dropped)
    if any(share < 1 and 0 < rows * share < SAMPLE_ROWS / 16 for rows, share in zip(census.sizes, shares)):
        return take_census(stream, preparation, label, census.sizes, extras)
    if not len(census.sample):
        raise InputError(f"The rows of {label} share a few positions. Check the ra and dec columns.")
    return census


# %%
from radiolens.catalog._catalog import opened_of

table = dict(zip(["ra", "dec", "e1", "e2"], np.random.default_rng(0).random((4, 300_000))))
census = take_census(opened_of(table, {}).stream(), Preparation(), "the table", (300_000, 0))
assert np.isclose(census.total.means.e1, table["e1"].mean()) and len(census.sample) < SAMPLE_ROWS
