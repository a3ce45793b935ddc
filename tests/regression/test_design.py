"""What a panel regression takes: counts, weights, trends, dummies, new data, and bad regressors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers.regression_cases import EFFECTS, ESTIMATORS, autoregressive, draw, firms, model
from numpy.testing import assert_allclose

import mfmodel as mf
from mfmodel import InteractiveEffectsModel as Model

PLAIN = f"y ~ x{EFFECTS} + factors(0)"


@pytest.mark.parametrize("slope", [0.5, 0.8, 0.97])
@pytest.mark.parametrize("n_factors", [0, 2])
def test_a_lagged_outcome_brings_no_factors(slope, n_factors):
    y, lag = autoregressive(0, slope, (30, 60), n_factors)
    with pytest.warns(mf.InferenceWarning, match="Past errors move 'lag'"):
        fit = Model(y, exog={"lag": lag}).fit()
    assert fit.n_factors == n_factors and fit.params["lag"] > slope - 0.17


@pytest.mark.parametrize("slopes", ["pooled", "mean-group"])
@pytest.mark.parametrize("errors", ["normal", "t2", "skew3.0"])
@pytest.mark.filterwarnings("ignore:Another optimum")
def test_regressors_that_move_with_the_factors_do_not_hide_them(errors, slopes):
    y, x = draw(0, (60, 50), errors, 2, 2)
    assert Model(y, exog=x, slopes=slopes).fit().n_factors == 2


@pytest.mark.parametrize("n_factors", [0, "auto", 1])
@pytest.mark.parametrize("size", [1e3, -1e3, 1e9])
def test_one_mistyped_regressor(n_factors, size):
    rng = np.random.default_rng(0)
    x = 10 + rng.normal(size=(50, 50))
    y = 2 * x + rng.normal(size=x.shape)
    x[7, 9] *= size
    fit = Model(y, n_factors, exog={"x": x}).fit()
    assert fit.params["x"] == pytest.approx(2, abs=0.06) and fit.bse["x"] < 0.04
    with pytest.warns(mf.MFModelWarning) as caught:
        Model(y, n_factors, exog={"x": x}, estimator="least-squares").fit()
    assert any("One cell, 9 in 7" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", ["binary", "mostly zero", "count", "sticky"])
def test_a_tied_outcome_is_sent_to_least_squares(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 50))
    latent = 0.5 * x + rng.normal(size=x.shape)
    y = {
        "binary": 1.0 * (latent > 0.7),
        "mostly zero": np.maximum(latent - 0.5, 0),
        "count": rng.poisson(0.7 * np.exp(0.3 * x)),
        "sticky": rng.normal(size=50) + latent * (np.abs(latent) > 1),
    }[kind]
    with pytest.warns(mf.MFModelWarning) as caught:
        Model(y, 0, exog={"x": x}).fit()
    assert any(
        "tied" in str(warning.message) and "least-squares" in str(warning.message)
        for warning in caught
    )
    assert Model(y, 0, exog={"x": x}, estimator="least-squares").fit().tvalues["x"] > 5


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_exact_fit_has_no_significance(estimator):
    data = firms(20, 10).assign(y=lambda d: 2 * d.x + d.id)
    with pytest.warns(mf.InferenceWarning, match="zero but for rounding"):
        fit = model(f"{PLAIN} + w", data, estimator).fit()
    assert fit.params["x"] == pytest.approx(2) and fit.pvalues.isna().all()


@pytest.mark.parametrize(
    "term", ["area", "I(area + 1e6)", "I(area + np.sin(year))", "I(id * year)"]
)
@pytest.mark.parametrize("seed", range(3))
def test_an_absorbed_regressor_is_named_in_an_unbalanced_panel(term, seed):
    data = firms(20, 12).assign(area=lambda d: np.cos(d.id)).sample(frac=0.8, random_state=seed)
    with pytest.raises(ValueError, match=r"effects and the trends absorb '(area|I)"):
        model(f"{PLAIN} + {term}", data, "modal", entity_trends=1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_regressor_that_a_factor_absorbs_is_named(estimator):
    rng = np.random.default_rng(0)
    factor, own = rng.normal(size=(40, 1)), rng.normal(size=(40, 50))
    y = 3 * factor * rng.normal(size=50) + own + rng.normal(size=own.shape)
    exog = {"own": own, "product": factor * rng.normal(size=50)}
    with pytest.warns(mf.InferenceWarning) as caught:
        fit = Model(y, 1, exog=exog, estimator=estimator).fit()
    assert any("can absorb 'product'," in str(warning.message) for warning in caught)
    assert not fit.pvalues["product"] < 0.05 and fit.bse["own"] < 0.04


@pytest.mark.parametrize("exposures", [1.0, np.linspace(1, 2, 60)], ids=["shared", "proportional"])
def test_a_mean_slope_on_one_path_is_not_identified(exposures):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 1)) * exposures * np.ones(60)
    y = (
        x
        + rng.normal(size=x.shape)
        + np.outer(0.7 * x[:, 0] + rng.normal(size=80), rng.normal(1, 1, 60))
    )
    options = {"exog": {"oil": x}, "time_effects": False, "slopes": "mean-group"}
    with pytest.warns(mf.InferenceWarning, match="'oil' follow one path"):
        assert Model(y, 1, **options).fit().conf_int().isna().all(axis=None)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("effects", ["EntityEffects", "1"])
@pytest.mark.filterwarnings("ignore:The errors are correlated")
def test_a_cubic_in_the_year_is_as_good_as_a_centred_one(estimator, effects):
    data = firms(40, 20).assign(s=lambda d: d.year - 2010)
    raw, centred = (
        model(
            f"y ~ x + {t} + I({t}**2) + I({t}**3) + {effects} + factors(0)", data, estimator
        ).fit()
        for t in ("year", "s")
    )
    assert_allclose(raw.bse.iloc[[-4, -1]], centred.bse.iloc[[-4, -1]], rtol=1e-4)
    assert_allclose(raw.fittedvalues, centred.fittedvalues, atol=1e-4)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_weights_and_trends_are_those_of_dummy_variables(degree):
    data = firms(25, 14).sample(frac=0.9, random_state=0).query("year != 2005")
    effects = (
        "C(id) + C(year)"
        + " + C(id):I(year - 2007)" * (degree > 0)
        + " + C(id):I((year - 2007) ** 2)" * (degree > 1)
    )
    theirs, bare = (
        smf.wls(f"y ~ {x} + {effects}", data, weights=data["w"]).fit() for x in ("x", "1")
    )
    made = model(PLAIN, data, weights="w", entity_trends=degree)
    ours = made.fit(cov_type="unadjusted")
    assert_allclose([ours.params["x"], ours.bse["x"]], [theirs.params["x"], theirs.bse["x"]])
    assert_allclose(
        [ours.rsquared, ours.rsquared_within], [theirs.rsquared, 1 - theirs.ssr / bare.ssr]
    )
    assert made.fit(cov_type="robust").bse["x"] == pytest.approx(
        theirs.get_robustcov_results("HC1").bse[theirs.params.index.get_loc("x")]
    )
    new = data.drop(columns="y").assign(x=data["x"] + 1).iloc[:40]
    predicted = ours.predict(new).T.stack().loc[list(zip(new["id"], new["year"], strict=True))]
    assert_allclose(predicted, theirs.predict(new), atol=1e-6)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.filterwarnings("ignore:The errors are")
def test_wolfers_divorce_regressions(shared, degree):
    data = pd.read_csv(shared / "policy" / "divorce.csv")
    expected = (
        pd.read_csv(shared / "policy" / "reference.csv").query("file == 'divorce'").iloc[degree]
    )
    formula = f"div_rate ~ C(years_unilateral){EFFECTS} + factors(0)"
    settings = {"estimator": "least-squares", "weights": "stpop", "entity_trends": degree}
    fit = Model.from_formula(formula, data, entity="unit", time="time", **settings).fit(
        cov_type="unadjusted"
    )
    assert_allclose(
        [fit.params.iloc[0], fit.bse.iloc[0]], expected[["estimate", "se"]].astype(float), atol=1e-4
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_weights_are_matched_by_label_and_say_whose_slope_it_is(estimator):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(30, 60)))
    y = x * np.repeat([0.0, 0.5], 30) + rng.normal(size=x.shape)
    weights = pd.Series(np.repeat([1.0, 9.0], 30))
    forms = (
        weights[::-1],
        weights.to_numpy() * 1e200,
        weights.to_dict(),
        (0 * x + weights).iloc[::-1, ::-1],
    )
    slopes = [
        Model(y, 0, exog={"x": x}, weights=form, estimator=estimator).fit().params["x"]
        for form in forms
    ]
    assert_allclose(slopes, slopes[0])
    assert slopes[0] == pytest.approx(0.45, abs=0.06)


def test_bad_and_zero_weights():
    data = firms(20, 10)
    for value, state in ((np.nan, "missing"), (-1, "negative")):
        with pytest.raises(
            ValueError, match=rf"weights are {state} in 1 series: 1 \(first at 2003"
        ):
            model(PLAIN, data.assign(w=data["w"].mask(data.index == 3, value)), weights="w")
    with pytest.warns(mf.DataWarning, match="1 observation of weight zero"):
        zero = model(PLAIN, data, weights=data["w"].mask(data.index == 3, 0)).fit()
    assert_allclose(zero.bse, model(PLAIN, data.drop(3), weights="w").fit().bse)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_event_study_has_a_base_year(estimator):
    data = firms(30, 6).assign(treat=lambda d: 1 * (d.id > 15))
    fit = model(f"{PLAIN} + treat:C(year, contr.treatment(2002))", data, estimator).fit()
    years = 2000, 2001, 2003, 2004, 2005
    by_hand = model(
        PLAIN + "".join(f" + I(treat * (year == {year}))" for year in years), data, estimator
    ).fit()
    assert [int(term[-5:-1]) for term in fit.params.index[1:]] == list(years)
    assert_allclose([fit.params, fit.bse], [by_hand.params, by_hand.bse], atol=1e-8)
    with pytest.warns(mf.DataWarning, match=r"Dropped 'treat:C\(year\)\[2000\]', which"):
        model(f"{PLAIN} + treat:C(year)", data, estimator).fit()


def test_redundant_dummies_are_dropped_and_named():
    data = firms(30, 8).assign(treat=lambda d: d.id > 15, post=lambda d: 1 * (d.year > 2003))
    with pytest.warns(mf.DataWarning, match="Dropped 'treat', 'post', which"):
        fit = model(f"y ~ treat * post{EFFECTS} + factors(0)", data).fit()
    assert list(fit.params.index) == ["treat:post"] and "Dropped" in str(fit.summary())
    assert_allclose(fit.predict(data), fit.fittedvalues)
    with pytest.raises(ValueError, match="absorb 'treat'"):
        model(f"y ~ treat{EFFECTS}", data)


def test_predictions_need_the_effects_of_their_cells():
    data = firms(20, 10)
    past, future = data.query("year < 2008"), data.query("year >= 2007")
    with pytest.warns(mf.DataWarning, match="NaN in 2 periods .*: 2008, 2009"):
        assert model(PLAIN, past).fit().predict(future).notna().sum().eq(1).all()
    trending = model("y ~ x + EntityEffects + factors(0)", past, entity_trends=1).fit()
    theirs = smf.ols("y ~ x + C(id) * I(year - 2000)", past).fit().predict(future)
    assert_allclose(trending.predict(future).T.stack(), theirs, atol=1e-6)
    with pytest.warns(mf.DataWarning, match="NaN in 1 unit .*: 21"):
        trending.predict(future.assign(id=future["id"] + 1))
    y, x = (data.pivot(index="year", columns="id", values=name) for name in "yx")
    wide = Model(y, 1, exog={"x": x}).fit()
    moved = wide.predict({"x": x.iloc[::-1, :5] + 1}) - wide.predict().iloc[:, :5]
    assert_allclose(moved, wide.params["x"])
    with pytest.raises(ValueError, match="new lacks 'x'"):
        wide.predict({"z": x})


def test_weights_trends_checks_and_the_formula_are_saved(tmp_path):
    data = firms(24, 14).assign(cell=lambda d: d.id % 6 * 10 + d.year % 7, flat=1)
    with pytest.warns(mf.DataWarning, match="Dropped 'flat'"):
        made = model(
            f"y ~ np.exp(x / 9) + flat{EFFECTS} + factors(1)",
            data,
            "modal",
            weights="w",
            entity_trends=1,
        )
        fit = made.fit(cov_kwds={"groups": "cell"})
    fit.save(tmp_path / "fit.npz")
    loaded = mf.load(tmp_path / "fit.npz")
    assert str(loaded.summary()) == str(fit.summary())
    assert_allclose(loaded.predict(data), fit.fittedvalues)
    pd.testing.assert_frame_equal(loaded.diagnostics(), fit.diagnostics())


def test_a_file_of_format_4():
    """Never write it again."""
    path = Path(__file__).parents[1] / "output" / "format4" / "interactive.npz"
    results, expected = mf.load(path), json.loads(path.with_suffix(".json").read_text())
    new = pd.DataFrame(expected.pop("new"))
    assert_allclose(results.predict(new), expected.pop("predicted"))
    assert expected.pop("warning") in " ".join(str(results.summary()).split())
    for name, values in expected.items():
        assert_allclose(np.ravel(getattr(results, name))[-3:], values)


@pytest.mark.parametrize("slopes", ["pooled", "mean-group"])
def test_several_mistyped_regressors_are_named_to_least_squares(slopes):
    data = firms(30, 20)
    data.loc[[5, 105, 311, 450], "x"] = 1000.0
    with pytest.warns(mf.MFModelWarning) as caught:
        model(PLAIN, data, slopes=slopes).fit()
    assert any("of the information on 'x'" in str(warning.message) for warning in caught)
