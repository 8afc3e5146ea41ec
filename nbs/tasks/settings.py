# %% [markdown]
# # The settings of `analyze`
#
# `analyze` has many keywords, and each step needs only a few. So they are kept in groups: small frozen values that
# check themselves and describe themselves. A new keyword is one field of one group, and one option of the command.
# The groups import nothing larger than NumPy, so that the command refuses a wrong value at once.

# %%
#| default_exp _settings

# %%
#| export
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

from numpy.typing import ArrayLike

from radiolens.base._aliases import Json
from radiolens.base._errors import InputError, flag
from radiolens.base._files import PathLike
from radiolens.catalog._reading import READING_KEYS, reading_of
from radiolens.catalog._roles import MAX_BINS
from radiolens.mock._settings import ErrorSettings
from radiolens.population._settings import Corrections, EstimatorSettings, ModelSettings
from radiolens.report._requests import FitSettings, Products
from radiolens.sky._edges import checked_edges
from radiolens.sky._settings import SkySettings, check_nside

Function = TypeVar("Function", bound=Callable[..., object])


@dataclass(frozen=True, kw_only=True)
class Cuts:
    """
    z_edges
        Edges of the redshift bins.
    mask
        A HEALPix, MOC or HealSparse file, or an array in RING order. Each galaxy's weight is multiplied by it.
    nz
        A calibrated n(z) for each bin, in place of the histogram of `z`: a file, or arrays z and n(z).
    """

    z_edges: Sequence[float] | None = None
    mask: PathLike | ArrayLike | None = None
    nz: PathLike | ArrayLike | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "z_edges", checked_edges("z_edges", self.z_edges, MAX_BINS, lowest=0, whole=False)
        )


# %% [markdown]
# The summary keeps the settings in a form that repeats the run. An array is too large for that.

# %%
#| export
@dataclass(frozen=True)
class Settings:
    """All the groups, and the keywords that are left for `read_catalog`."""

    model: ModelSettings
    method: EstimatorSettings
    sky: SkySettings
    cuts: Cuts
    corrections: Corrections
    errors: ErrorSettings
    fitting: FitSettings
    products: Products
    reading: Mapping[str, object]

    @property
    def record(self) -> Json:
        found = {
            **self.model.given,
            **vars(self.method),
            **vars(self.sky),
            **vars(self.cuts),
            **vars(self.corrections),
            **vars(self.errors),
            **self.fitting.record,
            "smoothing": self.products.smoothing,
        }
        del found["checkpoint"]
        if not isinstance(found["mask"], str | os.PathLike | None):
            found["mask"] = "an array"
        return found


_GROUPS: dict[str, type] = {
    name: kind for name, kind in Settings.__annotations__.items() if name != "reading"
}


def settings_of(keywords: Mapping[str, object]) -> Settings:
    """Sort the keywords of `analyze` into their groups, and check them."""
    rest, groups = dict(keywords), {}
    for name, group in _GROUPS.items():
        groups[name] = group(**{key.name: rest.pop(key.name) for key in fields(group) if key.name in rest})
    if unknown := set(rest) - set(READING_KEYS):
        raise InputError(f"analyze has no setting {', '.join(sorted(unknown))}. See help(radiolens.analyze).")
    reading_of(rest)
    settings = Settings(**groups, reading=rest)
    if settings.fitting.z_source is not None and not (settings.fitting.fit or settings.errors.lognormal):
        raise InputError(
            f"{flag('z_source')} is used only by the fit and by lognormal mocks. Add --fit, or leave it out."
        )
    check_nside(settings.sky.nside, len(settings.cuts.z_edges or (0, 1)) - 1)
    return settings


# %%
settings = settings_of({"delta": 0.3, "z_edges": (0, 1), "where": "flags == 0"})
assert settings.record["delta"] == 0.3 and settings.reading == {"where": "flags == 0"}


# %% [markdown]
# To its users `analyze` still shows every keyword, in its signature and in its docstring.

# %%
#| export
def with_settings(function: Function) -> Function:
    """List the groups' keywords before the function's own, and their descriptions where it says {settings}."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    first, *others = signature.parameters.values()
    keys = [key for group in _GROUPS.values() for key in fields(group)]
    listed = [inspect.Parameter(key.name, keyword, default=key.default, annotation=key.type) for key in keys]
    others[-1] = others[-1].replace(name="reading")
    function.__signature__ = signature.replace(parameters=[first, *listed, *others])  # type: ignore[attr-defined]
    described = "\n".join(inspect.cleandoc(group.__doc__ or "") for group in _GROUPS.values())
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{settings}", described)
    return function


# %%
@with_settings
def example(catalog, **keywords):
    """{settings}"""


assert inspect.signature(example).parameters["mocks"].default == 0 and "z_edges\n    Edges" in example.__doc__
