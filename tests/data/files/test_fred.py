import datetime
from math import log, nan

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mfmodel import read_fred, read_panel
from mfmodel._data.files.fred import is_fred
from mfmodel._util.messages import DataWarning

QUARTERS = pd.period_range("1959Q1", periods=6, freq="Q", name="date")
LEVELS = [1.5, 3.0, 12.0, 6.0, 9.0, 4.5]


def published(quarter):
    return f"{3 * quarter.quarter}/1/{quarter.year}"


def fred_rows(spell=published, levels=LEVELS, quarters=QUARTERS):
    return [
        ["sasdate", *"ABCDEFG"],
        ["factors", *[1] * 7],
        ["transform", *range(1, 8)],
        *([spell(q), *[level] * 7] for q, level in zip(quarters, levels, strict=True)),
    ]


@pytest.fixture
def save(tmp_path):
    def save(rows, separator=",", decimal="."):
        def text(cell):
            return str(cell).replace(".", decimal) if isinstance(cell, float) else str(cell)

        path = tmp_path / "fred.csv"
        path.write_text("".join(separator.join(map(text, row)) + "\n" for row in rows))
        return path

    return save


def test_the_seven_codes(save):
    panel = read_fred(save(fred_rows()))
    assert panel.index.equals(QUARTERS)
    expected = [
        [1.5, nan, nan, log(1.5), nan, nan, nan],
        [3, 1.5, nan, log(3), log(2), nan, nan],
        [12, 9, 7.5, log(12), log(4), log(2), 2],
        [6, -6, -15, log(6), log(0.5), log(0.125), -3.5],
    ]
    assert_allclose(panel.iloc[:4], expected)


@pytest.mark.parametrize(
    ("separator", "decimal", "spell"),
    [
        (";", ",", lambda q: f"01.{3 * q.quarter:02}.{q.year}"),
        (";", ",", lambda q: f"{3 * q.quarter:02}.01.{q.year}"),
        (",", ".", lambda q: f"01/{3 * q.quarter:02}/{q.year}"),
        (",", ".", lambda q: f"{3 * q.quarter}/1/{q.year % 100}"),
        (",", ".", lambda q: f"{q.end_time:%b-%y}"),
        ("\t", ".", lambda q: f"{q.year}-{3 * q.quarter:02}-01"),
        (",", ".", lambda q: datetime.date(q.year, 3 * q.quarter, 1).toordinal() - 693_594),
    ],
)
def test_saved_again_as_text(save, separator, decimal, spell):
    expected = read_fred(save(fred_rows()))
    path = save([*fred_rows(spell), [""] * 8], separator, decimal)
    assert is_fred(path)
    pd.testing.assert_frame_equal(read_fred(path), expected)


@pytest.mark.parametrize("swapped", [False, True])
def test_saved_again_as_a_workbook(save, tmp_path, swapped):
    pytest.importorskip("openpyxl")

    def spell(quarter):
        return datetime.datetime(quarter.year, *(3 * quarter.quarter, 1)[:: -1 if swapped else 1])

    pd.DataFrame(fred_rows(spell)).to_excel(tmp_path / "fred.xlsx", header=False, index=False)
    pd.testing.assert_frame_equal(read_fred(tmp_path / "fred.xlsx"), read_fred(save(fred_rows())))


def test_differences_follow_time_and_never_span_an_absent_period(save):
    rows = fred_rows()
    with pytest.warns(DataWarning, match="no row for 1959Q3"):
        panel = read_fred(save([rows[0], *rows[:5:-1], *rows[4:0:-1]]))
    assert_allclose(panel["B"], [nan, 1.5, nan, nan, 3, -4.5])


def test_logs_of_zero_are_named(save):
    with pytest.warns(DataWarning, match=r"4 series: 'D' \(first at 1959Q2\)"):
        panel = read_fred(save(fred_rows(levels=[1, 0, 2, 4, 8, 8])))
    assert_allclose(panel["E"], [nan, nan, nan, log(2), log(2), 0])
    assert_allclose(panel["G"], [nan, nan, nan, nan, 0, -1])


@pytest.mark.parametrize(("last", "blanked"), [(65.5, False), (65.6, True)])
def test_the_outlier_threshold(save, last, blanked):
    # Hazen's quartiles of 0, 1, ..., 10 and one large value are 2.5, 5.5 and 8.5.
    levels = [5, 5, *range(11), last]
    quarters = pd.period_range("1959Q1", periods=len(levels), freq="Q")
    path = save(fred_rows(levels=levels, quarters=quarters))
    panel = read_fred(path, transform=False, remove_outliers=True)
    assert list(np.flatnonzero(panel["A"].isna())) == ([13] if blanked else [])


def test_bad_input(save):
    rows = fred_rows()
    rows[2][3] = 8
    with pytest.raises(ValueError, match=r"1 to 7 for 'C'.*transform=False"):
        read_fred(save(rows))
    with pytest.raises(TypeError, match="remove_outliers"):
        read_fred(save(rows), remove_outliers="yes")
    with pytest.raises(ValueError, match="max_bytes"):
        read_fred(save(rows), max_bytes=10)
    with pytest.warns(DataWarning, match=r"'transform'.*read_fred"):
        assert list(read_panel(save(rows))["A"]) == LEVELS
    plain = save([rows[0], *rows[3:]])
    assert not is_fred(plain)
    with pytest.raises(ValueError, match="read_panel"):
        read_fred(plain)
