"""Leads each stream to its station's signal chain, and to the ring."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from winze_edge.health import Health
from winze_edge.inlet import Arrival
from winze_edge.station import Station
from winze_edge.stream import Stream
from winze_edge.wiring import Wiring
from winze_shared.errors import WinzeError
from winze_shared.messages import MAX_CHANNELS, Activity, ChannelStatus, Clock, Trigger
from winze_shared.settings import NodeSettings
from winze_shared.signal.tuning import tune
from winze_shared.times import SECOND
from winze_shared.trace import Trace

_MOST_REFUSED = 32
_MOST_STREAMS = 256

log = logging.getLogger(__name__)


class Stations:
    """Digitizers that share a station share its chain, except one whose time is unknown.

    That one has a chain apart, because its samples cannot be laid beside the others'.
    """

    def __init__(
        self,
        wirings: Mapping[str, Wiring],
        settings: NodeSettings,
        health: Health,
        keep: Callable[[Trace, Clock], None],
    ) -> None:
        """`wirings` are by port, in the order of the configuration."""
        self._wirings = wirings
        self._settings = settings
        self._health = health
        self._keep = keep
        self._feeders = Counter(name for wiring in wirings.values() for name in wiring.stations)
        self._stations: dict[tuple[str, str | None], Station] = {}
        self._streams: dict[tuple[str, str], Stream] = {}
        self._homes: dict[Stream, Station] = {}
        self._refused: dict[tuple[str, str], float] = {}
        self._faulty_ports: set[str] = set()
        self._found: list[Trigger] = []

    @property
    def gaps(self) -> int:
        return sum(station.gaps for station in self._stations.values())

    def channels(self) -> tuple[ChannelStatus, ...]:
        return tuple(s.status(throttled=self._homes[s].throttled) for s in self._streams.values())

    def activity(self) -> Activity:
        stations = self._stations.values()
        return Activity(
            watched_s=sum(station.watched_ns for station in stations) / SECOND,
            triggered_s=sum(station.triggered_ns for station in stations) / SECOND,
        )

    def heard_ports(self) -> frozenset[str]:
        return (
            frozenset(s.port for s in self._streams.values() if not s.silent) - self._faulty_ports
        )

    def unknown_clock(self, port: str) -> Clock | None:
        """Return the clock of a stream that is coming from the port without a known time."""
        for stream in self._streams.values():
            if stream.clock.source == "unknown" and stream.port == port and not stream.silent:
                return None if port in self._faulty_ports else stream.clock
        return None

    def add(self, arrival: Arrival) -> None:
        port, traces, clock = arrival
        for raw in traces:
            stream = self._streams.get((port, raw.channel))
            if stream is None or stream.rate_hz != raw.rate_hz:
                stream = self._admit(port, raw, clock)
            if stream is not None:
                station = self._station_for(stream, clock)
                trace = stream.take(raw, clock, self._settings.picker.clip_counts)
                station.add(stream, trace)
                self._keep(trace, clock)

    def note_port(self, port: str, *, faulty: bool) -> None:
        """Close the open triggers of the stations that no sound port feeds any more."""
        if not faulty:
            self._faulty_ports.discard(port)
            return
        self._faulty_ports.add(port)
        fed = {home for s, home in self._homes.items() if s.port not in self._faulty_ports}
        for station in self._stations.values():
            if station not in fed:
                self._found += station.flush()

    def work(self) -> list[Trigger]:
        """Return the triggers that are complete with what has been added."""
        found, self._found = self._found, []
        return found + [t for station in self._stations.values() for t in station.work()]

    def flush(self) -> list[Trigger]:
        return self.work() + [t for station in self._stations.values() for t in station.flush()]

    def retune(self, settings: NodeSettings, coming: Iterable[Trace] = ()) -> None:
        """Change every chain, or raise WinzeError and change none.

        Settings must suit each rate that the present ones do, also among the `coming` traces.
        """
        for rate_hz in {s.rate_hz for s in self._streams.values()} | {t.rate_hz for t in coming}:
            try:
                tune(self._settings, rate_hz)
            except WinzeError:
                continue
            tune(settings, rate_hz)
        changed: list[Station] = []
        try:
            for station in self._stations.values():
                station.retune(settings)
                changed.append(station)
        except WinzeError:
            for station in changed:
                station.retune(self._settings)
            raise
        self._settings = settings
        self._refused.clear()  # The new settings may suit them.

    def _station_for(self, stream: Stream, clock: Clock) -> Station:
        apart = clock.source == "unknown" and self._feeders[stream.station] > 1
        key = stream.station, stream.port if apart else None
        if key not in self._stations:
            self._stations[key] = Station(stream.station, self._settings)
        station, former = self._stations[key], self._homes.get(stream)
        if station is not former:
            self._homes[stream] = station
            if former and former not in self._homes.values():
                self._found += former.flush()
        return station

    def _admit(self, port: str, raw: Trace, clock: Clock) -> Stream | None:
        key = port, raw.channel
        if self._refused.get(key) == raw.rate_hz:
            return None
        former = self._streams.get(key)
        self._dismiss(key)
        try:
            station, channel = self._place(port, raw.channel)
            tune(self._settings, raw.rate_hz)
        except WinzeError as error:
            self._refuse(key, raw.rate_hz, str(error))
            return None
        self._refused.pop(key, None)
        self._health.set_fault(f"stream {key}", None)
        log.info("Stream %s is %s %s, at %g sps.", raw.channel, station, channel, raw.rate_hz)
        first = Trace(station, channel, raw.start_ns, raw.rate_hz, raw.samples)
        stream = self._streams[key] = Stream(port, first, clock)
        if former:
            stream.clocks = former.clocks  # A trigger at the old rate may still be open.
        return stream

    def _place(self, port: str, name: str) -> tuple[str, str]:
        """Return a new stream's station and channel, or raise WinzeError if it cannot have them."""
        wiring = self._wirings[port]
        place = wiring.place(name)
        clash = f"another stream is named {'.'.join(place)} too; rename one with --stream."
        if name not in wiring.mapped and any(
            place in other.mapped.values() for other in self._wirings.values()
        ):
            raise WinzeError(clash)
        ports = list(self._wirings)
        for key, rival in list(self._streams.items()):
            if (rival.station, rival.channel) == place:
                # By order of listing, so that a name means the same sensor after every start.
                if ports.index(rival.port) <= ports.index(port):
                    raise WinzeError(clash)
                self._found += self._homes[rival].restart()
                self._dismiss(key)
                self._refuse(key, rival.rate_hz, clash)
        stations = [station for station in self._stations.values() if station.name == place[0]]
        if len({place[1]}.union(*(station.streams for station in stations))) > MAX_CHANNELS:
            raise WinzeError(f"{place[0]} has more than {MAX_CHANNELS} channels.")
        if len(self._streams) >= _MOST_STREAMS:
            raise WinzeError(f"the node has more than {_MOST_STREAMS} channels.")
        return place

    def _dismiss(self, key: tuple[str, str]) -> None:
        if key in self._streams:
            del self._homes[self._streams.pop(key)]

    def _refuse(self, key: tuple[str, str], rate_hz: float, reason: str) -> None:
        if len(self._refused) < _MOST_REFUSED:
            self._refused[key] = rate_hz
            fault = f"Stream {key[1]} of {key[0]} is unused: {reason}"
            self._health.report_fault(f"stream {key}", fault)
