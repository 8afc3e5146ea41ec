"""`analyze` with all corrections for the telescope, beside the same file with none."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.table import Table

import radiolens as rl
from benchmarks.galaxies import columns
from benchmarks.timing import Comparison, fastest, same_answer
from radiolens.catalog._conventions import HEADER
from radiolens.tables._write import write_catalog

ROWS, _CHUNK = 10**7, 10**5
_ROLES = ("pointing_ra", "pointing_dec", "leak_q", "leak_u", "beam_e1", "beam_e2", "rm")
NONE = {"columns": dict.fromkeys(_ROLES, "none")}
ALL = {
    "frequency": 1.4e9, "rm_map": np.zeros(12 * 128**2), "rm_map_frame": "galactic",
    "derotate": 15, "remove_offsets": True, "deduplicate": 0.1,
}  # fmt: skip


def tables() -> Iterator[Table]:
    """A clean survey of 200 deg², with pointings, a leakage model, a beam, and an RM for a tenth of it."""
    rng = np.random.default_rng(0)
    for _ in range(ROWS // _CHUNK):
        ra, dec = rng.uniform(173, 187, _CHUNK), rng.uniform(-7, 7, _CHUNK)
        rm = np.where(rng.random(_CHUNK) < 0.1, 0.0, np.nan)
        telescope = ra.round(), dec.round(), *rng.normal(0, 0.01, (4, _CHUNK)), rm
        yield Table({**columns(ra, dec, rng), **dict(zip(_ROLES, telescope))}, meta=HEADER)


def compare() -> Comparison:
    with TemporaryDirectory() as folder:
        write_catalog(path := Path(folder, "catalog.fits"), tables(), False)
        runs = [lambda settings=settings: rl.analyze(path, **settings) for settings in (ALL, NONE)]
        corrected, plain = (run().summary for run in runs)
        b_p, error = plain["model"]["b_p"], plain["model_error"]["b_p"]
        ours, none = fastest(5, *runs)
        return Comparison(ours, none, same_answer(corrected["model"]["b_p"], b_p, error, 3))
