# %% [markdown]
# # Values that are not measurements
#
# Catalogues mark what they could not measure in many ways: a blank, −999, a limit, or a pair of zeros. Taken for
# data, each of them biases the shear. A row that holds one is removed whole, and counted under its first reason.

# %%
#| default_exp catalog._screen

# %%
#| export
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from radiolens.base._compiling import kernel
from radiolens.catalog._roles import HUGE, ROLES, SWAPPED

Values = dict[str, np.ndarray]
MISSING, PLACEHOLDER, LIMIT, ZEROS = (
    "missing value",
    "placeholder value",
    "upper or lower limit",
    "exact zeros",
)
_REASONS = [LIMIT, MISSING, PLACEHOLDER, *(role.kind.too_low for role in ROLES.values()), SWAPPED, ZEROS]


class Fault(NamedTuple):
    role: str
    reason: str
    rows: np.ndarray


# %% [markdown]
# −999 is a placeholder in any column, but 99 is a fine right ascension. So each role has a range of ordinary
# values, and a placeholder counts as one only outside it.

# %%
#| export
def ordinary_range(role: str, scale: float, values: np.ndarray) -> tuple[float, float]:
    """The range of ordinary values in a column's own unit. `scale` takes that unit to ours."""
    kind = ROLES[role].kind
    low, high = kind.ordinary
    if kind.unit == "rad":
        if not kind.too_low and np.unique(values[(values < -90) & (values > -360)]).size > 3:
            low = -360
        degrees = np.degrees(scale) / (1 + 1e-7)  # a float32 π/2 lies just past the pole
        return low / degrees, high / degrees
    return (low * 10, high * 11) if high == 9 and scale < 1 else (low, high)  # in per cent, 99 is ordinary


# %% [markdown]
# A chunk that stays within its ranges, as nearly all do, costs one look at each value.

# %%
#| export
@kernel()
def _count_odd(values: np.ndarray, low: float, high: float, optional: bool, paired: bool) -> tuple[int, int]:
    """How many values are out of range, or blank unless they are `optional`; and if `paired`, how many are whole."""
    odd = whole = 0
    for i in range(len(values)):
        x = values[i]
        odd += ((x < low) | (x > high)) if optional else not ((x >= low) & (x <= high))
        if paired:
            whole += x == np.floor(x)
    return odd, whole


# %%
#| export
_PLACEHOLDERS = np.array([9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9])
_PLACEHOLDERS = np.append(_PLACEHOLDERS, [9999.99, 99999, 999999, 9999999, 32768, 2147483648])


def _range_faults(role: str, values: np.ndarray, low: float, high: float) -> Iterator[Fault]:
    yield Fault(role, MISSING, ~np.isfinite(values))
    outside = np.flatnonzero((values < low) | (values > high))
    size, placeholder = np.abs(values[outside]), np.zeros(len(values), bool)
    placeholder[outside] = (size > HUGE) | np.isclose(size[:, None], _PLACEHOLDERS, rtol=2e-7, atol=0).any(
        axis=1
    )
    yield Fault(role, PLACEHOLDER, placeholder)
    kind = ROLES[role].kind
    if kind.too_low:
        yield Fault(role, kind.too_low, values < low)
    if kind.too_high:
        yield Fault(role, kind.too_high, values > high)


# %%
faults = _range_faults("ra", np.array([99, -999, np.nan]), *ordinary_range("ra", np.radians(1), np.empty(0)))
assert {fault.reason: fault.rows.tolist() for fault in faults}[PLACEHOLDER] == [False, True, False]

# %% [markdown]
# A pipeline that did not fit a shape often writes zero for both components. A table with few digits has some true
# zeros too, but then each component is zero on its own far more often than both are. That tells the two apart.

# %%
#| export
_PAIRS = (
    ("e1", "e2"), ("major", "pa"), ("axis_ratio", "pa"),
    ("q", "u"), ("stokes_q", "stokes_u"), ("pol_fraction", "pol_angle"), ("pol_intensity", "pol_angle"),
)  # fmt: skip


