"""The outbox file's format, and the refusal of a file that cannot be trusted."""

import contextlib
import sqlite3
from pathlib import Path

from winze_shared.errors import WinzeError

_APPLICATION_ID = int.from_bytes(b"WZOB")
_CHECKED_BYTES = 32 * 2**20
"""Reading all of a larger file would keep the node deaf; damage to it is found on use."""

# The file's format is the number of these that have run. Append; never edit.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        f"PRAGMA application_id = {_APPLICATION_ID}",
        """CREATE TABLE node (
            id INTEGER PRIMARY KEY CHECK (id = 1),
            epoch TEXT NOT NULL,
            last_sequence INTEGER NOT NULL,
            rollout BLOB,
            shed INTEGER NOT NULL DEFAULT 0,
            lost INTEGER NOT NULL DEFAULT 0
        )""",
        """CREATE TABLE reports (
            sequence INTEGER PRIMARY KEY,
            strength REAL NOT NULL,
            has_waveforms INTEGER NOT NULL,
            payload BLOB NOT NULL
        )""",
        "CREATE INDEX weakest ON reports (has_waveforms, strength)",
        "INSERT INTO node (id, epoch, last_sequence) VALUES (1, :epoch, 0)",
    ),
)


class OutboxError(WinzeError):
    """The disk refused a read or a write. What was stored before is unharmed."""


def inspect(path: Path) -> int:
    """Return the file's format, or refuse it. Read-only, so a refused file stays as it was."""
    # A kill before the file was in WAL mode leaves a journal, which only a writer can roll back.
    mode = "rw" if path.with_name(f"{path.name}-journal").exists() else "ro"
    uri = f"{path.resolve().as_uri()}?mode={mode}"
    with contextlib.closing(sqlite3.connect(uri, uri=True)) as db:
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
        if version > len(MIGRATIONS):
            raise OutboxError(
                f"{path} is in format {version}, and this Winze knows only up to "
                f"{len(MIGRATIONS)}; upgrade Winze."
            )
        if path.stat().st_size <= _CHECKED_BYTES:
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise damaged(path, verdict.splitlines()[-1])
        if db.execute("SELECT epoch FROM node").fetchone() is None:
            raise damaged(path, "it has no epoch")
        return version


def damaged(path: Path, how: str) -> OutboxError:
    return OutboxError(
        f"{path} is damaged ({how}); move it and any {path.name}-wal away, "
        "and the node will start a new outbox."
    )
