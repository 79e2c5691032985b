"""Spares the link the waveforms of a station that hardly stops triggering, as beside a drill."""

import statistics
from collections import deque
from typing import NamedTuple

from winze_edge.strength import strength
from winze_shared.messages import Trigger
from winze_shared.packing import without_waveforms
from winze_shared.times import SECOND

SPAN_NS = 300 * SECOND
_ON_SHARE = 0.5
_OFF_SHARE = 0.3
_STANDS_OUT = 3.0
"""Times the median strength of the recent triggers."""


class _Past(NamedTuple):
    on_ns: int
    off_ns: int
    strength: float


class Throttle:
    """Runs on the samples' own time, so the speed at which they come makes no difference."""

    def __init__(self) -> None:
        self.active = False
        self._recent: deque[_Past] = deque()
        self._busy_ns = 0
        self._began_ns: int | None = None
        self._now_ns = 0

    def hear(self, start_ns: int, end_ns: int) -> None:
        """Note a run of samples. A leap in time starts the count afresh."""
        if self._began_ns is None or abs(start_ns - self._now_ns) > SPAN_NS:
            self._restart(start_ns)
        self._now_ns = end_ns

    def pass_on(self, trigger: Trigger) -> Trigger:
        """Return the trigger, without its waveforms if it is one of the chatter."""
        if self._recent and trigger.on_ns < self._recent[-1].on_ns:
            self._restart(trigger.on_ns)
        self._forget(trigger.on_ns)
        watched = self._began_ns is not None and trigger.on_ns - self._began_ns >= SPAN_NS
        if watched and self._busy_ns > _ON_SHARE * SPAN_NS:
            self.active = True
        own = strength(trigger)
        chatter = self.active and own <= _STANDS_OUT * statistics.median(
            past.strength for past in self._recent
        )
        self._recent.append(_Past(trigger.on_ns, trigger.off_ns, own))
        self._busy_ns += trigger.off_ns - trigger.on_ns
        return without_waveforms(trigger) if chatter else trigger

    def relax(self) -> None:
        """Let go if the samples heard since the last trigger have been quiet for long enough."""
        if self.active:
            since_ns = self._now_ns - SPAN_NS
            busy_ns = sum(p.off_ns - p.on_ns for p in self._recent if p.off_ns > since_ns)
            self.active = busy_ns >= _OFF_SHARE * SPAN_NS

    def _forget(self, now_ns: int) -> None:
        while self._recent and self._recent[0].off_ns <= now_ns - SPAN_NS:
            past = self._recent.popleft()
            self._busy_ns -= past.off_ns - past.on_ns
        if self._busy_ns < _OFF_SHARE * SPAN_NS:
            self.active = False

    def _restart(self, time_ns: int) -> None:
        self._recent.clear()
        self.active, self._busy_ns, self._began_ns = False, 0, time_ns
