"""The container: an ``.npz`` of plain arrays, one of which holds JSON."""

import io
import json
import math
import tokenize
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from mfmodel._output.writing import replacing

FORMAT = 6
_MARK = "mfmodel results"
_METADATA = "metadata"
_ZIP_START = b"PK\x03\x04"
# What reading a damaged file may raise, in zipfile, NumPy, json, pandas or our own checks.
_SIGNS_OF_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
)

Arrays = dict[str, np.ndarray]


def write_archive(path: str, metadata: Mapping[str, Any], arrays: Arrays) -> None:
    """Write the whole file, or leave what was at ``path`` as it was."""
    text = json.dumps({"content": _MARK, "format": FORMAT, **metadata}, allow_nan=False)
    members: dict[str, Any] = {_METADATA: np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as file:
        np.savez(file, **members)


def read_archive(path: str) -> tuple[dict[str, Any], Arrays]:
    """Return a file's metadata and arrays, after checking that it is ours and of a known format."""
    foreign = ValueError(
        f"{path!r} was not written by mfmodel's results.save(). To read a panel of data, use "
        "read_panel."
    )
    with open(path, "rb") as file:
        if not _ZIP_START.startswith(file.read(len(_ZIP_START))):
            raise foreign
        with blaming_damage(path):
            archive = zipfile.ZipFile(file)
            metadata = _metadata(archive)
        if metadata is None:
            raise foreign
        with blaming_damage(path):
            is_newer = metadata["format"] > FORMAT
        if is_newer:
            raise ValueError(
                f"{path!r} has format {metadata['format']}, from a newer mfmodel; this one reads "
                f"up to format {FORMAT}. Upgrade mfmodel."
            )
        with blaming_damage(path):
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return metadata, {name.removesuffix(".npy"): _array(archive, name) for name in names}


@contextmanager
def blaming_damage(path: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file's contents into one message."""
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path!r} is damaged or incomplete ({cause or type(error).__name__}). Use another "
            "copy, or fit and save again."
        ) from error


def _metadata(archive: zipfile.ZipFile) -> dict[str, Any] | None:
    """Return the archive's JSON metadata, or None if mfmodel did not write it."""
    name = f"{_METADATA}.npy"
    if name not in archive.namelist():
        return None
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        return None
    content = archive.read(name)
    with suppress(ValueError):  # It passed its checksum, so it is someone else's "metadata".
        metadata = json.loads(_parse_array(content).tobytes())
        if isinstance(metadata, dict) and metadata.get("content") == _MARK:
            return metadata
    return None


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Return the array in one member of the archive, which must not be compressed."""
    # With no compression, a small file cannot ask for much memory.
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    return _parse_array(archive.read(name))  # read whole, which checks its checksum


def _parse_array(content: bytes) -> np.ndarray:
    """Return the array in the bytes of an ``.npy`` file, in this machine's byte order.

    Only truth values, unsigned integers and floats are read, and the header must match the length.
    """
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    declared_bytes = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "buf" or declared_bytes != len(content) - stream.tell():
        raise ValueError("an array does not hold the numbers that it declares")
    stream.seek(0)
    array = np.lib.format.read_array(stream, allow_pickle=False)
    return array.astype(dtype.newbyteorder("="), copy=False)
