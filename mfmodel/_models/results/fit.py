"""What an estimator hands to the results."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mfmodel._core.identification import normalize
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Problem, Solution
from mfmodel._core.rotation import Rotation
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.panel.panel import Panel
from mfmodel._inference.covariances import Inference
from mfmodel._models.results.cov_options import CovOptions
from mfmodel._models.results.selection import FactorSelection
from mfmodel._runtime.threads import use_threads
from mfmodel._time.spacing import time_order
from mfmodel._util.types import IntArray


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
    ``select`` compares numbers of factors. The solution has had any ``rotation`` already.
    """

    request: Request
    panel: Panel
    solution: Solution
    tuning: Mapping[str, Any]
    loss: Loss
    cov_options: CovOptions
    n_threads: int | None
    select: Callable[[], FactorSelection]
    rotation: Rotation | None = None

    @cached_property
    def problem(self) -> Problem:
        """The panel's problem, with the scales and the prior of the solution."""
        return self.panel.problem.weighed(self.solution.scales, self.solution.prior)

    @cached_property
    def times(self) -> IntArray:
        """Each usable period's rank in time."""
        return np.argsort(time_order(self.panel.data.table.index[self.panel.usable.periods], True))

    @cached_property
    def inference(self) -> Inference:
        """The uncertainty of the estimate, as it was before any rotation."""
        options, estimate = self.cov_options, self.solution.estimate
        return Inference(
            self.problem,
            normalize(self.problem, estimate) if self.rotation else estimate,
            self.loss,
            options.cov_type,
            self.panel.usable.periods if options.cov_type == "hac" else self.times,
            options.maxlags,
            None if options.groups is None else options.groups[self.panel.usable.units],
        )

    def threads(self) -> AbstractContextManager[None]:
        """Hold the threads that the fit was allowed."""
        return use_threads(self.n_threads, self.panel.data.table.values.size)
