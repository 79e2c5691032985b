"""Leap seconds. Winze's time has none, so their samples are dropped and all others keep theirs."""

import logging
from dataclasses import replace
from datetime import date, timedelta

from winze_shared.times import SECOND, format_time
from winze_shared.trace import Trace

_DAY_NS = 86_400 * SECOND
_MOST_STREAMS = 64

log = logging.getLogger(__name__)


class LeapSeconds:
    """A block that runs through a leap second does not say so: only the next one's start does.

    So samples past a midnight that may have one wait for their stream's next block.
    """

    def __init__(self) -> None:
        self._held: dict[str, Trace] = {}

    def mend(self, trace: Trace, *, in_leap_second: bool) -> list[Trace]:
        traces = []
        if held := self._held.pop(trace.channel, None):
            leapt = in_leap_second or held.end_ns - trace.start_ns == SECOND
            traces += _after_leap(held) if leapt else [held]
        if in_leap_second:
            return traces + _after_leap(trace)
        midnight_ns = (trace.start_ns // _DAY_NS + 1) * _DAY_NS
        if trace.end_ns > midnight_ns and _may_leap(midnight_ns):
            late = trace.between(midnight_ns, trace.end_ns)
            if len(late.samples) and len(self._held) < _MOST_STREAMS:
                self._held[trace.channel] = late
                trace = trace.between(trace.start_ns, midnight_ns)
        return [*traces, trace]

    def finish(self) -> list[Trace]:
        traces, self._held = list(self._held.values()), {}
        return traces


def _may_leap(midnight_ns: int) -> bool:
    day = date(1970, 1, 1) + timedelta(days=midnight_ns // _DAY_NS)
    return (day.month, day.day) in ((1, 1), (7, 1))


def _after_leap(trace: Trace) -> list[Trace]:
    """Take a trace dated as if the leap second were the day's first, and keep what follows it."""
    midnight_ns = trace.start_ns // _DAY_NS * _DAY_NS
    rest = replace(trace, start_ns=trace.start_ns - SECOND).between(midnight_ns, trace.end_ns)
    log.warning(
        "%s: %d samples in the leap second before %s are dropped.",
        *(trace.channel, len(trace.samples) - len(rest.samples), format_time(midnight_ns)),
    )
    return [rest] if len(rest.samples) else []
