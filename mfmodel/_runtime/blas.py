"""BLAS held to one thread, since its digits depend on its thread count.

Some libraries have one limit for the process (the OpenBLAS of NumPy's wheels), others one for each
thread (MKL). The first kind must stay limited until the last of several concurrent fits ends; the
second must be limited and restored by each thread. A limit set from a passing thread reaches the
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
            if libraries not in _process_limits and (paths := _may_overlap(libraries)):
                exposed = libraries.select(filepath=paths)
                _process_limits[libraries] = _in_passing_thread(lambda: exposed.limit(limits=1))
        with limit():
            yield limit
    finally:
        with _lock:
            _users.remove(thread)
            while _process_limits and not _users:
                _in_passing_thread(_process_limits.popitem()[1].restore_original_limits)


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> Any:
    """The search is slow, so it is repeated only after an import, which may load another BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _may_overlap(libraries: Any) -> list[str]:
    """The libraries whose limit another thread's block could undo; if none, fits save a thread.

    One that is at one thread already may owe that to an outer block, which will restore it.
    """
    if threading.active_count() == 1:
        return []
    return [library.filepath for library in libraries.lib_controllers if library.num_threads != 1]


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """threadpoolctl also lets no other thread change a limit while the one that set it lives."""
    outcome = []
    thread = threading.Thread(target=lambda: outcome.append(function()))
    thread.start()
    thread.join()
    return outcome[0]


def _forget_other_threads() -> None:
    """A forked child has none of them, so they would never release the lock or the limit."""
    global _lock
    _lock = threading.Lock()
    _users[:] = [thread for thread in _users if thread == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
