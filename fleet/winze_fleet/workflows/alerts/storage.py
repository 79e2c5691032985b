"""The alert that needs no rule: the site cannot store what it hears, or soon will not."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Literal

from winze_fleet.records.results.alert import Alert
from winze_fleet.workflows.alerts.wording import NOT_ALL_CLEAR

SUBJECT = "storage"
FAILING_S = 30.0
"""An import may hold the lock for this long. A full disk is told of at once."""
_WELL_S = 120.0
_LEAST_FREE_BYTES = 200_000_000

_Level = Literal["well", "low", "failing"]
_LEVELS: tuple[_Level, ...] = ("well", "low", "failing")


class StorageWatch:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.told: _Level | None = None
        self._failed_s: float | None = None
        self._better_s: float | None = None

    def recall(self, last: Alert | None) -> None:
        if self.told is None:
            self.told = next((one for one in _LEVELS if last and last.told == f'"{one}"'), "well")

    def turn(self, error: str | None, now_s: float) -> Alert | None:
        """Take why the last write failed, or None if it did not."""
        self._failed_s = (self._failed_s or now_s) if error else None
        told, free = self.told or "well", _LEAST_FREE_BYTES
        with suppress(OSError):
            free = shutil.disk_usage(self._folder).free
        level: _Level = "low" if free < _LEAST_FREE_BYTES else "well"
        if error and (
            told == "failing"
            or "locked" not in error
            or now_s - (self._failed_s or now_s) >= FAILING_S
        ):
            level = "failing"
        better = _LEVELS.index(level) < _LEVELS.index(told)
        self._better_s = (self._better_s or now_s) if better else None
        if level == told or now_s - (self._better_s or -_WELL_S) < _WELL_S:
            return None
        self.told = level
        room = f"The site's disk has {free / 1e6:.0f} MB free."
        title, text = {
            "failing": (
                "Monitoring is blind: the database cannot be written",
                f"{error} {room}\nUntil it is mended no event is located, and none will alert. "
                "The nodes keep their reports for as long as they have room.",
            ),
            "low": ("The disk is nearly full", f"{room} When it is full, monitoring stops."),
            "well": (
                "Cleared: the database can be written, and its disk has room",
                f"{room} Events may still come late. {NOT_ALL_CLEAR}",
            ),
        }[level]
        return Alert(
            rule=SUBJECT,
            subject=SUBJECT,
            state="cleared" if level == "well" else "raised" if told == "well" else "revised",
            title=title,
            text=text,
            told=f'"{level}"',
        )
