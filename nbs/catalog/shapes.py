# %% [markdown]
# # Shapes, however they are given
#
# A survey gives ε, a distortion, or two axes and an angle. Each becomes ε here, with its error and its response to
# shear. The signs are still the catalogue's own.

# %%
#| default_exp catalog._shapes

# %%
#| export
from dataclasses import dataclass

import numpy as np

from radiolens.base._trigonometry import turned
from radiolens.catalog._screen import Values

_LARGEST_ERROR = 0.5  # of a shape that is not measured at all


def components(size: float | np.ndarray, angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """size × (cos 2 angle, sin 2 angle)."""
    return turned(size, 0.0, angle)


def ellipticity(ratio: np.ndarray) -> np.ndarray:
    """|ε| of an axis ratio b/a."""
    return (1 - ratio) / (1 + ratio)


def _axis_ratio(values: Values) -> np.ndarray:
    return values["axis_ratio"] if "axis_ratio" in values else values["minor"] / values["major"]


# %% [markdown]
# ## Errors of the axes
#
# With $r = b/a$, an error of the axes moves ε along itself by $2\sigma_r/(1+r)^2$, and an error of the angle moves it
# sideways by $2|\varepsilon|\sigma_{\rm PA}$. The error of one component is the rms of the two.
#
# Both depend on the measured shape. So these errors enter the fit, where only their mean matters, and never a weight.

# %%
#| export
def error_of_axes(values: Values) -> np.ndarray:
    """The error of one component of ε. It is NaN where an error of the axes is."""
    ratio = _axis_ratio(values)
    if "axis_ratio_err" in values:
        of_ratio = values["axis_ratio_err"]
    else:
        of_ratio = np.hypot(values["minor_err"], ratio * values["major_err"]) / values["major"]
    along = 2 * of_ratio / (1 + ratio) ** 2
    sideways = 2 * ellipticity(ratio) * values.get("pa_err", np.nan)
    error = np.where(np.isnan(sideways), along, np.hypot(along, sideways) / np.sqrt(2))
    return np.minimum(error, _LARGEST_ERROR)


# %%
rng = np.random.default_rng(0)
true, errors = {"major": 3, "minor": 2, "pa": 0.4}, {"major_err": 0.03, "minor_err": 0.05, "pa_err": 0.02}
drawn = {role: rng.normal(value, errors[f"{role}_err"], 100_000) for role, value in true.items()}
scatter = np.sqrt(np.var(components(ellipticity(_axis_ratio(drawn)), drawn["pa"]), axis=1).mean())
assert abs(error_of_axes(true | errors) / scatter - 1) < 4 / np.sqrt(2 * 100_000)


# %% [markdown]
# ## Distortions
#
# An exact distortion is $\chi = 2\varepsilon/(1+|\varepsilon|^2)$, which can be inverted. A noisy one cannot: the
# inverse is steep near $|\chi| = 1$, and errors of 0.25 make the shear a quarter too high.
#
# A shear $g$ changes a distortion by $2g - 2\chi\,{\rm Re}(g\chi^*)$. So the mean of $\chi/2$ is $g$ times the mean of
# $1 - |\chi|^2/2$, and the errors add $2\sigma^2$ to $|\chi|^2$. That makes a distortion one more shape with a known
# response, to be calibrated like any other.

# %%
#| export
def _from_distortion(values: Values) -> Values:
    square = values["e1"] ** 2 + values["e2"] ** 2
    if "e_err" in values or "r11" in values:
        response = 1 - square / 2 + values.get("e_err", 0) ** 2
        halved: Values = {
            role: values[role] / 2 for role in ("e1", "e2", "e_err", "r11", "r22") if role in values
        }
        shears: Values = {
            role: values[role] * response for role in ("c1", "c2") if role in values
        }  # c is a shear
        return {"r11": response, "r22": response, **shears, **halved}
    divisor = 1 + np.sqrt((1 - square).clip(0))
    return {"e1": values["e1"] / divisor, "e2": values["e2"] / divisor}


# %% [markdown]
# An additive bias is taken off each galaxy. The response and $m$ are passed on, since only their means are applied.

# %%
#| export
@dataclass(frozen=True)
class ShapeRule:
    """How the shapes of one source are read."""

    distortion: bool = False
    typical_error: float = np.nan  # stands in where an error of the axes is blank
    constant_error: float | None = None  # replaces the catalogue's own

    def apply(self, values: Values) -> Values:
        """`values` with e1 and e2 as ε, and with e_err if there are errors. An angle alone gives |ε| = 1."""
        found = dict(values)
        if "pa" in values:
            has_axes = "minor" in values or "axis_ratio" in values
            found["e1"], found["e2"] = components(
                ellipticity(_axis_ratio(values)) if has_axes else 1.0, values["pa"]
            )
        if self.constant_error is not None:
            found["e_err"] = np.full(len(values["ra"]), self.constant_error)
        elif "e1_err" in values:
            found["e_err"] = np.hypot(values["e1_err"], values["e2_err"]) / np.sqrt(2)
        elif "minor_err" in values or "axis_ratio_err" in values:
            found["e_err"] = np.nan_to_num(error_of_axes(values), nan=self.typical_error)
        if self.distortion:
            found |= _from_distortion(found)
        if "c1" in found:
            found["e1"], found["e2"] = found["e1"] - found["c1"], found["e2"] - found["c2"]
        return found


# %%
from radiolens.checks._samples import agree

intrinsic = np.sqrt(rng.uniform(0, 0.3, 400_000)) * np.exp(2j * np.pi * rng.random(400_000))
sheared = (intrinsic + 0.1) / (1 + 0.1 * intrinsic)
chi = 2 * sheared / (1 + abs(sheared) ** 2) + rng.normal(0, 0.25, (400_000, 2)) @ [1, 1j]
read = ShapeRule(distortion=True, constant_error=0.25).apply({"ra": chi, "e1": chi.real, "e2": chi.imag})
assert agree(read["e1"] / read["r11"].mean(), 0.1)
