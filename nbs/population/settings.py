# %% [markdown]
# # What the user says about the galaxies
#
# Three groups of the keywords of `analyze`. Their docstrings become part of its own.

# %%
#| default_exp population._settings

# %%
#| export
from dataclasses import dataclass

from radiolens.base._errors import InputError, check_choice, check_number, flag
from radiolens.theory._model import GalaxyModel, check_parameters, given_parameters, require_alignment


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """
    model, sigma_p, sigma_e, delta, b_p
        The galaxy model, whole or by parameter. What is not given is fitted. With `delta` or `b_p` given, shear
        and alignment are separated even where the alignment is not detected.
    noise_p, noise_e
        The measurement error of one component, the same for all galaxies. It replaces a column of errors.
    """

    model: GalaxyModel | None = None
    sigma_p: float | None = None
    sigma_e: float | None = None
    delta: float | None = None
    noise_p: float | None = None
    noise_e: float | None = None
    b_p: float | None = None

    def __post_init__(self) -> None:
        if self.model is not None and not isinstance(self.model, GalaxyModel):
            raise InputError(f"model must be a GalaxyModel, not {type(self.model).__name__}.")
        check_parameters(**{name: value for name, value in vars(self).items() if name != "model"})
        require_alignment(GalaxyModel(**{"sigma_p": 1.0, "sigma_e": 1.0, "delta": 0.0, **self.given}), 5)

    @property
    def given(self) -> dict[str, float]:
        """The parameters that the user has set. A model's errors of zero leave the catalogue's own in use."""
        whole = given_parameters(self.model) if self.model else {}
        of_model = [(name, value) for name, value in whole.items() if value or not name.startswith("noise")]
        single = [(name, value) for name, value in vars(self).items() if name != "model"]
        return {name: float(value) for name, value in of_model + single if value is not None}


# %%
model = GalaxyModel(sigma_p=0.06, sigma_e=0.26, delta=0.5)
assert ModelSettings(model=model, delta=0.3).given == {"sigma_p": 0.06, "sigma_e": 0.26, "delta": 0.3}


# %%
#| export
@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """
    estimator
        "paper" for Eq. 5.3; "adaptive" for one that is fitted to the population, and has less noise on discs; or
        "three" for Eq. 5.1, which takes alignment to be absent.
    """

    estimator: str = "paper"

    def __post_init__(self) -> None:
        check_choice("--estimator", self.estimator, ("paper", "three", "adaptive"))


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """
    remove_rotation
        Measure the uniform rotation of the polarization, and undo it before all else.
    convention_check
        Refuse a catalogue whose galaxies contradict the declared sign conventions at 5σ.
    derotate
        Measure the rotation from each galaxy's neighbours, in a Gaussian of this full width in arcminutes, and undo it.
    remove_offsets
        Fit and remove a constant in each of Q, U, e1 and e2, as they were observed.
    deduplicate
        Keep the first row of each group that is within so many arcseconds.
    """

    remove_rotation: bool = False
    convention_check: bool = True
    derotate: float | None = None
    remove_offsets: bool = False
    deduplicate: float | None = None

    def __post_init__(self) -> None:
        for name in ("remove_rotation", "convention_check", "remove_offsets"):
            check_choice(flag(name), getattr(self, name), (True, False))
        if self.derotate is not None:
            check_number("derotate", self.derotate, at_least=0.5, at_most=3600, hint="It is in arcminutes.")
        if self.deduplicate is not None:
            check_number(
                "deduplicate", self.deduplicate, at_least=0, at_most=120, hint="It is in arcseconds."
            )


# %%
from fastcore.test import test_fail

test_fail(lambda: Corrections(remove_rotation="yes"), contains="--remove-rotation")
