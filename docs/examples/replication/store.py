"""Replications kept on disk, so that a run can resume or be extended."""

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

import mfmodel as mf

_SAVE_EVERY = 100
_DIGITS = "%.12g"  # few enough to survive being read and written again


def run_study(
    experiment: Callable[..., Any],
    grid: Mapping[str, Sequence[Any]],
    n_replications: int,
    folder: Path,
    n_jobs: int,
) -> pd.DataFrame:
    """The first replications of every cell; only those that ``folder`` lacks are computed."""
    study = experiment.__name__
    (folder / study).mkdir(parents=True, exist_ok=True)
    cells = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    tables = []
    for cell in tqdm(cells, study, unit="cell", disable=None):
        path = folder / study / ("_".join(map(str, cell.values())) + ".csv")
        tables.append(_run_cell(experiment, cell, n_replications, path, n_jobs))
    return pd.concat(tables, ignore_index=True)


def _run_cell(
    experiment: Callable[..., Any],
    cell: Mapping[str, Any],
    n_replications: int,
    path: Path,
    n_jobs: int,
) -> pd.DataFrame:
    saved = [_read(path)] if path.exists() else []
    grid = {name: [value] for name, value in cell.items()}
    for first in range(sum(map(len, saved)), n_replications, _SAVE_EVERY):
        which = range(first, min(first + _SAVE_EVERY, n_replications))
        with warnings.catch_warnings():
            # They stay in the saved rows, and the report counts them over the whole study.
            warnings.simplefilter("ignore", mf.MFModelWarning)
            saved.append(
                mf.monte_carlo(experiment, which, grid=grid, n_jobs=n_jobs, progress=False)
            )
        # A run that is stopped while it writes must not leave half a file.
        unfinished = path.with_suffix(".tmp")
        pd.concat(saved).to_csv(unfinished, index=False, float_format=_DIGITS)
        unfinished.replace(path)
    return _read(path).head(n_replications)


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"warnings": "string", "failure": "string"})
