"""Reproduce the simulations of Sun and Tu, "Factors in Fashion" (section 4 and supplement).

Writes the six tables (tables.md), every cell with its Monte Carlo error (accuracy.csv,
counts.csv), the histograms of standardised estimates and the figure of intervals. Replications are
saved as they finish: run the same command again to resume, or with more replications to extend.
After a change of version, use a new folder. The figures need matplotlib.

With --paper, comparison.md lists the cells that disagree. That folder holds trace_ratio.csv
(errors, estimator, c, T, N, trace_ratio) and factor_number.csv (errors, c, T, N, rank_mean,
rank_correct, ic_mean, ic_correct).
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from replication import comparison, experiments, figures, tables
from replication.store import run_study

ESTIMATORS = ("modal", "pca", "median")
STUDIES = (*ESTIMATORS, "count", "normality")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run what the output folder lacks, then write the reports."""
    options = _parse(arguments)
    paper = comparison.read_paper(options.paper) if options.paper else None
    runs = {study: _run(study, options) for study in STUDIES if study in options.studies}

    summaries = {}
    if estimators := {study: runs[study] for study in ESTIMATORS if study in runs}:
        summaries["accuracy"] = tables.summarize_accuracy(estimators)
    if "count" in runs:
        summaries["counts"] = tables.summarize_counts(runs["count"])
    if "normality" in runs:
        summaries["normality"] = tables.summarize_normality(runs["normality"])
        figures.histograms(runs["normality"]).savefig(options.output / "histograms.png")
        figures.intervals(options.sizes).savefig(options.output / "intervals.png")

    reports = {"tables.md": tables.report(summaries, runs)}
    if paper is not None:
        summaries = comparison.join(summaries, paper)
        reports["comparison.md"] = comparison.report(summaries)
    for name, summary in summaries.items():
        summary.to_csv(options.output / f"{name}.csv", index=False)
    for name, text in reports.items():
        (options.output / name).write_text(text, encoding="utf-8")
    print(tables.troubles(runs))
    print(f"Wrote {' and '.join(reports)} in {options.output}.")


def _run(study: str, options: argparse.Namespace) -> pd.DataFrame:
    if study == "normality":
        grid, n_replications = {"size": options.sizes}, options.normality_replications
    else:
        grid = {"errors": options.errors, "n_periods": options.sizes, "n_units": options.sizes}
        n_replications = options.replications
    if study not in ("pca", "median"):
        grid["c"] = experiments.CONSTANTS
    experiment = getattr(experiments, study)
    return run_study(
        experiment, grid, n_replications, options.output / "replications", options.jobs
    )


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("output", type=Path, help="folder for the replications and the reports")
    add("--replications", type=_several, default=500, help="in each table cell (default 500)")
    add("--normality-replications", type=_several, default=1000, help="(default 1000)")
    add("--paper", type=Path, help="folder with the paper's trace_ratio.csv and factor_number.csv")
    add("--jobs", type=int, default=1, help="worker processes; -1 for all cores (default 1)")
    subsets = {"studies": STUDIES, "errors": experiments.ERRORS, "sizes": experiments.SIZES}
    for name, choices in subsets.items():
        kind = type(choices[0])
        add(f"--{name}", nargs="+", type=kind, choices=choices, default=choices, help="only these")
    options = parser.parse_args(arguments)
    for name, choices in subsets.items():
        setattr(options, name, [choice for choice in choices if choice in getattr(options, name)])
    if options.paper:
        for name in comparison.FILES:
            if not (options.paper / name).is_file():
                parser.error(f"--paper must name a folder with {name}; got {options.paper}")
    return options


def _several(text: str) -> int:
    if not text.isdecimal() or int(text) < 2:
        raise argparse.ArgumentTypeError(f"a Monte Carlo error needs at least 2; got {text}")
    return int(text)


if __name__ == "__main__":
    main()
