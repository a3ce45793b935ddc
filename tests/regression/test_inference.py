"""The panel regression's standard errors: against peers, refits and known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import placebo_laws
from helpers.regression_cases import EFFECTS, ESTIMATORS, autoregressive, draw, firms, model
from numpy.testing import assert_allclose

import mfmodel as mf
from mfmodel import InteractiveEffectsModel as Model

PLAIN = f"y ~ x{EFFECTS} + factors(0)"


def walks(seed, shape):
    """Random walks of unlike sizes, as real panels in levels are."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape).cumsum(axis=0) * rng.lognormal(0, 0.4, shape[1])


@pytest.mark.parametrize("case", [("modal", 0), ("modal", 0, True), ("least-squares", 2)], ids=str)
def test_intervals_are_neither_short_nor_long_on_placebo_laws(case):
    trials = [placebo_laws.trial(walks(seed, (16, 40)), seed, *case) for seed in range(150)]
    slopes, margins = np.transpose(trials)
    assert 0.01 < np.mean(np.abs(slopes) > margins) < 0.09
    assert 0.9 < np.median(margins) / (1.96 * slopes.std()) < 1.3


def test_a_placebo_law_on_violent_crime(shared):
    panel = placebo_laws.read("Violent crime", shared / "policy")
    slopes, margins = np.transpose(
        [placebo_laws.trial(panel, seed, "modal", 0) for seed in range(120)]
    )
    assert 0.01 < np.mean(np.abs(slopes) > margins) <= 0.1


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_laws_effect_moves_its_slope_and_not_its_error(estimator):
    y, law = walks(0, (20, 40)), placebo_laws.law(0, (20, 40))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.SpecificationWarning)  # the count is at its ceiling
        none, some = (
            Model(y + size * law, exog={"law": law}, estimator=estimator).fit() for size in (0, 2)
        )
    assert_allclose(
        [some.params - 2, some.bse], [none.params, none.bse], atol=0.02 * none.bse["law"]
    )


@pytest.mark.parametrize(
    ("estimator", "n_factors"), [("modal", 0), ("modal", 1), ("least-squares", 1)]
)
def test_the_formula_agrees_with_leaving_out_each_unit(estimator, n_factors):
    y, x = walks(1, (20, 60)), walks(2, (20, 60))

    def fit(kept):
        return Model(y[:, kept], n_factors, exog={"x": x[:, kept]}, estimator=estimator).fit(
            n_starts=1
        )

    slopes = [fit(np.arange(60) != unit).params["x"] for unit in range(60)]
    assert fit(slice(None)).bse["x"] == pytest.approx(np.std(slopes) * np.sqrt(59), rel=0.15)


@pytest.mark.parametrize(
    ("n_units", "n_treated", "least"), [(5, 2, 0.01), (40, 2, 0), (40, 5, 0.02)]
)
def test_few_clusters_or_few_treated_ones(n_units, n_treated, least):
    law = np.outer(np.arange(12) >= 6, np.arange(n_units) < n_treated) * 1.0
    panels = (
        np.random.default_rng(seed).normal(size=law.shape).cumsum(axis=0) for seed in range(200)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.InferenceWarning)
        fits = [Model(y, 0, exog={"law": law}, estimator="least-squares").fit() for y in panels]
    assert least <= np.mean([fit.pvalues["law"] < 0.05 for fit in fits]) < 0.1
    assert "few degrees of freedom" in str(fits[0].summary())


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_one_treated_unit_has_no_standard_error(estimator):
    data = firms(30, 12).assign(law=lambda d: 1 * ((d.id == 3) & (d.year > 2005)))
    with pytest.warns(
        mf.InferenceWarning, match="'law' is NaN, as that slope rests on one cluster"
    ):
        fit = model(f"{PLAIN} + law", data, estimator).fit()
    assert np.isnan(fit.pvalues["law"]) and 0.03 < fit.bse["x"] < 0.08
    with pytest.warns(mf.InferenceWarning, match="test is NaN"):
        assert np.isnan(fit.wald_test("x = 1, law = 0").pvalue)


