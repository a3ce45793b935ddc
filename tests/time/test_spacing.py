import pandas as pd
import pytest

from mfmodel._time.spacing import check_no_skips, check_spacing, label_after

QUARTERS = pd.period_range("2000Q1", periods=8, freq="Q")
CLOCKS = [QUARTERS, QUARTERS.to_timestamp(), pd.Index(range(1990, 2030, 5))]


@pytest.mark.parametrize("periods", CLOCKS)
def test_formulas_and_forecasts_refuse_the_same_absent_period(periods):
    check_spacing(periods, {}, "lag")
    check_no_skips(periods, "y")
    with pytest.raises(ValueError, match="lag needs evenly spaced"):
        check_spacing(periods.delete(3), {}, "lag")
    with pytest.raises(ValueError, match="y skips"):
        check_no_skips(periods.delete(3), "y")


@pytest.mark.parametrize("periods", CLOCKS)
def test_labels_go_on_past_the_end(periods):
    assert label_after(periods[:5], 3, 4) == periods[7]


def test_a_market_closure_is_the_absence_that_is_named():
    closed = pd.bdate_range("2019-04-29", "2019-05-06")
    days = pd.bdate_range("2019-01-01", "2019-12-31").drop(closed)
    with pytest.raises(ValueError, match="2019-04-26 is followed by 2019-05-07"):
        check_spacing(days, {}, "diff()")
