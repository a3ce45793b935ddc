"""Made-up files in the layouts of statistical offices and data vendors."""

import gzip
import json
import warnings
from math import nan

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mfmodel as mf
from mfmodel._data.files import text


@pytest.fixture
def read(tmp_path):
    """The panel of some text, or of sheets of rows. Its warnings are kept in `read.told`."""

    def read(content, **arguments):
        path = tmp_path / "download"
        if isinstance(content, dict):
            pytest.importorskip("openpyxl")
            with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
                for name, rows in content.items():
                    grid = pd.DataFrame([dict(enumerate(row)) for row in rows])
                    grid.to_excel(writer, sheet_name=name, header=False, index=False)
        elif isinstance(content, pd.DataFrame):
            content.to_stata(path, write_index=False, value_labels=arguments.pop("labels"))
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            panel = mf.read_panel(path, **arguments)
        read.told = "\n".join(str(warning.message) for warning in caught)
        return panel

    return read


def check(panel, periods, series):
    assert [str(period).removesuffix(" 00:00:00") for period in panel.index] == periods.split()
    assert list(panel.columns) == list(series)
    assert_array_equal(panel.T, list(series.values()))


BLS = "series_id        \tyear\tperiod\t       value\tfootnote_codes\n" + "".join(
    f"{name:<17}\t2020\t{period}\t{value:>12}\t{note}\n"
    for name, period, value, note in [
        ("CUA", "M11", 1.5, ""),
        ("CUA", "M12", 2.5, "9"),
        ("CUA", "M13", 2.0, ""),
        ("CUB", "M12", "-", "7"),
        ("PRC", "Q03", 3.5, ""),
        ("PRC", "Q04", 4.5, ""),
        ("PRC", "Q05", 4.0, ""),
        ("CUS", "S01", 5.5, ""),
        ("CUS", "S02", 6.5, ""),
        ("APD", "A01", 7.5, ""),
    ]
)


def test_bls(read):
    check(read(BLS, frequency="M"), "2020-11 2020-12", {"CUA": [1.5, 2.5], "CUB": [nan, nan]})
    assert "column 'series_id'" in read.told and "column 'value'" in read.told
    check(read(BLS, frequency="quarterly", entity=1), "2020Q3 2020Q4", {"PRC": [3.5, 4.5]})
    check(read(BLS, frequency="Q"), "2020Q3 2020Q4", {"PRC": [3.5, 4.5]})
    check(read(BLS, frequency="H"), "2020-01-01 2020-07-01", {"CUS": [5.5, 6.5]})
    check(read(BLS, frequency="A"), "2020", {"APD": [7.5], "CUA": [2], "PRC": [4]})
    with pytest.raises(ValueError, match=r"'M' \(as in '2020 M12'\), 'Q'.*frequency="):
        read(BLS)


ONS = """"Title","Output, £m","Hours"
"CDID","AB12","CD34"
"PreUnit","£",""
"Unit","m",""
"Release Date","22-12-2023","22-12-2023"
"Next release","15 February 2024","15 February 2024"
"Important Notes","",""
"1955","10","20"
"1955 Q1","2","5"
"1955 Q2","3",""
"1955 JAN","","1.5"
"1955 FEB","","1.75"
"""


def test_ons(read):
    check(read(ONS, frequency="Q"), "1955Q1 1955Q2", {"Output, £m": [2, 3], "Hours": [5, nan]})
    monthly = read(ONS, frequency="M", header_rows=2)
    check(monthly, "1955-01 1955-02", {"AB12": [nan, nan], "CD34": [1.5, 1.75]})
    check(
        read(ONS.replace("Hours", "Output, £m"), frequency="Y"),
        "1955",
        {"AB12": [10], "CD34": [20]},
    )
    check(read(ONS, frequency="Y", value="CD34", header_rows=2), "1955", {"CD34": [20]})
    single = "".join(line.rsplit(',"', 1)[0] + "\n" for line in ONS.splitlines())
    check(read(single, frequency="Y"), "1955", {"Output, £m": [10]})
    with pytest.raises(ValueError, match=r"several frequencies.*frequency="):
        read(ONS, frequency="W")


