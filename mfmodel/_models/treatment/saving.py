"""From a treatment effect's fit to a saved file, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from mfmodel._core.problem import Estimate, Solution
from mfmodel._data.panel.labels import UsableData
from mfmodel._inference.gaps import Counterfactuals
from mfmodel._models.results.cov_options import CovOptions
from mfmodel._models.results.fit import Request
from mfmodel._models.results.records import decode_checks, encode_checks, encode_record
from mfmodel._models.treatment.design import Assignment
from mfmodel._models.treatment.fit import TreatmentFit
from mfmodel._models.treatment.fitting import Method, two_way_problem
from mfmodel._output.storage.record import Record

_POSITIONS, _NUMBERS = ("periods", "units", "columns"), ("sizes", "placebos", "replicates")


def encode_treatment(fit: TreatmentFit) -> Record:
    method, cells = fit.method, vars(fit.cells)
    facts = {
        "n_iter": fit.solution.n_iterations,
        "robust": method.robust,
        "persistent": method.persistent,
        "count": method.n_factors,
        "checks": encode_checks(fit.checks),
    }
    arrays = {
        "treatment": method.assignment.treatment,
        "counterfactual": fit.counterfactual,
        "weights": fit.cell_weights,
        "params": method.slopes,
        "params_cov": method.slopes_cov,
        **{f"cell_{name}": cells[name].astype(float) for name in (*_POSITIONS, *_NUMBERS)},
    }
    return encode_record(fit, facts, arrays, {})


def decode_treatment(
    record: Record, request: Request, used: UsableData, given: Assignment
) -> TreatmentFit:
    arrays, facts = record.arrays, record.fit
    parts: dict[str, Any] = {name: arrays[f"cell_{name}"].astype(np.intp) for name in _POSITIONS}
    parts |= {name: arrays[f"cell_{name}"] for name in _NUMBERS}
    predicted = arrays["counterfactual"][given.order[parts["periods"]], parts["units"]]
    persistent, slopes = facts["persistent"], arrays["params"]
    estimate = Estimate.zero(two_way_problem(arrays["data"]), facts["n_factors"])
    history = np.broadcast_to(np.nan, facts["n_iter"] + 1)  # the file has its length alone
    return TreatmentFit(
        request,
        used,
        Solution(replace(estimate, factors=arrays["factors"]), history, bool(facts["converged"])),
        {},
        CovOptions(facts["cov_type"], None),
        None,
        Method(given, facts["robust"], persistent, facts["count"], slopes, arrays["params_cov"]),
        Counterfactuals(predicted=predicted, **parts),
        arrays["counterfactual"],
        arrays["weights"],
        decode_checks(facts["checks"]),
    )