def test_a_joint_test_of_many_terms_keeps_its_size():
    x = np.random.default_rng(0).normal(size=(10, 8, 30))
    noises = (np.random.default_rng(seed).normal(size=(8, 30)) for seed in range(1, 151))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.InferenceWarning)
        fits = [Model(y, 0, exog=x, estimator="least-squares").fit() for y in noises]
    assert 0 < np.mean([fit.wald_test(np.eye(10)).pvalue < 0.05 for fit in fits]) < 0.1


@pytest.mark.parametrize("maxlags", [None, 0, 5])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.filterwarnings("ignore:The intercept is the mean")
def test_driscoll_kraay_is_linearmodels_kernel(maxlags, weights):
    data = firms(12, 60).sample(frac=0.9, random_state=0)
    indexed = data.set_index(["id", "year"]).sort_index()
    peer = pytest.importorskip("linearmodels").PanelOLS.from_formula(
        f"y ~ 1 + x{EFFECTS}", indexed, weights=weights and indexed["w"]
    )
    keywords = {} if maxlags is None else {"maxlags": maxlags}
    ours = model(f"y ~ 1 + x{EFFECTS} + factors(0)", data, weights=weights).fit(
        cov_type="driscoll-kraay", cov_kwds=keywords
    )
    theirs = peer.fit(cov_type="kernel", bandwidth=maxlags)
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.std_errors], rtol=1e-6)


def test_dependence_that_the_cov_type_ignores_is_named():
    y, law = walks(0, (20, 40)), placebo_laws.law(0, (20, 40))
    for cov_type in ("robust", "unadjusted", "driscoll-kraay"):
        with pytest.warns(mf.InferenceWarning, match=r"serially correlated.*'law'.*'clustered'"):
            Model(y, 0, exog={"law": law}).fit(cov_type=cov_type)
    data = firms(40, 60).assign(oil=lambda d: np.sin(d.year**2.0))
    shocked = model("y ~ x + oil + EntityEffects + factors(0)", data)
    with pytest.warns(mf.InferenceWarning, match="correlated across units.*'oil'"):
        narrow = shocked.fit()
    for remedy in ({"cov_kwds": {"groups": "both"}}, {"cov_type": "driscoll-kraay"}):
        assert shocked.fit(**remedy).bse["oil"] > 3 * narrow.bse["oil"]
    with pytest.warns(mf.InferenceWarning, match="With 12 periods"):
        model(PLAIN, firms(30, 12)).fit(cov_type="driscoll-kraay")


def test_clusters_may_be_a_column_in_any_form():
    data = firms(40, 20).assign(state=lambda d: d.id % 20)
    data = data.sample(frac=1, random_state=0).reset_index(drop=True)
    by_unit, column, made = data.groupby("id")["state"].first(), data["state"], model(PLAIN, data)
    forms = "state", column, column[::-1], column.to_numpy(), column.tolist(), by_unit.to_dict()
    data["state"] = 0  # the model has its own copy
    expected = made.fit(cov_kwds={"groups": by_unit}).bse
    for groups in forms:
        assert_allclose(made.fit(cov_kwds={"groups": groups}).bse, expected)
    wide = Model(made.endog, 0, exog={"x": data.pivot(index="year", columns="id", values="x")})
    with pytest.raises(ValueError, match="like a column of long data"):
        wide.fit(cov_kwds={"groups": column})


def test_clusters_may_change_within_a_unit():
    data = firms(40, 20).assign(cell=lambda d: d.id % 8 * 100 + d.year % 5)
    indexed = data.set_index(["id", "year"])
    peer = pytest.importorskip("linearmodels").PanelOLS.from_formula(f"y ~ x{EFFECTS}", indexed)
    expected = peer.fit(cov_type="clustered", clusters=indexed["cell"]).std_errors
    made = model(PLAIN, data)
    assert_allclose(made.fit(cov_kwds={"groups": "cell"}).bse, expected)
    assert_allclose(*(made.fit(cov_kwds={"groups": by}).bse for by in ("year", "time")))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_two_way_errors_are_never_below_one_way_ones(estimator):
    for seed in (1323, 1, 2):
        data = firms(30, 12).assign(z=np.random.default_rng(seed).normal(size=360))
        made = model(f"y ~ z{EFFECTS} + factors(0)", data, estimator)
        both, *ones = (
            made.fit(cov_kwds={"groups": by}).bse["z"] for by in ("both", "entity", "time")
        )
        assert max(ones) * (1 - 1e-9) <= both < np.hypot(*ones)