def test_insee(read):
    content = """"Libellé";"idBank";"Dernière mise à jour";"Période";"2020-T1";"2020-T2";"2020"
"Pain";"001";"14/05/2021 07:30";"";"12";"14";"26"
"Codes";"";"";"";"A";"P";"A"
"Pain";"002";"14/05/2021 07:30";"";"7.5";"(O)";""
"Codes";"";"";"";"";"";""
"Lait";"003";"15/05/2021 07:30";"";"1";"2";"3"
"Codes";"";"";"";"SD";"A";"A"
"""
    expected = {"001": [12, 14], "002": [7.5, nan], "003": [1, 2]}
    check(read(content, frequency="Q"), "2020Q1 2020Q2", expected)
    assert "column 'idBank'" in read.told and "status codes: 3, 7" in read.told


def test_abs(read):
    dates = list(pd.date_range("2020-03-01", periods=3, freq="3MS"))

    def sheet(names, values):
        facts = {"Unit": "$m", "Series Type": "Trend", "Data Type": "FLOW", "Frequency": "Quarter"}
        facts |= {"Collection Month": 3, "Series Start": dates[0], "Series End": dates[2]}
        rows = [
            [label, fact, fact] for label, fact in {None: "Sales ;", **facts, "No. Obs": 3}.items()
        ]
        return [
            *rows,
            ["Series ID", *names],
            *([d, *v] for d, v in zip(dates, values, strict=True)),
        ]

    columns = [
        "Data Item Description",
        None,
        "Series Type",
        "Series ID",
        "Series Start",
        "No. Obs.",
    ]
    index = [[None, "Time Series Workbook"], [], ["Table 1. Sales"], [], columns, []]
    index += [["Sales ;", None, "Trend", f"A{n}X", dates[0], 3] for n in range(4)]
    book = {
        "Index": [*index, [], ["© Commonwealth 2021"]],
        "Data1": sheet(["A0X", "A1X"], [[1, 2], [3, 4], [5, 6]]),
        "Data2": sheet(["A2X", "A3X"], [[None, 7], [8, 9], [10, 11]]),
        "Inquiries": [["For more, write to us."]],
    }
    expected = {"A0X": [1, 3, 5], "A1X": [2, 4, 6], "A2X": [nan, 8, 10], "A3X": [7, 9, 11]}
    check(read(book), "2020Q1 2020Q2 2020Q3", expected)
    assert list(read(book, value=["A3X", "A0X"])) == ["A3X", "A0X"]
    assert list(read(book, table="Data2")) == ["A2X", "A3X"]


def test_bea(read):
    content = """"SAGDP2N Output by state 1/"
"(Millions of dollars)"
GeoFips,GeoName,LineCode,Description,Unit,2019,2020
 "01000","North",1,"All industries ","Millions",10.5,11.5
 "01000","North",2,"  Farms","Millions",(D),1.5
 "02000","South *",1,"All industries ","Millions",20.5,(NA)
 "02000","South *",2,"  Farms","Millions",2.5,3.5

"Legend / Footnotes:"
"1/ Output is in millions of current dollars, as of 2021."
"(D) Not shown, to avoid disclosure."
"  Last updated: March 31, 2023."
"""
    expected = {"North,All industries": [10.5, 11.5], "North,Farms": [nan, 1.5]}
    expected |= {"South *,All industries": [20.5, nan], "South *,Farms": [2.5, 3.5]}
    check(read(content), "2019 2020", expected)
    assert "entity=['GeoName', 'Description']" in read.told and "['(D)']" in read.told
    assert read(content.replace("All industries", "Farms")).columns[0] == "North,1"


