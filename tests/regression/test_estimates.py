"""Panel regression with interactive effects: peers, known truths and properties."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.dependent import autoregress
from helpers.regression_cases import ESTIMATORS, draw, dynamic, static
from helpers.studies import average
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import mfmodel as mf
from mfmodel import InteractiveEffectsModel as Model

# The textbook's variances are compared on panels whose errors they rightly warn of.
DEPENDENT = pytest.mark.filterwarnings("ignore:The errors are (serially )?correlated")
TWO_WAY = "y ~ a + b + EntityEffects + TimeEffects"


@pytest.fixture(scope="module")
def long():
    """30 firms in 24 years, with a sixth of the rows absent."""
    endog, exog = draw(0, (24, 30), "normal", 1, 2)
    index = pd.MultiIndex.from_product([range(30), range(1990, 2014)], names=["firm", "year"])
    data = pd.DataFrame(
        {"y": endog.T.ravel(), "a": exog[0].T.ravel(), "b": exog[1].T.ravel()}, index
    )
    rng = np.random.default_rng(0)
    data = data.assign(g=rng.choice(["p", "q", "r"], len(data)), size=index.codes[0] // 3)
    return data[rng.random(len(data)) > 1 / 6]


def fit(formula, data, estimator="least-squares", slopes="pooled", **options):
    return Model.from_formula(formula, data, estimator=estimator, slopes=slopes).fit(**options)


@DEPENDENT
@pytest.mark.filterwarnings("ignore:Another optimum")
@pytest.mark.parametrize("n_factors", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "terms"),
    [("entity", "EntityEffects"), ("two-way", "EntityEffects + TimeEffects"), ("none", "0")],
)
def test_the_peers_results_on_cigarette_demand(shared, name, terms, n_factors):
    data = pd.read_csv(shared / "regression" / "cigar.csv", index_col=[0, 1])
    table = pd.read_csv(shared / "regression" / "cigar_interactive_effects.csv")
    expected = table[(table["effects"] == name) & (table["n_factors"] == n_factors)]
    formula = f"lsales ~ lprice + lincome + {terms} + factors({n_factors})"
    results = fit(formula, data, cov_type="unadjusted")
    assert_allclose(results.params, expected["coef"], atol=1e-5)
    assert_allclose(results.bse, expected["se_iid"], rtol=0.005)
    assert_allclose(np.nansum(results.resid**2), expected["ssr"].iloc[0])


@DEPENDENT
@pytest.mark.parametrize(
    "right",
    [
        "a + b + EntityEffects + TimeEffects",
        "1 + a * b + C(g) + EntityEffects",
        "1 + a + TimeEffects",
        "1 + a + g",
        "0 + a",
    ],
)
def test_without_factors_it_is_panel_ols(long, right):
    peer = pytest.importorskip("linearmodels").PanelOLS.from_formula(f"y ~ {right}", long)
    cases = [
        ("unadjusted", None, {}),
        ("robust", None, {}),
        ("clustered", None, {"cluster_entity": True}),
        ("clustered", "time", {"cluster_time": True}),
        ("clustered", long["size"].groupby("firm").first(), {"clusters": long["size"]}),
    ]
    for cov_type, groups, theirs in cases:
        keywords = None if groups is None else {"groups": groups}
        ours = fit(f"y ~ {right} + factors(0)", long, cov_type=cov_type, cov_kwds=keywords)
        expected = peer.fit(cov_type=cov_type, **theirs)
        terms = expected.params.index
        assert_allclose(ours.params[terms], expected.params, atol=1e-8)
        assert_allclose(ours.cov_params().loc[terms, terms], expected.cov, rtol=1e-6)
    assert_allclose(ours.resid.T.stack().dropna(), expected.resids, atol=1e-6)
    assert ours.df_resid == expected.df_resid


def test_tests_and_two_way_clusters_match_panel_ols(long):
    peer = pytest.importorskip("linearmodels").PanelOLS.from_formula(TWO_WAY, long)
    ours, theirs = (
        fit(f"{TWO_WAY} + factors(0)", long, cov_type="robust"),
        peer.fit(cov_type="robust"),
    )
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.9))
    expected = theirs.wald_test(formula="a = 1.5, b = 1.3").stat
    assert_allclose(2 * ours.wald_test("a = 1.5, b = 1.3").statistic, expected)
    assert_allclose(ours.t_test("a = b").tvalue ** 2, theirs.wald_test(formula="a = b").stat)
    both = fit(f"{TWO_WAY} + factors(0)", long, cov_type="clustered", cov_kwds={"groups": "both"})
    expected = peer.fit(cov_type="clustered", cluster_entity=True, cluster_time=True)
    assert_allclose(both.bse, expected.std_errors)


def test_an_unbalanced_fit_is_a_minimum_of_the_squares(long):
    results = fit("y ~ a + b + EntityEffects + factors(1)", long)
    units, periods = long.index.codes

    def residuals(x):
        effects = x[2:32][units] + x[32:62][units] * x[62:][periods]
        return long["y"].to_numpy() - long[["a", "b"]].to_numpy() @ x[:2] - effects

    start = np.r_[1, 1, np.zeros(30), results.loadings["F1"], results.factors["F1"]]
    solution = least_squares(residuals, start, ftol=1e-14)
    assert_allclose(results.params, solution.x[:2], atol=1e-5)
    assert_allclose(np.nansum(results.resid**2), 2 * solution.cost)


@pytest.mark.filterwarnings("ignore:One cell|Another optimum|The factors can absorb")
def test_the_modal_slope_is_accurate_under_heavy_tails():
    means = average(static, 6, "t2", (50, 50))
    assert means["modal", "square"] ** 0.5 < 0.05 and means["modal", "covers"] >= 5 / 6
    assert means["modal", "square"] < 0.6**2 * means["least-squares", "square"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_order_and_shifts(estimator):
    endog, exog = draw(1, (30, 40), "normal", 1, 2)
    first = Model(endog, exog=exog, estimator=estimator).fit()
    sizes = np.array([1e-100, 1e50])
    moved = (
        (endog + 2 * exog[0] + 7)[::-1, ::-1] * 1e150,
        exog[:, ::-1, ::-1] * sizes[:, None, None],
    )
    second = Model(moved[0], exog=moved[1], estimator=estimator).fit()
    assert first.n_factors == second.n_factors == 1
    assert_allclose(second.params * sizes / 1e150 - [2, 0], first.params, atol=2e-3)
    assert_allclose(second.bse * sizes / 1e150, first.bse, rtol=0.02)
    assert_allclose(first.fittedvalues, np.tensordot(first.params, exog, 1) + first.effects)
    assert_allclose(
        [first.factors.mean(), first.loadings.mean(), first.factors.std(ddof=0) - 1], 0, atol=1e-10
    )


def test_gross_outliers_get_no_weight():
    endog, exog = draw(0, (40, 40), "normal")
    spoilt = np.random.default_rng(0).random(endog.shape) < 0.03
    clean, results = (
        Model(outcome, 2, exog=exog).fit() for outcome in (endog, np.where(spoilt, 1e9, endog))
    )
    assert abs(results.params["x1"] - clean.params["x1"]) < clean.bse["x1"]
    assert (
        results.weights.to_numpy()[spoilt].max() < 1e-9 and results.weights.median(axis=None) > 0.8
    )


@pytest.mark.filterwarnings("ignore:Past errors|The halves")
def test_the_jackknife_removes_the_bias_of_a_lag():
    means = average(dynamic, 4, "modal", (20, 150))
    assert means["plain", "error"] < -0.03 and abs(means["jackknife", "error"]) < 0.025


def test_a_corrected_slope_has_its_own_standard_error():
    """At this panel's corrected slope, the objective curves the wrong way."""
    values = autoregress(mf.simulate(91, 100, 1, seed=10034).data.to_numpy() + 1, 0.5)
    model = mf.InteractiveEffectsModel(values[1:], 1, exog=values[None, :-1])
    with pytest.warns(mf.InferenceWarning, match="Past errors move 'x1'.*bias_correction=True"):
        plain = model.fit()
    corrected = model.fit(bias_correction=True)
    assert corrected.params["x1"] > plain.params["x1"] + 0.02
    assert 1.02 * plain.bse["x1"] < corrected.bse["x1"] < 0.03


