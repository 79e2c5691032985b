"""One signal chain, with its faults kept in and its triggers given their clock."""

import logging
from collections.abc import Callable

from msgspec.structs import replace

from winze_edge.clock.dating import worst
from winze_edge.stream import Stream
from winze_edge.throttle import Throttle
from winze_shared.messages import Trigger
from winze_shared.settings import NodeSettings
from winze_shared.signal.chain import Chain
from winze_shared.trace import Trace

log = logging.getLogger(__name__)


class Station:
    def __init__(self, name: str, settings: NodeSettings) -> None:
        self.name = name
        self.streams: dict[str, Stream] = {}
        """All that the chain has been fed, by channel."""
        self.throttled = False
        self._settings = settings
        self._chain = Chain(name, settings)
        self._throttle = Throttle()
        self._waiting: list[Trace] = []
        self._failures: set[type] = set()
        self._past_gaps = self._past_watched_ns = self._past_triggered_ns = 0

    @property
    def gaps(self) -> int:
        return self._past_gaps + self._chain.gaps

    @property
    def watched_ns(self) -> int:
        return self._past_watched_ns + self._chain.watched_ns

    @property
    def triggered_ns(self) -> int:
        return self._past_triggered_ns + self._chain.triggered_ns

    def add(self, stream: Stream, trace: Trace) -> None:
        self.streams[stream.channel] = stream
        self._throttle.hear(trace.start_ns, stream.end_ns)
        self._waiting.append(trace)

    def work(self) -> list[Trigger]:
        """Feed the chain what was added, and return the triggers now complete."""
        waiting, self._waiting = self._waiting, []
        return self._contain(lambda: self._chain.feed(waiting)) if waiting else []

    def flush(self) -> list[Trigger]:
        return self.work() + self._contain(self._chain.flush)

    def restart(self) -> list[Trigger]:
        """Close what is open, and forget the samples held."""
        triggers = self.flush()
        self._renew()
        return triggers

    def retune(self, settings: NodeSettings) -> None:
        self._chain.retune(settings)
        self._settings = settings

    def _contain(self, step: Callable[[], list[Trigger]]) -> list[Trigger]:
        try:
            triggers = step()
        except Exception as error:
            if type(error) not in self._failures:
                self._failures.add(type(error))
                log.exception("The signal chain of %s failed, and starts afresh.", self.name)
            # The old chain still holds whatever it failed on, and would fail on it for ever.
            self._renew()
            return []
        triggers = [self._throttle.pass_on(self._with_clock(trigger)) for trigger in triggers]
        self._throttle.relax()
        if self._throttle.active != self.throttled:
            self.throttled = self._throttle.active
            if self.throttled:
                log.warning("%s chatters; only its strongest triggers keep waveforms.", self.name)
            else:
                log.info("%s no longer chatters.", self.name)
        return triggers

    def _with_clock(self, trigger: Trigger) -> Trigger:
        clocks = [
            self.streams[window.channel].clocks.during(window.start_ns, window.end_ns)
            for window in trigger.windows
        ]
        return replace(trigger, clock=worst(clocks))

    def _renew(self) -> None:
        self._past_gaps += self._chain.gaps + 1
        self._past_watched_ns, self._past_triggered_ns = self.watched_ns, self.triggered_ns
        self._chain = Chain(self.name, self._settings)
