"""Each rule of the reader on a small file: the right value, or a message with the cause."""

import gzip
import zipfile
from math import nan

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mfmodel import read_panel
from mfmodel._data.files.panel import read_table
from mfmodel._util.messages import DataWarning

CLEAN = "year,a,b\n2001,1,2\n2002,3,4\n"
VALUES = [[1, 2], [3, 4]]


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_panel, **arguments):
        path = tmp_path / "panel.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **arguments)

    return read


@pytest.mark.parametrize(
    ("content", "arguments", "columns"),
    [
        ("sep=;\nyear;a;b\n2001;1;2\n2002;3;4", {}, ["a", "b"]),
        ("Rows,2\nExported,2024-01-05\n" + CLEAN + "Source: ECB, 2024\n", {}, ["a", "b"]),
        (",Group,\n" + CLEAN, {}, ["a", "b"]),
        ("b,year,a\n1,2001,2\n3,2002,4\n", {}, ["b", "a"]),
        ("date,10001,10002\n2001,1,2\n2002,3,4\n", {}, ["10001", "10002"]),
        ("obs,10001,10002\n2001,1,2\n2002,3,4\n", {}, ["10001", "10002"]),
        (",1990,1991\n2001Q1,1,2\n2001Q2,3,4\n", {}, ["1990", "1991"]),
        (",0,1\n0,1,2\n1,3,4\n", {}, ["0", "1"]),
        ("2001Q1,1,2\n2001Q2,3,4\n", {}, [0, 1]),
        ("Year,2001,2002\na,1,3\nb,2,4\n", {}, ["a", "b"]),
        ("id,2001,2002\n7,1,3\n5,2,4\n", {}, [7, 5]),
        ("geo,sex,2001,2002\nAT,F,1,3\nAT,M,2,4\n", {"entity": ["geo", "sex"]}, ["AT,F", "AT,M"]),
        ("id,t,y\n10,1,2\n9,1,1\n9,2,3\n10,2,4\n", {"entity": "ID"}, [9, 10]),
        ("id,year,y\n07,2001,1\nNA,2001,2\n07,2002,3\nNA,2002,4\n", {"entity": "id"}, ["07", "NA"]),
        ("u,year,y\na,2001,1\nNotes,2001,2\na,2002,3\nNotes,2002,4\n", {"value": "y"}, None),
        ("year,b,note,a\n2001,2,x,1\n2002,4,7,3\n", {"value": ["a", "b"]}, ["a", "b"]),
        (CLEAN.replace("1,", "1,9,", 1) + "\nOther\n" + CLEAN, {"table": 1}, ["a", "b"]),
        ("x,2001,2002\na,8,9\n\nNext\ny,2001,2002\na,1,3\nb,2,4\n", {"table": "Next"}, ["a", "b"]),
    ],
)
def test_layouts(read, content, arguments, columns):
    panel = read(content, **arguments)
    assert_array_equal(panel[columns or ["a", "Notes"]], VALUES)
    assert panel.shape == (2, 2)


def test_values_that_look_like_years_stay_values(read):
    assert_array_equal(
        read("u,2001,2002\na,1990,1991\nb,1992,1993\n"), [[1990, 1992], [1991, 1993]]
    )
    panel = read("u,year,y\na,2001,1990\nb,2001,1991\na,2002,1992\nNotes,2002,1993\n")
    assert_array_equal(panel, [[nan, 1990, 1991], [1993, 1992, nan]])


@pytest.mark.parametrize(
    ("labels", "arguments", "expected"),
    [
        ("1/2/2020 1/3/2020", {"dayfirst": True}, pd.PeriodIndex(["2020-02", "2020-03"], freq="M")),
        ("1/2/2020 1/3/2020", {"dayfirst": False}, pd.period_range("2020-01-02", periods=2)),
        ("01.02.2020 01.03.2020", {}, pd.PeriodIndex(["2020-02", "2020-03"], freq="M")),
        ("2020-01-31 2020-02-28 2020-03-31", {}, pd.period_range("2020-01", periods=3, freq="M")),
        ("2020-01-03 2020-01-10", {}, pd.period_range("2020-01-03", periods=2, freq="W-FRI")),
        ("20200102 20200103 20200106", {}, pd.bdate_range("2020-01-02", periods=3)),
        ("2020-01-02T09:00 2020-01-02T10:00", {}, pd.date_range("2020-01-02 9:00", None, 2, "h")),
        ("2020-S1 2020-S2", {}, pd.to_datetime(["2020-01-01", "2020-07-01"])),
        ("1600 1601", {}, pd.period_range("1600", periods=2, freq="Y")),
        ("1990.25 1990.5", {}, pd.Index([1990.25, 1990.5])),
    ],
)
def test_times(read, labels, arguments, expected):
    panel = read("time,a\n" + "".join(f"{label},1.5\n" for label in labels.split()), **arguments)
    assert type(panel.index) is type(expected)
    assert list(panel.index) == list(expected)


