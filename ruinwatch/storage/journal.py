"""The journal: every message and file, as it came. Everything else can be worked out from it.

It is a database of its own, so that acknowledging a message never waits for cleaning to commit.
"""

import gzip
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ingest.files.origin import Origin
from ingest.files.packing import File
from ingest.readings import Message
from ingest.sites import Files
from ruinwatch.storage.database import Database
from ruinwatch.storage.folder import DataFolder

_BYTES_A_READ = 32_000_000
_ROWS_AN_INSERT = 100
_LIVE = "(NULL, ?, ?, ?, ?, 0)"
_INSERT = f"INSERT INTO messages VALUES {_LIVE}"
_MIGRATIONS = [
    """
    CREATE TABLE identity (client_id TEXT NOT NULL);
    INSERT INTO identity VALUES ('ruinwatch-' || lower(hex(randomblob(6))));
    CREATE TABLE messages (
        id INTEGER PRIMARY KEY, received REAL NOT NULL, topic TEXT NOT NULL, payload BLOB NOT NULL,
        retained INTEGER NOT NULL, replayed INTEGER NOT NULL
    );
    CREATE TABLE files (
        id INTEGER PRIMARY KEY, digest TEXT NOT NULL, name TEXT NOT NULL, site TEXT NOT NULL, station TEXT NOT NULL,
        sheet TEXT NOT NULL, after_message INTEGER NOT NULL, messages_kept INTEGER NOT NULL DEFAULT 0,
        finished INTEGER NOT NULL DEFAULT 0, received REAL NOT NULL, read_with TEXT,
        UNIQUE (digest, site, station, sheet)
    );
    """
]


class KeptFile(NamedTuple):
    file: File
    site: str
    station: str
    sheet: str
    after_message: int
    received: float
    finished: bool
    read_with: Files


class Journal(Database):
    def __init__(self, folder: DataFolder) -> None:
        super().__init__(folder.journal, _MIGRATIONS)
        self._files = folder.files

    @property
    def client_id(self) -> str:
        """Fixed for this folder, so that a trial elsewhere can never take over its session at the broker."""
        return str(self.value("SELECT client_id FROM identity"))

    def append(self, messages: Sequence[Message]) -> None:
        """Many rows go in one statement, because after each this thread must win Python's lock back from cleaning."""
        with self.transaction():
            grouped = len(messages) // _ROWS_AN_INSERT * _ROWS_AN_INSERT
            self.execute_many(
                _INSERT + f", {_LIVE}" * (_ROWS_AN_INSERT - 1),
                (list(chain(*messages[at : at + _ROWS_AN_INSERT])) for at in range(0, grouped, _ROWS_AN_INSERT)),
            )
            self.execute_many(_INSERT, messages[grouped:])

    def after(self, position: int, limit: int) -> list[tuple[int, Message]]:
        """Live messages. Those of a replayed log are cleaned by the replay itself."""
        rows = self.execute(
            "SELECT id, received, topic, payload, retained FROM messages WHERE id > ? AND NOT replayed LIMIT ?",
            position,
            limit,
        )
        found, size = [], 0
        for number, received, topic, payload, retained in rows:
            found.append((number, Message(received, topic, payload, bool(retained))))
            if (size := size + len(payload)) > _BYTES_A_READ:
                break
        rows.close()
        return found

    def count(self) -> int:
        return int(self.value("SELECT coalesce(max(id), 0) FROM messages"))

    def count_after(self, position: int) -> int:
        return int(self.value("SELECT count(*) FROM messages WHERE id > ? AND NOT replayed", position))

    def messages(self) -> Iterator[Message]:
        for received, topic, payload, retained in self.execute(
            "SELECT received, topic, payload, retained FROM messages ORDER BY id"
        ):
            yield Message(received, topic, payload, bool(retained))

    def between(self, position: int, last: int, limit: int) -> list[tuple[int, Message, bool]]:
        """Messages after `position` and up to `last`, each with its number and whether it came from a log."""
        sql = "SELECT * FROM messages WHERE id > ? AND id <= ? ORDER BY id LIMIT ?"
        rows = self.execute(sql, position, last, limit)
        return [(row[0], Message(row[1], row[2], row[3], bool(row[4])), bool(row[5])) for row in rows]

    def note_file(self, file: File, origin: Origin | None, now: float) -> tuple[int, bool]:
        """Returns the file's number, and whether the same content has been loaded to the end before.

        A logger file is copied. A message log, which has no origin, is kept as its messages.
        """
        with file.path.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        place, read_with = ("", "", ""), None
        if origin:
            self._copy(file.path, self._kept(digest))
            place, read_with = (
                (origin.site, origin.station, origin.sheet or ""),
                origin.settings.files.model_dump_json(),
            )
        with self.transaction():
            ((number, finished),) = self.execute(
                "INSERT INTO files (digest, name, site, station, sheet, after_message, received, read_with) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE "
                "SET received = excluded.received, read_with = excluded.read_with RETURNING id, finished",
                *(digest, file.name, *place, self.count(), now, read_with),
            ).fetchall()
        return number, bool(finished)

    def kept_files(self) -> list[KeptFile]:
        """The logger files, in their order of arrival."""
        rows = self.execute(
            "SELECT digest, name, site, station, sheet, after_message, received, finished, read_with FROM files "
            "WHERE read_with IS NOT NULL ORDER BY id"
        )
        return [
            KeptFile._make((File(self._kept(digest), name), *about, Files.model_validate_json(read_with)))
            for digest, name, *about, read_with in rows
        ]

    def log_names(self) -> list[str]:
        return [name for (name,) in self.execute("SELECT DISTINCT name FROM files WHERE read_with IS NULL")]

    def append_replayed(self, file: int, offset: int, messages: Sequence[Message]) -> None:
        """Keeps a log's messages from number `offset` on, unless an earlier replay of it did."""
        with self.transaction():
            kept = self.value("SELECT messages_kept FROM files WHERE id = ?", file)
            if fresh := messages[max(kept - offset, 0) :]:
                self.execute_many("INSERT INTO messages VALUES (NULL, ?, ?, ?, ?, 1)", fresh)
                self.execute("UPDATE files SET messages_kept = ? WHERE id = ?", offset + len(messages), file)

    def finish_file(self, file: int) -> None:
        self.execute("UPDATE files SET finished = 1 WHERE id = ?", file)

    def _kept(self, digest: str) -> Path:
        return self._files / f"{digest}.gz"

    def _copy(self, source: Path, target: Path) -> None:
        if target.exists():
            return
        self._files.mkdir(exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}.partial")
        with source.open("rb") as plain, partial.open("wb") as file:
            with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as packed:
                shutil.copyfileobj(plain, packed)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
