"""The remedy that a reader's message names gives the right panel, and no further message."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mfmodel import read_panel

CLEAN = "year,a,b\n2001,1,2\n2002,3,4\n"
LONG = "id,year,x,y\na,2001,9,1\nb,2001,8,2\na,2002,7,3\nb,2002,6,4\n"
VALUES, WITH_MISSING = [[1, 2], [3, 4]], [[1, 2], [3, np.nan]]


def heard(path, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            panel, error = read_panel(path, **arguments), ""
        except ValueError as raised:
            panel, error = None, str(raised)
    return panel, " ".join([*(str(warning.message) for warning in caught), error]).strip()


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (CLEAN.replace("4", "oops"), WITH_MISSING),
        (CLEAN.replace("4", "-"), WITH_MISSING),
        (CLEAN.replace("4", "(D)"), WITH_MISSING),
        (CLEAN.replace("4", "-99.99"), WITH_MISSING),
        ("date,a,b\n1/2/2020,1,2\n1/3/2020,3,4\n", VALUES),
        ("id,kind,year,y\na,x,2001,1\nb,x,2001,2\na,x,2002,3\nb,x,2002,4\n", VALUES),
        ("region,name,2001,2002\nEU,a,1,3\nEU,b,2,4\n", VALUES),
    ],
)
def test_an_argument_can_be_copied_from_the_message(write, content, expected):
    name, value = re.search(r"(\w+)=(\[.*?\]|'.*?'|True)", heard(write(content))[1]).groups()
    panel, said = heard(write(content), **{name: ast.literal_eval(value)})
    assert_array_equal(panel, expected)
    assert not said


@pytest.mark.parametrize(
    ("content", "settings", "remedy", "expected"),
    [
        (LONG, {"entity": "id"}, {"value": "y"}, VALUES),
        (LONG.replace("x,y", "x,value"), {"entity": "id"}, {"value": "value"}, VALUES),
        (LONG.replace("id", "k").replace("\na", "\n1").replace("\nb", "\n2"), {"value": "y"},
         {"entity": "k"}, VALUES),
        ("a,step,b\n1,1,2\n3,2,4\n", {}, {"time": "step"}, VALUES),
        (LONG.replace("year", "k").replace("200", ""), {"entity": "id", "value": "y"},
         {"time": "k"}, VALUES),
        (CLEAN.replace("1,2", "5,5") + "\n" + CLEAN, {}, {"table": 1}, VALUES),
        (CLEAN + "2003Q1,1,2\n", {}, {"frequency": "Y"}, VALUES),
        ('year,a\n2001,"1,234"\n', {}, {"decimal": "."}, [[1234]]),
        ("year;a\n2001;1.234\n", {}, {"decimal": ","}, [[1234]]),
        (CLEAN.replace("b", "é").encode("cp1252"), {}, {"encoding": "cp1252"}, VALUES),
        (",US,,UK\nyear,a,b,a\n2001,1,2,0\n", {}, {"header_rows": [1, 2]}, [[1, 2, 0]]),
        ("year,a,,b\n2001,1,7,2\n2002,3,7,4\n", {}, {"value": ["a", "b"]}, VALUES),
        ("u,2001,2002\na,1,3\nb,2,4\nTotal,3,7\n", {}, {"value": ["a", "b"]}, VALUES),
        (",2001,2002\na,1,3\nrest,0,0\nb,2,4\nrest,5,5\n", {}, {"value": ["a", "b"]}, VALUES),
        ("u,v,2001,2002\na,x,1,3\na,y,2,4\n", {"entity": "u"}, {"entity": ["u", "v"]}, VALUES),
        ("year,a,year,b\n2001,1,2001,2\n2002,3,2002,4\n", {}, {"time": 1}, VALUES),
        (CLEAN, {"max_cells": 5}, {"max_cells": 6}, VALUES),
        (CLEAN, {"max_bytes": 5}, {"max_bytes": len(CLEAN)}, VALUES),
    ],
)  # fmt: skip
def test_the_argument_that_is_named_resolves_it(write, content, settings, remedy, expected):
    (name,) = remedy
    assert re.search(f"{name}=|Raise {name}", heard(write(content), **settings)[1])
    panel, said = heard(write(content), **settings | remedy)
    assert_array_equal(panel, expected)
    assert name not in said


def test_repeated_rows_that_no_column_tells_apart(write):
    said = heard(write(",2001,2002\na,1,3\nrest,0,0\nrest,5,5\n"))[1]
    assert "'rest'" in said and "entity=" not in said


@pytest.mark.parametrize(
    "content",
    [
        "id,year,gdp\na,2001,\nb,2001,\na,2002,\nb,2002,\n",
        "country,year,gdp\n1,2001,\n2,2001,\n1,2002,\n2,2002,\n",
        "id,year,power,Value\na,2001,0,\nb,2001,0,\na,2002,0,\nb,2002,0,\n",
    ],
)
def test_a_long_table_without_values_is_called_that(write, content):
    panel, said = heard(write(content))
    assert panel is None and re.search("no values in '(gdp|Value)'", said)


@pytest.mark.parametrize("months", [("01", "04"), ("03", "06")])
def test_quarters_written_as_months(write, months):
    path = write("date,a,b\n2005-{},1,2\n2005-{},3,4\n".format(*months))
    assert list(read_panel(path, frequency="Q").index.astype(str)) == ["2005Q1", "2005Q2"]
    with pytest.raises(ValueError, match="have the frequency 'M'"):
        read_panel(write("date,a\n2005-01,1\n2005-02,3\n2005-04,3\n"), frequency="Q")


def test_a_frequency_picks_the_sheet_that_has_most_of_it(tmp_path):
    months = [f"2021M{month:02}" for month in range(1, 13)]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, periods in {"Y": ["2020", "2021", "2022M01"], "M": months}.items():
            pd.DataFrame(0.5, pd.Index(["a", "b"], name="id"), periods).to_excel(
                book, sheet_name=name
            )
    assert read_panel(tmp_path / "book.xlsx", frequency="M").shape == (12, 2)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (",Real,,,\n,Wage,Long,,Oil\nDate,Index,Rate,Debt,Price", "Real,Wage,Index|Long,Rate|Debt"),
        (",,,,x\n,Prices,,Jobs,\nDate,cpi,ppi,men,women", "Prices,cpi|Prices,ppi|Jobs,men"),
        (",,,,x\n,US,UK,,\nDate,cpi,cpi,ppi,gdp", "US,cpi|UK,cpi|UK,ppi"),
    ],
)
def test_headings_span_columns_unless_they_are_written_down_them(write, head, names):
    panel = read_panel(write(f"{head}\n2020-01,1,2,3,4\n2020-02,5,6,7,8\n"), header_rows=[1, 2, 3])
    assert "|".join(panel.columns[:3]) == names


def test_header_rows_of_another_table_are_refused(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text("id,name,2001,2002\n1,v,2,2\n2,w,3,4\n\nyear,a,b\n1,1,2\n2,3,4\n")
    with pytest.raises(ValueError, match=r"not the head of the table.*Pass header_rows=5"):
        read_panel(path, header_rows=[1, 2])
    assert read_panel(path, header_rows=5).to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_header_rows_may_lie_far_apart(tmp_path):
    path = tmp_path / "notes.csv"
    path.write_text(",AT,BE\n" + "a note\n" * 60 + "year,x,y\n2001,1,2\n2002,3,4\n")
    assert list(read_panel(path, header_rows=[1, 62])) == ["AT,x", "BE,y"]


@pytest.mark.parametrize("spelling", ["Cote d\u2019Ivoire", "Cote d'Ivoire."])
def test_punctuation_does_not_split_a_unit(tmp_path, spelling):
    names = [spelling, "Cote d'Ivoire", "Cote d'Ivoire", "Mali", "Mali", "Mali"]
    rows = [f"{name},{2001 + n % 3},{n}\n" for n, name in enumerate(names)]
    path = tmp_path / "long.csv"
    path.write_text("country,year,value\n" + "".join(rows), "utf-8")
    with pytest.warns(UserWarning, match="Read 1 name as another"):
        assert read_panel(path).to_dict("list") == {"Cote d'Ivoire": [0, 1, 2], "Mali": [3, 4, 5]}
