# %% [markdown]
# # SACC, for likelihood codes
#
# The file holds the rows of the table of spectra, in the same order, less those of the average shape where shear
# and alignment are separate. Those are sums of other rows, and would make the covariance singular.

# %%
#| default_exp report._sacc

# %%
#| export
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from radiolens.base._errors import import_extra
from radiolens.report._tables import provenance
from radiolens.sky._spectra import Component, Components

# For each field: its quantity in SACC, and its spin.
_QUANTITIES = {
    "gamma": ("galaxy_shear", 2), "shape": ("galaxy_shear", 2),
    "ia": ("galaxy_intrinsic_alignment", 2), "alpha": ("galaxy_polarization_rotation", 0),
}  # fmt: skip


def _tracer(component: Component) -> str:
    return f"{component.name.split('_')[0]}_{component.bin}"


def _data_type(a: Component, b: Component) -> str:
    """SACC's own name for shear with shear, and its generic names for all else."""
    letters = "".join(c.name[-1].lower() if c.spin2 else "0" for c in (a, b))
    return f"galaxy_shear_cl_{letters}" if {a.name[:5], b.name[:5]} <= {"gamma", "shape"} else f"cl_{letters}"


def build_sacc(
    summary: Mapping[str, Any],
    spectra: Any,
    covariance: np.ndarray,
    components: Components,
    window: Callable[..., Any],
) -> Any:
    """A `sacc.Sacc`. `window(a, b, bin_a=, bin_b=)` gives the multipoles and the windows of a spectrum."""
    sacc = import_extra("sacc", "formats")
    data = sacc.Sacc()
    data.metadata.update({f"radiolens_{key}": value for key, value in provenance().items()})
    for name, index in dict.fromkeys((_tracer(c), c.bin) for c in components.measured):
        (quantity, spin), nz = _QUANTITIES[name.split("_")[0]], summary["bins"][index]["nz"]
        arguments = ("NZ", name, np.array(nz["z"]), np.array(nz["nz"])) if nz else ("Misc", name)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown quantity")
            data.add_tracer(*arguments, quantity=quantity, metadata={"spin": spin})  # NZ would drop spin=

    count, kept, shared = len(spectra) // len(components.pairs), [], {}
    ell, cl = np.asarray(spectra["ell"]), np.asarray(spectra["cl"])
    for number, (i, j) in enumerate(components.pairs):
        a, b = components.every[i], components.every[j]
        if a in components.measured and b in components.measured:
            key = (a.bin, b.bin, a.spin2 + b.spin2)
            if key not in shared:
                multipoles, weights = window(a.name, b.name, bin_a=a.bin, bin_b=b.bin)
                shared[key] = sacc.BandpowerWindow(multipoles, weights.T)
            a, b = (b, a) if a.spin2 and not b.spin2 else (a, b)  # SACC puts the scalar first
            for band, row in enumerate(range(number * count, (number + 1) * count)):
                tags = {"ell": float(ell[row]), "window": shared[key], "window_ind": band}
                data.add_data_point(_data_type(a, b), (_tracer(a), _tracer(b)), float(cl[row]), **tags)
                kept.append(row)
    data.add_covariance(covariance[np.ix_(kept, kept)])
    return data


# %%
assert _data_type(Component("gamma_B", 0), Component("gamma_E", 1)) == "galaxy_shear_cl_be"
assert _data_type(Component("alpha", 0), Component("ia_E", 0)) == "cl_0e"
