"""Identities that hold exactly in every model, on seeded panels. A model is one entry of MODELS."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfmodel as mf

pytestmark = pytest.mark.filterwarnings("ignore::mfmodel.MFModelWarning")
SEEDS = pytest.mark.parametrize("seed", range(3))


@dataclass(frozen=True)
class Panel:
    y: pd.DataFrame
    x: pd.DataFrame
    treated: pd.DataFrame

    def map(self, change):
        return Panel(change(self.y), change(self.x), change(self.treated))

    def long(self):
        columns = {name: table.unstack() for name, table in vars(self).items()}
        return pd.DataFrame(columns).rename_axis(["unit", "time"]).reset_index()


def draw(seed):
    """One factor, a slope of one, and an effect of two on six units in the last five periods."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(24, 32), rng.integers(20, 28)
    x = rng.normal(size=shape)
    treated = np.zeros(shape)
    treated[-5:, :6] = 1
    common = 2 * np.outer(rng.normal(size=shape[0]), rng.normal(size=shape[1]))
    y = common + x + 2 * treated + 0.5 * rng.normal(size=shape)
    periods = pd.period_range("1990", periods=shape[0], freq="Y")
    units = [f"u{unit:02}" for unit in range(shape[1])]
    return Panel(y, x, treated).map(lambda values: pd.DataFrame(values, periods, units)), rng


@dataclass(frozen=True)
class Model:
    """How to make a model from a ``Panel`` or from long data, and how to read its results.

    ``read`` gives the estimates and their standard errors, in the units of y or of y over x.
    ``copies`` says that whole weights are copies, as they are in least squares.
    """

    from_tables: Callable
    read: Callable
    from_long: Callable | None = None
    weighted: bool = False
    copies: bool = False
    saved: bool = True
    faults: dict[str, str] = field(default_factory=dict)


def slopes(results):
    return np.atleast_1d(results.params["x"]), np.atleast_1d(results.bse["x"])


def regression(cls, formula="y ~ x + factors(1)", **settings):
    return Model(
        from_tables=lambda panel, **more: cls(panel.y, 1, exog={"x": panel.x}, **settings, **more),
        from_long=lambda data: cls.from_formula(
            formula, data, entity="unit", time="time", **settings
        ),
        read=slopes,
    )


def pooled(estimator):
    formula = "y ~ x + EntityEffects + TimeEffects + factors(1)"
    model = regression(mf.InteractiveEffectsModel, formula, estimator=estimator)
    return replace(model, weighted=True, copies=estimator == "least-squares")


def treatment(covariate=True, **settings):
    cls = mf.TreatmentEffectModel
    keys = {"treatment": "treated", "entity": "unit", "time": "time"}
    formula = "y ~ x + factors(1)" if covariate else "y ~ factors(1)"

    def from_tables(panel, **more):
        exog = {"x": panel.x} if covariate else None
        return cls(panel.y, panel.treated, 1, exog=exog, **settings, **more)

    return Model(
        from_tables=from_tables,
        from_long=lambda data: cls.from_formula(formula, data, **keys, **settings),
        read=lambda results: (np.array([results.att]), np.array([results.att_bse])),
        weighted=True,
        copies=settings.get("estimator") == "least-squares",
    )


def forecasting(estimator):
    def from_tables(panel):
        factors = panel.x.iloc[:, :2]
        return mf.FactorAugmentedRegression(panel.y.iloc[:, -1], factors, 1, 1, estimator=estimator)

    def read(results):
        return results.forecast()["forecast"].to_numpy(), results.forecast()["se"].to_numpy()

    return Model(from_tables, read, saved=False)


def with_fault(model, identity, reason):
    return replace(model, faults={**model.faults, identity: reason})


ADJACENT = "The paths take the periods on either side of an absent one as adjacent."
MODELS = {
    "modal": regression(mf.ModalFactorModel),
    "principal": regression(mf.PrincipalFactorModel),
    "quantile": regression(mf.QuantileFactorModel),
    "modal regression": pooled("modal"),
    "least-squares regression": pooled("least-squares"),
    "persistent treatment": with_fault(treatment(), "absent period", ADJACENT),
    "treatment without covariates": with_fault(
        treatment(covariate=False), "absent period", ADJACENT
    ),
    "independent treatment": with_fault(
        treatment(errors="independent"),
        "absent period",
        "The modal fit of the controls keeps an empty period, which moves it slightly.",
    ),
    "least-squares treatment": treatment(errors="independent", estimator="least-squares"),
    "forecast": forecasting("least-squares"),
    "robust forecast": forecasting("robust"),
}


def models(identity, needs="from_tables"):
    """Run a test on the models that have ``needs``, expecting their listed faults in it."""
    cases = []
    for name, model in MODELS.items():
        fault = model.faults.get(identity)
        marks = [pytest.mark.xfail(strict=True, reason=fault)] if fault else []
        if getattr(model, needs):
            cases.append(pytest.param(model, id=name, marks=marks))
    return pytest.mark.parametrize("model", cases)


