"""The automatic count beyond the gap rule's reach, and the count by hidden cells."""

import numpy as np
import pandas as pd
import pytest
from helpers import panels
from helpers.crossed import Design

import mfmodel as mf
from mfmodel._core.bounded_scores import BoundedScores
from mfmodel._core.cells import Cells
from mfmodel._core.count.pilots import NestedPilot
from mfmodel._core.problem import Estimate, Problem


def count(data, rule="auto", **settings):
    return mf.ModalFactorModel(data, rule, **settings).fit().n_factors


def test_the_automatic_count_may_exceed_eight():
    results = mf.ModalFactorModel(mf.simulate(120, 100, 12).data).fit()
    assert results.n_factors == results.selection.n_factors == 12
    assert results.model.select_n_factors().max_factors == 13  # and gives no warning of a limit
    assert ["12", "auto"] in [line.split() for line in str(results.summary()).splitlines()]


def test_a_spectrum_without_a_gap_has_a_steady_count():
    data = mf.simulate(200, 150, strengths=np.arange(1, 31) ** -0.75, errors="normal").data
    counts = [count(data.sample(frac=0.95, random_state=seed)) for seed in range(5)]
    assert min(counts) >= 3 and np.ptp(counts) <= 2  # within one of a central value


@pytest.mark.parametrize("seed", range(5))
def test_one_series_entered_three_times_is_no_factor(seed):
    data = mf.simulate(60, 20, strengths=[2], errors="normal", seed=seed).data
    assert count(data.assign(a=data[0], b=data[0])) == 1


@pytest.mark.parametrize(("n_factors", "errors"), [(0, "t3"), (2, "t1"), (4, "skew3.0")])
def test_hidden_cells_find_the_true_count(n_factors, errors):
    model = mf.ModalFactorModel(mf.simulate(70, 50, n_factors, errors=errors).data, "cv")
    results = model.fit()
    assert results.n_factors == results.selection.choices["cv"] == n_factors
    hidden = results.selection.table["cv"]
    assert hidden[n_factors] == pytest.approx(hidden.min(), rel=0.002)


def test_hidden_cells_show_progress_and_are_plotted(capsys):
    data = mf.simulate(40, 30, 1).data
    selection = mf.ModalFactorModel(data, "cv", max_factors=3).select_n_factors(progress=True)
    assert "4/4" in capsys.readouterr().err
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = selection.plot()
    np.testing.assert_array_equal(figure.axes[-1].lines[0].get_ydata(), selection.table["cv"])
    assert len(selection.plot(ax=pyplot.subplots()[1]).axes) == 2
    pyplot.close("all")


def test_hidden_cells_choose_no_count_that_would_leave_out_many_series():
    data = mf.simulate(80, 40, 6).data
    data.iloc[:-9, :20] = np.nan  # nine cells bear an intercept and three factors
    with pytest.warns(mf.SpecificationWarning, match="too small or sparse"):
        results = mf.ModalFactorModel(data, "cv").fit()
    assert results.n_factors == 3 and results.impute().notna().all(axis=None)


def test_a_models_earlier_fit_does_not_affect_a_later_one():
    data = mf.simulate(40, 30, 1).data
    used, fresh = (mf.ModalFactorModel(data, "cv", max_factors=3) for _ in range(2))
    used.fit()
    tables = (model.fit(method="amem").selection.table for model in (used, fresh))
    assert next(tables).equals(next(tables))


@pytest.mark.parametrize("seed", range(3))
def test_a_barely_detectable_factor_is_counted_once(seed):
    rng = np.random.default_rng(seed)
    weak = 2 * (200 * 2000) ** -0.25 * np.outer(rng.normal(size=200), rng.normal(size=2000))
    data = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 2000)) + rng.normal(size=(200, 2000))
    assert mf.ModalFactorModel(data + weak).fit().n_factors == 3


@pytest.mark.parametrize("size", [100, 400])
@pytest.mark.parametrize("model", [mf.ModalFactorModel, mf.QuantileFactorModel])
def test_the_papers_scale_factor_is_counted_once(model, size):
    data = mf.simulate(size, size, 1, errors="location-scale").data
    assert model(data).fit().n_factors == 2


