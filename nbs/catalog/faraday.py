# %% [markdown]
# # Faraday rotation, removed exactly once
#
# A magnetized plasma turns the polarization by RM λ². Some catalogues give the angle as observed, some at zero
# wavelength, and some both. Turning an angle twice is as wrong as not turning it, so each file's state is settled
# before any row is read.

# %%
#| default_exp catalog._faraday

# %%
#| export
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from radiolens.base._compiling import kernel
from radiolens.base._errors import InputError
from radiolens.base._healpix import pixel_positions
from radiolens.base._trigonometry import turned
from radiolens.catalog._columns import Columns
from radiolens.catalog._conventions import header_value
from radiolens.catalog._names import normal
from radiolens.catalog._reading import Reading
from radiolens.catalog._screen import Values
from radiolens.tables._cells import parse_unit
from radiolens.tables._skymap import SkyMap, read_skymap

SPEED_OF_LIGHT = 299_792_458.0
_COARSE = 128  # nside
FARADAY_ROLES = {"derot_polangle", "rm", "rm_err", "frequency", "derotation", "derotation_err"}
_ZERO_NAME = r"derot|intrinsic|zero|(angle?|pa|chi|psi|theta)_?0(?!\d)|(rm|faraday)_?corr"
_ZERO_WORDS = r"de-?rotated|intrinsic|zero[- ]wavelength|wavelength (of )?zero|(lambda|λ)\S*\s*=\s*0(?![.\d])"
_ZERO_WORDS += r"|corrected for (the )?(faraday|rm|rotation)|(faraday|rm)[- ]corrected"


def _at_zero_wavelength(columns: Columns, meta: Mapping[str, object]) -> bool:
    """Whether the header, or the name or description of the angle, says that the rotation has been removed."""
    angles = [role for role in columns.pol if role in ("q", "stokes_q", "pol_angle")]
    return header_value(meta, "faraday") == "removed" or any(
        re.search(_ZERO_NAME, normal(columns.name(role)))
        or re.search(_ZERO_WORDS, columns.description(role).lower())
        for role in angles
    )


# %% [markdown]
# Only bright sources have an RM of their own. But most of the rotation happens in the Milky Way, which has been mapped.
# Such maps are nearly always in Galactic coordinates and often do not say so, so we never assume their frame.
#
# Each galaxy takes the value of its pixel. A coarse map is interpolated first, since its steps would show in the shear.

# %%
#| export
def read_rm_map(reading: Reading) -> SkyMap | None:
    """The map of rotation measure that the settings name, in rad/m²."""
    if reading.rm_map is None:
        return None
    sky = read_skymap(
        reading.rm_map, frame=reading.rm_map_frame, frame_flag="--rm-map-frame", label="The RM map"
    )
    unit = parse_unit(sky.unit) if sky.unit.lower() != "unknown" else None
    if unit and unit != "":
        if not unit.is_equivalent("rad/m2"):
            raise InputError(
                f"The RM map is in {sky.unit}, and must be in rad/m². Choose its HDU, as in FILE[3]."
            )
        sky = replace(sky, values=sky.values * unit.to("rad/m2"))
    if sky.nside >= _COARSE:
        return sky.nested()
    finer = replace(sky, frame=None).interpolated(*pixel_positions(_COARSE, np.arange(12 * _COARSE**2)))
    return replace(sky, nside=_COARSE, ordering="RING", values=finer, starts=None).nested()


# %%
assert read_rm_map(Reading(rm_map=np.ones(12), rm_map_frame="galactic")).frame.name == "galactic"


# %% [markdown]
# The survey's own angle at zero wavelength comes first. It was fitted across the whole band, whereas ours rests on a
# rounded RM and a rounded frequency. Where it is blank we take the galaxy's RM, and where that is blank, the map's.
#
# The galaxies keep the angle that was undone, as `derotation`, since the telescope's own faults came before it. Where
# none is known it is −0. That turns nothing, and can still be told from an RM of zero.

