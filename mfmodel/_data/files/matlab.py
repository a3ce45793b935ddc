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

_HEAD, _TAG = 128, 8  # bytes before a file's first variable, and before a variable's contents


def matlab_tables(content: bytes, member: str, options: Options) -> list[RawTable]:
    from scipy.io import loadmat, whosmat

    try:
        from scipy.io.matlab import varmats_from_mat
    except ImportError:  # older releases of SciPy do not export it
        from scipy.io.matlab._mio5 import varmats_from_mat

    whole: Any = io.BytesIO(content)  # SciPy's stubs know only of paths
    with reading("MATLAB data"):
        size = 0
        for _, file in varmats_from_mat(whole):
            packed, inflater = file.getvalue()[_HEAD + _TAG :], zlib.decompressobj()
            is_packed = 15 in file.getvalue()[_HEAD : _HEAD + 4]  # the tag of a compressed one
            while packed and not inflater.eof:
                size += len(inflater.decompress(packed, 1 << 20) if is_packed else packed)
                packed = inflater.unconsumed_tail
                options.check_bytes(size)
        for _, shape, kind in whosmat(whole):
            options.check_cells(shape[0], math.prod(shape[1:]) * (kind != "sparse"))
        variables = loadmat(whole)
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _tables(named, member, "", options)


def _tables(variables: dict[str, Any], name: str, prefix: str, options: Options) -> list[RawTable]:
    """Each matrix and cell array, in structures too, and the vectors of the commonest length."""
    tables, vectors = [], {}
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
    size = np.size(value)
    return to_cell(np.asarray(value).item()) if size == 1 else "<array>" * bool(size)
