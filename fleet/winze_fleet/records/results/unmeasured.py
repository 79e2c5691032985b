"""What stands in place of a value that could not be measured."""

from msgspec import Struct

from winze_fleet.records.results.air_blast import AirBlast


class Unmeasured(Struct, frozen=True):
    reason: str
    alarming: bool = False
    """Whether the reason must be shown as a warning, lest the gap be read as a small event."""
    air_blast: AirBlast | None = None
    """In place of a size: an event too large for one is the likeliest to have it."""
