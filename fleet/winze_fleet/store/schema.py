"""The database's migrations. The scripts of a format that has been released are never changed."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path

from sqlite_utils import Database
from sqlite_utils.migrations import Migrations

APPLICATION_ID = 0x57494E5A  # "WINZ"
VERSION = 2
migrations = Migrations("winze")


def _advance(db: Database, version: int) -> None:
    """Run a format's scripts in order of name, a statement at a time: executescript commits."""
    for script in sorted((Path(__file__).parent / "formats" / str(version)).glob("*.sql")):
        for statement in _statements(script.read_text(encoding="utf-8")):
            db.execute(statement)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {version}")


def _statements(script: str) -> Iterator[str]:
    statement = ""
    for line in script.splitlines(keepends=True):
        statement += line
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""


@migrations(name="0001_first_tables")
def _first_tables(db: Database) -> None:
    _advance(db, 1)


@migrations(name="0002_fleet_and_review")
def _fleet_and_review(db: Database) -> None:
    _advance(db, 2)
