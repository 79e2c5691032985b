"""One stream of one digitizer, and what the node knows of its state."""

import time

from winze_edge.clock_history import ClockHistory
from winze_edge.noise import NoiseWatch
from winze_shared.messages import ChannelStatus, Clock
from winze_shared.trace import Trace

_LEAST_SILENCE_S = 10.0
_SILENCE_SAMPLES = 3000


class Stream:
    def __init__(self, port: str, first: Trace, clock: Clock) -> None:
        self.port = port
        self.station, self.channel, self.rate_hz = first.station, first.channel, first.rate_hz
        self.end_ns = first.start_ns
        self.clock = clock
        self.clocks = ClockHistory()
        self._watch = NoiseWatch(first.rate_hz)
        self._heard_s = time.monotonic()

    def take(self, raw: Trace, clock: Clock, clip_counts: float | None) -> Trace:
        """Return a decoder's trace under its station and channel."""
        trace = Trace(self.station, self.channel, raw.start_ns, raw.rate_hz, raw.samples)
        self.end_ns, self.clock = trace.end_ns, clock
        self.clocks.add(trace, self.end_ns, clock)
        self._watch.add(trace.samples, clip_counts)
        self._heard_s = time.monotonic()
        return trace

    @property
    def silent(self) -> bool:
        limit_s = max(_LEAST_SILENCE_S, _SILENCE_SAMPLES / self.rate_hz)
        return time.monotonic() - self._heard_s > limit_s

    def status(self, *, throttled: bool) -> ChannelStatus:
        silent = self.silent
        noise = None if silent else self._watch.noise
        return ChannelStatus(
            station=self.station,
            channel=self.channel,
            rate_hz=self.rate_hz,
            latest_ns=self.end_ns,
            clock=self.clock,
            noise=noise.rms if noise else None,
            noise_frequency_hz=noise.frequency_hz if noise else (),
            noise_spectrum=noise.density if noise else (),
            dead=silent or self._watch.flat,
            clipped=self._watch.clipped and not silent,
            throttled=throttled,
        )
