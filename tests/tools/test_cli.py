import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import panel

import mfmodel as mf
from mfmodel._native import BUILD
from mfmodel._tools.cli import folder, main
from mfmodel._tools.cli.terminal import with_flags

COMMAND = [sys.executable, "-m", "mfmodel"]


@pytest.fixture(autouse=True)
def wide_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel().to_csv("wide.csv")


@pytest.fixture
def run(capsys):
    return lambda *words: (main(words), *capsys.readouterr())


@pytest.fixture
def fitted(run, monkeypatch):
    """The results that a command saves, without the time that its plots take."""
    monkeypatch.setattr(folder, "find_spec", lambda name: None)

    def fit(*words):
        status, _, errors = run("fit", *words, "--out", "out")
        assert status == 0 and "No plots were drawn" in errors, errors
        return mf.load("out/results.npz")

    return fit


def test_fit_prints_the_summary_and_fills_the_folder(run, tmp_path):
    pytest.importorskip("matplotlib")
    expected = mf.ModalFactorModel(mf.read_panel("wide.csv"), 2).fit()
    text = f"{expected.summary()}\n"
    assert run("fit", "wide.csv", "--n-factors", "2", "--out", "a/b") == (0, text, "")
    out = tmp_path / "a" / "b"
    assert (out / "summary.txt").read_text("utf-8") == text
    factors = pd.read_csv(out / "factors.csv").pivot(index="period", columns="term")
    np.testing.assert_allclose(factors["estimate"], expected.factors)
    assert [path.read_bytes()[1:4] for path in out.glob("*.png")] == [b"PNG"] * 5
    assert len(list(out.glob("*.csv"))) == 5


def test_changes_and_the_kind_of_standard_errors(fitted, run):
    levels = np.exp(panel().cumsum() / 1000)
    levels.to_csv("levels.csv")
    for name, changes in (("dlog", np.log(levels).diff()), ("diff", levels.diff())):
        flags = "--transform", name, "--cov-type", "hac", "--maxlags", "2", "--frequency", "Q"
        results = fitted("levels.csv", "--n-factors", "1", *flags)
        pd.testing.assert_frame_equal(results.model.endog, changes[1:])
        assert "hac, 2 lags" in str(results.summary())
    status, _, errors = run("fit", "wide.csv", "--transform", "dlog")
    assert status == 1 and "logarithm in dlog(s0) is undefined" in errors


def test_the_estimators_flags(fitted):
    flags = "--n-factors", "gap", "--scale", "common", "--no-shrinkage"
    expected = mf.ModalFactorModel(
        mf.read_panel("wide.csv"), "gap", scale="common", shrinkage=False
    )
    assert fitted("wide.csv", *flags).params.equals(expected.fit().params)
    assert "cv" in fitted("wide.csv", "--n-factors", "cv", "--max-factors", "3").selection.table


def test_sample_range(fitted):
    results = fitted("wide.csv", "--n-factors", "1", "--start", "2001Q3", "--end", "2008")
    assert results.factors.index.equals(pd.period_range("2001Q3", "2008Q4", freq="Q"))
    panel().set_axis(pd.RangeIndex(1, 41, name="time")).to_csv("numbered.csv")
    results = fitted("numbered.csv", "--n-factors", "1", "--start", "11")
    assert results.factors.index.tolist() == list(range(11, 41))


def test_long_file_with_and_without_a_formula(fitted, run):
    long = panel().rename_axis(columns="firm").unstack().rename("y").reset_index()
    long["x"] = np.random.default_rng(0).normal(size=len(long))
    long.to_csv("long.csv", index=False)
    formula, keys = "y ~ x + factors(2)", ["--entity", "firm", "--time", "quarter"]
    expected = mf.ModalFactorModel.from_formula(
        formula, long[long.quarter >= "2001Q1"], entity="firm", time="quarter"
    ).fit()
    results = fitted("long.csv", "--formula", formula, *keys, "--start", "2001")
    np.testing.assert_allclose(results.params, expected.params, rtol=1e-6)
    results = fitted("long.csv", "--value", "y", "--n-factors", "1")
    np.testing.assert_allclose(results.model.endog[panel().columns], panel())
    assert "needs --entity and --time" in run("fit", "long.csv", "--formula", formula)[2]


