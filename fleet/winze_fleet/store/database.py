"""Opening the database, and writing to it all or nothing."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from winze_fleet.store.schema import APPLICATION_ID, VERSION, migrate, version_of
from winze_shared.errors import WinzeError

Database: TypeAlias = sqlite3.Connection
WAL_LIMIT_BYTES = 64 * 2**20
"""What the write-ahead log is cut back to, once no reader needs the rest."""
_BUSY_S = 30
_MIGRATION_S = 3600
"""How long to wait for another process that is migrating a large database."""


class StoreError(WinzeError):
    """The database cannot be read or written: it is damaged, locked or out of room."""


PASSING = (StoreError, sqlite3.OperationalError, OSError, MemoryError)
"""Faults of the machine and not of the data. Work that meets one must stay pending."""


@contextmanager
def opened(path: Path, *, create: bool = False) -> Iterator[Database]:
    """Open the database, brought up to date. Each thread needs its own.

    One that is up to date is opened without a write, so readers never wait for the collector.
    """
    with connected(path, create=create) as db:
        if version_of(db) < VERSION:
            _upgrade(db, path)
        db.execute("PRAGMA foreign_keys = ON")
        # Or the row that INSERT OR REPLACE deletes would fire no trigger.
        db.execute("PRAGMA recursive_triggers = ON")
        yield db


@contextmanager
def connected(path: Path, *, create: bool = False) -> Iterator[Database]:
    """Open a Winze database in whichever known format it is."""
    if not create and not path.is_file():
        raise StoreError(f"{path} is missing; restore it from a backup.")
    # SQLite reads through two files beside the database. Whoever may not write cannot make them,
    # or would make them so that the collector could not use them.
    frozen = not create and not _is_writable(path) and not _wal(path).exists()
    written_ns = path.stat().st_mtime_ns if frozen else None
    address = path.resolve().as_uri() + ("?immutable=1" if frozen else "")
    with (
        _explained(path),
        closing(sqlite3.connect(address, timeout=_BUSY_S, isolation_level=None, uri=True)) as db,
    ):
        if not create and db.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
            raise StoreError(f"{path} is not a Winze database; restore it from a backup.")
        if (version := version_of(db)) > VERSION:
            raise StoreError(f"{path} is in format {version}, newer than {VERSION}; upgrade Winze.")
        # A receipt promises that the report would survive a power cut.
        db.execute("PRAGMA synchronous = FULL")
        db.execute(f"PRAGMA journal_size_limit = {WAL_LIMIT_BYTES}")
        yield db
    if frozen and path.stat().st_mtime_ns != written_ns:
        raise StoreError(f"{path} changed while it was read without locks; ask again.")


def forgo_sync(db: Database) -> None:
    """Let a power cut take this connection's last commits, whole, for work that can be redone."""
    db.execute("PRAGMA synchronous = NORMAL")


def wal_bytes(path: Path) -> int:
    with suppress(FileNotFoundError):
        return _wal(path).stat().st_size
    return 0


def _wal(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def _is_writable(path: Path) -> bool:
    return all(os.access(one, os.W_OK, effective_ids=True) for one in (path, path.resolve().parent))


def _upgrade(db: Database, path: Path) -> None:
    if not _is_writable(path):
        raise StoreError(
            f"{path} is in format {version_of(db)} and is read-only; run any command on it, or on "
            "a copy, with leave to write."
        )
    db.execute(f"PRAGMA busy_timeout = {_MIGRATION_S * 1000}")
    db.execute("PRAGMA journal_mode = WAL")
    with transaction(db):
        migrate(db)
    db.execute(f"PRAGMA busy_timeout = {_BUSY_S * 1000}")


@contextmanager
def transaction(db: Database, *, write: bool = True) -> Iterator[None]:
    """Commit what is done inside, or none of it. Without `write`, read one unchanging state.

    The write lock is taken at the start, where SQLite waits for it; midway it would not.
    Print nothing inside: while a state is held, the write-ahead log can only grow.
    """
    if db.in_transaction and not write:
        yield
        return
    with _explained("the site's database"):
        db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        try:
            yield
            db.commit()
        except BaseException:
            db.rollback()
            raise


@contextmanager
def _explained(what: object) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if type(error) not in (sqlite3.DatabaseError, sqlite3.OperationalError):
            raise
        raise StoreError(f"Cannot use {what}: {error}.") from error
