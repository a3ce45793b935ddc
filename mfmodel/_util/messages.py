"""Warning classes, and the helpers that word warnings and errors."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from datetime import time
from types import FrameType, ModuleType

import pandas as pd

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class MFModelWarning(UserWarning):
    """Base class of every warning that mfmodel gives."""


class DataWarning(MFModelWarning):
    """Some of the data was left out, or was read in a way that deserves a check."""


class ConvergenceWarning(MFModelWarning):
    """An iteration stopped before it met its tolerance."""


class SpecificationWarning(MFModelWarning):
    """A setting, such as the bandwidth or ``max_factors``, does not suit the data."""


class InferenceWarning(MFModelWarning):
    """Some standard errors are missing or unreliable."""


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the first line outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def show(label: object) -> str:
    """Return a label as it is written in a message or a summary; dates lose a time of midnight."""
    # Not normalize(), which raises on a day whose clocks change at midnight.
    if isinstance(label, pd.Timestamp) and label.time() == time.min and not label.nanosecond:
        return str(label.date())
    return str(label)


def show_span(periods: pd.Index) -> str:
    """Return the first and the last period, as in ``1960Q1 to 2019Q2``."""
    return f"{show(periods[0])} to {show(periods[-1])}"


def name_some(labels: Iterable[object], limit: int = 5) -> str:
    """List the first labels, text in quotes: ``'GDP', 1990Q1 and 12 more``."""
    labels = list(labels)
    shown = ", ".join(
        repr(str(label)) if isinstance(label, str) else show(label) for label in labels[:limit]
    )
    return shown if len(labels) <= limit else f"{shown} and {len(labels) - limit} more"


def count_of(count: int, noun: str) -> str:
    """Return a count with its noun, as in ``1 period``, ``3 periods`` or ``2 series``."""
    if count != 1 and noun != "series":
        noun += "s"
    return f"{count:,} {noun}"


def name_culprits(series: Iterable[object], period: object, cell: str = "") -> str:
    """Count and list offending series, with the first one's ``period`` and its ``cell`` there.

    An example is ``2 series: 'GDP' (first at 1987Q3: 'n.a.'), 'CPI'``.
    """
    first, *others = series
    where = f"{show(period)}: {cell}" if cell else show(period)
    rest = f", {name_some(others, 4)}" if others else ""
    return f"{count_of(len(others) + 1, 'series')}: {name_some([first])} (first at {where}){rest}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run 'pip install {package}', "
            f"or install mfmodel with its '{extra}' extra."
        ) from error
