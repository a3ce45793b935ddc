"""Tests of published data skip without ../shared, but never where it is required."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SAMPLE_TESTS = """
import pytest

def test_reads(shared):
    (shared / "wanted.csv").read_text()

def test_skips_without_its_file(shared):
    if not (shared / "wanted.csv").exists():
        pytest.skip("no file")

def test_skips_for_its_own_reason():
    pytest.skip("it does not use the folder")
"""


@pytest.mark.parametrize(
    ("files", "required", "outcome"),
    [
        pytest.param(None, "0", "3 skipped", id="absent"),
        pytest.param([], "0", "3 skipped", id="empty"),
        pytest.param([], "1", "1 skipped, 2 errors", id="empty and required"),
        pytest.param(["other.csv"], "1", "2 failed, 1 skipped", id="partial and required"),
        pytest.param(["wanted.csv"], "1", "2 passed, 1 skipped", id="whole and required"),
    ],
)
def test_what_a_run_reports(tmp_path, files, required, outcome):
    tests = tmp_path / "checkout" / "tests"
    tests.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("conftest.py"), tests)
    (tests / "test_sample.py").write_text(SAMPLE_TESTS)
    if files is not None:
        (tmp_path / "shared").mkdir()
        for name in files:
            (tmp_path / "shared" / name).touch()
    settings = {"MFMODEL_REQUIRE_SHARED": required, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--color=no"],
        cwd=tests,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert run.stdout.splitlines()[-1].startswith(f"{outcome} in ")
    assert (run.returncode != 0) == ("failed" in outcome or "errors" in outcome)
