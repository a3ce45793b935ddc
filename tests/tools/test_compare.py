import numpy as np
import pytest
from scipy.linalg import subspace_angles

import mfmodel as mf


@pytest.fixture(scope="module")
def data():
    return mf.simulate(60, 40).data


def test_shares_are_mean_squared_cosines(data):
    fits = {
        "mode": mf.ModalFactorModel(data, 3).fit(),
        "q75": mf.QuantileFactorModel(data, 2, 0.75).fit(),
        "none": mf.PrincipalFactorModel(data, 0).fit(),
    }
    comparison = mf.compare(fits)
    overlap = np.sum(np.cos(subspace_angles(fits["mode"].factors, fits["q75"].factors)) ** 2)
    expected = [[1, overlap / 3, 0], [overlap / 2, 1, 0], [np.nan] * 3]
    np.testing.assert_allclose(comparison.spanned, expected)
    assert list(comparison.table["model"]) == ["modal", "quantile 0.75", "principal"]
    assert comparison.table.loc["none", "rmse"] == pytest.approx(data.std(ddof=0).median())
    assert f"{overlap / 3:.3f}" in str(comparison)


def test_periods_are_matched_by_label(data):
    whole, part = (mf.PrincipalFactorModel(rows, 3).fit() for rows in (data, data[:4:-1]))
    with pytest.warns(mf.DataWarning, match="5 periods .*: 0, 1, 2, 3, 4"):
        assert mf.compare({"whole": whole, "part": part}).spanned.min(axis=None) > 0.98


def test_bad_input(data):
    model = mf.PrincipalFactorModel(data[:30], 1)
    with pytest.raises(TypeError, match="must be a dict"):
        mf.compare([model.fit(), model.fit()])
    with pytest.raises(ValueError, match="at least two"):
        mf.compare({"one": model.fit()})
    with pytest.raises(TypeError, match=r"fits\['b'\] must be what .* fit\(\) returns"):
        mf.compare({"a": model.fit(), "b": model})
    with pytest.raises(ValueError, match="share 0 periods"):
        mf.compare({"a": model.fit(), "b": mf.PrincipalFactorModel(data[30:], 1).fit()})


@pytest.mark.parametrize("seed", range(3))
def test_modal_factors_find_a_scale_factor_that_pca_misses(seed):
    panel = mf.simulate(200, 200, n_factors=1, errors="location-scale", seed=seed)
    location, scale = (column - column.mean() for _, column in panel.factors.items())
    mode = mf.ModalFactorModel(panel.data, 2).fit().factors
    mean = mf.PrincipalFactorModel(panel.data, 2).fit().factors
    assert min(mf.trace_ratio(mode, location), mf.trace_ratio(mean, location)) > 0.9
    assert mf.trace_ratio(mode, scale) > 0.7
    assert mf.trace_ratio(mean, scale) < 0.1
