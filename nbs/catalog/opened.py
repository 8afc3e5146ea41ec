# %% [markdown]
# # An open catalogue
#
# One or more settled files, read as one. This is the value that the first step of an analysis hands to the second. It
# holds no rows: each pass streams through them, so memory does not grow with the catalogue.

# %%
#| default_exp catalog._opened

# %%
#| export
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from radiolens.base._aliases import Json
from radiolens.base._errors import InputError
from radiolens.catalog._columns import Needs
from radiolens.catalog._declared import Declared, declare, description
from radiolens.catalog._faraday import read_rm_map
from radiolens.catalog._galaxies import Galaxies, concatenate
from radiolens.catalog._reading import Reading
from radiolens.catalog._recipe import Tally
from radiolens.catalog._roles import ANGLE_ALONE, POL_ANGLE_ALONE, ROLES
from radiolens.catalog._screen import MISSING, PLACEHOLDER, ZEROS
from radiolens.catalog._stream import Piece, Stream
from radiolens.tables._formats import open_file, readable
from radiolens.tables._source import from_memory
from radiolens.tables._source import Source

if TYPE_CHECKING:
    from distributed import Client

_MADE_FROM = {"stokes_q_err": "pol_err", "q_err": "pol_err", "e1_err": "e_err", "minor_err": "e_err"}
_MADE_FROM |= {
    "axis_ratio_err": "e_err",
    "beam_major": "beam_e1",
    "beam_minor": "beam_e2",
    "rm_err": "derotation_err",
}


def _contents(file: Declared) -> set[str]:
    """The columns of a file's galaxies, beyond those that all galaxies have."""
    roles = {_MADE_FROM.get(role, role) for role in file.columns}
    if file.recipe.shapes.constant_error is not None:
        roles.add("e_err")
    if file.recipe.shapes.distortion and "e_err" in roles:
        roles |= {"r11", "r22"}
    optional = set(Galaxies.__dataclass_fields__) - {"ra", "dec", "q", "u", "e1", "e2"}
    has = {
        "polarization": file.pol,
        "polarized fractions": file.pol and file.pol != POL_ANGLE_ALONE,
        "axes": file.shape and file.shape != ANGLE_ALONE,
        "derotation": file.recipe.faraday.ways,
    }
    return roles & optional | {name for name, present in has.items() if present}


# %%
#| export
@dataclass(frozen=True)
class Opened:
    """Galaxies in one or more tables, with the meaning of each column settled."""

    files: tuple[Declared, ...]
    reading: Reading
    names: tuple[str, ...] | None  # of the files, as the user gave them; None for tables in memory
    share: float = 1.0  # of the pieces that are read. They are spread evenly from the first to the last

    @property
    def label(self) -> str:
        more = len(self.files) - 1
        return self.files[0].source.label + (f" and {more} more" if more else "")

    @property
    def rows(self) -> int:
        """At least as many as the files hold."""
        return sum(file.source.rows for file in self.files)

    @property
    def paths(self) -> tuple[Path, ...]:
        rm_map = self.files[0].recipe.faraday.rm_map
        return (
            *(path for file in self.files for path in file.source.paths),
            *(rm_map.paths if rm_map else ()),
        )

    @property
    def warnings(self) -> list[str]:
        return [note for file in self.files for note in file.notes]

    @property
    def polarized(self) -> bool:
        return self.has("polarization")

    @property
    def errors_follow_shape(self) -> bool:
        return any(file.errors_follow_shape for file in self.files)

    @property
    def settings(self) -> Json:
        """The keywords of `analyze` that would open it again."""
        is_array = not isinstance(self.reading.rm_map, str | os.PathLike | None)
        return {"catalog": self.names, **vars(self.reading), **({"rm_map": "an array"} if is_array else {})}

    def has(self, column: str) -> bool:
        return any(column in _contents(file) for file in self.files)

    def stream(self, client: "Client | None" = None, ignoring: Collection[str] = ()) -> Stream:
        files = [replace(file, recipe=file.recipe.without(ignoring)) for file in self.files]
        parts = [(part, file.recipe, index) for index, file in enumerate(files) for part in file.parts()]
        pieces = [Piece(*part, number) for number, part in enumerate(parts)]
        chosen = np.linspace(0, len(parts) - 1, round(self.share * len(parts))).round().astype(int).tolist()
        return Stream(tuple(pieces[number] for number in chosen), client)


# %% [markdown]
# Files that are read as one must give the same columns. Where a row can do without one, it is filled in.

# %%
#| export
def _alike(files: Sequence[Declared]) -> tuple[Declared, ...]:
    everything, filled = set().union(*map(_contents, files)), []
    spare = {role: np.nan for role in ROLES if ROLES[role].optional and role != "z"} | {"derotation_err": 0.0}
    if any(file.errors_follow_shape for file in files):
        spare["e_err"] = 0.0
    for file in files:
        lacking = everything - _contents(file)
        spare["derotation"] = file.recipe.faraday.unknown
        if needed := lacking - set(spare):
            other = next(other for other in files if needed & _contents(other))
            labels = " and ".join(one.source.label for one in files if one is file or one is other)
            raise InputError(
                f"Only one of {labels} has {', '.join(sorted(needed & _contents(other)))}. "
                "Analyze them apart, or ignore a column with --column ROLE=none."
            )
        filled.append(
            replace(file, recipe=replace(file.recipe, fill={role: spare[role] for role in lacking}))
        )
    return tuple(filled)


