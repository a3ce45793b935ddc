"""Progress bars that show on a terminal and stay out of logs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mfmodel._arguments import check_bool

_QUIET_SECONDS = 2.0


@contextmanager
def progress_bar(
    progress: bool | None, label: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yield a function that advances a bar on standard error by one step.

    With ``progress=None`` the bar appears on a terminal only, once the work has proved long.
    """
    if progress is None:
        shown = sys.stderr is not None and sys.stderr.isatty()
    else:
        shown = check_bool(progress, "progress")
    if not shown:
        yield lambda: None
        return

    from tqdm import tqdm

    delay = 0.0 if progress else _QUIET_SECONDS
    with tqdm(desc=label, total=total, delay=delay, leave=bool(progress)) as bar:
        yield bar.update
