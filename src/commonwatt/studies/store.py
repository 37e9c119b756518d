"""Finished jobs by their keys, in an SQLite file. A batch is there whole or not at all."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from commonwatt.core.errors import InputError
from commonwatt.studies.jobs import JobResult

STORE, FORMAT = "cases.sqlite", 1

_APPLICATION = int.from_bytes(b"cwtt")
_KEYS_AT_ONCE = 500
_WAIT_SECONDS = 60


class Store:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder, nothing outlasts the process."""
        self._path = folder / STORE if folder else None
        with self._guarded():
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._path or ":memory:", _WAIT_SECONDS)
            try:
                self._prepare()
            except BaseException:
                self.close()
                raise

    def finished(self, keys: Iterable[str]) -> dict[str, JobResult]:
        """Give those that need not run again. A failure may have been the machine's."""
        found, rest = dict[str, JobResult](), iter(keys)
        with self._guarded():
            while some := list(islice(rest, _KEYS_AT_ONCE)):
                marks = ",".join("?" * len(some))
                query = f"SELECT key, record FROM cases WHERE key IN ({marks})"
                found |= {
                    key: json.loads(text) for key, text in self._database.execute(query, some)
                }
        return {key: result for key, result in found.items() if result["status"] != "failed"}

    def add(self, results: Mapping[str, JobResult]) -> None:
        rows = [(key, json.dumps(result)) for key, result in results.items()]
        with self._guarded(), self._database:
            self._database.executemany("INSERT OR REPLACE INTO cases VALUES (?, ?)", rows)

    def close(self) -> None:
        self._database.close()

    def _prepare(self) -> None:
        database = self._database
        with database:
            database.execute("BEGIN IMMEDIATE")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchall():
                database.execute(f"PRAGMA application_id = {_APPLICATION}")
                database.execute(f"PRAGMA user_version = {FORMAT}")
                database.execute("CREATE TABLE cases (key TEXT PRIMARY KEY, record TEXT NOT NULL)")
        (application,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION:
            raise InputError(f"{self._path}: this is not commonwatt's. Name another folder.")
        if version != FORMAT:
            raise InputError(
                f"{self._path}: its format is {version}, and this commonwatt reads {FORMAT}. "
                "Upgrade commonwatt, or name another folder."
            )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, json.JSONDecodeError) as error:
            raise InputError(
                f"{self._path}: cannot keep the cases there ({getattr(error, 'strerror', error)}). "
                "Name a folder that you can write to and that has room; or if the file is damaged, "
                "move it away to start anew."
            ) from None
