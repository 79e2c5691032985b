"""From what a decoder gives to dated traces, each batch with the quality of its time."""

from dataclasses import dataclass
from typing import Literal

from winze_edge.clock.counter import Block, CounterClock
from winze_edge.clock.host import HostTime
from winze_edge.digitizers.interface import Counted, Decoded
from winze_shared.messages import Clock
from winze_shared.times import SECOND
from winze_shared.trace import Trace

Trust = Literal["digitizer", "host"]

USB_LATENCY_S = 0.001
_CRYSTAL = 2e-4
_MOST_STREAMS = 256
_LOCKED_S = 1e-4
_LOCKED = Clock(source="digitizer", bound_s=_LOCKED_S)
_UNSTATED = Clock(source="digitizer")
_UNLOCKED = Clock(
    source="unknown",
    note="The digitizer says that its clock is not locked; give it a signal, or use --clock host.",
)


@dataclass(frozen=True, slots=True)
class Dated:
    traces: tuple[Trace, ...]
    """As in `Decoded`: no station yet, and a stream ID for a channel."""
    clock: Clock


class Dater:
    """One for each digitizer.

    Numbered samples are dated by the host or the pulse. Dated ones keep their times, unless
    `trust` is "host": the digitizer's own clock then only serves to number them.
    """

    def __init__(
        self,
        *,
        trust: Trust = "digitizer",
        baud: int | None,
        latency_s: float = USB_LATENCY_S,
        hold_s: float = 0.0,
    ) -> None:
        """`baud` is None where the line's speed adds no delay: UDP, native USB or an emulator.

        `hold_s` is how long an adapter's timer may hold bytes back. Frames can keep step with
        that timer for minutes, and then none of them is early.
        """
        self._trust, self._hold_s = trust, hold_s
        self._byte_s, self._latency_s = 10 / baud if baud else 0.0, latency_s
        self._run: tuple[int, float] | None = None
        self._counter = self._redater = CounterClock(_CRYSTAL, latency_s, hold_s, exact=True)
        self._zero_ns: int | None = None
        self._ends_ns: dict[str, int] = {}
        self._own = _UNSTATED

    def date(self, decoded: Decoded, now: HostTime) -> list[Dated]:
        """Date what one read brought. `now` must be read straight after that read."""
        if decoded.locked is not None:
            self._own = _LOCKED if decoded.locked else _UNLOCKED
        dated = [self._date_counted(counted, now) for counted in decoded.counted]
        if decoded.traces and self._trust == "digitizer":
            dated.append(Dated(decoded.traces, self._own))
        elif decoded.traces:
            sizes = decoded.wire_bytes or (0,) * len(decoded.traces)
            sized = zip(decoded.traces, sizes, strict=True)
            dated += [self._redate(trace, wire_bytes, now) for trace, wire_bytes in sized]
        return dated

    def _date_counted(self, counted: Counted, now: HostTime) -> Dated:
        rate_hz = counted.rate_hz
        if self._run != (counted.run, rate_hz):
            self._run = counted.run, rate_hz
            self._counter = CounterClock(
                counted.rate_tolerance, self._latency_s, self._hold_s, exact=counted.exact
            )
        block = Block(
            stream="",
            x_s=counted.first / rate_hz,
            count=counted.samples.shape[1],
            rate_hz=rate_hz,
            wire_s=counted.wire_bytes * self._byte_s,
            delay_s=counted.delay_s,
            pulse_x_s=None if counted.pulse is None else counted.pulse / rate_hz,
        )
        start_ns, clock = self._counter.date(block, now)
        rows = zip(counted.streams, counted.samples, strict=True)
        return Dated(tuple(Trace("", name, start_ns, rate_hz, row) for name, row in rows), clock)

    def _redate(self, trace: Trace, wire_bytes: int, now: HostTime) -> Dated:
        set_back = trace.time_of(0.5) < self._ends_ns.get(trace.channel, 0)
        if self._zero_ns is None or set_back or len(self._ends_ns) > _MOST_STREAMS:
            self._zero_ns, self._ends_ns = trace.start_ns, {}
            self._redater = CounterClock(_CRYSTAL, self._latency_s, self._hold_s, exact=True)
        self._ends_ns[trace.channel] = trace.end_ns
        block = Block(
            stream=trace.channel,
            x_s=(trace.start_ns - self._zero_ns) / SECOND,
            count=len(trace.samples),
            rate_hz=trace.rate_hz,
            wire_s=wire_bytes * self._byte_s,
            # A block may be held until it ends, which is one period after its last sample.
            slack_s=1 / trace.rate_hz,
        )
        start_ns, clock = self._redater.date(block, now)
        return Dated((Trace("", trace.channel, start_ns, trace.rate_hz, trace.samples),), clock)


def worst(clocks: list[Clock]) -> Clock:
    """Return the clock that a report spanning all of these must state."""
    return max(clocks, key=lambda clock: clock.doubt)
