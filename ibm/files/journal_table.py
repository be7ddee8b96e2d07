"""A journal's table in SQLite. Each entry has a checksum, and what is whole can be read from a damaged file."""

import hashlib
import itertools
import json
import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ibm.errors import InputError
from ibm.files.packing import Damage, unpack

FIRST_RELEASE = "0.1.0"
LARGEST_BLOB = 2**28  # SQLite takes at most 1e9 bytes in one
LOCK_WAIT = 0.2  # seconds

_TABLE = (
    "CREATE TABLE checked "
    "(key TEXT, part INTEGER, release TEXT, packed INTEGER, checksum BLOB, data BLOB, PRIMARY KEY (key, part))"
)
# The first release's table, without checksums. All that we leave in it tells that release to keep its hands off.
_OLD_TABLE = "CREATE TABLE entries (key TEXT, part INTEGER, packed INTEGER, data BLOB, PRIMARY KEY (key, part))"
_NOTICE = b'{"format_version": 2}'
_OLD_KEY = re.compile(r"header|piece( \d+){4}|(checkpoint|end|cell)( \d+){2}", re.ASCII)
# These are about the computer. Any other error of SQLite's is about the file.
_NO_ACCESS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_PERM", "SQLITE_NOLFS")


class Record(NamedTuple):
    key: str
    release: str  # which made it
    packed: bool  # whether `data` holds arrays
    data: bytes

    def checksum(self) -> bytes:
        digest = hashlib.sha256(json.dumps([self.key, self.release, self.packed]).encode())
        digest.update(self.data)
        return digest.digest()


class JournalTable:
    """Only one process can have it open."""

    def __init__(self, path: Path) -> None:
        self.path, self._is_locked = path, False
        with self._errors():
            self._connection = sqlite3.connect(path, timeout=LOCK_WAIT)
        self._connection.text_factory = lambda text: text.decode(errors="replace")
        try:
            with suppress(Damage), self._errors():
                self._connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
                self._is_locked = True
        except BaseException:
            self.close()
            raise

    def prepare(self) -> bool:
        """Make it ready for use. False if it is damaged, and then only `salvage` is of use."""
        with suppress(Damage):
            return self._is_locked and self._passes()
        return False

    def _passes(self) -> bool:
        """It reads the whole file. A new one gets its tables here."""
        tables = {sql for (sql,) in self._rows("SELECT sql FROM sqlite_master WHERE type = 'table'")}
        if self._rows("PRAGMA integrity_check(1)") != [("ok",)] or not tables <= {_OLD_TABLE, _TABLE}:
            return False
        if _TABLE in tables:
            return all(self._scan("checked", _record))
        if not all(self._old_records()):
            return False
        # This lasts only once it is committed, so work that is not resumed stays as the first release left it.
        self._rows("BEGIN")
        for table in sorted({_OLD_TABLE, _TABLE} - tables):
            self._rows(table)
        for record in filter(None, self._old_records()):
            self.put(record)
        self._rows("DELETE FROM entries")
        self._rows("INSERT INTO entries VALUES ('header', 0, 0, ?)", _NOTICE)
        return True

    def keys(self, prefix: str) -> list[str]:
        query = "SELECT key FROM checked WHERE part = 0 AND key >= ? AND key < ?"
        return [key for (key,) in self._rows(query, prefix, prefix + "\x7f")]

    def put(self, record: Record) -> None:
        data, fields = memoryview(record.data), (record.release, record.packed, record.checksum())
        self.delete(record.key)
        for start in range(0, len(data) or 1, LARGEST_BLOB):
            part = data[start : start + LARGEST_BLOB]
            self._rows("INSERT INTO checked VALUES (?, ?, ?, ?, ?, ?)", record.key, start, *fields, part)

    def get(self, key: str) -> Record:
        """Of a key that was put."""
        rows = self._rows("SELECT * FROM checked WHERE key = ? ORDER BY part", key)
        try:
            return _record(key, rows)
        except (LookupError, TypeError, ValueError):
            raise self._damaged() from None

    def release_of(self, key: str) -> str:
        if not (rows := self._rows("SELECT release FROM checked WHERE key = ?", key)):
            raise self._damaged()
        return str(rows[0][0])

    def delete(self, key: str) -> None:
        self._rows("DELETE FROM checked WHERE key = ?", key)

    def commit(self) -> None:
        with self._errors():
            self._connection.commit()

    def close(self) -> None:
        """What was not committed is dropped."""
        self._connection.close()

    def salvage(self) -> Iterator[Record]:
        """The entries that are whole, whatever else is broken."""
        with suppress(Damage):
            self._rows("PRAGMA writable_schema = ON")  # without which a file that is cut short is not read at all
        yield from filter(None, itertools.chain(self._scan("checked", _record), self._old_records()))

    def _old_records(self) -> Iterator[Record | None]:
        return self._scan("entries", _old_record)

    def _scan(self, table: str, read: Callable[[Any, list[Any]], Record]) -> Iterator[Record | None]:
        """Each entry, or None in place of a damaged one."""
        places: dict[Any, dict[int, None]] = {}
        # A broken page ends a walk through the index or the table, so go through both, and from both ends.
        for walk in ("ORDER BY key, part", "NOT INDEXED", "ORDER BY key DESC, part DESC", "ORDER BY rowid DESC"):
            with suppress(Damage), self._errors():
                for key, place in self._connection.execute(f"SELECT key, rowid FROM {table} {walk}"):
                    places.setdefault(key, {})[place] = None
        query = f"SELECT * FROM {table} WHERE rowid = ?"
        for key, own in places.items():
            try:
                record = read(key, sorted(row for place in own for row in self._rows(query, place)))
            except (AttributeError, LookupError, TypeError, ValueError) as error:  # any field may hold anything
                if type(error) is InputError:  # which is about the computer
                    raise
                record = None
            yield record

    def _rows(self, query: str, *values: Any) -> list[Any]:
        with self._errors():
            return self._connection.execute(query, values).fetchall()

    def _damaged(self) -> Damage:
        return Damage(f"{self.path}: was damaged while in use; resume, and what is lost is computed again")

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:  # a message may quote the damaged text
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith("SQLITE_BUSY"):
                raise InputError(f"{self.path}: another process is working on it") from None
            if name.startswith("SQLITE_READONLY") and not os.access(self.path, os.W_OK):
                raise InputError(f"cannot write {self.path}: it is read-only") from None
            if name.startswith(_NO_ACCESS):
                raise InputError(
                    f"cannot write {self.path}: {error}; is the disk full? Make room, and resume"
                ) from None
            raise self._damaged() from None


def _record(key: Any, rows: list[Any]) -> Record:
    _, _, release, packed, checksum, _ = rows[0]
    record = Record(key, release, bool(packed), b"".join(row[-1] for row in rows))
    if record.checksum() != checksum or rows[0][:2] != (key, 0):
        raise Damage(f"{key} fails its checksum")
    return record


def _old_record(key: Any, rows: list[Any]) -> Record:
    """Arrays have zlib's own checksum. Of keys and text we can only ask that they can be read."""
    kind, data = key.split()[0], b"".join(row[-1] for row in rows)
    content = json.loads(data) if kind in ("header", "cell") else unpack(data)
    if not _OLD_KEY.fullmatch(key) or rows[0][0] != key or (kind == "header" and content["format_version"] != 1):
        raise Damage(f"{key} is no entry of the first release")
    return Record(key, FIRST_RELEASE, kind == "piece", data)
