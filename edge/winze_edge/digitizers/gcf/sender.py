"""The digitizer's end of GCF, for the emulator."""

import heapq
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from winze_edge.digitizers.gcf import blocks
from winze_edge.digitizers.gcf.frames import ACK, NAK, REPLY_BYTES, SEQUENCES, Frame
from winze_shared.trace import Trace


@dataclass(frozen=True, kw_only=True)
class Habits:
    """What the format leaves open, or no source confirms. The defaults are the likely reading."""

    repeats: Literal["onward", "one", "last"] = "onward"
    """On a NAK: all from the block asked for, that block alone, or just the one last sent."""
    when_gone: Literal["last", "oldest", "nothing"] = "last"
    """What it repeats when it does not hold the block asked for."""
    depth: int = SEQUENCES - 1
    retries: int | None = None
    """How many NAKs in a row it obeys."""
    checks_stream: bool = False
    """Whether it ignores a NAK that does not name the stream of the block last sent."""
    narrow: bool = True
    """Whether 24-bit samples take the three-byte form."""


LIKELY = Habits()


class GcfSender:
    """Sends blocks in the order in which they fill, and goes back on a NAK."""

    def __init__(self, traces: Iterable[Trace], habits: Habits = LIKELY) -> None:
        self._habits = habits
        self.heard = False
        self.waiting = False
        self._blocks = heapq.merge(*map(blocks.split, traces), key=lambda block: block.end_ns)
        self._coming = next(self._blocks, None)
        self._sent: deque[tuple[int, Frame]] = deque(maxlen=habits.depth)
        self._count = 0
        self._behind = 0
        """How many of the newest frames are to be sent again."""
        self._unacknowledged = 0
        self._last: Frame | None = None
        self._alone = False
        """Whether the next repeat is the only one."""
        self._naks = 0
        self._replies = bytearray()

    def due_ns(self) -> int | None:
        if self._behind:
            return self._sent[-self._behind][0]
        return self._coming.end_ns if self._coming else None

    def send(self) -> bytes:
        if not self._behind and self._coming:
            block = blocks.encode(self._coming, narrow=self._habits.narrow)
            frame = Frame(self._count % SEQUENCES, block)
            self._sent.append((self._coming.end_ns, frame))
            self._coming = next(self._blocks, None)
            self._count += 1
            self._behind = 1
            self._unacknowledged = min(self._unacknowledged + 1, len(self._sent))
        self._last = self._sent[-self._behind][1]
        self._behind = 0 if self._alone else self._behind - 1
        self._alone, self.waiting = False, True
        return self._last.to_bytes()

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
        self.heard = self.waiting = self._alone = False

    def _obey(self, reply: bytes) -> None:
        if self._last is None:
            return
        if reply == self._last.ack():
            self._unacknowledged, self._naks = self._behind, 0
            self.heard, self.waiting = True, False
        elif reply[0] == NAK:
            habits = self._habits
            if habits.checks_stream and reply != self._last.nak(reply[2]):
                return
            self._naks += 1
            if habits.retries is None or self._naks <= habits.retries:
                self._go_back((self._count - reply[2]) % SEQUENCES)
            self._unacknowledged = max(self._unacknowledged, self._behind)
            self.heard, self.waiting = True, False

    def _go_back(self, back: int) -> None:
        habits, held = self._habits, len(self._sent)
        if habits.repeats != "last" and 0 < back <= held:
            self._behind, self._alone = back, habits.repeats == "one"
        elif habits.repeats == "last" or habits.when_gone == "last":
            self._behind = min(self._behind + self.waiting, held)
        elif habits.when_gone == "oldest":
            self._behind = held