def test_mean_group_slopes_are_those_of_separate_regressions(long):
    data = long.assign(b=long["b"].mask(long.index.codes[0] == 4, 2.0))
    with pytest.warns(mf.DataWarning, match="mean slope on 'b' is without 1 unit .*: 4"):
        results = fit("y ~ a + b + EntityEffects + factors(0)", data, slopes="mean-group")

    def regress(rows):
        terms = ["a", "b"][: 1 + (rows["b"].nunique() > 1)]
        slopes = np.linalg.lstsq(rows[terms].assign(constant=1), rows["y"], rcond=None)[0]
        return pd.Series(slopes[:-1], terms).reindex(["a", "b"])

    expected = data.groupby("firm").apply(regress)
    assert_allclose(results.unit_slopes, expected, atol=1e-6)
    assert_allclose([results.params, results.bse], [expected.mean(), expected.sem()], atol=1e-6)
    assert_allclose(results.resid.mean(), 0, atol=1e-6)


def test_mean_group_slopes_with_factors():
    endog, exog = draw(0, (120, 40), "t3")
    slopes = np.random.default_rng(0).normal(1, 0.5, 40)
    results = Model(endog + exog[0] * (slopes - 1), 2, exog=exog, slopes="mean-group").fit()
    assert np.corrcoef(results.unit_slopes["x1"], slopes)[0, 1] > 0.9
    assert abs(results.params["x1"] - slopes.mean()) < 0.06


