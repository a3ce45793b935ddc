"""The one module that imports the compiled ones. It picks the build for this processor."""

import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

from mfmodel._util.arguments import check_choice


def _load(name: str) -> ModuleType:
    """Import a compiled module, or say how to build it."""
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except ModuleNotFoundError as error:
        raise ImportError(
            f"mfmodel's compiled core is not built in {os.path.dirname(__file__)}. In a checkout, "
            "run 'pip install -e .' to build it in place. To use an installed mfmodel, start "
            "Python from outside the checkout."
        ) from error


def available_builds() -> list[str]:
    """Return the builds of the loops that this processor can run, the quickest first."""
    cpu = _load("cpu")
    is_supported = {"avx512": cpu.has_avx512(), "avx2": cpu.has_avx2()}
    builds = [
        name
        for name in is_supported
        if is_supported[name] and importlib.util.find_spec(f"{__name__}.{name}")
    ]
    return [*builds, "portable"]


def _chosen_build() -> str:
    """Return the build that ``MFMODEL_SIMD`` names, or else the quickest."""
    builds = available_builds()
    wanted = os.environ.get("MFMODEL_SIMD") or builds[0]
    return check_choice(wanted, "The environment variable MFMODEL_SIMD", builds)


BUILD = _chosen_build()

if TYPE_CHECKING:
    from mfmodel._native import dense, simplex
    from mfmodel._native import portable as loops
else:
    loops = _load(BUILD)
    dense, simplex = _load("dense"), _load("simplex")

__all__ = ["BUILD", "available_builds", "dense", "loops", "simplex"]
