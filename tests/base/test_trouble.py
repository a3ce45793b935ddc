"""Ordinary trouble, over every panel model: each gets it right, or says that it may not have."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mfmodel as mf

FACTOR_MODELS = {
    "modal": mf.ModalFactorModel,
    "principal": mf.PrincipalFactorModel,
    "quantile": mf.QuantileFactorModel,
}
REGRESSIONS = {"modal regression": "modal", "least-squares regression": "least-squares"}
TREATMENTS = {"persistent treatment": "persistent", "independent treatment": "independent"}
pytestmark = pytest.mark.parametrize("kind", [*FACTOR_MODELS, *REGRESSIONS, *TREATMENTS])


def panel(n_periods=60, n_units=40):
    """One factor, and a slope of one."""
    y = mf.simulate(n_periods, n_units, 1, errors="normal", strengths=[3]).data
    x = pd.DataFrame(np.random.default_rng(1).normal(size=y.shape), y.index, y.columns)
    return y + x, x


def fit_slopes(kind, y, x, seed):
    if kind in REGRESSIONS:
        made = mf.InteractiveEffectsModel(y, 1, exog={"x": x}, estimator=REGRESSIONS[kind])
    else:
        made = FACTOR_MODELS[kind](y, 1, exog={"x": x})
    results = made.fit(**({} if kind == "principal" else {"seed": seed}))
    return (pd.Series(table["x"]).sort_index() for table in (results.params, results.bse))


def fit_effect(y, x, errors, seed):
    """Treat a quarter of the units in the last third of the periods, and measure in units of x."""
    is_late = y.index.isin(y.index.sort_values()[-(len(y) // 3) :])
    is_chosen = y.columns.isin(y.columns.sort_values()[::4])
    treated = pd.DataFrame(1.0 * np.outer(is_late, is_chosen), y.index, y.columns)
    unit = x.to_numpy().std()
    made = mf.TreatmentEffectModel(y + unit * treated, treated, 1, exog={"x": x}, errors=errors)
    results = made.fit(seed=seed)
    return pd.Series(results.att / unit), pd.Series(results.att_bse / unit)


def fit(kind, y, x, seed=0):
    """The slope, each unit's, or an effect of one; its standard error; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if kind in TREATMENTS:
            slopes, errors = fit_effect(y, x, TREATMENTS[kind], seed)
        else:
            slopes, errors = fit_slopes(kind, y, x, seed)
    assert all(issubclass(warning.category, mf.MFModelWarning) for warning in caught)
    assert not (errors <= 0).any()
    return slopes, errors, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("change", ["seed", "rounding", "labels", "units"])
def test_what_should_not_matter_moves_nothing(kind, change):
    y, x = panel()
    slopes, errors, _ = fit(kind, y, x)
    changed = {
        "seed": (y, x, 7),
        "rounding": (y + 1e-13 * x**2, x),
        "labels": (y.sample(frac=1, random_state=0).iloc[:, ::-1], x.iloc[::-1]),
        "units": (1e3 * y - 5, 1e3 * x + 2000),
    }
    moved, others, _ = fit(kind, *changed[change])
    assert ((moved - slopes).abs() < 0.1 * errors).all() and (
        (others / errors - 1).abs() < 0.1
    ).all()


@pytest.mark.parametrize(
    "trouble", ["bad cell", "bad period", "missing values", "spells", "few periods", "few units"]
)
def test_the_slope_is_right_or_the_fit_warns(kind, trouble):
    y, x = panel(*{"few periods": (7, 40), "few units": (60, 8)}.get(trouble, ()))
    rng = np.random.default_rng(2)
    if trouble == "bad cell":
        y.iloc[5, 3] = 1000 * y.abs().max(axis=None)
    elif trouble == "bad period":
        y.iloc[5] -= 30 * rng.lognormal(size=y.shape[1])
    elif trouble == "missing values":
        y = y.mask(rng.random(y.shape) < 0.2)
    elif trouble == "spells":
        age = np.arange(60)[:, None] - rng.integers(-10, 30, 40)
        y = y.where((age >= 0) & (age < 40))
    slopes, errors, said = fit(kind, y, x)
    assert said or ((slopes - 1).abs() < 3 * errors).mean() >= 0.85


def test_a_mostly_zero_outcome_is_pointed_out_to_robust_fits(kind):
    y, x = panel()
    _, _, said = fit(kind, (y - 1.5).clip(lower=0), x)
    # A treatment model turns to least squares by itself, as its summary says.
    assert ("tied" in said) == (kind not in ["least-squares regression", *TREATMENTS])


def test_a_regressor_that_the_effects_absorb_is_refused(kind):
    y, x = panel()
    with pytest.raises(ValueError, match="'x'"):
        fit(kind, y.mask(np.random.default_rng(0).random(y.shape) < 0.1), 0 * x + x.iloc[0])
