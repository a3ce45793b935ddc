"""The checks that only a factor model has: of its filled values and its standard errors."""

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._core.spread import centers_and_scales
from mfmodel._data.panel.labels import UsableData
from mfmodel._factor.covariance.covariances import Inference
from mfmodel._util.messages import DataWarning, InferenceWarning, warn
from mfmodel._util.types import FloatArray

_CORRELATED = 0.15  # an autocorrelation beyond chance in a panel of ordinary length
_WILD_FILL = 2.0  # times the furthest cell that was seen
_WIDER = 1.2  # takes a 95% interval's coverage to 90%


def warn_of_outlying_fills(panel: UsableData, filled: FloatArray) -> None:
    """Missing cells let unshrunk factors and loadings run away, where no seen cell holds them."""
    table = panel.data.table
    if table.complete:
        return
    with np.errstate(all="ignore"):
        centers, scales, _ = centers_and_scales(table.values)
        seen, sizes = (np.abs(one - centers) / scales for one in (table.values, filled))
        furthest = np.fmax(np.fmax.reduce(seen, axis=0), np.fmax.reduce(seen, axis=1)[:, None])
    if (wild := np.isnan(table.values) & (sizes > _WILD_FILL * furthest)).any():
        warn(
            f"Filled values lie far beyond all that was seen in their series and their period, in "
            f"{table.describe(wild)}. Unless a trend explains that, the holes leave those factors "
            "or loadings loose. Use fewer factors, or ModalFactorModel with its shrinkage.",
            DataWarning,
        )


def serial_check(inference: Inference) -> Check:
    figure = float(np.median(inference.autocorrelations[:, 0]))
    fault = (
        f"The errors are serially correlated (median {figure:.2f} at one lag). Use "
        "cov_type='robust' or cov_type='hac' for the standard errors of loadings and slopes."
    )
    failed = inference.maxlags == 0 and figure > _CORRELATED
    tested = "the errors' median autocorrelation, which cov_type must allow for"
    return Check("serial correlation", tested, figure, fault * failed, InferenceWarning)


def cross_check(inference: Inference) -> Check:
    figure = float(np.linalg.eigvals(inference.effect).real.max(initial=1.0))
    fault = (
        "The errors are correlated across series, which makes the factors' standard errors up to "
        f"{figure:.1f} times as large. Use cov_type='robust'."
    )
    failed = inference.cov_type != "robust" and figure > _WIDER
    tested = "how much it widens a factor's interval, which cov_type must allow for"
    return Check("cross-series correlation", tested, figure, fault * failed, InferenceWarning)
