"""From a treatment effect's fit to a saved file, and back."""

from typing import Any

import numpy as np

from mfmodel._base.cov_options import CovOptions
from mfmodel._base.fit import Request
from mfmodel._base.records import decode_checks, encode_checks, encode_record
from mfmodel._data.panel.labels import UsableData
from mfmodel._output.storage.record import Record
from mfmodel._treatment.counterfactuals import Counterfactuals
from mfmodel._treatment.design import Assignment
from mfmodel._treatment.fit import TreatmentFit
from mfmodel._treatment.fitting import Method

_POSITIONS, _NUMBERS = ("periods", "units", "columns"), ("sizes", "placebos", "replicates")


def encode_treatment(fit: TreatmentFit) -> Record:
    method, cells = fit.method, vars(fit.cells)
    facts = {
        "n_factors": fit.factors.shape[1],
        "n_iter": fit.n_iterations,
        "robust": method.robust,
        "persistent": method.persistent,
        "count": method.n_factors,
        "checks": encode_checks(fit.checks),
    }
    arrays = {
        "factors": fit.factors,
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
    method = Method(
        given, facts["robust"], persistent, facts["count"], slopes, arrays["params_cov"]
    )
    return TreatmentFit(
        request=request,
        panel=used,
        tuning={},
        cov_options=CovOptions(facts["cov_type"], None),
        n_threads=None,
        method=method,
        cells=Counterfactuals(predicted=predicted, **parts),
        counterfactual=arrays["counterfactual"],
        cell_weights=arrays["weights"],
        factors=arrays["factors"],
        has_converged=bool(facts["converged"]),
        iterations=facts["n_iter"],
        checked=decode_checks(facts["checks"]),
    )
