"""The caller's names: capturing them, keeping those that a formula uses, and missing them."""

import copy
import difflib
import pickle
import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from mfmodel._util.arguments import check_int
from mfmodel._util.messages import name_some


def capture_context(context: int | Mapping[str, Any] | None, depth: int) -> Mapping[str, Any]:
    """The names that a ``context=`` argument stands for.

    ``depth`` counts the package's own frames: 1 if the user called the function that calls this.
    An integer ``context`` goes that many frames further up.
    """
    if context is None:
        return {}
    if isinstance(context, Mapping):
        return context
    if not isinstance(context, Integral):
        raise TypeError(
            f"context must be a mapping of names, a number of frames or None; got {context!r}."
        )
    frames = check_int(context, "context")
    try:
        frame = sys._getframe(1 + depth + frames)
    except ValueError:
        raise ValueError(
            f"context={frames} is above the outermost call. Pass 0, or a mapping of names."
        ) from None
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass
class CallerNames:
    """The caller's functions and constants that a formula uses.

    ``lost`` lists those that could not be saved, and must be handed in again. ``columns`` are
    the names in expressions that stood for data, and so must come with new data.
    """

    kept: dict[str, Any] = field(default_factory=dict)
    lost: list[str] = field(default_factory=list)
    columns: set[str] = field(default_factory=set)

    def keep(self, name: str, value: Any) -> Any:
        """Remember a value, safe from the caller's later changes to a list or array."""
        if name not in self.kept:
            mutable = isinstance(value, list | dict | set | np.ndarray)
            self.kept[name] = copy.copy(value) if mutable else value
        return self.kept[name]

    def renewed(self, context: Mapping[str, Any]) -> "CallerNames":
        """These names, with the lost ones that ``context`` brings back."""
        restored = {name: context[name] for name in self.lost if name in context}
        lost = [name for name in self.lost if name not in restored]
        return CallerNames(self.kept | restored, lost, set(self.columns))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle each value by itself, so that one that cannot be pickled is merely lost."""
        from joblib import wrap_non_picklable_objects

        kept = {}
        lost = list(self.lost)
        for name, value in self.kept.items():
            # The wrapper carries lambdas, closures and modules, which pickle alone refuses.
            wrapped = wrap_non_picklable_objects([value], keep_wrapper=False)
            try:
                kept[name] = pickle.dumps(wrapped)
            except Exception:  # locks, files and connections each refuse in their own way
                lost.append(name)
        return _unpickle_names, (kept, lost, self.columns)


def _unpickle_names(kept: dict[str, bytes], lost: list[str], columns: set[str]) -> CallerNames:
    values = {name: pickle.loads(value)[0] for name, value in kept.items()}
    return CallerNames(values, lost, columns)


def unknown_name(name: str, columns: list[str]) -> ValueError:
    """The error for a name that means nothing."""
    return ValueError(
        f"The formula uses {name!r}, which is not a column of the data.{hint(name, columns)} "
        f"The columns are {name_some(columns, 8)}. Put odd names in backticks, and pass "
        "other values through context=."
    )


def hint(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt name, if any is near."""
    spellings = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(name.lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""
