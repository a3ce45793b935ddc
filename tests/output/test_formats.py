"""Every release must open these files. Never write them again; a new format gets new ones.

Each JSON file has the values that the results showed before they were saved. All data is simulated.
In format 1, ``principal.npz`` was written under pandas 2.2; all others were under pandas 3.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import KINDS

import mfmodel as mf

FOLDER = Path(__file__).parent


@pytest.fixture(params=[*(f"format1/{kind}" for kind in KINDS), "format2/modal", "format3/modal"])
def case(request):
    expected = json.loads((FOLDER / f"{request.param}.json").read_text())
    return mf.load(FOLDER / f"{request.param}.npz"), expected


def assert_close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(actual, np.array(expected, dtype=float), rtol=rtol, atol=1e-12)


def test_labels_and_settings(case):
    results, expected = case
    actual = {
        "class": type(results.model).__name__,
        "formula": results.model.formula,
        "nobs": results.nobs,
        "n_iter": results.n_iter,
        "cov_type": results.cov_type,
        "objective": results.objective,
        "period": str(results.factors.index[-1]),
        "series": list(map(str, results.params.index[-1:].tolist())),
        "terms": results.params.columns.tolist(),
        "choices": results.selection.choices.to_dict(),
    }
    assert actual == {name: expected[name] for name in actual}
    assert "Left out 1 series with a constant value" in str(results.summary())


def test_estimates(case):
    results, expected = case
    for name, row in expected["last_rows"].items():
        assert_close(getattr(results, name).iloc[-1], row)
    bounds = [*results.conf_int()[1].iloc[-1], *results.factors_conf_int()[1].iloc[-1]]
    assert_close(bounds, expected["last_upper_bounds"])


def test_prediction(case):
    results, expected = case
    if results.model.formula is None:
        new = np.array(expected["new"], dtype=float)
    else:
        new = pd.DataFrame(expected["new"]).astype({"quarter": "period[Q]"})
    assert_close(results.predict(new), expected["predicted"], rtol=1e-5)


def test_a_modal_fit_of_format_1_is_the_papers_estimator(tmp_path):
    results = mf.load(FOLDER / "format1" / "modal.npz")
    assert (results.period_scales.dropna() == 1).all()
    results.save(tmp_path / "again.npz")
    with pytest.warns(mf.DataWarning):
        refit = mf.load(tmp_path / "again.npz").model.fit()
    assert "Scales: common" in " ".join(str(refit.summary()).split())
    # "auto" is the eigengap rule here.
    assert list(refit.selection.choices.index) == ["auto", "ic", "rank"]


def test_format_2_has_the_scales():
    results = mf.load(FOLDER / "format2" / "modal.npz")
    expected = json.loads((FOLDER / "format2" / "modal.json").read_text())
    for name in ("unit_scales", "period_scales"):
        assert_close(getattr(results, name).iloc[-3:], expected[name])


def test_format_3_has_the_rotation_the_groups_and_extreme_units():
    results = mf.load(FOLDER / "format3" / "modal.npz")
    text = " ".join(str(results.summary()).split())
    assert "robust, 8 groups" in text and "rotated by the series 's9', 's4'" in text
    expected = json.loads((FOLDER / "format3" / "modal.json").read_text())
    np.testing.assert_allclose(results.bse.loc["s0"], expected["tiny_errors"], rtol=1e-9)


def test_format_6_has_the_range_of_counts_and_the_rotations_error():
    results = mf.load(FOLDER / "format6" / "modal.npz")
    expected = json.loads((FOLDER / "format6" / "modal.json").read_text())
    assert list(results.selection.n_factors_range) == expected["n_factors_range"]
    for name, row in expected["last_rows"].items():
        assert_close(getattr(results, name).iloc[-1], row)
    assert "include the error of that rotation" in " ".join(str(results.summary()).split())
    assert mf.load(FOLDER / "format3" / "modal.npz").selection.n_factors_range is None