def test_fred_file_is_transformed_before_the_sample_is_cut(fitted):
    levels = panel().cumsum()
    dated = levels.set_axis([f"{3 * p.quarter}/1/{p.year}" for p in levels.index])
    codes = pd.DataFrame(2, ["transform"], levels.columns)
    pd.concat([codes, dated]).to_csv("fred.csv", index_label="sasdate")
    results = fitted("fred.csv", "--n-factors", "1", "--start", "2001")
    np.testing.assert_allclose(results.model.endog, panel().iloc[4:])
    results = fitted("fred.csv", "--n-factors=0", "--no-transform", "--value=s3", "--value=s1")
    np.testing.assert_allclose(results.model.endog, levels[["s3", "s1"]])


def test_advice_can_be_pasted(run, fitted):
    data = panel().astype(object)
    data.iloc[5, 5] = "not known"
    data.to_csv("marked.csv")
    assert "--na-values='not known'" in run("fit", "marked.csv")[2]
    assert fitted("marked.csv", "--na-values=not known", "--n-factors=1").nobs == data.size - 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("", 2, "required"),
        ("fit wide.csv --n-fac 2", 2, "unrecognized"),
        ("fit absent.csv", 1, "absent.csv"),
        ("fit wide.csv --n-factors many", 1, "--n-factors must be"),
        ("fit wide.csv --n-factors 30", 1, "Use --n-factors="),
        ("fit wide.csv --time when", 1, "--time=when is not among"),
        ("fit wide.csv --decimal x", 1, "--decimal must be"),
        ("fit wide.csv --max-bytes 10", 1, "Raise --max-bytes"),
        ("fit wide.csv --start 3/1/2001", 2, "--start must be like"),
        ("fit wide.csv --start 2050", 1, "2000Q1 to 2009Q4"),
        ("fit wide.csv --formula .~arguments", 1, "arguments"),
        ("fit wide.csv --formula s1~~", 1, "~"),
        ("fit wide.csv --out wide.csv", 2, "must name a folder"),
    ],
)
def test_user_errors_take_one_line(run, words, status, message):
    exit_status, printed, errors = run(*words.split())
    assert (exit_status, printed, errors.count("\n")) == (status, "", 1)
    assert errors.startswith("mfmodel: error: ") and message in errors


def test_out_never_overwrites_the_data(run):
    os.rename("wide.csv", "factors.csv")
    assert "would overwrite the data" in run("fit", "factors.csv", "--out", ".")[2]
    assert os.listdir() == ["factors.csv"]


def test_warnings_take_one_line(run):
    panel().assign(s2=1.0).to_csv("constant.csv")
    status, _, errors = run("fit", "constant.csv", "--n-factors", "2")
    assert status == 0
    assert errors == "mfmodel: warning: Left out 1 series with a constant value: 's2'.\n"


def test_respelling_leaves_the_users_text_alone():
    message = "The units' 'max_cells' and 'time=3': pass na_values=[-99.9, 'x'] or dayfirst=False."
    assert with_flags(message) == (
        "The units' 'max_cells' and 'time=3': pass --na-values=-99.9 --na-values=x or "
        "--no-dayfirst."
    )


def test_demo_is_quiet_and_credits_the_data(run):
    status, printed, errors = run("demo")
    assert (status, errors) == (0, "")
    assert "European Central Bank" in printed and "We changed" in printed
    downweighted = " ".join(printed.partition("downweighted most")[2].split())
    for shock in ("2015-01-16 CHF", "2018-08-10 TRY", "2021-12-24 TRY", "2022-03-04 RUB"):
        assert shock in downweighted


def test_ascii_terminal():
    panel().add_suffix("é").to_csv("accents.csv")
    command = [*COMMAND, "fit", "accents.csv", "--n-factors=2"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr) == (0, b"") and rb"\xe9" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="POSIX pipes")
def test_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "fit", "wide.csv", "--n-factors=2"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_versions(capsys, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"mfmodel {mf.__version__}\n"
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    mf.show_versions()
    lines = {" ".join(line.split()) for line in capsys.readouterr().out.splitlines()}
    assert {f"numpy {np.__version__}", f"instruction set {BUILD}", "threads 1"} <= lines


@pytest.mark.filterwarnings("ignore:.* non-stationary")
def test_published_fred_file(run, shared):
    path = shared / "data" / "FRED-QD_2019m09.csv"
    expected = mf.ModalFactorModel(mf.read_fred(path).loc["1960Q1":], "ic").fit().summary()
    status, printed, errors = run("fit", str(path), "--start", "1960", "--n-factors", "ic")
    assert (status, printed) == (0, f"{expected}\n") and "transformed by its code" in errors