def test_lags_and_thin_units_are_reported(long):
    data = long.drop(index=[(3, year) for year in range(1992, 2014)], errors="ignore")
    with pytest.warns(mf.MFModelWarning) as caught:
        results = fit("y ~ lag(a) + EntityEffects + factors(1)", data, "modal")
    told = " ".join(str(warning.message) for warning in caught)
    assert "'lag(a)' is missing" in told and "1 series with fewer than 4 observations: 3" in told
    assert results.loadings["F1"].isna().sum() == 1 and "fewer than 4" in str(results.summary())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + size + EntityEffects", {}, "entity effects absorb 'size'"),
        ("y ~ a + I(year - size) + EntityEffects + TimeEffects", {}, r"absorb 'I\(year - size\)'"),
        ("y ~ a + I(2 * a + size) + EntityEffects", {}, r"size\)' is collinear with 'a'"),
        ("y ~ a:EntityEffects", {}, "EntityEffects must be a term of its own"),
        ("y ~ EntityEffects + factors(1)", {}, "needs a regressor"),
        ("y ~ a + factors(40)", {}, "too small for 40 factors"),
        ("y ~ a + factors('ic')", {}, "or 'auto'"),
        ("y ~ a | firm + year", {}, r"write 'y ~ x \+ EntityEffects \+ TimeEffects'"),
        ("y ~ a", {"cov_kwds": {"groups": "sector"}}, "'sector' is not a column"),
        ("y ~ a", {"estimator": "ols"}, "estimator must be one of"),
        ("y ~ a", {"cov_type": "hac"}, "cov_type must be one of"),
        (
            "y ~ a",
            {"cov_type": "robust", "cov_kwds": {"groups": "time"}},
            "for cov_type='clustered'",
        ),
        ("y ~ a", {"slopes": "mean-group", "bias_correction": True}, "for slopes='pooled'"),
        ("y ~ I(a * (year > 2005)) + factors(0)", {"bias_correction": True}, "in each half"),
    ],
)
def test_refusals(long, formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, long, **options)


@DEPENDENT
@pytest.mark.filterwarnings("ignore:The intercept is the mean")
def test_slopes_by_count_saving_and_comparison(long, tmp_path):
    data = long.rename(columns={"b": "R&D_%"})
    formula = "y ~ 1 + a + `R&D_%` + EntityEffects + factors({})"
    options = {"cov_type": "clustered", "cov_kwds": {"groups": np.arange(30) // 2}}
    fits = {f"({n})": fit(formula.format(n), data, **options) for n in (0, 1)}
    fits["(1)"].save(tmp_path / "fit.npz")
    loaded = mf.load(tmp_path / "fit.npz")
    assert str(loaded.summary()) == str(fits["(1)"].summary()) and loaded.resid.equals(
        fits["(1)"].resid
    )
    table = loaded.slopes_by_count(1)
    assert_allclose(table["std_error"], np.concatenate([fit.bse for fit in fits.values()]))
    axes = loaded.plot_slopes(1, ax=Figure().subplots(3)).axes[1]
    assert_allclose(axes.lines[0].get_ydata().astype(float), table["estimate"][1::3])

    comparison = mf.compare({**fits, "short": fit("y ~ a + factors(0)", data)})
    assert (
        comparison.params["(1)"].equals(loaded.params)
        and comparison.table.loc["R&D_%", "short"] == ""
    )
    latex = comparison.summary().as_latex()
    assert (
        r"R\&D\_\%" in latex
        and f"({loaded.bse['a']:#.4g})" in latex
        and "Factors & 0 & 1 & 0" in latex
    )
    with pytest.raises(TypeError, match="mixes"):
        mf.compare({"a": loaded, "b": mf.PrincipalFactorModel(mf.simulate().data, 1).fit()})


def test_a_file_of_format_3():
    """Never write it again."""
    path = Path(__file__).parents[1] / "output" / "format3" / "interactive.npz"
    results, expected = mf.load(path), json.loads(path.with_suffix(".json").read_text())
    for name, values in expected.items():
        assert_allclose(np.asarray(getattr(results, name))[-1], values)
    assert "clustered (entity)" in str(results.summary())
    assert 0 < results.rsquared_within < results.rsquared < 1
    assert "CD after factors" in results.diagnostics().index


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_large_fit_is_the_same_on_any_number_of_threads(estimator):
    endog, exog = draw(0, (100, 2700), "t3", 1)
    model = Model(endog, 1, exog=exog, estimator=estimator)
    serial, threaded = (model.fit(n_starts=1, n_threads=count) for count in (1, 3))
    assert serial.params.equals(threaded.params) and serial.bse.equals(threaded.bse)
