"""Warnings collected per thread, so that a worker can hand them back.

``warnings.catch_warnings`` changes the whole process, so workers that are threads would record
each other's warnings and restore each other's settings. Here they share one such block.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mfmodel._util.messages import MFModelWarning, warn

Recorded = list[tuple[type[Warning], str]]

_lock = threading.Lock()
_shared_block = ExitStack()
_records: dict[int, list[Recorded]] = {}  # for each thread, a stack of its open recordings


@contextmanager
def record_warnings() -> Iterator[Recorded]:
    """Yield a list that receives the category and text of each warning that this thread gives."""
    thread = threading.get_ident()
    recorded: Recorded = []
    with _lock:
        if not _records:
            _divert_warnings()
        _records.setdefault(thread, []).append(recorded)
    try:
        yield recorded
    finally:
        with _lock:
            _records[thread].pop()
            if not _records[thread]:
                del _records[thread]
            if not _records:
                _shared_block.close()


def repeat_warning(text: str, category: type[Warning]) -> None:
    """Warn in a recorded category, so that the user's filters still apply."""
    try:
        category("")
    except TypeError:  # some libraries' warnings are built from several arguments
        category = MFModelWarning
    warn(text, category)


def _divert_warnings() -> None:
    """Open the shared block, in which a recording thread's warnings go to its latest list."""
    show_as_before = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        stack = _records.get(threading.get_ident())
        if stack:
            stack[-1].append((category, str(message)))
        else:
            show_as_before(message, category, *where)

    _shared_block.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always")
    warnings.showwarning = show  # type: ignore[assignment]


def _renew_lock() -> None:
    """Replace the lock in a forked child, where a thread that is gone may be holding it."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)