def numbers(model, panel, **settings):
    return model.read(model.from_tables(panel, **settings).fit())


def assert_same(actual, expected):
    assert np.isfinite(expected).all()
    assert_allclose(actual, expected, rtol=1e-6)


@SEEDS
@models("zero weight", needs="weighted")
def test_a_weight_of_zero_is_a_missing_cell(model, seed):
    panel, rng = draw(seed)
    left_out = rng.random(panel.y.shape) < 0.1
    spoilt = replace(panel, y=panel.y + 50 * left_out)
    missing = replace(panel, y=panel.y.mask(left_out))
    assert_same(numbers(model, spoilt, weights=1.0 - left_out), numbers(model, missing))


@SEEDS
@models("absent row", needs="from_long")
def test_an_absent_row_is_a_row_of_nan(model, seed):
    panel, rng = draw(seed)
    data = panel.long()
    is_absent = rng.random(len(data)) < 0.1
    blank = data.copy()
    blank.loc[is_absent, ["y", "x"]] = np.nan
    absent, missing = (model.from_long(rows).fit() for rows in (data[~is_absent], blank))
    assert_same(model.read(absent), model.read(missing))


@SEEDS
@models("absent period")
def test_an_absent_period_is_a_period_of_nan_or_is_refused(model, seed):
    panel, rng = draw(seed)
    period = panel.y.index[rng.integers(5, 15)]
    absent = panel.map(lambda table: table.drop(index=period))
    missing = replace(panel, y=absent.y.reindex(panel.y.index), x=absent.x.reindex(panel.y.index))
    expected = numbers(model, missing)
    try:
        actual = numbers(model, absent)
    except ValueError as refusal:
        assert str(period + 1) in str(refusal) or str(period) in str(refusal)
    else:
        assert_same(actual, expected)


@SEEDS
@models("formula", needs="from_long")
def test_a_formula_gives_what_the_tables_give(model, seed):
    panel, rng = draw(seed)
    panel = replace(panel, y=panel.y.mask(rng.random(panel.y.shape) < 0.05))
    assert_same(model.read(model.from_long(panel.long()).fit()), numbers(model, panel))


@SEEDS
@models("saving", needs="saved")
def test_a_loaded_result_gives_what_the_saved_one_gave(model, seed, tmp_path):
    panel, rng = draw(seed)
    panel = replace(panel, y=panel.y.mask(rng.random(panel.y.shape) < 0.05))
    results = model.from_tables(panel).fit()
    results.save(tmp_path / "fit.npz")
    loaded = mf.load(tmp_path / "fit.npz")
    np.testing.assert_array_equal(model.read(loaded), model.read(results))
    assert_allclose(loaded.fittedvalues, results.fittedvalues, atol=1e-12)
    assert str(loaded.summary()) == str(results.summary())


@SEEDS
@models("copies", needs="copies")
def test_a_whole_weight_is_so_many_copies(model, seed):
    panel, rng = draw(seed)
    counts = rng.integers(1, 4, panel.y.shape[1])
    units = np.repeat(panel.y.columns, counts)
    copied = panel.map(lambda table: table[units].set_axis(range(len(units)), axis=1))
    weighted, _ = numbers(model, panel, weights=counts)
    expected, errors = numbers(model, copied)
    assert (np.abs(weighted - expected) < 1e-3 * errors).all()  # the fits stop at a tolerance


@models("no variance")
def test_a_variance_that_cannot_be_estimated_is_never_silently_zero(model, recwarn):
    panel, rng = draw(0)
    effects = 0 * panel.y + rng.normal(size=panel.y.shape[1])
    # The last unit follows the first one's x a period later, for the forecasts.
    exact = effects + panel.x + 2 * panel.treated
    exact.iloc[1:, -1] = panel.x.iloc[:-1, 0].to_numpy()
    x = panel.x.copy()
    x.iloc[:, -1] = exact.iloc[:, -1]
    for y in (0 * effects + 1, effects, exact):
        recwarn.clear()
        try:
            _, errors = numbers(model, replace(panel, y=y, x=x))
        except ValueError as refusal:
            assert not isinstance(refusal, np.linalg.LinAlgError)
            continue
        assert all(issubclass(warning.category, mf.MFModelWarning) for warning in recwarn)
        assert not (errors == 0).any()
        assert len(recwarn) or (errors > 1e-10).all()


@pytest.mark.parametrize(
    ("y_unit", "x_unit"), [(1e-300, 1e-300), (1e300, 1e300), (1e250, 1.0), (1.0, 1e250)]
)
@models("units")
def test_results_do_not_depend_on_the_units(model, y_unit, x_unit):
    panel, _ = draw(0)
    estimates, errors = numbers(model, panel)
    results = model.from_tables(replace(panel, y=panel.y * y_unit, x=panel.x * x_unit)).fit()
    unit = y_unit / x_unit if model.read is slopes else y_unit
    assert_allclose(np.divide(model.read(results), unit), [estimates, errors], rtol=1e-4)
    assert "nan" not in str(results.summary())
