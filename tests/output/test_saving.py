import datetime
import errno
import json
import os
import pickle
import stat
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import KINDS, messy, messy_fit, model_of, panel

import mfmodel as mf

EXACT = "factors factors_bse params bse pvalues intercepts common fittedvalues resid history"
CLOSE = "std_loadings weights common_bse share_explained"
N = 12


def reloaded(results, folder):
    results.save(folder / "fit.npz")
    return mf.load(folder / "fit.npz")


def rewrite(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    metadata = json.loads(arrays.pop("metadata").tobytes())
    change(metadata, arrays)
    np.savez(path, metadata=np.frombuffer(json.dumps(metadata).encode(), np.uint8), **arrays)


@pytest.fixture
def saved(tmp_path):
    messy_fit("modal").save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


@pytest.mark.parametrize("n_factors", [0, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_results_come_back_whole(kind, n_factors, tmp_path):
    results = messy_fit(kind, n_factors)
    loaded = reloaded(results, tmp_path)
    assert loaded.model._counter.rule == results.model._counter.rule  # it is built on first use
    assert vars(loaded.model).keys() == vars(results.model).keys()  # no setting was forgotten
    data, exog = messy()
    for copy in (loaded, reloaded(loaded, tmp_path), pickle.loads(pickle.dumps(loaded))):
        assert type(copy) is type(results) and type(copy.model) is type(results.model)
        for name in EXACT.split():
            assert getattr(copy, name).equals(getattr(results, name)), name
        for name in CLOSE.split():
            np.testing.assert_allclose(getattr(copy, name), getattr(results, name), atol=1e-9)
        assert copy.selection.table.equals(results.selection.table)
        assert str(copy.summary()) == str(results.summary())
    new = data.iloc[-4:]
    np.testing.assert_allclose(loaded.predict(new, exog=exog), results.predict(new, exog=exog))


def test_loaded_model_fits_and_bootstraps_like_the_first(tmp_path):
    settings = {"standardize": "zscore", "intercept": False, "kernel": "logistic", "bandwidth": 0.9}
    results = model_of("modal", panel(), **settings).fit(cov_type="asymptotic")
    loaded = reloaded(results, tmp_path)
    assert loaded.model.fit().params.equals(results.params)
    assert loaded.conf_int()[0].equals(results.conf_int()[0])
    np.testing.assert_allclose(loaded.bootstrap(3).bse, results.bootstrap(3).bse, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
@pytest.mark.parametrize("settings", [{}, {"scale": "common"}, {"shrinkage": False}])
def test_scales_and_priors_come_back(settings, tmp_path):
    data, exog = messy()
    results = model_of("modal", data, exog=exog["oil"], max_factors=3, **settings).fit()
    loaded, new = reloaded(results, tmp_path), 1.1 * data.iloc[-4:]
    for find in (
        lambda fit: fit.unit_scales,
        lambda fit: fit.period_scales,
        lambda fit: fit.weights,
        lambda fit: fit.transform(new, exog=exog["oil"]),
        lambda fit: fit.bootstrap(2).bse,
        lambda fit: fit.bandwidth_sensitivity([2]).objective,
    ):
        np.testing.assert_allclose(find(loaded), find(results), rtol=1e-6, atol=1e-9)
    assert loaded.model.fit().params.equals(results.params)


def test_loading_takes_the_files_word(saved):
    def change(metadata, arrays):
        arrays["params_cov"] *= 4
        arrays["factors_cov"] *= 4
        arrays["scales"] *= 2
        metadata["selection"]["choices"]["auto"] = 3
        metadata["notices"] = ["An older rule spoke."]

    rewrite(saved, change)
    results, loaded = messy_fit("modal"), mf.load(saved)
    for name, ratio in {"bse": 2, "common_bse": 2, "std_loadings": 0.5, "resid": 1}.items():
        np.testing.assert_allclose(getattr(loaded, name), ratio * getattr(results, name))
    assert loaded.selection.n_factors == 3 != results.selection.n_factors
    assert "An older rule spoke." in str(loaded.summary())


def test_formula_with_the_callers_function(tmp_path):
    data = panel().assign(oil=np.linspace(1, 2, 40))
    context = {"bend": np.sin}
    model = mf.ModalFactorModel.from_formula(". ~ bend(oil) + factors(2)", data, context=context)
    results = model.fit()
    assert pickle.loads(pickle.dumps(results)).predict(data).equals(results.predict(data))
    loaded = reloaded(results, tmp_path)
    np.testing.assert_allclose(loaded.predict(data, context=context), results.predict(data))
    with pytest.raises(ValueError, match="context"):
        loaded.predict(data)


def test_panel_too_small_for_a_selection(tmp_path):
    results = model_of("modal", panel().iloc[:, :1], 0).fit()
    summary = str(reloaded(results, tmp_path).summary())
    assert "too small" in summary and summary == str(results.summary())


def dates(**keywords):
    return pd.date_range("2021-03-20", periods=N, **keywords)


LABELS = {
    "fiscal quarters": pd.period_range("1600Q1", periods=N, freq="Q-MAR", name="when"),
    "weeks": pd.period_range("2020-01-01", periods=N, freq="W-WED"),
    "month ends": dates(freq="ME", unit="s"),
    "quarter starts": dates(freq="QS-OCT"),
    "summer time": dates(freq="D", tz="Europe/Paris"),
    "nanoseconds": dates(freq="3ns", tz="UTC", unit="ns"),
    "fixed offset": dates(tz=datetime.timezone(datetime.timedelta(hours=5.5))),
    "holidays": dates(freq=pd.offsets.CustomBusinessDay(holidays=["2021-03-24"])),
    "business hours": dates(freq="bh"),
    "date offset": dates(freq=pd.DateOffset(months=2)),
    "irregular": dates().delete(3).append(pd.DatetimeIndex([pd.NaT])),
    "durations": pd.timedelta_range("1h", periods=N, freq="90min"),
    "range": pd.RangeIndex(100, 100 - 2 * N, -2, name=7),
    "large integers": pd.Index(np.arange(N, dtype=np.uint64) + np.uint64(2**63)),
    "small floats": pd.Index(np.arange(N, dtype=np.float32) / np.float32(7)),
    "floats": pd.Index([np.nan, np.inf, *np.arange(N - 2) / 3]),
    "nullable": pd.Index([None, *range(2**60, 2**60 + N - 1)], dtype="Int64"),
    "text": pd.Index(["", "nan", "1", "日本\0", *"abcdefgh"], name=("a", 1)),
    "string": pd.Index([None, *"abcdefghijk"], dtype="string"),
    "mixed": pd.Index(
        [1, "1", 2.5, None, ("a", 2), b"x", datetime.date(2020, 1, 1), *dates()[:5]], dtype=object
    ),
    "tuples": pd.Index([(n, "a") for n in range(N)], tupleize_cols=False),
    "intervals": pd.interval_range(0, N),
    "categorical": pd.CategoricalIndex([*"abcdefghijkl"], [*"zlkjihgfedcba"], True, name="c"),
    "levels": pd.MultiIndex.from_product(
        [pd.period_range("2000", periods=6, freq="Y"), pd.Categorical(["b", "a"])],
        names=["y", None],
    ),
}


@pytest.mark.parametrize("name", LABELS)
def test_labels_survive(name, tmp_path):
    labels = LABELS[name]
    data = pd.DataFrame(panel(N, N).to_numpy(), labels, labels)
    loaded = reloaded(mf.PrincipalFactorModel(data, 1, max_factors=1).fit(), tmp_path)
    for restored in (loaded.factors.index, loaded.loadings.index, loaded.resid.columns):
        pd.testing.assert_index_equal(restored, labels, exact=True)
        assert getattr(restored, "freq", None) == getattr(labels, "freq", None)
        assert list(map(repr, restored)) == list(map(repr, labels))
    assert len(loaded.tidy()) == len(loaded.most_discounted(N)) == N


def test_arrow_labels_survive(tmp_path):
    pyarrow = pytest.importorskip("pyarrow")
    data = panel().reset_index(drop=True)
    data.index = data.index.astype(pd.ArrowDtype(pyarrow.int32()))
    data.columns = data.columns.astype(pd.ArrowDtype(pyarrow.string()))
    loaded = reloaded(mf.PrincipalFactorModel(data, 1).fit(), tmp_path)
    pd.testing.assert_frame_equal(loaded.model.endog, data)


def test_label_without_a_plain_form_is_refused_before_writing(tmp_path):
    data = panel().rename(columns={"s3": frozenset("a")})
    with pytest.raises(TypeError, match=r"labels of the series.*frozenset"):
        mf.PrincipalFactorModel(data, 1).fit().save(tmp_path / "fit.npz")
    assert not list(tmp_path.iterdir())


def test_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fill_disk(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", fill_disk)
    with pytest.raises(OSError, match=r"No space.*fit\.npz"):
        messy_fit("principal").save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions and links")
def test_path_and_permissions(tmp_path):
    results, path, link = messy_fit("modal"), tmp_path / "no ending", tmp_path / "link"
    (tmp_path / "plain").touch()
    results.save(str(path))
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    messy_fit("principal").save(link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o640
    assert isinstance(mf.load(path).model, mf.PrincipalFactorModel)
    with pytest.raises(ValueError, match="a folder"):
        results.save(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"absent.fit"):
        results.save(tmp_path / "absent" / "fit")


def test_damage_is_reported_or_harmless(saved):
    whole, rng, n_refused = saved.read_bytes(), np.random.default_rng(0), 0
    for size in (0, 3, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="damaged or incomplete"):
            mf.load(saved)
    for position in [*rng.integers(len(whole), size=60), *range(-900, 0, 7)]:
        content = bytearray(whole)
        content[position] ^= 1 << rng.integers(8)
        saved.write_bytes(content)
        try:
            assert mf.load(saved).tidy().equals(messy_fit("modal").tidy())
        except ValueError as error:
            assert "fit.npz" in str(error)
            n_refused += 1
    assert n_refused > 60


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda metadata, arrays: metadata.update(format=7), "format 7.*Upgrade"),
        (lambda metadata, arrays: metadata.update(content="other"), "not written by mfmodel"),
        (lambda metadata, arrays: metadata.pop("fit"), "damaged.*'fit' is missing"),
        (lambda metadata, arrays: arrays.update(params=np.ones(3)), "params has the wrong shape"),
        (lambda metadata, arrays: arrays.pop("period_scales"), "'period_scales' is missing"),
        (lambda metadata, arrays: arrays.update(unit_scales=np.ones(3)), "unit_scales has the"),
    ],
)
def test_inconsistent_files(saved, change, message):
    rewrite(saved, change)
    with pytest.raises(ValueError, match=message):
        mf.load(saved)


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    panel().to_csv(tmp_path / "panel.csv")
    panel().to_pickle(tmp_path / "panel.pickle")
    for name in ("arrays.npz", "panel.csv", "panel.pickle"):
        with pytest.raises(ValueError, match="not written by mfmodel"):
            mf.load(tmp_path / name)


def test_pickled_array_is_not_opened(saved):
    class Alarm:
        def __reduce__(self):
            return warnings.warn, ("unpickled",)

    rewrite(saved, lambda metadata, arrays: arrays.update(history=np.array([Alarm()])))
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        with pytest.raises(ValueError, match="damaged"):
            mf.load(saved)
    assert not heard


def test_saving_says_when_a_formula_will_not_transform_again(tmp_path):
    data = mf.simulate(60, 30, 1).data.add_prefix("s")
    results = mf.ModalFactorModel.from_formula(". ~ s0.clip(-1, 1) + factors(1)", data).fit()
    for candidate in (results, pickle.loads(pickle.dumps(results))):
        with pytest.warns(mf.SpecificationWarning, match=r"cannot transform.*s0\.clip\(-1, 1\)"):
            loaded = reloaded(candidate, tmp_path)
    assert loaded.params.equals(results.params)
    with pytest.raises(ValueError, match="function of your own"):
        loaded.transform(data)
