import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
# .ci/run sets this where the folder exists, so that no test of published data goes unrun unnoticed.
SHARED_IS_REQUIRED = os.environ.get("MFMODEL_REQUIRE_SHARED") == "1"


@pytest.fixture(scope="session")
def shared():
    """The folder of published data and reference results that may lie beside the checkout."""
    if SHARED.is_dir() and any(SHARED.iterdir()):
        return SHARED
    reason = "the folder ../shared, with published data and reference results, is absent or empty"
    if SHARED_IS_REQUIRED:
        pytest.fail(f"MFMODEL_REQUIRE_SHARED is set, but {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where the folder is required, fail a test that uses it and skips for any other reason."""
    report = yield
    was_skipped = report.skipped and not hasattr(report, "wasxfail")
    if SHARED_IS_REQUIRED and was_skipped and "shared" in item.fixturenames:
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"MFMODEL_REQUIRE_SHARED is set, but this test did not run. {reason}"
    return report
