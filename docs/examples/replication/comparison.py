"""Our tables beside the paper's."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from replication.tables import CELL, markdown

FILES = ("trace_ratio.csv", "factor_number.csv")

_PAPER_REPLICATIONS = 500
_TRACE_TOLERANCE = 0.005
_FREQUENCY_TOLERANCE = 0.15


def read_paper(folder: Path) -> pd.DataFrame:
    """Every figure of the paper's six tables, a row each."""
    ratios, counts = (pd.read_csv(folder / name) for name in FILES)
    figures = [
        ratios.rename(columns={"trace_ratio": "paper"}),
        counts.melt(["errors", "c", "T", "N"], var_name="estimator", value_name="paper"),
    ]
    return pd.concat(figures).astype({"c": "Int64"})


def join(summaries: Mapping[str, pd.DataFrame], paper: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Add the paper's figure to each cell, our difference from it, and that one's error.

    The paper gives no Monte Carlo errors. Its spread is taken to be ours, over 500 replications.
    """
    joined = dict(summaries)
    for name in {"accuracy", "counts"} & set(summaries):
        cells = summaries[name].merge(paper, on=CELL, how="left", validate="one_to_one")
        if cells["paper"].isna().any():
            absent = cells.loc[cells["paper"].isna(), CELL].iloc[0].to_dict()
            raise ValueError(f"The files in --paper lack the cell {absent}.")
        joined[name] = cells.assign(
            difference=cells["mean"] - cells["paper"],
            difference_error=cells["error"]
            * np.sqrt(1 + cells["replications"] / _PAPER_REPLICATIONS),
        )
    return joined


def report(joined: Mapping[str, pd.DataFrame]) -> str:
    """An overview of the differences, and every cell that disagrees, as Markdown."""
    parts = ["# Comparison with the paper", "Differences are ours minus the paper's."]
    if "accuracy" in joined:
        parts += _section("Trace ratios", joined["accuracy"], _TRACE_TOLERANCE, 4)
    if "counts" in joined:
        counts = joined["counts"]
        frequencies = counts[counts["estimator"].str.endswith("correct")]
        parts += _section("Frequencies of the right count", frequencies, _FREQUENCY_TOLERANCE, 3)
    return "\n\n".join(parts) + "\n"


def _section(title: str, cells: pd.DataFrame, tolerance: float, digits: int) -> list[str]:
    difference = cells["difference"].round(10)  # a frequency can lie exactly on the tolerance
    cells = cells.assign(below=difference < -tolerance, above=difference > tolerance)
    overview = cells.groupby(["estimator", "errors"], sort=False, as_index=False).agg(
        cells=("mean", "size"),
        ours=("mean", "mean"),
        paper=("paper", "mean"),
        least_difference=("difference", "min"),
        greatest_difference=("difference", "max"),
        greatest_error=("error", "max"),
        below=("below", "sum"),
        above=("above", "sum"),
    )
    columns = [*CELL, "mean", "error", "paper", "difference", "difference_error"]
    apart = cells.loc[cells["below"] | cells["above"], columns]
    return [
        f"## {title}",
        f"`below` and `above` count the cells that differ by more than {tolerance}.",
        markdown(overview.round(digits)),
        f"### Cells that differ by more than {tolerance}",
        markdown(apart.round(digits)) if len(apart) else "None.",
    ]
