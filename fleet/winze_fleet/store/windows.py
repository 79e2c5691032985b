"""Finding the reports that hold a stretch of waveform."""

from typing import NamedTuple

from winze_fleet.store.database import Database


class Held(NamedTuple):
    report_id: int
    station: str
    start_ns: int
    end_ns: int


def overlapping(db: Database, start_ns: int, end_ns: int) -> list[Held]:
    """Return the reports of known time that reach between two times, the earliest first."""
    rows = db.execute(
        """SELECT id, station, start_ns, end_ns FROM reports INDEXED BY reports_by_start
        WHERE start_ns BETWEEN :start - (SELECT max(end_ns - start_ns) FROM reports) AND :end
        AND end_ns > :start AND clock IS NOT 'unknown' ORDER BY start_ns, digest""",
        {"start": start_ns, "end": end_ns},
    )
    return [Held(*row) for row in rows]
