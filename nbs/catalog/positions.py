# %% [markdown]
# # Frames, and where angles start from
#
# Positions of 1950 are up to 0.7° from today's, and their north is another north. A file says so in its header, in a
# column's name or in its description. What a column says of itself is believed before the header, since one file often
# holds positions in several frames.

# %%
#| default_exp catalog._positions

# %%
#| export
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from radiolens.base._angles import ARCMIN
from radiolens.base._errors import InputError
from radiolens.base._frames import ICRS, Frame, from_icrs, parse_frame, to_icrs
from radiolens.base._trigonometry import turned
from radiolens.catalog._columns import Columns
from radiolens.catalog._conventions import header_value
from radiolens.catalog._names import squashed
from radiolens.catalog._screen import Values

_IN_NAME = {
    r"icrs": "icrs", r"gl(on|at)$|^[lb]$|gall(on|at)$": "galactic", r"^e(cl)?l(on|at)$": "ecliptic",
    r"1950": "B1950", r"1900": "B1900", r"2000": "J2000",
}  # fmt: skip


def _column_frame(columns: Columns, role: str) -> Frame | None:
    about, label = columns.names.about(columns.index[role]), columns.names.source.label
    if about.frame or about.equinox:
        return parse_frame(
            about.frame, about.equinox, label=f"Unless --frame replaces it, the frame of {label}"
        )
    name = squashed(columns.name(role))
    for pattern, word in _IN_NAME.items():
        if re.search(pattern, name):
            return parse_frame(word)
    if words := re.search(
        r"ICRS|(?<!poch )(?<!poch=)(?<!Ep=)\b[BJ](19|20)\d\d|(?<=\()(1950|2000)(?=\.?0?\))", about.description
    ):
        return parse_frame(words[0])
    system = re.match(r"pos\.(galactic|ecliptic)", about.ucd)
    return parse_frame(system[1]) if system else None


# %% [markdown]
# `EPOCH` is the old name of `EQUINOX`, and also the date of an observation. It counts only as a year that is used for
# equinoxes.

# %%
#| export
def _header_frame(meta: Mapping[str, object], label: str) -> Frame:
    epoch = header_value(meta, "epoch") or ""
    equinox = header_value(meta, "equinox") or (epoch if re.fullmatch(r"b?19[05]0(\.0*)?", epoch) else None)
    system = header_value(meta, "radesys", "radecsys")
    return parse_frame(system, equinox, label=f"Unless --frame replaces it, the frame of {label}")


# %% [markdown]
# Shapes and polarizations are measured from the north of the positions' frame, unless a position angle names its own.

# %%
#| export
def _turned(values: Values, pair: tuple[str, str], north: np.ndarray) -> Values:
    return dict(zip(pair, turned(values[pair[0]], values[pair[1]], -north))) if pair[0] in values else {}


@dataclass(frozen=True)
class FrameRule:
    """The frame of a source's positions, and that of its shapes."""

    positions: Frame = ICRS
    shapes: Frame = ICRS

    def apply(self, values: Values) -> Values:
        """In ICRS. Shapes and polarizations must be in the `radec` convention."""
        if self == FrameRule() or not len(values["ra"]):
            return values
        found = dict(values)
        found["ra"], found["dec"], north = to_icrs(self.positions, values["ra"], values["dec"])
        if "pointing_ra" in values:
            known = ~np.isnan(values["pointing_ra"] + values["pointing_dec"])
            centres = to_icrs(
                self.positions, *(np.where(known, values[f"pointing_{x}"], 0) for x in ("ra", "dec"))
            )
            found["pointing_ra"], found["pointing_dec"] = np.where(known, centres[:2], np.nan)
        found |= _turned(values, ("q", "u"), north) | _turned(values, ("leak_q", "leak_u"), north)
        if self.shapes != self.positions:
            north = to_icrs(self.shapes, *from_icrs(self.shapes, found["ra"], found["dec"]))[2]
        found |= _turned(values, ("e1", "e2"), north) | _turned(values, ("beam_e1", "beam_e2"), north)
        if "r11" in values:  # the two components are mixed, and so are their responses
            excess = (values["r11"] - values["r22"]) * np.sin(2 * north) ** 2
            found["r11"], found["r22"] = values["r11"] - excess, values["r22"] + excess
        return found


