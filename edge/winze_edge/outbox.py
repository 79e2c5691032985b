"""The node's SQLite file: reports that await their receipts, and the current settings."""

import contextlib
import secrets
import shutil
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from winze_shared.errors import WinzeError
from winze_shared.messages import Report, Rollout, Trigger, decode, encode

FILE_NAME = "outbox.db"
_APPLICATION_ID = int.from_bytes(b"WZOB")
_RESERVE_BYTES = 16 * 2**20

# The file's format is the number of these that have run. Append; never edit.
_MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        f"PRAGMA application_id = {_APPLICATION_ID}",
        """CREATE TABLE node (
            id INTEGER PRIMARY KEY CHECK (id = 1),
            epoch TEXT NOT NULL,
            last_sequence INTEGER NOT NULL,
            rollout BLOB
        )""",
        "CREATE TABLE reports (sequence INTEGER PRIMARY KEY, payload BLOB NOT NULL)",
        "INSERT INTO node (id, epoch, last_sequence) VALUES (1, :epoch, 0)",
    ),
)


class OutboxError(WinzeError):
    """The disk refused a read or a write. What was stored before is unharmed."""


@dataclass(frozen=True, slots=True)
class Finding:
    """A trigger, with the version of the settings that found it."""

    trigger: Trigger
    settings_version: int


@dataclass(frozen=True, slots=True)
class Entry:
    sequence: int
    size_bytes: int


class Outbox:
    """Each change is one transaction, on the disk before it returns. Threads may share it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._lock = threading.Lock()
        with self._guarded():
            version = _inspect(self.path) if self.path.exists() else 0
            self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            # Some builds overwrite what is deleted, which doubles the wear on an SD card.
            self._db.execute("PRAGMA secure_delete = OFF")
        for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
            with self._transaction():
                for statement in statements:
                    self._db.execute(statement, {"epoch": secrets.token_hex(8)})
                self._db.execute(f"PRAGMA user_version = {number}")
        with self._guarded():
            self.epoch: str = self._db.execute("SELECT epoch FROM node").fetchone()[0]
            self._count: int = self._db.execute("SELECT count(*) FROM reports").fetchone()[0]

    def __enter__(self) -> "Outbox":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._db.close()

    @property
    def backlog(self) -> int:
        with self._lock:
            return self._count

    def add(self, findings: Sequence[Finding]) -> None:
        """Store all of them as reports under the next sequences, or none."""
        with self._transaction() as added:
            # Deleting takes room too: an outbox that filled its disk could never be emptied.
            if self._count and self._room_bytes() < _RESERVE_BYTES:
                raise OutboxError(f"The disk of {self.path} is full; make room on it.")
            (sequence,) = self._db.execute("SELECT last_sequence FROM node").fetchone()
            for finding in findings:
                sequence += 1
                report = Report(
                    epoch=self.epoch,
                    sequence=sequence,
                    settings_version=finding.settings_version,
                    trigger=finding.trigger,
                )
                self._db.execute("INSERT INTO reports VALUES (?, ?)", (sequence, encode(report)))
            self._db.execute("UPDATE node SET last_sequence = ?", (sequence,))
            added.append(len(findings))

    def drop(self, sequences: Iterable[int]) -> None:
        with self._transaction() as added:
            rows = [(sequence,) for sequence in sequences]
            cursor = self._db.executemany("DELETE FROM reports WHERE sequence = ?", rows)
            added.append(-cursor.rowcount)

    def after(self, sequence: int, most: int) -> list[Entry]:
        """Return the oldest entries that follow a sequence."""
        query = (
            "SELECT sequence, length(payload) FROM reports WHERE sequence > ? ORDER BY 1 LIMIT ?"
        )
        with self._guarded():
            return [Entry(*row) for row in self._db.execute(query, (sequence, most))]

    def payload(self, entry: Entry) -> bytes:
        query = "SELECT payload FROM reports WHERE sequence = ?"
        with self._guarded():
            return bytes(self._db.execute(query, (entry.sequence,)).fetchone()[0])

    def rollout(self) -> Rollout | None:
        """Return the stored settings; None if the node has never had any."""
        with self._guarded():
            (payload,) = self._db.execute("SELECT rollout FROM node").fetchone()
        return None if payload is None else decode(payload, Rollout)

    def keep_rollout(self, rollout: Rollout) -> None:
        with self._transaction():
            self._db.execute("UPDATE node SET rollout = ?", (encode(rollout),))

    def _room_bytes(self) -> int:
        query = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        return shutil.disk_usage(self.path.parent).free + int(self._db.execute(query).fetchone()[0])

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[list[int]]:
        """Yield a list for changes to the number of reports, which count once committed."""
        added: list[int] = []
        with self._guarded():
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield added
            if added:
                self._count += sum(added)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except (sqlite3.OperationalError, OSError) as error:
                raise OutboxError(
                    f"{self.path} cannot be used ({error}); make sure that the disk has room "
                    "and can be written."
                ) from None
            except sqlite3.DatabaseError as error:
                raise _damaged(self.path, str(error)) from None


def _inspect(path: Path) -> int:
    """Return the file's format, or refuse it. Read-only, so a refused file stays as it was."""
    with contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
        application, version, tables = (
            int(db.execute(query).fetchone()[0])
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if application == version == tables == 0:
            return 0
        if application != _APPLICATION_ID:
            raise OutboxError(f"{path} is not a Winze outbox; move it away or change --data.")
        if version > len(_MIGRATIONS):
            raise OutboxError(
                f"{path} is in format {version}, and this Winze knows only up to "
                f"{len(_MIGRATIONS)}; upgrade Winze."
            )
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise _damaged(path, verdict.splitlines()[-1])
        if db.execute("SELECT epoch FROM node").fetchone() is None:
            raise _damaged(path, "it has no epoch")
        return version


def _damaged(path: Path, how: str) -> OutboxError:
    return OutboxError(
        f"{path} is damaged ({how}); move it and any {path.name}-wal away, "
        "and the node will start a new outbox."
    )
