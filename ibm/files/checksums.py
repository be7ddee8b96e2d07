"""The checksum of a whole result file, in a line of text after the end of its netCDF content.

HDF5 checks neither text nor uncompressed numbers, and can crash on a damaged file, so the check comes before it
reads anything. It passes over the line, and drops it when it changes the file, so an edit is not taken for damage.
"""

import hashlib
import os
from pathlib import Path
from typing import BinaryIO

_MARK = b"\ntraitleap sha256 "
_LINE_BYTES = len(_MARK) + 2 * hashlib.sha256().digest_size + 1
_BLOCK_BYTES = 2**20
# Where each version of HDF5's superblock, whose number is in byte 8, gives the length of the content.
_VERSION_AT, _LENGTH_AT = 8, {0: 40, 1: 44, 2: 28, 3: 28}


def add_checksum(path: Path) -> None:
    with path.open("rb+") as file:
        line = _line(file, path.stat().st_size)
        file.seek(0, os.SEEK_END)
        file.write(line)


def fails_checksum(path: str | os.PathLike[str]) -> bool:
    """A file that has none, since release 0.1.0 or another program wrote it, does not fail."""
    with open(path, "rb") as file:
        length = max(file.seek(0, os.SEEK_END) - _LINE_BYTES, 0)
        file.seek(length)
        line = file.read()
        # Damage can take either sign that there is a checksum: its mark, or the room for it after the content.
        return (line.startswith(_MARK) or _stated_length(file) == length) and line != _line(file, length)


def _line(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK_BYTES):
        digest.update(file.read(min(_BLOCK_BYTES, length - start)))
    return _MARK + digest.hexdigest().encode() + b"\n"


def _stated_length(file: BinaryIO) -> int | None:
    file.seek(0)
    start = file.read(max(_LENGTH_AT.values()) + 8)
    place = _LENGTH_AT.get(start[_VERSION_AT]) if len(start) > _VERSION_AT and start.startswith(b"\x89HDF") else None
    return None if place is None else int.from_bytes(start[place : place + 8], "little")
