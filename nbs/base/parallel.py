# %% [markdown]
# # Threads, clusters and progress
#
# The compiled kernels release the interpreter lock, so plain threads run them side by side. Results always
# come back in the order of the tasks, which makes a sum independent of the number of threads, bit for bit.

# %%
#| default_exp base._parallel

# %%
#| export
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

from radiolens.base._errors import InputError, check_number, import_extra

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count() -> int:
    """`OMP_NUM_THREADS` where it is set, as on Dask's workers; otherwise the cores that we may use."""
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress(items: Iterable[Task], label: str, total: int | None = None) -> Iterator[Task]:
    """Show a bar on a terminal and in a notebook once a job has lasted a second. Stay quiet in a pipe."""
    watched = (sys.stderr.isatty() or "ipykernel" in sys.modules) and not os.environ.get("TQDM_DISABLE")
    return iter(tqdm(items, desc=label, total=total, disable=not watched, delay=1, leave=False))


def thread_map(function: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Iterator[Outcome]:
    """`map` on threads, in order. It runs only a few tasks ahead, so memory stays flat."""
    threads = thread_count()
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Outcome]] = deque()
        for task in tasks:
            running.append(pool.submit(function, task))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


# %% [markdown]
# On a Dask cluster each task is a pure function of its input, and we take each result exactly once. When a
# worker dies the scheduler runs its tasks again elsewhere, so nothing is lost and nothing counts twice.

# %%
#| export
def cluster_map(function: Callable[[Task], Outcome], tasks: Sequence[Task], client: Any) -> Iterator[Outcome]:
    """`map` on a Dask cluster, in order, or in this process if `client` is None."""
    if client is None:
        yield from map(function, tasks)
        return
    ahead = 4 * max(1, sum(client.nthreads().values()))
    shared = import_extra("dask", "cluster").delayed(function, pure=False, traverse=False)
    job = client.compute(shared)  # sent once, however many tasks use it
    running: deque[Any] = deque()
    try:
        for task in tasks:
            running.append(client.submit(_apply, job, _Sealed(task), pure=False))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        client.cancel([job, *running])


class _Sealed:
    """Keeps Dask from looking inside a task for futures or for functions to call."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _apply(function: Callable[[Any], Outcome], task: _Sealed) -> Outcome:
    return function(task.content)


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at an address, or of new workers on loopback, or None."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise InputError("Give --scheduler for an existing cluster or --workers for a local one, not both.")
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        cluster: Any = scheduler
        if workers is not None:
            check_number("workers", workers, at_least=1, at_most=256, whole=True)
            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            cluster = stack.enter_context(distributed.LocalCluster(n_workers=workers, **options))
        try:
            if scheduler is not None:  # a client that is given a malformed address hangs as it closes
                distributed.comm.get_address_host_port(scheduler)
            client = stack.enter_context(distributed.Client(cluster, timeout=5, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Check --scheduler, as in tcp://HOST:8786."
            ) from error
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {scheduler} has no workers. Start some: dask worker."
            ) from error
        yield client


# %%
assert list(thread_map(abs, range(0, -50, -1))) == list(range(50))
