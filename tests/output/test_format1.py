"""Every release must open these files. Never write them again; a new format gets new ones.

Each JSON file has the values that the results showed before they were saved. All data is simulated.
``modal.npz`` and ``quantile.npz`` were written under pandas 3, and ``principal.npz`` under 2.2.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from output.output_cases import KINDS

import mfmodel as mf

FOLDER = Path(__file__).parent / "format1"


@pytest.fixture(params=KINDS)
def case(request):
    expected = json.loads((FOLDER / f"{request.param}.json").read_text())
    return mf.load(FOLDER / f"{request.param}.npz"), expected


def assert_close(found, expected, rtol=1e-9):
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=rtol, atol=1e-12)


def test_labels_and_settings(case):
    results, expected = case
    found = {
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
    assert found == {name: expected[name] for name in found}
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
