"""Write a user's file whole, or leave the earlier one as it was."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import BinaryIO

# The folders whose entries stand for a process's open files. /dev/stdout is a link into one.
_DESCRIPTORS = re.compile(r"/dev/fd|/proc/.+/fd")
_MOST_LINKS = 40  # as many as Linux follows
# Why a file that may be written cannot be replaced: it is mounted by itself, as in a container, or
# it is another user's in a shared folder.
_NOT_REPLACEABLE = (errno.EBUSY, errno.EPERM)


def writing(path: str | os.PathLike[str]) -> AbstractContextManager[BinaryIO]:
    """Return a file to write to, which replaces ``path`` once it is complete.

    What cannot be replaced is written directly: a pipe, a device, an open descriptor such as
    ``/dev/stdout``, or a file in a folder that allows no new ones.
    """
    name = os.fsdecode(path)
    is_special = os.path.exists(name) and not os.path.isfile(name)
    allows_drafts = os.access(os.path.dirname(os.path.realpath(name)), os.W_OK)
    if is_special or _is_descriptor(name) or not allows_drafts or not os.path.basename(name):
        return open(name, "wb")
    return replacing(name)


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of ``path`` once it is complete."""
    target = os.path.realpath(path)  # so that a symbolic link stays one
    exists = os.path.exists(target)
    if (exists and not os.path.isfile(target)) or not os.path.basename(path):
        raise ValueError(f"Cannot save to {path!r}, a folder or a device. Give a file's name.")
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    # Not tempfile, whose files only their owner may read.
    draft = os.path.join(os.path.dirname(target), f".mfmodel-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if exists:
                with suppress(OSError):  # Some network drives have no permissions to set.
                    shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _move(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None  # name the caller's file
    finally:
        with suppress(OSError):
            os.remove(draft)


def _move(draft: str, target: str) -> None:
    """Put a complete draft in the target's place, by copying it if it cannot be renamed."""
    try:
        os.replace(draft, target)
    except OSError as error:
        if error.errno not in _NOT_REPLACEABLE:
            raise
        shutil.copyfile(draft, target)


def _is_descriptor(path: str) -> bool:
    """Whether the path leads to a file through an open descriptor, which a new file would lack."""
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(path))
        if _DESCRIPTORS.fullmatch(folder):
            return True
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return False
