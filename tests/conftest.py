from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of published data and reference results that may lie beside the checkout."""
    if not (SHARED.is_dir() and any(SHARED.iterdir())):
        pytest.skip("the folder ../shared, with published data and reference results, is absent")
    return SHARED
