"""A small part of what tests/benchmarks/real_panels.py measures."""

import numpy as np
import pytest
from helpers import panels

import mfmodel as mf

pytestmark = pytest.mark.filterwarnings("ignore::mfmodel.MFModelWarning")


@pytest.fixture(scope="module")
def named(shared):
    return panels.read_panels(shared)


def test_the_default_fills_hidden_cells_better_than_pca(named):
    rows = [panels.score_models(panel, 0, ["PCA", "default"]) for panel in named.values()]
    ratios = np.array([row["default"] / row["PCA"] for row in rows])
    assert ratios.max() <= 1.02 and np.exp(np.log(ratios).mean()) <= 0.96


@pytest.mark.parametrize("name", ["FRED-QD 2026", "GDP growth", "Jobless claims"])
def test_prediction_intervals_hold_hidden_cells(named, name):
    assert 0.87 <= panels.score_intervals(named[name], 0)["inside"] <= 0.93


def test_a_crisis_is_fitted_at_every_count(named):
    panel, cell = named["FRED-QD 2026"], ("2020Q2", "GDPC1")
    for count in range(1, 9):
        results = mf.ModalFactorModel(panel, count).fit()
        assert 0.55 <= results.fittedvalues.loc[cell] / panel.loc[cell] <= 1.3
        assert str(results.period_scales.idxmax()) == "2020Q2"


@pytest.mark.parametrize("count", [2, 3, 5])
def test_no_filled_value_is_larger_than_any_seen(shared, count):
    for panel in panels.read_ragged_panels(shared).values():
        filled = mf.ModalFactorModel(panel, count).fit().impute().where(panel.isna())
        assert filled.abs().max(axis=None) <= panel.abs().max(axis=None)


def test_three_copies_of_a_series(shared):
    panel = mf.read_panel(shared / "cases" / "three_copies.csv")
    assert mf.ModalFactorModel(panel).fit().n_factors == 1


@pytest.mark.parametrize(("name", "most"), [("FRED-MD", 0.62), ("Jobless claims", 0.93)])
def test_the_errors_dependence_fills_missing_values_better_than_the_factors(named, name, most):
    shown = panels.hide(named[name], 0)
    results = mf.ModalFactorModel(shown).fit()
    conditional, plain = (results.impute(method) for method in ("auto", "factors"))
    errors = [panels.hidden_error(named[name], shown, filled) for filled in (conditional, plain)]
    assert errors[0] < most * errors[1]


def test_eight_series_show_the_fall_of_2020(shared):
    monthly, quarterly = (mf.read_fred(shared / "data" / f"2026-02-{x}D.csv") for x in "MQ")
    names = "INDPRO PAYEMS RETAILx W875RX1 UNRATE CMRMTSPLx DPCERA3M086SBEA CUMFNS"
    panel = monthly.loc["1985":"2020-06", names.split()]
    dynamics = mf.ModalFactorModel(panel.loc[:"2019"], 1).fit().dynamics().apply(panel)
    latest = dynamics.nowcast(400 * quarterly["GDPC1"]).iloc[-1]
    assert latest["lower"] < 400 * quarterly.loc["2020Q2", "GDPC1"] and latest["nowcast"] < -15
