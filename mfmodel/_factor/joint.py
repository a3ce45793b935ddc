"""The test that restrictions hold in every series of a factor model."""

import numpy as np

from mfmodel._base.equations import Restrictions
from mfmodel._base.hypotheses import WaldTest
from mfmodel._core.grams import SINGULAR, inverses
from mfmodel._factor.covariance.joint import joint_test
from mfmodel._factor.fit import FactorFit
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn


def test_all_series(fit: FactorFit, found: Restrictions) -> WaldTest:
    hypothesis, used = found.hypothesis, fit.panel.usable.units
    hypothesis.refuse_redundancy()
    if hypothesis.matrix[:, fit.n_regressors :].any():
        raise ValueError(
            f"Cannot test {hypothesis} in all series: a factor is chosen to fit them, so it "
            "would always be significant. Pass unit= for one series, or see selection for the "
            "number of factors."
        )
    contrasts = found.weights[used] @ fit.panel.terms(len(fit.terms))[0]
    with fit.threads():
        own = contrasts @ fit.inference.own_covariances @ contrasts.swapaxes(1, 2)
    # A series that is fitted exactly has only the errors that all share.
    tested = ~np.isnan(inverses(own - SINGULAR * found.covariances[used])[:, 0, 0])
    tested &= ~np.isnan(found.precisions[used, 0, 0])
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
        outcome = joint_test(fit.inference, contrasts, found.distances[used], tested)
    return WaldTest(title, *outcome)
