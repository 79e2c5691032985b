"""A station's newest reports."""

from winze_fleet.store.database import Database


def recent_ids(db: Database, station: str, since_ns: int, most: int) -> list[int]:
    """Return the last that were stored, the newest first, less any from before a time."""
    rows = db.execute(
        "SELECT id, start_ns FROM reports WHERE station = ? ORDER BY id DESC LIMIT ?",
        (station, most),
    )
    return [report_id for report_id, start_ns in rows if start_ns >= since_ns]