@pytest.mark.parametrize("trouble", ["shuffled", "staggered"])
def test_the_jackknife_splits_each_units_own_time(trouble):
    y, lag = map(pd.DataFrame, autoregressive(0, 0.5, (12 if trouble == "shuffled" else 48, 1500)))
    rng = np.random.default_rng(0)
    if trouble == "shuffled":
        y = y.sample(frac=1, random_state=0)
    else:
        age = np.arange(48)[:, None] - rng.integers(0, 37, 1500)
        y = y.where((age >= 0) & (age < 12))
    fits = [
        Model(outcome, 0, exog={"lag": lag}, estimator="least-squares").fit(bias_correction=True)
        for outcome in (y, y.sample(frac=1, axis=1, random_state=1))
    ]
    assert fits[0].params["lag"] == pytest.approx(0.5, abs=0.04)
    assert_allclose([fits[0].params, fits[0].bse], [fits[1].params, fits[1].bse], rtol=1e-6)
    assert_allclose(fits[0].resid.mean(), 0, atol=1e-6)


def test_a_correction_from_short_halves_is_not_trusted():
    y, lag = autoregressive(0, 0.8, (30, 60), 2)
    with pytest.warns(mf.InferenceWarning, match="apt to overshoot"):
        Model(y, 2, exog={"lag": lag}).fit(bias_correction=True)


