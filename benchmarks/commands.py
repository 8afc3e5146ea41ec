"""What a user waits for: whole commands, each in a new process, with the kernels compiled already."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from benchmarks.timing import Comparison, Row, fastest

ROUNDS = 5
IMPORTS = "import numpy, astropy.io.fits, astropy.table, matplotlib.pyplot, numba"
BARE_IMPORTS = "import numpy, astropy, matplotlib, numba"
FORECAST_IMPORTS = "import astropy.table, matplotlib.figure, matplotlib.backends.backend_pdf"


def _python(folder: str, *arguments: str, status: int = 0, cache: str = "cache") -> None:
    """Bytecode is kept, as it is for an installed package."""
    usual = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment = usual | {"RADIOLENS_CACHE_DIR": str(Path(folder, cache))}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
    if done.returncode != status:
        raise AssertionError(f"{arguments} ended with {done.returncode}: {done.stderr.decode()}")


def _command(folder: str, line: str, status: int = 0) -> Callable[..., None]:
    return partial(_python, folder, "-m", "radiolens", *line.split(), status=status)


def start_up() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        _command(folder, f"simulate mock.fits --area 25 --density {20_000 / 25 / 3600}")()
        jobs = {
            "`radiolens analyze` of 20,000 rows": _command(folder, "analyze mock.fits --out out --overwrite"),
            "`radiolens --help`": _command(folder, "--help"),
            "`radiolens analyze --help`": _command(folder, "analyze --help"),
            "An unknown flag": _command(folder, "analyze mock.fits --out out --unknown", status=2),
            "A refused value": _command(folder, "analyze mock.fits --out out --nside 7", status=2),
        }
        peers = [partial(_python, folder, "-c", line) for line in (IMPORTS, BARE_IMPORTS)]
        imports, bare, *ours = fastest(ROUNDS, *peers, *jobs.values())
    for job, seconds in zip(jobs, ours):
        yield Row(job, "the imports", Comparison(seconds, imports))
    yield Row(next(iter(jobs)), "the bare imports", Comparison(ours[0], bare))


def _with_new_cache(job: Callable[..., None], folder: str) -> None:
    job(cache=mkdtemp(dir=folder))


def forecasts() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        jobs: dict[str, Callable[..., None]] = {
            "A second `forecast()`": partial(_python, folder, "-c", "import radiolens; radiolens.forecast()"),
            "A second `radiolens forecast`": _command(folder, "forecast --out out --overwrite"),
        }
        for name, job in jobs.items():
            first, second = fastest(3, partial(_with_new_cache, job, folder), job)
            yield Row(name, "the first", Comparison(second, first))
        [imports] = fastest(3, partial(_python, folder, "-c", FORECAST_IMPORTS))
        yield Row("The imports that its tables and its figure need", "the first", Comparison(imports, first))
