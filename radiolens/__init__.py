"""Weak lensing with radio polarimetry, after Dai et al. (arXiv:2605.08465).

The names in `__all__` are the whole public interface. Each loads on first use, so that importing the
package costs nothing. This is the only module that is not exported from a notebook.
"""

from importlib import import_module as _import_module

_HOMES = {
    "InputError": "base._errors",
    "Cosmology": "theory._cosmology",
    "LimberSpectra": "theory._limber",
    "limber_spectra": "theory._limber",
    "fit_delta": "theory._misalignment",
    "misalignment_angle": "theory._misalignment",
    "misalignment_pdf": "theory._misalignment",
    "Estimates": "theory._model",
    "GalaxyModel": "theory._model",
    "Catalog": "catalog._catalog",
    "read_catalog": "catalog._catalog",
    "Match": "catalog._match",
    "match": "catalog._match",
    "DiscModel": "mock._discs",
    "simulate": "mock._simulate",
    "simulate_file": "mock._simulate",
    "Survey": "mock._survey",
    "Result": "report._result",
    "read_result": "report._result",
    "analyze": "_analyze",
    "Forecast": "_forecast",
    "forecast": "_forecast",
}
__all__ = sorted(_HOMES)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any
del TYPE_CHECKING


def __getattr__(name: str) -> "Any":
    if name == "__version__":
        return _import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
