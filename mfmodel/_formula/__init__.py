"""From a formula and data to labelled frames. Nothing here knows of models."""

from mfmodel._formula.design import Design, build_design
from mfmodel._formula.names import capture_context
from mfmodel._formula.spec import FormulaSpec

__all__ = ["Design", "FormulaSpec", "build_design", "capture_context"]
