import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import KINDS, messy, messy_fit
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.multivariate.factor_rotation import rotate_factors

import mfmodel as mf

HOWS = ["varimax", "promax", ["s9", "s4"]]


def assert_same_columns(actual, expected, atol):
    """Up to order and sign."""
    agreement = np.linalg.lstsq(np.asarray(actual), np.asarray(expected), rcond=None)[0]
    assert_allclose(np.asarray(actual) @ np.round(agreement), expected, atol=atol)


@pytest.mark.parametrize("how", ["varimax", "promax"])
def test_the_results_of_r(shared, how):
    table = pd.read_csv(shared / "reference" / "rotation.csv", index_col=[0, 1, 2]).sort_index()
    factors = mf.simulate(50, 1).factors.to_numpy()
    data = np.linalg.qr(factors)[0] * 50**0.5 @ table.loc["input", "loadings"].to_numpy().T
    results = mf.PrincipalFactorModel(data, 3, intercept=False, standardize=False).fit()
    assert_same_columns(results.rotate(how).loadings, table.loc[how, "loadings"], 1e-4)


def test_varimax_matches_statsmodels():
    results = mf.ModalFactorModel(mf.simulate(80, 30, 4).data * np.arange(1, 31), 4).fit()
    varimax = results.rotate("varimax").std_loadings
    lengths = np.linalg.norm(varimax, axis=1, keepdims=True)
    expected = rotate_factors(results.std_loadings.to_numpy() / lengths, "varimax")[0] * lengths
    assert_same_columns(varimax, expected, 1e-4)
    assert (varimax**2).sum().is_monotonic_decreasing and (varimax.max() > -varimax.min()).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("how", HOWS, ids=str)
@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_the_fit_stays_and_all_else_follows(kind, how, tmp_path):
    before = messy_fit(kind)
    factors = before.factors
    after = before.rotate(how)
    assert type(after) is type(before) and before.factors.equals(factors)
    for name in ("fittedvalues", "common", "common_bse", "weights", "intercepts"):
        assert_allclose(getattr(after, name), getattr(before, name), atol=1e-9)
    assert_allclose(after.share_explained["total"], before.share_explained["total"])
    assert_allclose(after.prediction_intervals()[1], before.prediction_intervals()[1])
    turn = np.linalg.lstsq(factors.dropna(), after.factors.dropna(), rcond=None)[0]
    assert not np.allclose(np.abs(turn), np.eye(2), atol=0.001)
    assert_allclose(after.factors_cov, turn.T @ before.factors_cov @ turn)
    back = np.linalg.inv(turn)
    assert_allclose(after.loadings_cov, back @ before.loadings_cov @ back.T)
    assert_allclose((after.factors**2).mean(), 1)

    after.save(tmp_path / "fit.npz")
    loaded, (data, exog) = mf.load(tmp_path / "fit.npz"), messy()
    assert str(loaded.summary()) == str(after.summary()) and "rotated by" in str(after.summary())
    expected = before.transform(data * 1.01, exog=exog) @ turn
    assert_allclose(loaded.transform(data * 1.01, exog=exog), expected, atol=1e-5)
    assert_allclose(loaded.rotate("varimax").bse, before.rotate("varimax").bse)


def test_named_series_give_a_triangle_and_the_plots_follow():
    results = mf.ModalFactorModel(mf.simulate(60, 30).data.add_prefix("s"), 3).fit()
    turned = results.rotate(pd.Index(["s7", "s2", "s5"]))
    corner = turned.loadings.loc[["s7", "s2", "s5"]].to_numpy()
    assert not np.triu(corner, 1).any() and (corner.diagonal() > 0).all()
    assert_allclose(turned.factors.T @ turned.factors / 60, np.eye(3), atol=1e-12)
    lines = turned.plot_factors("F2", ax=Figure().subplots()).axes[0].lines
    assert any(np.array_equal(line.get_ydata(), turned.factors["F2"]) for line in lines)
    assert "Factor correlations" in str(results.rotate("promax").summary())


@pytest.mark.parametrize("how", ["varimax", "promax", [0, 20]], ids=str)
def test_the_bootstrap_rotates_each_draw(how):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(100, 2)).repeat(20, axis=1) + 0.3 * rng.normal(size=(100, 40))
    results = mf.PrincipalFactorModel(data, 2).fit().rotate(how)
    draws = results.bootstrap(20)
    assert np.abs(draws.params_draws[..., 1:] - results.loadings.to_numpy()).max() < 0.25
    assert (draws.loadings_bse.iloc[0, 1] == 0) == isinstance(how, list)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("oblimin", "'varimax', 'promax' or a list of 2 series"),
        (["s1"], "list of 2 series"),
        (None, "list of 2 series"),
        (["s1", "GDP"], "'GDP' is not one of the model's series"),
        (["s1", "s1"], "'s1' adds no factor"),
        (["s2", "s1"], "'s2' was left out"),
    ],
)
def test_bad_rotations(how, message):
    with pytest.raises(ValueError, match=message):
        messy_fit("modal").rotate(how)


def test_one_factor_and_none():
    single_factor = messy_fit("modal", 1)
    for how in ("varimax", "promax"):
        assert_allclose(single_factor.rotate(how).loadings, single_factor.loadings)
    with pytest.raises(ValueError, match="no factors to rotate"):
        messy_fit("modal", 0).rotate("varimax")
