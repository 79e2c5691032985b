"""What stands in place of a value that could not be measured."""

from msgspec import Struct


class Unmeasured(Struct, frozen=True):
    reason: str
    alarming: bool = False
    """Whether the reason must be shown as a warning, lest the gap be read as a small event."""
