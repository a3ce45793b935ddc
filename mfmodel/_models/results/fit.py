"""What an estimator hands to the results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from mfmodel._core.loss import Loss
from mfmodel._core.problem import Problem, Solution
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.panel.panel import Panel
from mfmodel._inference.hac import default_maxlags
from mfmodel._inference.sandwich import COV_TYPES
from mfmodel._models.results.selection import FactorSelection
from mfmodel._time.spacing import check_order
from mfmodel._util.arguments import check_choice, check_int


@dataclass(frozen=True)
class CovOptions:
    """The kind of standard errors; ``maxlags`` is zero unless it is "hac"."""

    cov_type: str
    maxlags: int


@dataclass(frozen=True)
class Request:
    """What the user asked for: the kind of model, its checked arguments, and any formula."""

    kind: str
    settings: Mapping[str, Any]
    formula: FormulaSpec | None


@dataclass(frozen=True)
class Fit:
    """All that results know: a normalised solution, and how to measure its uncertainty.

    ``tuning`` is what the fit settled, from which its model makes the loss again after loading.
    ``select`` compares numbers of factors.
    """

    request: Request
    panel: Panel
    solution: Solution
    tuning: Mapping[str, Any]
    loss: Loss
    cov_options: CovOptions
    n_threads: int | None
    select: Callable[[], FactorSelection]

    @cached_property
    def problem(self) -> Problem:
        """The panel's problem, with the scales and the prior of the solution."""
        return self.panel.problem.weighed(self.solution.scales, self.solution.prior)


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
        check_order(periods, "cov_type='hac'")
    return CovOptions(cov_type, int(maxlags))
