"""Where the time of `analyze` goes with all given, and what a single pass would leave of it."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import radiolens as rl
from benchmarks.streaming import SETTINGS, read_fits, tables
from benchmarks.timing import Comparison, Row, fastest
from radiolens._settings import settings_of
from radiolens.catalog._catalog import opened_of
from radiolens.catalog._selection import Selection
from radiolens.catalog._stream import Batch, Outcome, Stream
from radiolens.population._census import Extras, take_census
from radiolens.population._counting import templates_of
from radiolens.population._fitting import fit_catalog
from radiolens.sky._binning import Binning, map_sums
from radiolens.sky._measure import measure
from radiolens.tables._write import write_catalog

ROWS = 10**8


@dataclass(frozen=True)
class _AlsoMapping:
    """A stream that fills the maps during another pass, as if their place and weights were known before it."""

    stream: Stream
    binning: Binning

    def total(self, work: Callable[[Batch], Outcome], label: str) -> Outcome:
        def outcomes() -> Iterator[Outcome]:
            sums = self.binning.empty()
            for outcome, found in self.stream.each(lambda batch: (work(batch), self.binning.rows(batch))):
                for number, rows in found:
                    sums[number].add_rows(rows)
                yield outcome

        return reduce(operator.add, outcomes())


def profile() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        write_catalog(path := Path(folder, "catalog.fits"), tables(ROWS), False)
        opened, settings = opened_of(path, {}), settings_of(SETTINGS)
        population = fit_catalog(opened, Selection(), settings.model, settings.corrections)
        stream, binning = population.stream, measure(population, settings.sky).binning

        def count(over: Stream) -> None:
            take_census(over, population.preparation, "", (ROWS, ROWS), Extras(templates_of(opened)))

        jobs: dict[str, Callable[[], object]] = {
            "`analyze` with all given": partial(rl.analyze, path, **SETTINGS),
            "Its first pass": partial(count, stream),
            "Its second pass": partial(map_sums, binning, stream),
            "A pass that only reads and checks": partial(stream.total, bool),
            "The work of both passes in one": partial(count, cast(Stream, _AlsoMapping(stream, binning))),
        }
        chunked, *ours = fastest(3, lambda: sum(1 for _ in read_fits(path)), *jobs.values())
    for job, seconds in zip(jobs, ours):
        yield Row(job, "reading in chunks", Comparison(seconds, chunked))
