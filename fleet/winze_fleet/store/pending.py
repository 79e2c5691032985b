"""What has arrived and is not yet processed."""

from typing import NamedTuple

from winze_fleet.records.results.event import Source
from winze_fleet.store.database import Database


class Work(NamedTuple):
    id: int
    source: Source
    start_ns: int
    end_ns: int
    group_id: int | None


def add(
    db: Database, source: Source, start_ns: int, end_ns: int, group_id: int | None = None
) -> None:
    db.execute(
        "INSERT INTO pending (source, start_ns, end_ns, group_id) VALUES (?, ?, ?, ?)",
        (source, start_ns, end_ns, group_id),
    )


def add_everything(db: Database, since_ns: int = 0) -> None:
    db.execute(
        """INSERT INTO pending (source, start_ns, end_ns, group_id)
        SELECT 'waveforms', start_ns, end_ns, NULL FROM reports WHERE end_ns >= ?1
        UNION ALL SELECT 'picks', time_ns, time_ns, NULL FROM picks
            WHERE group_id IS NULL AND time_ns >= ?1
        UNION ALL SELECT 'grouped', first_ns, first_ns, id FROM pick_groups WHERE first_ns >= ?1""",
        [since_ns],
    )


def waiting(db: Database) -> list[Work]:
    rows = db.execute(
        "SELECT id, source, start_ns, end_ns, group_id FROM pending ORDER BY start_ns"
    )
    return [Work(*row) for row in rows]


def newest(db: Database) -> int | None:
    """Return a number that rises as work arrives; None when there is none."""
    newest: int | None = db.execute("SELECT max(id) FROM pending").fetchone()[0]
    return newest


def finish(db: Database, ids: list[int]) -> None:
    db.executemany("DELETE FROM pending WHERE id = ?", [(one,) for one in ids])
