# %% [markdown]
# # Threads and progress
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
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Then = Callable[[int, Any], Any]


# %% [markdown]
# A batch system or Dask tells us how many of a machine's cores are ours.

# %%
#| export
def thread_count() -> int:
    """`OMP_NUM_THREADS` where it is set, as on Dask's workers; otherwise the cores that we may use."""
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# %%
assert thread_count() >= 1


# %% [markdown]
# Progress is for a person who is waiting. A log file gets none.

# %%
#| export
def is_watched() -> bool:
    """Whether stderr goes to a terminal or a notebook, and `TQDM_DISABLE` does not ask for quiet."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return (on_terminal or "ipykernel" in sys.modules) and not os.environ.get("TQDM_DISABLE")


def progress(items: Iterable[Task], label: str, total: int | None = None) -> Iterator[Task]:
    """Show a bar to whoever watches, once a job has lasted a second."""
    if not is_watched():
        return iter(items)
    from tqdm import tqdm

    return iter(tqdm(items, desc=label, total=total, delay=1, leave=False))


# %%
assert list(progress("abc", "letters")) == ["a", "b", "c"]


# %% [markdown]
# An executor's own `map` takes all tasks at once, and would read a whole catalogue into memory.

# %%
#| export
def _in_turn(
    function: Callable[[Task], Outcome], task: Task, then: Then, lane: int, before: list[Future]
) -> Outcome:
    outcome = function(task)
    wait(before)
    return then(lane, outcome)


def thread_map(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], then: Then | None = None, lanes: int = 1
) -> Iterator[Outcome]:
    """`map` on threads, in order. It runs only a few tasks ahead, so memory stays flat.

    `then` takes a task's lane and outcome, on the same thread, and gives the outcome that is yielded. Tasks take the
    lanes by turns, and within a lane `then` runs for one at a time, in order.
    """
    threads = thread_count()
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Outcome]] = deque()
        for number, task in enumerate(tasks):
            if then:
                before = [running[-lanes]] if len(running) >= lanes else []
                running.append(pool.submit(_in_turn, function, task, then, number % lanes, before))
            else:
                running.append(pool.submit(function, task))
            if len(running) > threads + 2:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


# %%
import time

assert list(thread_map(abs, range(0, -50, -1))) == list(range(50))
lanes: list[list[int]] = [[], []]
list(thread_map(lambda n: time.sleep(n % 3 / 500) or n, range(50), lambda lane, n: lanes[lane].append(n), 2))
assert lanes == [list(range(0, 50, 2)), list(range(1, 50, 2))]
