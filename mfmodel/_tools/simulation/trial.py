"""One replication in one cell of a Monte Carlo study: what a worker does."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._runtime.recording import Recorded, record_warnings
from mfmodel._runtime.threads import use_threads
from mfmodel._util.messages import name_some

RESERVED = ("replication", "seed", "warnings", "failure")


@dataclass(frozen=True)
class Trial:
    """The arguments of one call of the experiment."""

    cell: Mapping[str, Any]
    replication: int
    seed: int

    def __str__(self) -> str:
        arguments = {"seed": self.seed, **self.cell}
        return f"experiment({', '.join(f'{name}={x!r}' for name, x in arguments.items())})"


@dataclass(frozen=True)
class Outcome:
    """What came of it. An exception travels as text, since it may not survive pickling."""

    rows: list[dict[Any, Any]]
    warnings: Recorded
    failure: str | None = None
    traceback: str | None = None


def run_trial(experiment: Callable[..., Any], trial: Trial) -> Outcome:
    """Call the experiment. Results of the wrong form stop the study; its own errors do not."""
    # Workers get fewer BLAS threads than the main process; one for all keeps the digits the same.
    with use_threads(1, 0), record_warnings() as recorded:
        try:
            results = experiment(seed=trial.seed, **trial.cell)
        except Exception as error:
            return Outcome(
                [{}], recorded, f"{type(error).__name__}: {error}", traceback.format_exc()
            )
    return Outcome(_as_rows(results, trial), recorded)


def _as_rows(results: Any, trial: Trial) -> list[dict[Any, Any]]:
    if isinstance(results, Number | np.bool_):
        results = {"value": results}
    rows = results if isinstance(results, list) else [results]
    if not rows or not all(isinstance(row, Mapping | pd.Series) for row in rows):
        raise TypeError(
            "experiment must return a number, a dict of results, or a list of one or more such "
            f"dicts; {trial} returned {results!r:.80}."
        )
    if any(isinstance(row, pd.Series) and row.index.has_duplicates for row in rows):
        raise ValueError(f"{trial} returned a Series that repeats a label. Name each result once.")
    rows = [dict(row) for row in rows]
    taken = [name for name in (*RESERVED, *trial.cell) if any(name in row for row in rows)]
    if taken:
        raise ValueError(
            f"experiment returned {name_some(taken)}, which the table has already. "
            "Rename those results, or leave them out."
        )
    return rows
