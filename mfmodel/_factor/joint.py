"""The test that restrictions hold in every series of a factor model."""

import numpy as np

from mfmodel._base.equations import Restrictions
from mfmodel._base.hypotheses import WaldTest
from mfmodel._core.grams import SINGULAR, inverses
from mfmodel._factor.covariance.joint import joint_test
from mfmodel._factor.fit import FactorFit
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn


def test_all_series(fit: FactorFit, restrictions: Restrictions) -> WaldTest:
    """Return the F test that the restrictions hold in all series; see ``joint_test``.

    A series without a standard error is left out, with a warning.
    """
    hypothesis = restrictions.hypothesis
    used = fit.panel.usable.units
    hypothesis.refuse_redundancy()
    if hypothesis.matrix[:, fit.n_regressors :].any():
        raise ValueError(
            f"Cannot test {hypothesis} in all series: a factor is chosen to fit them, so it "
            "would always be significant. Pass unit= for one series, or see selection for the "
            "number of factors."
        )
    contrasts = restrictions.weights[used] @ fit.panel.terms(len(fit.terms)).matrices
    with fit.threads():
        own = contrasts @ fit.inference.own_covariances @ contrasts.swapaxes(1, 2)
    # A series that is fitted exactly has only the errors that all share. An inverse is NaN unless
    # its matrix is positive definite.
    own_beyond_rounding = own - SINGULAR * restrictions.covariances[used]
    has_own_errors = ~np.isnan(inverses(own_beyond_rounding)[:, 0, 0])
    has_covariance = ~np.isnan(restrictions.precisions[used, 0, 0])
    tested = has_own_errors & has_covariance
    title = f"{hypothesis} in {tested.sum():,} series"
    if not tested.all():
        failed = fit.panel.series[~tested]
        warn(
            f"The test leaves out {count_of(len(failed), 'series')} without a standard error: "
            f"{name_some(failed)}.",
            InferenceWarning,
        )
    if not tested.any():
        return WaldTest(title, np.nan, np.nan, np.nan)
    with fit.threads():
        distances = restrictions.distances[used]
        statistic, df_num, df_denom = joint_test(fit.inference, contrasts, distances, tested)
    return WaldTest(title, statistic, df_num, df_denom)
