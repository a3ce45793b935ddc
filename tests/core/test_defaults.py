"""The automatic bandwidth and count: a quick part of tests/benchmarks/accuracy.py."""

import tracemalloc

import numpy as np
import pytest
from helpers import studies
from helpers.studies import average

import mfmodel as mf


@pytest.mark.parametrize("errors", ["t1", "t3", "D3", "skew3.0"])
def test_the_automatic_bandwidth_matches_the_papers_best(errors):
    ratios = average(studies.bandwidth, 10, errors, (60, 60))
    assert ratios["auto"] > ratios.drop("auto").max() - 0.003


@pytest.mark.parametrize("rule", ["auto", "cv"])
def test_skewed_errors_get_a_narrower_bandwidth_than_normal_ones(rule):
    skewed, normal = (
        mf.ModalFactorModel(mf.simulate(errors=errors).data, 3, bandwidth=rule, standardize=False)
        for errors in ("skew3.0", "normal")
    )
    assert skewed.fit().bandwidth < 0.6 * normal.fit().bandwidth


def test_cross_validation_is_accurate_in_any_units():
    ratios = average(studies.bandwidth, 5, "t1", (60, 60), rule="cv")
    assert ratios["cv"] > ratios["c=5"] - 0.005


def test_a_narrow_bandwidth_warns():
    with pytest.warns(mf.SpecificationWarning, match="few cells carry weight"):
        mf.ModalFactorModel(mf.simulate().data * 100, 3, standardize=False, bandwidth=2.5).fit()


def test_sensitivity_to_the_bandwidth():
    data = mf.simulate(errors="t2").data
    results = mf.ModalFactorModel(data, 3, **studies.PLAIN).fit()
    table = results.bandwidth_sensitivity([1, 2])
    wider = mf.ModalFactorModel(data, 3, bandwidth=2 * results.bandwidth).fit()
    assert table.objective.tolist() == pytest.approx([results.objective, wider.objective])
    assert table.mean_weight[2] == pytest.approx(wider.weights.mean(axis=None))
    expected = [1, mf.trace_ratio(wider.factors, results.factors)]
    assert table.trace_ratio.tolist() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("size", "strengths", "design"),
    [
        ((60, 60), (1, 1, 1), {"errors": "t1"}),
        ((60, 60), (1, 1, 1), {"errors": "skew3.4"}),
        ((100, 100), (1, 1, 1), {"errors": "D3"}),
        ((60, 60), (3, 1, 0.5), {}),
        ((60, 60), (1,), {}),
        ((60, 60), (1,) * 6, {}),
        ((60, 60), (), {"errors": "skew3.0"}),
        ((40, 600), (1, 1, 1), {"unequal_scales": True}),
        ((600, 40), (1, 1, 1), {"factor_ar": 0.8}),
        ((60, 60), (1, 1, 1), {"missing": 0.2}),
        ((60, 60), (1, 1, 1), {"twins": 3}),
        ((500, 60), (1, 1), {"twins": 1}),
        ((300, 300), (), {"twins": 4}),
    ],
)
def test_the_automatic_count(size, strengths, design):
    assert average(studies.count, 20, size, strengths, **design)["right"] >= 0.85


@pytest.mark.parametrize("size", [(40, 30_000), (30_000, 40), (650, 650)])
def test_the_count_of_large_panels(size):
    assert studies.count(0, size, (1, 1, 0.5))["right"]


def test_a_panel_with_every_series_twice_keeps_its_count():
    data = mf.simulate(100, 60, strengths=(1, 0.5)).data.to_numpy()
    assert mf.ModalFactorModel(np.hstack([data, data])).fit().n_factors == 2


def test_a_block_of_nearly_equal_series_is_a_factor():
    rng = np.random.default_rng(0)
    data = np.repeat(rng.normal(size=(100, 6)), 10, axis=1) + 0.3 * rng.normal(size=(100, 60))
    assert mf.ModalFactorModel(data).fit().n_factors == 6


