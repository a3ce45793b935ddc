"""What an estimator hands to the results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mfmodel._arguments import check_choice, check_int
from mfmodel._estimation.loss import Loss
from mfmodel._estimation.problem import Solution
from mfmodel._inference.hac import default_maxlags
from mfmodel._inference.sandwich import COV_TYPES
from mfmodel._messages import DataWarning, name_some, warn
from mfmodel._panel.panel import Panel


@dataclass(frozen=True)
class CovOptions:
    """The kind of standard errors; ``maxlags`` is zero unless it is "hac"."""

    cov_type: str
    maxlags: int


@dataclass(frozen=True)
class Fit:
    """A normalised solution on a panel, and how to measure its uncertainty."""

    panel: Panel
    solution: Solution
    loss: Loss
    cov_options: CovOptions
    n_threads: int | None


def read_cov_options(
    cov_type: str, cov_kwds: Mapping[str, Any] | None, periods: pd.Index
) -> CovOptions:
    """Check the ``cov_type`` and ``cov_kwds`` of a fit."""
    check_choice(cov_type, "cov_type", COV_TYPES)
    if not isinstance(cov_kwds, Mapping | None):
        raise TypeError(f"cov_kwds must be a dict such as {{'maxlags': 4}}; got {cov_kwds!r}.")
    keywords = dict(cov_kwds or {})
    maxlags = keywords.pop("maxlags", default_maxlags(len(periods))) if cov_type == "hac" else 0
    if keywords:
        raise ValueError(
            f"cov_type={cov_type!r} does not take {list(keywords)} in cov_kwds. The only keyword "
            "is 'maxlags', for cov_type='hac'."
        )
    if check_int(maxlags, "maxlags") >= len(periods):
        raise ValueError(f"maxlags must be less than the {len(periods)} periods; got {maxlags}.")
    if cov_type == "hac":
        _check_time_order(periods)
    return CovOptions(cov_type, int(maxlags))


def _check_time_order(periods: pd.Index) -> None:
    ordered = periods.is_monotonic_increasing or periods.is_monotonic_decreasing
    if isinstance(periods, pd.PeriodIndex) or periods.dtype.kind in "Miuf":
        if not ordered:
            raise ValueError("cov_type='hac' needs the periods in order. Use data.sort_index().")
    elif ordered and periods.inferred_type == "string":
        # Long data is sorted by its labels, and the alphabet puts 't10' before 't2'.
        year_first = periods.str.match(r"\d{4}\D{0,2}\d").all()
        if not year_first or periods.str.len().nunique() > 1:
            warn(
                f"cov_type='hac' takes the periods in alphabetical order: {name_some(periods)}. "
                "Label them with dates, periods or numbers to be sure that this is time's order.",
                DataWarning,
            )
