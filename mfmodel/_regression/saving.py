"""From a panel regression's fit to a saved file, and back."""

import numpy as np

from mfmodel._base.cov_options import CovOptions
from mfmodel._base.equations import Equations
from mfmodel._base.fit import Request
from mfmodel._base.records import decode_checks, encode_checks, encode_record
from mfmodel._core.problem import Estimate, Solution
from mfmodel._data.panel.labels import UsableData
from mfmodel._output.storage.record import Record
from mfmodel._regression.fit import RegressionFit


def encode_regression(fit: RegressionFit) -> Record:
    """Return what a file holds of the fit. Arrays are laid out over all periods and units."""
    panel, slopes, options = fit.panel, fit.slopes, fit.cov_options
    facts = {
        "n_factors": fit.estimate.n_factors,
        "n_iter": fit.n_iterations,
        "clusters": options.clusters,
        "groups": None if options.groups is None else options.groups.tolist(),
        "maxlags": options.maxlags,
        "checks": encode_checks(fit.checks),
    }
    arrays = {
        "factors": panel.all_periods(fit.estimate.factors),
        "params": slopes.params[0],
        "params_cov": slopes.covariances[0],
        "params_sizes": slopes.sizes[0],
        "params_df": slopes.df[0],
        "unit_slopes": panel.all_units(fit.estimate.slopes),
        "loadings": panel.all_units(fit.estimate.loadings),
        "entity_effects": fit.entity_effects,
        "entity_trends": panel.all_units(fit.estimate.shared_slopes[:, 1:]),
        "time_effects": fit.time_effects,
        "weights": panel.all_cells(fit.cell_weights),
    }
    return encode_record(fit, facts, arrays, {})


def decode_regression(record: Record, request: Request, used: UsableData) -> RegressionFit:
    """Return the fit that :func:`encode_regression` wrote."""
    arrays, facts, settings = record.arrays, record.fit, request.settings
    periods, units = used.usable.periods, used.usable.units
    # The file has zeros for effects that the model lacks, where an estimate has no column.
    entity_effects = arrays["entity_effects"][:, None][:, : int(settings["entity_effects"])]
    time_effects = arrays["time_effects"][:, None][:, : int(settings["time_effects"])]
    estimate = Estimate(
        factors=arrays["factors"][periods],
        loadings=arrays["loadings"][units],
        slopes=arrays["unit_slopes"][units],
        shared_slopes=np.hstack([entity_effects, arrays["entity_trends"]])[units],
        pooled_slopes=np.empty(0),
        time_effects=time_effects[periods],
    )
    history = np.broadcast_to(np.nan, facts["n_iter"] + 1)  # the file has its length alone
    groups = None if facts["groups"] is None else np.array(facts["groups"])
    options = CovOptions(
        cov_type=facts["cov_type"],
        maxlags=facts["maxlags"],
        groups=groups,
        clusters=facts["clusters"],
    )
    slopes = Equations(
        terms=used.data.terms(),
        params=arrays["params"][None],
        covariances=arrays["params_cov"][None],
        sizes=arrays["params_sizes"][None],
        df=arrays["params_df"][None],
    )
    return RegressionFit(
        request=request,
        panel=used,
        tuning=facts,
        cov_options=options,
        n_threads=None,
        solution=Solution(estimate, history, bool(facts["converged"])),
        slopes=slopes,
        cell_weights=arrays["weights"][np.ix_(periods, units)],
        checked=decode_checks(facts["checks"]),
    )
