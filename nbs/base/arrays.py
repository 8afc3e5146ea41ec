# %% [markdown]
# # Plain arrays

# %%
#| default_exp base._arrays

# %%
#| export
from typing import Any

import numpy as np

from radiolens.base._errors import InputError


def as_floats(name: str, values: Any, unit: str = "") -> np.ndarray:
    """A plain array in `unit`, with NaN where `values` is masked. Values with an astropy unit are converted."""
    own = getattr(values, "unit", None)
    has_unit = own is not None and str(own)
    if has_unit and not values.unit.is_equivalent(unit):
        raise InputError(f"{name} is in {own}, and needs a unit like {unit or '1 or %'}. Convert it first.")
    plain: np.ndarray = np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    return plain * values.unit.to(unit) if has_unit else plain


def count_distinct(ordered: np.ndarray) -> int:
    """The number of different values in a sorted array. Sorting is far faster here than np.unique, which hashes."""
    return len(ordered) - int(np.count_nonzero(ordered[1:] == ordered[:-1]))


# %%
for values in ([], [3], [1, 1, 2, 5, 5, 5], [1j, 1j, 2j]):
    assert count_distinct(np.array(values)) == len(set(values))
