"""The tables among a MATLAB file's variables, which SciPy reads."""

import io
import math
import zlib
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import Cell, to_cell
from mfmodel._data.files.frames import frame_tables
from mfmodel._data.files.options import Options, reading
from mfmodel._data.files.tables import RawTable, Row, find_tables

_HEAD = 128  # bytes before a file's first variable
_TAG = 8  # bytes before a variable's contents: four for its type, and four for its length
_COMPRESSED = 15  # the type of a compressed variable
_PIECE = 1 << 20  # bytes that are decompressed at a time


def matlab_tables(content: bytes, member: str, options: Options) -> list[RawTable]:
    """Return the tables in a MATLAB file, whose size is checked before it is loaded."""
    from scipy.io import loadmat, whosmat

    stream: Any = io.BytesIO(content)  # SciPy's stubs know only of paths
    with reading("MATLAB data"):
        _check_unpacked_size(stream, options)
        for _, shape, kind in whosmat(stream):
            if kind != "sparse":  # a sparse matrix is never expanded
                options.check_cells(shape[0], math.prod(shape[1:]))
        variables = loadmat(stream)
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _tables(named, member, "", options)


def _check_unpacked_size(stream: Any, options: Options) -> None:
    """Refuse variables that exceed ``max_bytes`` when decompressed, without keeping them."""
    try:
        from scipy.io.matlab import varmats_from_mat
    except ImportError:  # older releases of SciPy do not export it
        from scipy.io.matlab._mio5 import varmats_from_mat

    size = 0
    for _, file in varmats_from_mat(stream):  # each variable as a file of its own
        is_compressed = _COMPRESSED in file.getvalue()[_HEAD : _HEAD + 4]  # in either byte order
        remaining = file.getvalue()[_HEAD + _TAG :]
        inflater = zlib.decompressobj()
        while remaining and not inflater.eof:
            piece = inflater.decompress(remaining, _PIECE) if is_compressed else remaining
            size += len(piece)
            remaining = inflater.unconsumed_tail
            options.check_bytes(size)


def _tables(variables: dict[str, Any], name: str, prefix: str, options: Options) -> list[RawTable]:
    """Return a table for each matrix and cell array, and one of the vectors of commonest length.

    Structures are searched in the same way, and ``prefix`` is the path to their fields.
    """
    tables = []
    vectors = {}
    for field, value in variables.items():
        if type(value) is not np.ndarray or value.ndim > 2:
            continue
        if value.dtype.names:
            fields = {key: value[key].item() for key in value.dtype.names if value.size == 1}
            tables += _tables(fields, prefix + field, f"{prefix}{field}.", options)
        elif value.dtype.kind not in "biufOU":
            continue
        elif value.size == max(value.shape):
            vectors[field] = (
                [_cell(x) for x in value.flat] if value.dtype == object else value.ravel()
            )
        elif value.dtype == object:
            rows = [Row(line, list(map(_cell, cells))) for line, cells in enumerate(value, start=1)]
            tables += find_tables(rows, prefix + field, options)
        else:
            columns = [f"V{number + 1}" for number in range(value.shape[1])]
            tables += frame_tables(pd.DataFrame(value, columns=columns), prefix + field, options)
    lengths = Counter(len(vector) for vector in vectors.values() if len(vector) > 1)
    for length, count in lengths.most_common(1):
        if count > 1:
            alike = {key: vector for key, vector in vectors.items() if len(vector) == length}
            tables += frame_tables(pd.DataFrame(alike), name or "vectors", options)
    return tables


def _cell(value: Any) -> Cell:
    """Return an element of a cell array as a cell. An array inside it counts as text."""
    size = np.size(value)
    if size == 1:
        return to_cell(np.asarray(value).item())
    return "<array>" if size else ""
