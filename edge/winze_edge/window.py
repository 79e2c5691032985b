"""Which of the outbox's reports to send next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from winze_edge.outbox import Entry, Outbox

MAX_REPORTS = 16
MAX_BYTES = 256 * 1024
FIRST_WAIT_S = 2.0
LONGEST_WAIT_S = 10.0
_REMEMBERED_WAITS = 1000


@dataclass(frozen=True, slots=True)
class _Flight:
    size_bytes: int
    sent_s: float
    wait_s: float


class Window:
    """The reports in flight.

    One whose receipt is overdue gives up its place. Reports never sent go first, and
    repeats take turns in half of the window, so no report can keep the others waiting.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._flights: dict[int, _Flight] = {}
        self._waits_s: dict[int, float] = {}
        self._newest = 0
        self._last_repeat = 0

    def land(self, sequences: Iterable[int]) -> None:
        for sequence in sequences:
            self._flights.pop(sequence, None)
            self._waits_s.pop(sequence, None)

    def due(self, now_s: float) -> Iterator[Entry]:
        """Yield the entries to send now; each is in flight from then on."""
        for sequence, flight in list(self._flights.items()):
            if now_s >= flight.sent_s + flight.wait_s:
                del self._flights[sequence]
                if len(self._waits_s) < _REMEMBERED_WAITS:
                    self._waits_s[sequence] = min(2 * flight.wait_s, LONGEST_WAIT_S)
        if not self._outbox.backlog:
            return

        for entry in self._outbox.after(self._newest, MAX_REPORTS):
            if not self._has_room(entry, share=1):
                return
            self._newest = entry.sequence
            self._flights[entry.sequence] = _Flight(entry.size_bytes, now_s, FIRST_WAIT_S)
            yield entry

        onward = self._outbox.after(self._last_repeat, MAX_REPORTS)
        if len(onward) < MAX_REPORTS:
            onward += self._outbox.after(0, MAX_REPORTS)
        for entry in onward:
            if entry.sequence in self._flights or entry.sequence > self._newest:
                continue
            if not self._has_room(entry, share=0.5):
                return
            self._last_repeat = entry.sequence
            wait_s = self._waits_s.pop(entry.sequence, LONGEST_WAIT_S)
            self._flights[entry.sequence] = _Flight(entry.size_bytes, now_s, wait_s)
            yield entry

    def _has_room(self, entry: Entry, share: float) -> bool:
        size_bytes = entry.size_bytes + sum(flight.size_bytes for flight in self._flights.values())
        # A report larger than the whole window travels alone.
        return not self._flights or (
            len(self._flights) < share * MAX_REPORTS and size_bytes <= share * MAX_BYTES
        )
