"""Files of R, SAS, SPSS and MATLAB. R and its package haven wrote those in `samples`."""

import gzip
import zipfile
from datetime import date
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from mfmodel import DataWarning, read_panel

SAMPLES = Path(__file__).parent / "samples"
OBJECTS = SAMPLES / "objects.rda"
VALUES = np.array([[1.5, 5], [0, 6], [np.nan, 7], [4, np.nan]])
YEARS = pd.period_range("2001", periods=4, freq="Y")
WIDE = pd.DataFrame({"year": YEARS.year * 1.0, "a": VALUES[:, 0], "b": VALUES[:, 1]})


def check(panel, periods=YEARS, names=("a", "b")):
    assert_array_equal(panel, VALUES)
    assert panel.index.equals(periods) and tuple(panel) == names


@pytest.mark.parametrize(
    ("table", "periods"),
    [
        *((name, YEARS) for name in ("wide", "matrix", "across", "shuffled", "nested$panel")),
        ("quarters", pd.period_range("2001Q2", periods=4, freq="Q")),
        ("months", pd.period_range("2001-11", periods=4, freq="M")),
        *((name, pd.period_range("2001-01-01", periods=4)) for name in ("days", "midnights")),
    ],
)
def test_the_objects_of_an_r_workspace(table, periods):
    check(read_panel(OBJECTS, table=table), periods)


def test_r_objects_that_need_a_word():
    with pytest.warns(DataWarning, match=r"14 tables.*0 'wide', 1 'matrix'.* and 2 more"):
        check(read_panel(OBJECTS))
    with pytest.warns(DataWarning, match="No periods"):
        check(read_panel(OBJECTS, table="bare"), pd.RangeIndex(4), ("V1", "V2"))
    check(read_panel(OBJECTS, table="inner"), names=("m.a", "m.b"))
    with pytest.raises(ValueError, match=r"Duplicate names.*'a'"):
        read_panel(OBJECTS, table="twice")
    for name in ("helper", "cube"):
        with pytest.raises(ValueError, match="is not in the file"):
            read_panel(OBJECTS, table=name)


def test_one_r_object():
    check(read_panel(SAMPLES / "wide.rds"))


def test_an_r_object_saved_as_text():
    if version("rdata").startswith("0."):
        with pytest.raises(ValueError, match="without ascii = TRUE"):
            read_panel(SAMPLES / "text.rds")
    else:
        check(read_panel(SAMPLES / "text.rds"))


@pytest.mark.parametrize(
    ("name", "table"),
    [
        *(("objects.rda", table) for table in ("long", "coded")),
        *((name, None) for name in ("long.sas7bdat.gz", "long.xpt", "long.sav")),
    ],
)
def test_long_data_with_dates_and_labels(name, table):
    check(read_panel(SAMPLES / name, table=table), names=("Bern", "Zürich"))


def test_spss_quarters_missing_codes_and_labelled_values(tmp_path):
    frame = WIDE.fillna(-9).assign(year=[date(2001, month, 1) for month in (1, 4, 7, 10)])
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "a.zsav"),
        compress=True,
        variable_format={"year": "QYR8"},
        missing_ranges={"a": [-9], "b": [-9]},
        variable_value_labels={"b": {7: "or more", -9: "refused"}},
    )
    with pytest.warns(DataWarning, match="'b' was read as its numbers.*7 is or more"):
        check(read_panel(tmp_path / "a.zsav"), pd.period_range("2001Q1", periods=4, freq="Q"))


def test_a_transport_file_with_two_members_and_months(tmp_path):
    months = pd.period_range("2001-01", periods=4, freq="M")
    days = (months.to_timestamp() - pd.Timestamp("1960-01-01")).days * 1.0
    path, members = tmp_path / "a.xpt", []
    for name, frame, form in (("ONE", WIDE, "4."), ("TWO", WIDE.assign(year=days), "MONYY7.")):
        settings = {"table_name": name, "file_format_version": 5, "variable_format": {"year": form}}
        pyreadstat.write_xport(frame, str(path), **settings)
        members.append(path.read_bytes())
    path.write_bytes(members[0] + members[1][240:])
    with pytest.warns(DataWarning, match="0 'ONE', 1 'TWO'"):
        check(read_panel(path))
    check(read_panel(path, table="TWO"), months)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_variables(tmp_path, compressed):
    raw = np.array([list(WIDE), *WIDE.to_numpy().tolist()], dtype=object)
    variables = {"X": VALUES, "raw": raw, "s": {name: WIDE[name].to_numpy() for name in WIDE}}
    variables |= {"title": "text", "k": 3, "cube": np.ones((2, 2, 2)), "z": 1j * VALUES}
    savemat(path := tmp_path / "a.mat", variables, do_compression=compressed, oned_as="column")
    with pytest.warns(DataWarning, match=r"3 tables.*0 'raw', 1 's', 2 'X'\.$"):
        check(read_panel(path))
    check(read_panel(path, table="s"))
    with pytest.warns(DataWarning, match="No periods"):
        check(read_panel(path, table="X"), pd.RangeIndex(4), ("V1", "V2"))


def test_a_replication_package(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "package.zip", "w") as archive:
        archive.writestr("results.mat", b"MATLAB 7.3 MAT-file")
        archive.write(SAMPLES / "wide.rds", "data/wide.rds")
        archive.writestr("main.R", "quit()")
    check(read_panel(path, table="data/wide.rds"))
    with pytest.warns(DataWarning, match=r"Left out 'results\.mat'"):
        check(read_panel(path))
    with pytest.raises(ValueError, match=r"format 7\.3.*'-v7'"):
        read_panel(path, table="results.mat")


def test_limits_count_what_a_file_unpacks_to(tmp_path):
    zeros = np.zeros((5000, 10))
    savemat(tmp_path / "a.mat", {"s": {"X": zeros}}, do_compression=True)
    frame = pd.DataFrame(zeros).add_prefix("v")
    pyreadstat.write_sav(frame, str(tmp_path / "a.zsav"), compress=True)
    for path in (tmp_path / "a.mat", tmp_path / "a.zsav", SAMPLES / "sequence.rds"):
        assert path.stat().st_size < 9999
        with pytest.raises(ValueError, match="Raise max_bytes"):
            read_panel(path, max_bytes=9999)
    for path in (tmp_path / "a.mat", tmp_path / "a.zsav", OBJECTS, SAMPLES / "long.xpt"):
        with pytest.raises(ValueError, match="Raise max_cells"):
            read_panel(path, max_cells=5)


@pytest.mark.parametrize("name", ["wide.rds", "long.sas7bdat.gz", "long.xpt", "long.sav", "a.mat"])
def test_a_file_that_ends_early_is_refused(tmp_path, name):
    savemat(tmp_path / "a.mat", {"X": VALUES})
    content = ((tmp_path if name == "a.mat" else SAMPLES) / name).read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    (tmp_path / "cut").write_bytes(content[:-20])
    with pytest.raises(ValueError, match="Download or save it again"):
        read_panel(tmp_path / "cut")
