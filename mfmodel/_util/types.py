"""Type aliases that the whole package uses."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is optional, and slow to import
    Axes = Figure = object

FloatArray: TypeAlias = NDArray[np.float64]
BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.intp]


class ForeignTable(Protocol):
    """A table of Polars, Arrow or xarray, none of which need be installed."""

    def to_pandas(self) -> Any: ...


# What a user may pass as a panel.
TableLike: TypeAlias = pd.DataFrame | ForeignTable | ArrayLike
