"""The SQLite file: sealed rows, kept files, and one transaction around all that a command does."""

import hashlib
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from commonwatt.core.errors import AuditError, InputError

FORMAT = 1
CHUNK_BYTES = 2**20
"""Files are kept in chunks, so that an export which grows each month is not stored each month."""
WAIT_SECONDS = 600.0
_APPLICATION = int.from_bytes(b"cwLG")
_TABLES = {
    "records": "position INTEGER PRIMARY KEY, kind TEXT NOT NULL, id TEXT, body TEXT NOT NULL, "
    "seal TEXT NOT NULL, UNIQUE (kind, id)",
    "chunks": "sha256 TEXT PRIMARY KEY, packed BLOB NOT NULL",
    "files": "sha256 TEXT PRIMARY KEY, chunks TEXT NOT NULL",
}
RESTORE = "Restore the ledger from a backup."


class Store:
    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._sql, self.path = connection.execute, path

    def append(self, kind: str, key: str | None, body: str) -> None:
        last = self._sql("SELECT seal FROM records ORDER BY position DESC LIMIT 1").fetchone()
        seal = _seal(last[0] if last else "", kind, key, body)
        self._sql("INSERT INTO records VALUES (NULL, ?, ?, ?, ?)", (kind, key, body, seal))

    def has(self, kind: str, key: str) -> bool:
        found = self._sql("SELECT 1 FROM records WHERE kind = ? AND id = ?", (kind, key))
        return found.fetchone() is not None

    def bodies(self, kind: str) -> list[str]:
        rows = self._sql("SELECT body FROM records WHERE kind = ? ORDER BY position", (kind,))
        return [body for (body,) in rows]

    def keep(self, chunks: Iterable[bytes]) -> str:
        whole, names = hashlib.sha256(), []
        for chunk in chunks:
            whole.update(chunk)
            names.append(name := hashlib.sha256(chunk).hexdigest())
            if not self._sql("SELECT 1 FROM chunks WHERE sha256 = ?", (name,)).fetchone():
                self._sql("INSERT INTO chunks VALUES (?, ?)", (name, zlib.compress(chunk, 1)))
        self._sql("INSERT OR IGNORE INTO files VALUES (?, ?)", (whole.hexdigest(), " ".join(names)))
        return whole.hexdigest()

    def kept(self, sha256: str) -> Iterator[bytes]:
        damaged = AuditError(f"{self.path}: the kept file {sha256[:12]} is damaged. {RESTORE}")
        whole = hashlib.sha256()
        listed = self._sql("SELECT chunks FROM files WHERE sha256 = ?", (sha256,)).fetchone()
        for name in str(listed[0]).split() if listed else ():
            row = self._sql("SELECT packed FROM chunks WHERE sha256 = ?", (name,)).fetchone()
            try:
                chunk = zlib.decompressobj().decompress(row[0], CHUNK_BYTES)
            except (zlib.error, TypeError):
                raise damaged from None
            whole.update(chunk)
            yield chunk
        if whole.hexdigest() != sha256:
            raise damaged

    def faults(self) -> Iterator[str]:
        """Each seal covers the one before, so no row can be changed or taken out unnoticed."""
        for (finding,) in self._sql("PRAGMA integrity_check(3)").fetchall():
            if finding != "ok":
                yield f"The file is damaged: {finding}."
        previous = ""
        for position, kind, key, body, seal in self._sql("SELECT * FROM records ORDER BY position"):
            if seal != _seal(previous, kind, key, body):
                name = f"{kind} {key}" if key else kind
                yield f"Row {position} ({name}) was changed, or a row before it was removed."
            previous = seal

    def damaged(self, needed: Iterable[str]) -> Iterator[str]:
        listed = (sha256 for (sha256,) in self._sql("SELECT sha256 FROM files").fetchall())
        for sha256 in sorted({*listed, *needed}):
            try:
                sum(map(len, self.kept(sha256)))
            except AuditError:
                yield f"The kept file {sha256[:12]} is damaged or gone."


@contextmanager
def transaction(path: Path, *, write: bool) -> Iterator[Store]:
    """Commit only if the block ends well. SQLite's journal undoes a killed process's writes."""
    try:
        with closing(_begun(path, write)) as connection:
            yield Store(connection, path)
            connection.execute("COMMIT")
    except sqlite3.Error as error:
        raise _worded(path, error) from None


def _begun(path: Path, write: bool) -> sqlite3.Connection:
    if not write and not path.exists():
        return _empty()
    connection = sqlite3.connect(path.absolute(), timeout=0.2, isolation_level=None)
    try:
        application, version, tables = _locked_header(connection, write)
        connection.execute(f"PRAGMA busy_timeout = {int(1000 * WAIT_SECONDS)}")
        if not tables and not application:
            if write:
                return _with_tables(connection)
            connection.close()
            return _empty()
        if application != _APPLICATION:
            raise InputError(f"{path}: this is not a ledger of commonwatt. Move it elsewhere.")
        if version > FORMAT:
            raise InputError(
                f"{path}: this ledger has format {version}, and this commonwatt reads up to "
                f"{FORMAT}. Update commonwatt."
            )
    except BaseException:
        connection.close()
        raise
    return connection


def _locked_header(connection: sqlite3.Connection, write: bool) -> tuple[int, int, int]:
    """Wait in short steps, as Ctrl-C does not reach SQLite's own waiting."""
    tries = int(WAIT_SECONDS / 0.2)
    while True:
        try:
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("PRAGMA fullfsync = ON")  # on macOS, fsync alone is not durable
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            header: tuple[int, int, int] = connection.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
        except sqlite3.OperationalError as error:
            connection.rollback()
            tries -= 1
            if _code(error) != sqlite3.SQLITE_BUSY or tries <= 0:
                raise
        else:
            return header


def _empty() -> sqlite3.Connection:
    connection = sqlite3.connect(":memory:", isolation_level=None)
    connection.execute("BEGIN")
    return _with_tables(connection)


def _with_tables(connection: sqlite3.Connection) -> sqlite3.Connection:
    connection.execute(f"PRAGMA application_id = {_APPLICATION}")
    connection.execute(f"PRAGMA user_version = {FORMAT}")
    for table, columns in _TABLES.items():
        connection.execute(f"CREATE TABLE {table} ({columns})")
        for change in ("UPDATE", "DELETE"):
            connection.execute(
                f"CREATE TRIGGER no_{change.lower()}_of_{table} BEFORE {change} ON {table} "
                "BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"
            )
    return connection


def _seal(previous: str, kind: str, key: str | None, body: str) -> str:
    return hashlib.sha256(f"{previous}\n{kind}\n{key or ''}\n{body}".encode()).hexdigest()


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _worded(path: Path, error: sqlite3.Error) -> InputError:
    if _code(error) == sqlite3.SQLITE_BUSY:
        mend = "Wait until the other command has finished, or close the program that has it open."
    elif _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
        mend = RESTORE
    else:
        mend = "Make room on the disk, check that you may write to the folder, and try again."
    return InputError(f"{path}: {error}. Nothing was booked. {mend}")
