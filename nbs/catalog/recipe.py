# %% [markdown]
# # From a chunk to galaxies
#
# A `Recipe` holds all that was settled about one file, in a form that can be sent to a worker. It takes a chunk
# through four steps: choose the rows, parse the cells, screen the values, and convert them.

# %%
#| default_exp catalog._recipe

# %%
#| export
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import NoReturn

import numpy as np

from radiolens.base._errors import InputError
from radiolens.catalog._conventions import to_radec
from radiolens.catalog._faraday import FaradayRule
from radiolens.catalog._galaxies import Galaxies
from radiolens.catalog._polarization import with_polarization
from radiolens.catalog._positions import FrameRule
from radiolens.catalog._roles import ROLES
from radiolens.catalog._screen import LIMIT, Fault, Screen, Values, first_reasons
from radiolens.catalog._shapes import ShapeRule, components, ellipticity
from radiolens.catalog._where import Condition
from radiolens.tables._cells import BadCell, labels, numbers
from radiolens.tables._source import Chunk

_COLUMNS = [column.name for column in fields(Galaxies)]
NOT_CHOSEN = "not chosen by --where"
_LIMIT_SIGNS = ("<", ">", "≤", "≥", "≲", "≳")


# %% [markdown]
# No row is lost in silence. Beside the galaxies goes a `Tally` of the others, which adds up over chunks.

# %%
#| export
@dataclass(frozen=True)
class Tally:
    """What became of the rows that were not used as they stood."""

    dropped: Counter[str] = field(default_factory=Counter)  # by reason
    blamed: Counter[tuple[str, str]] = field(default_factory=Counter)  # the same, by role and reason

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


# %%
assert (Tally(Counter(a=1)) + Tally(Counter(a=2))) == Tally(Counter(a=3))


# %% [markdown]
# ## Cells
#
# A limit is marked in a column of its own, by a sign or a flag, or in the cell itself.

# %%
#| export
def _begins_as_limit(cells: np.ndarray) -> np.ndarray:
    text = labels(cells)
    return np.any([np.char.startswith(text, sign) for sign in _LIMIT_SIGNS], axis=0)


def _marks_limit(cells: np.ndarray) -> np.ndarray:
    words = np.char.lower(labels(cells))
    return _begins_as_limit(cells) | np.isin(
        words, ["1", "-1", "t", "true", "y", "yes", "u", "l", "ul", "upper", "lower"]
    )


# %%
assert _marks_limit(np.array(["<", " ", "=", "True"])).tolist() == [True, False, False, True]


# %%
#| export
@dataclass(frozen=True)
class Parser:
    """Which columns of a source are read, and how their cells become numbers."""

    label: str
    place_word: str
    decimal: str
    names: Mapping[int, str]  # of the columns in a chunk, in its order
    index: Mapping[str, int]  # the column of each role
    limits: Mapping[str, int]  # the column that marks a role's limits
    conditions: tuple[Condition, ...]
    degrees: Mapping[
        str, tuple[float, float]
    ]  # for sexagesimal roles: in the first field, and in the column's unit

    @property
    def text_columns(self) -> list[int]:
        of_roles = [self.index["sample"]] if "sample" in self.index else []
        return [*of_roles, *self.limits.values(), *(one.column for one in self.conditions if one.on_text)]

    def chosen(self, chunk: Chunk) -> Chunk:
        """The rows that meet the conditions."""
        if not self.conditions:
            return chunk
        cells, keep = dict(zip(self.names, chunk.columns)), np.ones(len(chunk.places), bool)
        for condition in self.conditions:
            try:
                keep &= condition.met(cells[condition.column], self.decimal)
            except BadCell as error:
                self._refuse(error, chunk, condition.column, "or correct --where")
        return Chunk(
            [column[keep] for column in chunk.columns],
            np.asarray(chunk.places)[keep].tolist(),
            chunk.commented,
        )

    def parse(self, chunk: Chunk) -> tuple[Values, list[Fault]]:
        """The values of each role in the file's units, and the limits among them."""
        cells, values = dict(zip(self.names, chunk.columns)), {}
        limits = [Fault(role, LIMIT, _marks_limit(cells[at])) for role, at in self.limits.items()]
        for role, at in self.index.items():
            column = cells[at]
            if ROLES[role].kind.limits and column.dtype.kind in "SUOT":
                limits.append(Fault(role, LIMIT, _begins_as_limit(column)))
                column = np.ma.array(column, mask=limits[-1].rows)
            try:
                is_label, angle = role == "sample", self.degrees.get(role)
                values[role] = (
                    labels(column) if is_label else numbers(column, decimal=self.decimal, angle=angle)
                )
            except BadCell as error:
                self._refuse(error, chunk, at, f"or choose another column with --column {role}=NAME")
        return values, limits

    def _refuse(self, error: BadCell, chunk: Chunk, column: int, remedy: str) -> NoReturn:
        row, text = error.args
        hours = ", or hours:minutes:seconds" if column == self.index["ra"] else ""
        raise InputError(
            f"{self.label}, {self.place_word} {chunk.places[row]}: {text[:60]!r} in column {self.names[column]!r} "
            f"is not a number such as 1234{self.decimal}5{hours}. Mend or empty the cell, {remedy}."
        ) from None


# %%
#| export
def _not_reading(parser: Parser, roles: Collection[str]) -> Parser:
    index = {role: at for role, at in parser.index.items() if role not in roles}
    read = {*index.values(), *parser.limits.values(), *(one.column for one in parser.conditions)}
    return replace(parser, index=index, names={at: name for at, name in parser.names.items() if at in read})


