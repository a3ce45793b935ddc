"""Formulas from end to end: the same data gives the same fit however it is laid out."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mfmodel as mf

PERIODS = pd.period_range("2000Q1", periods=40, freq="Q", name="date")
SERIES = [f"s {unit:02}" for unit in range(15)]


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    oil, cycle = rng.normal(size=(2, 40, 1))
    values = 0.5 * oil + cycle * rng.normal(size=15) + 0.2 * rng.standard_t(3, size=(40, 15))
    values[rng.random(values.shape) < 0.05] = np.nan
    return pd.DataFrame(values, PERIODS, SERIES).assign(oil=oil)


def melt(wide):
    long = wide.reset_index().melt(["date", "oil"], var_name="firm", value_name="ret")
    return long.dropna().sample(frac=1, random_state=0)


def test_array_wide_and_long_give_the_same_fit(wide):
    array = mf.ModalFactorModel(wide[SERIES].to_numpy(), 1, exog=wide[["oil"]].to_numpy()).fit()
    from_formula = mf.ModalFactorModel.from_formula
    for model in [
        from_formula(". ~ oil + factors(1)", wide.sample(frac=1, random_state=0)),
        from_formula("ret ~ oil + factors(1)", melt(wide), entity="firm", time="date"),
        from_formula("ret ~ oil + factors(1)", melt(wide).set_index(["firm", "date"])),
    ]:
        result = model.fit()
        assert list(result.params.index) == SERIES
        assert list(result.params.columns[1:]) == ["oil", "F1"]
        assert result.factors.index.equals(PERIODS)
        for name in ("params", "bse", "factors"):
            np.testing.assert_allclose(getattr(result, name), getattr(array, name), atol=1e-9)


def test_slopes_on_a_covariate_that_varies_by_unit_are_recovered(wide):
    long = melt(wide)
    slopes = pd.Series(np.linspace(-2, 2, 15), SERIES)
    long["size"] = np.random.default_rng(1).normal(size=len(long))
    long["ret"] += long["size"] * long.firm.map(slopes)
    formula = "ret ~ oil + size + factors(1)"
    result = mf.ModalFactorModel.from_formula(formula, long, entity="firm", time="date").fit()
    np.testing.assert_allclose(result.params["size"], slopes, atol=0.2)


def test_new_data_goes_through_the_stored_formula(wide):
    halve = lambda x: x / 2  # noqa: E731
    formula = "scale(ret) ~ halve(oil) + factors(1)"
    old, new = wide[:30], wide[30:]
    result = mf.ModalFactorModel.from_formula(formula, melt(old), entity="firm", time="date").fit()

    def scaled(part):
        return (part[SERIES] - old[SERIES].mean()) / old[SERIES].std()

    by_hand = mf.ModalFactorModel(scaled(old), 1, exog=halve(old[["oil"]])).fit()
    expected = by_hand.transform(scaled(new), exog=halve(new[["oil"]]))
    for fitted in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(fitted.transform(melt(new)), expected, atol=1e-7)