def settle(
    sources: Sequence[Source], reading: Reading, needs: Needs, names: tuple[str, ...] | None
) -> Opened:
    """A catalogue of sources that are open already."""
    files, rm_map = [], read_rm_map(reading)
    for source in sources:
        with readable(source.label):
            files.append(declare(source, reading, needs, rm_map))
    return Opened(_alike(files), reading, names)


def open_catalog(source: object, reading: Reading, needs: Needs) -> Opened:
    """Open a path or a table in memory, or a list of them."""
    items = list(source) if isinstance(source, list | tuple) else [source]
    if not items:
        raise InputError("No catalogue was given. Name one or more files.")
    sources = [
        open_file(item, reading.table)
        if isinstance(item, str | os.PathLike)
        else from_memory(item, f"table {number}" if len(items) > 1 else "the table")
        for number, item in enumerate(items, 1)
    ]
    on_disk = all(isinstance(item, str | os.PathLike) for item in items)
    return settle(sources, reading, needs, tuple(map(str, items)) if on_disk else None)


# %%
table = {
    "ra": [10.0, 11.0],
    "dec": [-30.0, -30.0],
    "e1": [0.1, 0.2],
    "e2": [0.0, 0.1],
    "weight": [1.0, np.nan],
}
opened = open_catalog([table, table], Reading(), Needs())
assert opened.label == "table 1 and 1 more" and opened.has("weight") and not opened.polarized


# %% [markdown]
# `--noise-e` stands in place of a column of errors. Where shapes are still to be calibrated it has to become one, so
# that it is calibrated with them.

# %%
#| export
def is_uncalibrated(opened: Opened) -> bool:
    return opened.has("r11") or opened.has("m") or any(file.recipe.shapes.distortion for file in opened.files)


def with_shape_error(opened: Opened, error: float) -> Opened:
    """The catalogue with one error of e1 and e2 for all its galaxies."""
    recipes = (replace(f.recipe, shapes=replace(f.recipe.shapes, constant_error=error)) for f in opened.files)
    files = (
        replace(file, recipe=recipe, errors_follow_shape=False) for file, recipe in zip(opened.files, recipes)
    )
    return replace(opened, files=tuple(files))


# %%
assert with_shape_error(opened, 0.1).has("e_err") and not opened.has("e_err")


# %% [markdown]
# ## Telling the user
#
# Files that are read alike are described once. A column that the user never mentioned can still cost rows, and is then
# named.

# %%
#| export
def describe(opened: Opened) -> str:
    """Which column took which role, in which unit and under which convention."""
    alike: dict[str, list[str]] = {}
    for file in opened.files:
        layout = f" ({file.finder} layout)" if file.finder else ""
        alike.setdefault(description(file), []).append(file.source.label + layout)
    return "\n".join(f"{', '.join(labels)}\n{text}" for text, labels in alike.items())


def row_counts(rows: Json) -> str:
    """One sentence on the rows that were read, used and dropped."""
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in rows["dropped"].items())
    return f"{rows['read']:,} rows read, {rows['used']:,} used" + (
        f" (dropped: {dropped})." if dropped else "."
    )


def tally_warnings(opened: Opened, tally: Tally) -> Iterator[str]:
    """Losses that the user would not expect."""
    for role in ROLES:
        file = next((file for file in opened.files if role in file.columns), opened.files[0])
        lost = sum(tally.blamed[role, reason] for reason in (MISSING, PLACEHOLDER, "negative error"))
        if lost and role not in {"ra", "dec", *file.shape, *file.pol, *file.asked}:
            yield (
                f"{lost:,} rows were dropped for having no value in the column {file.columns[role]}. "
                f"To keep them, ignore that column with --column {role}=none."
            )
        if zeros := tally.blamed[role, ZEROS]:
            what = ROLES[role].part
            yield f"{zeros:,} rows were dropped because their {what} is exactly zero, the mark of one not measured."
    unpolarized = sum(
        count for (role, _), count in tally.blamed.items() if ROLES[role].part == "polarization"
    )
    if unpolarized > 0.1 * opened.rows and opened.has("axes"):
        yield f"{unpolarized:,} rows were dropped for want of a polarization. --keep-unpolarized uses their shapes."


# %% [markdown]
# ## All rows at once
#
# `match` and `to_table` do want the whole catalogue.

# %%
#| export
def load(opened: Opened) -> tuple[Galaxies, Tally]:
    """All usable galaxies, and what became of the other rows."""
    batches = list(opened.stream().each(lambda batch: batch, "reading"))
    return concatenate([batch.galaxies for batch in batches]), sum(
        (batch.tally for batch in batches), Tally()
    )


# %%
galaxies, tally = load(opened)
assert galaxies.e1.tolist() == [0.1, 0.1]
assert "2 rows were dropped for having no value in the column weight" in next(tally_warnings(opened, tally))