# %%
#| export
def settle_frames(columns: Columns, given: str | None, meta: Mapping[str, object]) -> FrameRule:
    """The frames of a source. `given` is the user's word for both."""
    if given:
        return FrameRule(parse_frame(given), parse_frame(given))
    label = columns.names.source.label
    own = {frame for role in ("ra", "dec") if (frame := _column_frame(columns, role))}
    if len(own) > 1:
        columns.names.refuse(f"has {columns.name('ra')} and {columns.name('dec')} in different frames")
    positions = own.pop() if own else _header_frame(meta, label)
    return FrameRule(positions, ("pa" in columns.index and _column_frame(columns, "pa")) or positions)


# %%
from radiolens.catalog._columns import Needs, choose_columns
from radiolens.catalog._reading import Reading
from radiolens.tables._source import from_memory


def columns_of(names, **given):
    return choose_columns(from_memory(dict.fromkeys(names.split(), [1.0])), Reading(columns=given), Needs())


assert settle_frames(columns_of("RA DEC e1 e2"), None, {"EQUINOX": 1950.0}).shapes == Frame("fk4", 1950)
assert settle_frames(columns_of("RAJ2000 DEJ2000 e1 e2"), None, {"EQUINOX": 1950.0}) == FrameRule()


# %% [markdown]
# An angle that is measured in an image cannot be put on the sky without the image's orientation, which the catalogue
# does not hold. So the user has to say how that lies.

# %%
#| export
def refuse_image_angle(columns: Columns) -> None:
    """Refuse a position angle that is not measured from north."""
    if "pa" not in columns.index:
        return
    name, words = squashed(columns.name("pa")), columns.description("pa").lower()
    if re.search(r"north|e of n|j2000|b1950|sky", f"{name} {words}") and "img" not in name:
        return
    if re.search(r"world", f"{name} {words}"):
        start, remedy = "the world's x axis", "--shape-convention radec where that is +RA"
    elif re.search(r"image|img|pix|^orientation$", name) or re.search(
        r"c?cw/x|\b[xy][- ]axis|image|pixel", words
    ):
        start, remedy = (
            "an axis of the image",
            "--shape-convention galsim if it runs from x, with north up and east left",
        )
    else:
        return
    raise InputError(
        f"{columns.names.source.label}: {columns.name('pa')} is measured from {start}, and pa must run from north "
        f"through east. Choose such a column with --column pa=NAME, as THETA_J2000 is, or say {remedy}."
    )


# %%
from fastcore.test import test_fail

test_fail(
    lambda: refuse_image_angle(columns_of("ra dec a b THETA_IMAGE", pa="THETA_IMAGE")), contains="from north"
)


# %% [markdown]
# ## Positions that name no unit
#
# Radians that are read as degrees shrink the sky 57 times, into the corner of RA < 6.3° and |Dec| < 1.6°. Many a mock
# lies there by right. So we also ask for an RA that spans just 2π, or for a density ten times that of the paper's deep
# survey. Hours make a footprint 15 times too narrow, or one that ends at just 24.

# %%
#| export
def unit_warnings(ra: np.ndarray, dec: np.ndarray, rows: int) -> Iterator[str]:
    """Doubts about positions that were read as degrees, from a fair sample of so many rows, in radians."""
    box, ra, dec = np.ptp(ra) * np.ptp(dec) / ARCMIN**2, np.degrees(ra), np.degrees(dec)
    if len(ra) < 20:
        return
    in_corner = np.abs(ra).max() <= 2 * np.pi and np.abs(dec).max() <= np.pi / 2
    if in_corner and (0.99 < np.ptp(ra) / (2 * np.pi) <= 1 or 0 < box < rows / 100):
        yield (
            "ra and dec were read as degrees, but stay so small that they may be radians "
            "(--unit ra=rad --unit dec=rad). If they are degrees, declare that."
        )
    elif ra.min() >= 0 and ra.max() <= 24:
        doubt = "ra stays within 0 to 24, so it may be hours (--unit ra=hour). If it is degrees, say --unit ra=deg."
        whole_circle = np.ptp(ra) > 24 * (1 - max(10 / len(ra), 0.002))
        if whole_circle and (np.ptp(dec) > 48 or np.diff(np.sort(ra)).max() > 12):
            raise InputError(f"The catalogue is ambiguous: {doubt}")
        if whole_circle or np.ptp(dec) > 5 * np.ptp(ra) * np.cos(np.radians(np.abs(dec).min())) > 0:
            yield doubt


# %%
hours, degrees = np.radians(np.random.default_rng(0).uniform([10, -3], [10.4, 3], (500, 2)).T)
assert "hours" in next(unit_warnings(hours, degrees, 500)) and not list(
    unit_warnings(15 * hours, degrees, 500)
)
