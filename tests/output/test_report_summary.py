import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.table import SimpleTable

from mfmodel._output.report.numbers import format_number, format_numbers
from mfmodel._output.report.spreadsheet import frame_as_csv, write_csv
from mfmodel._output.report.summary import Summary

NAMES = ["[x]", "S&P 500", "a_b 5%", "*y", "(z)", "~^\\<>|", "$1 {#2} $", "a--b", "<b>it</b>"]
FORMULAS = ["=1+1", "+1", "-x", "-1", "@SUM(A1)", "\tx", "\rx", " =1", '=HYPERLINK("a","b")']


def everywhere(text):
    """A summary with ``text`` in each of the eight places that hold text."""
    frame = pd.DataFrame({text: [-1.5], "word": [text]}, pd.Index([text], name=text))
    return Summary(text, [(text, text)], {text: frame}, [text])


def read_csv(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_text_layout():
    table = pd.DataFrame({"coef": [1.25, -0.5], "p": [0.00001, 0.2]}, ["GDP", "物価"])
    facts = {"Periods": 120, "Bandwidth": 0.523456, "Kernel": "gaussian"}
    summary = Summary("Fit", facts, {"Slopes": table}, ["A note."], formats={"p": ".3f"})
    assert str(summary).splitlines() == [
        " " * 38 + "Fit",
        "=" * 80,
        "Periods:                           120    Kernel:                       gaussian",
        "Bandwidth:                      0.5235",
        "=" * 80,
        "Slopes",
        "             coef          p",
        "-" * 80,
        "GDP        1.2500      0.000",
        "物価      -0.5000      0.200",
        "=" * 80,
        "A note.",
    ]
    assert repr(summary) == summary.as_text()
    assert summary._repr_html_() == summary.as_html()


def test_wide_content_is_folded_and_none_is_lost():
    table = pd.DataFrame(np.arange(1000, 1060).reshape(2, 30), ["a", "b"]).add_prefix("column ")
    text = str(Summary("Wide", {"Formula": "x + " * 60, "N": 2}, {"All": table}, ["word " * 90]))
    assert max(map(len, text.splitlines())) <= 100
    assert sorted(map(int, re.findall(r"10\d\d", text))) == list(range(1000, 1060))
    assert (text.count("x +") + text.count("x\n"), text.count("word")) == (60, 90)


def test_long_table_keeps_every_row():
    summary = Summary("Long", tables={"Rows": pd.DataFrame({"x": np.arange(100_000.0)})})
    assert summary.as_text().splitlines()[-2].split() == ["99999", "99999"]
    assert summary.as_html().count("<tr>") == 100_001


def test_control_characters_do_not_reach_the_terminal():
    text = str(everywhere("a\x1b[2J\nb"))
    assert text.count("a [2J b") == 9


@pytest.mark.parametrize("name", NAMES)
def test_html_shows_text_as_text(name):
    page = ElementTree.fromstring(everywhere(name).as_html())
    assert [text.rstrip(":") for text in page.itertext()].count(name) == 9
    assert page.find(".//b") is None


@pytest.mark.parametrize("name", FORMULAS)
def test_csv_guards_text_and_keeps_numbers(name):
    cells = [cell for row in read_csv(everywhere(name).as_csv()) for cell in row]
    # As the value of a fact, "-1" is a number that was already worded.
    assert cells.count("'" + name) == (8 if name == "-1" else 9)
    assert name not in cells
    assert "-1.5" in cells


def test_csv_round_trips_at_full_precision(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(size=(4, 3)) * [1e-300, 1, 1e300],
        pd.date_range("2020-01-01", periods=4, name="date"),
        ['a,"b"', "é;=1", "two\nlines"],
    )
    frame.iloc[1, 1] = np.nan
    write_csv(frame, tmp_path / "table.csv")
    back = pd.read_csv(tmp_path / "table.csv", index_col=0, dtype=str).map(float)
    np.testing.assert_array_equal(back, frame)
    assert list(back.columns) == list(frame.columns)
    assert (back.index.name, back.index[0]) == ("date", "2020-01-01")
    assert '"é;=1"' in frame_as_csv(frame)


def test_csv_of_levels_and_extension_types():
    frame = pd.DataFrame(
        {
            ("=a", "n"): pd.array([-1, None], dtype="Int64"),
            ("=a", "c"): pd.Categorical(["@c", None]),
        }
    ).set_axis(pd.MultiIndex.from_tuples([("+x", -1), ("y", 2)], names=["s", "t"]))
    assert read_csv(frame_as_csv(frame)) == [
        ["", "", "'=a", "'=a"],
        ["s", "t", "n", "c"],
        ["'+x", "-1", "-1", "'@c"],
        ["y", "2", "", ""],
    ]
    assert frame_as_csv(frame, index=False).splitlines()[2] == "-1,'@c"


def test_simple_tables_escape_too():
    facts, table = everywhere("=<i>&").tables
    assert isinstance(table, SimpleTable)
    assert table.data == [["=<i>&", "=<i>&", "word"], ["=<i>&", "-1.500", "=<i>&"]]
    assert "<i>" not in table.as_html() + facts.as_html() + table._repr_html_()
    assert read_csv(table.as_csv())[-1] == ["'=<i>&", "-1.5", "'=<i>&"]
    assert table.as_latex_tabular().count(r"=\textless{}i\textgreater{}\&") == 5


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="pdflatex or pdftotext is not installed",
)
def test_latex_compiles_and_prints_every_name(tmp_path):
    names = [*NAMES, 'Côte "d" ß', "物価 π ð"]
    long = pd.DataFrame(np.arange(-1000.0, 1400).reshape(120, 20), (names * 11)[:120])
    summaries = [*map(everywhere, names), Summary("Long", {"Formula": "x + " * 60}, {"T": long})]
    (tmp_path / "page.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        + "\n".join(summary.as_latex() for summary in summaries)
        + r"\end{document}",
        encoding="utf-8",
    )
    for command in ("pdflatex -interaction=nonstopmode page.tex", "pdftotext -layout page.pdf"):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout.decode(errors="replace")
    printed = (tmp_path / "page.txt").read_text(encoding="utf-8")
    for name in ["[x]", "S&P 500", "b 5%", "*y", "(z)", "\\<>|", "{#2}", "a--b", "<b>it</b>"]:
        assert printed.count(name) >= 9 + 10, name
    assert "[U+7269]" in printed
    assert all(str(number) in printed for number in range(1000, 1400))
    log = (tmp_path / "page.log").read_text(errors="replace")
    assert all(float(points) < 20 for points in re.findall(r"Overfull .*?\(([\d.]+)pt", log))


