"""The digitizer's end of GCF, for the emulator."""

import heapq
from collections import deque
from collections.abc import Iterable

from winze_edge.digitizers.gcf import blocks
from winze_edge.digitizers.gcf.frames import ACK, NAK, REPLY_BYTES, SEQUENCES, Frame
from winze_shared.trace import Trace


class GcfSender:
    """Sends blocks in the order in which they fill, and goes back up to 255 of them on a NAK."""

    def __init__(self, traces: Iterable[Trace]) -> None:
        self.heard = False
        self.waiting = False
        self._blocks = heapq.merge(*map(blocks.split, traces), key=lambda block: block.end_ns)
        self._coming = next(self._blocks, None)
        self._sent: deque[tuple[int, Frame]] = deque(maxlen=SEQUENCES - 1)
        self._count = 0
        self._behind = 0
        """How many of the newest frames are to be sent again."""
        self._unacknowledged = 0
        self._replies = bytearray()

    def due_ns(self) -> int | None:
        if self._behind:
            return self._sent[-self._behind][0]
        return self._coming.end_ns if self._coming else None

    def send(self) -> bytes:
        if not self._behind and self._coming:
            frame = Frame(self._count % SEQUENCES, blocks.encode(self._coming))
            self._sent.append((self._coming.end_ns, frame))
            self._coming = next(self._blocks, None)
            self._count += 1
            self._behind = 1
            self._unacknowledged = min(self._unacknowledged + 1, len(self._sent))
        self._behind -= 1
        self.waiting = True
        return self._sent[-1 - self._behind][1].to_bytes()

    def hear(self, data: bytes) -> None:
        replies = self._replies
        replies += data
        while replies:
            if replies[0] not in (ACK, NAK) or not self._sent:
                del replies[0]
            elif len(replies) < REPLY_BYTES:
                return
            else:
                self._obey(bytes(replies[:REPLY_BYTES]))
                del replies[:REPLY_BYTES]

    def time_out(self) -> None:
        self._replies.clear()
        if self.heard:
            self.waiting = False
        else:
            self.greet()

    def greet(self) -> None:
        self._replies.clear()
        self._behind = self._unacknowledged
        self.heard = self.waiting = False

    def _obey(self, reply: bytes) -> None:
        if reply[0] == NAK:
            back = (self._count - reply[2]) % SEQUENCES
            # Asked for a block that it does not hold, it repeats its last.
            self._behind = back if 0 < back <= len(self._sent) else self._behind + self.waiting
            self._unacknowledged = max(self._unacknowledged, self._behind)
            self.heard, self.waiting = True, False
        elif self._behind < len(self._sent) and reply == self._sent[-1 - self._behind][1].ack():
            self._unacknowledged = self._behind
            self.heard, self.waiting = True, False
