"""What makes the whole call quick changes no answer."""

import numpy as np
import pandas as pd
import pytest

import mfmodel as mf
from mfmodel._core import tuning
from mfmodel._factor import counter, summary
from mfmodel._factor.covariance import scores


@pytest.mark.parametrize("rule", ["auto", "gap", "ic"])
@pytest.mark.parametrize("method", ["auto", "amem"])
def test_the_counts_that_a_fit_hands_on_are_those_of_a_fresh_model(rule, method):
    data = mf.simulate(60, 50, strengths=[3, 1, 0.7], missing=0.05).data
    used = mf.ModalFactorModel(data, rule)
    used.fit().summary()
    fresh = mf.ModalFactorModel(data, rule)
    actual, expected = (model.fit(method=method).selection for model in (used, fresh))
    pd.testing.assert_frame_equal(actual.table, expected.table)
    assert actual.choices.equals(expected.choices)
    untouched = mf.ModalFactorModel(data, rule).select_n_factors(ic_penalty=0.03)
    pd.testing.assert_frame_equal(used.select_n_factors(ic_penalty=0.03).table, untouched.table)


def test_editing_a_selection_does_not_reach_the_next():
    model = mf.ModalFactorModel(mf.simulate(50, 40, 2).data, "ic", max_factors=4)
    table = model.fit().selection.table
    table["objective"] = 0.0
    assert model.select_n_factors().table["objective"].min() > 0


def test_a_large_panels_summary_says_where_the_other_rules_are(monkeypatch):
    data = mf.simulate(60, 50).data
    ordinary = mf.ModalFactorModel(data).fit()
    assert "chosen by" in str(ordinary.summary())
    for module in (summary, counter):
        monkeypatch.setattr(module, "MOST_COMPARED", 1000)
    large = mf.ModalFactorModel(data).fit()
    text = " ".join(str(large.summary()).split())
    assert "chosen by" not in text
    assert "3 (auto)" in text
    assert "select_n_factors()" in text
    pd.testing.assert_frame_equal(large.selection.table, ordinary.selection.table)
    assert "chosen by" in str(mf.ModalFactorModel(data, "ic").fit().summary())


# Beyond 512 series a sample of them is set against the rest, and rounding can change that sample.
@pytest.mark.parametrize(("n_units", "rtol"), [(100, 1e-3), (600, 1e-2)])
def test_scores_in_half_precision_give_the_same_standard_errors(n_units, rtol, monkeypatch):
    data = mf.simulate(60, n_units, 2, errors="D3").data * np.geomspace(1e-8, 1e8, n_units)
    exact = mf.ModalFactorModel(data, 2).fit().factors_bse
    monkeypatch.setattr(scores, "_COMPACT_FROM", 0)
    compact = mf.ModalFactorModel(data, 2).fit().factors_bse
    assert not compact.equals(exact)
    np.testing.assert_allclose(compact, exact, rtol=rtol)


@pytest.mark.parametrize("strengths", [[], [1, 1, 1], [3, 1, 0.1], [0.15, 0.15]], ids=str)
def test_a_krylov_space_gives_the_exact_spectrums_count(strengths, monkeypatch):
    data = mf.simulate(640, 640, len(strengths), strengths=strengths or None).data
    quick = mf.ModalFactorModel(data).fit()
    monkeypatch.setattr(tuning, "GRAM_UP_TO", 640)
    assert len(strengths) <= quick.n_factors == mf.ModalFactorModel(data).fit().n_factors


def test_a_large_whole_call_is_the_same_on_any_number_of_threads():
    data = mf.simulate(700, 1600, missing=0.02).data
    serial, threaded = (mf.ModalFactorModel(data).fit(n_threads=count) for count in (1, 3))
    assert serial.n_factors == 3
    for name in ("params", "bse", "factors", "factors_bse"):
        assert getattr(serial, name).equals(getattr(threaded, name))