@pytest.mark.parametrize("rule", ["auto", "gap"])
@pytest.mark.parametrize(
    "trouble",
    [
        {"errors": "gamma", "scales": "period"},
        {"errors": "lognormal", "scales": "both", "missing": "late"},
        {"dependence": "ar"},
        {"dependence": "ar", "errors": "cauchy", "scales": "series"},
        {"dependence": "ar", "scales": "period", "missing": "scattered"},
        {"dependence": "groups", "group_size": 10, "n_periods": 500, "n_units": 130},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:F3 is little more")  # gamma's scale factor is faint
def test_what_passes_for_factors_is_not_counted(trouble, rule):
    design = Design(**{"n_periods": 150, "n_units": 400, "n_factors": 2, **trouble})
    assert count(design.draw().data, rule) in {2, 2 + design.has_scale_factor}


def test_persistence_is_judged_in_the_order_of_time_and_beside_covariates():
    data = pd.DataFrame(Design(100, 400, 2, dependence="ar").draw().data)
    rng = np.random.default_rng(0)
    exog = {"own": data * 0 + rng.normal(size=data.shape), "shared": data[0] * 0 + np.arange(100)}
    data = data + exog["own"] + np.outer(exog["shared"], rng.normal(0, 0.05, 400))
    assert count(data.sample(frac=1, random_state=0), exog=exog) == 2


def test_the_projection_of_the_scores_is_its_formula():
    rng = np.random.default_rng(0)
    cells = Cells(np.asfortranarray(rng.normal(size=(50, 70))))
    problem = Problem(cells, shared=np.empty((50, 0)), varying=np.empty((0, 50, 70)))
    scores = BoundedScores(problem, Estimate.zero(problem), center=False)
    over_time, across = rng.normal(size=(50, 3)), rng.normal(size=(70, 2))
    expected = scores.levels.T.astype(float)
    expected -= over_time @ np.linalg.lstsq(over_time, expected, rcond=None)[0]
    expected -= (across @ np.linalg.lstsq(across, expected.T, rcond=None)[0]).T
    scores.project_out(problem, over_time, across)
    np.testing.assert_allclose(scores.levels.T, expected, atol=0.501)  # levels are whole numbers


@pytest.mark.parametrize(
    "model", [mf.ModalFactorModel, mf.PrincipalFactorModel, mf.QuantileFactorModel]
)
def test_only_a_spectrum_without_an_eigengap_has_a_range_of_counts(model, tmp_path):
    clear = model(mf.simulate(errors="normal").data).fit()
    assert clear.selection.n_factors_range == (3, 3) and "about as well" not in str(clear.summary())
    smooth = model(mf.simulate(200, 150, strengths=np.arange(1, 31) ** -0.75, errors="normal").data)
    results = smooth.fit()
    fewest, most = results.selection.n_factors_range
    assert fewest <= results.n_factors <= most and fewest < most
    results.save(tmp_path / "fit.npz")
    for version in (results, results.selection, mf.load(tmp_path / "fit.npz")):
        assert f"{fewest} to {most} factors do" in " ".join(str(version.summary()).split())


def test_a_large_panels_summary_has_the_range_too():
    data = mf.simulate(600, 520, strengths=np.arange(1, 61) ** -0.9, errors="normal").data
    results = mf.ModalFactorModel(data).fit()
    text = " ".join(str(results.summary()).split())
    assert "are not compared here" in text
    assert "{} to {} factors do".format(*results.selection.n_factors_range) in text


def test_icp2_warns_where_persistent_errors_mislead_it():
    data = Design(200, 300, 2, dependence="ar").draw().data
    with pytest.warns(mf.SpecificationWarning, match="clearly shows 2 .* Give n_factors=2"):
        assert mf.PrincipalFactorModel(data, max_factors=40).fit().n_factors > 2


def test_the_count_of_stock_returns_is_steady(shared):
    returns = mf.read_panel(shared / "stocks" / "daily_returns.csv")
    counts = [count(panels.subsample(returns, seed)) for seed in range(20)]
    assert np.mean(np.abs(counts - np.median(counts)) <= 1) >= 0.85


@pytest.mark.parametrize("seed", range(3))
def test_white_noise_does_not_hide_a_persistent_part_of_the_errors(seed):
    persistent = mf.simulate(200, 200, 0, errors="normal", error_ar=0.95, seed=seed + 9).data
    data = mf.simulate(200, 200, 2, errors="normal", seed=seed).data + 0.3 * persistent
    assert count(data) == 2


@pytest.mark.parametrize("model", [mf.ModalFactorModel, mf.QuantileFactorModel])
def test_without_an_intercept_levels_are_a_factor_and_mild_skew_is_not(model):
    data = mf.simulate(120, 80, 2, errors="normal").data
    assert model(data + 1, intercept=False).fit().n_factors == 3
    assert (
        model(mf.simulate(300, 300, 2, errors="skew3.4").data, intercept=False).fit().n_factors == 2
    )


def test_the_samples_of_series_do_not_depend_on_the_columns_order():
    values = Design(90, 600, 0, dependence="ar", scales="both").draw().data
    measured = []
    for columns in (values, values[:, np.random.default_rng(0).permutation(600)]):
        cells = Cells(np.asfortranarray(columns))
        problem = Problem(cells, shared=np.ones((90, 1)), varying=np.empty((0, 90, 600)))
        base = NestedPilot(problem, np.arange(90))
        measured.append([base.persistence, *base.scaled_problem.cell_scales.periods])
    np.testing.assert_allclose(*measured)
    assert measured[0][0] == pytest.approx(0.8, abs=0.1)