def test_crsp(read):
    content = """PERMNO,date,TICKER,COMNAM,DIVAMT,RET
10001,20200131,OLD,OLD CO,,C
10001,20200228,NEW,NEW CO,0.1,0.02
10001,20200228,NEW,NEW CO,0.3,0.02
10002,20200131,ZED,ZED INC,,B
10002,20200228,ZED,ZED INC,,0.04
"""
    with pytest.raises(ValueError, match=r"na_values=\['C', 'B'\]"):
        read(content, value="RET")
    panel = read(content, value="RET", na_values=["B", "C"])
    check(panel, "2020-01 2020-02", {10001: [nan, 0.02], 10002: [nan, 0.04]})
    assert "'PERMNO'" in read.told and "Each was read once" in read.told
    with pytest.raises(ValueError, match=r"repeats 1 .*\(10001, 2020-02\)"):
        read(content, value="DIVAMT")


def test_goyal_and_welch(read):
    book = {
        name: [[key, "Index", "b/m"], [periods[0], 4.44, "NaN"], [periods[1], "1,204.5", 0.5]]
        for name, key, periods in [
            ("Monthly", "yyyymm", (187112, 187201)),
            ("Quarterly", "yyyyq", (18714, 18721)),
            ("Annual", "yyyy", (1871, 1872)),
        ]
    }
    expected = {"Index": [4.44, 1204.5], "b/m": [nan, 0.5]}
    for frequency, periods in {
        None: "1871-12 1872-01",
        "Q": "1871Q4 1872Q1",
        "Y": "1871 1872",
    }.items():
        check(read(book, frequency=frequency), periods, expected)


@pytest.mark.parametrize(
    ("content", "arguments", "periods"),
    [
        ("year,a\n2010-11,1\n2011-12,2", {}, "2010 2011"),
        ("year,a\n1999/2000,1\n2000/2001,2", {}, "1999 2000"),
        ("fy,a\nFY2019-20,1\nFY2020-21,2", {}, "2019 2020"),
        ("x,2012-13,2013-14\na,1,2", {}, "2012 2013"),
        ("date,a\n2004-05,1\n2004-06,2", {}, "2004-05 2004-06"),
        ("date,a\n19904,1\n19911,2", {}, "1990Q4 1991Q1"),
        ("date,a\n1990.09,1\n1990.1,2", {}, "1990-09 1990-10"),
        ("year,period,a\n1990,Q04,1\n1990,Q05,9\n1991,Q01,2", {}, "1990Q4 1991Q1"),
        ("year,month,a\n1990.0,12.0,1\n1991.0,1.0,2", {}, "1990-12 1991-01"),
        ("year,month,day,a\n1990,1,31,1\n1990,2,1,2", {}, "1990-01-31 1990-02-01"),
        ("y,p,a\n1990,12,1\n1991,1,2", {"time": ["y", "p"]}, "1990-12 1991-01"),
        ("x,2020,\n,Q3,Q4\na,1,2", {"header_rows": [1, 2]}, "2020Q3 2020Q4"),
        ("1,2\nyear,a\n2001,1\n2002,2", {"header_rows": 2}, "2001 2002"),
        ('year,a\n2001,1\n2002,2\n\nFootnotes:\n1,"Data are not adjusted."', {}, "2001 2002"),
    ],
)
def test_periods(read, content, arguments, periods):
    check(read(content, **arguments), periods, {"a": [1, 2]})


def test_series_with_their_own_dates(read):
    content = "AAA,,,BBB,\nDate,Last,,Date,Last\n"
    content += "2024-01-02,1,,2024-01-03,3\n2024-01-05,2,,2024-01-05,4\n,,,2024-01-08,5"
    expected = {"AAA": [1, nan, 2, nan], "BBB": [nan, 3, 4, 5]}
    check(read(content), "2024-01-02 2024-01-03 2024-01-05 2024-01-08", expected)


def test_names_that_differ_in_case_are_two_units_if_they_meet(read):
    content = "u,year,y\nmW,2001,1\nMW,2001,2\nCafé,2001,3\ncafe\u0301,2002,4\nCafé,2003,5\n"
    expected = {"Café": [3, 4, 5], "MW": [2, nan, nan], "mW": [1, nan, nan]}
    check(read(content), "2001 2002 2003", expected)
    assert "Read 1 name as another" in read.told


