"""The ways in which a digitizer's bytes arrive."""

from typing import Protocol

from winze_shared.errors import WinzeError


class LineAbsentError(WinzeError):
    """The line cannot be opened now, and may well be later."""


class Line(Protocol):
    baud: int | None
    """None if the line's speed adds no delay."""
    hold_s: float
    """How long an adapter's timer may hold bytes back."""

    def read(self) -> bytes:
        """Return what has come, or nothing after `IDLE_S`. Raises OSError if the line is lost."""

    def write(self, data: bytes) -> None:
        """Send an answer if it can go at once."""

    def close(self) -> None: ...
