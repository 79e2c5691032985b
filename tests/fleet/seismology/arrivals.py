"""Networks and exact arrival times, from distance over velocity."""

import math

import numpy as np

from winze_fleet.records.inputs import Pick, Point, Sensor
from winze_fleet.records.settings.rock import Rock
from winze_fleet.records.settings.search import Search
from winze_fleet.seismology.network import Network

ZERO_NS = 1_800_000_000 * 10**9
SPEEDS = {"P": 5000.0, "S": 2900.0}


def places(count=10, height_m=300, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * (500, 500, height_m)


def network(stations, **search):
    sensors = [Sensor(station=f"G{n}", position=Point(*place)) for n, place in enumerate(stations)]
    return Network.of(sensors, Rock(vp=SPEEDS["P"], vs=SPEEDS["S"]), Search(**search))


def picks(stations, source, at_s=0.0, *, phases="PS", speeds=SPEEDS, rng=None, labelled=True):
    return [
        Pick(
            station=f"G{number}",
            phase=phase if labelled else None,
            error_s=0.001,
            time_ns=ZERO_NS
            + round(1e9 * (at_s + math.dist(place, source) / speeds[phase]))
            + (round(rng.normal(0, 1e6)) if rng else 0),
        )
        for number, place in enumerate(stations)
        for phase in phases
    ]
