"""Work in progress, saved as it is done.

A journal is an SQLite file of named sets of arrays. Its transactions survive a kill or a full disk,
which a netCDF file would not. Nothing in it is pickled.
"""

import json
import math
import os
import sqlite3
import time
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ibm.errors import InputError, ModelWarning
from ibm.files.storage import FilePath, check_writable, journal_path, unused_path
from ibm.version import FORMAT_VERSION, VERSION

Arrays = dict[str, Any]
COMMIT_EVERY = 1.0  # seconds
FIRST_RELEASE = "0.1.0"  # which did not name itself in the header
LARGEST_BLOB = 2**28  # SQLite takes at most 1e9 bytes in one


def pack(arrays: Mapping[str, Any]) -> bytes:
    arrays = {name: np.asarray(value) for name, value in arrays.items()}
    layout = json.dumps([[name, array.dtype.str, array.shape] for name, array in arrays.items()])
    packer = zlib.compressobj(1)
    parts: list[Any] = [
        f"{layout}\n".encode(),
        *(np.ascontiguousarray(array).view(np.uint8).ravel() for array in arrays.values()),
    ]
    return b"".join([*(packer.compress(part) for part in parts), packer.flush()])


def unpack(data: bytes) -> Arrays:
    try:
        content = zlib.decompress(data)
        start, arrays = content.index(b"\n") + 1, {}
        for name, kind, shape in json.loads(content[:start]):
            arrays[name] = np.frombuffer(content, np.dtype(kind), math.prod(shape), start).reshape(shape)
            start += arrays[name].nbytes
    except (zlib.error, ValueError, TypeError) as error:
        raise InputError(f"saved work is damaged ({error})") from None
    return arrays


class Journal:
    """Held in memory, for work that has no output file."""

    is_on_disk = False

    def __init__(self, kind: str) -> None:
        self.kind, self._entries = kind, dict[str, Any]()
        self.header: dict[str, Any] | None = None  # what the work is, if it had begun before
        self.is_worth_keeping = True  # if it is left unfinished

    def begin(self, header: Mapping[str, Any]) -> None:
        own = {"kind": self.kind, "format_version": FORMAT_VERSION, "release": VERSION}
        self.put("header", json.dumps({**header, **own}).encode())
        self.commit(now=True)
        self.is_worth_keeping = True

    def credit(self, keys: Iterable[str], release: str) -> None:
        """Note that another release made these entries, unless that is known of them already."""
        for key in keys:
            if self.get(f"release {key}") is None:
                self.put(f"release {key}", release.encode())

    def release_of(self, key: str) -> str:
        noted = self.get(f"release {key}")
        return VERSION if noted is None else noted.decode()

    def keys(self, prefix: str) -> list[str]:
        return [key for key in self._entries if key.startswith(prefix)]

    def put(self, key: str, value: Any) -> None:
        self._entries[key] = value

    def get(self, key: str) -> Any:
        return self._entries.get(key)

    def delete(self, key: str) -> None:
        self._entries.pop(key, None)

    def commit(self, now: bool = False) -> None:
        """Make what was put so far last, unless that was done a moment ago."""


class FileJournal(Journal):
    """Values are bytes, or arrays by name. Only one process can have it open."""

    is_on_disk = True

    def __init__(self, kind: str, output: FilePath) -> None:
        super().__init__(kind)
        self.path, self._committed = journal_path(output), time.monotonic()
        with self._errors():
            self._connection = sqlite3.connect(self.path, timeout=0.2)
            self._connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; CREATE TABLE IF NOT EXISTS entries "
                "(key TEXT, part INTEGER, packed INTEGER, data BLOB, PRIMARY KEY (key, part)); COMMIT"
            )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if error.sqlite_errorname.startswith("SQLITE_BUSY"):
                raise InputError(f"{self.path}: another process is working on it") from None
            if error.sqlite_errorname.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
                raise InputError(f"{self.path}: is damaged, or not traitleap's; move it away") from None
            raise InputError(f"cannot write {self.path}: {error}; is the disk full? Make room, and resume") from None

    def keys(self, prefix: str) -> list[str]:
        query = "SELECT key FROM entries WHERE part = 0 AND key >= ? AND key < ?"
        with self._errors():
            return [key for (key,) in self._connection.execute(query, (prefix, prefix + "\x7f"))]

    def put(self, key: str, value: Any) -> None:
        packed = not isinstance(value, bytes)
        data = memoryview(pack(value) if packed else value)
        rows = [(key, k, packed, data[k : k + LARGEST_BLOB]) for k in range(0, len(data), LARGEST_BLOB)]
        self.delete(key)
        with self._errors():
            self._connection.executemany("INSERT INTO entries VALUES (?, ?, ?, ?)", rows)

    def get(self, key: str) -> Any:
        with self._errors():
            query = "SELECT packed, data FROM entries WHERE key = ? ORDER BY part"
            rows = self._connection.execute(query, (key,)).fetchall()
        data = b"".join(part for _, part in rows)
        return None if not rows else unpack(data) if rows[0][0] else data

    def delete(self, key: str) -> None:
        with self._errors():
            self._connection.execute("DELETE FROM entries WHERE key = ?", (key,))

    def commit(self, now: bool = False) -> None:
        if now or time.monotonic() > self._committed + COMMIT_EVERY:
            with self._errors():
                self._connection.commit()
            self._committed = time.monotonic()

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.commit()
        self._connection.close()
        if not self.is_worth_keeping:
            self.path.unlink(missing_ok=True)


@contextmanager
def open_journal(output: FilePath | None, resume: bool, kind: str) -> Iterator[Journal]:
    """It is removed if the work ends well. Work that is not to be resumed is set aside, and so not lost."""
    if output is None:
        if resume:
            raise InputError("to resume, give the output file of the unfinished work")
        yield Journal(kind)
        return
    check_writable(output)
    if not resume and journal_path(output).exists():
        FileJournal(kind, output).close()  # which fails if it is in use
        os.replace(journal_path(output), journal_path(aside := unused_path(output)))
        warnings.warn(f"unfinished work on {output} was set aside; resume it as {aside}", ModelWarning, stacklevel=4)
    journal = FileJournal(kind, output)
    try:
        if (data := journal.get("header")) is None:
            journal.is_worth_keeping = False
        else:
            journal.header = header = {"release": FIRST_RELEASE} | json.loads(data)
            if header["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"{journal.path}: has format {header['format_version']}, which needs a newer traitleap"
                )
            if header["kind"] != kind:
                raise InputError(f"{journal.path}: is an unfinished {header['kind']}, not a {kind}")
        yield journal
        journal.is_worth_keeping = False
    finally:
        journal.close()


def refuse_differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """The descriptions must agree, in their order too, since a seed's paths depend on it."""
    old, new = dict(_flat(before)), dict(_flat(now))
    lines = [
        f"  {key}: was {old.get(key, 'absent')}, is now {new.get(key, 'absent')}"
        for key in old | new
        if key not in old or key not in new or old[key] != new[key]
    ]
    for section in () if lines else ("species", "events", "patches", "corridors", "interventions"):
        if list(before.get(section, {})) != list(now.get(section, {})):
            lines.append(f"  {section}: the order has changed")
    if lines:
        more = ["  ..."] * (len(lines) > 20)
        raise InputError("\n".join(["cannot resume, since this is not the same work:", *lines[:20], *more]))


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping) and value:
            yield from _flat(value, f"{prefix}{key}.")
        elif prefix or value != {}:
            yield prefix + key, value
