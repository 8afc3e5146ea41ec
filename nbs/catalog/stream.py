# %% [markdown]
# # A pass over a catalogue
#
# A catalogue is never held whole. Each step of the analysis is a function from a batch of galaxies to something that
# can be added up, and a `Stream` applies it to every batch: on threads, or on a cluster. Batches are added in the order
# of the file, so the sum does not depend on the number of threads.

# %%
#| default_exp catalog._stream

# %%
#| export
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import numpy as np

from radiolens.base._cluster import cluster_map, worker_threads
from radiolens.base._parallel import Then, progress, thread_map
from radiolens.catalog._galaxies import Galaxies, leaving_out
from radiolens.catalog._recipe import Recipe, Tally
from radiolens.tables._formats import readable
from radiolens.tables._source import Loader, Part

if TYPE_CHECKING:
    from distributed import Client

Outcome = TypeVar("Outcome")
Extra = TypeVar("Extra")
Repeats = Mapping[int, Mapping[int, np.ndarray]]  # the galaxies to leave out, by piece and batch


class Batch(NamedTuple):
    """The usable galaxies of one chunk."""

    galaxies: Galaxies
    tally: Tally
    file: int
    place: tuple[int, int] = (0, 0)  # the number of its piece, and its own within that


class Piece(NamedTuple):
    """A part of a file, with all that a worker needs to read it."""

    part: Part
    recipe: Recipe
    file: int
    number: int = 0
    repeats: Mapping[int, np.ndarray] = {}  # for each batch, the galaxies that are to be left out


# %% [markdown]
# A piece yields one or more loaders, which can run on any thread.

# %%
#| export
def _loaders(pieces: Iterable[Piece]) -> Iterator[tuple[Piece, int, Loader]]:
    for piece in pieces:
        with readable(piece.recipe.parser.label):
            yield from ((piece, number, load) for number, load in enumerate(piece.part()))


def _run(work: Callable[[Batch], Outcome], task: tuple[Piece, int, Loader]) -> Outcome:
    piece, number, load = task
    with readable(piece.recipe.parser.label):
        chunk = load()
    galaxies, tally = piece.recipe.apply(chunk)
    disposable = chunk.disposable
    del chunk  # whose memory is still in the cache, and can serve again
    if (repeats := piece.repeats.get(number)) is not None:
        galaxies = leaving_out(galaxies, repeats, in_place=disposable)
        tally += Tally(Counter({"listed twice": len(repeats)}))
    return work(Batch(galaxies, tally, piece.file, (piece.number, number)))


# %% [markdown]
# On a cluster each worker takes a share of the pieces, and sends back only its sum.
#
# glibc hands freed memory back to the system, and the next batch then waits for new pages. But it keeps up to twice the
# largest block that it has seen freed, of at most 32 MB. So we free one first.

# %%
#| export
@dataclass(frozen=True)
class Stream:
    """The batches of a catalogue. With a `label`, a long pass shows its progress."""

    pieces: tuple[Piece, ...]
    client: "Client | None" = None

    @property
    def local(self) -> "Stream":
        """The same without the cluster, as a worker runs it."""
        return replace(self, client=None)

    def without(self, repeats: Repeats) -> "Stream":
        return replace(
            self, pieces=tuple(one._replace(repeats=repeats.get(one.number, {})) for one in self.pieces)
        )

    def each(
        self,
        work: Callable[[Batch], Outcome],
        label: str | None = None,
        then: Then | None = None,
        lanes: int = 1,
    ) -> Iterator[Outcome]:
        """`work` of each batch in order, on the threads of this process. The last two are as in `thread_map`."""
        np.empty(2**25 - 2**16, "u1")
        pieces = progress(self.pieces, label, len(self.pieces)) if label else self.pieces
        return thread_map(partial(_run, work), _loaders(pieces), then, lanes)

    def shares(self, total: Callable[["Stream"], Outcome], label: str) -> Iterator[Outcome]:
        """`total` of each share of the stream, on the cluster."""
        workers = len(worker_threads(self.client)) if self.client else 1
        size = -(-len(self.pieces) // (8 * max(1, workers)))
        streams = [Stream(self.pieces[start : start + size]) for start in range(0, len(self.pieces), size)]
        return progress(cluster_map(total, streams, self.client), label, len(streams))

    def subtotals(self, work: Callable[[Batch], Outcome], label: str | None = None) -> Iterator[Outcome]:
        """`work` of each batch in order, or on a cluster its sum over each share."""
        if self.client is None:
            return self.each(work, label)
        return self.shares(partial(Stream.total, work=work), label or "reading")

    def total(self, work: Callable[[Batch], Outcome], label: str | None = None) -> Outcome:
        """The sum of `work` over all batches."""
        return reduce(operator.add, self.subtotals(work, label))


# %% [markdown]
# A pass may do a second job on the way, and save reading the rows again.

# %%
#| export
class Pass(Protocol):
    def total(self, work: Callable[[Batch], Outcome], label: str | None = None) -> Outcome:
        """As `Stream.total`."""


def total_beside(
    stream: Stream,
    work: Callable[[Batch], Outcome],
    label: str | None,
    make: Callable[[Batch], Extra],
    takers: Sequence[Callable[[Extra], None]],
) -> Outcome:
    """The sum of `work` in this process. What `make` makes of the batches goes to the `takers` by turns, in order."""

    def hand_over(lane: int, both: tuple[Outcome, Extra]) -> tuple[Outcome, None]:
        return both[0], takers[lane](both[1])

    pairs = stream.each(lambda batch: (work(batch), make(batch)), label, hand_over, len(takers))
    return reduce(operator.add, (outcome for outcome, _ in pairs))


# %%
from radiolens.catalog._columns import Needs
from radiolens.catalog._declared import declare
from radiolens.catalog._reading import Reading
from radiolens.tables._source import from_memory

file = declare(
    from_memory(dict.fromkeys(["ra", "dec", "e1", "e2"], np.full(600_000, 0.1))), Reading(), Needs()
)
stream = Stream(tuple(Piece(part, file.recipe, 0) for part in file.parts()))
assert len(stream.pieces) > 1 and stream.total(lambda batch: len(batch.galaxies)) == 600_000
sizes: list[int] = []
assert total_beside(stream, bool, None, lambda batch: len(batch.galaxies), [sizes.append]) == 3
assert sizes == [250_000, 250_000, 100_000]
