"""Independent tasks spread over joblib's workers."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from mfmodel._runtime.allotment import allotted_cpus
from mfmodel._runtime.dask import is_dask, run_on_dask
from mfmodel._runtime.progress import progress_bar

Item = TypeVar("Item")
Returned = TypeVar("Returned")


def run_jobs(
    task: Callable[[Item], Returned],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[Returned]:
    """Return ``[task(item) for item in items]``, computed on joblib's active back end.

    On every back end, ``n_jobs=1`` runs in the caller and None follows ``parallel_config``. Put
    large data in ``task``: Dask's workers receive it once, and local ones map its arrays from disk.
    """
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    count = int(check_jobs(n_jobs) or configured or backend.default_n_jobs)
    with progress_bar(progress, label, len(items)) as advance:
        serial = count == 1 or not items
        if not serial and is_dask(backend):
            return run_on_dask(backend, task, items, count, advance)
        arriving = map(task, items) if serial else _run_on_joblib(backend, task, items, count)
        outcomes = []
        for outcome in arriving:
            outcomes.append(outcome)
            advance()
        return outcomes


def check_jobs(n_jobs: int | None) -> int | None:
    """Return ``n_jobs`` if it is None or an integer other than zero."""
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all of them; got {n_jobs!r}."
        )
    return n_jobs


def _run_on_joblib(
    backend: Any, task: Callable[[Item], Returned], items: Sequence[Item], n_jobs: int
) -> Iterable[Returned]:
    """Return the tasks' outcomes in order, each as it arrives if the back end allows that."""
    from joblib import Parallel, delayed

    # joblib's own back ends run on this machine; others know their cluster's size.
    if n_jobs < 0 and type(backend).__module__.startswith("joblib."):
        n_jobs = max(allotted_cpus() + 1 + n_jobs, 1)
    return_as = "generator" if backend.supports_return_generator else "list"
    return Parallel(n_jobs, return_as=return_as)(map(delayed(task), items))
