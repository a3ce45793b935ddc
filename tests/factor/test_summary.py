"""What the summary of a fit says."""

import numpy as np
import pytest

import mfmodel as mf


def words(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize("n_factors", [1, 3, 8])
def test_a_wide_panels_summary_is_short_and_says_what_it_left_out(n_factors):
    data = mf.simulate(120, 250, n_factors).data.add_prefix("series")
    results = mf.ModalFactorModel(data, n_factors).fit()
    short, full = str(results.summary()), str(results.summary(full=True))
    assert len(short.splitlines()) <= 85
    assert "of 250 series" in words(short)
    assert "full=True" in short
    assert all(f"{name} " in full for name in data.columns)


def test_the_numbers_are_those_of_the_results():
    results = mf.ModalFactorModel(mf.simulate(60, 50, 2).data.add_prefix("s")).fit()
    lines = results.summary(alpha=0.1).as_csv().splitlines()
    name = results.std_loadings["F2"].idxmax()
    row = next(line for line in lines if line.startswith(f"F2,{name},"))
    frames = results.params, results.bse, results.tvalues, results.pvalues, *results.conf_int(0.1)
    expected = [frame.loc[name, "F2"] for frame in frames]
    assert [float(cell) for cell in row.split(",")[2:]] == pytest.approx(expected)
    assert any(line.startswith("2,") and "auto, ic" in line for line in lines)


def test_criteria_that_do_not_apply_to_zero_factors_are_blank():
    results = mf.ModalFactorModel(mf.simulate(60, 50, 2).data).fit()
    for summary in (results.summary(), results.selection.summary()):
        row = next(line for line in str(summary).splitlines() if line.startswith("0  "))
        assert [float(cell) for cell in row.split()] == pytest.approx(
            [0, results.selection.table["objective"][0]], abs=1e-3
        )
        assert "nan" not in summary.as_html() + summary.as_latex()


def test_slopes_are_said_to_be_per_unit():
    exog = {"oil": np.random.default_rng(0).normal(size=100)}
    results = mf.ModalFactorModel(mf.simulate().data, exog=exog).fit()
    for full in (False, True):
        text = str(results.summary(full=full))
        assert "Slopes are per unit" in text
        assert "\noil " in text


@pytest.mark.parametrize(("strengths", "noted"), [((1, 1, 1), True), ((3, 1), False)])
def test_close_eigenvalues_are_noted(strengths, noted):
    results = mf.ModalFactorModel(mf.simulate(strengths=strengths).data).fit()
    assert ("too close for single factors" in words(results.summary())) == noted


@pytest.mark.parametrize("strengths", [(1,), (3, 1), (1, 1, 1)])
def test_several_factors_errors_are_said_to_hold_up_to_a_rotation(strengths):
    results = mf.ModalFactorModel(mf.simulate(strengths=strengths).data).fit()
    assert ("hold up to a rotation" in words(results.summary())) == (len(strengths) > 1)


@pytest.mark.parametrize(
    ("error_ar", "cov_type", "noted"),
    [(0.5, "corrected", True), (0.5, "hac", False), (0.0, "corrected", False)],
)
def test_serial_correlation_is_noted(error_ar, cov_type, noted):
    results = mf.ModalFactorModel(mf.simulate(error_ar=error_ar).data).fit(cov_type=cov_type)
    assert ("serially correlated" in words(results.summary())) == noted


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_fred_qd(shared):
    data = mf.read_fred(shared / "data" / "FRED-QD_2019m09.csv").loc["1960Q1":]
    text = str(mf.ModalFactorModel(data, n_factors="ic").fit().summary())
    assert "1960Q1 to 2019Q2" in text
    assert len(text.splitlines()) <= 80


def test_the_two_objectives_are_told_apart():
    results = mf.ModalFactorModel(mf.simulate(60, 40).data).fit()
    text = " ".join(str(results.summary()).split())
    assert "n_factors plain obj." in text and "'Objective' at the top is this fit's own" in text
    assert "Scales: local" in text and "Shrinkage: yes" in text
