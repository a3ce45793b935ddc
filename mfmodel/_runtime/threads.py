"""The one place that decides the thread count and spreads work over threads.

The compiled loops release the GIL, so plain Python threads run them in parallel. The threads
live for one call, which keeps a later ``fork`` safe. Work is cut into chunks by its size alone
and BLAS is held to one thread, so results do not depend on the thread count.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from mfmodel._runtime.allotment import allotted_cpus
from mfmodel._runtime.blas import serial_blas
from mfmodel._util.arguments import check_int

Returned = TypeVar("Returned")

_CELLS_PER_CHUNK = 2**18  # 2 MB of floats: small as a temporary, yet worth handing to a thread
_ROWS_PER_BLOCK = 16  # the rows that the widest build of the compiled loops takes at once

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def default_threads() -> int:
    """Return the number of threads that this process may use without crowding others."""
    return 1 if in_worker() else allotted_cpus("OMP_NUM_THREADS")


def in_worker() -> bool:
    """Return whether this is a child process or a secondary thread, and so runs in parallel."""
    multiprocessing = sys.modules.get("multiprocessing")
    in_child = multiprocessing is not None and multiprocessing.parent_process() is not None
    return in_child or threading.current_thread() is not threading.main_thread()


@contextmanager
def use_threads(n_threads: int | None, n_cells: int) -> Iterator[None]:
    """Let :func:`map_chunks` use ``n_threads`` threads for work on a panel of ``n_cells``."""
    if n_threads is not None:
        check_int(n_threads, "n_threads", 1)
    count = 1
    if n_cells > _CELLS_PER_CHUNK:
        count = n_threads or default_threads()
    with serial_blas() as limit_blas:
        pool = None
        if count > 1:  # The caller is one of the threads.
            pool = ThreadPoolExecutor(count - 1, "mfmodel", initializer=limit_blas)
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)
            if pool is not None:
                pool.shutdown(cancel_futures=True)


def map_chunks(
    task: Callable[[slice], Returned], n_rows: int, row_cells: int, block: int = _ROWS_PER_BLOCK
) -> Iterator[Returned]:
    """Yield ``task(rows)`` for consecutive slices of ``range(n_rows)``, in order.

    ``row_cells`` is the work in one row, counted in cells of a pass. Chunks are short, so that
    temporaries stay small and Ctrl-C is noticed between them. Their rows are a multiple of
    ``block``, by default as many as the widest compiled loops take at once.
    """
    block_cells = block * max(row_cells, 1)
    size = block * max(1, _CELLS_PER_CHUNK // block_cells)
    chunks = [slice(first, min(first + size, n_rows)) for first in range(0, n_rows, size)]
    pool = _pool.get()
    if pool is None or len(chunks) < 2:
        return map(task, chunks)
    float_errors = np.geterr()  # a new thread would not inherit the caller's np.errstate

    def run(rows: slice) -> Returned:
        with np.errstate(**float_errors):
            return task(rows)

    return _share(pool, run, chunks)


def map_whole(
    task: Callable[[int], Returned], items: Sequence[int], n_cells: int
) -> list[Returned]:
    """Return ``[task(item) for item in items]``, where a task makes many passes over ``n_cells``.

    If those are too few to be cut into chunks, the tasks themselves share the threads.
    """
    if n_cells > _CELLS_PER_CHUNK:
        return list(map(task, items))

    def run_item(chunk: slice) -> Returned:
        return task(items[chunk.start])

    # Each item counts as a whole chunk's work, so every chunk holds one item.
    return list(map_chunks(run_item, len(items), row_cells=_CELLS_PER_CHUNK, block=1))


def _share(
    pool: ThreadPoolExecutor, task: Callable[[slice], Returned], chunks: list[slice]
) -> Iterator[Returned]:
    """Yield ``task(rows)`` for each chunk in order, from the pool's threads and the caller's.

    While the next outcome is not ready, the caller takes over chunks that no worker has begun. If
    it only waited, each outcome would wake it and stall a worker.
    """
    futures = {position: pool.submit(task, rows) for position, rows in enumerate(chunks)}
    own: dict[int, Returned] = {}
    ahead = 0  # the next chunk that the caller may take over
    for position in range(len(chunks)):
        ahead = max(ahead, position)
        while ahead < len(chunks) and not futures[position].done():
            if futures[ahead].cancel():  # no worker has begun it
                own[ahead] = task(chunks[ahead])
            ahead += 1
        future = futures.pop(position)
        yield own.pop(position) if future.cancelled() else future.result()


def run_chunks(
    task: Callable[[slice], object], n_rows: int, row_cells: int, block: int = _ROWS_PER_BLOCK
) -> None:
    """Run :func:`map_chunks` for a task that writes its own output."""
    for _ in map_chunks(task, n_rows, row_cells, block):
        pass