def test_the_cd_statistic_is_pesarans():
    data = firms(15, 30).sample(frac=0.9, random_state=0)
    fit = model("y ~ x + EntityEffects + factors(1)", data).fit()
    table = fit.diagnostics()
    bare = model("y ~ x + EntityEffects + factors(0)", data).fit()
    for when, resid in (("before", bare.resid), ("after", fit.resid)):
        seen = resid.notna().to_numpy(float)
        pairs = (resid.corr().to_numpy() * np.sqrt(seen.T @ seen))[np.triu_indices(15, 1)]
        assert table.loc[f"CD {when} factors", "figure"] == pytest.approx(
            pairs.sum() / len(pairs) ** 0.5
        )
    verdicts = (results.diagnostics().loc["CD after factors", "verdict"] for results in (bare, fit))
    assert list(verdicts) == ["failed", "passed"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("slopes", ["pooled", "mean-group"])
def test_slopes_of_the_mode_and_the_mean_are_told_apart(estimator, slopes):
    """In a tenth of the cells the slope is five, which moves the mean alone."""
    y, x = draw(0, (40, 50), "normal", 0)
    rare = np.random.default_rng(0).random(y.shape) < 0.1
    tables = [
        Model(outcome, 0, exog=x, estimator=estimator, slopes=slopes).fit().diagnostics()
        for outcome in (y, y + 4 * rare * x[0])
    ]
    same, apart = (table.loc["modal against least squares"] for table in tables)
    assert (same["verdict"], apart["verdict"]) == ("passed", "failed") and "'x1'" in apart["remedy"]


def test_mean_group_errors_count_what_the_time_effects_pass_on():
    """Regressors that trend together leave the time effects poorly known."""
    rng = np.random.default_rng(0)
    x = np.arange(16.0)[:, None] * rng.normal(1, 0.2, 40) + 0.3 * walks(1, (16, 40))
    y = rng.normal(size=x.shape)

    def fit(kept):
        options = {"estimator": "least-squares", "slopes": "mean-group"}
        return Model(y[:, kept], 0, exog={"x": x[:, kept]}, **options).fit()

    whole, slopes = fit(slice(None)), [fit(np.arange(40) != unit).params["x"] for unit in range(40)]
    assert whole.bse["x"] == pytest.approx(np.std(slopes) * np.sqrt(39), rel=0.15)
    assert whole.bse["x"] > 2 * whole.unit_slopes["x"].sem()


def test_common_shocks_are_named_to_mean_group_and_two_way_errors():
    rng = np.random.default_rng(0)
    oil, shock = rng.normal(size=(2, 25)).cumsum(axis=1)
    y = shock[:, None] + rng.normal(size=(25, 40))
    options = {"exog": {"oil": oil}, "time_effects": False, "estimator": "least-squares"}
    with pytest.warns(mf.InferenceWarning, match=r"across units.*slopes='pooled'"):
        Model(y, 0, slopes="mean-group", **options).fit()
    with pytest.warns(mf.InferenceWarning, match=r"share persist.*first differences"):
        Model(y, 0, **options).fit(cov_kwds={"groups": "both"})
    options["exog"] = {"oil": np.diff(oil)}
    assert (
        Model(np.diff(y, axis=0), 0, **options).fit(cov_kwds={"groups": "both"}).pvalues["oil"]
        > 0.05
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("term", "groups"),
    [
        ("treat:C(year, contr.treatment(2002))", "time"),
        ("I(treat * (year > 2002))", "treat"),
        ("I(treat * (year > 2002))", "cell"),
    ],
)
def test_clusters_whose_errors_the_fit_takes_whole_give_no_standard_error(estimator, term, groups):
    data = firms(30, 6).assign(
        treat=lambda d: 1 * (d.id > 15), cell=lambda d: 2 * d.treat + (d.year > 2002)
    )
    made = model(f"{PLAIN} + {term}", data, estimator)
    with pytest.warns(mf.InferenceWarning, match="the fit takes whole"):
        assert made.fit(cov_kwds={"groups": groups}).bse.iloc[1:].isna().all()
    assert made.fit(cov_kwds={"groups": "both"}).bse.iloc[-1] >= 0.99 * made.fit().bse.iloc[-1]


@pytest.mark.parametrize("outcome", ["y ~ lag(y)", "y ~ lag(y, 2)", "I(100 * diff(y)) ~ lag(y)"])
def test_a_lagged_outcome_is_known_in_a_small_panel(outcome):
    data = firms(6, 9).assign(law=lambda d: (d.id > 3) * (d.year > 2006))
    for law, remedy in (
        ("", "Fit with bias_correction=True"),
        (" + law", "leave such regressors out"),
    ):
        with pytest.warns(mf.MFModelWarning) as caught:
            model(f"{outcome}{law} + EntityEffects + factors(0)", data).fit()
        assert any(
            "move 'lag(y" in str(warning.message) and remedy in str(warning.message)
            for warning in caught
        )


def test_a_correction_between_unlike_halves_is_not_trusted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 60)) + np.outer(np.arange(20) >= 10, 3 * rng.normal(size=60))
    y = x.mean(axis=0) * (np.arange(20) >= 10)[:, None] + rng.normal(size=x.shape)
    with pytest.warns(mf.InferenceWarning, match="too unlike"):
        Model(y, 0, exog={"x": x}, estimator="least-squares").fit(bias_correction=True)


def test_an_intercept_whose_error_the_effects_take_is_not_to_be_tested():
    with pytest.warns(mf.InferenceWarning, match="intercept is the mean of effects"):
        model(f"{PLAIN} + 1", firms(20, 12)).fit()


def test_a_corrected_intercept_that_a_factor_stands_in_for_is_named():
    with pytest.warns(mf.InferenceWarning, match="apt to overshoot"):
        model("y ~ x + factors(1)", firms(20, 12), "modal").fit(bias_correction=np.True_)


def test_a_cell_beyond_all_squares_changes_no_modal_result():
    y, x = draw(0, (20, 30), "normal", 0)
    spoilt = np.arange(y.size).reshape(y.shape) == 70
    far, beyond = (Model(np.where(spoilt, size, y), 0, exog=x).fit() for size in (1e9, 1e200))
    assert_allclose([far.params, far.bse], [beyond.params, beyond.bse], rtol=0.01)


def test_a_modal_fit_that_is_exact_in_most_cells_has_no_standard_errors():
    rng = np.random.default_rng(0)
    y = 1.0 * ((rng.random(100) < 0.4) ^ (rng.random((10, 100)) < 0.08))
    with pytest.warns(mf.MFModelWarning) as caught:
        results = mf.InteractiveEffectsModel(y, 0, exog={"x": rng.normal(size=y.shape)}).fit()
    assert any("zero but for rounding" in str(warning.message) for warning in caught)
    assert results.pvalues.isna().all()
