"""The one module that imports the compiled ones. It picks the build for this processor."""

import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

from mfmodel._util.arguments import check_choice


def _load(name: str) -> ModuleType:
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except ModuleNotFoundError as error:
        raise ImportError(
            f"mfmodel's compiled core is not built in {os.path.dirname(__file__)}. In a checkout, "
            "run 'pip install -e .' to build it in place. To use an installed mfmodel, start "
            "Python from outside the checkout."
        ) from error


def available_builds() -> list[str]:
    """The builds of the loops that can run here, the quickest first."""
    runs = {"avx512": _load("cpu").has_avx512(), "avx2": _load("cpu").has_avx2()}
    built = (name for name in runs if runs[name] and importlib.util.find_spec(f"{__name__}.{name}"))
    return [*built, "portable"]


def _chosen_build() -> str:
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
