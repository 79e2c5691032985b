"""A station's waveforms of one event, with the sensors that made them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from winze_fleet.records.inputs import Sensor, direction
from winze_fleet.records.results.origin import Origin
from winze_fleet.seismology.network import Network, Ray
from winze_shared.arrays import Floats
from winze_shared.messages import Onset, Phase, Window
from winze_shared.packing import unpack
from winze_shared.response import Response
from winze_shared.times import SECOND, to_ns
from winze_shared.trace import Trace

_BY_LETTER = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
_ACCELEROMETER = re.compile(r"(?<![A-Z0-9])[A-Z]N[ZNE123]$")
"""SEED's codes for one, such as ENZ. A geophone's row must not be taken to cover it."""
_GEOPHONE = re.compile(r"(?<![A-Z0-9])[A-Z][HLP][ZNE123]$")
_SURFACE_M = 5.0
_INTRUDING_SNR = 5.0


@dataclass(frozen=True, eq=False)
class Component:
    trace: Trace
    clipped: bool
    sensor: Sensor | None
    """None when the sensor table has no row for this channel."""
    axis: Floats | None
    """East, north and up of the motion that reads positive; None when unknown."""

    @cached_property
    def response(self) -> Response | None:
        """What turns this channel's counts into m/s, if its amplitudes can be trusted."""
        dead = self.trace.samples.min() == self.trace.samples.max()
        return None if self.clipped or dead or not self.sensor else self.sensor.response

    @property
    def gain(self) -> float | None:
        """A trusted geophone's counts per m/s. An accelerometer has none."""
        response = self.response
        return response.gain if response and response.kind == "geophone" else None


@dataclass(frozen=True, eq=False)
class Recording:
    station: str
    components: tuple[Component, ...]
    ray: Floats
    """From source to station: east, north and up, in metres."""
    rays: dict[Phase, Ray]
    arrival_ns: dict[Phase, int]
    """As picked, or else as predicted."""
    timing_s: dict[Phase, float]
    """The standard error of each."""
    amplification: float
    """2 on a free surface, else 1."""
    own: tuple[Onset, ...] = ()
    others: tuple[Onset, ...] = ()
    """The station's onsets at this event's P and S, and those after its P that are neither."""

    @property
    def distance_m(self) -> float:
        return max(float(np.linalg.norm(self.ray)), 1.0)

    def clear_s(self, phase: Phase) -> float:
        """Return how long a phase has the record to itself, before another source's arrival."""
        start_ns = self.arrival_ns[phase]
        own = max(
            (
                o.amplitude
                for o in self.own
                if o.time_ns >= start_ns - to_ns(3 * self.timing_s[phase])
            ),
            default=0,
        )
        for onset in self.others:
            if onset.snr >= _INTRUDING_SNR and onset.time_ns > start_ns:
                return (onset.time_ns - start_ns) / SECOND - 2 * onset.error_s
            if onset.snr >= _INTRUDING_SNR and onset.amplitude > own:
                return 0.0  # It lies in the coda of something larger.
        return math.inf


