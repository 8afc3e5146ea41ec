"""Ten million galaxies into nside-1024 maps: five fields here, beside one spin-2 field in Heracles."""

import numpy as np
from astropy.table import Table

from benchmarks.galaxies import healpix_sums, on_the_sphere
from benchmarks.timing import Comparison, fastest, same_answer


def compare() -> Comparison:
    import healpy
    import heracles
    from heracles.healpy import HealpixMapper

    table = on_the_sphere(10**7)
    catalog = heracles.ArrayCatalog(Table(table).as_array())
    field = heracles.Shears(HealpixMapper(1024, deconvolve=False), "ra", "dec", "e1", "e2", "weight")

    def peer() -> np.ndarray:
        return heracles.map_catalogs({"shape": field}, {0: catalog})["shape", 0]

    theirs, sums = peer(), healpix_sums(table, 1024).maps[0].T
    ours = healpy.reorder(sums[1:3] + sums[4:6], n2r=True)  # shear plus alignment is the shape
    difference = same_answer(ours, theirs * theirs.dtype.metadata["wbar"], 0.26, 1e-9)  # type: ignore[index]
    del theirs, sums, ours
    times = fastest(5, lambda: healpix_sums(table, 1024), peer)
    return Comparison(times[0], times[1], difference)
