"""Treatment effects: against published estimates, statsmodels, known truths and placebos."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import treatment_cases
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mfmodel as mf
from mfmodel._tools.cli import main

CLASSICAL = treatment_cases.CLASSICAL
METHODS = [{}, {"estimator": "least-squares"}, {"errors": "independent"}, CLASSICAL]
KEYS = {"treatment": "treated", "entity": "unit", "time": "time"}


def panel(seed=0, n_periods=24, n_units=40, starts=(14, 14, 17, 17, 20, 20), root=0.8):
    """One factor, persistent errors of unlike sizes, and no effect."""
    rng = np.random.default_rng(seed)
    errors = lfilter([1], [1, -root], rng.normal(size=(n_periods + 20, n_units)), axis=0)[20:]
    y = errors * rng.lognormal(0, 0.4, n_units) + rng.normal(size=(n_periods, 1))
    y += np.outer(rng.normal(size=n_periods), rng.normal(size=n_units)) + rng.normal(size=n_units)
    first = np.pad(starts, (0, n_units - len(starts)), constant_values=n_periods)
    labels = pd.Index(range(1990, 1990 + n_periods), name="time"), [f"u{n}" for n in range(n_units)]
    treated = 1 * (np.arange(n_periods)[:, None] >= first)
    return pd.DataFrame(y, *labels), pd.DataFrame(treated, *labels)


def long(y, treated, **others):
    tables = {"y": y, "treated": treated, **others}
    return pd.DataFrame(
        {k: v.rename_axis(columns="unit").stack() for k, v in tables.items()}
    ).reset_index()


def fit(y, treated, *count, **settings):
    return mf.TreatmentEffectModel(y, treated, *count, **settings).fit()


@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_the_classical_estimators_match_published_ones(shared):
    table = pd.read_csv(shared / "policy" / "reference.csv", keep_default_na=False)
    table = table[table["method"].isin(["gsynth", "imputation"])]
    for row in table.itertuples():
        data = pd.read_csv(shared / "policy" / f"{row.file}.csv")
        terms = " + ".join([*row.covariates.split(), f"factors({int(float(row.n_factors))})"])
        controls = "never-treated" if row.method == "gsynth" else "untreated"
        model = mf.TreatmentEffectModel.from_formula(
            f"{data.columns[2]} ~ {terms}",
            data,
            **KEYS,
            **CLASSICAL,
            controls=controls,
            weights=row.weights or None,
        )
        assert model.fit().att == pytest.approx(row.estimate, abs=1e-5)
    assert len(table) == 12


@pytest.mark.parametrize("name", ["simulated_block", "simulated_reversals"])
@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_the_truth_of_published_simulations_is_inside(shared, name):
    data = pd.read_csv(shared / "policy" / f"{name}.csv")
    results = mf.TreatmentEffectModel.from_formula("Y ~ X1 + X2 + factors()", data, **KEYS).fit()
    assert abs(results.att - data["eff"][data["treated"] == 1].mean()) < results.att_bse


def test_imputation_is_weighted_least_squares_on_the_untreated_cells():
    (y, treated), rng = panel(), np.random.default_rng(1)
    treated.iloc[18:21, 0] = 0
    x, w = 0 * y + rng.normal(size=y.shape), 0 * y + rng.uniform(1, 3, y.shape)
    data = long(y + 2 * x, treated, x=x, w=w).sample(frac=0.9, random_state=0)
    results = mf.TreatmentEffectModel.from_formula(
        "y ~ x + factors(0)", data, **KEYS, **CLASSICAL, weights="w"
    ).fit()
    before, after = (data[data["treated"] == state] for state in (0, 1))
    expected = smf.wls("y ~ x + C(unit) + C(time)", before, weights=before["w"]).fit()
    effects = after["y"] - expected.predict(after)
    assert results.att == pytest.approx(np.average(effects, weights=after["w"]), abs=1e-6)
    assert results.params["x"] == pytest.approx(expected.params["x"])


@pytest.mark.parametrize("settings", METHODS)
def test_no_treated_cell_informs_the_fit_and_what_should_not_matter_does_not(settings):
    y, treated = panel()
    plain, shifts = fit(y, treated, 1, **settings), np.random.default_rng(0).normal(size=y.shape)
    moved = fit(y + treated * (3 + shifts), treated, 1, **settings)
    assert moved.counterfactual.equals(plain.counterfactual) and moved.att_bse == plain.att_bse
    assert moved.att - plain.att == pytest.approx(3 + shifts[treated == 1].mean())
    other = (1e6 * y * (1 + 1e-13) + 1e7).sample(frac=1, random_state=0).iloc[:, ::-1]
    other = mf.TreatmentEffectModel(other, treated, 1, **settings).fit(seed=7)
    assert_allclose([other.att, other.att_bse], [1e6 * plain.att, 1e6 * plain.att_bse], atol=2e3)


def test_the_units_and_the_periods_effects_change_nothing():
    y, treated = panel()
    shifted = y + np.arange(24.0)[:, None] ** 2 + np.random.default_rng(0).normal(size=40)
    assert fit(shifted, treated).att == pytest.approx(fit(y, treated).att, abs=1e-8)


@pytest.mark.parametrize("starts", [(18,), (14, 14, 17, 17, 20, 20), (19,) * 20])
@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_intervals_hold_and_persistence_helps(starts):
    fits = [fit(*panel(seed, starts=starts), 0) for seed in range(80)]
    statistics = [results.att / results.att_bse for results in fits]
    assert 0.75 < np.std(statistics) < 1.2
    periods = [results.aggregate("period")["pvalue"] < 0.1 for results in fits]
    assert 0.04 < np.mean(periods) < 0.15


@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_the_default_beats_two_way_effects_under_persistence():
    draws = [panel(seed, starts=(21,) * 8, root=0.95) for seed in range(30)]
    errors = [[fit(*draw, 0, **settings).att for draw in draws] for settings in ({}, CLASSICAL)]
    assert np.std(errors[0]) < 0.7 * np.std(errors[1])


def test_outlying_controls_move_little_and_an_outlying_treated_cell_is_named():
    y, treated = panel()
    plain, spoilt = fit(y, treated), y.copy()
    spoilt.iloc[[3, 15, 21], [10, 11, 12]] *= 1000
    spoilt.iloc[9, 0] = 1e4
    results = fit(spoilt, treated)
    assert (
        abs(results.att - plain.att) < 0.3 * plain.att_bse and results.att_bse < 2 * plain.att_bse
    )
    assert results.weights.iloc[9, 0] < 0.01
    spoilt.iloc[22, 1] = 1e4
    with pytest.warns(mf.DataWarning, match="The effect on 'u1' in 2012"):
        fit(spoilt, treated)


@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_skew_leaves_no_bias():
    rows = [treatment_cases.score_simulation(((30, 80), 30, 0), seed) for seed in range(60)]
    means = pd.DataFrame(rows).mean()
    assert abs(means["error"]) < 0.35 * means["std_error"]


@pytest.mark.parametrize("period", range(8))
def test_an_outlier_in_a_short_past_is_as_if_missing(period):
    y, treated = panel(n_periods=11, starts=(8,))
    y.iloc[period, 0] = np.nan
    plain = fit(y, treated)
    y.iloc[period, 0] = 2000.0
    assert abs(fit(y, treated).att - plain.att) < 0.6 * plain.att_bse


def test_a_binary_outcome_gets_its_mean_effect():
    rng, treated = np.random.default_rng(0), np.zeros((20, 600))
    treated[14:, :200] = 1
    chances = np.linspace(0.02, 0.2, 20)[:, None] + 0.1 * treated
    results = fit(1.0 * (rng.random(treated.shape) < chances), treated)
    assert results.att == pytest.approx(0.1, abs=2.5 * results.att_bse) and "(ties)" in str(
        results.summary()
    )


def test_units_chosen_for_their_loadings_get_the_factors_answer():
    rng, treated = np.random.default_rng(0), np.zeros((30, 300))
    treated[10:, :150] = 1
    loadings = rng.normal(size=300) + 1.5 * treated[-1]
    y = np.outer(np.arange(30) * 0.15, loadings) + rng.normal(size=treated.shape)
    results = fit(y, treated)
    assert (
        "independent (found)" in str(results.summary()) and abs(results.att) < 2.5 * results.att_bse
    )


def test_the_aggregates_agree_with_the_effects():
    y, treated = panel()
    results = fit(y + treated.cumsum(), treated)
    effects, starts = results.effects, treated.idxmax()
    assert effects.notna().equals(treated == 1) and effects.stack().mean() == pytest.approx(
        results.att
    )
    assert_allclose(results.aggregate("unit")["estimate"], effects.mean().dropna())
    assert_allclose(results.aggregate("period")["estimate"], effects.mean(axis=1).dropna())
    cohorts = results.aggregate("cohort")
    assert cohorts["n_cells"].to_dict() == {2004: 20, 2007: 14, 2010: 8}
    assert_allclose(results.aggregate(starts[::-1]), cohorts)
    whole = results.aggregate(["all"] * 40, alpha=0.1).iloc[0]
    expected = results.att, results.att_bse, *results.att_conf_int(0.1), 42, results.att_pvalue
    assert_allclose(whole, expected)
    events = results.aggregate("event_time")
    assert events.index.tolist() == list(range(-19, 10))
    assert (
        (events.loc[0:]["estimate"] - np.arange(1, 11))
        .abs()
        .le(3 * events.loc[0:]["std_error"])
        .all()
    )


@pytest.mark.parametrize("settings", [{}, CLASSICAL])
def test_effects_before_treatment_are_out_of_sample(settings):
    y, treated = panel(n_periods=12, starts=(9,) * 10)
    early = y + 20 * treated.shift(-1, fill_value=0)
    plain, results = (fit(outcome, treated, 0, **settings) for outcome in (y, early))
    moves = (results.aggregate() - plain.aggregate())["estimate"]
    assert moves[-1] == pytest.approx(20) and not moves.loc[:-2].any()
    assert results.placebo_test(2).estimate - plain.placebo_test(2).estimate == pytest.approx(10)
    verdicts = [fitted.diagnostics().loc["placebo", "verdict"] for fitted in (plain, results)]
    assert verdicts == ["passed", "failed"]


def test_workers_change_nothing():
    model = mf.TreatmentEffectModel(*panel(), 1, **CLASSICAL)
    assert model.fit(n_jobs=2).att_bse == pytest.approx(model.fit().att_bse)


def test_what_cannot_be_estimated_is_left_out_and_named():
    y, treated = panel(starts=(0, 1, 12, 12))
    treated.iloc[-1] = 1
    with pytest.warns(mf.DataWarning) as caught:
        results = fit(y, treated)
    said = [str(warning.message) for warning in caught]
    assert "always treated: 'u0'" in said[0] and "'u1'" in said[1] and "controls: 2013" in said[2]
    assert "22 treated cells of 2 units ('u2', 'u3')" in " ".join(str(results.summary()).split())
    assert results.effects.count().sum() == 22


def test_warnings():
    y, treated = panel()
    with pytest.warns(mf.DataWarning, match="'u0' lie far outside"):
        fit(y.assign(u0=100 + y["u0"]), treated)
    with pytest.warns(mf.DataWarning, match="changes grow with its level.*Take logs"):
        fit(np.exp(y / 20 + np.sin(np.arange(40)) * 2), treated)
    with pytest.warns(mf.InferenceWarning, match="fewer than 5 controls"):
        fit(y.iloc[:, :9], treated)
    with pytest.warns(mf.MFModelWarning) as caught:
        mf.TreatmentEffectModel.from_formula(
            "y ~ lag(y) + factors(0)", long(y, treated), **KEYS
        ).fit()
    assert any("lag of the outcome" in str(warning.message) for warning in caught)
    with pytest.warns(mf.InferenceWarning, match="predicted exactly"):
        assert np.isnan(fit(0 * y + np.arange(24.0)[:, None] ** 2 + treated, treated).att_pvalue)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, d: fit(y, 2 * d), "must be 0 or 1, but has values such as 2"),
        (lambda y, d: fit(y, d.mask(y > 3)), "treatment is missing"),
        (lambda y, d: fit(y, 0 * d), "No observed cell is treated"),
        (lambda y, d: fit(y, d.iloc[:, 1:]), "treated lacks 1 series"),
        (lambda y, d: fit(y, d.mask(d["u0"] == 1, 1, axis=0)), "No effect can be estimated"),
        (lambda y, d: fit(y.iloc[:, :6], d, controls="never-treated"), "controls='untreated'"),
        (lambda y, d: fit(y, d).aggregate("year"), "by must be"),
        (lambda y, d: fit(y, d).aggregate({"u0": "a"}), "no group for 'u1'"),
        (lambda y, d: fit(y, d).placebo_test(22), "Hold out fewer"),
        (
            lambda y, d: mf.TreatmentEffectModel.from_formula("y ~ treated", long(y, d), **KEYS),
            "covariate too",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(*panel())


@pytest.mark.parametrize("starts", [(18, 18), (14, 20), (23,)])
def test_the_plots_show_the_estimates(starts):
    results = fit(*panel(starts=starts))
    events = results.aggregate().loc[0:, "estimate"]
    actual, predicted = results.plot(ax=Figure().subplots()).axes[0].lines[:2]
    assert_allclose((actual.get_ydata() - predicted.get_ydata())[-len(events) :], events)
    points = results.plot_event_study(ax=Figure().subplots()).axes[0].containers[1][0]
    assert_allclose(np.asarray(points.get_ydata(), dtype=float), events)


@pytest.mark.parametrize("settings", [{}, CLASSICAL])
def test_saving_and_comparing(settings, tmp_path):
    y, treated = panel(n_periods=10, starts=(6, 6, 8))
    x = 0 * y + np.random.default_rng(0).normal(size=y.shape)
    results = fit((y + x)[::-1], treated, 1, exog={"$x_1": x}, weights=y.std(), **settings)
    results.save(tmp_path / "effect.npz")
    loaded = mf.load(tmp_path / "effect.npz")
    assert str(loaded.summary()) == str(results.summary()) and loaded.effects.equals(
        results.effects
    )
    assert_allclose(loaded.placebo_test(2).estimate, results.placebo_test(2).estimate, atol=1e-6)
    table = mf.compare({"a_1": results, "b": fit(y, treated)})
    assert table.bse.loc["ATT", "a_1"] == results.att_bse and r"a\_1" in table.summary().as_latex()
    with pytest.raises(TypeError, match="mixes factor models and treatment effects"):
        mf.compare({"a": results, "b": mf.PrincipalFactorModel(y, 1).fit()})


def test_the_command(tmp_path, capsys):
    y, treated = panel(n_periods=10, starts=(6, 6, 8))
    long(y, treated).to_csv(path := tmp_path / "laws.csv", index=False)
    flags = [part for name, value in KEYS.items() for part in (f"--{name}", value)]
    assert (
        main(["effect", str(path), "--formula", "y ~ factors()", *flags, "--out", str(tmp_path)])
        == 0
    )
    assert mf.load(tmp_path / "results.npz").att == pytest.approx(fit(y, treated).att)
    assert "Treatment effect" in capsys.readouterr().out and (tmp_path / "paths.png").exists()


def test_a_file_of_format_5():
    """Never write it again."""
    path = Path(__file__).parents[1] / "output" / "format5" / "treatment.npz"
    loaded, expected = mf.load(path), json.loads(path.with_suffix(".json").read_text())
    assert_allclose(loaded.att_conf_int(), expected["bounds"])
    assert_allclose(loaded.aggregate("cohort").to_numpy(), expected["cohorts"])


def test_units_chosen_for_their_trends_are_warned_of_where_errors_persist():
    rng, time = np.random.default_rng(2), np.arange(20)[:, None]
    trends = rng.normal(size=200)
    y = 3 * time / 19 * trends + lfilter([1], [1, -0.3], rng.normal(size=(20, 200)), axis=0)
    with pytest.warns(mf.SpecificationWarning, match="factors alone give an effect that differs"):
        mf.TreatmentEffectModel(y, (trends > 0.7) & (time >= 12)).fit()
    at_random = mf.TreatmentEffectModel(y, (np.arange(200) < 50) & (time >= 12)).fit()
    assert abs(at_random.att) < 2.5 * at_random.att_bse


@pytest.mark.filterwarnings("ignore::mfmodel.MFModelWarning")
def test_a_lead_may_hide_every_cell_of_an_early_adopter():
    y, treated = panel(n_periods=12, n_units=24, starts=(3, 8, 8, 8))
    study = fit(y, treated, 1, errors="independent").aggregate()
    assert np.isfinite(study.loc[-5:, ["estimate", "std_error"]]).all(axis=None)


def test_no_weight_on_any_treated_cell_is_refused():
    y, treated = panel()
    with pytest.raises(ValueError, match="Every treated cell has a weight of zero"):
        mf.TreatmentEffectModel(y, treated, weights=1 - treated)


@pytest.mark.parametrize("unit", [1e-12, 1e-200, 1e200])
def test_covariates_in_unlike_units(unit, tmp_path):
    y, treated = panel()
    x, z = np.random.default_rng(1).normal(size=(2, *y.shape))
    plain, scaled = (
        fit(y + x + z, treated, 1, exog={"x": x * multiple, "z": x + z}, **CLASSICAL)
        for multiple in (1.0, unit)
    )
    assert_allclose([scaled.att, scaled.att_bse], [plain.att, plain.att_bse], rtol=1e-6)
    assert_allclose(scaled.params * [unit, 1], plain.params, rtol=1e-6)
    if unit != 1e-12:
        with pytest.raises(ValueError, match="slopes on 'x' are beyond the range of floats"):
            scaled.save(tmp_path / "fit.npz")
