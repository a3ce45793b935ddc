"""The one place that decides the thread count and spreads work over threads.

The compiled loops release the GIL, so plain Python threads run them in parallel. The threads
live for one call, which keeps a later ``fork`` safe. Work is cut into chunks by its size alone
and BLAS is held to one thread, so results do not depend on the thread count.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from mfmodel._arguments import check_int

Outcome = TypeVar("Outcome")

_CELLS_PER_CHUNK = 2**18
_ROWS_PER_BLOCK = 8
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def default_threads() -> int:
    """The number of threads that this process may use without crowding others."""
    if _in_worker():
        return 1
    from joblib import cpu_count  # knows of CPU affinity and cgroup quotas

    limits = [os.environ.get(name, "").split(",")[0].strip() for name in _THREAD_VARIABLES]
    return min([cpu_count(), *(int(limit) for limit in limits if limit.isdigit() and int(limit))])


def _in_worker() -> bool:
    """Whether someone else already runs this code in parallel."""
    multiprocessing = sys.modules.get("multiprocessing")
    in_child = multiprocessing is not None and multiprocessing.parent_process() is not None
    return in_child or threading.current_thread() is not threading.main_thread()


class _SerialBlas:
    """Holds BLAS to one thread while any fit runs; the limit is process-wide, hence the count."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._limit.restore_original_limits()

    def renew_lock(self) -> None:
        """A forked child may inherit the lock from a thread that it does not have."""
        self._lock = threading.Lock()


_serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_serial_blas.renew_lock)


@contextmanager
def use_threads(n_threads: int | None, n_cells: int) -> Iterator[None]:
    """Let :func:`map_chunks` use ``n_threads`` threads for work on a panel of ``n_cells``."""
    if n_threads is not None:
        check_int(n_threads, "n_threads", 1)
    count = (n_threads or default_threads()) if n_cells > _CELLS_PER_CHUNK else 1
    pool = ThreadPoolExecutor(count, "mfmodel") if count > 1 else None
    token = _pool.set(pool)
    try:
        with _serial_blas:
            yield
    finally:
        _pool.reset(token)
        if pool is not None:
            pool.shutdown(cancel_futures=True)


def map_chunks(task: Callable[[slice], Outcome], n_rows: int, row_cells: int) -> Iterator[Outcome]:
    """Yield ``task(rows)`` for consecutive slices of ``range(n_rows)``, in order.

    ``row_cells`` is the work in one row, counted in cells of a pass. Chunks are short, so that
    temporaries stay small and Ctrl-C is noticed between them.
    """
    size = _ROWS_PER_BLOCK * max(1, _CELLS_PER_CHUNK // (_ROWS_PER_BLOCK * max(row_cells, 1)))
    chunks = [slice(first, min(first + size, n_rows)) for first in range(0, n_rows, size)]
    pool = _pool.get()
    return map(task, chunks) if pool is None or len(chunks) < 2 else pool.map(task, chunks)


def run_chunks(task: Callable[[slice], object], n_rows: int, row_cells: int) -> None:
    """Run :func:`map_chunks` for a task that writes its own output."""
    for _ in map_chunks(task, n_rows, row_cells):
        pass