# %% [markdown]
# ## Rows
#
# A fault in an optional role blanks that value. Any other fault drops the row, unless it is one of the polarization and
# galaxies without that are to be kept.

# %%
#| export
def usable_rows(
    values: Values, faults: list[Fault], keep_unpolarized: bool
) -> tuple[Values, Counter[tuple[str, str]]]:
    """The usable rows, and the number of the others by role and reason."""
    values, fatal = dict(values), []
    for fault in sorted(faults, key=lambda fault: fault.role == "pol_angle"):
        role, rows = fault.role, fault.rows
        if role == "pol_angle" and "derot_polangle" in values:  # with that, the observed angle is not needed
            spared = rows & ~np.isnan(values["derot_polangle"])
            values[role], rows = np.where(spared, 0, values[role]), rows & ~spared
        if ROLES[role].optional or (keep_unpolarized and ROLES[role].part == "polarization"):
            values[role] = np.where(rows, np.nan, values[role])
        else:
            fatal.append(fault._replace(rows=rows))
    if not fatal:
        return values, Counter()
    keep, blamed = first_reasons(fatal, len(values["ra"]))
    return (values if keep.all() else {role: column[keep] for role, column in values.items()}), blamed


def _scaled(values: Values, scales: Mapping[str, float], in_place: bool) -> Values:
    shared = len({x.ctypes.data for x in values.values()}) < len(values)  # two roles may have one column
    out = values if in_place and not shared else {}
    return values | {
        role: np.multiply(values[role], x, out.get(role)) for role, x in scales.items() if x != 1
    }


# %%
#| export
@dataclass(frozen=True)
class Recipe:
    """How to turn the chunks of one source into galaxies."""

    parser: Parser
    screen: Screen
    shapes: ShapeRule
    faraday: FaradayRule
    frames: FrameRule
    shape_signs: tuple[int, int]  # to the `radec` convention
    pol_signs: tuple[int, int]
    keep_unpolarized: bool = False
    fill: Mapping[str, float] = field(default_factory=dict)  # for roles that only other files have

    def apply(self, chunk: Chunk) -> tuple[Galaxies, Tally]:
        """The usable galaxies of a chunk, and what became of its other rows. A disposable chunk is overwritten."""
        chosen = self.parser.chosen(chunk)
        dropped = Counter(
            {"commented out": chunk.commented, NOT_CHOSEN: len(chunk.places) - len(chosen.places)}
        )
        values, blamed = self.measurements(chosen, in_place=chosen.disposable)
        for (_, reason), count in blamed.items():
            dropped[reason] += count
        values = self.faraday.apply(self.frames.apply(self._in_radec(values)))
        known = {name: values[name] for name in _COLUMNS if name in values}
        return Galaxies(**known), Tally(+dropped, blamed)

    def without(self, roles: Collection[str]) -> "Recipe":
        """For a pass that has no use for some optional roles. It has the same rows."""
        faraday = FaradayRule() if "rm" in roles else self.faraday
        return replace(
            self, parser=_not_reading(self.parser, roles), screen=self.screen.without(roles), faraday=faraday
        )

    def measurements(
        self, chunk: Chunk, *, in_place: bool = False
    ) -> tuple[Values, Counter[tuple[str, str]]]:
        """The usable rows in our units, and the number of the others by role and reason."""
        values, limits = self.parser.parse(chunk)
        values, blamed = usable_rows(values, [*limits, *self.screen.faults(values)], self.keep_unpolarized)
        return _scaled(values, self.screen.scales, in_place), blamed

    def _in_radec(self, values: Values) -> Values:
        values = with_polarization(self.shapes.apply(values))
        roles = ("e1", "e2", "beam_e1", "beam_e2", "q", "u", "leak_q", "leak_u", "own_turn")
        signs = (*self.shape_signs * 2, *self.pol_signs * 2, self.pol_signs[0] * self.pol_signs[1])
        values |= {role: -values[role] for role, sign in zip(roles, signs) if sign < 0 and role in values}
        if "beam_pa" in values:  # which runs from north through east, unless the galaxies' own angle does not
            first, second = self.shape_signs if "pa" in values else to_radec("iau")
            beam = components(ellipticity(values["beam_minor"] / values["beam_major"]), values["beam_pa"])
            values["beam_e1"], values["beam_e2"] = first * beam[0], second * beam[1]
        if self.keep_unpolarized and "q" in values:
            blank = np.isnan(values["q"] + values["u"] + values.get("pol_err", 0))
            values["q"], values["u"] = np.where(blank, np.nan, [values["q"], values["u"]])
        absent = {**dict.fromkeys(("e1", "e2", "q", "u"), 0.0), "weight": 1.0, **self.fill}
        return values | {
            role: np.full(len(values["ra"]), x) for role, x in absent.items() if role not in values
        }


# %%
degree, places = np.radians(1), {"ra": 0, "dec": 1}
parser = Parser("example", "row", ".", {0: "ra", 1: "dec"}, places, {}, (Condition(0, "!=", 5),), {})
screen = Screen({"ra": (0, 360), "dec": (-90, 90)}, dict.fromkeys(places, degree))
recipe = Recipe(parser, screen, ShapeRule(), FaradayRule(), FrameRule(), (1, 1), (1, 1))
galaxies, tally = recipe.apply(
    Chunk([np.array([99, -999, 1.0, 5]), np.array([0, 0, np.nan, 0])], range(1, 5))
)
assert len(galaxies) == 1 and tally.dropped == {NOT_CHOSEN: 1, "placeholder value": 1, "missing value": 1}
