"""`analyze` of a file onto a flat map, beside reading its columns, and its growth with the rows.

Each size runs in a process of its own, so that the peak of its memory is its own.
"""

import os
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

import h5py
import numpy as np
from astropy.io import fits
from astropy.table import Table
from pyarrow.parquet import ParquetFile

import radiolens as rl
from benchmarks.galaxies import MODEL, columns
from benchmarks.timing import Comparison, fastest, same_answer
from radiolens.catalog._conventions import HEADER
from radiolens.tables._write import write_catalog

FILES = [(10**6, ".fits"), (10**7, ".fits"), (10**7, ".parquet"), (10**7, ".h5"), (10**8, ".fits")]
_CHUNK = 10**5
SETTINGS: dict[str, Any] = {"model": MODEL, "pixel": 4, "ell_edges": [100, 200, 400, 700, 1000]}


class Growth(NamedTuple):
    rows: int
    suffix: str
    first: float  # seconds of the first call in a process, with its imports
    megabytes: float
    given: Comparison
    fitted: Comparison


def tables(rows: int) -> Iterator[Table]:
    rng = np.random.default_rng(0)
    for _ in range(rows // _CHUNK):
        yield Table(columns(rng.uniform(175, 185, _CHUNK), rng.uniform(-5, 5, _CHUNK), rng), meta=HEADER)


def read_fits(path: Path) -> Iterator[dict[str, np.ndarray]]:
    """The columns as native floats, through astropy's memory map."""
    with fits.open(path) as hdus:
        records = np.asarray(hdus[1].data)
        for start in range(0, len(records), _CHUNK):
            yield {
                name: records[name][start : start + _CHUNK].astype(float) for name in hdus[1].columns.names
            }


def _read_parquet(path: Path) -> Iterator[dict[str, np.ndarray]]:
    for batch in ParquetFile(path).iter_batches(_CHUNK):
        yield {name: batch[name].to_numpy() for name in batch.column_names}


def _read_hdf5(path: Path) -> Iterator[dict[str, np.ndarray]]:
    with h5py.File(path) as file:
        for start in range(0, len(file["catalog"]), _CHUNK):
            records = file["catalog"][start : start + _CHUNK]
            yield {name: records[name].astype(float) for name in records.dtype.names}


_READERS = {".fits": read_fits, ".parquet": _read_parquet, ".h5": _read_hdf5}


def _measure(path: Path) -> Growth:
    start = perf_counter()
    found = rl.analyze(path, **SETTINGS).summary
    first = perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )

    read = _READERS[path.suffix]
    total, weight = np.sum([(c["weight"] @ c["e1"], c["weight"].sum()) for c in read(path)], axis=0)
    mean = found["mean"]["shape1"]
    difference = same_answer(mean["value"], total / weight, mean["error"], 1e-6)
    *ours, chunked = fastest(
        3, lambda: rl.analyze(path, **SETTINGS), lambda: rl.analyze(path), lambda: sum(1 for _ in read(path))
    )
    given, fitted = (Comparison(seconds, chunked, difference) for seconds in ours)
    return Growth(found["rows"]["used"], path.suffix, first, peak, given, fitted)


def grow() -> Iterator[Growth]:
    """The largest file takes 5.6 GB of the temporary folder."""
    for rows, suffix in FILES:
        with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as process:
            write_catalog(path := Path(folder, "catalog" + suffix), tables(rows), False)
            os.sync()  # or the kernel would write the file out on one of the cores meanwhile
            yield process.submit(_measure, path).result()
