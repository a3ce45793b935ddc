"""From a treatment effect's fit to a saved file, and back."""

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
from mfmodel._treatment.slopes import CovariateSlopes
from mfmodel._util.messages import name_some
from mfmodel._util.types import FloatArray


def encode_treatment(fit: TreatmentFit) -> Record:
    """Return what a file holds of the fit. Its arrays are all of floats, positions included."""
    method, cells = fit.method, fit.cells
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
        "params": method.slopes.params,
        "params_cov": _slopes_cov(method),
        "cell_periods": cells.periods.astype(float),
        "cell_units": cells.units.astype(float),
        "cell_columns": cells.columns.astype(float),
        "cell_sizes": cells.sizes.astype(float),
        "cell_placebos": cells.placebos.astype(float),
        "cell_replicates": cells.replicates.astype(float),
    }
    return encode_record(fit, facts, arrays, {})


def _slopes_cov(method: Method) -> FloatArray:
    """Return the slopes' covariance in the data's units, as a file holds it, or raise."""
    cov = method.slopes.cov
    is_float = (cov.diagonal() >= np.finfo(float).tiny) & np.isfinite(cov.diagonal())
    is_lost = (method.slopes.bse > 0) & ~is_float
    if is_lost.any():
        names = method.assignment.data.terms()[is_lost]
        raise ValueError(
            f"The variances of the slopes on {name_some(names)} are beyond the range of floats, so "
            "they cannot be saved. Change those covariates' units and fit again; the results are "
            "right as they are."
        )
    return cov


def decode_treatment(
    record: Record, request: Request, used: UsableData, assignment: Assignment
) -> TreatmentFit:
    """Return the fit that :func:`encode_treatment` wrote."""
    arrays, facts = record.arrays, record.fit
    periods = arrays["cell_periods"].astype(np.intp)
    units = arrays["cell_units"].astype(np.intp)
    cells = Counterfactuals(
        periods=periods,
        units=units,
        predicted=arrays["counterfactual"][assignment.order[periods], units],
        sizes=arrays["cell_sizes"],
        columns=arrays["cell_columns"].astype(np.intp),
        placebos=arrays["cell_placebos"],
        replicates=arrays["cell_replicates"],
    )
    params = arrays["params"]
    method = Method(
        assignment=assignment,
        robust=facts["robust"],
        persistent=facts["persistent"],
        n_factors=facts["count"],
        slopes=CovariateSlopes.of(params, arrays["params_cov"], np.ones(len(params))),
    )
    return TreatmentFit(
        request=request,
        panel=used,
        tuning={},
        cov_options=CovOptions(facts["cov_type"], None),
        n_threads=None,
        method=method,
        cells=cells,
        counterfactual=arrays["counterfactual"],
        cell_weights=arrays["weights"],
        factors=arrays["factors"],
        has_converged=bool(facts["converged"]),
        iterations=facts["n_iter"],
        checked=decode_checks(facts["checks"]),
    )
