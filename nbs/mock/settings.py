# %% [markdown]
# # What the user says about the errors
#
# One group of the keywords of `analyze`. Its docstring becomes part of that function's.

# %%
#| default_exp mock._settings

# %%
#| export
from dataclasses import dataclass

from radiolens.base._errors import InputError, check_choice, check_number, flag
from radiolens.base._files import PathLike
from radiolens.sky._settings import FEWEST_REGIONS

MAX_MOCKS, MAX_PATCHES = 100_000, 10_000


@dataclass(frozen=True, kw_only=True)
class ErrorSettings:
    """
    mocks, seed
        Take the covariance from so many mocks on the catalogue's own positions and weights.
    lognormal
        Make the mocks' convergence lognormal, with the modes that are larger than the field.
    jackknife
        Take the covariance from so many patches of the survey, in place of mocks.
    checkpoint
        A folder that keeps each finished mock, so that an interrupted run resumes.
    """

    mocks: int = 0
    seed: int = 0
    checkpoint: PathLike | None = None
    lognormal: bool = False
    jackknife: int = 0

    def __post_init__(self) -> None:
        check_number("mocks", self.mocks, at_least=2 if self.mocks else 0, at_most=MAX_MOCKS, whole=True)
        check_number("seed", self.seed, at_least=0, whole=True)
        check_choice(flag("lognormal"), self.lognormal, (True, False))
        fewest = FEWEST_REGIONS if self.jackknife else 0
        check_number("jackknife", self.jackknife, at_least=fewest, at_most=MAX_PATCHES, whole=True)
        if self.jackknife and (self.mocks or self.lognormal):
            raise InputError(
                "The covariance comes from --jackknife, or from --mocks and --lognormal. Give one."
            )
        if self.lognormal and not self.mocks:
            raise InputError(
                "--lognormal chooses the fields of the mocks. Give their number too, as in --mocks 500."
            )


# %%
from fastcore.test import test_fail

test_fail(lambda: ErrorSettings(mocks=100, jackknife=20), contains="Give one")
