"""A digitizer's count, carried to UTC."""

from dataclasses import dataclass
from typing import Literal

from winze_edge.clock.envelope import Envelope
from winze_edge.clock.host import HostTime
from winze_edge.clock.pulse import PulseFit
from winze_shared.messages import Clock
from winze_shared.times import SECOND, to_ns

_SLEW_SAMPLES = 0.4
"""Half a sample between two blocks would be read as a gap."""
_SLEW_BLOCKS = 50
_MOST_BOUND_S = 1.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Block:
    stream: str
    x_s: float
    """The time of its first sample by the digitizer's own count."""
    count: int
    rate_hz: float
    wire_s: float
    """How long it was on the line, after its last sample was taken."""
    delay_s: float = 0.0
    slack_s: float = 0.0
    """How long the digitizer may keep every block, after its last sample was taken."""
    pulse_x_s: float | None = None


class CounterClock:
    """Good for one unbroken count. The fit is on the steady clock, so a step cannot bend it."""

    def __init__(self, tolerance: float, latency_s: float, hold_s: float, *, exact: bool) -> None:
        self._latency_s, self._hold_s = latency_s, hold_s
        self._envelope = Envelope(tolerance, exact=exact)
        self._pulse = PulseFit(tolerance)
        self._zero_ns: int | None = None
        self._ends: dict[str, tuple[float, int]] = {}

    def date(self, block: Block, now: HostTime) -> tuple[int, Clock]:
        """Return the time of the block's first sample, and how good the block's times are."""
        if self._zero_ns is None:
            self._zero_ns = now.steady_ns - to_ns(block.x_s)
        arrived_s = (now.steady_ns - self._zero_ns) / SECOND
        length_s = block.count / block.rate_hz
        last_s = block.x_s + length_s - 1 / block.rate_hz
        late_s = arrived_s - block.wire_s - self._latency_s - last_s
        self._envelope.add(last_s, late_s, follows=self._end_before(block) is not None)

        def by_host(x_s: float) -> int:
            return now.utc_ns + to_ns(x_s + self._envelope.at(x_s) - arrived_s)

        # The least latency cannot be seen in arrivals. It may be anything up to twice that assumed.
        bound_s = now.bound_s
        if bound_s is not None:
            bound_s += self._latency_s + self._hold_s + block.slack_s
            bound_s += self._envelope.bound_s(last_s)
        if block.pulse_x_s is not None:
            self._pulse.add(block.pulse_x_s, by_host(block.pulse_x_s), bound_s)

        pulse_s = self._pulse.bound_s(last_s)
        by_pulse = pulse_s is not None and (bound_s is None or pulse_s < bound_s)
        time_of = self._pulse.time_ns if by_pulse else by_host
        first_ns = time_of(block.x_s)
        start_ns = self._smoothed(block, first_ns - to_ns(block.delay_s))
        if (bound_s := pulse_s if by_pulse else bound_s) is None:
            return start_ns, Clock(source="unknown", note=now.note)
        # Later samples are dated at the nominal rate, and some of a correction may still be owed.
        bound_s += abs((time_of(block.x_s + length_s) - first_ns) / SECOND - length_s)
        bound_s += abs((start_ns - first_ns) / SECOND + block.delay_s)
        if bound_s > _MOST_BOUND_S:
            return start_ns, Clock(
                source="unknown", note="The samples are not yet arriving steadily."
            )
        source: Literal["pulse", "host"] = "pulse" if by_pulse else "host"
        return start_ns, Clock(source=source, bound_s=bound_s, note=self._pulse.complaint)

    def _end_before(self, block: Block) -> int | None:
        """Return the end given to the stream's last block, if this one follows on from it."""
        end_s, end_ns = self._ends.get(block.stream, (-1e18, 0))
        return end_ns if abs(block.x_s - end_s) < 0.5 / block.rate_hz else None

    def _smoothed(self, block: Block, wanted_ns: int) -> int:
        """Work off a small correction over several blocks; make a large one at once."""
        start_ns = wanted_ns
        end_ns = self._end_before(block)
        most_ns = to_ns(_SLEW_SAMPLES / block.rate_hz)
        if end_ns is not None and abs(wanted_ns - end_ns) < _SLEW_BLOCKS * most_ns:
            start_ns = min(max(wanted_ns, end_ns - most_ns), end_ns + most_ns)
        length_s = block.count / block.rate_hz
        self._ends[block.stream] = block.x_s + length_s, start_ns + to_ns(length_s)
        return start_ns
