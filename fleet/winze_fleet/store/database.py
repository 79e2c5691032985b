"""Opening the database, and writing to it all or nothing."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import sqlite_utils

from winze_fleet.store.schema import APPLICATION_ID, VERSION, migrations
from winze_shared.errors import WinzeError

Database: TypeAlias = sqlite3.Connection
_BUSY_S = 30.0


class StoreError(WinzeError):
    """The database cannot be read or written: it is damaged, locked or out of room."""


@contextmanager
def opened(path: Path, *, create: bool = False) -> Iterator[Database]:
    """Open the database, brought up to date. Each thread needs its own."""
    if not create and not path.is_file():
        raise StoreError(f"{path} is missing; restore it from a backup.")
    with _explained(path):
        db = sqlite3.connect(path, timeout=_BUSY_S, isolation_level=None)
        try:
            _prepare(db, path, create=create)
            yield db
        finally:
            db.close()


def _prepare(db: Database, path: Path, *, create: bool) -> None:
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if not create and db.execute("PRAGMA application_id").fetchone() != (APPLICATION_ID,):
        raise StoreError(f"{path} is not a Winze database; restore it from a backup.")
    if version > VERSION:
        raise StoreError(f"{path} is in format {version}, newer than {VERSION}; upgrade Winze.")
    # A receipt promises that the report would survive a power cut.
    db.execute("PRAGMA synchronous = FULL")
    if version < VERSION:
        tables = sqlite_utils.Database(db, execute_plugins=False)
        tables.enable_wal()
        migrations.apply(tables)
    db.execute("PRAGMA foreign_keys = ON")


@contextmanager
def transaction(db: Database, *, write: bool = True) -> Iterator[None]:
    """Commit what is done inside, or none of it. Without `write`, read one unchanging state.

    The write lock is taken at the start, where SQLite waits for it; midway it would not.
    """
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
