"""The sensors as a whole: their extent, and the volume in which events are sought."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from winze_fleet.records.inputs import Point, Sensor
from winze_fleet.records.settings.rock import Rock
from winze_fleet.records.settings.search import Search
from winze_shared.arrays import Floats
from winze_shared.messages import Phase

if TYPE_CHECKING:
    from winze_fleet.seismology.travel import Times

PHASES: tuple[Phase, Phase] = ("P", "S")


@dataclass(frozen=True, eq=False)
class Ray:
    """One phase's way from a source to a station. Directions are east, north and up."""

    time_s: float
    length_m: float
    takeoff: Floats
    """The unit vector along which it leaves the source."""
    incidence: Floats
    """The unit vector along which it is moving at the station."""
    source_speed: float
    station_speed: float


@dataclass(frozen=True, eq=False)
class Network:
    """Places are offsets from `centre`, so that coordinates in the millions lose nothing."""

    rock: Rock
    search: Search
    centre: Floats
    places: dict[str, Floats]

    @classmethod
    def of(cls, sensors: Iterable[Sensor], rock: Rock, search: Search) -> "Network":
        grid = {sensor.station: np.array(sensor.position, dtype=np.float64) for sensor in sensors}
        corners = np.array(list(grid.values()))
        centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
        return cls(rock, search, centre, {name: grid[name] - centre for name in sorted(grid)})

    @cached_property
    def _half_m(self) -> Floats:
        half: Floats = np.max(list(self.places.values()), axis=0)
        return half

    @cached_property
    def width_m(self) -> float:
        """The diagonal of the box around the sensors."""
        return max(2 * float(np.linalg.norm(self._half_m)), 1.0)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and highest corner of the search volume."""
        margin = self.search.margin_m or self.width_m
        low, high = -self._half_m - margin, self._half_m + margin
        if self.search.top is not None:
            high[2] = min(high[2], self.search.top - self.centre[2])
            low[2] = min(low[2], high[2] - margin)
        return low, high

    @property
    def s_minus_p_s(self) -> float:
        """How long S lags P after the network's width."""
        return self.width_m * (1 / self.rock.vs - 1 / self.rock.vp)

    @cached_property
    def farthest_m(self) -> float:
        """The longest way from a place in the search volume to a sensor."""
        low, high = self.bounds
        return float(np.linalg.norm(np.maximum(-low, high) + self._half_m))

    @property
    def span_s(self) -> float:
        """The longest time from the first arrival of one event to its last."""
        return self.width_m / self.rock.vp + self.s_minus_p_s * self.farthest_m / self.width_m

    @property
    def pick_error_s(self) -> float:
        """The error assumed of a pick that states none."""
        return max(0.005 * self.width_m / self.rock.vp, 1e-5)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each station's row in arrays."""
        return {name: row for row, name in enumerate(self.places)}

    @cached_property
    def times(self) -> "Times":
        from winze_fleet.seismology.travel import Times  # numba is slow to import.

        shape = len(self.places), 2
        slowness = np.ones((*shape, 2)) / [[self.rock.vp], [self.rock.vs]]
        places, none = np.array(list(self.places.values())), np.ones((0, 1, 1, 1), np.float32)
        tables = np.full(shape, -1), none, np.zeros(3), np.ones(3), False
        return Times(places, slowness, np.zeros(shape), *tables)

    def times_and_slopes(self, places: Floats) -> Floats:
        """Return travel time and its three slopes, by place (an offset), station and phase."""
        from winze_fleet.seismology.travel import everywhere

        found: Floats = everywhere(self.times, np.array(places, np.float64).reshape(-1, 3))
        return found

    def travel_s(self, source: Point) -> Floats:
        """Return the travel times from a source, by station and phase."""
        return self.times_and_slopes(self.to_offset(source))[0, :, :, 0]

    def rays(self, source: Point, station: str) -> dict[Phase, Ray]:
        line = self.ray(source, station)
        length_m = max(float(np.linalg.norm(line)), 1e-9)
        way = line / length_m
        speeds = zip(PHASES, (self.rock.vp, self.rock.vs), strict=True)
        return {p: Ray(length_m / speed, length_m, way, way, speed, speed) for p, speed in speeds}

    def to_offset(self, place: Point) -> Floats:
        return np.array(place, dtype=np.float64) - self.centre

    def slowness(self, phase: str | None) -> float:
        return 1 / (self.rock.vs if phase == "S" else self.rock.vp)

    def to_grid(self, place: Floats) -> Point:
        return Point(*(place + self.centre).tolist())

    def ray(self, source: Point, station: str) -> Floats:
        """Return the vector (east, north, up) from a source to a station."""
        return self.places[station] - self.to_offset(source)

    def distance_m(self, source: Point, station: str) -> float:
        return float(np.linalg.norm(self.ray(source, station)))