def _is_null(role: str, values: Values) -> np.ndarray:
    return values[role] == (values["minor"] if role == "major" else int(role == "axis_ratio"))


def suspect_pairs(values: Values, *, whole: bool) -> tuple[tuple[str, str], ...]:
    """The pairs of roles in which two zeros are no accident, judged by the first rows or by the `whole` table."""
    found = []
    for pair in (pair for pair in _PAIRS if set(pair) <= set(values)):
        first, second = (_is_null(role, values) for role in pair)
        neither, only_second, only_first, both = np.bincount(2 * first + second, minlength=4)
        chance = only_first * only_second / max(neither, 1)
        never_measured = not neither and (whole or only_first or only_second)
        if not never_measured and (chance < 1 and both == 0 or both > chance + 4 * np.sqrt(chance)):
            found.append(pair)
    return tuple(found)


# %%
shapes = np.random.default_rng(0).normal(0, 0.2, (2, 9999))
assert not suspect_pairs(dict(zip(["e1", "e2"], shapes.round(1))), whole=True)
assert suspect_pairs(dict(zip(["e1", "e2"], shapes.round(1) * (np.arange(9999) % 9 > 0))), whole=True)


# %% [markdown]
# A `Screen` holds what was settled for one file, and finds the faults of each chunk. They are in the file's units.

# %%
#| export
@dataclass(frozen=True)
class Screen:
    """What counts as a measurement in one source."""

    ranges: Mapping[str, tuple[float, float]]
    scales: Mapping[str, float]
    zeros: tuple[tuple[str, str], ...] = ()

    def without(self, roles: Collection[str]) -> "Screen":
        ranges = {role: limits for role, limits in self.ranges.items() if role not in roles}
        return Screen(ranges, {role: x for role, x in self.scales.items() if role not in roles}, self.zeros)

    def faults(self, values: Values) -> Iterator[Fault]:
        suspect = {"major"}  # the roles in which a pair may be a placeholder
        for role, (low, high) in self.ranges.items():
            paired = any(role == first for first, _ in _PAIRS)
            odd, whole = _count_odd(values[role], float(low), float(high), ROLES[role].optional, paired)
            if odd:
                yield from _range_faults(role, values[role], low, high)
            suspect |= {role} if whole else set()
        for first, second in (("e1", "e2"), ("q", "u")):  # as in e1 = e2 = −10
            if first in suspect and (equal := values[first] == values[second]).any():
                marks = (values[first] == values[first].round()) & (values[first] * self.scales[first] <= -1)
                yield Fault(first, PLACEHOLDER, equal & marks)
        for first, second in self.zeros:
            if first in suspect and (null := _is_null(first, values)).any():
                yield Fault(first, ZEROS, null & _is_null(second, values))
        if "minor" in values:
            yield Fault(
                "minor",
                SWAPPED,
                values["minor"] * self.scales["minor"] > values["major"] * self.scales["major"],
            )
        if "sample" in values:
            yield Fault("sample", MISSING, values["sample"] == "")


# %% [markdown]
# The count is kept by role as well as by reason, so that a warning can name the column that is to blame.

# %%
#| export
def first_reasons(faults: list[Fault], rows: int) -> tuple[np.ndarray, Counter[tuple[str, str]]]:
    """The rows that have no fault, and the number of the others by (role, reason)."""
    keep, counts = np.ones(rows, bool), Counter[tuple[str, str]]()
    for role, reason, faulty in sorted(faults, key=lambda fault: _REASONS.index(fault.reason)):
        counts[role, reason] += int(np.count_nonzero(faulty & keep))
        keep &= ~faulty
    return keep, +counts


# %%
values = {"e1": np.array([0.1, 0, np.nan, -10]), "e2": np.array([0, 0, -999, -10])}
screen = Screen(dict.fromkeys(values, (-9, 9)), dict.fromkeys(values, 1), (("e1", "e2"),))
keep, counts = first_reasons(list(screen.faults(values)), 4)
assert keep.sum() == 1 and counts == {("e1", MISSING): 1, ("e1", PLACEHOLDER): 1, ("e1", ZEROS): 1}
