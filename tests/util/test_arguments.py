import numpy as np
import pytest

import mfmodel as mf
from mfmodel._util.arguments import check_bool, check_float, check_int


@pytest.mark.parametrize(
    ("check", "value"),
    [
        (check_int, True),
        (check_int, -1),
        (check_float, np.nan),
        (check_float, "1"),
        (check_bool, 1),
    ],
)
def test_an_error_names_the_argument_and_the_value(check, value):
    with pytest.raises((TypeError, ValueError), match=f"^size must be .*; got {value!r}"):
        check(value, "size")


@pytest.mark.parametrize(
    "call",
    [
        lambda data: mf.ModalFactorModel(data, 1).fit().bootstrap(10**10),
        lambda data: mf.ModalFactorModel(data, 1).fit(n_starts=10**10),
        lambda data: mf.QuantileFactorModel(data, 1).fit(n_starts=10**10),
        lambda data: mf.FactorAugmentedRegression(data[0], None, max_lags=10**10),
        lambda data: mf.backtest(data[0], data, {}, horizons=1, max_lags=10**10),
        lambda data: mf.backtest(data[0], data, {}, horizons=range(1, 10**10)),
        lambda data: mf.monte_carlo(lambda seed: 1, 10**10),
        lambda data: mf.monte_carlo(lambda seed: 1, range(10**30)),
    ],
)
def test_counts_that_would_exhaust_the_memory(call):
    with pytest.raises(ValueError, match="at most the limit of 1,000"):
        call(mf.simulate(30, 20, 1).data)
