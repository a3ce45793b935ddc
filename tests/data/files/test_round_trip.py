"""Random panels, written in random spellings, are read back exactly."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from mfmodel import read_panel
from mfmodel._util.messages import DataWarning

NAMES = [
    "GDP",
    "S&P 500",
    "Prix é",
    "Österreich",
    "Yemen, Rep.",
    "a;b",
    "10 yr",
    "T",
    "NA",
    "x2000",
]
MARKS = ["", "NA", "NaN", "#N/A", ".", "..", ":", "n/a"]
SPELLINGS = [
    ("Y", lambda p: f"{p.year}"),
    ("Y", lambda p: f"{p.year}-12-31"),
    ("Q", lambda p: f"{p.year}Q{p.quarter}"),
    ("Q", lambda p: f"{p.year}-Q{p.quarter}"),
    ("Q", lambda p: f"Q{p.quarter} {p.year}"),
    ("Q", lambda p: f"{p.year}:{p.quarter}"),
    ("Q", lambda p: f"{3 * p.quarter}/1/{p.year}"),
    ("Q", lambda p: f"{p.end_time:%d.%m.%Y}"),
    ("M", lambda p: f"{p.year}M{p.month:02}"),
    ("M", lambda p: f"{p.year}m{p.month}"),
    ("M", lambda p: f"{p.year}:{p.month}"),
    ("M", lambda p: f"{p.year}{p.month:02}"),
    ("M", lambda p: f"{p.year}-{p.month:02}"),
    ("M", lambda p: f"{p.month}/1/{p.year}"),
    ("M", lambda p: f"01/{p.month:02}/{p.year}"),
    ("M", lambda p: f"{p.end_time:%Y%m%d}"),
    ("M", lambda p: f"{p.start_time:%b %Y}"),
    ("W", lambda p: f"{p.start_time:%G-W%V}"),
    ("D", lambda p: f"{p.start_time:%d/%m/%Y}"),
    ("D", lambda p: f"{p.start_time:%Y-%m-%d} 00:00:00"),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_panel(rng, frequency):
    n_periods, n_units = rng.integers(14, 30), rng.integers(2, 6)
    values = np.round(rng.standard_t(3, (n_periods, n_units)) * 10.0 ** rng.integers(4), 4)
    values[rng.random(values.shape) < 0.15] = np.nan
    start = pd.Timestamp("1950-01-01") + pd.Timedelta(days=int(rng.integers(20_000)))
    periods = pd.period_range(start, periods=n_periods, freq=frequency)
    return pd.DataFrame(values, periods, [str(name) for name in rng.permutation(NAMES)[:n_units]])


def random_rows(rng, panel, shape, spell, write):
    """The panel as rows of cells, with time in either direction and padded names."""
    panel = panel.iloc[:: pick(rng, [1, -1])]
    times = [spell(period) for period in panel.index]
    names = [name + pick(rng, ["", "  "]) for name in panel.columns]
    cells = [[write(number) for number in row] for row in panel.to_numpy().tolist()]
    if shape == "wide":
        corner = pick(rng, ["", "date", "obs"])
        return [[corner, *names]] + [[t, *row] for t, row in zip(times, cells, strict=True)]
    if shape == "across":
        series = zip(names, *cells, strict=True)
        return [[pick(rng, ["", "country"]), *times], *map(list, series)]
    rows = [[n, t, cells[i][j]] for i, t in enumerate(times) for j, n in enumerate(names)]
    return [["country", "TIME", "Value"], *(rows[n] for n in rng.permutation(len(rows)))]


def decorate(rng, rows):
    """Add titles, an empty row and a footer, each half of the time."""
    if rng.random() < 0.5:
        rows.insert(rng.integers(2, len(rows)), [])
    above = pick(rng, [[], [], [["Quarterly report"]], [["Last updated", "2024-03-31"], []]])
    below = pick(rng, [[], [], [["Source: national accounts"]], [[], ["All rights reserved"]]])
    return above + rows + below


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("panel.csv", content)
    return buffer.getvalue()


def assert_reads_as(path, panel, shape):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        read = read_panel(path)
    messages = [str(w.message) for w in caught if w.category is DataWarning]
    assert [text for text in messages if "Flags" not in text and "UTF-8" not in text] == []
    expected = panel.sort_index(axis=1) if shape == "long" else panel
    pd.testing.assert_frame_equal(read, expected, check_names=False, check_exact=True)


@pytest.mark.parametrize("shape", ["wide", "across", "long"])
@pytest.mark.parametrize("seed", range(40))
def test_text_files(tmp_path, shape, seed):
    rng = np.random.default_rng([seed, len(shape), ord(shape[0])])
    frequency, spell = SPELLINGS[seed % len(SPELLINGS)]
    panel = random_panel(rng, frequency)
    separator, decimal = pick(rng, [",.", ";,", ";.", "\t.", "\t,", "|.", ",,"])
    mark, flags = pick(rng, MARKS), pick(rng, [[""], ["", "", " e", " bp", "*"]])
    style = pick(rng, [".4f", ",.4f", ".12e"])

    def write(number):
        text = format(number, style)
        if decimal == ",":
            text = text.translate(str.maketrans(".,", ",."))
        return mark if np.isnan(number) else text + pick(rng, flags)

    rows = decorate(rng, random_rows(rng, panel, shape, spell, write))
    if rng.random() < 0.3:  # as a spreadsheet saves it
        width = max(map(len, rows)) + 1
        rows = [row + [""] * (width - len(row)) for row in rows]
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=pick(rng, ["\n", "\r\n", "\r"]),
        quoting=pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    compress = pick(rng, [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
    path = tmp_path / "panel"
    path.write_bytes(compress(text.getvalue().encode(encoding)))
    assert_reads_as(path, panel, shape)


@pytest.mark.parametrize("shape", ["wide", "across", "long"])
@pytest.mark.parametrize("seed", range(10))
def test_workbooks(tmp_path, shape, seed):
    openpyxl = pytest.importorskip("openpyxl")
    rng = np.random.default_rng([seed, ord(shape[0])])
    true_cells = [("Y", lambda p: p.year), ("M", lambda p: p.start_time.to_pydatetime())]
    frequency, spell = pick(rng, true_cells if seed % 2 else SPELLINGS)
    panel = random_panel(rng, frequency)
    rows = random_rows(rng, panel, shape, spell, lambda x: None if np.isnan(x) else x)
    book = openpyxl.Workbook()
    book.active.append(["These notes come first"])
    sheet = book.create_sheet("data")
    margin = pick(rng, [[], [None]])
    for row in decorate(rng, rows):
        sheet.append(margin + row)
    book.save(tmp_path / "panel.xlsx")
    assert_reads_as(tmp_path / "panel.xlsx", panel, shape)


@pytest.mark.parametrize("seed", range(6))
def test_parquet_and_stata(tmp_path, seed):
    pytest.importorskip("pyarrow")
    rng = np.random.default_rng(seed)
    frequency = "YQM"[seed % 3]
    panel = random_panel(rng, frequency)
    wide = panel if seed < 3 else panel.to_timestamp().convert_dtypes()
    wide.to_parquet(tmp_path / "wide.parquet")
    assert_reads_as(tmp_path / "wide.parquet", panel, "wide")

    long = panel.to_timestamp().rename_axis("when").reset_index().melt("when", var_name="unit")
    long = long.sample(frac=1, random_state=seed).astype({"unit": "category"})
    long.set_index(["unit", "when"]).to_parquet(tmp_path / "long.parquet")
    assert_reads_as(tmp_path / "long.parquet", panel, "long")
    dates = {"when": f"t{frequency.lower()}"}
    long.to_stata(tmp_path / "long.dta", convert_dates=dates, write_index=False, version=118)
    assert_reads_as(tmp_path / "long.dta", panel, "long")
