"""A station's whole signal chain: samples in, triggers with onsets and spectra out."""

import logging
from collections.abc import Iterable

from winze_shared.errors import WinzeError
from winze_shared.messages import MAX_CHANNELS, Trigger
from winze_shared.settings import NodeSettings
from winze_shared.signal.channel import Burst, Channel
from winze_shared.signal.describe import describe
from winze_shared.signal.tuning import Tuning, tune
from winze_shared.times import format_time, to_ns
from winze_shared.trace import Trace

# A digitizer sends its channels in turn, in blocks of up to 1000 samples.
_LAG_SAMPLES = 4000
_LEAST_LAG_S = 3.0
_BATCH_SAMPLES = 1000
"""Filtering costs more by the call than by the sample, so samples wait for company."""

log = logging.getLogger(__name__)


class Chain:
    """Turns one station's samples into triggers, the same however they are cut into chunks.

    A trigger starts when any channel's does, and runs until all have been quiet for the
    longest S-P time. A channel that falls far behind the others is not waited for.
    """

    def __init__(self, station: str, settings: NodeSettings) -> None:
        self.station = station
        self.gaps = 0
        """How many times a channel's samples have not followed on from its last."""
        self.watched_ns = 0
        """How long a stretch of samples it has judged."""
        self._reported_ns = self._open_ns = 0
        self._soonest_ns = 0
        """No trigger can be complete before the samples have passed this time."""
        self._lag_ns = 0
        """How far a channel may fall behind the others."""
        self._settings = settings
        self._channels: dict[str, Channel] = {}
        self._bursts: list[Burst] = []
        self._began_ns: int | None = None
        self._done_ns = self._closed_ns = self._forgotten_ns = 0

    @property
    def triggered_ns(self) -> int:
        """How much of `watched_ns` lies in triggers, with the wait for S after each."""
        return self._reported_ns + self._open_ns

    def feed(self, traces: Iterable[Trace]) -> list[Trigger]:
        """Take the next samples of any channels, and return the triggers now complete.

        Each trace must have passed `check`.
        """
        triggers: list[Trigger] = []
        for trace in traces:
            if len(trace.samples):
                triggers += self._take(trace)
        if not self._watch():
            return triggers
        settled_ns = self._settled_ns([c.watched_ns for c in self._channels.values()])
        if settled_ns > self._closed_ns:
            self.watched_ns += max(settled_ns - (self._closed_ns or self._began_ns or 0), 0)
            self._closed_ns = settled_ns
            triggers += self._close(settled_ns)
        return triggers

    def check(self, trace: Trace) -> None:
        """Raise WinzeError if the chain cannot work on this channel."""
        channel = self._channels.get(trace.channel)
        if channel is None and len(self._channels) >= MAX_CHANNELS:
            raise WinzeError(f"{self.station} has more than {MAX_CHANNELS} channels.")
        if channel is None or channel.tuning.rate_hz != trace.rate_hz:
            tune(self._settings, trace.rate_hz)

    def flush(self) -> list[Trigger]:
        """Close and return whatever is still open, as when data end. Feeding may go on."""
        for channel in self._channels.values():
            channel.watch(self._bursts)
        return self._close(None)

    def retune(self, settings: NodeSettings) -> None:
        """Go on under new settings without losing a sample, or raise and change nothing."""
        tunings = {name: tune(settings, c.tuning.rate_hz) for name, c in self._channels.items()}
        self._settings, self._soonest_ns = settings, 0
        for name, channel in self._channels.items():
            channel.retune(tunings[name], self._bursts)

    def _take(self, trace: Trace) -> list[Trigger]:
        triggers: list[Trigger] = []
        channel = self._channels.get(trace.channel)
        if channel and (
            channel.tuning.rate_hz != trace.rate_hz
            or trace.start_ns < channel.end_ns - self._lag_ns
        ):
            # The digitizer was set anew or its clock went back: nothing held still applies.
            triggers = self.flush()
            self.gaps += 1
            self._channels.clear()
            self._began_ns, channel = None, None
            self._done_ns = self._closed_ns = self._forgotten_ns = self._soonest_ns = 0
        if channel is None:
            channel = self._channels[trace.channel] = Channel(tune(self._settings, trace.rate_hz))
            slowest = min(one.tuning.rate_hz for one in self._channels.values())
            self._lag_ns = to_ns(max(_LEAST_LAG_S, _LAG_SAMPLES / slowest))
        if self._began_ns is None:
            self._began_ns = trace.start_ns
        self.gaps += channel.append(trace, self._bursts)
        return triggers

    def _watch(self) -> bool:
        """Run the trigger if one may be complete or enough samples wait, and say whether it ran."""
        channels = list(self._channels.values())
        if not channels:
            return False
        reached_ns = self._settled_ns([channel.end_ns for channel in channels])
        if reached_ns > self._soonest_ns:
            while due := [c for c in channels if c.waiting and c.watched_ns < reached_ns]:
                Channel.watch_together(due, min(channel.waiting for channel in due), self._bursts)
            for channel in channels:
                if channel.waiting >= 2 * _batch(channel):
                    channel.watch(self._bursts)
            return True
        due = [channel for channel in channels if channel.waiting >= _batch(channel)]
        if not due:
            return False
        count = min(channel.waiting for channel in due)
        if len(due) < len(channels) and all(c.waiting < 3 * _batch(c) for c in due):
            return False  # The others are probably just behind, and together is cheaper.
        Channel.watch_together(due, count, self._bursts)
        abandoned = max(channel.end_ns for channel in due) - self._lag_ns
        for channel in channels:
            if channel.waiting >= 2 * _batch(channel) or channel.watched_ns < abandoned:
                channel.watch(self._bursts)
        return True

    def _tuning(self) -> Tuning:
        return max((c.tuning for c in self._channels.values()), key=lambda t: t.rate_hz)

    def _settled_ns(self, watched: list[int]) -> int:
        """Return the time up to which channels that have come so far have no more to say."""
        abandoned = max(watched) - self._lag_ns
        if max(watched) < (self._began_ns or 0) + self._lag_ns // 3:
            return 0  # Channels not yet heard from may still begin.
        return max(min(watched), abandoned)

    def _close(self, settled_ns: int | None) -> list[Trigger]:
        """Return the triggers whose windows end before `settled_ns`; with None, all."""
        if not self._channels:
            return []
        tuning = self._tuning()
        margin, longest = to_ns(tuning.margin_s), to_ns(tuning.longest_s)
        # Onsets too near a window's edge cannot be timed; the neighbouring window owns them.
        reach = margin * 4 // 5
        channels = [channel for _, channel in sorted(self._channels.items())]
        triggers: list[Trigger] = []
        self._open_ns, self._soonest_ns = 0, (settled_ns or 0) + margin
        while span := self._next_span(margin, longest):
            end_ns = min(span.off_ns, span.on_ns + longest) + margin
            if settled_ns is not None and end_ns >= settled_ns:
                self._open_ns = max(settled_ns - span.on_ns, 0)
                self._soonest_ns = min(self._soonest_ns, end_ns)
                break
            cuts = [channel.cut(span.on_ns - margin, end_ns, span.on_ns) for channel in channels]
            traces = {cut: c.tuning for cut, c in zip(cuts, channels, strict=True) if cut}
            # A gap ends the trigger, and what follows the gap makes the next one.
            ends = [trace.end_ns for trace in traces if trace.end_ns > span.on_ns]
            until_ns = min(span.off_ns + reach, span.on_ns + longest, *ends)
            if traces:
                owned = max(span.on_ns - reach, self._done_ns), until_ns
                burst = Burst(span.on_ns, min(span.off_ns, until_ns))
                try:
                    triggers.append(describe(traces, burst, owned))
                except Exception:
                    log.exception(
                        "%s lost its trigger at %s.", self.station, format_time(span.on_ns)
                    )
            self._done_ns = until_ns
            self._reported_ns += max(until_ns - span.on_ns, 0)
        if settled_ns and settled_ns > self._forgotten_ns + longest // 2:
            self._forgotten_ns = settled_ns
            for channel in channels:
                channel.forget(settled_ns - longest - 3 * margin)
        return triggers

    def _next_span(self, margin: int, longest: int) -> Burst | None:
        """Return the first stretch not yet reported in which bursts follow within the margin."""
        self._bursts = [burst for burst in self._bursts if burst.off_ns > self._done_ns]
        running = [burst for channel in self._channels.values() for burst in channel.running()]
        bursts = sorted(burst for burst in self._bursts + running if burst.off_ns > self._done_ns)
        if not bursts:
            return None
        on_ns = off_ns = max(bursts[0].on_ns, self._done_ns)
        for burst in bursts:
            if burst.on_ns >= min(off_ns + margin, on_ns + longest):
                break
            off_ns = max(off_ns, burst.off_ns)
        return Burst(on_ns, off_ns)


def _batch(channel: Channel) -> float:
    return min(_BATCH_SAMPLES, channel.tuning.rate_hz)
