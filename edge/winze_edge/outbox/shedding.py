"""Keeping the outbox within its cap and its disk, at the least loss."""

import shutil
import sqlite3
from pathlib import Path

from msgspec.structs import replace

from winze_shared.errors import MessageError
from winze_shared.messages import Report, decode, encode
from winze_shared.packing import without_waveforms

RESERVE_BYTES = 16 * 2**20
"""Left free on the disk. Deleting takes room too: a disk filled up could not be emptied."""
_LEAST_BYTES = 4 * 2**20
"""What the outbox may take even out of the reserve, so that reports still get through."""
_MOST_SHRINK_BYTES = 2**20
"""In one commit, so that a lowered cap is reached without a long wait."""


def allowance_bytes(db: sqlite3.Connection, path: Path, cap_bytes: int) -> int:
    """Return how much the outbox may hold after the reports about to be added."""
    file_bytes, used_bytes = _sizes(db)
    by_disk = file_bytes + shutil.disk_usage(path.parent).free - RESERVE_BYTES
    # If something else has filled the disk, shedding would not give the room back.
    return min(
        max(by_disk, used_bytes, _LEAST_BYTES), max(cap_bytes, used_bytes - _MOST_SHRINK_BYTES)
    )


def shed(db: sqlite3.Connection, allowed_bytes: int) -> tuple[int, int]:
    """Make the outbox fit. Return how many reports lost their waveforms, and how many went whole.

    The weakest go first, and among equals the oldest.
    """
    weakest = (
        "SELECT sequence, payload FROM reports WHERE has_waveforms = ? "
        "ORDER BY strength, sequence LIMIT 1"
    )
    stripped = given_up = 0
    while _sizes(db)[1] > allowed_bytes:
        row = db.execute(weakest, (True,)).fetchone()
        if row and (payload := _stripped(row[1])):
            update = "UPDATE reports SET has_waveforms = 0, payload = ? WHERE sequence = ?"
            db.execute(update, (payload, row[0]))
            stripped += 1
        elif row := row or db.execute(weakest, (False,)).fetchone():
            db.execute("DELETE FROM reports WHERE sequence = ?", (row[0],))
            given_up += 1
        else:
            break
    return stripped, given_up


def _stripped(payload: bytes) -> bytes | None:
    """Return the report without its waveforms; None if it is damaged, so no fleet would take it."""
    try:
        report = decode(payload, Report)
    except MessageError:
        return None
    return encode(replace(report, trigger=without_waveforms(report.trigger)))


def _sizes(db: sqlite3.Connection) -> tuple[int, int]:
    """Return the bytes of the file, and of the pages in use."""
    # The pragmas as tables would be compiled anew at each use, which is slow.
    pages, free, size = (
        int(db.execute(f"PRAGMA {name}").fetchone()[0])
        for name in ("page_count", "freelist_count", "page_size")
    )
    return pages * size, (pages - free) * size
