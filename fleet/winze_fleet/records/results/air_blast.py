"""A wave that came through the mine's air."""

from msgspec import Struct


class AirArrival(Struct, frozen=True, kw_only=True):
    station: str
    time_ns: int
    distance_m: float
    """In a straight line from the source."""


class AirBlast(Struct, frozen=True, kw_only=True):
    arrivals: tuple[AirArrival, ...]
    speed_m_s: float
    """The median along straight lines. Less than that of sound, as drifts go round corners."""
    chance: float
    """The probability that stray onsets would fit as well."""
    too_close: tuple[str, ...] = ()
    """Stations at which it came before the direct waves had passed."""
