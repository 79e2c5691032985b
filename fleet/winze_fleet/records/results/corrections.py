"""What a cluster of events says of each channel's amplitudes."""

from typing import Literal, NamedTuple

from msgspec import Struct

from winze_fleet.records.inputs import Point

Verdict = Literal["good", "reversed", "too strong", "too weak", "erratic", "too few events"]


class Channel(NamedTuple):
    station: str
    name: str
    fitting: str = ""
    """Its sensor's epoch, direction and gain. A correction lapses when these change."""


class Correction(Struct, frozen=True, kw_only=True):
    channel: Channel
    factor: float | None
    """What its amplitudes are multiplied by; negative if it is reversed."""
    error: float | None
    """The factor's standard error, as a fraction of it."""
    events: int
    agreement: float | None
    """The part of its clear pulses whose sign, as recorded, is the one predicted."""
    verdict: Verdict


class Cluster(Struct, frozen=True, kw_only=True):
    """Corrections, with the box and the time in which they hold."""

    name: str
    low: Point
    high: Point
    since_ns: int
    until_ns: int
    events: int
    corrections: tuple[Correction, ...]
