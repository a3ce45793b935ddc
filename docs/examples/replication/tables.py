"""Means over the replications, their Monte Carlo errors, and the paper's six tables."""

from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import Any

import pandas as pd

from replication.experiments import DESIGNS, N_FACTORS

CELL = ["errors", "estimator", "c", "T", "N"]
CRITICAL_VALUE = NormalDist().inv_cdf(0.975)


def summarize_accuracy(runs: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The mean trace ratio of each estimator in each cell."""
    rows = [run.assign(estimator=name, value=run["trace_ratio"]) for name, run in runs.items()]
    return _average(pd.concat(rows), CELL)


def summarize_counts(run: pd.DataFrame) -> pd.DataFrame:
    """Each rule's mean choice, and how often it is right, in each cell."""
    rows = []
    for rule in ("rank", "ic"):
        correct = (run[rule] == N_FACTORS).astype(float).where(run[rule].notna())
        rows.append(run.assign(estimator=f"{rule}_mean", value=run[rule]))
        rows.append(run.assign(estimator=f"{rule}_correct", value=correct))
    return _average(pd.concat(rows), CELL)


def summarize_normality(run: pd.DataFrame) -> pd.DataFrame:
    """The moments of the standardised errors, and the coverage of 95% intervals."""
    errors = run.melt(["size", "c"], ["normalised", "drawn"], "truth").dropna()
    errors["covered"] = errors["value"].abs() <= CRITICAL_VALUE
    return errors.groupby(["truth", "size", "c"], sort=False, as_index=False).agg(
        mean=("value", "mean"),
        sd=("value", "std"),
        coverage=("covered", "mean"),
        coverage_error=("covered", "sem"),
        replications=("value", "count"),
    )


def _average(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    rows = rows.rename(columns={"n_periods": "T", "n_units": "N"}).reindex(columns=[*keys, "value"])
    groups = rows.astype({"c": "Int64"}).groupby(keys, sort=False, dropna=False)["value"]
    return groups.agg(mean="mean", error="sem", replications="count").reset_index()


def report(summaries: Mapping[str, pd.DataFrame], runs: Mapping[str, pd.DataFrame]) -> str:
    """The tables as Markdown."""
    parts = ["# Simulation results", "Monte Carlo errors are in parentheses.", troubles(runs)]
    layouts = {
        "accuracy": ("Factor estimation accuracy", 3, ["errors", "estimator", "c"], ["T", "N"]),
        "counts": ("Factor number estimation", 2, ["c", "T", "N"], ["errors", "estimator"]),
    }
    for name, (title, digits, rows, columns) in layouts.items():
        if name not in summaries:
            continue
        for design, errors in DESIGNS.items():
            cells = summaries[name][summaries[name]["errors"].isin(errors)]
            if len(cells):
                parts += [f"## {title}, {design}", markdown(_spread(cells, digits, rows, columns))]
    if "normality" in summaries:
        parts += ["## Standardised errors", markdown(summaries["normality"].round(3))]
    return "\n\n".join(parts) + "\n"


def troubles(runs: Mapping[str, pd.DataFrame]) -> str:
    """How many replications of each study warned or failed; the saved rows have the texts."""
    return "\n".join(
        f"- {study}: {len(run):,} replications, {run['warnings'].count():,} with warnings, "
        f"{run['failure'].count():,} failed and left out of the means."
        for study, run in runs.items()
    )


def _spread(cells: pd.DataFrame, digits: int, rows: list[str], columns: list[str]) -> pd.DataFrame:
    lines: dict[tuple[object, ...], dict[str, object]] = {}
    cells = cells.sort_values("errors", kind="stable").sort_values(rows[0], kind="stable")
    for cell in cells.to_dict("records"):
        line = lines.setdefault(tuple(cell[key] for key in rows), {key: cell[key] for key in rows})
        heading = " ".join(
            f"{key}={cell[key]}" if key in ("T", "N") else cell[key] for key in columns
        )
        line[heading] = f"{cell['mean']:.{digits}f} ({cell['error']:.{digits + 1}f})"
    return pd.DataFrame(list(lines.values()), dtype=object)


def markdown(table: pd.DataFrame) -> str:
    """A pipe table, with missing values left blank."""
    rows: list[Iterable[Any]] = [table.columns, ["---"] * table.shape[1]]
    rows += table.itertuples(index=False)
    return "\n".join(
        "| " + " | ".join("" if pd.isna(value) else str(value) for value in row) + " |"
        for row in rows
    )
