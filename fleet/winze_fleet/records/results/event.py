"""An event, with all that was measured of it."""

from typing import Literal

from msgspec import Struct

from winze_fleet.records.results.air_blast import AirBlast
from winze_fleet.records.results.mechanism import Mechanism
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.results.size import Size
from winze_fleet.records.results.unmeasured import Unmeasured

Source = Literal["grouped", "picks", "waveforms"]
"""Where an origin's picks came from: a person's file with events named, one without, or nodes."""

PREFERENCE: tuple[Source, ...] = ("grouped", "picks", "waveforms")


class Event(Struct, frozen=True, kw_only=True):
    id: int
    source: Source
    label: str | None
    """Its name in a person's file of picks."""
    origin: Origin
    size: Size | Unmeasured
    mechanism: Mechanism | Unmeasured
    blasts: tuple[str, ...]
    """The register's entries that were matched to it."""

    @property
    def air_blast(self) -> AirBlast | None:
        return self.size.air_blast

    @property
    def warnings(self) -> tuple[str, ...]:
        if isinstance(self.size, Size):
            return self.origin.warnings + self.size.warnings
        return self.origin.warnings + ((self.size.reason,) if self.size.alarming else ())
