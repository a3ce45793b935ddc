"""Monte Carlo studies: their cells, seeds and replications, and the table of what came out."""

import itertools
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._runtime.jobs import run_jobs
from mfmodel._runtime.recording import Recorded, record_warnings, repeat_warning
from mfmodel._runtime.threads import use_threads
from mfmodel._util.arguments import MOST_REPEATS, check_int, check_seed
from mfmodel._util.messages import DataWarning, count_of, name_some, warn

_RESERVED = ("replication", "seed", "warnings", "failure")
_N_SEEDS = 2**32  # what every library's seed argument accepts


@dataclass(frozen=True)
class Trial:
    """The arguments of one call of the experiment."""

    cell: Mapping[str, Any]
    replication: int
    seed: int

    def __str__(self) -> str:
        arguments = {"seed": self.seed, **self.cell}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"experiment({listed})"


@dataclass(frozen=True)
class Outcome:
    """What one trial gave. An exception travels as text, since it may not survive pickling."""

    rows: list[dict[Any, Any]]
    warnings: Recorded
    failure: str | None = None
    traceback: str | None = None


def monte_carlo(
    experiment: Callable[..., Any],
    replications: int | range,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    seed: int | None = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Repeat an experiment with new seeds, in every cell of a grid of settings.

    Parameters
    ----------
    experiment : function
        Called as ``experiment(seed=seed, **cell)``; it must take all its randomness from that
        integer. It returns a dict (or Series) of results, which makes one row; a list of those,
        for several rows; or one number, for a column named ``value``.
    replications : int or range
        How many, or which: ``range(100, 500)`` continues a study of 100.
    grid : dict, optional
        The values of each setting. Every combination is a cell.
    seed : int or None
        Fixes each replication's seed. All cells share these seeds, so a cell's results do not
        depend on the rest of the grid, and cells are compared on common random numbers.
    n_jobs : int, optional
        The number of workers; -1 for all, None for what ``joblib.parallel_config``
        sets. Results do not depend on it.
    progress : bool, optional
        By default a long study shows progress on a terminal only.

    Returns
    -------
    DataFrame
        By cell and replication: the settings, ``replication``, ``seed``, the results, and the text
        of any ``warnings`` and ``failure``. A replication that raises an exception keeps one row,
        with NaN results.

    Raises
    ------
    RuntimeError
        If every replication fails.

    Warns
    -----
    DataWarning
        If some replications fail. Each category of warning that the experiment gave is also given
        once.

    Examples
    --------
    >>> import mfmodel as mf
    >>> def accuracy(seed, errors):
    ...     panel = mf.simulate(60, 60, errors=errors, seed=seed)
    ...     results = mf.ModalFactorModel(panel.data, 3, intercept=False).fit()
    ...     return {"ratio": mf.trace_ratio(results.factors, panel.factors)}
    >>> table = mf.monte_carlo(accuracy, 5, grid={"errors": ["t1", "t3"]})
    >>> list(table.columns)
    ['errors', 'replication', 'seed', 'ratio', 'warnings', 'failure']
    >>> (table.groupby("errors")["ratio"].mean() > 0.9).tolist()
    [True, True]
    """
    if not callable(experiment):
        raise TypeError(
            f"experiment must be a function of seed and the grid's settings; got {experiment!r}."
        )
    seeds = _seeds(seed, _read_replications(replications))
    trials = [
        Trial(cell=cell, replication=replication, seed=trial_seed)
        for cell in _cells(grid)
        for replication, trial_seed in seeds.items()
    ]
    outcomes = run_jobs(
        partial(_run_trial, experiment),
        trials,
        n_jobs=n_jobs,
        progress=progress,
        label="Monte Carlo",
    )
    runs = list(zip(trials, outcomes, strict=True))
    _report_failures(runs)
    _repeat_warnings(runs)
    return _tabulate(runs)


def _read_replications(replications: int | range) -> range:
    """Return the numbers of the replications to run."""
    if not isinstance(replications, range):
        return range(check_int(replications, "replications", 1, MOST_REPEATS))
    if not replications or min(replications[0], replications[-1]) < 0:
        raise ValueError(
            f"replications must hold at least one number, none negative; got {replications!r}."
        )
    if replications[MOST_REPEATS:]:
        raise ValueError(f"replications must hold at most the limit of {MOST_REPEATS:,} numbers.")
    return replications


def _seeds(seed: int | None, replications: range) -> dict[int, int]:
    """Return each replication's seed. They count on from a random start, so none is repeated."""
    root = np.random.SeedSequence(check_seed(seed))
    first = int(root.generate_state(1)[0])
    return {replication: (first + replication) % _N_SEEDS for replication in replications}


def _cells(grid: Mapping[str, Iterable[Any]] | None) -> list[dict[str, Any]]:
    """Return every combination of the grid's values, as the experiment's keyword arguments."""
    if grid is None:
        return [{}]
    if not isinstance(grid, Mapping):
        raise TypeError(
            f"grid must be a dict such as {{'errors': ['t1', 't3']}}; got {type(grid).__name__}."
        )
    levels = []
    for name, values in grid.items():
        if not isinstance(name, str) or name in _RESERVED:
            raise ValueError(
                f"The names in grid must be text other than {name_some(_RESERVED)}; got {name!r}."
            )
        if isinstance(values, str | Mapping | set | frozenset) or not isinstance(values, Iterable):
            raise TypeError(f"grid[{name!r}] must be a list of values; got {values!r}.")
        levels.append(list(values))
        if not levels[-1]:
            raise ValueError(f"grid[{name!r}] is empty. Give at least one value.")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*levels)]


