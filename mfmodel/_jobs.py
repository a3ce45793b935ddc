"""Independent tasks spread over joblib's workers."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeVar

from mfmodel._progress import progress_bar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def run_jobs(
    task: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[Outcome]:
    """Return ``[task(item) for item in items]``, computed on joblib's active back end."""
    from joblib import Parallel, delayed

    if n_jobs is not None and (
        isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0
    ):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all of them; got {n_jobs!r}."
        )
    outcomes = []
    with progress_bar(progress, label, len(items)) as advance:
        for outcome in Parallel(n_jobs, return_as="generator")(map(delayed(task), items)):
            outcomes.append(outcome)
            advance()
    return outcomes
