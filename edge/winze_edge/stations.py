"""A signal chain for each station on the digitizer, with their faults kept apart."""

import logging
from collections.abc import Callable, Iterable
from functools import partial

from winze_edge.health import Health
from winze_edge.wiring import Wiring
from winze_shared.errors import WinzeError
from winze_shared.messages import ChannelStatus, Trigger
from winze_shared.settings import NodeSettings
from winze_shared.signal.chain import Chain
from winze_shared.trace import Trace

_MAX_REFUSED = 32

log = logging.getLogger(__name__)


class Stations:
    def __init__(self, wiring: Wiring, settings: NodeSettings, health: Health) -> None:
        self._wiring = wiring
        self._settings = settings
        self._health = health
        self._chains: dict[str, Chain] = {}
        self._newest: dict[str, Trace] = {}
        """The last trace fed from each stream, under its station and channel."""
        self._refused: dict[str, float] = {}
        self._failures: set[tuple[str, type]] = set()
        self._past_gaps = 0

    @property
    def gaps(self) -> int:
        return self._past_gaps + sum(chain.gaps for chain in self._chains.values())

    def channels(self) -> tuple[ChannelStatus, ...]:
        return tuple(
            ChannelStatus(
                station=t.station, channel=t.channel, rate_hz=t.rate_hz, latest_ns=t.end_ns
            )
            for t in self._newest.values()
        )

    def feed(self, traces: Iterable[Trace]) -> list[Trigger]:
        """Take a decoder's traces, and return the triggers now complete."""
        triggers: list[Trigger] = []
        batches: dict[str, list[Trace]] = {}
        for raw in traces:
            known = self._newest.get(raw.channel)
            if known and known.rate_hz == raw.rate_hz:
                trace = Trace(known.station, known.channel, raw.start_ns, raw.rate_hz, raw.samples)
            else:
                # A chain judges a new channel by those that it has already been fed.
                triggers += self._feed(batches)
                if (admitted := self._admit(raw)) is None:
                    continue
                trace = admitted
            self._newest[raw.channel] = trace
            batches.setdefault(trace.station, []).append(trace)
        return triggers + self._feed(batches)

    def flush(self) -> list[Trigger]:
        chains = list(self._chains.values())
        return [trigger for chain in chains for trigger in self._contain(chain, chain.flush)]

    def retune(self, settings: NodeSettings, coming: Iterable[Trace] = ()) -> None:
        """Change every chain, or raise WinzeError and change none.

        Settings must suit each rate that the present ones do, also among the `coming` traces.
        """
        rates = {trace.rate_hz: trace for trace in (*self._newest.values(), *coming)}
        for trace in rates.values():
            try:
                Chain(trace.station, self._settings).check(trace)
            except WinzeError:
                continue
            Chain(trace.station, settings).check(trace)
        changed: list[Chain] = []
        try:
            for chain in self._chains.values():
                chain.retune(settings)
                changed.append(chain)
        except WinzeError:
            for chain in changed:
                chain.retune(self._settings)
            raise
        self._settings = settings
        self._refused.clear()  # The new settings may suit them.

    def _admit(self, raw: Trace) -> Trace | None:
        stream = raw.channel
        if self._refused.get(stream) == raw.rate_hz:
            return None
        try:
            station, channel = self._wiring.place(stream)
            trace = Trace(station, channel, raw.start_ns, raw.rate_hz, raw.samples)
            if station not in self._chains:
                self._chains[station] = Chain(station, self._settings)
            self._chains[station].check(trace)
        except WinzeError as error:
            self._newest.pop(stream, None)
            if len(self._refused) < _MAX_REFUSED:
                self._refused[stream] = raw.rate_hz
                self._health.report_fault(f"stream {stream}", f"Stream {stream} is unused: {error}")
            return None
        self._refused.pop(stream, None)
        self._health.set_fault(f"stream {stream}", None)
        log.info("Stream %s is %s %s, at %g sps.", stream, station, channel, raw.rate_hz)
        return trace

    def _feed(self, batches: dict[str, list[Trace]]) -> list[Trigger]:
        """Feed the batches and empty them."""
        triggers: list[Trigger] = []
        for station, batch in batches.items():
            chain = self._chains[station]
            triggers += self._contain(chain, partial(chain.feed, batch))
        batches.clear()
        return triggers

    def _contain(self, chain: Chain, step: Callable[[], list[Trigger]]) -> list[Trigger]:
        try:
            return step()
        except Exception as error:
            if (chain.station, type(error)) not in self._failures:
                self._failures.add((chain.station, type(error)))
                log.exception("The signal chain of %s failed, and starts afresh.", chain.station)
            # The old chain still holds whatever it failed on, and would fail on it for ever.
            self._past_gaps += chain.gaps + 1
            self._chains[chain.station] = Chain(chain.station, self._settings)
            return []
