"""A user's file is written whole or not at all, and streams are written directly."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import pandas as pd
import pytest
from helpers.output_cases import panel

import mfmodel as mf
from mfmodel._tools.cli.folder import FACTOR_FILES

resource = pytest.importorskip("resource")
TABLE = pd.DataFrame({"a": [1.5]})
TEXT = b",a\n0,1.5\n"


@contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, limits[1]))
    try:
        # A module first imported under the limit would leave a truncated cache of its bytecode.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("name", ["params.csv", "summary.txt", "summary.tex", "factors.png"])
def test_a_full_disk_leaves_the_earlier_file(name, tmp_path):
    pytest.importorskip("matplotlib.pyplot")
    results = mf.PrincipalFactorModel(panel(), 1).fit()
    path = tmp_path / name
    path.write_text("earlier")
    with pytest.raises(OSError) as failure, full_disk():
        FACTOR_FILES[name](results, path)
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == [name]
    assert failure.value.filename == str(path)


def test_a_named_pipe_is_written(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    mf.write_csv(TABLE, tmp_path / "pipe")
    assert os.read(reader, 100) == TEXT
    os.close(reader)


def test_standard_output_is_written_whether_a_pipe_or_a_file(tmp_path):
    code = "import mfmodel as m, pandas as p; m.write_csv(p.DataFrame({'a': [1.5]}), '/dev/stdout')"
    command = [sys.executable, "-c", code]
    assert subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout == TEXT
    with open(tmp_path / "out.csv", "w+b") as file:
        subprocess.run(command, stdout=file, check=True)
        assert file.read() == TEXT


def test_a_link_and_the_permissions_stay(tmp_path):
    target, link = tmp_path / "table.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    mf.write_csv(TABLE, link)
    assert link.is_symlink() and target.read_bytes() == TEXT
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_file_that_is_mounted_by_itself_is_written(tmp_path, monkeypatch):
    def busy(source, target):
        raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))

    monkeypatch.setattr(os, "replace", busy)
    mf.write_csv(TABLE, tmp_path / "table.csv")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [TEXT]
