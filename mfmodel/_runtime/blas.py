"""BLAS held to one thread, since its digits depend on its thread count.

Some libraries have one limit for the process (the OpenBLAS of NumPy's wheels), others one for each
thread (MKL). The first kind must stay limited until the last of several concurrent fits ends; the
second must be limited and restored by each thread. A limit set from a temporary thread reaches the
first kind only, which tells them apart.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

_lock = threading.Lock()
_users: list[int] = []  # the thread of each open block
_process_limits: dict[Any, Any] = {}  # by controller


@contextmanager
def serial_blas() -> Iterator[Callable[[], object]]:
    """Hold BLAS to one thread; yield a function that does so for a new thread's whole life."""
    thread = threading.get_ident()
    libraries = _libraries(len(sys.modules))

    def limit() -> Any:
        return libraries.limit(limits=1)

    _users.append(thread)
    try:
        with _lock:
            paths = [] if libraries in _process_limits else _may_overlap(libraries)
            if paths:
                exposed = libraries.select(filepath=paths)
                _process_limits[libraries] = _in_temporary_thread(lambda: exposed.limit(limits=1))
        with limit():
            yield limit
    finally:
        with _lock:
            _users.remove(thread)
            while _process_limits and not _users:
                _, process_limit = _process_limits.popitem()
                _in_temporary_thread(process_limit.restore_original_limits)


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> Any:
    """Return a controller of the BLAS libraries that are loaded.

    The search is slow. ``n_modules`` is the cache's key, so that the search is repeated only after
    an import, which may load another BLAS.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _may_overlap(libraries: Any) -> list[str]:
    """Return the paths of the libraries whose limit another thread's block could undo.

    If there are none, a fit need not start a temporary thread. A library that is at one thread
    already may owe that to an outer block, which will restore it.
    """
    if threading.active_count() == 1:
        return []
    return [library.filepath for library in libraries.lib_controllers if library.num_threads != 1]


def _in_temporary_thread(function: Callable[[], Any]) -> Any:
    """Call ``function`` in a thread that ends at once, and return its result.

    The thread must end, as threadpoolctl lets no other change a limit while its setter lives.
    """
    outcome = []
    thread = threading.Thread(target=lambda: outcome.append(function()))
    thread.start()
    thread.join()
    return outcome[0]


def _forget_other_threads() -> None:
    """Reset the state in a forked child, where other threads would never release lock or limit."""
    global _lock
    _lock = threading.Lock()
    _users[:] = [thread for thread in _users if thread == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