def test_a_year_column_is_joined_with_months_or_quarters(read):
    assert read("year,quarter,a\n1990,4,1\n1991,1,2\n")["a"].to_dict() == {
        pd.Period("1990Q4"): 1,
        pd.Period("1991Q1"): 2,
    }
    assert list(read("Jahr;Monat;a\n1991;März;1\n1991;Mai;2\n").index.month) == [3, 5]


@pytest.mark.parametrize(
    ("cells", "arguments", "expected"),
    [
        ("1,234;2", {"decimal": ","}, [1.234, 2]),
        ("1,234;2", {"decimal": "."}, [1234, 2]),
        ("1,234;2.5", {}, [1234, 2.5]),
        ("1.234;2,5", {}, [1234, 2.5]),
        ("1.234.567;1.234", {}, [1234567, 1234]),
        ("1\N{NO-BREAK SPACE}234,5;\N{MINUS SIGN}0,123", {}, [1234.5, -0.123]),
        ("secret;-99,990", {"na_values": ["secret", -99.99], "decimal": ","}, [nan, nan]),
        ("inf;: c", {"na_values": "inf"}, [nan, nan]),
        ("-;2\nMissing data are shown as -999.", {"na_values": "-"}, [nan, 2]),
        ("-999.0;2\nMissing data are shown as -999.", {}, [nan, 2]),
    ],
)
def test_numbers(read, cells, arguments, expected):
    assert_array_equal(read(f"year;a;b\n2001;{cells}\n", **arguments), [expected])


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        (CLEAN + "Total,4,6\n", r"1 row with no period.*4 \('Total'\)", VALUES),
        ("year,a,b\n,EUR,USD\n2001,1,2\n2002,3,4\n", "1 row with no period", VALUES),
        ("u,2001,2002\na,1,3\nTotal,2,4\n", "'Total', was read as a series", VALUES),
        ("year,a,note,b\n2001,1,x,2\n2002,3,y,4\n", "no series: 'note'", VALUES),
        ("year,date,a,b\n2001,2001Q1,1,2\n2001,2001Q2,3,4\n", "no series: 'year'", VALUES),
        (",year,a,b\n1,2001,1,2\n2,2002,3,4\n", "no series: ''", VALUES),
        ("u,2001,2002\na,1,3\n\nb,2 e,\n", "Flags", [[1, 2], [3, nan]]),
        ("date,a,b\n1990:1,1,2\n1990:2,3,4\n", "read as quarters", VALUES),
        ("a,b\n1,2\n3,4\n", "No periods.*time=", VALUES),
        ("0,1\n1,2\n3,4\n", "No periods", VALUES),
        ("date,a,b\n3/31/99,1,2\n6/30/00,3,4\n", "read as 1999 to 2000", VALUES),
        (CLEAN + "\n" + CLEAN.replace("4", "5"), "2 tables.*table=", VALUES),
        (CLEAN[:-3], r"absent from 1 row \(3\)", [[1, 2], [3, nan]]),
        (CLEAN.replace("4", "-"), "zero.*na_values", [[1, 2], [3, nan]]),
        (CLEAN.replace("4", "4 p"), "Flags.*'p'", VALUES),
        (CLEAN.replace("4", "-99.99"), r"'b' \(first at 2002.*=\[-99.99\]", [[1, 2], [3, -99.99]]),
        (CLEAN.replace("4", "9999"), r"na_values=\[9999\]", [[1, 2], [3, 9999]]),
        ("year;a\n2001;1.234\n", "decimal=", [[1.234]]),
    ],
)
def test_warnings(read, content, message, expected):
    with pytest.warns(DataWarning, match=message):
        assert_array_equal(read(content), expected)


