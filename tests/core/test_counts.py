"""The automatic count beyond the gap rule's reach, and the count by hidden cells."""

import numpy as np
import pytest

import mfmodel as mf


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