def _run_trial(experiment: Callable[..., Any], trial: Trial) -> Outcome:
    """Call the experiment. Results of the wrong form stop the study; its own errors do not."""
    # Workers get fewer BLAS threads than the main process; one for all keeps the digits the same.
    with use_threads(1, 0), record_warnings() as recorded:
        try:
            results = experiment(seed=trial.seed, **trial.cell)
        except Exception as error:
            return Outcome(
                rows=[{}],
                warnings=recorded,
                failure=f"{type(error).__name__}: {error}",
                traceback=traceback.format_exc(),
            )
    return Outcome(rows=_as_rows(results, trial), warnings=recorded)


def _as_rows(results: Any, trial: Trial) -> list[dict[Any, Any]]:
    """Return what the experiment gave as a list of rows, each a dict of results."""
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
    taken = [name for name in (*_RESERVED, *trial.cell) if any(name in row for row in rows)]
    if taken:
        raise ValueError(
            f"experiment returned {name_some(taken)}, which the table has already. "
            "Rename those results, or leave them out."
        )
    return rows


def _report_failures(runs: list[tuple[Trial, Outcome]]) -> None:
    """Warn if some trials failed, and raise a RuntimeError if all did."""
    failed = [(trial, outcome) for trial, outcome in runs if outcome.failure]
    if not failed:
        return
    trial, outcome = failed[0]
    if len(failed) == len(runs):
        raise RuntimeError(f"Every replication failed. The first, {trial}:\n{outcome.traceback}")
    warn(
        f"{len(failed):,} of {count_of(len(runs), 'replication')} failed. Their results are NaN, "
        f"and the column 'failure' has every cause. The first, {trial}: {outcome.failure}",
        DataWarning,
    )


def _repeat_warnings(runs: list[tuple[Trial, Outcome]]) -> None:
    """Give one warning for each category, so that the user's filters still apply."""
    # For each category, the first message of each run that gave it, by the run's position.
    by_category: dict[type[Warning], dict[int, str]] = {}
    for position, (_, outcome) in enumerate(runs):
        for category, message in outcome.warnings:
            by_category.setdefault(category, {}).setdefault(position, message)
    for category, messages in by_category.items():
        first = min(messages)
        trial, _ = runs[first]
        repeat_warning(
            f"{category.__name__} in {len(messages):,} of {count_of(len(runs), 'replication')}; "
            f"the column 'warnings' has them all. The first, {trial}: {messages[first]}",
            category,
        )


def _tabulate(runs: list[tuple[Trial, Outcome]]) -> pd.DataFrame:
    """Return the study's table, with a row for each row of results of each trial."""
    records = []
    notes = []
    for trial, outcome in runs:
        texts = dict.fromkeys(f"{kind.__name__}: {text}" for kind, text in outcome.warnings)
        for row in outcome.rows:
            records.append(
                {**trial.cell, "replication": trial.replication, "seed": trial.seed, **row}
            )
            notes.append(("\n".join(texts) or None, outcome.failure))
    return pd.DataFrame(records).join(
        pd.DataFrame(notes, columns=["warnings", "failure"], dtype="string")
    )
