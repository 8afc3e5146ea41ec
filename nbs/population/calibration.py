# %% [markdown]
# # Calibrating the shapes
#
# A pipeline's shapes respond to shear by less than all of it: measured ε = R (1 + m) ε. Surveys publish $R$ and $m$ for
# each galaxy, but one galaxy's value is far too noisy to divide by, and depends on its shape. So each group is divided
# by its weighted means.

# %%
#| default_exp population._calibration

# %%
#| export
from dataclasses import replace

import numpy as np

from radiolens.base._errors import InputError
from radiolens.base._kernels import dot
from radiolens.catalog._galaxies import Galaxies

Response = tuple[float, float]  # of e1 and of e2


def response_sums(galaxies: Galaxies) -> np.ndarray:
    """Σw, Σw r11, Σw r22 and Σw m."""
    total = galaxies.weight.sum()
    columns = ((galaxies.r11, total), (galaxies.r22, total), (galaxies.m, 0.0))
    return np.array(
        [total, *(absent if column is None else dot(galaxies.weight, column) for column, absent in columns)]
    )


def mean_response(sums: np.ndarray, label: str) -> Response:
    """The factors by which a group's e1 and e2 are too large."""
    r11, r22, m = sums[1:] / sums[0]
    if min(r11, r22, 1 + m) < 0.05:
        raise InputError(
            f"The shapes of {label} do not respond to shear: their mean r11 and r22 are {r11:.2g} and {r22:.2g}, and "
            f"m is {m:.2g}. Check those columns (--column), and the errors of distortions."
        )
    return float(r11 * (1 + m)), float(r22 * (1 + m))


# %% [markdown]
# The errors of the shapes grow with them.

# %%
#| export
def calibrated(galaxies: Galaxies, response: Response) -> Galaxies:
    error = None if galaxies.e_err is None else galaxies.e_err / np.mean(response)
    return replace(galaxies, e1=galaxies.e1 / response[0], e2=galaxies.e2 / response[1], e_err=error)


# %%
ones = np.ones(2)
galaxies = Galaxies(*[ones] * 6, weight=np.array([3, 1]), r11=np.array([0.4, 0.8]), r22=ones, m=-0.2 * ones)
found = calibrated(galaxies, mean_response(response_sums(galaxies), "these"))
assert np.allclose([found.e1, found.e2], [[2.5], [1.25]])