def test_accountants_negatives(read):
    content = 'year,a,b\n2001,"(1,234.5)",2.5-\n2002,(3%),4\n'
    check(read(content), "2001 2002", {"a": [-1234.5, -3], "b": [-2.5, 4]})
    with pytest.raises(ValueError, match=r"'\$5'") as caught:
        read(content.replace(",4\n", ",$5\n"))
    assert "na_values" not in str(caught.value)


def test_value_labels(read):
    table = pd.DataFrame({"id": [1, 1, 2, 2], "year": [2001, 2002] * 2, "score": [1, 2, 3, 3]})
    for names in ({1: "low", 3: "high"}, {1: "x", 2: "x"}, {1: "low", 2: "mid", 3: "high"}):
        labels = {"id": {1: "North", 2: "South"}, "score": names}
        panel = read(table, labels=labels, value="score")
        check(panel, "2001 2002", {"North": [1, 2], "South": [3, 3]})


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3\0\4", mtime=0), {}, "cannot be read as R data.*again"),
        ("<!DOCTYPE html><p>1,2</p>", {}, "a web page"),
        ("year,a\n2001,1\n", {"frequency": "Q"}, "frequency='Q' is not in the file.*'Y'"),
        ("year,a\n2001,1\n", {"frequency": "often"}, "frequency must be one of 'Y'"),
        ("year,a\n2001,1\n", {"header_rows": 2}, "header_rows=.2. must be filled rows with data"),
        ("year,a\n2001,1\n", {"header_rows": 0}, "at least 1"),
        ("year,a,,b\n2001,1,2,3\n", {}, "column 3, which has no name. Choose .* value="),
        ("year,a\n2001,1,2\n", {"value": "a"}, "column 3, which has no name"),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_refusals(read, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(content, **arguments)


@pytest.mark.parametrize(
    ("cell", "by_pandas"),
    [
        *((cell, True) for cell in ("0.1234567890123456789", "", "NA", "-", "(1.5)", '"1,234.5"')),
        *((cell, False) for cell in ("1.5\n", "1.5,2", "1.5\nu,date,y", "1.5\n1.30,2031-01")),
        ("oops", True),
    ],
)
def test_a_tall_file_reads_as_a_short_one_does(read, monkeypatch, cell, by_pandas):
    months = pd.period_range("1990-01", periods=400, freq="M")
    values = iter(np.random.default_rng(0).normal(size=800).tolist())
    rows = [f"{unit},{month},{next(values)}" for unit in ("1.1", "1.10") for month in months]
    rows[400] = f"1.10,1990-01,{cell}"
    content = "\r\n".join(["A title", "", "u,date,y", *rows, "", "Source: made up"])

    def outcome():
        try:
            return read(content, entity="u").to_csv(), read.told
        except ValueError as error:
            return str(error)

    expected, used, tall = outcome(), [], text._tall_table
    monkeypatch.setattr(text, "_TALL", 700)
    monkeypatch.setattr(
        text, "_tall_table", lambda *arguments: used.append(tall(*arguments)) or used[-1]
    )
    assert outcome() == expected and bool(used[0]) == by_pandas


@pytest.mark.filterwarnings("ignore::mfmodel.DataWarning")
def test_the_collected_cases(shared, monkeypatch):
    monkeypatch.chdir(shared / "cases")
    cases = json.loads((shared / "cases" / "expected.json").read_text())["cases"]
    cases = [case for case in cases if "shape" in str(case["right"])]
    assert len(cases) > 20
    for case in cases:
        panel = eval(case["call"], {"pd": pd, "mf": mf, "FF": mf.ModalFactorModel.from_formula})
        ends = [str(period).removesuffix(" 00:00:00") for period in panel.index[[0, -1]]]
        *expected, total = case["right"].values()
        assert [list(panel.shape), *ends, panel.count().sum()] == expected, case["call"]
        assert_allclose(panel.sum().sum(), total)
