"""The sensors as a whole: their extent, and the volume in which events are sought."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from winze_fleet.records.inputs import Point, Sensor
from winze_fleet.records.settings import Rock, Search
from winze_shared.arrays import Floats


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

    def slowness(self, phase: str | None) -> float:
        return 1 / (self.rock.vs if phase == "S" else self.rock.vp)

    def to_grid(self, place: Floats) -> Point:
        return Point(*(place + self.centre).tolist())

    def ray(self, source: Point, station: str) -> Floats:
        """Return the vector (east, north, up) from a source to a station."""
        return self.places[station] - (np.array(source, dtype=np.float64) - self.centre)

    def distance_m(self, source: Point, station: str) -> float:
        return float(np.linalg.norm(self.ray(source, station)))
