"""Progress bars that show on a terminal and stay out of logs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mfmodel._runtime.threads import in_worker
from mfmodel._util.arguments import check_bool

_QUIET_SECONDS = 2.0  # work that ends sooner shows no bar unless one is asked for


@contextmanager
def progress_bar(
    progress: bool | None, label: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yield a function that advances a bar on standard error by one step.

    With ``progress=None`` the bar appears on a terminal only, once the work has proved long.
    Workers share their parent's terminal, and leave it to the parent's bar.
    """
    if progress is None:
        shown = _on_terminal() and not in_worker()
    else:
        shown = check_bool(progress, "progress")
    if not shown:
        yield lambda: None
        return

    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # the monitor's thread would outlive the bar, and meet a later fork

    delay = 0.0 if progress else _QUIET_SECONDS
    with Bar(desc=label, total=total, delay=delay, leave=bool(progress), miniters=1) as bar:
        yield bar.update


def _on_terminal() -> bool:
    """Return whether standard error is a terminal. It may be absent, closed, or a stand-in."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
