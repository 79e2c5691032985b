"""The mine grid, and named parts of the mine."""

import math
from typing import Annotated

from msgspec import Meta

from winze_fleet.records.inputs import Point
from winze_shared.settings import Section, bounded


class Georeference(Section, frozen=True, kw_only=True):
    """The centre of the transverse Mercator projection that serves as the mine grid."""

    latitude: Annotated[float, bounded(-90, 90, "Latitude of the grid's origin, WGS 84")]
    longitude: Annotated[float, bounded(-180, 180, "Longitude of the grid's origin")]


class Volume(Section, frozen=True, kw_only=True):
    """A box on the mine grid. It has no end along an axis that is left unset."""

    easting: Annotated[tuple[float, float], Meta(description="From and to, m")] | None = None
    northing: Annotated[tuple[float, float], Meta(description="From and to, m")] | None = None
    elevation: Annotated[tuple[float, float], Meta(description="From and to, m")] | None = None

    def __post_init__(self) -> None:
        if not all(low < high for low, high in self.ranges):
            raise ValueError("each side of a volume must run from a lower to a higher number")

    @property
    def ranges(self) -> list[tuple[float, float]]:
        sides = self.easting, self.northing, self.elevation
        return [side or (-math.inf, math.inf) for side in sides]

    def distance_m(self, place: Point) -> float:
        """Return how far outside a place lies; 0 within."""
        pairs = zip(place, self.ranges, strict=True)
        return math.hypot(*(max(low - at, 0, at - high) for at, (low, high) in pairs))