def assemble(
    station: str,
    windows: Iterable[Window],
    sensors: Sequence[Sensor],
    origin: Origin,
    network: Network,
    clock_s: float = 0.0,
    onsets: Iterable[Onset] = (),
) -> Recording:
    """Join a station's report windows, and match each channel to its row of `sensors`."""
    ray, rays = network.ray(origin.position, station), network.rays(origin.position, station)
    arrival_ns: dict[Phase, int] = {}
    timing_s: dict[Phase, float] = {}
    for phase in ("P", "S"):
        travel_s = rays[phase].time_s
        arrival_ns[phase] = origin.time_ns + to_ns(travel_s)
        timing_s[phase] = math.hypot(origin.rms_s, origin.velocity_error * travel_s, clock_s)
    for arrival in origin.arrivals:
        # A pick that the origin could not fit is no better than the prediction, unless a
        # warning has put the whole phase aside for its velocity's sake.
        aside = not any(a.used for a in origin.arrivals if a.phase == arrival.phase)
        if arrival.station == station and (arrival.used or aside):
            arrival_ns[arrival.phase], timing_s[arrival.phase] = arrival.time_ns, arrival.error_s

    by_name: dict[str, list[Window]] = {}
    for window in sorted(windows, key=lambda w: (w.start_ns, -w.count)):
        if window.data is not None:
            by_name.setdefault(window.channel, []).append(window)
    joined = [_join(station, parts, arrival_ns["P"]) for parts in by_name.values()]
    components: dict[str, Component] = {}
    # Of several streams from one geophone, the fastest counts.
    for trace, clipped in sorted(
        joined, key=lambda pair: (-round(math.log(pair[0].rate_hz), 2), pair[0].channel)
    ):
        sensor = sensor_of(trace.channel, sensors)
        name = (sensor.channel or trace.channel[-1]) if sensor else trace.channel
        axis = _axis(sensor, trace.channel, alone=len(by_name) == 1)
        components.setdefault(name, Component(trace, clipped, sensor, axis))

    surface, top = sensors[0].surface, network.search.top
    if surface is None:
        surface = top is not None and abs(sensors[0].position.elevation - top) <= _SURFACE_M
    ordered = tuple(components[name] for name in sorted(components))
    own, others = [], []
    for onset in sorted(onsets, key=lambda onset: onset.time_ns):
        slack_ns = {p: to_ns(3 * math.hypot(timing_s[p], onset.error_s)) for p in arrival_ns}
        if any(abs(onset.time_ns - arrival_ns[p]) <= slack_ns[p] for p in arrival_ns):
            own.append(onset)
        elif onset.time_ns > arrival_ns["P"]:
            others.append(onset)
    amplification = 2.0 if surface else 1.0
    return Recording(
        station, ordered, ray, rays, arrival_ns, timing_s, amplification, tuple(own), tuple(others)
    )


def sensor_of(channel: str, sensors: Sequence[Sensor]) -> Sensor | None:
    """Return a channel's row: by name, else the only one with its last letter, else the general."""
    exact = [sensor for sensor in sensors if sensor.channel == channel]
    if _ACCELEROMETER.search(channel):
        sensors = [sensor for sensor in sensors if sensor.kind == "accelerometer"]
    elif _GEOPHONE.search(channel) or any(sensor.kind == "geophone" for sensor in sensors):
        sensors = [sensor for sensor in sensors if sensor.kind == "geophone"]
    alike = [s for s in sensors if s.channel and s.channel[-1].upper() == channel[-1].upper()]
    general = [sensor for sensor in sensors if sensor.channel is None]
    return next(iter(exact or (alike if len(alike) == 1 else general)), None)


def is_misnamed(sensor: Sensor) -> bool:
    """Say whether a row gives a geophone's gain to a channel named as an accelerometer."""
    return bool(sensor.counts_per_m_s and _ACCELEROMETER.search(sensor.channel or ""))


def is_stray(channel: str, sensors: Sequence[Sensor]) -> bool:
    """Say whether a channel seems to be a geophone's, and has no row."""
    return sensor_of(channel, sensors) is None and not _ACCELEROMETER.search(channel)


def _axis(sensor: Sensor | None, channel: str, *, alone: bool) -> Floats | None:
    if sensor is None:
        return None
    if sensor.dip is not None and (sensor.channel or (alone and sensor.dip)):
        return np.array(direction(sensor.azimuth or 0.0, sensor.dip))
    if (angles := _BY_LETTER.get(channel[-1].upper())) is None or sensor.dip:
        return None
    return np.array(direction(angles[0] + (sensor.azimuth or 0.0), angles[1]))


def _join(station: str, windows: list[Window], time_ns: int) -> tuple[Trace, bool]:
    """Return the unbroken stretch that holds a time, or the next one, and whether it clipped."""
    trace, clipped = unpack(station, windows[0]), windows[0].clipped
    for window in windows[1:]:
        later = unpack(station, window)
        skip = round((trace.end_ns - later.start_ns) * later.rate_hz / 1e9)
        if skip >= 0 and math.isclose(later.rate_hz, trace.rate_hz, rel_tol=1e-3):
            trace = replace(trace, samples=np.concatenate([trace.samples, later.samples[skip:]]))
            clipped |= window.clipped
        elif trace.end_ns <= time_ns:
            trace, clipped = later, window.clipped
    return trace, clipped
