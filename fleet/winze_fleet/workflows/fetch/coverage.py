"""Whether a stretch of a station's waveforms is stored already."""

from winze_fleet.store import reports, windows
from winze_fleet.store.database import Database


def core_of(start_ns: int, end_ns: int) -> tuple[int, int]:
    """Return the middle quarter of a stretch that is fetched for an event. The rest is margin."""
    margin_ns = 3 * (end_ns - start_ns) // 8
    return start_ns + margin_ns, end_ns - margin_ns


def holds_waveforms(db: Database, station: str, start_ns: int, end_ns: int) -> bool:
    """Say whether reports that kept their samples cover the core of a stretch."""
    reached_ns, end_ns = core_of(start_ns, end_ns)
    for held in windows.overlapping(db, reached_ns, end_ns):
        if held.station == station and held.start_ns <= reached_ns < held.end_ns:
            parts = reports.trigger(db, held.report_id).windows
            if any(part.data is not None for part in parts):
                reached_ns = held.end_ns
    return reached_ns >= end_ns
