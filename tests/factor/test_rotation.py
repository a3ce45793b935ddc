from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import KINDS, messy, messy_fit
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.multivariate.factor_rotation import rotate_factors

import mfmodel as mf
from mfmodel._core.identification import normalize
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.rotation_error import RotationError

HOWS = ["varimax", "promax", ["s9", "s4"]]
MODELS = [mf.ModalFactorModel, mf.PrincipalFactorModel, mf.QuantileFactorModel]


def known_panel(seed, n_periods=100, n_units=60, n_factors=2, corner=None):
    """Data, factors with F'F / T = I, and normal loadings whose first rows are a triangle."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n_periods, n_factors))
    factors = np.linalg.qr(factors - factors.mean(axis=0))[0] * n_periods**0.5
    loadings = rng.normal(size=(n_units, n_factors))
    loadings[:n_factors] = 0.9 * np.eye(n_factors) if corner is None else corner
    return factors @ loadings.T + rng.normal(size=(n_periods, n_units)), factors, loadings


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
    with pytest.warns(mf.InferenceWarning):  # the panel is exact, so it has no standard errors
        rotated = results.rotate(how)
    assert_same_columns(rotated.loadings, table.loc[how, "loadings"], 1e-4)


def test_varimax_matches_statsmodels():
    results = mf.ModalFactorModel(mf.simulate(80, 30, 4).data * np.arange(1, 31), 4).fit()
    varimax = results.rotate("varimax").std_loadings
    lengths = np.linalg.norm(varimax, axis=1, keepdims=True)
    expected = rotate_factors(results.std_loadings.to_numpy() / lengths, "varimax")[0] * lengths
    assert_same_columns(varimax, expected, 1e-4)
    assert (varimax**2).sum().is_monotonic_decreasing and (varimax.max() > -varimax.min()).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("how", HOWS, ids=str)
@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning", "ignore:The rotation is poorly")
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
    assert_allclose(after.bse.iloc[:, :-2], before.bse.iloc[:, :-2])
    assert_allclose((after.factors**2).mean(), 1)

    after.save(tmp_path / "fit.npz")
    loaded, (data, exog) = mf.load(tmp_path / "fit.npz"), messy()
    assert str(loaded.summary()) == str(after.summary()) and "rotated by" in str(after.summary())
    expected = before.transform(data * 1.01, exog=exog) @ turn
    assert_allclose(loaded.transform(data * 1.01, exog=exog), expected, atol=1e-5)
    assert_allclose(loaded.rotate("varimax").bse, before.rotate("varimax").bse)
    assert_allclose(loaded.common_bse, before.common_bse)
    for again in (loaded, after.rotate(how), loaded.rotate("promax").rotate(how)):
        assert_allclose(again.conf_int(), after.conf_int())
        assert_allclose(again.factors_conf_int(), after.factors_conf_int())


@pytest.mark.parametrize("how", ["varimax", "promax", [0, 1]], ids=str)
def test_the_papers_covariances_take_the_rotation_as_given_and_say_so(how, tmp_path):
    before = mf.ModalFactorModel(known_panel(0)[0], 2).fit(cov_type="asymptotic")
    before.rotate(how).save(tmp_path / "fit.npz")
    after = mf.load(tmp_path / "fit.npz")
    turn = np.linalg.lstsq(before.factors, after.factors, rcond=None)[0]
    assert_allclose(after.factors_cov, turn.T @ before.factors_cov @ turn)
    back = np.linalg.inv(turn)
    assert_allclose(after.loadings_cov[1:], back @ before.loadings_cov[1:] @ back.T)
    assert_allclose(after.common_bse, before.common_bse)
    assert "take that rotation as given" in " ".join(str(after.summary()).split())


@pytest.mark.parametrize("how", ["varimax", "promax", (0, 1, 2)], ids=str)
def test_the_derivatives_match_finite_differences(how):
    fit = mf.PrincipalFactorModel(known_panel(1, 60, 12, 3)[0], 3).fit()._fit
    rotation = Rotation(how)
    estimate = rotation.of(fit.estimate.loadings).of_estimate(fit.estimate)
    error = RotationError.of(rotation, estimate, np.zeros((12, 3, 3)))
    step = 1e-5 * np.random.default_rng(0).normal(size=(12, 3))
    moved = normalize(fit.problem, replace(estimate, loadings=estimate.loadings + step))
    moved = rotation.of(moved.loadings, like=estimate.loadings).of_estimate(moved)
    change = np.einsum("iabc,ic->ab", error.derivatives, step[error.units])
    assert_allclose(
        moved.loadings, estimate.loadings + step + estimate.loadings @ change, atol=1e-7
    )
    assert_allclose(moved.factors, estimate.factors - estimate.factors @ change.T, atol=1e-7)


@pytest.mark.parametrize("how", ["varimax", "promax", [0, 1]], ids=str)
def test_intervals_cover_the_rotated_truth(how):
    inside = []
    for seed in range(40):
        data, factors, loadings = known_panel(seed)
        results = mf.ModalFactorModel(data, 2, standardize=False).fit().rotate(how)
        if isinstance(how, str):
            change = Rotation(how).of(loadings, like=results.loadings.to_numpy())
            factors, loadings = factors @ change.turn, loadings @ change.counterturn
        lower, upper = (bound.to_numpy()[:, 1:] for bound in results.conf_int())
        of_loadings = np.mean(((lower < loadings) & (loadings < upper))[1:])
        lower, upper = (bound.to_numpy() for bound in results.factors_conf_int())
        inside.append([of_loadings, np.mean((lower < factors) & (factors < upper))])
    assert_allclose(np.mean(inside, axis=0), 0.95, atol=0.04)


@pytest.mark.parametrize("cov_type", ["robust", "corrected", "hac"])
def test_the_bootstrap_agrees_with_the_delta_method(cov_type):
    data = known_panel(2, 150, 60, 3, np.tril(np.ones((3, 3))))[0] * np.arange(1, 61)
    results = mf.PrincipalFactorModel(data, 3).fit(cov_type=cov_type).rotate([0, 1, 2])
    draws = results.bootstrap(150)
    ratios = draws.loadings_bse / results.loadings_bse
    assert_allclose(ratios.median(), 1, atol=0.15)
    assert_allclose(ratios[:3].to_numpy()[np.tril_indices(3)], 1, atol=0.25)
    assert_allclose((draws.factors_bse / results.factors_bse).median(), 1, atol=0.15)


@pytest.mark.parametrize("model", MODELS)
def test_a_zero_by_design_has_no_standard_error(model):
    results = model(known_panel(3, 200)[0], 2).fit().rotate([0, 1])
    for table in (results.bse, results.tvalues, results.pvalues, *results.conf_int()):
        assert np.argwhere(table.isna()).tolist() == [[0, 2]]
    assert results.t_test("F2").pvalue.isna().sum() == 1
    assert results.t_test("F1", 0).pvalue.item() < 0.001
    assert results.wald_test("F1, F2", 1).pvalue < 0.001
    assert np.isfinite(results.wald_test("Intercept").pvalue)
    with pytest.warns(mf.InferenceWarning, match="sets the loading of 0 on 'F2' to zero"):
        assert np.isnan(results.wald_test("F1, F2", 0).pvalue)
    text = " ".join(str(results.summary(full=True)).split())
    assert "include the error of that rotation" in text and "zero by design" in text


@pytest.mark.parametrize(
    ("corner", "weak"), [([[0.05, 0], [0, 1]], 0), ([[1, 0], [1, 0.05]], 1)], ids=["weak", "alike"]
)
def test_named_series_that_cannot_set_the_rotation_give_a_warning(corner, weak):
    results = mf.ModalFactorModel(known_panel(4, corner=corner)[0], 2).fit()
    with pytest.warns(mf.InferenceWarning, match=f"poorly determined by {weak}"):
        assert "poorly determined" in " ".join(str(results.rotate([0, 1]).summary()).split())


def test_the_summary_tells_of_loadings_without_simple_structure():
    rng = np.random.default_rng(0)
    angles = np.arange(40) * np.pi / 40
    for loadings, is_loose in [(np.c_[np.cos(angles), np.sin(angles)], True), (np.eye(2), False)]:
        data = rng.normal(size=(100, 2)) @ np.resize(loadings, (40, 2)).T
        results = mf.PrincipalFactorModel(data + rng.normal(size=data.shape), 2).fit()
        text = " ".join(str(results.rotate("varimax").summary()).split())
        assert ("too little simple structure" in text) == is_loose


def test_the_rotations_error_is_not_noise_in_the_dynamics(tmp_path):
    results = mf.ModalFactorModel(known_panel(5)[0], 2).fit()
    dynamics = results.dynamics(1, "independent")
    expected = dynamics.factors @ results.loadings.T
    results.rotate([0, 1]).save(tmp_path / "fit.npz")
    for named in (results.rotate([0, 1]), mf.load(tmp_path / "fit.npz")):
        smoothed = named.dynamics(1, "independent").factors
        assert_allclose(smoothed @ named.loadings.T, expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore:The rotation is poorly")
def test_an_older_file_keeps_its_errors_until_it_is_rotated_again():
    older = mf.load(Path(__file__).parents[1] / "output" / "format3" / "modal.npz")
    assert "take that rotation as given" in " ".join(str(older.summary()).split())
    again = older.rotate(["s9", "s4"])
    assert (again.factors_bse.mean() > older.factors_bse.mean()).all()
    assert_allclose(again.common_bse, older.common_bse)


@pytest.mark.filterwarnings("ignore:The rotation is poorly")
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