@pytest.mark.parametrize("size", [(100, 100), (50, 400), (700, 650)])
def test_repeated_periods_are_no_factor(size):
    data = mf.simulate(*size, 2).data
    holidays, stale = data.copy(), data.copy()
    holidays.iloc[::12] = 0.0
    stale.iloc[-3:] = np.nan
    for panel in (holidays, stale.ffill()):
        assert mf.ModalFactorModel(panel).fit().n_factors == 2


def test_a_volatile_period_is_no_factor():
    data = mf.simulate(100, 300, 1).data
    data.iloc[50] *= 20
    assert mf.ModalFactorModel(data).fit().n_factors == 1


@pytest.mark.parametrize("intercept", [True, False])
def test_no_factors_is_a_fit_that_says_so(intercept):
    data = mf.simulate(60, 50, 0).data
    results = mf.ModalFactorModel(data, intercept=intercept).fit()
    assert results.factors.shape == results.factors_bse.shape == (60, 0)
    assert results.converged
    assert (results.common == 0).all(axis=None)
    assert results.transform(data.iloc[:3]).shape == (3, 0)
    assert "No common factors were found" in str(results.summary())
    assert "No common factors were found" in str(results.summary(full=True))


@pytest.mark.parametrize(
    ("rule", "n_true", "limit"),
    [("auto", 12, 8), ("gap", 3, 2), ("cv", 3, 2), ("rank", 3, 2), ("ic", 3, 1)],
)
def test_a_choice_at_the_limit_warns(rule, n_true, limit):
    model = mf.ModalFactorModel(mf.simulate(n_factors=n_true).data, rule, max_factors=limit)
    with pytest.warns(mf.SpecificationWarning, match="Raise max_factors"):
        assert model.fit().n_factors == limit
    with pytest.warns(mf.SpecificationWarning, match="Raise max_factors"):
        assert model.select_n_factors().n_factors == limit


def test_penalties_can_be_overridden():
    model = mf.ModalFactorModel(mf.simulate(strengths=(3, 1, 0.5)).data)
    assert model.select_n_factors().choices.to_dict() == {"auto": 3, "gap": 3, "ic": 2, "rank": 1}
    table = model.select_n_factors().table
    choices = model.select_n_factors(ic_penalty=1.0, rank_threshold=table.eigenvalue[5]).choices
    assert choices.to_dict() == {"auto": 3, "gap": 3, "ic": 1, "rank": 4}


@pytest.mark.parametrize("rule", ["auto", "gap", "ic", "rank"])
def test_a_chosen_count_gives_the_fit_of_that_count(rule):
    data = mf.simulate(missing=0.1).data
    chosen = mf.ModalFactorModel(data, rule).fit()
    assert chosen.selection.n_factors == chosen.n_factors
    fixed = mf.ModalFactorModel(data, chosen.n_factors).fit()
    np.testing.assert_array_equal(chosen.factors, fixed.factors)


def test_a_tiny_panel_warns_of_the_automatic_count():
    with pytest.warns(mf.SpecificationWarning, match="Give n_factors as a number"):
        mf.ModalFactorModel(mf.simulate(80, 6, 0).data).fit()


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_counts_of_published_panels(shared):
    macro = mf.read_fred(shared / "data" / "FRED-QD_2019m09.csv").loc["1960Q1":]
    industries = mf.read_panel(shared / "data" / "49_Industry_Portfolios.CSV", table=0)
    assert 2 <= mf.ModalFactorModel(macro).fit().n_factors <= 6
    assert 1 <= mf.ModalFactorModel(industries).fit().n_factors <= 6


def test_a_modal_fit_and_its_summary_copy_the_panel_once():
    data = mf.simulate(1500, 1500, 1).data
    str(mf.ModalFactorModel(data.iloc[:30, :30]).fit().summary())  # its imports do not count
    tracemalloc.start()
    results = mf.ModalFactorModel(data).fit(n_threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    str(results.summary())
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 1 < kept / (8 * data.size) < 1.5 and peak / (8 * data.size) < 1.9