# %%
#| export
@kernel()
def _or_else(angles: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Fill the blanks in place."""
    for i in range(len(angles)):
        own, other = angles[i], others[i]
        angles[i] = other if np.isnan(own) else own
    return angles


@kernel()
def _marked(angles: np.ndarray, unknown: float) -> np.ndarray:
    """In place. Adding 0 takes the sign off a known angle of −0."""
    for i in range(len(angles)):
        angles[i] = unknown if np.isnan(angles[i]) else angles[i] + 0.0
    return angles


def not_derotated(derotation: np.ndarray) -> np.ndarray:
    """Which galaxies still have their Faraday rotation."""
    return (derotation == 0) & np.signbit(derotation)


# %%
#| export
@dataclass(frozen=True)
class FaradayRule:
    """What is done about the Faraday rotation of one source."""

    already: bool = False  # the polarization is given at zero wavelength
    roles: frozenset[str] = frozenset()  # those of FARADAY_ROLES that are read
    frequency: float | None = None  # where the catalogue has none
    rm_map: SkyMap | None = None

    @property
    def ways(self) -> list[str]:
        ways = {
            "the survey's own angle": "derot_polangle" in self.roles,
            "rm and frequency": "rm" in self.roles,
        }
        return [way for way, used in {**ways, "the RM map": self.rm_map is not None}.items() if used]

    @property
    def removed(self) -> bool:
        return self.already or bool(self.ways)

    def __str__(self) -> str:
        if self.already:
            return "already removed"
        return ", or else ".join(f"removed with {way}" for way in self.ways) or "not removed"

    def apply(self, values: Values) -> Values:
        """With q and u at zero wavelength. All must be in `radec`."""
        if not self.ways:
            return values
        angle, error = self._angles(values)
        found = {"derotation": _marked(angle, self.unknown), **error}
        if not self.already:
            found["q"], found["u"] = turned(values["q"], values["u"], found["derotation"])
        return values | found

    @property
    def unknown(self) -> float:
        """The derotation of a row that has no rotation measure."""
        return 0.0 if self.already else -0.0

    def _angles(self, values: Values) -> tuple[np.ndarray, Values]:
        frequency = values.get("frequency", np.nan)
        square = (SPEED_OF_LIGHT / np.where(np.isnan(frequency), self.frequency or np.nan, frequency)) ** 2
        angle = values["rm"] * square if "rm" in values else np.full(len(values["q"]), np.nan)
        error = (
            {"derotation_err": np.nan_to_num(values["rm_err"] * square + 0 * angle)}
            if "rm_err" in values
            else {}
        )
        if "own_turn" in values:
            angle = _or_else(values["own_turn"].copy(), angle)
        if self.rm_map and np.isnan(angle).any():
            angle = _or_else(angle, self.rm_map.nearest(values["ra"], values["dec"]) * square)
        return angle, error


# %%
observed = {"ra": np.ones(3), "dec": np.ones(3), "q": np.ones(3), "u": np.zeros(3)}
observed |= {"rm": np.array([0.1, 0.1, np.nan]), "own_turn": np.array([0.3, np.nan, np.nan])}
rule = FaradayRule(
    roles=frozenset({"rm"}), frequency=SPEED_OF_LIGHT, rm_map=SkyMap(1, "RING", np.full(12, -0.2))
)
found = rule.apply(observed)
assert np.allclose(np.arctan2(found["u"], found["q"]) / 2, [0.3, 0.1, -0.2])
found = replace(rule, rm_map=None).apply(observed | {"rm": np.array([0.1, -0.0, np.nan])})
assert not_derotated(found["derotation"]).tolist() == [False, False, True]


# %% [markdown]
# A setting that has no effect is never passed over in silence.

# %%
#| export
def _notes(rule: FaradayRule, has: set[str], reading: Reading) -> Iterator[str]:
    if reading.rm_map is not None and rule.rm_map is None:
        why = "the polarization is at zero wavelength already" if rule.already else "of --no-faraday"
        yield f"--rm-map was not used, because {why}."
    if "rm" in has and reading.faraday and not rule.removed:
        yield "Faraday rotation was not removed: rm has no frequency (--frequency HZ, or --column frequency=NAME)."
    if reading.frequency and "frequency" in rule.roles:
        yield "--frequency was used only where the column of frequencies is blank."
    elif reading.frequency and reading.faraday and not rule.removed:
        yield "--frequency was not used, since there are no rotation measures. Give --rm-map, or --column rm=NAME."


def settle_faraday(
    columns: Columns, reading: Reading, meta: Mapping[str, object], rm_map: SkyMap | None
) -> tuple[FaradayRule, list[str]]:
    """The rule for a source, and what the user should know of it."""
    has, already = set(columns.index), _at_zero_wavelength(columns, meta)
    has_frequency = "frequency" in has or reading.frequency
    by_rm = has & {"rm", "rm_err", "frequency"} if "rm" in has and has_frequency else set()
    if already:
        own = has & {"derotation", "derotation_err"}
        rule = FaradayRule(True, frozenset(own or by_rm), reading.frequency)
    elif not reading.faraday:
        rule = FaradayRule()
    elif rm_map and not has_frequency:
        raise InputError(
            f"--rm-map needs a frequency, and {columns.names.source.label} has none. Give --frequency HZ."
        )
    else:
        roles = by_rm | has & {"derot_polangle", *(["frequency"] if rm_map else [])}
        rule = FaradayRule(False, frozenset(roles), reading.frequency, rm_map)
    return rule, list(_notes(rule, has, reading))


# %%
from radiolens.catalog._columns import Needs, choose_columns
from radiolens.tables._source import from_memory

table = dict.fromkeys(["ra", "dec", "e1", "e2", "fracpol", "chi0", "rm", "frequency"], [1.0])
reading = Reading(columns={"pol_angle": "chi0"})
assert settle_faraday(choose_columns(from_memory(table), reading, Needs()), reading, {}, None)[0].already
