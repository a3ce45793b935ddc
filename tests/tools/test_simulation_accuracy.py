"""trace_ratio against the paper's formula."""

import numpy as np
import pandas as pd
import pytest

import mfmodel as mf


@pytest.fixture
def pair():
    rng = np.random.default_rng(0)
    true = pd.DataFrame(
        rng.normal(1, size=(30, 3)), pd.period_range("2000Q1", periods=30, freq="Q")
    )
    return true.iloc[:, :2] + rng.normal(size=(30, 2)), true


def formula(estimated, true):
    estimated, true = np.asarray(estimated), np.asarray(true)
    projector = estimated @ np.linalg.inv(estimated.T @ estimated) @ estimated.T
    return pytest.approx(np.trace(true.T @ projector @ true) / np.trace(true.T @ true))


def test_the_papers_formula(pair):
    estimated, true = pair
    assert mf.trace_ratio(estimated, true) == formula(estimated, true)
    assert mf.trace_ratio(estimated[0], true[1].tolist()) == formula(estimated[[0]], true[[1]])
    assert mf.trace_ratio(estimated.astype("Float64"), true) == formula(estimated, true)
    assert 1 - 1e-12 < mf.trace_ratio(true, true) <= 1


def test_only_the_span_of_the_estimates_matters(pair):
    estimated, true = pair
    values = estimated.to_numpy()
    for same in (values @ [[1, 2], [-3, 1]], values * [1e-20, 1e20], values[:, [0, 1, 1]]):
        assert mf.trace_ratio(same, true) == formula(estimated, true)


def test_pandas_objects_are_matched_by_label_and_arrays_by_position(pair):
    estimated, true = pair
    backwards = estimated.iloc[::-1]
    assert mf.trace_ratio(backwards, true) == formula(estimated, true)
    assert mf.trace_ratio(backwards.to_numpy(), true) == formula(backwards, true)


def test_periods_that_are_nan_or_absent_are_left_out_aloud(pair):
    estimated, true = pair
    incomplete = estimated.copy()
    incomplete.iloc[1, 0] = np.nan
    before = incomplete.copy()
    with pytest.warns(mf.DataWarning, match="3 periods of 30 .*2000Q2"):
        ratio = mf.trace_ratio(incomplete.iloc[1:], true.iloc[:-1])
    assert ratio == formula(estimated.iloc[2:-1], true.iloc[2:-1])
    pd.testing.assert_frame_equal(incomplete, before)
    with pytest.warns(mf.DataWarning, match="1 period of 30"):
        ratio = mf.trace_ratio(np.ma.masked_equal(incomplete.fillna(-99).to_numpy(), -99), true)
    assert ratio == formula(estimated.drop(true.index[1]), true.drop(true.index[1]))


def test_no_factors(pair):
    estimated, true = pair
    assert mf.trace_ratio(estimated[[]], true) == 0
    assert mf.trace_ratio(np.zeros((30, 2)), true) == 0
    with pytest.warns(mf.DataWarning, match="true has no factor"):
        assert np.isnan(mf.trace_ratio(estimated, true[[]]))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda x: x.to_numpy().T, ValueError, r"\(2, 30\) and \(30, 3\)"),
        (lambda x: x.reset_index(drop=True), ValueError, "share no period.*pass arrays"),
        (lambda x: x.iloc[[0, 0, 1]], ValueError, "repeated"),
        (lambda x: x * np.nan, ValueError, "no period in which both"),
        (lambda x: x * np.inf, ValueError, "estimated has infinite"),
        (lambda x: x.assign(name="a"), TypeError, "estimated must hold real.*'name'"),
        (lambda x: object(), ValueError, "results.factors"),
    ],
)
def test_bad_input_is_named(pair, change, error, message):
    with pytest.raises(error, match=message):
        mf.trace_ratio(change(pair[0]), pair[1])
