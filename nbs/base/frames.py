# %% [markdown]
# # Celestial frames
#
# radiolens works in ICRS. Catalogues and maps come in other frames too, and headers name them in many ways. astropy
# knows the frames; here are the words for them.

# %%
#| default_exp base._frames

# %%
#| export
import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from radiolens.base._angles import positions, unit_vectors
from radiolens.base._errors import InputError

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_WORDS = {
    "icrs": "icrs c q equ equatorial celestial eq",
    "fk5": "fk5 eq_fk5",
    "fk4": "fk4 eq_fk4",
    "fk4noeterms": "fk4noeterms fk4-no-e",
    "galactic": "galactic g gal",
    "supergalactic": "supergalactic",
    "barycentricmeanecliptic": "ecliptic e ecl ecl_fk5 barycentricmeanecliptic",
}
_NAMES = {word: name for name, words in _WORDS.items() for word in words.split()}


# %% [markdown]
# FK5 at J2000 is within 0.03″ of ICRS, and we take it for that.

# %%
#| export
@dataclass(frozen=True)
class Frame:
    """A frame by astropy's name for it. `equinox` is a year, or None for the frame's own."""

    name: str = "icrs"
    equinox: float | None = None

    def __str__(self) -> str:
        if self.name.startswith("fk"):
            return f"{self.name[:3].upper()} {self._epoch or 'B1950'}"
        return "ICRS" if self == ICRS else self.name.removeprefix("barycentricmean")

    @property
    def _epoch(self) -> str | None:
        return self.equinox and f"{'B' if self.name.startswith('fk4') else 'J'}{self.equinox:g}" or None

    def coordinates(self, lon: np.ndarray, lat: np.ndarray) -> "SkyCoord":
        """Positions in this frame, from radians."""
        from astropy.coordinates import SkyCoord

        epoch = {"equinox": self._epoch} if self._epoch else {}
        return SkyCoord(lon, np.clip(lat, -np.pi / 2, np.pi / 2), unit="rad", frame=self.name, **epoch)


ICRS = Frame()


# %% [markdown]
# The FITS standard says what an equinox means when no frame is named: FK4 before 1984, and FK5 from then on.

# %%
#| export
def parse_frame(word: object, equinox: object = None, *, label: str = "The frame") -> Frame:
    """The frame that a header or a user means, as in ("FK4", 1950.0), ("G", None), ("", "J2000") or ("B1950", None)."""
    text, year = str(word or "").strip().lower(), re.search(r"\d{4}(\.\d*)?", str(equinox or ""))
    if joined := re.fullmatch(r"(fk[45])?[ :_]*([bj])?(\d{4}(?:\.\d*)?)", text):
        text, year = joined[1] or {"b": "fk4", "j": "fk5"}.get(joined[2], ""), re.match(r".*", joined[3])
    when = float(year[0]) if year else None
    if not text or (when and _NAMES.get(text) == "icrs" and text != "icrs"):
        text = "icrs" if when is None else "fk4" if when < 1984 else "fk5"
    if text not in _NAMES:
        raise InputError(
            f"{label} is {word!r}. The frames are icrs, fk5, fk4, galactic, ecliptic, J2000 and B1950."
        )
    name = _NAMES[text]
    if name == "icrs" or (name == "fk5" and when in (None, 2000)):
        return ICRS
    return Frame(name, None if name.endswith("galactic") else when)


# %%
assert parse_frame("", 1950.0) == parse_frame("B1950") == parse_frame("eq_FK4", "B1950") == Frame("fk4", 1950)
assert parse_frame("FK5", 2000) == parse_frame("C") == parse_frame("ICRS", 1950) == parse_frame(None) == ICRS


# %% [markdown]
# A direction on the sky is measured from the local north, and that differs between frames. So carrying a galaxy over
# also turns it. We find the turn by carrying a second point, a little to the north.

# %%
#| export
def to_icrs(frame: Frame, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """RA, Dec, and the position angle in ICRS of the frame's own north. All are in radians."""
    here, north = (frame.coordinates(*positions(unit_vectors(lon, lat + step))).icrs for step in (0, 1e-6))
    return here.ra.rad, here.dec.rad, here.position_angle(north).rad


# %%
ra, dec, turn = np.degrees(to_icrs(Frame("galactic"), np.zeros(1), np.zeros(1)))[:, 0]
assert np.allclose([ra, dec, 360 - turn], [266.405, -28.936, 58.6], atol=0.01)  # the Galaxy's centre


# %% [markdown]
# To look a galaxy up in a map we go the other way. A plain rotation is far faster, and good to 0.4″ even for FK4.

# %%
#| export
@cache
def rotation_to(frame: Frame) -> np.ndarray | None:
    """The matrix that takes an ICRS direction into a frame, unless that is ICRS."""
    return None if frame == ICRS else unit_vectors(*to_icrs(frame, *positions(np.eye(3)))[:2]).T.copy()


def from_icrs(frame: Frame, ra: np.ndarray, dec: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in a frame, in radians."""
    matrix = rotation_to(frame)
    return (ra, dec) if matrix is None else positions(np.einsum("ij,j...", matrix, unit_vectors(ra, dec)).T)


# %%
assert np.allclose(from_icrs(Frame("galactic"), *to_icrs(Frame("galactic"), np.ones(1), np.ones(1))[:2]), 1)
