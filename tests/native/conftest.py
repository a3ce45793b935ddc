import importlib

import pytest

from mfmodel._native import available_builds


@pytest.fixture(params=available_builds())
def loops(request):
    return importlib.import_module(f"mfmodel._native.{request.param}")
