# %% [markdown]
# # The first count
#
# The first pass takes the galaxies as they were read. It decides which of them are used at all, and gathers what the
# corrections need.

# %%
#| default_exp population._counting

# %%
#| export
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from radiolens.base._angles import ARCMIN
from radiolens.base._errors import InputError
from radiolens.catalog._fields import Fields, find_fields
from radiolens.catalog._opened import Opened, is_uncalibrated, with_shape_error
from radiolens.catalog._repeats import find_repeats
from radiolens.catalog._selection import Selection
from radiolens.catalog._stream import Pass, Repeats, Stream
from radiolens.population._census import Census, Extras, take_census
from radiolens.population._derotation import Poll
from radiolens.population._fit import NOISE_OF
from radiolens.population._lattice import Lattice
from radiolens.population._patterns import TEMPLATES, Template
from radiolens.population._preparation import Preparation
from radiolens.population._sampling import fair_rows, sampled_share
from radiolens.population._settings import Corrections

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Counted:
    """A catalogue, one way of preparing it, and the census under that."""

    opened: Opened
    given: Mapping[str, float]  # the parameters of the model that are not to be fitted
    stream: Stream
    preparation: Preparation
    census: Census
    repeats: Repeats = field(default_factory=dict)  # which the stream leaves out
    poll: Poll | None = None  # the votes for the local rotation, if the same pass took them
    fields: Fields = Fields()
    recounted: bool = False  # whether the galaxies are prepared otherwise than in the first count

    def again(self, preparation: Preparation, extras: Extras | None = None) -> "Counted":
        census = take_census(self.stream, preparation, self.opened.label, self.census.sizes, extras)
        return replace(self, preparation=preparation, census=census, poll=None, recounted=True)


# %% [markdown]
# An error that the user gives replaces the catalogue's column. Where it is still to be scaled or added to, it has to
# become a column itself.

# %%
#| export
def _as_read(opened: Opened, selection: Selection, given: dict[str, float]) -> tuple[Opened, Preparation]:
    """`given` loses the errors that become columns."""
    if "noise_e" in given and is_uncalibrated(opened):
        opened = with_shape_error(opened, given.pop("noise_e"))
    pol_err = given.pop("noise_p", None) if opened.has("derotation_err") else None
    ignored = [column for column, name in NOISE_OF.items() if name in given]
    ignored += [] if opened.has("axes") else ["pol_err", "derotation_err"]
    has = {"pol_err": opened.has("pol_err") or opened.has("derotation_err")}
    has["e_err"] = opened.has("e_err") and not opened.errors_follow_shape
    weighing = tuple(column for column in NOISE_OF if has[column] and column not in ignored)
    selection = replace(selection, unpolarized=opened.reading.keep_unpolarized and opened.polarized)
    return opened, Preparation(selection, tuple(ignored), weighing, pol_err, not opened.has("axes"))


# %% [markdown]
# Templates add to sizes, so angles alone have none.

# %%
#| export
def templates_of(opened: Opened) -> tuple[Template, ...]:
    """Those that a catalogue has the columns for."""
    sized = {
        "shape": opened.has("axes"),
        "polarization": opened.has("axes") and opened.has("polarized fractions"),
    }
    return tuple(
        one for one in TEMPLATES if sized[one.target] and (one.needs in ("q", "e1") or opened.has(one.needs))
    )


# %% [markdown]
# Stray rows are left out before anything is judged. The outermost rows of each batch show whether there are any.

# %%
#| export
def _without_strays(counted: Counted, extras: Extras) -> Counted:
    positions = counted.census.positions
    counted = replace(counted, fields=(fields := find_fields(*positions)))
    suspects = [*counted.census.edges, *([np.array(positions)] if len(fields.caps) > 1 else [])]
    if not fields.caps or fields.numbers(*np.concatenate(suspects, axis=1)).min() >= 0:
        return counted
    selection = replace(counted.preparation.selection, within=fields)
    return counted.again(replace(counted.preparation, selection=selection), extras)


# %% [markdown]
# We make `e_err` from the errors of the axes unasked, so it must not stop a run. Some finders' errors are far larger
# than the scatter that they are to explain.

# %%
#| export
def _without_absurd_errors(counted: Counted, extras: Extras) -> Counted:
    means = [moments.means for moments in counted.census.every.values()]
    if not counted.opened.errors_follow_shape or all(m.e_err2 <= 0.75 * m.variances()[1] for m in means):
        return counted
    return counted.again(
        replace(counted.preparation, ignored=(*counted.preparation.ignored, "e_err")), extras
    )


# %% [markdown]
# The search for repeats shows where the galaxies lie, so the count that follows can take the votes for `--derotate`
# too. It does not where the rows before any cut need too large a lattice.

# %%
#| export
def poll_of(
    opened: Opened, stream: Stream, preparation: Preparation, ra: np.ndarray, dec: np.ndarray, arcmin: float
) -> Poll:
    """For a fair sample of the positions."""
    return Poll(
        stream, preparation.voters, Lattice.around(ra, dec, arcmin * ARCMIN), 1 + opened.has("derotation")
    )


def _deduplicated(
    opened: Opened, preparation: Preparation, corrections: Corrections, client: "Client | None"
) -> tuple[Stream, Repeats, Poll | None]:
    if corrections.deduplicate is None:
        return opened.stream(client), {}, None
    (repeats, (ra, dec)), poll = find_repeats(opened, corrections.deduplicate, client), None
    stream = opened.stream(client).without(repeats)
    if corrections.derotate and len(rows := fair_rows(ra, dec, sampled_share(len(ra)))):
        with suppress(InputError):
            poll = poll_of(opened, stream, preparation, ra[rows], dec[rows], corrections.derotate)
    return stream, repeats, poll


# %%
#| export
def first_count(
    opened: Opened,
    selection: Selection,
    given: Mapping[str, float],
    corrections: Corrections,
    client: "Client | None",
    beside: Callable[[Stream], Pass] | None = None,
) -> Counted:
    """Count a catalogue's galaxies before any correction. `beside` gives that pass a second job."""
    given = dict(given)
    opened, preparation = _as_read(opened, selection, given)
    stream, repeats, poll = _deduplicated(opened, preparation, corrections, client)
    extras = Extras(templates_of(opened))
    rows = round(opened.rows * min(1, 4 * opened.share))  # a part makes do with a smaller sample
    first = poll or (beside(stream) if beside else stream)
    census = take_census(first, preparation, opened.label, (rows, rows), extras)
    counted = Counted(opened, given, stream, preparation, census, repeats, poll)
    return _without_absurd_errors(_without_strays(counted, extras), extras)


# %%
from radiolens.catalog._catalog import opened_of

table = dict(zip(["ra", "dec", "e1", "e2"], np.random.default_rng(0).random((4, 2000))))
table["dec"][:2] = -90
counted = first_count(opened_of(table, {}), Selection(), {}, Corrections(), None)
assert counted.census.tally.dropped == {"far from the field": 2}
