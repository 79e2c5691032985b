"""Which of the outbox's reports to send next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from winze_edge.outbox.store import Entry, Outbox

MAX_REPORTS = 16
MAX_BYTES = 256 * 1024
FIRST_WAIT_S = 2.0
LONGEST_WAIT_S = 10.0
_LIVE_REPORTS = 64
"""If more than these wait to be sent for the first time, the older ones are backlog."""
_REMEMBERED_WAITS = 1000


@dataclass(frozen=True, slots=True)
class _Flight:
    size_bytes: int
    sent_s: float
    wait_s: float


@dataclass(frozen=True)
class _Lane:
    most_reports: int
    most_bytes: int
    flights: dict[int, _Flight] = field(default_factory=dict)

    def has_room(self, entry: Entry) -> bool:
        size_bytes = entry.size_bytes + sum(flight.size_bytes for flight in self.flights.values())
        # A report larger than the whole lane travels alone.
        return not self.flights or (
            len(self.flights) < self.most_reports and size_bytes <= self.most_bytes
        )


class Window:
    """The reports in flight on one connection, in two lanes that cannot block each other.

    Reports made since the connection go first, in the wider lane. Older ones and repeats take
    turns in the other. One whose receipt is overdue gives up its place.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._live = _Lane(MAX_REPORTS, MAX_BYTES)
        self._backlog = _Lane(MAX_REPORTS // 2, MAX_BYTES // 2)
        self._waits_s: dict[int, float] = {}
        self._usual_wait_s = FIRST_WAIT_S
        self._newest = outbox.tally.last_sequence
        self._turn = 0

    def land(self, sequences: Iterable[int]) -> None:
        self._usual_wait_s = FIRST_WAIT_S
        for sequence in sequences:
            self._live.flights.pop(sequence, None)
            self._backlog.flights.pop(sequence, None)
            self._waits_s.pop(sequence, None)

    def due(self, now_s: float) -> Iterator[Entry]:
        """Yield the entries to send now; each is in flight from then on."""
        for lane in self._live, self._backlog:
            self._expire(lane, now_s)
        tally = self._outbox.tally
        self._newest = max(self._newest, tally.last_sequence - _LIVE_REPORTS)
        if tally.last_sequence > self._newest:
            yield from self._due_live(now_s)
        if tally.backlog and len(self._backlog.flights) < self._backlog.most_reports:
            yield from self._due_backlog(now_s)

    def _expire(self, lane: _Lane, now_s: float) -> None:
        for sequence, flight in list(lane.flights.items()):
            if now_s >= flight.sent_s + flight.wait_s:
                del lane.flights[sequence]
                self._usual_wait_s = LONGEST_WAIT_S
                if len(self._waits_s) < _REMEMBERED_WAITS:
                    self._waits_s[sequence] = min(2 * flight.wait_s, LONGEST_WAIT_S)

    def _due_live(self, now_s: float) -> Iterator[Entry]:
        for entry in self._outbox.after(self._newest, MAX_REPORTS):
            if not self._live.has_room(entry):
                return
            self._newest = entry.sequence
            self._live.flights[entry.sequence] = _Flight(entry.size_bytes, now_s, FIRST_WAIT_S)
            yield entry

    def _due_backlog(self, now_s: float) -> Iterator[Entry]:
        # Enough to see past all that can be in flight.
        most = 2 * MAX_REPORTS
        onward = [e for e in self._outbox.after(self._turn, most) if e.sequence <= self._newest]
        if len(onward) < most:
            onward += [e for e in self._outbox.after(0, most) if e.sequence <= self._turn]
        for entry in onward:
            if entry.sequence in self._live.flights or entry.sequence in self._backlog.flights:
                continue
            if not self._backlog.has_room(entry):
                return
            self._turn = entry.sequence
            wait_s = self._waits_s.pop(entry.sequence, self._usual_wait_s)
            self._backlog.flights[entry.sequence] = _Flight(entry.size_bytes, now_s, wait_s)
            yield entry
