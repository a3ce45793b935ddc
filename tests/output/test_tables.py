import csv
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from helpers.output_cases import HOSTILE, KINDS, messy, messy_fit, model_of, panel
from scipy import stats

import mfmodel as mf


@pytest.mark.parametrize("kind", KINDS)
def test_shares_follow_their_definition(kind):
    results = messy_fit(kind)
    kept = results.resid.drop(columns="s2")
    spread = stats.median_abs_deviation(kept, scale="normal", nan_policy="omit")
    squares = results.loadings.drop("s2") ** 2
    expected = squares.div(squares.sum(axis=1) + spread**2, axis=0)
    shares = results.share_explained
    np.testing.assert_allclose(shares.drop("s2"), expected.assign(total=expected.sum(axis=1)))
    assert shares.loc["s2"].isna().all()


def test_shares_match_the_truth_in_spite_of_outliers():
    truth = mf.simulate(400, 60, 2, errors="normal", seed=1)
    outlying = np.random.default_rng(1).random(truth.data.shape) < 0.01
    shares = mf.ModalFactorModel(truth.data + 1000 * outlying, 2).fit().share_explained
    expected = truth.common.var() / truth.data.var()
    errors = shares["total"] - expected  # a MAD of 400 cells alone has a noise of about 0.03
    assert abs(errors.mean()) < 0.03 and errors.abs().mean() < 0.06


def test_no_factors_explain_nothing():
    results = messy_fit("modal", 0)
    assert list(results.share_explained) == ["total"]
    assert (results.share_explained["total"].drop("s2") == 0).all()
    assert results.tidy().empty and results.tidy("factors").empty
    assert set(results.tidy("params")["term"]) == {"Intercept", "own", "oil"}


@pytest.mark.parametrize("kind", KINDS)
def test_most_discounted_is_the_head_of_a_full_sort(kind):
    results = messy_fit(kind)
    scales = results.loadings["F1"] / results.std_loadings["F1"]
    sizes = (results.resid / scales).abs()
    cells = pd.DataFrame({"weight": results.weights.unstack(), "size": sizes.unstack()}).dropna()
    expected = cells.sort_values(["weight", "size"], ascending=[True, False]).head(15)
    actual = results.most_discounted(15)
    assert list(zip(actual["series"], actual["period"], strict=True)) == list(expected.index)
    assert (str(actual.period[0]), actual.series[0], actual.value[0]) == ("2005Q1", "s7", 500)
    assert len(results.most_discounted(10**6)) == results.nobs
    with pytest.raises(ValueError, match="n_cells"):
        results.most_discounted(0)


@pytest.mark.parametrize("kind", KINDS)
def test_tidy_tables_pivot_back(kind):
    results = messy_fit(kind)
    by_unit = [results.params, results.bse, *results.conf_int(0.1), results.pvalues]
    by_period = [results.factors, results.factors_bse, *results.factors_conf_int(0.1)]
    names = ["estimate", "std_error", "lower", "upper", "pvalue"]
    for what, key, frames in [("params", "series", by_unit), ("factors", "period", by_period)]:
        table = results.tidy(what, alpha=0.1)
        for name, frame in zip(names, frames, strict=False):
            wide = table.pivot(index=key, columns="term", values=name)
            np.testing.assert_array_equal(wide.loc[frame.index, frame.columns], frame)
    assert results.tidy()["term"].tolist() == ["F1", "F2"] * messy()[0].shape[1]
    with pytest.raises(ValueError, match="what must be one of"):
        results.tidy("weights")


@pytest.fixture(scope="module", params=KINDS)
def hostile(request):
    data = panel().rename(columns={f"s{number}": name for number, name in enumerate(HOSTILE)})
    exog = pd.DataFrame({"=oil_$": np.random.default_rng(0).normal(size=len(data))}, data.index)
    return model_of(request.param, data, 1, exog=exog, max_factors=2).fit()


def test_no_exported_cell_is_a_formula(hostile, tmp_path):
    path = tmp_path / "table.csv"
    texts = [hostile.summary(full=True).as_csv()]
    for table in (hostile.resid, hostile.intercepts, hostile.most_discounted(10**4)):
        mf.write_csv(table, path)
        texts.append(path.read_text("utf-8"))
    for text in texts:
        cells = {cell for row in csv.reader(text.splitlines(keepends=True)) for cell in row}
        assert {"'=1+1", "'+plus", "'-minus", "'@at", 'say "a,b";c', "two\nlines"} <= cells
        risky = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
        assert pd.to_numeric(pd.Series(risky, dtype=object), errors="coerce").notna().all()


def test_tidy_csv_keeps_every_digit(hostile, tmp_path):
    table = hostile.tidy("params")
    mf.write_csv(table, tmp_path / "params.csv", index=False)
    read = pd.read_csv(tmp_path / "params.csv", dtype=str)
    np.testing.assert_array_equal(read.iloc[:, 2:].map(float), table.iloc[:, 2:])
    assert read["series"].str.removeprefix("'").tolist() == table["series"].tolist()
    with pytest.raises(TypeError, match="table must be a DataFrame"):
        mf.write_csv(hostile, tmp_path / "params.csv")


def test_html_shows_names_as_text(hostile):
    tags, texts = set(), set()
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.add
    parser.feed(hostile.summary(full=True).as_html())
    assert "script" not in tags and "table" in tags
    assert {name.replace("\n", " ") for name in HOSTILE} <= texts


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_latex_compiles(hostile, tmp_path):
    (tmp_path / "paper.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs,longtable}\\begin{document}\n"
        f"{hostile.summary(full=True).as_latex()}\\end{{document}}\n",
        "utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]
