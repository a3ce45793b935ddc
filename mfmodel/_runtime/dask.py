"""Tasks on the Dask cluster that ``joblib.parallel_config(backend="dask")`` has selected.

They go to the back end's client, not through ``joblib.Parallel``. That ignores ``n_jobs`` on Dask,
sends the task anew with every batch, runs everything in the caller if only one worker has arrived,
and waits for ever once the scheduler gives up on a task that kills its workers.
"""

import math
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Returned = TypeVar("Returned")

_MOST_BATCHES = 1000  # each costs the scheduler milliseconds
_BATCHES_PER_THREAD = 4  # enough to keep workers busy, without copying all items at once


def is_dask(backend: Any) -> bool:
    """Whether a joblib back end is Dask's."""
    distributed = sys.modules.get("distributed")
    client = getattr(backend, "client", None)
    return distributed is not None and isinstance(client, distributed.Client)


def run_on_dask(
    backend: Any,
    task: Callable[[Item], Returned],
    items: Sequence[Item],
    n_jobs: int,
    advance: Callable[[], object],
) -> list[Returned]:
    """Return ``[task(item) for item in items]``, with at most ``n_jobs`` running at once."""
    from distributed import as_completed

    backend.effective_n_jobs(n_jobs)  # waits for a first worker, or says that none came
    batch_size = math.ceil(len(items) / _MOST_BATCHES)
    waiting = list(range(0, len(items), batch_size))[
        ::-1
    ]  # each batch's first position, as a stack
    outcomes: list[Any] = [None] * len(items)
    running: dict[Any, int] = {}  # the first position of each future's batch
    finished = as_completed(loop=backend.client.loop)
    # Unlike scattered data, the result of a task is made again if its worker dies.
    shipped = _submit(backend, partial(_ship, task))
    try:
        with backend.retrieval_context():  # a caller that is itself a Dask task frees its slot
            while waiting or running:
                room = _capacity(backend.client, n_jobs)
                while waiting and len(running) < room:
                    first = waiting.pop()
                    batch = partial(_run_batch, items[first : first + batch_size])
                    future = _submit(backend, batch, shipped)
                    running[future] = first
                    finished.add(future)
                future = next(finished)
                for position, outcome in enumerate(future.result(), running.pop(future)):
                    outcomes[position] = outcome
                    advance()
    finally:
        backend.client.cancel([shipped, *running])
    return outcomes


def _capacity(client: Any, n_jobs: int) -> int:
    """Return how many batches to have under way; workers may come and go during a run.

    As in joblib, ``n_jobs=-1`` means all of the cluster's threads, and -2 all but one.
    """
    if n_jobs > 0:
        return n_jobs
    n_threads = max(sum(client.nthreads().values()) + 1 + n_jobs, 1)
    return n_threads * _BATCHES_PER_THREAD if n_jobs == -1 else n_threads


def _submit(backend: Any, function: Callable[..., Any], *futures: Any) -> Any:
    """Submit ``function(*futures)`` to the cluster, and return its future."""
    with warnings.catch_warnings():
        # Its advice, to scatter the data, is what would lose the run with a worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        return backend.client.submit(function, *futures, **{**backend.submit_kwargs, "pure": False})


def _ship(task: Callable[[Item], Returned]) -> Callable[[Item], Returned]:
    """Return the task itself, so that a future holds it on the cluster for every batch."""
    return task


def _run_batch(items: Sequence[Item], task: Callable[[Item], Returned]) -> list[Returned]:
    return [task(item) for item in items]