@pytest.mark.parametrize("power", range(-9, 13))
def test_numbers_keep_their_digits_at_any_scale(power):
    values = np.array([1.2345678, -3.4567891, 7.6543219]) * 10.0**power
    words = format_numbers(values)
    np.testing.assert_allclose(list(map(float, words)), values, rtol=5e-4)
    assert max(map(len, words)) <= 10


def test_numbers_of_mixed_scale_and_special_values():
    values = [0.5, -0.25, 0.75, 1.234e-6, 1.234e9, -0.0, np.nan, -np.inf]
    expected = ["0.5000", "-0.2500", "0.7500", "1.2e-06", "1.234e+09", "0.0000", "nan", "-inf"]
    assert format_numbers(values) == expected
    assert (format_number(np.nan), format_number(1234.56), format_numbers([])) == (
        "nan",
        "1235",
        [],
    )


def test_a_row_writes_its_small_numbers_alike():
    table = pd.DataFrame({"a": [0.001234, 0.005678, 0.000069], "b": [0.01234, 0.05678, 0.000039]})
    rows = [line.split() for line in Summary("", (), {"": table}).as_text().splitlines()]
    assert ["2", "6.9e-05", "3.9e-05"] in rows and ["0", "0.001234", "0.01234"] in rows


def test_tables_take_the_calls_of_statsmodels():
    table = Summary("", (), {"<a>_1": pd.DataFrame({"x&y": [-1.5]}, ["=<b>_;"])}).tables[0]
    assert table._repr_latex_() == table.as_latex_tabular() and "<b>" not in table._repr_html_()
    plain = table.as_latex_tabular(center=False, table_dec_above=r"\hline")
    assert "center" not in plain and r"\hline" in plain and r"x\&y" in plain and r"\_;" in plain
    assert "<td>&lt;" not in table.as_html() and "=&lt;b&gt;_;" in table.as_html(data_aligns="l")
    assert next(csv.reader(table.as_csv(colsep=";").splitlines()[-1:], delimiter=";")) == [
        "'=<b>_;",
        "-1.500",
    ]


@pytest.mark.parametrize("length", range(5, 60, 6))
def test_an_interval_is_never_split(length):
    columns = ["coef", "std err", "t", "P>|t|", "[0.025", "0.975]"]
    summary = Summary("", (), {"": pd.DataFrame(-1234.5678, ["W" * length] * 40, columns)})
    for document in (summary.as_latex(), summary.as_text()):
        assert [("0.975" in line) for line in document.splitlines() if "0.025" in line] == [True]
