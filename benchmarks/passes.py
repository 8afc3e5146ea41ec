"""Where the time of `analyze` goes with all given."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import radiolens as rl
from benchmarks.streaming import SETTINGS, read_fits, tables
from benchmarks.timing import Comparison, Row, fastest
from radiolens._settings import settings_of
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.catalog._stream import Pass
from radiolens.population._census import Extras, take_census
from radiolens.population._counting import templates_of
from radiolens.population._fitting import fit_catalog
from radiolens.sky._binning import map_sums
from radiolens.sky._early import EarlyMaps, rehearse
from radiolens.sky._measure import measure
from radiolens.tables._write import write_catalog

ROWS = 10**8


def profile() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        write_catalog(path := Path(folder, "catalog.fits"), tables(ROWS), False)
        os.sync()
        opened, settings = opened_of(path, {}), settings_of(SETTINGS)
        population = fit_catalog(opened, Selection(), settings.model, settings.corrections)
        stream, binning = population.stream, measure(population, settings.sky).binning

        def count(over: Pass) -> None:
            take_census(over, population.preparation, "", (ROWS, ROWS), Extras(templates_of(opened)))

        jobs: dict[str, Callable[[], object]] = {
            "`analyze` with all given": partial(rl.analyze, path, **SETTINGS),
            "Its rehearsal": partial(
                rehearse, opened, Selection(), settings.model, settings.corrections, settings.sky
            ),
            "Its one pass": partial(count, EarlyMaps(population, binning).beside(stream)),
            "A pass that only counts": partial(count, stream),
            "A pass that only maps": partial(map_sums, binning, stream),
            "A pass that only reads and checks": partial(stream.total, bool),
        }
        chunked, *ours = fastest(3, lambda: sum(1 for _ in read_fits(path)), *jobs.values())
    for job, seconds in zip(jobs, ours):
        yield Row(job, "reading in chunks", Comparison(seconds, chunked))
