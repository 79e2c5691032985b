"""Reading and changing the outbox."""

import contextlib
import secrets
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from winze_edge.outbox import shedding
from winze_edge.outbox.schema import MIGRATIONS, OutboxError, damaged, inspect
from winze_edge.outbox.standing import Standing
from winze_edge.strength import has_waveforms, strength
from winze_shared.messages import Report, Rollout, Trigger, decode, encode

FILE_NAME = "outbox.db"
DEFAULT_CAP_BYTES = 512 * 2**20


@dataclass(frozen=True, slots=True)
class Finding:
    """A trigger, with the version of the settings that found it."""

    trigger: Trigger
    settings_version: int


@dataclass(frozen=True, slots=True)
class Entry:
    sequence: int
    size_bytes: int


@dataclass(frozen=True, slots=True)
class Tally:
    backlog: int = 0
    last_sequence: int = 0
    shed: int = 0
    """Reports that have lost their waveforms, ever."""
    lost: int = 0
    """Reports given up whole, ever."""


class Outbox:
    """Each change is one transaction, on the disk before it returns. Threads may share it."""

    def __init__(self, folder: Path, cap_bytes: int = DEFAULT_CAP_BYTES) -> None:
        self._cap_bytes = cap_bytes
        self.path = folder / FILE_NAME
        self.cramped = False
        """Whether it has had to shed since it last delivered."""
        self.stocked = threading.Event()
        """Set whenever reports are added; the one who waits for them clears it."""
        self._lock = threading.Lock()
        with self._guarded():
            version = inspect(self.path) if self.path.exists() else 0
            self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = FULL")
            # Some builds overwrite what is deleted, which doubles the wear on an SD card.
            self._db.execute("PRAGMA secure_delete = OFF")
            self._db.execute("PRAGMA journal_size_limit = 8388608")
        for number, statements in enumerate(MIGRATIONS[version:], version + 1):
            with self._guarded(), self._transaction():
                for statement in statements:
                    self._db.execute(statement, {"epoch": secrets.token_hex(8)})
                self._db.execute(f"PRAGMA user_version = {number}")
        with self._guarded():
            self.epoch: str = self._db.execute("SELECT epoch FROM node").fetchone()[0]
            query = "SELECT (SELECT count(*) FROM reports), last_sequence, shed, lost FROM node"
            self.tally = Tally(*self._db.execute(query).fetchone())
            """Replaced whole after each commit, so that reading it never waits for the disk."""

    def __enter__(self) -> "Outbox":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._db.close()

    @property
    def backlog(self) -> int:
        return self.tally.backlog

    def add(self, findings: Sequence[Finding], *, lost: int = 0) -> None:
        """Store all of them as reports under the next sequences, or none, and shed to fit.

        `lost` counts triggers that were given up before they got here.
        """
        with self._guarded():
            before, sequence = self.tally, self.tally.last_sequence
            with self._transaction():
                allowed_bytes = shedding.allowance_bytes(self._db, self.path, self._cap_bytes)
                for finding in findings:
                    sequence += 1
                    self._insert(sequence, finding)
                stripped, given_up = shedding.shed(self._db, allowed_bytes)
                came_stripped = sum(not has_waveforms(finding.trigger) for finding in findings)
                after = Tally(
                    backlog=before.backlog + len(findings) - given_up,
                    last_sequence=sequence,
                    shed=before.shed + came_stripped + stripped,
                    lost=before.lost + lost + given_up,
                )
                self._db.execute(
                    "UPDATE node SET last_sequence = ?, shed = ?, lost = ?",
                    (sequence, after.shed, after.lost),
                )
            self.tally = after
            self.cramped = bool(stripped or given_up) or self.cramped
        self.stocked.set()

    def drop(self, sequences: Iterable[int]) -> None:
        rows = [(sequence,) for sequence in sequences]
        with self._guarded():
            with self._transaction():
                cursor = self._db.executemany("DELETE FROM reports WHERE sequence = ?", rows)
            self.tally = replace(self.tally, backlog=self.tally.backlog - cursor.rowcount)
            self.cramped = self.cramped and not cursor.rowcount

    def after(self, sequence: int, most: int) -> list[Entry]:
        """Return the oldest entries that follow a sequence."""
        query = (
            "SELECT sequence, length(payload) FROM reports WHERE sequence > ? ORDER BY 1 LIMIT ?"
        )
        with self._guarded():
            return [Entry(*row) for row in self._db.execute(query, (sequence, most))]

    def payload(self, entry: Entry) -> bytes | None:
        """Return the encoded report; None if it has been given up meanwhile."""
        query = "SELECT payload FROM reports WHERE sequence = ?"
        with self._guarded():
            row = self._db.execute(query, (entry.sequence,)).fetchone()
        return None if row is None else bytes(row[0])

    def rollout(self) -> Rollout | None:
        """Return the stored settings; None if the node has never had any."""
        standing = self.standing()
        return standing.rollout if standing else None

    def standing(self) -> Standing | None:
        """Return them with what the node must remember in order to go back."""
        with self._guarded():
            (payload,) = self._db.execute("SELECT rollout FROM node").fetchone()
        return None if payload is None else decode(payload, Standing)

    def keep_rollout(self, rollout: Rollout | None) -> None:
        with self._guarded(), self._transaction():
            self._db.execute("UPDATE node SET rollout = ?", (rollout and encode(rollout),))

    def _insert(self, sequence: int, finding: Finding) -> None:
        trigger = finding.trigger
        report = Report(
            epoch=self.epoch,
            sequence=sequence,
            settings_version=finding.settings_version,
            trigger=trigger,
        )
        row = sequence, strength(trigger), has_waveforms(trigger), encode(report)
        self._db.execute("INSERT INTO reports VALUES (?, ?, ?, ?)", row)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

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
                raise damaged(self.path, str(error)) from None
