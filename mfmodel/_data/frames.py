"""Other libraries' tables as pandas objects."""

from typing import Any


def as_pandas(data: Any) -> Any:
    """Polars, Arrow and xarray objects with their labels; anything else as it is."""
    # A pandas column named to_pandas is no method.
    return data.to_pandas() if hasattr(type(data), "to_pandas") else data