def test_code_pages(read):
    with pytest.warns(DataWarning, match="encoding="):
        panel = read("year,é,".encode() + "ü\n2001,1,2\n".encode("cp1252"))
    assert list(panel.columns) == ["é", "ü"]
    assert list(read("year,ВВП\n2001,1\n".encode("cp1251"), encoding="cp1251")) == ["ВВП"]


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (CLEAN.replace("4", "oops"), {}, r"'b' \(first at 2002: 'oops'\).*na_values=\['oops'\]"),
        (CLEAN.replace("4", "4 bn"), {}, "'4 bn'"),
        (CLEAN.replace("4", "4_0"), {}, "'4_0'"),
        ("year,a,b\n2001,$1,2\n2002,$3,4\n", {}, r"'a' \(first at 2001: '\$1'\)"),
        (CLEAN.replace("3", "-inf"), {}, r"Infinite.*'a' \(first at 2002"),
        (CLEAN.replace("b", "a "), {}, "Duplicate names.*'a'"),
        ("u,2001,2002\na,1,2\na,3,4\n", {}, "Duplicate names.*'a'.*Rename"),
        (CLEAN + "2002,5,6\n", {}, "Duplicate periods.*2002.*entity="),
        ("u,year,y\na,2001,1\nb,2001,2\nb,2001,3\n", {}, r"\('b', 2001\)"),
        ("u,year,y\na,2001,1\n,2001,2\n", {"entity": "u"}, "entity.*missing.*3"),
        ("u,year,x,y\na,2001,1,2\nb,2001,2,3\na,2002,2,3\n", {"entity": "u"}, "value=.*'x', 'y'"),
        ("u,year,y\na,2001,1\nb,2001,?\na,2002,2\n", {}, r"'b' \(first at 2001: '\?'\)"),
        (CLEAN + "soon,1,2\n2004,1,2\n", {}, "row 4, which starts 'soon'"),
        ("u,2001,2002\na,1,2\nb,1,234,5\n", {}, "Row 3 has a number in column 4"),
        (CLEAN + "2003Q1,1,2\n", {}, "several frequencies: 'Y' .*'Q' .*frequency="),
        (CLEAN + "2003,1,234.5,6\n", {}, "Row 4 has a number in column 4"),
        (CLEAN + '"2003,1,2\n2004,1,2\n', {}, "Line 4 opens a quote"),
        ("date,a\n1/2/2020,1\n1/3/2020,2\n", {}, "'1/2/2020'.*dayfirst=True"),
        ("date,a\n13/2/2020,1\n2/14/2020,2\n", {}, "'13/2/2020'.*dayfirst="),
        ("date,a\n2021-02-30,1\n", {}, "'2021-02-30' is not a date"),
        ('year,a\n2001,"1,234"\n', {}, "'1,234'.*decimal="),
        ("year;a;b\n2001;1,5;2.5\n", {}, "mix decimal points"),
        (CLEAN, {"time": "date"}, "time='date' is not among the columns: 'year', 'a', 'b'"),
        (CLEAN, {"entity": "year"}, "entity='year' is the time"),
        (CLEAN, {"table": 1}, "table=1 is not in the file"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"encoding": "windows"}, "encoding must"),
        (b"year,\xe9\n2001,1\n", {"encoding": "utf-8"}, "Line 1 is not utf-8"),
        ("", {}, "no rows of data"),
        ("year,a,b\n", {}, "no rows of data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", {}, "format that is not known"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "Download or save it again"),
        (b"PK\x03\x04 and no more", {}, "Download or save it again"),
        (CLEAN, {"max_cells": 5}, "limit of 5 cells.*max_cells"),
        (gzip.compress(b"1,2\n" * 99_999, mtime=0), {"max_bytes": 9999}, "9,999 bytes.*max_bytes"),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_errors(read, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(content, **arguments)


def test_a_sparse_long_table_is_refused(read):
    rows = "".join(f"u{n},{n},1.5\n" for n in range(25_000))
    with pytest.raises(ValueError, match=r"25,000 periods x 25,000 units.*max_cells"):
        read("id,t,y\n" + rows, entity="id", time="t", value="y")


def test_zip_archives(tmp_path):
    path = tmp_path / "download.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("licence.pdf", b"\0" * 50_000)
        archive.writestr("about.csv", "code,region\nAT,Europe\n")
        archive.writestr("data.csv", CLEAN)
    assert_array_equal(read_panel(path), VALUES)
    with pytest.raises(ValueError, match="max_bytes"):
        read_panel(path, max_bytes=10_000)


def test_sheets(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"a": [1.0, 2.0]}, [2001, 2002]).to_excel(writer, sheet_name="old")
        pd.DataFrame({"a": [1.234, "5,5"]}, [2001, 2002]).to_excel(writer, sheet_name="new")
    with pytest.warns(DataWarning, match="0 'old', 1 'new'"):
        assert list(read_panel(path)["a"]) == [1, 2]
    assert list(read_panel(path, table="new")["a"]) == [1.234, 5.5]


def test_sentinels_in_single_precision(tmp_path):
    table = pd.DataFrame({"year": [2001, 2002], "a": np.float32([-99.99, 0.5])})
    table.to_stata(tmp_path / "panel.dta", write_index=False)
    with pytest.warns(DataWarning, match="-99.99"):
        read_panel(tmp_path / "panel.dta")
    assert_array_equal(read_panel(tmp_path / "panel.dta", na_values=[-99.99])["a"], [nan, 0.5])


def test_a_long_table_keeps_all_its_columns(read):
    content = (
        "Title\n\nFirm;Date;ret;region\n7;1990:1;0,5;NA\n9;1990:4;:;EU\n9;1991:1;2;\nSource: none\n"
    )
    expected = {
        "firm": [7, 9, 9],
        "date": pd.PeriodIndex(["1990Q1", "1990Q4", "1991Q1"], freq="Q"),
        "ret": [0.5, nan, 2],
        "region": ["NA", "EU", None],
    }
    table = read(content, read_table, entity="firm", time="date")
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))
